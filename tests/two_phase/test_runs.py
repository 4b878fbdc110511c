"""The problem as users meet it: stepping, resuming, caps and errors."""

import copy
import math
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from flow_examples import WALLS, jump, rough

import fvhyst as fh
from fvhyst.hyperbolic import two_phase


def assert_same(one, other):
    assert one.time == other.time
    for group in ("fields", "memory"):
        assert set(getattr(one, group)) == set(getattr(other, group))
        for name, values in getattr(one, group).items():
            np.testing.assert_array_equal(values, getattr(other, group)[name], err_msg=name)


@pytest.mark.parametrize("layout", [{}, {"boundary": WALLS}, {"periodic": True}])
def test_steps_and_saved_times_change_no_bit(layout):
    problem = rough(0, share=0.6, **layout)
    final = problem.solve(1, eta=0.02).final
    for options in ({"dt": 1}, {"dt": 0.013}, {"save_at": [0.3, 0.77]}, {"collisions_per_step": 7}):
        assert_same(problem.solve(1, eta=0.02, **options).final, final)


def test_simultaneous_collisions_do_not_depend_on_the_steps():
    mesh = fh.cartesian(32, (-4, 4))
    u = 0.1 * (-1.0) ** np.arange(32)
    problem = fh.TwoPhaseFlow(mesh, 1, 1, u, 0, boundary=WALLS)
    final = problem.solve(1, dt=1, eta=0.04).final
    assert_same(problem.solve(1, eta=0.04, collisions_per_step=3).final, final)


@pytest.mark.parametrize(
    "options",
    [{"eta": 0.02}, {"rarefaction_speed": "paper", "eta": 0.02}, {"method": "godunov", "dt": 0.01}],
)
def test_files_keep_the_solution_and_resume_it(options, tmp_path):
    problem = rough(1, share=0.6, cells=50, boundary=WALLS)
    path = tmp_path / "flow.pvd"
    first = problem.solve(0.5, output=path, **options)
    assert_same(fh.load(path).final, first.final)
    expected = problem.solve(1, **options).final
    for start in (first.final, first, path):
        assert_same(problem.solve(1, dt=options.get("dt"), start=start).final, expected)
    assert_same(problem.solve(0.5, start=first[0], dt=options.get("dt")).final, first.final)


@pytest.mark.parametrize("released", [False, True])
def test_fronts_with_the_papers_speeds_can_go_on_conserving(released):
    problem = rough(1, a=(1, 1), periodic=True)
    start = problem.solve(0.3, eta=0.05, rarefaction_speed="paper").final
    options = {"rarefaction_speed": "conservative"}
    if released:  # the states of 0.1.0 name no speed
        memory = {name: values for name, values in start.memory.items() if name != "paper"}
        start, options = replace(start, memory=memory), {}
    final = problem.solve(1, start=start, **options).final
    assert final["u"].mean() == pytest.approx(start["u"].mean(), abs=1e-13)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_problems_and_riemann_solutions_can_be_copied(clone):
    problem = rough(1, share=0.5, boundary={"xmin": "wall"})  # its a is a local function
    assert_same(clone(problem).solve(0.3).final, problem.solve(0.3).final)
    solution = two_phase.riemann((1, 0, 1), (1, 0, 2))
    assert clone(solution) == solution


def test_one_method_goes_on_from_the_other():
    problem = rough(1, share=0.4, cells=50)
    for first, second in [("godunov", "front_tracking"), ("front_tracking", "godunov")]:
        start = problem.solve(0.2, method=first).final
        result = problem.solve(0.4, method=second, start=start)
        again = fh.TwoPhaseFlow(start.mesh, lambda s: 1 + s, start["v"], start["u"], start["phase"])
        np.testing.assert_allclose(result.final["u"], again.solve(0.2, method=second).final["u"])


@pytest.mark.parametrize(
    ("other", "message"),
    [({"a": (1, 3)}, "another a"), ({"boundary": WALLS}, "boundaries"), ({"phase": abs}, "phase")],
)
def test_the_start_of_another_problem_is_refused(other, message):
    with pytest.raises(fh.InputError, match=message):
        rough(1, share=0.5, **other).solve(1, start=rough(1).solve(0.1).final)


