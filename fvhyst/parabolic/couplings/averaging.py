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
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex import tables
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


class Memory(NamedTuple):
    """The pieces, as the kernels read them."""

    parts: Ints  # the first part of each piece, and one past the last
    materials: Ints  # of each part
    pieces: Floats  # the rows of `Law.pieces`


class Averages:
    """Mean conductivities of this rank's pieces, and then of those across its seam."""

    def __init__(self, laws: Laws, comm: Communicator) -> None:
        self._laws, self._comm = laws, comm
        self._materials = [part.material for part in laws.substances]
        self._weights = np.array([part.weight for part in laws.substances], float)
        self.varies = any(m.variable_conductivity for m in self._materials)
        self.grows = any(m._conducts_by_temperature for m in self._materials)
        far = comm.halo_pieces(laws.kinds[laws.place].astype(float)).astype(np.uint32)
        self._kinds = np.r_[laws.kinds, far] if far.size else laws.kinds
        if not self.varies:
            each = self._weights * [material.conductivity_at(0.0) for material in self._materials]
            self.constants = np.add.reduceat(each, laws.offsets[:-1])
            return
        parts, _, which = laws.expand(self._kinds)
        self.memory = Memory(parts, which, laws.pieces)
        self.reach = tables.TableRange(self._tabulate, comm)
        if not self.grows:
            self._tabulate(np.inf, -np.inf)

    def recall(self) -> None:
        """Follow a change of the phase memory. That of other ranks has to be fetched."""
        laws, comm = self._laws, self._comm
        if comm.size > 1 and self.varies:
            table = laws.by_piece(laws.pieces)
            far = np.column_stack([comm.halo_pieces(c) for c in table.reshape(len(table), -1).T])
            counts = np.diff(self.memory.parts)[len(table) :]
            used = np.arange(laws.width) < counts[:, None]
            rows = np.vstack([laws.pieces, far.reshape(-1, *table.shape[1:])[used]])
            self.memory = self.memory._replace(pieces=rows)

    def cover(self, temperature: Floats) -> None:
        """Make the tables hold at these temperatures."""
        while self.reach.extend_tables(temperature):
            pass

    def mean(self, pieces: Ints, first: Floats, second: Floats) -> Floats:
        """The conductivity of each of these pieces, between two temperatures."""
        if not self.varies:
            return self.constants[self._kinds[pieces]]
        k = np.empty(len(pieces))
        _means(self.paths, self.memory, pieces, first, second, k)
        return k

    def across(self, cells: Ints, pieces: Ints, temperature: Floats) -> Floats:
        """That of both pieces (2, m) at some faces, between the temperatures of their cells."""
        if not self.varies:
            return self.constants[self._kinds[pieces]]
        k = np.empty(pieces.shape)
        cells, pieces = np.ascontiguousarray(cells), np.ascontiguousarray(pieces)
        across(self.paths, self.memory, cells, pieces, temperature, k)
        return k

    def behind(self, pieces: Ints, inside: Floats, pull: Floats, push: Floats) -> Floats:
        """The mean conductivity k of half cells, and the temperature s of their surfaces (2, b).

        They solve `k (s - inside) = push - pull s`, where `pull` is not negative.
        """
        found = np.empty((2, len(pieces)))
        if self.varies:
            _behind(self.paths, self.memory, pieces, inside, pull, push, found)
        else:
            found[0] = k = self.constants[self._kinds[pieces]]
            found[1] = inside + (push - pull * inside) / (k + pull)
        return found

    def _tabulate(self, low: float, high: float) -> None:
        found, pure = [], np.full((len(self._materials), 2), np.nan)
        for k, material in enumerate(self._materials):
            found += _integrals(material, low, high)
            if not material._conducts_by_temperature:
                pure[k] = material.conductivity_at([0.0, 1.0])
        marks = np.cumsum([0, *map(len, found)])
        starts = np.array([marks[5 * k : 5 * k + 6] for k in range(len(pure))])
        rows = np.concatenate(found)
        bottom, top = np.array([material._transition for material in self._materials]).T.copy()
        limits = 1e-7 * np.abs(rows[:, ORIGIN]).max(), 1e-16 * rows[:, SLOPE].max()
        self.paths = Paths(starts, rows, pure, bottom, top, self._weights, *limits)


