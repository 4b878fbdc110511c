"""From the raw record of a differential scanning calorimeter to the keywords of `Material`."""

import os
import re
import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d
from scipy.optimize import isotonic_regression

from fvhyst._checks import Floats, finite, positive
from fvhyst.errors import InputError, Notice
from fvhyst.hysteresis._datasheets import capacity_pair, compare_latent_heats
from fvhyst.hysteresis._forms import check_scales, simplify
from fvhyst.hysteresis.curves import Curve, midpoint
from fvhyst.tables import Table, read_table
from fvhyst.tables._units import factor, is_about
from fvhyst.tables.table import in_si, listed

_TURN = 0.3  # of the range of temperatures; a smaller reversal is jitter, or crystallisation
_SETTLING = 0.03  # of a ramp, at either end, is left to holds and to the instrument's lag
_PEAK = 0.03  # of the peak's height; what is above it belongs to the transition for certain
_SHOULDER = 2e-3  # of the peak's height; what is below it is baseline
_TAIL = 1e-3  # of the latent heat, at either end, cannot be told from the baseline
_MISMATCH = 0.03
_FEWEST = 30
_MASS = re.compile(
    r"(?:sample )?(?:size|mass|weight)\W*?([mµμu]?g)?\W*?(\d+(?:[.,]\d+)?)\W*([mµμu]?g\b)?", re.I
)


class Ramp(NamedTuple):
    """Seconds, temperatures, and heat flows per mass with the instrument's sign and offset."""

    time: Floats
    temperature: Floats
    flow: Floats

    def part(self, rows: Any) -> "Ramp":
        return Ramp(*(values[rows] for values in self))

    @property
    def rate(self) -> float:
        return float(np.diff(self.temperature[[0, -1]])[0] / (self.time[-1] - self.time[0]))

    @property
    def name(self) -> str:
        return "heating" if self.rate > 0 else "cooling"


class Transition(NamedTuple):
    """The peak of one ramp. `heat` has the sign of the instrument's signal."""

    ramp: Ramp
    heat: float
    curve: Curve
    solid: Ramp  # the stretches that carry the baseline
    liquid: Ramp


def from_dsc(source: Any, mass: Any, between: Any, heat_capacity: Any) -> dict[str, Any]:
    """Split a run into a latent heat, liquid fractions and heat capacities."""
    found = transitions(source, mass, between)
    first, cooling = found[0], found[1] if len(found) == 2 else None
    if heat_capacity is not None:
        solid, liquid = capacity_pair(heat_capacity)
    elif cooling is not None:
        solid, liquid = _capacities(first, cooling)
    else:
        raise InputError(
            f"The run has only a {first.ramp.name} ramp, on which the instrument's offset cannot "
            "be told from the sample's sensible heat. Give heat_capacity."
        )
    latent = abs(first.heat)
    if not 1e3 < latent < 5e6:
        warnings.warn(
            f"The latent heat comes out as {latent:.3g} J/kg. Check that mass is in kg, and the "
            "units of the time and the heat flow.",
            Notice,
            stacklevel=3,
        )
    if cooling is not None:
        apart = midpoint(first.curve) - midpoint(cooling.curve)
        compare_latent_heats(latent, abs(cooling.heat) + (liquid - solid) * apart, _MISMATCH)
    elif first.ramp.rate < 0:
        warnings.warn(
            "The run has no heating ramp, so the material melts along its freezing curve.",
            Notice,
            stacklevel=3,
        )
    return {
        "heat_capacity": (solid, liquid),
        "latent_heat": latent,
        "melting": first.curve,
        "freezing": cooling and cooling.curve,
    }


def transitions(source: Any, mass: Any, between: Any) -> list[Transition]:
    """The peaks of the last heating ramp and the last cooling ramp, as far as the run has them."""
    if between is not None:
        between = finite("between", between)
        if between.shape != (2,) or between[0] >= between[1]:
            raise InputError(f"between must be (low, high), not {between.tolist()}.")
    return [_transition(ramp, between) for ramp in _ramps(_record(source, mass))]