def test_recorded_fronts_tile_the_run(tmp_path):
    problem = rough(2, share=0.6, boundary=WALLS)
    result = problem.solve(
        1, save_at=[0.61], eta=0.02, record_fronts=True, output=tmp_path / "a.pvd"
    )
    recorded = fh.load(tmp_path / "a.pvd").attachments
    (x0, t0), (x1, t1) = recorded["front_segments"].transpose(1, 2, 0)
    alive = np.flatnonzero((t0 < 0.61) & (t1 > 0.61))
    x = x0[alive] + (x1 - x0)[alive] * (0.61 - t0[alive]) / (t1 - t0)[alive]
    f = two_phase.fronts(result[1])
    np.testing.assert_allclose(np.sort(x), f.position, atol=1e-12)
    assert sorted(recorded["front_family"][alive]) == sorted(f.family)
    moving = alive[recorded["front_family"][alive] != 2]
    for name in ("strength", "generation"):
        assert sorted(recorded[f"front_{name}"][moving]) == sorted(getattr(f, name)[f.family != 2])
    assert not problem.solve(1, eta=0.02).attachments


def test_memory_follows_the_live_fronts():
    problem = rough(0, a=(1, 1), share=0.05, pieces=200, periodic=True)
    problem.solve(0.01)
    peaks, collisions = [], []
    for t_end in (2, 20):
        tracemalloc.start()
        collisions.append(problem.solve(t_end).history["collisions"][-1])
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert collisions[1] > 8 * collisions[0] > 400_000
    assert peaks[1] < 1.2 * peaks[0] < 1e6


@pytest.mark.parametrize(
    ("cap", "key"), [("max_collisions", "collisions"), ("max_fronts", "fronts")]
)
@pytest.mark.parametrize("dt", [None, 1])
def test_a_cap_stops_the_run_and_loses_nothing(cap, key, dt):
    problem = rough(0, share=0.6, boundary=WALLS)
    limit = 40
    with pytest.warns(fh.Notice, match=f"Raise eta or rho .* raise {cap}"):
        result = problem.solve(3, dt, eta=0.02, **{cap: limit})
    assert f"{cap} = {limit}" in result.stopped
    assert 0 < result.final.time < 3
    assert result.history[key].max() == limit
    assert_same(problem.solve(3, start=result).final, problem.solve(3, eta=0.02).final)


def rough_steps():
    v = np.repeat(np.exp(np.random.default_rng(0).uniform(-0.35, 0.35, 40)), 10)
    return fh.TwoPhaseFlow(fh.cartesian(400, (-1, 1)), lambda p: 1 + p, v, 0, lambda x: 1 * (x > 0))


