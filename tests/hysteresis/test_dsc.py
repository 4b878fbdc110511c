"""Raw calorimeter runs, simulated from a known material."""

import contextlib
import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import erf

import fvhyst as fh
from fvhyst.hysteresis._dsc import transitions

LATENT, MASS = 2e5, 8e-6


def fraction(t, peak, width=1.5):
    return (1 + erf((t - peak) / width)) / 2


def run(program=(0, 0, 60, 60, 0), rate=2, width=1.5, sign=1, seed=0, bump=0.0):
    """Seconds, temperatures and watts, with an offset, a curved drift, noise and jitter."""
    ends = np.r_[0, np.cumsum(np.maximum(np.abs(np.diff(program)), 4))] * 60 / rate
    time = np.linspace(0, ends[-1], 1000 * len(program))
    t = np.interp(time, ends, program)
    phase = fraction(t, np.where(np.gradient(t) > 0, 32, 28), width)
    heat = 1800 * t + phase * (LATENT + 600 * (t - 32))
    random = np.random.default_rng(seed)
    flow = sign * MASS * np.gradient(heat, time) - 5e-3 + 2e-6 * t - 2e-8 * t**2
    t = t + bump * (np.gradient(t) < 0) * np.exp(-(((t - 27) / 0.5) ** 2))
    return time, t + random.normal(0, 0.01, t.size), flow + random.normal(0, 3e-6, t.size)


def assert_is_the_wax(wax, width=1.5):
    t = np.linspace(10, 50, 401)
    assert wax.latent_heat == pytest.approx(LATENT, rel=0.01)
    assert wax.heat_capacity == pytest.approx((1800, 2400), rel=0.02)
    np.testing.assert_allclose(wax.melting_curve(t), fraction(t, 32, width), atol=0.025)
    np.testing.assert_allclose(wax.freezing_curve(t), fraction(t, 28, width), atol=0.025)


@pytest.mark.filterwarnings("ignore:The melting and freezing curves cross")  # in noisy tails
@given(
    st.sampled_from([(0, 0, 60, 60, 0), (60, 0, 60), (20, -10, 70, -10, 70, -10, 20), (5, 55, 5)]),
    st.sampled_from([1, 2, 10]),
    st.floats(0.8, 4),
    st.sampled_from([1, -1]),
    st.integers(0, 100),
)
def test_a_run_gives_its_material(program, rate, width, sign, seed):
    wax = fh.Material.from_dsc(run(program, rate, width, sign, seed), mass=MASS, conductivity=0.2)
    assert_is_the_wax(wax, width)


def with_shoulder(decay, **options):
    """The latent heat found when a tenth of it lies in a low tail, as it does in paraffins."""
    t = np.linspace(-20, 70, 4000)
    shoulder = np.exp(np.minimum(t - 32, 0) / decay)
    heat = 2000 * t + LATENT * (0.9 * fraction(t, 32, 0.6) + 0.1 * shoulder)
    record = 30 * (t + 20), t, MASS * np.gradient(heat, 30 * t) + 1e-3
    wax = fh.Material.from_dsc(record, mass=MASS, heat_capacity=2000, conductivity=1, **options)
    return wax.latent_heat


def test_a_low_shoulder_belongs_to_the_peak_or_gets_a_notice():
    assert with_shoulder(2) == pytest.approx(LATENT, rel=0.02)
    with pytest.warns(fh.Notice, match="baseline .* is uncertain"):
        with_shoulder(8)
    assert with_shoulder(8, between=(-10, 40)) == pytest.approx(LATENT, rel=0.01)


def test_a_sample_that_warms_as_it_crystallises_loses_no_heat():
    record = run(bump=2.5)
    falling = record[1][3000:]
    assert (falling - np.minimum.accumulate(falling)).max() > 1
    heating, cooling = transitions(record, MASS, None)
    assert -cooling.heat == pytest.approx(LATENT - 600 * 4, rel=0.01)
    assert heating.heat == pytest.approx(LATENT, rel=0.01)


