import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh


def test_linear_interpolates_and_holds_its_ends():
    schedule = fh.Schedule([1, 3, 4], [10, 20, 0])
    times = np.linspace(-1, 6, 57)
    np.testing.assert_allclose(schedule(times), np.interp(times, [1, 3, 4], [10, 20, 0]))
    assert type(schedule(2)) is float
    assert schedule.breakpoints(1, 4).tolist() == [3, 4]


def test_a_jump_keeps_the_earlier_value_at_its_own_time():
    stepwise = fh.Schedule([0, 0.3], [1, 2], stepwise=True)
    repeated = fh.Schedule([0, 0.3, 0.3], [1, 1, 2])
    for schedule in (stepwise, repeated):
        assert schedule([0, 0.3, 0.1 + 0.2, 0.3 + 1e-9, 5]).tolist() == [1, 1, 1, 2, 2]


def test_a_period_wraps_round():
    schedule = fh.Schedule([6, 15], [10, 25], period=24)
    times = np.linspace(-50, 100, 601)
    np.testing.assert_allclose(schedule(times), np.interp(times, [6, 15], [10, 25], period=24))
    assert schedule.breakpoints(0, 54).tolist() == [6, 15, 30, 39, 54]


def test_breakpoints_and_values_agree_after_many_cycles():
    schedule = fh.Schedule([0, 0.1, 0.3], [1, 2, 1], stepwise=True, period=0.3)
    times = schedule.breakpoints(0, 3000.05)
    assert schedule(times).tolist() == [1, 2] * 10_000
    assert schedule(times + 1e-7).tolist() == [2, 1] * 10_000


@st.composite
def schedules(draw):
    """Times in tenths, which floats do not hold exactly, with repeats and closed cycles."""
    tenths = sorted(draw(st.lists(st.integers(-5, 12), min_size=1, max_size=7)))
    values = [draw(st.integers(0, 2)) for _ in tenths]
    span = max(tenths[-1] - tenths[0], 1)
    period = draw(st.sampled_from([None, span / 10, (span + 3) / 10]))
    return fh.Schedule(np.divide(tenths, 10), values, stepwise=draw(st.booleans()), period=period)


@settings(max_examples=60)
@given(schedules())
def test_one_time_gives_what_an_array_gives(schedule):
    times = np.r_[np.arange(-40, 80) * 0.05, np.arange(-20, 40) / 10, 1e6 + np.arange(20) / 10]
    copy = pickle.loads(pickle.dumps(schedule))
    assert [copy(t) for t in times.tolist()] == schedule(times).tolist()


@settings(max_examples=60)
@given(schedules(), st.integers(-30, 30), st.integers(-2, 60))
def test_breakpoints_and_jumps_against_a_search_of_every_cycle(schedule, start, length):
    start, end, every = start / 10, (start + length) / 10, schedule.times
    if schedule.period:
        own = every[every - every[0] < schedule.period - 1e-9]
        every = (np.arange(-200, 200)[:, None] * schedule.period + own).ravel()
    corners = np.unique(every[(every > start) & (every <= end)])
    assert schedule.breakpoints(start, end).tolist() == corners.tolist()
    jumps = np.abs(schedule(corners + 1e-8) - schedule(corners - 1e-8)) > 1e-3
    assert schedule.jumps(start, end).tolist() == corners[jumps].tolist()


def test_rounding_is_no_jump():
    t = np.linspace(0, 1, 25)
    assert not fh.Schedule(t, np.sin(2 * np.pi * t), period=1).jumps(0, 5).size


def test_a_time_that_is_not_finite_is_refused():
    schedule = fh.Schedule([0, 1], [0, 1], period=2)
    for ask in (schedule, lambda t: schedule.breakpoints(0.0, t), lambda t: schedule.jumps(t, 1.0)):
        with pytest.raises(fh.InputError, match="NaN"):
            ask(np.nan)


@pytest.mark.parametrize(
    "content",
    [
        "time,T\n0,5\n5400,7.5",
        "Zeit [h];T [°C]\n0;5\n1,5;7,5",
        "T [°C],time (min)\n5,0\n7.5,90",
        "hour,T\n1.5,7.5\n0,5",
        "clock,T\n0:00,5\n1:30,7.5",
        "date,T\n2024-02-29 23:00,5\n2024-03-01T00:30:00,7.5",
    ],
)
def test_times_from_a_file_are_in_seconds(tmp_path, content):
    (tmp_path / "day.csv").write_text(content, encoding="utf-8")
    schedule = fh.Schedule.from_csv(tmp_path / "day.csv")
    assert (schedule.times.tolist(), schedule.values.tolist()) == ([0, 5400], [5, 7.5])


@pytest.mark.parametrize(
    ("header", "message"), [("t [months]", "not a known unit of time"), ("date", "count of days")]
)
def test_doubtful_times_in_a_file(tmp_path, header, message):
    (tmp_path / "day.csv").write_text(f"{header},T\n1,5\n2,6")
    with pytest.raises(fh.InputError, match=message):
        fh.Schedule.from_csv(tmp_path / "day.csv")


@pytest.mark.parametrize(
    ("times", "values", "period", "message"),
    [
        ([0, 1], [1], None, "one value for each time"),
        ([], [], None, "at least one"),
        ([0, 2, 1], [1, 2, 3], None, "1 follows 2"),
        ([0, 1], [1, np.nan], None, "NaN at index 1"),
        ([0, 5], [1, 2], 4, "fit into one period"),
        ([0, 5], [1, 2], -1, "period must be positive"),
    ],
)
def test_bad_schedules(times, values, period, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Schedule(times, values, period=period)


@pytest.mark.parametrize("dt", [None, 0.1])
def test_a_stepwise_inflow_delivers_its_integral(dt):
    power = fh.Schedule([0, 0.3], [5, -1], stepwise=True, period=1)
    plain = fh.Material(heat_capacity=1, conductivity=1)
    problem = fh.PhaseChange(
        fh.cartesian(4, (0, 1)), plain, 0, boundary={"xmin": fh.Neumann(power)}
    )
    assert problem.solve(3, dt).final["enthalpy"].mean() == pytest.approx(3 * 0.8, rel=1e-10)
