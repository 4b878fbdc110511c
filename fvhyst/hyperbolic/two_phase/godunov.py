"""Godunov's finite-volume scheme on the exact Riemann solver."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fvhyst._checks import Floats, point
from fvhyst.errors import InputError
from fvhyst.hyperbolic.two_phase.cells import KIND, Cells
from fvhyst.mesh import Mesh
from fvhyst.run import State
from fvhyst.run.limits import require_steps
from fvhyst.run.loop import Halt

_COURANT = 0.9
_SQUEEZE_MARGIN = 1.1  # a step takes at most 1 / 1.1 of a cell's specific volume away


class Godunov:
    """v_t = u_x and u_t = -p_x, with the u and p of the exact Riemann solution at each face.

    The fluxes are written as what the two waves that enter a cell change in it. A face without
    waves then changes nothing, not even by rounding, so an interface stays in equilibrium. With
    the strengths eps3 of the wave from the left and eps1 of that from the right,

        dv/dt = 2 a (h(eps3) + h(eps1)) / dx,    du/dt = p (exp(-2 eps3) - exp(-2 eps1)) / dx.
    """

    kind = KIND

    def __init__(self, mesh: Mesh, cells: Cells, bounded: bool) -> None:
        self.mesh, self.widths, self._bounded = mesh, np.diff(cells.edges), bounded
        self._begin(cells, 0.0)

    def _begin(self, cells: Cells, time: float) -> None:
        self.cells, self.time, self.start = cells, time, time
        self.strengths = cells.wave_strengths()

    def restore(self, state: State) -> None:
        self._begin(self.cells.resumed(state), state.time)

    def advance(self, until: float, fixed: bool) -> None:
        cells = self.cells
        from_left, from_right = self.strengths[:-1, 1], self.strengths[1:, 0]
        v_rate = 2 * cells.a * (_h(from_left) + _h(from_right)) / self.widths
        pressure = cells.a**2 / cells.v
        u_rate = pressure * (np.expm1(-2 * from_left) - np.expm1(-2 * from_right)) / self.widths
        # No wave may cross its cell, and two shocks together must not squeeze it to nothing.
        speed = cells.a / cells.v * np.exp(-np.minimum(np.minimum(from_left, from_right), 0))
        frequency = np.maximum(speed / self.widths, -_SQUEEZE_MARGIN * v_rate / cells.v)
        limit = 1 / frequency.max()

        if not fixed:
            if self._bounded and self.time == self.start:
                require_steps((until - self.time) / limit, f"The CFL limit of {limit:g}")
            until = min(until, self.time + _COURANT * limit)
            if until == self.time:
                raise Halt(f"The stable step, {limit:.3g}, is too short to change the time.")
        elif until - self.time > limit * (1 + 1e-9):
            message = (
                f"A step of {until - self.time:.6g} is unstable in Godunov's scheme: at "
                f"{point(self.mesh.centers[frequency.argmax()])} the CFL condition allows "
                f"{limit:.6g}. Lower dt, or leave it out to have it chosen."
            )
            raise InputError(message) if self.time == self.start else Halt(message)
        dt = until - self.time
        cells = replace(cells, v=cells.v + dt * v_rate, u=cells.u + dt * u_rate)
        self.cells, self.strengths, self.time = cells, cells.wave_strengths(), until

    def record(self) -> Mapping[str, float]:
        return {"wave_strength": float(abs(self.strengths).sum())}

    def state(self) -> State:
        return State(self.mesh, self.time, self.cells.fields(), kind=KIND)


def _h(strength: Floats) -> Floats:
    """`waves.h` for arrays."""
    return np.where(strength < 0, np.sinh(strength), strength)
