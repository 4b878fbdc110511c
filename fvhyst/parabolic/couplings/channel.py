"""A fluid that flows along a wall, and stores no heat.

Faces at one place along the flow form a station. Over each, the fluid approaches the wall's
temperature exponentially, which is exact for a uniform wall however few stations there are.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from fvhyst._checks import Floats, Ints, summed
from fvhyst.conditions import Channel, sample
from fvhyst.errors import InputError
from fvhyst.mesh.sampling import sample as sample_positions
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import Response, schedules_among
from fvhyst.parabolic.couplings.conduction import Conduction
from fvhyst.parabolic.couplings.walls import OpenWall, Terms


class ChannelWall(OpenWall):
    """A wall with a `Channel` among its conditions."""

    tallies = 2  # the capacity rate, and that times the outlet temperature

    def __init__(
        self, system: System, name: Any, conditions: Sequence[Any], conduction: Conduction
    ) -> None:
        (self._channel,) = (c for c in conditions if isinstance(c, Channel))
        others = [c for c in conditions if not isinstance(c, Channel)]
        super().__init__(system, name, others, conduction)
        self._comm, self._varies, self.nonlinear, self.lenience = system.comm, True, True, 1.0
        self.schedules += schedules_among(*vars(self._channel).values())
        self._places, self._count = self._number_stations()
        self._stations, self._rate, self._inlet = self._places, 0.0, 0.0
        self._film = self._fluid = np.zeros(len(self.cells))  # as the faces see them

    def _number_stations(self) -> tuple[Ints, int]:
        label = f"along on boundary {self.name!r}"
        with self._comm.collective_errors():
            along = sample_positions(label, self._channel.along, self.faces.centers.T)
        every = np.unique(self._comm.concatenate(along))
        starts = every[np.diff(every, prepend=-np.inf) > 1e-9 * np.ptp(every)]
        if len(starts) == 1 < self._comm.sum(len(along))[0]:
            raise InputError(
                f"{label} is the same on all of it, but it must grow downstream. For a fluid that "
                "flows across the mesh, use fh.Robin."
            )
        return np.searchsorted(starts, along, "right") - 1, len(starts)

    def _evaluate(self, time: float) -> None:
        super()._evaluate(time)

        def given(word: str) -> Any:
            label = f"The channel's {word} on boundary {self.name!r}"
            return sample(label, getattr(self._channel, word), time, self.faces.centers)

        self._inlet, rate, self._coefficient = map(given, ("inlet", "capacity_rate", "coefficient"))
        if np.any(self._coefficient < 0):
            raise InputError(
                f"The channel's coefficient on boundary {self.name!r} must not be negative, but it "
                f"is {np.min(self._coefficient):g} at t = {time:g}."
            )
        if rate:
            self._stations = self._places if rate > 0 else self._count - 1 - self._places
        self._rate = abs(rate)

    def _outside(self, surface: Floats) -> tuple[Any, Any]:
        coefficient, inflow = super()._outside(surface)
        return coefficient + self._film, inflow + self._film * self._fluid

    def cover(self, temperature: Floats) -> None:
        """Follow the fluid along the wall, which takes all ranks."""
        inside, distances = temperature[self.cells], self.faces.distances
        with self._comm.collective_errors():
            k, surface = self._balance(inside)
            coefficient, inflow = super()._outside(surface)
        # Without the fluid, each face would be at `bare`, and it resists a flux by `behind`.
        behind = distances / (k + coefficient * distances)
        self._passed = 1 - coefficient * behind
        bare = self._passed * inside + behind * inflow
        overall = self._coefficient / (1 + self._coefficient * behind)
        total = self._by_station(overall * self.faces.areas)
        with np.errstate(over="ignore"):
            self._units = total / self._rate if self._rate else np.full(self._count, np.inf)
        overall = overall * exprel(-self._units)[self._stations]
        self._conductances = overall * self.faces.areas
        self._fluid = self._march(self._inlet, bare)
        self._film = overall / (1 - overall * behind)
        self._next = self._terms(k, coefficient + self._film, inflow + self._film * self._fluid)

    def _terms_at(self, inside: Floats) -> Terms:
        return self._next

    def _by_station(self, values: Floats) -> Floats:
        return self._comm.sum_array(summed(self._stations, values, self._count))

    def _march(self, inlet: float, walls: Floats) -> Floats:
        """The temperature at which the fluid reaches each face's station."""
        gains = self._by_station(self._conductances * walls) / (self._rate or np.inf)
        band = np.array([np.ones(self._count), -np.exp(-self._units)])
        return lapack.dtbtrs(band, np.r_[inlet, gains[:-1]], uplo="L")[0][self._stations]

    def add_to(self, system: System) -> None:
        super().add_to(system)
        self._used = self._film * self.faces.areas, self._fluid

    def response(self, temperature: Floats) -> Response:
        local = super().response(temperature)

        def respond(change: Floats) -> Floats:
            warmer = self._march(0.0, self._passed * change[self.cells])
            flows = summed(self.cells, self._passed * self._conductances * warmer, len(change))
            return flows + local(change) if local else flows

        return respond

    def tally(self, temperature: Floats) -> list[float]:
        conductances, fluid = self._used
        lost = float(conductances @ (fluid - self.surface(temperature)))
        share = self._rate / self._comm.size
        return [share, share * self._inlet - lost]

    def histories(self, temperature: Floats, means: Sequence[float]) -> Mapping[str, float]:
        """The outlet is the mean of what has left. Fluid at rest is as warm as the wall."""
        last = self._stations == self._count - 1
        total, count = self._comm.sum(self.surface(temperature)[last].sum(), last.sum())
        outlet = means[1] / means[0] if means[0] else total / count
        key = f"outlet_temperature[{self.name}]"
        return {**super().histories(temperature, means), key: outlet / self._comm.size}
