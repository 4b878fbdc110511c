"""Steps that are computed in batches, against the same steps taken one by one."""

import numpy as np
import pytest
from play_examples import FLUXES, random_states

import fvhyst as fh
from fvhyst.hyperbolic import play
from fvhyst.hyperbolic.play import batches


def rough(name, cells, periodic):
    rng = np.random.default_rng(7)
    mesh = fh.tensor_grid(np.cumsum(rng.uniform(0.8, 1.2, cells + 1)), periodic=periodic)
    return fh.PlayConservationLaw(mesh, FLUXES[name], 0.3, *random_states(rng, cells, 0.3))


def assert_same(one, other):
    for name in "uw":
        np.testing.assert_array_equal(one[name], other[name])


@pytest.fixture
def lengths(monkeypatch):
    """The lengths of the batches, which are here taken on small meshes too."""
    seen, take_steps = [], batches.take_steps
    monkeypatch.setattr(batches, "pay_off", lambda cells: True)
    monkeypatch.setattr(batches, "LEAST_STEPS", 4)
    monkeypatch.setattr(batches, "take_steps", lambda *a: seen.append(a[4]) or take_steps(*a))
    return seen


@pytest.mark.parametrize("dt", [None, 0.07])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("name", ["burgers", "traffic", "leftward"])
def test_batches_change_no_bit_of_the_fields(name, periodic, dt, lengths):
    problem, states = rough(name, 1003, periodic), []

    def watch(step):
        if len(states) < 2 and step.time > 9.3 * (len(states) + 1):
            states.append(step.state)

    single = problem.solve(25, dt, "steps")
    assert not lengths
    batched = problem.solve(25, dt, callback=watch)
    assert sum(lengths) > 0.1 * len(single)
    for state in (*states, batched.final):
        assert_same(state, single[list(single.times).index(state.time)])
    assert_same(problem.solve(25, dt, start=states[0]).final, single.final)
    for key in single.history:
        np.testing.assert_allclose(batched.history[key], single.history[key], 1e-12, 1e-11)


def test_a_run_that_stops_inside_a_batch_ends_with_that_step(lengths):
    problem = rough("burgers", 1003, False)
    for steps in (299, 300):
        result = problem.solve(99, 0.1, stop=lambda step, n=steps: step.time > 0.1 * (n - 0.5))
        assert lengths[-1] < lengths[-2]
        assert_same(result.final, problem.solve(0.1 * steps, 0.1, "steps").final)
        assert result.history["total_variation[u]"][-1] == pytest.approx(
            play.total_variation(result.final), rel=1e-12
        )


def test_the_number_of_threads_changes_nothing(monkeypatch, lengths):
    problem, runs = rough("burgers", 50_003, True), []
    for threads in (1, 2):
        monkeypatch.setattr(batches, "thread_count", lambda n=threads: n)
        runs.append(problem.solve(4, 0.1))
    assert lengths
    assert_same(runs[0].final, runs[1].final)
    for key in runs[0].history:
        np.testing.assert_array_equal(runs[0].history[key], runs[1].history[key])
