"""The mean conductivity of a piece between two temperatures.

With its old phase as memory, a piece would follow the freezing curve below FALL, keep its phase up
to RISE, and follow the melting curve above. The mean comes from the integrals of the conductivity
along these three stretches. Without hysteresis, that is Kirchhoff's transform.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inner, kernel
from fvhyst.hysteresis import Material
from fvhyst.hysteresis._integrals import antiderivative
from fvhyst.of_temperature import knots_of
from fvhyst.parabolic.convex import reach
from fvhyst.parabolic.convex.graph import FALL, OLD, ORIGIN, RISE, SLOPE, polynomial

# A material's integrals: over temperature along its curves and in each pure phase, and over phase.
_MELTING, _FREEZING, _SOLID, _LIQUID, _MIXED = range(5)


class Paths(NamedTuple):
    """The conductivities of all materials, as the kernel reads them."""

    starts: Ints  # for each material, the rows where its integrals start, and where the last ends
    polynomials: Floats  # as those of a `Law`
    pure: Floats  # for each material, k of solid and of liquid; NaN if temperature changes them
    bottom: Floats  # for each material, the temperature below which it is always solid
    top: Floats  # and that above which it is liquid
    short: float  # a difference of temperatures so small that an integral would show rounding
    least: float  # keeps a conductivity positive where its function falls to zero


def paths_of(materials: Sequence[Material], low: float, high: float) -> Paths:
    """The tables, for temperatures from `low` to `high`."""
    tables, pure = [], np.full((len(materials), 2), np.nan)
    for k, material in enumerate(materials):
        tables += _integrals(material, low, high)
        if not material._conducts_by_temperature:
            pure[k] = material.conductivity_at([0.0, 1.0])
    marks = np.cumsum([0, *map(len, tables)])
    starts = np.array([marks[5 * k : 5 * k + 6] for k in range(len(materials))])
    polynomials = np.concatenate(tables)
    bottom, top = np.array([material._transition for material in materials]).T.copy()
    short = 1e-7 * np.abs(polynomials[:, ORIGIN]).max(initial=0)
    return Paths(
        starts, polynomials, pure, bottom, top, short, 1e-16 * polynomials[:, SLOPE].max(initial=0)
    )


def _integrals(material: Material, low: float, high: float) -> list[Floats]:
    tables = [np.empty((0, 9))] * 5
    at, melting, freezing = (
        material.conductivity_at,
        material.melting_curve,
        material.freezing_curve,
    )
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
        at(
            [0.0, float(melting is not None)], [min(low, top), max(high, bottom)]
        )  # valid at the ends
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


@kernel
def means(
    paths: Paths, materials: Ints, pieces: Floats, which: Ints, a: Floats, b: Floats, out: Floats
) -> None:
    """The mean conductivity of each of the pieces `which`, between its entries of a and b."""
    for r in range(len(which)):
        p = which[r]
        m, low, high = np.int64(materials[p]), min(a[r], b[r]), max(a[r], b[r])
        fall, rise = pieces[p, FALL], pieces[p, RISE]
        if fall <= low and high <= rise:
            out[r] = _held(paths, m, pieces[p, OLD], low, high)
        elif high <= fall or low >= rise:
            if high <= paths.bottom[m] or low >= paths.top[m]:
                out[r] = _held(paths, m, 1.0 if low >= rise else 0.0, low, high)
            else:
                out[r] = _along(paths, m, _MELTING if low >= rise else _FREEZING, low, high)
        else:
            cold, warm = max(low, fall), min(high, rise)
            total = (warm - cold) * _held(paths, m, pieces[p, OLD], cold, warm)
            if low < cold:
                total += (cold - low) * _along(paths, m, np.int64(_FREEZING), low, cold)
            if high > warm:
                total += (high - warm) * _along(paths, m, np.int64(_MELTING), warm, high)
            out[r] = total / (high - low)
