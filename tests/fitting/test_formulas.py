"""Fits of models that are formulas, whose answers are known and whose runs cost nothing."""

import os
import signal
import subprocess
import sys
import warnings
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import fvhyst as fh
from fvhyst.fitting import workers

T = np.linspace(0, 1, 101)
MESH = fh.cartesian(1, (0, 1))


def result(stopped=None, **histories):
    table = np.column_stack([T, *histories.values()])
    return fh.Result(MESH, [0, 1], [], fh.History(["time", *histories], table), stopped=stopped)


def noise(seed, size=0.01):
    return np.random.default_rng(seed).normal(0, size, T.size)


def line(a, b):
    return result(y=a + b * T)


def decay(height, rate):
    return result(y=height * np.exp(-rate * T))


LINE = {"y": (T, 1 + 2 * T + noise(0))}
DECAY = {"y": (T, 3 * np.exp(-4 * T) + noise(0))}
GUESS = {"height": 1, "rate": 1}


def scores(found, truth):
    return [(found.values[name] - value) / found.errors[name] for name, value in truth.items()]


def test_a_line_has_the_values_errors_and_correlation_of_linear_regression():
    found, known = fh.fit(line, {"a": 0, "b": 0}, LINE), stats.linregress(*LINE["y"])
    assert found.values == pytest.approx({"a": known.intercept, "b": known.slope}, rel=1e-7)
    assert found.errors == pytest.approx({"a": known.intercept_stderr, "b": known.stderr}, rel=1e-6)
    assert found.correlations["a"] == pytest.approx({"a": 1, "b": -T.mean() / np.mean(T**2) ** 0.5})
    residuals = known.intercept + known.slope * T - LINE["y"][1]
    assert found.residuals["y"] == pytest.approx(residuals, abs=1e-7)
    assert found.rms["y"] == pytest.approx(residuals.std())
    assert found.result.history["y"][0] == found.values["a"]
    assert (found.undetermined, found.stopped) == ((), None)
    row = ["b", f"{known.slope:.4f}", f"{known.stderr:.4f}", "a", "(-0.86)"]
    assert str(found).splitlines()[2].split() == row


@given(st.integers(-12, 12), st.integers(-12, 12), st.sampled_from([0, -1, -4, 273.15, 1e4]))
def test_units_and_origins_change_nothing(power, data_power, origin):
    unit, data_unit = 10.0**power, 10.0**data_power

    def model(height, rate):
        return result(y=data_unit * height / unit * np.exp(-(rate - origin) * T))

    plain = fh.fit(decay, GUESS, DECAY)
    found = fh.fit(
        model, {"height": unit, "rate": origin + 1}, {"y": (T, data_unit * DECAY["y"][1])}
    )
    same = {"height": unit * plain.values["height"], "rate": origin + plain.values["rate"]}
    assert np.abs(scores(found, same)).max() < 0.05
    assert found.errors["rate"] == pytest.approx(plain.errors["rate"], rel=0.01)


@pytest.mark.parametrize("size", [1e-8, 1, 1e7])
def test_a_guess_of_zero_finds_any_size(size):
    found = fh.fit(lambda b: line(1, b / size), {"b": 0}, {"y": (T, 1 + 2 * T)})
    assert found.values["b"] == pytest.approx(2 * size, rel=1e-7)


def test_a_guess_that_is_exact():
    found = fh.fit(line, {"a": 1, "b": 2}, {"y": (T, 1 + 2 * T)})
    assert (found.values, found.errors) == ({"a": 1, "b": 2}, {"a": 0, "b": 0})


def rough(height, rate, size):
    """A decay with noise that any change of the parameters draws anew, as adaptive steps do."""
    seed = zlib.crc32(np.array([height, rate]).tobytes())
    return result(
        y=height * np.exp(-rate * T) + size * np.convolve(noise(seed, 0.3), np.ones(11), "same")
    )