def _record(source: Any, mass: Any) -> Ramp:
    if mass is not None and (mass := positive("mass", mass)) > 0.1:
        raise InputError(f"mass is in kg, and {mass:g} kg is no DSC sample. For 9 mg, give 9e-6.")
    if isinstance(source, str | os.PathLike | Table):
        table = source if isinstance(source, Table) else read_table(source)
        columns, per_mass = _columns(table)
        mass = 1.0 if per_mass else mass or _stated_mass(table)
    else:
        columns = list(np.atleast_2d(finite("The record", source)))
        if len(columns) != 3 or columns[0].ndim != 1:
            raise InputError("The record must be a file, or (times, temperatures, heat flows).")
    if mass is None:
        raise InputError("The heat flow is not per mass, and the record states none. Give mass.")
    time, temperature, flow = (finite("The record", column) for column in columns)
    record = Ramp(time, temperature, flow / mass)
    if np.mean(time < 0) < 0.5:
        record = record.part(time >= 0)  # TA Instruments marks a segment's end with the time -1
    if np.all(np.diff(record.time) <= 0):
        record = record.part(slice(None, None, -1))
    if record.time.size < _FEWEST or not np.ptp(record.time) or not np.ptp(record.temperature):
        raise InputError(
            f"A DSC run needs at least {_FEWEST} rows in which time and temperature change."
        )
    return record


def _columns(table: Table) -> tuple[list[Floats], bool]:
    """Seconds, temperatures and heat flows in SI, and whether those are per mass."""
    labels = list(zip(table.names, table.units, strict=True))

    def one(what: str, fitting: list[int], preferred: str) -> int:
        best = [j for j in fitting if re.search(preferred, table.names[j], re.I)]
        if len(fitting) == 1 or len(best) == 1:
            return (best or fitting)[0]
        raise InputError(
            f"{table.path} has the columns {listed(table)}, with the units {list(table.units)}, "
            f"and {'several hold' if fitting else 'none holds'} {what}. Choose three and give "
            'their units, with fh.read_table(path, columns=[...], units=["min", "C", "mW"]).'
        )

    def having(*quantities: str) -> list[int]:
        return [j for j, u in enumerate(table.units) if any(factor(q, u) for q in quantities)]

    time = one("a time with its unit", having("time"), r"^(time|t|zeit)$")
    warm = [j for j, label in enumerate(labels) if is_about("temperature", *label)]
    temperature = one("the sample's temperature", warm, r"sample|^ts$|^temp(erature|\.)?$")
    flows = having("heat flow", "heat flow per mass")
    flow = one("a heat flow with its unit", flows, r"^(heat ?flow|dsc|value)$")
    check_scales([(table.path, table.units[temperature])])
    per_mass = flow in having("heat flow per mass")
    watts = in_si(table, flow, "heat flow per mass" if per_mass else "heat flow")
    return [in_si(table, time, "time"), table[temperature], watts], per_mass


def _stated_mass(table: Table) -> float | None:
    for line in table._context.preamble:
        found = _MASS.match(line.lstrip('"'))
        if found and (unit := factor("mass", found[1] or found[3] or "")):
            return float(found[2].replace(",", ".")) * unit or None
    return None


def _ramps(record: Ramp) -> list[Ramp]:
    from scipy.signal import find_peaks  # slow to import

    t = record.temperature
    turns = [find_peaks(sign * t, prominence=_TURN * np.ptp(t))[0] for sign in (1, -1)]
    legs = []
    for a, b in pairwise(np.unique(np.r_[0, *turns, t.size - 1])):
        first, last = sorted(a + pick(t[a : b + 1]) for pick in (np.argmin, np.argmax))
        share = (t[first : last + 1] - t[first]) / (t[last] - t[first])
        start = first + np.flatnonzero(share <= _SETTLING)[-1]
        stop = first + np.flatnonzero(share >= 1 - _SETTLING)[0]
        legs.append((t[last] - t[first], record.part(slice(start, stop + 1))))
    ramps = []
    for sign in (1, -1):
        # A first approach from room temperature is shorter than the ramps that count.
        reach = max(0.9 * max(sign * span for span, _ in legs), 0.6 * np.ptp(t))
        ramps += [leg for span, leg in legs if sign * span >= reach][-1:]
    if not ramps:
        raise InputError("No ramp covers most of the run's temperatures. Pass one cycle of it.")
    for ramp in ramps:
        if ramp.time.size < _FEWEST or np.any(np.diff(ramp.time) < 0) or not np.ptp(ramp.time):
            raise InputError(
                f"The ramp from {ramp.temperature[0]:.4g} to {ramp.temperature[-1]:.4g} needs at "
                f"least {_FEWEST} rows, in order of time."
            )
    return ramps