@pytest.mark.filterwarnings("ignore:.*beyond condition")
def test_the_default_eta_gives_way_only_where_it_would_reach_a_cap():
    problem = rough_steps()
    free = problem.solve(0.03, method="front_tracking")
    needed = int(free.history["collisions"][-1])
    assert free.final.memory["eta"] == 0.001
    assert_same(problem.solve(0.03, max_collisions=needed + 1).final, free.final)
    with pytest.warns(fh.Notice, match="eta was raised to 0.005"):
        result = problem.solve(0.03, max_collisions=needed // 2)
    assert (result.stopped, result.final.time) == (None, 0.03)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fvhyst.errors.Notice")
def test_a_recorded_run_that_version_0_1_finished_still_finishes():
    assert rough_steps().solve(0.8, record_fronts=True).stopped is None


@pytest.mark.parametrize("eta", [1e-9, 1e-300])
def test_fans_beyond_the_cap_are_never_built(eta):
    problem = jump((1, 0, 1), (4, 1, 2))
    with pytest.warns(fh.Notice, match="The data need .* fronts"):
        result = problem.solve(1, eta=eta)
    assert list(result.times) == [0]
    assert result.final["v"][-1] == 4


def test_a_collision_may_make_a_large_fan():
    mesh = fh.cartesian(3, (-2, 1))
    problem = fh.TwoPhaseFlow(
        mesh, lambda s: 1 + s, [np.exp(-0.4), 1, 4], [2 * np.sinh(0.2), 0, 0], [0, 0, 1]
    )
    f = two_phase.fronts(problem.solve(1, eta=1e-5).final)
    assert len(f) > 5000
    assert f.strength.max() < 1e-5
    with pytest.warns(fh.Notice, match="max_fronts"):
        assert problem.solve(1, eta=1e-12).final.time == pytest.approx(np.exp(-0.2), abs=0.02)


@pytest.mark.parametrize("method", ["front_tracking", "godunov"])
def test_data_beyond_the_condition_run_with_a_note(method):
    with pytest.warns(fh.Notice, match=r"beyond condition \(2.3\).* is 2, .* is 1.486"):
        result = jump((1, 1, 1), (4, -1, 2)).solve(0.3, method=method)
    assert result.stopped is None
    assert result.final["u"][100] == pytest.approx(1 / 3, abs=1e-2)


def test_a_large_composite_wave_is_reported():
    """With a coarse eta the default rho swallows most waves of a closed tube."""
    with pytest.warns(fh.Notice, match="Lower rho"):
        rough(0, share=0.6, boundary=WALLS).solve(60, eta=3)


@pytest.mark.parametrize(
    ("layout", "tracked"),
    [
        ({}, True),
        ({"phase": lambda x: abs(x) > 0.4}, True),
        ({"boundary": {"xmin": "wall"}}, True),
        ({"boundary": WALLS}, False),
        ({"periodic": True}, False),
        ({"phase": abs}, False),
        ({"pieces": 5000}, False),
    ],
)
def test_the_automatic_method(layout, tracked):
    assert ("fronts" in rough(0, share=0.5, **layout).solve(0.01).history) == tracked


def test_the_automatic_method_foresees_the_collisions_of_a_long_run():
    problem = rough(0, a=(1, 1), share=0.5, boundary=WALLS)
    assert "fronts" in problem.solve(1).history
    assert "fronts" not in problem.solve(100).history


def test_forms_of_a_and_data_at_rest():
    mesh = fh.cartesian(4, (0, 1))
    for a in (2, lambda s: 2, lambda s: math.sqrt(4 + s), lambda s: 2 if s < 0.5 else 3):
        result = fh.TwoPhaseFlow(mesh, a, 2, 0, 0).solve(1)
        assert list(result.final.fields) == ["v", "u", "phase", "pressure"]
        np.testing.assert_array_equal(result.final["pressure"], 2)
        assert len(two_phase.fronts(result.final)) == 0


def test_an_unstable_step_of_godunov_is_refused():
    with pytest.raises(fh.InputError, match="CFL condition allows 0.01"):
        jump((1, 0, 1), (4, 0, 2)).solve(1, dt=0.02, method="godunov")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"v": [1, 1, 0, 1]}, "v is 0.0 at x = 0.625"),
        ({"phase": [0, 1.5, 0, 0]}, r"phase is 1.5 at x = 0.375 .*\[0, 1\]"),
        ({"phase": -0.1}, "phase is -0.1 at x = 0.125"),
        ({"a": lambda s: 1 - s}, r"a\(1\) is 0.0 at x = 0.625"),
        ({"a": lambda s: np.sqrt(0.5 - s)}, r"a\(1\) is nan at x = 0.625"),
        ({"a": lambda s: [][0]}, r"a\(0\) failed: IndexError"),
        ({"a": (1, 2)}, "function of the phase"),
        ({"u": [0, np.inf, 0, 0]}, "u is inf at x = 0.375"),
        ({"u": [0, 1e4, 1e4, 1e4]}, "jump at x = 0.25 is too strong"),
        ({"mesh": fh.cartesian((2, 2), [(0, 1), (0, 1)])}, "1D grid"),
        ({"boundary": {"left": "wall"}}, "no end 'left'"),
        ({"boundary": {"xmin": fh.Dirichlet(0)}}, '"open" or "wall"'),
        ({"boundary": WALLS, "mesh": fh.cartesian(4, (0, 1), periodic=True)}, "no ends"),
    ],
)
def test_bad_data_are_named_with_their_place(change, message):
    good = {"mesh": fh.cartesian(4, (0, 1)), "a": np.exp, "v": 1, "u": 0, "phase": [0, 0, 1, 1]}
    with pytest.raises(fh.InputError, match=message):
        fh.TwoPhaseFlow(**good | change)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "godunow"}, "Did you mean 'godunov'"),
        ({"method": "godunov", "eta": 0.1}, "no use for eta"),
        ({"rarefaction_speed": "papers"}, "Did you mean 'paper'"),
        ({"eta": 0}, "eta must be positive"),
        ({"rho": -1}, "rho must not be negative"),
        ({"max_fronts": 2.5}, "whole number"),
        ({"etta": 0.1}, "no keyword 'etta'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(fh.InputError, match=message):
        rough(0).solve(1, **options)


def test_only_tracked_states_have_fronts():
    result = rough(0).solve(0.1, method="godunov")
    with pytest.raises(fh.InputError, match="no fronts"):
        two_phase.fronts(result.final)
    with pytest.raises(fh.InputError, match="result.final"):
        two_phase.fronts(result)