@pytest.mark.parametrize(
    ("header", "scales", "delimiter"),
    [
        ("Size\t8.000\tmg\nSig1\tTime (min)\nSig2\tTemperature (°C)\nSig3\tHeat Flow (mW)\n"
         "StartOfData\n-1\t60.5\t0", (1 / 60, 1e3), "\t"),
        ("#SAMPLE MASS /mg:;8.0\n#REFERENCE MASS /mg:;0\n\n##Time/min;Temp./°C;DSC/(mW/mg)",
         (1 / 60, 1e-3 / MASS), ";"),
        ("Pan mass: 50 mg\nSample Weight: 8 mg\nt  Ts  Value\n[s]  [°C]  [µW]", (1, 1e6), " "),
    ],
)  # fmt: skip
def test_exports_with_their_units_and_mass(tmp_path, header, scales, delimiter):
    time, t, flow = run()
    path, columns = tmp_path / "run.txt", np.c_[time * scales[0], t, flow * scales[1]]
    np.savetxt(path, columns, "%.6f", delimiter, header=header, comments="", encoding="cp1252")
    assert_is_the_wax(fh.Material.from_dsc(path, conductivity=0.2))


def test_one_ramp_and_a_given_range():
    options = {"mass": MASS, "heat_capacity": (1800, 2400), "conductivity": 1, "between": (22, 40)}
    wax = fh.Material.from_dsc(run((0, 60)), **options)
    assert (wax.latent_heat, wax.freezing) == (pytest.approx(LATENT, rel=0.01), None)
    with pytest.warns(fh.Notice, match="no heating ramp"):
        fh.Material.from_dsc(run((60, 0)), **options)


