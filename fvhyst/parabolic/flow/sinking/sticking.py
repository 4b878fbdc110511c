"""Where a solid can be frozen to a wall. A plane of symmetry or a free surface holds nothing."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from fvhyst._checks import Bools
from fvhyst.parabolic.flow.domain import FluidDomain
from fvhyst.parabolic.space.face_conductivity import face_temperatures
from fvhyst.parabolic.state import StepState
from fvhyst.parabolic.terms.walls import Wall

_SAME_FACE = 1e-6  # of its distance from the centre


class WallTemperatures:
    """Those of the no-slip walls of a domain."""

    def __init__(self, domain: FluidDomain, walls: Sequence[Wall]) -> None:
        self._domain, self._space, own = domain, domain.faces.space, domain.walls
        space, table = self._space, self._space.faces
        tree = KDTree(space.centers[own.cells] + own.distances[:, None] * own.normals)
        near = _SAME_FACE * own.distances.min(initial=np.inf)
        is_bare = np.ones(len(own.cells) + 1, bool)  # KDTree gives the last for no match

        self._on_boundaries = []
        for wall in walls:
            _, found = tree.query(wall.faces.centers, distance_upper_bound=near)
            self._on_boundaries.append((wall, np.flatnonzero(found < len(own.cells))))
            is_bare[found] = False
        middles = space.centers[table.cells[0]] + table.distances[0, :, None] * space.normals()
        _, found = tree.query(middles, distance_upper_bound=near)
        rows, is_bare[found] = np.flatnonzero(found < len(own.cells)), False
        self._interfaces = [rows[domain.volumes[table.cells[side, rows]] > 0] for side in (0, 1)]
        # A node on a wall has its temperature, and so has a cell at a face without a condition.
        self._as_warm = domain.on_wall.copy()
        self._as_warm[own.cells[is_bare[:-1]]] = True

    def below(self, temperature: float, state: StepState) -> Bools:
        """Which control volumes lie on a wall that is colder than this."""
        space, T = self._space, state.temperature
        coldest = np.where(self._as_warm, T, np.inf)
        for wall, rows in self._on_boundaries:
            np.minimum.at(coldest, wall.cells[rows], wall.surface(state)[rows])
        for side, rows in enumerate(self._interfaces):
            if rows.size:
                surface = face_temperatures(space, state.phase, T, side, rows)
                np.minimum.at(coldest, space.faces.cells[side, rows], surface)
        return coldest < temperature
