"""The peak in one ramp of a calorimeter's record, and the baseline under it."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import uniform_filter1d

from fvhyst._checks import Floats
from fvhyst.errors import InputError

LOOK = "See the record and its baseline with fh.plotting.draw_dsc(path)."

_PEAK = 0.03  # of the peak's height; what is above it belongs to the transition for certain
_SHOULDER = 2e-3  # of the peak's height; what is below it is baseline
_MORE = 0.015  # of the latent heat; a wider range that adds so much is reported
_DOUBT = 0.06  # of the latent heat; two baselines that differ by so much are reported
_NARROW = 0.2  # of the ramp; no baseline bends away and back within so little
_DEGREE = 5  # of the polynomial that stands for a bent baseline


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


class Peak(NamedTuple):
    """The area between the signal and its baseline, from row `start` up to row `stop`.

    The baseline is fitted to the stretches `before` and `after` the peak, and passes from one to
    the other in step with `done`, the share of the area up to each row. `heat` is the area, with
    the sign of the instrument's signal.
    """

    start: int
    stop: int
    heat: float
    done: Floats
    baseline: Floats
    before: Ramp
    after: Ramp
    doubt: str | None = None  # why the baseline is uncertain


def find_peak(ramp: Ramp, between: Floats | None) -> Peak:
    """The transition of a ramp, which lies `between` two temperatures if those are given."""
    # The programmed temperature, which a melting sample lags behind.
    even = ramp.temperature[0] + ramp.rate * (ramp.time - ramp.time[0])
    if np.median(np.abs(ramp.temperature - even)) > 0.03 * np.ptp(even):
        raise InputError(
            f"The {ramp.name} ramp has a hold or a change of rate, which shifts its baseline. "
            "Pass only rows with one steady rate in each direction, as "
            "fh.read_table(path, rows=(first, last)) chooses them."
        )
    return _searched(ramp) if between is None else _given(ramp, between)


def _flank(ramp: Ramp) -> int:
    """The fewest rows that carry the baseline at either end of a ramp."""
    return max(3, ramp.time.size // 25)


def _given(ramp: Ramp, between: Floats) -> Peak:
    flank = _flank(ramp)
    inside = np.flatnonzero((ramp.temperature >= between[0]) & (ramp.temperature <= between[1]))
    if inside.size < 3 or inside[0] < flank or inside[-1] >= ramp.time.size - flank:
        low, high = np.sort(ramp.temperature[[flank, -flank - 1]])
        raise InputError(
            f"between must lie within {low:.4g} and {high:.4g}, and span several rows, so "
            f"that the {ramp.name} ramp has a baseline on both sides."
        )
    peak = _integrate(ramp, inside[0], inside[-1] + 1)
    # A baseline may slope, but no more steeply on one side than on the other.
    sides = peak.before, peak.after
    slope = min((_line(side).deriv()(0) for side in sides), key=abs)
    *beside, height = (
        np.ptp(part.flow - slope * part.time)
        for part in (*sides, ramp.part(slice(peak.start, peak.stop)))
    )
    if max(beside) > 0.2 * height:
        raise InputError(
            f"The signal of the {ramp.name} ramp is no baseline just outside between="
            f"({between[0]:g}, {between[1]:g}). Choose a range that holds the whole of both peaks. "
            + LOOK
        )
    return _compared(peak, _integrate(ramp, peak.start, peak.stop, curved=True))


def _compared(peak: Peak, other: Peak) -> Peak:
    """A peak, with a doubt if the other kind of baseline on the same rows gives another heat."""
    share = abs(other.heat / peak.heat - 1)
    if peak.doubt or share <= _DOUBT:
        return peak
    return peak._replace(doubt=f"a straight baseline and a curved one differ by {share:.0%}")


def _searched(ramp: Ramp) -> Peak:
    """The peak over a straight baseline or over a bent one, whichever the record bears out.

    A straight baseline takes a bend for a part of the peak. A bent one takes a broad shoulder for
    a part of the baseline. Where they differ, the two ends of the ramp decide: they are parallel
    beside a transition, and not beside a bend.
    """
    flank = _flank(ramp)
    smooth = uniform_filter1d(ramp.flow, max(1, ramp.time.size // 200), mode="nearest")
    line = _line(ramp.part(np.r_[:flank, -flank:0]))(ramp.time)
    bent, curve = None, _bent_baseline(smooth, flank)
    if curve is not None:
        with contextlib.suppress(InputError):
            bent = _widened(ramp, smooth - curve, curved=True)
    try:
        straight = _widened(ramp, smooth - line, curved=False)
    except InputError:
        if bent is None:
            raise
        return bent
    straight = _compared(straight, _integrate(ramp, straight.start, straight.stop, curved=True))
    if bent is None:
        return straight
    apart = abs(straight.heat - bent.heat)
    if apart <= _DOUBT / 2 * abs(bent.heat) and not straight.doubt:
        return straight
    if _sag(ramp, straight) > max(apart / 4, _MORE * abs(bent.heat)):
        return bent
    narrow = straight.stop - straight.start < _NARROW * ramp.time.size
    if straight.doubt or narrow or apart <= _DOUBT * abs(bent.heat):
        return straight
    low, high = np.sort(ramp.temperature[[bent.start, bent.stop]])
    return straight._replace(
        doubt=f"if the broad rise outside {low:.3g} to {high:.3g} is a bend of the baseline, the "
        f"latent heat is {abs(bent.heat):.3g} and not {abs(straight.heat):.3g}"
    )


def _bent_baseline(signal: Floats, flank: int) -> Floats | None:
    """A polynomial and a step at the peak, fitted outside the peak; None if that leaves no room."""
    from scipy.signal import peak_widths  # slow to import

    rows = np.arange(signal.size)
    shapes: Any = legendre.legvander(np.linspace(-1, 1, signal.size), _DEGREE)
    rest = signal - _median_fit(shapes[:, :4], signal, rows >= 0)
    top = flank + int(np.abs(rest[flank:-flank]).argmax())
    rest *= np.sign(rest[top])
    if top in (flank, signal.size - flank - 1):  # it still rises into the end of the ramp
        return None
    _, _, (left,), (right,) = peak_widths(rest, [top])
    # A Gaussian has fallen to 0.2 % at three half-widths.
    first, last = top - 3 * (top - left), top + 3 * (right - top)
    if first < flank or last >= signal.size - flank:
        return None
    step = np.clip((rows - left) / (right - left), 0, 1)
    return _median_fit(np.c_[shapes, step], signal, (rows < first) | (rows > last))


def _median_fit(shapes: Floats, signal: Floats, rows: Any) -> Floats:
    """The sum of `shapes` with the least absolute misfit on these rows, which ignores a peak.

    It is found by iteratively reweighted least squares.
    """
    matrix, values = shapes[rows], signal[rows]
    weights, floor = np.ones(values.size), 1e-4 * np.ptp(signal) or 1.0
    for _ in range(20):
        factors = np.linalg.lstsq(matrix * weights[:, None], values * weights)[0]
        weights = np.maximum(np.abs(values - matrix @ factors), floor) ** -0.5
    return shapes @ factors


def _widened(ramp: Ramp, rest: Floats, *, curved: bool) -> Peak:
    """The peak of `rest`, the signal less a first baseline, widened as long as that adds heat."""
    count, flank = ramp.time.size, _flank(ramp)
    rest = rest * np.sign(rest[np.abs(rest).argmax()])
    noise = np.median(np.abs(np.diff(ramp.flow, 2))) / np.sqrt(max(1, count // 200))
    misfit = max(-rest.min(), 3 * noise)  # what the baseline alone does
    if rest.max() <= max(3 * misfit, 1e-9 * np.abs(ramp.flow).max()):
        raise InputError(
            f"The {ramp.name} ramp shows no whole peak above its baseline. If the run covers the "
            f"transition, say where it lies, with between=(low, high). {LOOK}"
        )
    above = np.flatnonzero(rest > max(_PEAK * rest.max(), 1.5 * misfit))
    if above[0] < flank or above[-1] >= count - flank:
        raise InputError(
            f"The {ramp.name} ramp starts or ends within the transition, so it has no baseline on "
            f"that side. Measure over a wider range, or give between=(low, high). {LOOK}"
        )
    if curved:
        return _steadiest(ramp, above[0], above[-1])
    # Half of the room on each side is kept for the baseline's lines.
    margins = max(2.0, (above[-1] - above[0]) / 2) * 1.4 ** np.arange(8)
    first, last = _with_shoulders(rest, above[0], above[-1], flank)
    starts = np.maximum(first - margins, (first + flank) / 2).astype(int)
    stops = np.minimum(last + margins, (last + count - flank) / 2).astype(int) + 1
    peaks = [_integrate(ramp, a, b, curved=False) for a, b in zip(starts, stops, strict=True)]
    heats = np.abs([peak.heat for peak in peaks])
    # A tail adds less and less, and a curved baseline more and more.
    gains = np.diff(heats)
    enough = (gains[:-1] <= 0.002 * heats[:-2]) | (gains[1:] >= gains[:-1])
    k = np.r_[enough, True].argmax()
    if heats[k : k + 5].max() <= (1 + _MORE) * heats[k]:
        return peaks[k]
    more = heats[k:].max() / heats[k] - 1
    return peaks[k]._replace(doubt=f"a wider range gives {more:.0%} more latent heat")


def _steadiest(ramp: Ramp, first: int, last: int) -> Peak:
    """The peak over a curved baseline, in the range where a wider one changes the heat least."""
    flank, count = _flank(ramp), ramp.time.size
    margins = max(2.0, (last - first) / 8) * 1.5 ** np.arange(5)
    starts = np.maximum(first - margins, (first + flank) / 2).astype(int)
    stops = np.minimum(last + margins, (last + count - flank) / 2).astype(int) + 1
    peaks = [_integrate(ramp, a, b, curved=True) for a, b in zip(starts, stops, strict=True)]
    heats = np.array([peak.heat for peak in peaks])
    k = int(np.abs(np.diff(heats)).argmin())
    share = np.abs(heats / heats[k] - 1).max()
    if share <= _DOUBT:
        return peaks[k]
    return peaks[k]._replace(doubt=f"another range changes the latent heat by {share:.0%}")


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


def _integrate(ramp: Ramp, start: int, stop: int, *, curved: bool = False) -> Peak:
    """The peak on these rows. Its baseline and its shares are found from each other, in turns.

    The baseline is (1 - done) b_before + done b_after. The two are lines through the stretches
    beside the peak; or, if `curved`, one parabola through both, with a step between them.
    """
    reach = max(3, (stop - start) // 2)
    before = ramp.part(slice(max(0, start - reach), start))
    after = ramp.part(slice(stop, stop + reach))
    time, _, flow = ramp.part(slice(start, stop))
    sides = _curves(before, after) if curved else (_line(before), _line(after))
    first, second = (side(time) for side in sides)
    done = np.linspace(0, 1, time.size)
    for _ in range(10):
        baseline = first + done * (second - first)
        heat = cumulative_trapezoid(flow - baseline, time, initial=0)
        if not heat[-1]:
            raise InputError(f"The {ramp.name} ramp has no peak in the given range.")
        done = np.clip(heat / heat[-1], 0, 1)
    return Peak(int(start), int(stop), float(heat[-1]), done, baseline, before, after)


def _line(stretch: Ramp) -> Polynomial:
    return Polynomial.fit(stretch.time, stretch.flow, 1)


def _curves(before: Ramp, after: Ramp) -> tuple[Polynomial, Polynomial]:
    """Two parabolas that differ by a constant, the step in heat capacity, through two stretches."""
    time, flow = np.r_[before.time, after.time], np.r_[before.flow, after.flow]
    scaled = np.interp(time, time[[0, -1]], [-1, 1])
    shapes = np.c_[np.vander(scaled, 3, increasing=True), np.arange(time.size) >= before.time.size]
    *factors, step = np.linalg.lstsq(shapes, flow)[0]
    first = Polynomial(factors, domain=time[[0, -1]])
    return first, first + step


def _sag(ramp: Ramp, peak: Peak) -> float:
    """The area under a peak that the bend between the two ends of its ramp can account for.

    A parabola whose slope changes by s over the time w lies s w^2 / 12 beside its chord.
    """
    flank = _flank(ramp)
    first, last = (_line(ramp.part(end)).deriv()(0) for end in (np.s_[:flank], np.s_[-flank:]))
    return float(abs(last - first) * (ramp.time[peak.stop] - ramp.time[peak.start]) ** 2 / 12)