@pytest.mark.parametrize(
    ("program", "options", "message"),
    [
        ((0, 60, 0), {"mass": None}, "Give mass"),
        ((0, 60, 0), {"mass": 8}, "mass is in kg"),
        ((0, 60, 0), {"mass": 8e-3}, "not credible"),
        ((0, 60), {}, "Give heat_capacity"),
        ((0, 20, 0), {}, "no whole peak"),
        ((0, 33, 0), {}, "no whole peak|within the transition"),
        ((0, 34.5, 0), {}, "no whole peak|within the transition"),
        ((0, *[20] * 8, 60, 0), {}, "a hold"),
        ((0, 60, 0), {"between": (20, 70)}, "between must lie within"),
        ((0, 60, 0), {"between": (45, 50)}, "outside between"),
        ((0, 60, 0), {"between": (31, 50)}, "outside between"),
    ],
)
def test_runs_that_cannot_be_used(program, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Material.from_dsc(run(program), conductivity=1, **{"mass": MASS} | options)


def test_columns_without_units_are_refused(tmp_path):
    np.savetxt(tmp_path / "run.txt", np.transpose(run()))
    with pytest.raises(fh.InputError, match="none holds a time with its unit"):
        fh.Material.from_dsc(tmp_path / "run.txt", mass=MASS, conductivity=1)
    table = fh.read_table(tmp_path / "run.txt", units=["s", "C", "W"])
    assert_is_the_wax(fh.Material.from_dsc(table, mass=MASS, conductivity=1))


WIDE = np.linspace(25, 300, 800)
BENDS = {
    "settling": 80 * (1 - np.exp(-(WIDE - 25) / 100)),
    "settling fast": 60 * (1 - np.exp(-(WIDE - 25) / 40)),
    "arch": 70 * (1 - ((WIDE - 220) / 195) ** 2),
    "trough": 70 * ((WIDE - 150) / 150) ** 2,
}
POLYMER = {"mass": 1e-5, "heat_capacity": 1500, "conductivity": 1}


def on_baseline(baseline, latent, centre=245, width=6):
    """A heating at 10 K/min with a Gaussian peak, exotherm up."""
    peak = np.exp(-(((WIDE - centre) / width) ** 2) / 2) / (6 * width * np.sqrt(2 * np.pi))
    return 6 * (WIDE - 25), WIDE, -1e-5 * (190 + baseline + latent * peak)


@pytest.mark.parametrize("latent", [15e3, 50e3])
@pytest.mark.parametrize("bend", BENDS)
def test_a_peak_is_found_on_a_bent_baseline(bend, latent):
    polymer = fh.Material.from_dsc(on_baseline(BENDS[bend], latent), **POLYMER)
    assert polymer.latent_heat == pytest.approx(latent, rel=0.02)
    assert polymer.melting_curve(245) == pytest.approx(0.5, abs=0.02)


@given(
    st.lists(st.floats(-40, 40), min_size=4, max_size=4),
    st.floats(1e4, 2e5),
    st.floats(90, 255),
    st.floats(1.5, 8),
)
def test_any_smooth_baseline_gives_the_peak_or_a_word(shape, latent, centre, width):
    baseline = np.polynomial.Legendre([0, *shape], [25, 300])(WIDE)
    with contextlib.suppress(fh.InputError, fh.Notice):
        polymer = fh.Material.from_dsc(on_baseline(baseline, latent, centre, width), **POLYMER)
        assert polymer.latent_heat == pytest.approx(latent, rel=0.1)


def test_a_wide_range_on_a_bent_baseline_gets_a_notice():
    record = on_baseline(BENDS["arch"], 15e3, centre=180)
    with pytest.warns(fh.Notice, match="a straight baseline and a curved one differ"):
        fh.Material.from_dsc(record, between=(130, 230), **POLYMER)
    narrow = fh.Material.from_dsc(record, between=(160, 200), **POLYMER)
    assert narrow.latent_heat == pytest.approx(15e3, rel=0.03)


def test_the_picture_shows_the_area_that_is_taken():
    pytest.importorskip("matplotlib")
    picture = fh.plotting.draw_dsc(run(), mass=MASS)
    heating, cooling = picture.axes[:2]
    x, y = heating.collections[0].get_paths()[0].vertices.T
    area = abs(np.trapezoid(y, x)) * 30  # seconds per kelvin
    assert area == pytest.approx(LATENT, rel=0.02)
    assert heating.get_title().startswith("heating at 2 K/min: ")
    assert cooling.get_title().startswith("cooling")
    refused = fh.plotting.draw_dsc(run((0, 20)), mass=MASS).axes[0]
    assert "no whole peak" in refused.get_title()
    assert np.ptp(refused.lines[0].get_xdata()) > 18
    fh.plotting.canvas.pyplot().close("all")


def test_a_column_that_is_not_needed_refuses_no_run(tmp_path):
    rows = [f"{s},{t},{w},{'-9999' if k % 2 else '5O'}" for k, (s, t, w) in enumerate(np.c_[run()])]
    (tmp_path / "run.csv").write_text("\n".join(["t [s],Ts [C],Value [W],Gas [ml/min]", *rows]))
    assert_is_the_wax(fh.Material.from_dsc(tmp_path / "run.csv", mass=MASS, conductivity=1))


def test_the_rows_of_one_steady_cycle_can_be_chosen(tmp_path):
    first, second = np.c_[run((0, 60, 0))], np.c_[run((0, *[20] * 8, 60, 0))]
    second[:, 0] += first[-1, 0] + 1
    path = tmp_path / "run.txt"
    np.savetxt(path, np.r_[first, second[::5]], "%.9f", header="t [s]  Ts [C]  Value [W]")
    with pytest.raises(fh.InputError, match=r"rows=\(first, last\)"):
        fh.Material.from_dsc(path, mass=MASS, conductivity=1)
    cycle = fh.read_table(path, rows=(2, 1 + len(first)))
    assert_is_the_wax(fh.Material.from_dsc(cycle, mass=MASS, conductivity=1))


def test_a_run_in_a_dataframe():
    pd = pytest.importorskip("pandas")
    time, t, flow = run()
    dates = pd.Timestamp("2024-01-01") + pd.to_timedelta(time, "s")
    frame = pd.DataFrame({"T [°C]": t, "heat flow [mW]": 1e3 * flow, "gas": np.nan}, dates)
    for record in (frame, (dates, t, flow)):
        assert_is_the_wax(fh.Material.from_dsc(record, mass=MASS, conductivity=1))


def test_eicosane():
    path = Path(os.environ.get("FVHYST_SAMPLES", "nowhere"), "ta_eicosane_dsc.txt")
    if not path.is_file():
        pytest.skip("needs ta_eicosane_dsc.txt in FVHYST_SAMPLES")
    heats = [abs(found.heat) for found in transitions(path, None, None)]
    assert heats == pytest.approx([283e3, 285e3], rel=0.03)
    wax = fh.Material.from_dsc(path, conductivity=0.2)
    assert wax.latent_heat == heats[0]
    assert wax.melting_curve(36) < 0.5 < wax.melting_curve(38)
    assert wax.freezing_curve(32) < 0.5 < wax.freezing_curve(34)