@pytest.mark.parametrize(
    ("memory", "roughness"), [(0, 0), (0.7, 0), (0, 0.003)], ids=["white", "drifting", "rough"]
)
def test_the_errors_are_as_large_as_the_misses(memory, roughness):
    found = []
    for seed in range(60):
        readings = 3 * np.exp(-4 * T) + lfilter([1], [1, -memory], noise(seed))
        fit = fh.fit(lambda **p: rough(**p, size=roughness), GUESS, {"y": (T, readings)})
        found.append(scores(fit, {"height": 3, "rate": 4}))
    assert np.sqrt(np.mean(np.square(found))) == pytest.approx(1, abs=0.25)


def test_quantities_are_weighed_by_their_noise_whatever_their_units():
    def model(b):
        return result(**{"temperature[a]": b * T, "stored_energy[b]": 1e6 * b * T})

    fine, coarse = 2 * T + noise(1, 0.001), 2 * T + noise(2, 0.1)
    measured = {"temperature[a]": (T, fine), "stored_energy[b]": (T, 1e6 * coarse)}
    found = fh.fit(model, {"b": 1}, measured)
    assert abs(scores(found, {"b": fine @ T / (T @ T)})[0]) < 0.1
    assert found.errors["b"] == pytest.approx(0.001 / np.linalg.norm(T), rel=0.2)
    told = fh.fit(model, {"b": 1}, measured, noise={"temperature[a]": 1, "stored_energy[b]": 1e6})
    assert told.values["b"] == pytest.approx((fine + coarse) @ T / (2 * T @ T))


def test_gaps_are_skipped_and_order_does_not_matter():
    times, values = LINE["y"]
    keep = np.arange(T.size) % 7 > 0
    known = stats.linregress(times[keep], values[keep])
    for record in [
        (times[::-1], np.where(keep, values, np.nan)[::-1]),
        (np.where(keep, times, np.nan), values),
        (times, np.ma.array(values + ~keep, mask=~keep)),
        (list(times), [v if k else None for v, k in zip(values, keep, strict=True)]),
        fh.Schedule(times[keep], values[keep]),
    ]:
        found = fh.fit(line, {"a": 0, "b": 0}, {"y": record})
        assert found.values["b"] == pytest.approx(known.slope)
        assert found.errors["b"] == pytest.approx(known.stderr)


