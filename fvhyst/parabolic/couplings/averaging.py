"""The mean conductivity of a piece between two temperatures.

With its old phase as memory, a piece would follow the freezing curve below FALL, keep its phase up
to RISE, and follow the melting curve above. The mean comes from the integrals of the conductivity
along these three stretches. Without hysteresis, that is Kirchhoff's transform.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inner, kernel
from fvhyst.hysteresis import Material
from fvhyst.hysteresis._integrals import antiderivative
from fvhyst.of_temperature import knots_of
from fvhyst.parabolic.convex import reach
from fvhyst.parabolic.convex.graph import (
    DOWN,
    FALL,
    OLD,
    ORIGIN,
    RISE,
    SLOPE,
    UP,
    factor,
    polynomial,
)
from fvhyst.parabolic.convex.laws import Laws
from fvhyst.parabolic.team import Team

# A material's integrals: over temperature along its curves and in each pure phase, and over phase.
_MELTING, _FREEZING, _SOLID, _LIQUID, _MIXED = range(5)


class Paths(NamedTuple):
    """The conductivities of all materials, as the kernel reads them."""

    starts: Ints  # for each material, the rows where its integrals start, and where the last ends
    polynomials: Floats  # as those of a `Law`
    pure: Floats  # for each material, k of solid and of liquid; NaN if temperature changes them
    bottom: Floats  # for each material, the temperature below which it is always solid
    top: Floats  # and that above which it is liquid
    weights: Floats  # for each material, its share in the conductivity of its mixture
    short: float  # a difference of temperatures so small that an integral would show rounding
    least: float  # keeps a conductivity positive where its function falls to zero


class Averages:
    """Mean conductivities of this rank's pieces, and then of those across its seam."""

    def __init__(self, laws: Laws, team: Team) -> None:
        self._laws, self._team = laws, team
        self._materials = [part.material for part in laws.substances]
        self._weights = np.array([part.weight for part in laws.substances], float)
        self.varies = any(m.variable_conductivity for m in self._materials)
        self.grows = any(m._conducts_by_temperature for m in self._materials)
        far = team.far_pieces(laws.kinds[laws.place].astype(float)).astype(np.uint32)
        self._kinds, self._memory = np.r_[laws.kinds, far] if far.size else laws.kinds, laws.pieces
        if not self.varies:
            each = self._weights * [material.conductivity_at(0.0) for material in self._materials]
            self.constants = np.add.reduceat(each, laws.offsets[:-1])
            return
        self._parts, _, self._which = laws.expand(self._kinds)
        self._reach = reach.Reach(self._tabulate, team)
        if not self.grows:
            self._tabulate(np.inf, -np.inf)

    def recall(self) -> None:
        """Follow a change of the phase memory. That of other ranks has to be fetched."""
        laws, team = self._laws, self._team
        if team.size > 1 and self.varies:
            table = laws.by_piece(laws.pieces)
            far = np.column_stack([team.far_pieces(c) for c in table.reshape(len(table), -1).T])
            counts = np.diff(self._parts)[len(table) :]
            used = np.arange(laws.width) < counts[:, None]
            self._memory = np.vstack([laws.pieces, far.reshape(-1, *table.shape[1:])[used]])

    def cover(self, temperature: Floats) -> None:
        """Make the tables hold at these temperatures."""
        while self._reach.cover(temperature):
            pass

    def mean(self, pieces: Ints, first: Floats, second: Floats) -> Floats:
        """The conductivity of each of these pieces, between two temperatures."""
        if not self.varies:
            return self.constants[self._kinds[pieces]]
        k = np.empty(len(pieces))
        _means(self._paths, self._parts, self._which, self._memory, pieces, first, second, k)
        return k

    def _tabulate(self, low: float, high: float) -> None:
        tables, pure = [], np.full((len(self._materials), 2), np.nan)
        for k, material in enumerate(self._materials):
            tables += _integrals(material, low, high)
            if not material._conducts_by_temperature:
                pure[k] = material.conductivity_at([0.0, 1.0])
        marks = np.cumsum([0, *map(len, tables)])
        starts = np.array([marks[5 * k : 5 * k + 6] for k in range(len(pure))])
        rows = np.concatenate(tables)
        bottom, top = np.array([material._transition for material in self._materials]).T.copy()
        limits = 1e-7 * np.abs(rows[:, ORIGIN]).max(), 1e-16 * rows[:, SLOPE].max()
        self._paths = Paths(starts, rows, pure, bottom, top, self._weights, *limits)


