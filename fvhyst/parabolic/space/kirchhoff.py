"""Kernels of the mean conductivity of a piece between two temperatures,

    k_mean(a, b) = (1 / (b - a)) integral from a to b of k(f(T), T) dT.

With its old phase as memory, the liquid fraction f follows the freezing curve below FALL, stays as
it is up to RISE, and follows the melting curve above. So the mean comes from tables of the integral
along these three stretches. Without hysteresis, that integral is Kirchhoff's transform.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inner, kernel
from fvhyst.parabolic.convex.graph import DOWN, FALL, OLD, RISE, UP, factor, polynomial

# A material's integrals: over temperature along its curves and in each pure phase, and over phase.
MELTING, FREEZING, SOLID, LIQUID, MIXED = range(5)
INTEGRALS = 5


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


@inner
def _along(paths: Paths, m: int, path: int, low: float, high: float) -> float:
    """`(I(high) - I(low)) / (high - low)` for one integral I of material m."""
    first, end = paths.starts[m, path], paths.starts[m, path + 1]
    if high - low <= paths.short:
        _, slope = polynomial(paths.polynomials, first, end, 0.5 * (low + high))
        return max(slope, paths.least)
    upper, _ = polynomial(paths.polynomials, first, end, high)
    lower, _ = polynomial(paths.polynomials, first, end, low)
    return max((upper - lower) / (high - low), paths.least)


@inner
def _held(paths: Paths, m: int, phase: float, low: float, high: float) -> float:
    """The mean where the phase stays as it is."""
    solid, liquid = paths.pure[m, 0], paths.pure[m, 1]
    if np.isnan(solid):
        solid = _along(paths, m, np.int64(SOLID), low, high) if phase < 1.0 else 0.0
        liquid = _along(paths, m, np.int64(LIQUID), low, high) if phase > 0.0 else 0.0
    elif 0.0 < phase < 1.0:
        return _along(paths, m, np.int64(MIXED), phase, phase)
    return (1.0 - phase) * solid + phase * liquid


@inner
def _changing(
    paths: Paths, m: int, melts: bool | np.bool_, by: float, low: float, high: float
) -> float:
    """The mean along a curve. If that is scaled `by` a factor, k is linear in the phase."""
    beyond = low >= paths.top[m] if melts else high <= paths.bottom[m]
    k = 0.0 if beyond else _along(paths, m, MELTING if melts else FREEZING, low, high)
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
                k += (cold - low) * _changing(paths, m, np.bool_(False), down, low, cold)
            if high > warm:
                k += (high - warm) * _changing(paths, m, np.bool_(True), up, warm, high)
            k /= high - low
        total += paths.weights[m] * k
    return total


@inner
def constant_or_mean(
    constant: float, paths: Paths, memory: Memory, piece: int, a: float, b: float
) -> float:
    """The `constant` conductivity of a piece; or its `mean`, if that is NaN."""
    return mean(paths, memory, piece, a, b) if np.isnan(constant) else constant


@kernel
def means(paths: Paths, memory: Memory, pieces: Ints, a: Floats, b: Floats, k: Floats) -> None:
    """`mean` for many pieces."""
    for r in range(len(pieces)):
        k[r] = mean(paths, memory, pieces[r], a[r], b[r])


@kernel
def across(paths: Paths, memory: Memory, cells: Ints, pieces: Ints, T: Floats, k: Floats) -> None:
    """The means of both pieces (2, m) at some faces, between the temperatures of their cells."""
    for r in range(cells.shape[1]):
        for side in range(2):
            k[side, r] = mean(paths, memory, pieces[side, r], T[cells[0, r]], T[cells[1, r]])