def _transition(ramp: Ramp, between: Floats | None) -> Transition:
    # The programmed temperature, which a melting sample lags behind.
    even = ramp.temperature[0] + ramp.rate * (ramp.time - ramp.time[0])
    if np.median(np.abs(ramp.temperature - even)) > 0.03 * np.ptp(even):
        raise InputError(
            f"The {ramp.name} ramp has a hold or a change of rate, which shifts its baseline. "
            "Pass only rows with one steady rate in each direction."
        )
    count = ramp.time.size
    flank = max(3, count // 25)
    if between is None:
        start, stop = _window(ramp, flank)
    else:
        inside = np.flatnonzero((ramp.temperature >= between[0]) & (ramp.temperature <= between[1]))
        if inside.size < 3 or inside[0] < flank or inside[-1] >= count - flank:
            low, high = np.sort(ramp.temperature[[flank, -flank - 1]])
            raise InputError(
                f"between must lie within {low:.4g} and {high:.4g}, and span several rows, so "
                f"that the {ramp.name} ramp has a baseline on both sides."
            )
        start, stop = inside[0], inside[-1] + 1
    heat, done, before, after = _integrate(ramp, start, stop)
    beside = max(np.ptp(side.flow) for side in (before, after))
    if between is not None and beside > 0.2 * np.ptp(ramp.flow[start:stop]):
        raise InputError(
            f"The signal of the {ramp.name} ramp is no baseline just outside between="
            f"({between[0]:g}, {between[1]:g}). Choose a range that holds the whole of both peaks."
        )
    done = (np.clip(isotonic_regression(done).x, _TAIL, 1 - _TAIL) - _TAIL) / (1 - 2 * _TAIL)
    done[[0, -1]] = 0, 1
    # Heat that is set free while the sample warms itself counts at the lowest temperature so far.
    sign = np.sign(ramp.rate)
    t = sign * np.maximum.accumulate(sign * ramp.temperature[start:stop])
    if sign < 0:
        t, done, before, after = t[::-1], 1 - done[::-1], after, before
    curve = Curve(t, np.clip(done, 0, 1))
    curve = Curve(*simplify(curve.temperatures, curve.fractions, _TAIL / 4, _TAIL / 4))
    return Transition(ramp, heat, curve, before, after)


def _window(ramp: Ramp, flank: int) -> tuple[int, int]:
    """The rows of the transition: the peak, widened for as long as that adds heat."""
    count = ramp.time.size
    smooth = uniform_filter1d(ramp.flow, max(1, count // 200))
    rest = smooth - _line(ramp.part(np.r_[:flank, -flank:0]))(ramp.time)
    rest *= np.sign(rest[np.abs(rest).argmax()])
    noise = np.median(np.abs(np.diff(ramp.flow, 2))) / np.sqrt(max(1, count // 200))
    bend = max(-rest.min(), 3 * noise)  # what the baseline alone does
    if rest.max() <= max(3 * bend, 1e-9 * np.abs(ramp.flow).max()):
        raise InputError(
            f"The {ramp.name} ramp shows no whole peak above its baseline. If the run covers the "
            "transition, say where it lies, with between=(low, high)."
        )
    peak = np.flatnonzero(rest > max(_PEAK * rest.max(), 1.5 * bend))
    if peak[0] < flank or peak[-1] >= count - flank:
        raise InputError(
            f"The {ramp.name} ramp starts or ends within the transition, so it has no baseline on "
            "that side. Measure over a wider range, or give between=(low, high)."
        )
    # Half of the room on each side is kept for the baseline's lines.
    margins = max(2.0, (peak[-1] - peak[0]) / 2) * 1.4 ** np.arange(8)
    first, last = _with_shoulders(rest, peak[0], peak[-1], flank)
    starts = np.maximum(first - margins, (first + flank) / 2).astype(int)
    stops = np.minimum(last + margins, (last + count - flank) / 2).astype(int) + 1
    heats = np.abs([_integrate(ramp, *rows)[0] for rows in zip(starts, stops, strict=True)])
    # A tail adds less and less, and a curved baseline more and more.
    gains = np.diff(heats)
    enough = (gains[:-1] <= 0.002 * heats[:-2]) | (gains[1:] >= gains[:-1])
    k = np.r_[enough, True].argmax()
    if heats[k : k + 5].max() > (1 + _MISMATCH / 2) * heats[k]:
        more = heats[k:].max() / heats[k] - 1
        low, high = np.sort(ramp.temperature[[starts[k], stops[k]]])
        warnings.warn(
            f"The baseline of the {ramp.name} ramp is uncertain. It is taken outside {low:.3g} to "
            f"{high:.3g}, but a wider range gives {more:.0%} more latent heat. If the peak has a "
            "long tail, give its extent with between=(low, high).",
            Notice,
            stacklevel=6,
        )
    return int(starts[k]), int(stops[k])


def _with_shoulders(rest: Floats, first: int, last: int, flank: int) -> tuple[int, int]:
    """A peak's first and last rows, moved out along whatever a bent baseline does not explain."""
    rows, x = np.arange(rest.size), np.linspace(-1, 1, rest.size)
    shapes = np.c_[np.vander(x, 3), rows > last]  # a parabola, and the step in heat capacity
    lowest, highest = (first + 3 * flank) // 4, (last + 3 * (rest.size - flank)) // 4
    for _ in range(20):
        outside = (rows < first) | (rows > last)
        above = rest - shapes @ np.linalg.lstsq(shapes[outside], rest[outside])[0]
        level = np.flatnonzero(above <= _SHOULDER * rest.max())
        first = level[level < first].max(initial=lowest) + 1
        last = level[level > last].min(initial=highest) - 1
    return first, last


def _integrate(ramp: Ramp, start: int, stop: int) -> tuple[float, Floats, Ramp, Ramp]:
    """A peak's heat, the share of it up to each row, and the stretches before and after it.

    The baseline passes from the line before the peak to the one after it as the share grows.
    """
    reach = max(3, (stop - start) // 2)
    before = ramp.part(slice(max(0, start - reach), start))
    after = ramp.part(slice(stop, stop + reach))
    time, _, flow = ramp.part(slice(start, stop))
    first, second = _line(before)(time), _line(after)(time)
    done = np.linspace(0, 1, time.size)
    for _ in range(10):
        heat = cumulative_trapezoid(flow - first - done * (second - first), time, initial=0)
        if not heat[-1]:
            raise InputError(f"The {ramp.name} ramp has no peak in the given range.")
        done = np.clip(heat / heat[-1], 0, 1)
    return float(heat[-1]), done, before, after


def _line(stretch: Ramp) -> Polynomial:
    return Polynomial.fit(stretch.time, stretch.flow, 1)


def _capacities(heating: Transition, cooling: Transition) -> tuple[float, float]:
    """The two baselines differ by the sensible heat, while the instrument's offset is in both."""
    found = []
    outer = min((heating.solid, cooling.solid), key=lambda part: part.temperature.max())
    for stretch in (
        outer,
        max((heating.liquid, cooling.liquid), key=lambda p: p.temperature.min()),
    ):
        low, high = stretch.temperature.min(), stretch.temperature.max()
        middle, flows = (low + high) / 2, []
        for ramp in (heating.ramp, cooling.ramp):
            nearest = np.argsort(np.abs(ramp.temperature - middle))[: stretch.time.size]
            flows.append(ramp.flow[nearest].mean())
        rates = heating.ramp.rate - cooling.ramp.rate
        found.append(float(np.sign(heating.heat) * (flows[0] - flows[1]) / rates))
    if not all(100 < capacity < 6000 for capacity in found):
        raise InputError(
            f"The baselines give the heat capacities {found[0]:.4g} and {found[1]:.4g} J/(kg K), "
            "which are not credible; perhaps they were subtracted. Give heat_capacity, and check "
            "that mass is in kg."
        )
    return found[0], found[1]