def _integrals(material: Material, low: float, high: float) -> list[Floats]:
    tables = [np.empty((0, 9))] * 5
    at = material.conductivity_at
    melting, freezing = material.melting_curve, material.freezing_curve
    (bottom, top), knots = material._transition, knots_of(material.conductivity)
    if melting is not None and freezing is not None:
        pad = 1e-6 * (max(abs(top), abs(bottom)) or 1.0)
        low, high = min(low, bottom - pad), max(high, top + pad)
        for k, curve in ((_MELTING, melting), (_FREEZING, freezing)):
            breaks = np.unique(np.clip([low, high, *knots, *curve.temperatures], low, high))
            tables[k] = reach.rows(antiderivative(lambda t, c=curve: at(c(t), t), breaks))  # type: ignore[misc]
        if not material._conducts_by_temperature:
            tables[_MIXED] = reach.rows(antiderivative(at, np.array([0.0, 1.0])))
    if material._conducts_by_temperature:
        if material.nucleation is not None:
            bottom = -np.inf
        at([0.0, float(melting is not None)], [min(low, top), max(high, bottom)])  # or it raises
        high = max(high, low + 1e-6 * (abs(low) or 1.0))
        breaks = np.unique(np.clip([low, high, *knots], low, high))
        solid = antiderivative(lambda t: at(0.0, np.minimum(t, top)), breaks)
        tables[_SOLID] = tables[_LIQUID] = reach.rows(solid)
        if melting is not None:
            liquid = antiderivative(lambda t: at(1.0, np.maximum(t, bottom)), breaks)
            tables[_LIQUID] = reach.rows(liquid)
    return tables


@inner
def _along(paths: Paths, m: int, path: int, low: float, high: float) -> float:
    first, end = paths.starts[m, path], paths.starts[m, path + 1]
    if high - low <= paths.short:
        _, slope = polynomial(paths.polynomials, first, end, 0.5 * (low + high))
        return max(slope, paths.least)
    upper, _ = polynomial(paths.polynomials, first, end, high)
    lower, _ = polynomial(paths.polynomials, first, end, low)
    return max((upper - lower) / (high - low), paths.least)


@inner
def _held(paths: Paths, m: int, phase: float, low: float, high: float) -> float:
    solid, liquid = paths.pure[m, 0], paths.pure[m, 1]
    if np.isnan(solid):
        solid = _along(paths, m, np.int64(_SOLID), low, high) if phase < 1.0 else 0.0
        liquid = _along(paths, m, np.int64(_LIQUID), low, high) if phase > 0.0 else 0.0
    elif 0.0 < phase < 1.0:
        return _along(paths, m, np.int64(_MIXED), phase, phase)
    return (1.0 - phase) * solid + phase * liquid


@inner
def _changing(paths: Paths, m: int, melts: bool, by: float, low: float, high: float) -> float:
    """Along a curve that is scaled `by` a factor; k is then linear in the phase."""
    beyond = low >= paths.top[m] if melts else high <= paths.bottom[m]
    k = 0.0 if beyond else _along(paths, m, _MELTING if melts else _FREEZING, low, high)
    if beyond or by != 1.0:
        by = 0.0 if beyond else by
        k = by * k + (1.0 - by) * _held(paths, m, 1.0 if melts else 0.0, low, high)
    return k


@kernel
def _means(
    paths: Paths,
    parts: Ints,
    materials: Ints,
    pieces: Floats,
    which: Ints,
    a: Floats,
    b: Floats,
    out: Floats,
) -> None:
    """The mean conductivity of each of the pieces `which`, between its entries of a and b."""
    for r in range(len(which)):
        low, high, out[r] = min(a[r], b[r]), max(a[r], b[r]), 0.0
        for p in range(parts[which[r]], parts[which[r] + 1]):
            m, fall, rise = np.int64(materials[p]), pieces[p, FALL], pieces[p, RISE]
            up, down = factor(pieces, p, UP), factor(pieces, p, DOWN)
            if fall <= low and high <= rise:
                k = _held(paths, m, pieces[p, OLD], low, high)
            elif high <= fall or low >= rise:
                k = _changing(paths, m, low >= rise, up if low >= rise else down, low, high)
            else:
                cold, warm = max(low, fall), min(high, rise)
                k = (warm - cold) * _held(paths, m, pieces[p, OLD], cold, warm)
                if low < cold:
                    k += (cold - low) * _changing(paths, m, False, down, low, cold)
                if high > warm:
                    k += (high - warm) * _changing(paths, m, True, up, warm, high)
                k /= high - low
            out[r] += paths.weights[m] * k
