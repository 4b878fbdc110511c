"""From the raw record of a differential scanning calorimeter to the keywords of `Material`."""

import re
import warnings
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from fvhyst._checks import Floats, as_path, finite, positive
from fvhyst._dates import elapsed, is_pandas
from fvhyst.errors import InputError, Notice
from fvhyst.hysteresis._datasheets import capacity_pair, compare_latent_heats
from fvhyst.hysteresis._dsc_peaks import LOOK, Peak, Ramp, find_peak
from fvhyst.hysteresis._forms import check_scales, simplify
from fvhyst.hysteresis.curves import Curve, midpoint
from fvhyst.tables import Table, read_table
from fvhyst.tables._options import Options
from fvhyst.tables._survey import survey
from fvhyst.tables._units import factor, is_about
from fvhyst.tables.reading import is_table, read_body
from fvhyst.tables.table import in_si, listed

_TURN = 0.3  # of the range of temperatures; a smaller reversal is jitter, or crystallisation
_SETTLING = 0.03  # of a ramp, at either end, is left to holds and to the instrument's lag
_TAIL = 1e-3  # of the latent heat, at either end, cannot be told from the baseline
_MISMATCH = 0.03
_FEWEST = 30
_MASS = re.compile(
    r"(?:sample )?(?:size|mass|weight)\W*?([mµμu]?g)?\W*?(\d+(?:[.,]\d+)?)\W*([mµμu]?g\b)?", re.I
)


class Transition(NamedTuple):
    """The peak of one ramp, and the liquid fraction that it gives."""

    ramp: Ramp
    peak: Peak
    curve: Curve
    solid: Ramp  # the stretches that carry the baseline
    liquid: Ramp

    @property
    def heat(self) -> float:
        """With the sign of the instrument's signal."""
        return self.peak.heat


def from_dsc(source: Any, mass: Any, between: Any, heat_capacity: Any) -> dict[str, Any]:
    """Split a run into a latent heat, liquid fractions and heat capacities."""
    found = transitions(source, mass, between)
    first, cooling = found[0], found[1] if len(found) == 2 else None
    for ramp, peak, *_ in found:
        if peak.doubt:
            low, high = np.sort(ramp.temperature[[peak.start, peak.stop]])
            warnings.warn(
                f"The baseline of the {ramp.name} ramp is uncertain. It is taken outside {low:.3g} "
                f"to {high:.3g}, but {peak.doubt}. {LOOK} Then give the extent of the peak, with "
                "between=(low, high).",
                Notice,
                stacklevel=3,
            )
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
    between = checked_range(between)
    return [_transition(ramp, between) for ramp in ramps_of(read_record(source, mass))]


def checked_range(between: Any) -> Floats | None:
    """The checked keyword `between`."""
    if between is not None:
        between = finite("between", between)
        if between.shape != (2,) or between[0] >= between[1]:
            raise InputError(f"between must be (low, high), not {between.tolist()}.")
    return between


def read_record(source: Any, mass: Any) -> Ramp:
    """The whole of a run, from any of the forms that `Material.from_dsc` takes."""
    if mass is not None and (mass := positive("mass", mass)) > 0.1:
        raise InputError(f"mass is in kg, and {mass:g} kg is no DSC sample. For 9 mg, give 9e-6.")
    if is_table(source):
        table = _table(source)
        columns, per_mass = _in_si(table)
        mass = 1.0 if per_mass else mass or _stated_mass(table)
    else:
        if isinstance(source, tuple | list) and len(source) == 3:
            source = [elapsed("The record", source[0])[0], *source[1:]]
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


def _table(source: Any) -> Table:
    """The record's time, temperature and heat flow. Nothing in a further column can refuse it."""
    if isinstance(source, Table):
        return source
    if is_pandas(source, "Series", "DataFrame"):
        labels = read_table(source.head(1), gaps="keep", missing=[])
        return read_table(source, [labels.names[j] for j in _choose(labels)])
    body = survey(as_path("path", source), Options())
    units = ["s" if body.kind(j) else unit for j, unit in enumerate(body.header.units)]
    labels = Table(tuple(body.header.names), tuple(units), np.empty(0), body.path)
    return read_body(body, Options(_choose(labels)))


def _in_si(table: Table) -> tuple[list[Floats], bool]:
    """Seconds, temperatures and heat flows in SI, and whether those are per mass."""
    time, temperature, flow = _choose(table)
    check_scales([(table.path, table.units[temperature])])
    per_mass = factor("heat flow per mass", table.units[flow]) is not None
    watts = in_si(table, flow, "heat flow per mass" if per_mass else "heat flow")
    return [in_si(table, time, "time"), table[temperature], watts], per_mass


def _choose(table: Table) -> list[int]:
    """The columns of the time, the sample's temperature and the heat flow."""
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
    return [time, temperature, flow]


def _stated_mass(table: Table) -> float | None:
    for line in table._context.preamble:
        found = _MASS.match(line.lstrip('"'))
        if found and (unit := factor("mass", found[1] or found[3] or "")):
            return float(found[2].replace(",", ".")) * unit or None
    return None


def ramps_of(record: Ramp) -> list[Ramp]:
    """The last full heating and the last full cooling, as far as the run has them."""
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
    peak = find_peak(ramp, between)
    start, stop, done, before, after = peak.start, peak.stop, peak.done, peak.before, peak.after
    done = (np.clip(isotonic_regression(done).x, _TAIL, 1 - _TAIL) - _TAIL) / (1 - 2 * _TAIL)
    done[[0, -1]] = 0, 1
    # Heat that is set free while the sample warms itself counts at the lowest temperature so far.
    sign = np.sign(ramp.rate)
    t = sign * np.maximum.accumulate(sign * ramp.temperature[start:stop])
    if sign < 0:
        t, done, before, after = t[::-1], 1 - done[::-1], after, before
    curve = Curve(t, np.clip(done, 0, 1))
    curve = Curve(*simplify(curve.temperatures, curve.fractions, _TAIL / 4, _TAIL / 4))
    return Transition(ramp, peak, curve, before, after)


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
