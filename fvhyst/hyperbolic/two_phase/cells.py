"""Piecewise constant data on a line, with what happens at its ends."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fvhyst._checks import Bools, Floats, finite, point
from fvhyst.errors import InputError
from fvhyst.hyperbolic.two_phase.events import PERIODIC, WALL
from fvhyst.hyperbolic.two_phase.waves import face_strengths
from fvhyst.run import State

KIND = "TwoPhaseFlow"
# A wave of strength eps multiplies v by exp(2 eps), which must stay far from overflow.
_STRONGEST = 150.0


@dataclass(frozen=True)
class Cells:
    """The values in n cells between n + 1 `edges`. `ends` holds OPEN, WALL or PERIODIC twice."""

    edges: Floats
    v: Floats
    u: Floats
    a: Floats
    phase: Floats
    ends: tuple[int, int]

    @classmethod
    def checked(
        cls,
        edges: Floats,
        v: Floats,
        u: Floats,
        phase: Floats,
        a_of: Callable[[Floats], Floats],
        ends: tuple[int, int],
    ) -> "Cells":
        """Cells from a user's data. An error names the first place that is wrong."""
        _require(edges, "phase", phase, (phase >= 0) & (phase <= 1), "it must lie in [0, 1]")
        a = a_of(phase)
        good = (a > 0) & np.isfinite(a)
        _require(edges, f"a({phase[good.argmin()]:g})", a, good, "a must be positive and finite")
        return cls(edges, v, u, a, phase, ends)._in_range()

    def resumed(self, state: State) -> "Cells":
        """The same cells with the v and u of a saved state."""
        phase = state["phase"]
        _require(
            self.edges, "The start's phase", phase, phase == self.phase, "the problem's differs"
        )
        v, u = finite("v", state["v"]).copy(), finite("u", state["u"]).copy()
        return replace(self, v=v, u=u)._in_range()

    def _in_range(self) -> "Cells":
        _require(self.edges, "v", self.v, self.v > 0, "a specific volume must be positive")
        wild = np.flatnonzero(~(abs(self.wave_strengths()) < _STRONGEST).all(axis=1))
        if wild.size:
            raise InputError(
                f"The jump at {point(self.edges[wild[0]])} is too strong: its waves change the "
                f"pressure by a factor beyond exp({2 * _STRONGEST:g}). Check the units of u and a."
            )
        return self

    def padded(self) -> tuple[Floats, Floats, Floats]:
        """v, u and a with a ghost cell at each end: a copy, a mirror image, or the other end."""
        left, right = (-1, 0) if self.ends[0] == PERIODIC else (0, -1)
        v, u, a = (np.concatenate([[f[left]], f, [f[right]]]) for f in (self.v, self.u, self.a))
        for ghost, end in zip((0, -1), self.ends, strict=True):
            if end == WALL:
                u[ghost] = -u[ghost]
        return v, u, a

    def interfaces(self) -> Bools:
        """For each face, whether `a` jumps there. The seam of a periodic mesh is face 0."""
        seam = self.ends[0] == PERIODIC and self.a[0] != self.a[-1]
        return np.r_[seam, np.diff(self.a) != 0, False]

    def wave_strengths(self) -> Floats:
        """(eps1, eps3) at each face, with zero for the two waves that lie outside."""
        eps = face_strengths(*self.padded())
        eps[0, 0] = eps[-1, 1] = 0.0
        return eps

    def fields(self) -> dict[str, Floats]:
        """The fields of a state, as copies."""
        v, u, phase = self.v.copy(), self.u.copy(), self.phase.copy()
        return {"v": v, "u": u, "phase": phase, "pressure": self.a**2 / v}


def _require(edges: Floats, name: str, values: Floats, good: Bools, rule: str) -> None:
    if not good.all():
        i = good.argmin()
        where = point((edges[i] + edges[i + 1]) / 2)
        raise InputError(f"{name} is {float(values[i])!r} at {where} (cell {i}), but {rule}.")
