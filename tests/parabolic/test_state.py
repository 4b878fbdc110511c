"""A step is a function of its state: steps that are dropped leave no trace."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from solver_parts import PROBLEMS, WAX, arrays_in, stepper_for

from fvhyst.parabolic.integrators.periodic import find_cycle

HORIZON, DT = 0.4, 0.02
TRIALS = st.lists(st.tuples(st.floats(1e-4, 0.12), st.booleans()), min_size=1, max_size=2)


def step(stepper, state, dt, fixed=True):
    taken = stepper.integrator.step(state, state.time + dt, fixed, HORIZON)
    return stepper.integrator.apply_events(taken.state), taken.integrals


@cache
def run_so_far(name, order):
    """A stepper, a state in the middle of its run, and the undisturbed step from there."""
    stepper = stepper_for(PROBLEMS[name], HORIZON, DT, order=order, tolerance=1e-12)
    for k in range(1, 3):
        stepper.advance(k * DT, True)
    state = stepper.position.state
    return stepper, state, arrays_in(state), step(stepper, state, DT)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", PROBLEMS)
@settings(max_examples=3)
@given(trials=TRIALS)
def test_dropped_steps_do_not_change_the_next(name, order, trials):
    stepper, state, arrays, (expected, expected_integrals) = run_so_far(name, order)
    trial, moved = state, 0
    for dt, fixed in [*trials, (0.08, True)]:
        trial, _ = step(stepper, trial, dt, fixed)
        moved = max(moved, np.abs(trial.phase.fractions - state.phase.fractions).max())
    assert moved > 1e-3  # far more than the bounds below

    found, integrals = step(stepper, state, DT)
    assert found.heat == pytest.approx(expected.heat, abs=1e-8)
    assert found.phase.fractions == pytest.approx(expected.phase.fractions, abs=1e-7)
    assert integrals == pytest.approx(expected_integrals, abs=1e-8)
    assert {k: v.tolist() for k, v in found.extra.items()} == {
        k: v.tolist() for k, v in expected.extra.items()
    }
    for now, then in zip(arrays_in(state), arrays, strict=True):
        assert np.array_equal(now, then)


def test_the_search_for_a_cycle_changes_no_state_that_it_has_passed(monkeypatch):
    without_memory = replace(PROBLEMS["hold"], material=replace(WAX, freezing=None))
    stepper, seen = stepper_for(without_memory, 0.2, 0.02), []  # so that it takes its shortcut
    take = stepper.integrator.step

    def watched(*arguments):
        taken = take(*arguments)
        seen.append((taken.state, arrays_in(taken.state)))
        return taken

    monkeypatch.setattr(stepper.integrator, "step", watched)
    assert find_cycle(stepper.integrator, stepper.position.state, 0.2, 0.02, 1e-5).periods > 2
    for state, arrays in seen:
        assert all(map(np.array_equal, arrays_in(state), arrays))