def test_a_file_keeps_its_unit_of_time_and_may_have_gaps(tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("time [min],y\n0,1\n0.005,1.6\n0.007,-9999\n0.01,2.2\n0.012,\n0.015,2.8\n")
    for record in (path, fh.read_table(path, gaps="keep")):
        assert fh.fit(line, {"a": 0, "b": 0}, {"y": record}).values["b"] == pytest.approx(2)


@pytest.mark.parametrize("roughness", [0, 0.003])
def test_a_product_determines_neither_factor(roughness):
    def model(a, b, rate):
        return rough(a * b, rate, roughness)

    with pytest.warns(fh.Notice, match="not determine a, b: a can be traded against b"):
        found = fh.fit(model, {"a": 1, "b": 2, "rate": 1}, DECAY)
    assert found.undetermined == ("a", "b")
    assert found.errors["a"] == found.errors["b"] == np.inf
    assert found.correlations["a"]["b"] < -0.95
    assert found.values["a"] * found.values["b"] == pytest.approx(3, rel=0.01)
    assert abs(found.values["rate"] - 4) < 3 * found.errors["rate"] < 0.06


def valley(a, b):
    """As where a front passes the sensor, a few readings are steep in both, and noisy."""
    jitter = noise(zlib.crc32(np.array([a, b]).tobytes()), 0.02)
    return result(y=np.where(np.abs(T - 0.5) < 0.025, 200 * (a + b - 3) + jitter, a + b * T))


@pytest.mark.parametrize("seed", range(5))
def test_a_few_rough_readings_do_not_hide_what_the_others_say(seed):
    measured = {"y": (T, valley(1, 2).history["y"] + noise(seed))}
    assert fh.fit(valley, {"a": 1.001, "b": 2.001}, measured).undetermined == ()


@pytest.mark.parametrize("seed", range(5))
def test_a_search_that_sticks_in_a_rough_valley_says_so(seed):
    measured = {"y": (T, valley(1, 2).history["y"] + noise(seed))}
    with warnings.catch_warnings(action="ignore", category=fh.Notice):
        found = fh.fit(valley, {"a": 1.1, "b": 1.8}, measured)
    assert "roughly" in (found.stopped or "") or found.values["a"] == pytest.approx(1, abs=0.02)


def test_a_parameter_without_effect_stays_and_spoils_no_other():
    with pytest.warns(fh.Notice, match="idle has no effect"):
        found = fh.fit(lambda idle, **p: decay(**p), GUESS | {"idle": 7}, DECAY)
    assert (found.values["idle"], found.errors["idle"]) == (7, np.inf)
    assert found.errors["rate"] == pytest.approx(fh.fit(decay, GUESS, DECAY).errors["rate"], 0.01)
    assert "not determined" in str(found)
    with pytest.warns(fh.Notice, match="idle has no effect"):
        fh.fit(lambda idle: decay(1, 1), {"idle": 7}, DECAY)


def test_an_effect_below_the_noise_is_reported():
    with pytest.warns(fh.Notice, match="c is .* with a standard error of"):
        found = fh.fit(lambda c: result(y=1 + 2 * T + 1e-4 * c * T**2), {"c": 1}, LINE)
    assert found.errors["c"] == pytest.approx(100 / np.linalg.norm(T**2), rel=0.15)


@pytest.mark.parametrize("guess", [0, 1, 3])
def test_bounds_are_kept_and_reported(guess):
    def model(height, rate):
        assert 0 <= rate <= 3
        return decay(height, rate)

    with pytest.warns(fh.Notice, match="rate ended on its bound"):
        found = fh.fit(model, {"height": 1, "rate": guess}, DECAY, {"rate": (0, 3)})
    shape = np.exp(-3 * T)
    best = {"height": DECAY["y"][1] @ shape / (shape @ shape), "rate": 3}
    assert found.values == pytest.approx(best, rel=1e-3)


def test_a_start_on_a_bound_leaves_it():
    found = fh.fit(decay, GUESS, DECAY, {"height": (1, None), "rate": (1, np.inf)})
    assert np.abs(scores(found, fh.fit(decay, GUESS, DECAY).values)).max() < 0.05


@pytest.mark.parametrize("failure", [fh.InputError, fh.ConvergenceError, ZeroDivisionError])
def test_the_search_gets_along_a_wall_of_impossible_values(failure):
    refused = []

    def model(a, b):
        if a > b:
            refused.append(a)
            raise failure
        return line(a, b)

    found = fh.fit(model, {"a": -3, "b": -3}, LINE)  # the slope is steepest across the wall
    assert refused
    assert found.values["b"] == pytest.approx(stats.linregress(*LINE["y"]).slope, abs=1e-4)


def test_a_minimum_behind_the_wall_is_reported():
    def model(a, b):
        if b > a:
            raise fh.InputError("b exceeds a.")
        return line(a, b)

    with pytest.warns(fh.Notice, match="short of a minimum.*refuses.*b exceeds a"):
        assert fh.fit(model, {"a": 1, "b": 0}, LINE).stopped


def test_a_bug_in_the_model_is_not_taken_for_an_impossible_trial():
    with pytest.raises(NameError):
        fh.fit(lambda b: line(1, b) if b == 0 else missing, {"b": 0}, LINE)  # noqa: F821


def test_too_few_runs_are_reported():
    with pytest.warns(fh.Notice, match="max_runs"):
        found = fh.fit(decay, GUESS, DECAY, max_runs=8)
    assert "Stopped" in str(found)


def test_only_the_last_run_may_warn():
    def model(b):
        warnings.warn(f"b = {b}", fh.Notice, stacklevel=1)
        return line(1, b)

    with pytest.warns(fh.Notice) as caught:
        found = fh.fit(model, {"b": 1}, LINE)
    assert [str(notice.message) for notice in caught] == [f"b = {found.values['b']}"]


def test_ctrl_c_in_a_run_returns_the_best_so_far():
    calls, signals = [], []

    def model(value):
        late = max(calls, default=0) > 0.2 and not signals
        calls.append(value)

        def interrupt(step):
            if late and not signals:
                signals.append(len(calls))
                signal.raise_signal(signal.SIGINT)

        problem = fh.PlayConservationLaw(fh.cartesian(4, (0, 1)), lambda u: u, 1, value, value)
        return problem.solve(1, dt=0.05, callback=interrupt)

    with pytest.warns(fh.Notice, match="interrupted"):
        found = fh.fit(model, {"value": 0.1}, {"mass": (T, 2 + noise(0, 0.3))})
    assert found.runs == len(calls) == signals[0] + 1
    assert found.values["value"] > 0.1
    assert found.errors["value"] == np.inf


def test_progress(capsys):
    fh.fit(decay, GUESS, DECAY)
    assert capsys.readouterr() == ("", "")
    fh.fit(decay, GUESS, DECAY, progress=True)
    assert "% of the readings' spread" in capsys.readouterr().err


@pytest.mark.skipif(workers.START_METHOD != "fork", reason="a closure needs a fork")
def test_processes_share_the_runs_and_change_no_digit(tmp_path):
    def model(**parameters):
        (tmp_path / str(os.getpid())).touch()
        return decay(**parameters)

    one, two = (fh.fit(model, GUESS, DECAY, processes=count) for count in (1, 2))
    assert (two.values, two.errors, two.runs) == (one.values, one.errors, one.runs)
    assert len(list(tmp_path.iterdir())) > 1


def test_without_fork_a_model_must_be_importable(monkeypatch):
    monkeypatch.setattr(workers, "START_METHOD", "spawn")
    with pytest.raises(fh.InputError, match="top level of a file"):
        fh.fit(lambda **p: decay(**p), GUESS, DECAY, processes=2)


@pytest.mark.slow
def test_a_script_fits_in_spawned_processes_without_matplotlib(tmp_path):
    (tmp_path / "script.py").write_text(
        "import sys, numpy as np, fvhyst as fh, fvhyst.fitting.workers as workers\n"
        "def line(a, b):\n"
        "    history = fh.History(['time', 'y'], np.array([0, a, 1, a + b]))\n"
        "    return fh.Result(fh.cartesian(1, (0, 1)), [0, 1], [], history)\n"
        "if __name__ == '__main__':\n"
        "    workers.START_METHOD = 'spawn'\n"
        "    found = fh.fit(line, {'a': 0, 'b': 0}, {'y': ([0, 0.5, 1], [1, 2, 3])}, processes=2)\n"
        "    print(round(found.values['b'], 6), 'matplotlib' in sys.modules)\n"
    )
    assert subprocess.check_output([sys.executable, tmp_path / "script.py"]).split() == [
        b"2.0",
        b"False",
    ]


def test_the_picture_has_a_column_for_each_quantity():
    keys = ["temperature[$a$]", "temperature[b]", "heat_flow[c]"]
    measured = dict.fromkeys(keys, (T[::2], LINE["y"][1][::2]))
    found = fh.fit(lambda b: result(**dict.fromkeys(keys, 1 + b * T)), {"b": 1}, measured)
    figure = found.plot(linestyle="--")
    top, other, bottom, _ = figure.axes
    assert (top.get_ylabel(), other.get_ylabel()) == ("temperature", "heat flow")
    assert top.lines[0].get_ydata() == pytest.approx(1 + found.values["b"] * T)
    assert top.lines[1].get_ydata() == pytest.approx(measured[keys[0]][1])
    assert bottom.lines[0].get_ydata() == pytest.approx(found.residuals[keys[0]])
    assert len(found.plot("heat_flow[c]").axes) == 2
    with pytest.raises(fh.UnknownNameError, match="Did you mean"):
        found.plot("heat_flow")
    fh.plotting.canvas.pyplot().close("all")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": result(y=T)}, "must be a function"),
        ({"model": lambda a, b: None}, "must return the result of solve"),
        ({"model": lambda a, b: result(y=T * np.nan)}, "The model's y is NaN"),
        ({"start": [0, 0]}, "start must map"),
        ({"start": {"a": 0, "c": 0}}, "cannot be called with the names"),
        ({"start": {"a": 0, "b": np.nan}}, "finite"),
        ({"measured": {}}, "measured must map"),
        ({"measured": {"yy": LINE["y"]}}, "Did you mean 'y'"),
        ({"measured": {"y": T}}, "must be a pair"),
        ({"measured": {"y": (T.astype(str), T)}}, "real numbers"),
        ({"measured": {"y": (T, T[1:])}}, "one value for each time"),
        ({"measured": {"y": (T, T * np.nan)}}, "no reading that is not a gap"),
        ({"measured": {"y": (T, np.where(T == 0.5, np.inf, T))}}, "inf at index 50"),
        ({"measured": {"y": (T, np.where(T == 0.5, -9999, T))}}, "code for a gap"),
        ({"measured": {"y": (60 * T, T)}}, "runs from 0 to 1.*unit of the times"),
        ({"measured": {"y": ([0, 1], [0, 1])}}, "need more than 2 readings"),
        ({"bounds": [(0, 1), (0, 1)]}, "bounds must map"),
        ({"bounds": {"c": (0, 1)}}, "no parameter 'c'"),
        ({"bounds": {"a": 1}}, "must be a pair"),
        ({"bounds": {"a": (0, 0)}}, "low must lie below high"),
        ({"bounds": {"a": (1, None)}}, "outside its bounds"),
        ({"noise": 0.1}, "noise must map"),
        ({"noise": {}}, "lacks"),
        ({"noise": {"y": 0}}, "must be positive"),
        ({"processes": 0}, "whole number"),
        ({"max_runs": 2.5}, "whole number"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(fh.InputError, match=message):
        fh.fit(**{"model": line, "start": {"a": 0, "b": 0}, "measured": LINE} | change)


@pytest.mark.parametrize("key", ["heat_flow[wall]", "outlet_temperature[pipe]"])
def test_means_over_steps_count_at_their_middles(key):
    ends = np.array([0, 0.1, 0.15, 0.5, 0.7, 1])

    def means(a, b):
        flows = np.r_[0, np.diff(a * ends + b * ends**2 / 2) / np.diff(ends)]
        return fh.Result(MESH, [0, 1], [], fh.History(["time", key], np.c_[ends, flows]))

    found = fh.fit(means, {"a": 0.5, "b": 1}, {key: (T, 1 + 2 * T)})
    assert found.values == pytest.approx({"a": 1, "b": 2})


def test_a_jump_of_a_heat_flow_is_not_smeared_into_the_long_step_before_it():
    def switched(power):
        table = np.c_[[0, 0.2, 0.6, 0.61, 0.7, 1], [0, 0, 0, power, power, power]]
        return fh.Result(MESH, [0, 1], [], fh.History(["time", "heat_flow[a]"], table))

    found = fh.fit(switched, {"power": 1}, {"heat_flow[a]": (T, 5.0 * (T > 0.605))})
    assert found.values["power"] == pytest.approx(5)
    assert found.rms["heat_flow[a]"] < 1e-6


KILLED = """
import os, time, numpy as np, fvhyst as fh
def line(a, b):
    if os.getpid() != parent:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(20)
    history = fh.History(["time", "y"], np.array([0, a, 1, a + b]))
    return fh.Result(fh.cartesian(1, (0, 1)), [0, 1], [], history)
parent = os.getpid()
fh.fit(line, {"a": 0, "b": 0}, {"y": ([0, 0.5, 1], [1, 2, 3])}, processes=2)
"""


@pytest.mark.slow
@pytest.mark.skipif(workers.START_METHOD != "fork", reason="the model is in no file")
def test_workers_end_with_a_parent_that_is_killed():
    """The workers inherit the pipe, which closes only when the last of them has gone."""
    with subprocess.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE) as parent:
        pids = [int(parent.stdout.readline()) for _ in range(2)]
        parent.kill()
        try:
            assert parent.communicate(timeout=10)[0] == b""
        except subprocess.TimeoutExpired:
            for pid in pids:
                os.kill(pid, signal.SIGKILL)
            raise