def _integrals(material: Material, low: float, high: float) -> list[Floats]:
    found = [np.empty((0, 9))] * 5
    at = material.conductivity_at
    melting, freezing = material.melting_curve, material.freezing_curve
    (bottom, top), knots = material._transition, knots_of(material.conductivity)
    if melting is not None and freezing is not None:
        pad = 1e-6 * (max(abs(top), abs(bottom)) or 1.0)
        low, high = min(low, bottom - pad), max(high, top + pad)
        for k, curve in ((_MELTING, melting), (_FREEZING, freezing)):
            breaks = np.unique(np.clip([low, high, *knots, *curve.temperatures], low, high))
            found[k] = tables.rows(antiderivative(lambda T, c=curve: at(c(T), T), breaks))  # type: ignore[misc]
        if not material._conducts_by_temperature:
            found[_MIXED] = tables.rows(antiderivative(at, np.array([0.0, 1.0])))
    if material._conducts_by_temperature:
        if material.nucleation is not None:
            bottom = -np.inf
        at([0.0, float(melting is not None)], [min(low, top), max(high, bottom)])  # or it raises
        high = max(high, low + 1e-6 * (abs(low) or 1.0))
        breaks = np.unique(np.clip([low, high, *knots], low, high))
        solid = antiderivative(lambda T: at(0.0, np.minimum(T, top)), breaks)
        found[_SOLID] = found[_LIQUID] = tables.rows(solid)
        if melting is not None:
            liquid = antiderivative(lambda T: at(1.0, np.maximum(T, bottom)), breaks)
            found[_LIQUID] = tables.rows(liquid)
    return found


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


@inner
def mean(paths: Paths, memory: Memory, piece: int, a: float, b: float) -> float:
    """The conductivity of a piece between two temperatures."""
    low, high, total, pieces = min(a, b), max(a, b), 0.0, memory.pieces
    for p in range(memory.parts[piece], memory.parts[piece + 1]):
        m, fall, rise = np.int64(memory.materials[p]), pieces[p, FALL], pieces[p, RISE]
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
        total += paths.weights[m] * k
    return total


@kernel
def _means(paths: Paths, memory: Memory, pieces: Ints, a: Floats, b: Floats, k: Floats) -> None:
    for r in range(len(pieces)):
        k[r] = mean(paths, memory, pieces[r], a[r], b[r])


@kernel
def across(paths: Paths, memory: Memory, cells: Ints, pieces: Ints, T: Floats, k: Floats) -> None:
    """`Averages.across`."""
    for r in range(cells.shape[1]):
        for side in range(2):
            k[side, r] = mean(paths, memory, pieces[side, r], T[cells[0, r]], T[cells[1, r]])


@kernel
def _behind(
    paths: Paths, memory: Memory, pieces: Ints, T: Floats, pull: Floats, push: Floats, found: Floats
) -> None:
    for r in range(len(pieces)):
        found[0, r], found[1, r] = balance(paths, memory, pieces[r], T[r], pull[r], push[r])


@inner
def balance(
    paths: Paths, memory: Memory, piece: int, inside: float, pull: float, push: float
) -> tuple[float, float]:
    """`Averages.behind` for one face: Newton's method, inside a bracket since k may jump."""
    surface, low, high = inside, -np.inf, np.inf
    for _ in range(200):
        k = mean(paths, memory, piece, inside, surface)
        excess = k * (surface - inside) - push + pull * surface
        new = surface - excess / (mean(paths, memory, piece, surface, surface) + pull)
        if min(abs(new - surface), high - low) <= 1e-12 * abs(new - inside) + 1e-15 * abs(new):
            break
        low, high = (surface, high) if excess < 0.0 else (low, surface)
        surface = new if low < new < high else 0.5 * (low + high)
    return k, surface
