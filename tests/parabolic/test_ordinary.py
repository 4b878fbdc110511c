"""A sample of the seeded ordinary problems; `python tests/ordinary.py 0 499` runs many."""

from dataclasses import replace

import numpy as np
import pytest
from ordinary import (
    INTEGRALS,
    PERIOD,
    default_errors,
    draw,
    invariances,
    long_times,
    point_of,
    problem_of,
)

pytestmark = pytest.mark.filterwarnings("ignore::fvhyst.errors.Notice")
slow = pytest.mark.slow


def seeds(quick, others):
    return [*quick, *(pytest.param(seed, marks=slow) for seed in others)]


@pytest.mark.parametrize("seed", seeds([1, 2, 5, 6, 12, 16], [0, 3, 4, *range(7, 12)]))
def test_units_mirrors_resuming_and_idle_features_change_nothing(seed):
    found = invariances(draw(seed))
    assert {name: gap for name, (gap, allowed) in found.items() if not gap <= allowed} == {}


@pytest.mark.parametrize("seed", seeds([1, 6, 16], [2, 5, 17, 411]))
def test_steady_states_and_cycles_are_those_of_long_runs(seed):
    ((gap, allowed),) = long_times(draw(seed)).values()
    assert gap <= allowed


# 13 has seepage through ice, and 1013 and 1055 have a moving relay.
@pytest.mark.parametrize("seed", seeds([6, 1055], [9, 13, 21, 68, 89, 1013]))
def test_the_default_steps_are_accurate(seed):
    errors = default_errors(draw(seed))
    assert max(errors[key] for key in INTEGRALS) < 2e-3


@pytest.mark.parametrize(
    ("seed", "changes"),
    [
        pytest.param(492, {}, id="a reversal within a step", marks=slow),
        pytest.param(161, {}, id="the Euler steps of a refined step", marks=slow),
        pytest.param(202, {}, id="a jump after a long step", marks=slow),
        pytest.param(178, {"duration": 0.05}, id="nucleation at once on fixed nodes"),
        pytest.param(
            443, {"speed": 0, "duration": 0.3}, id="a thermostat on a Dirichlet value", marks=slow
        ),
    ],
)
def test_errors_that_a_smooth_estimate_would_miss(seed, changes):
    errors = default_errors(replace(draw(seed), **changes))
    assert max(errors[key] for key in INTEGRALS) < 2e-3


def test_a_heated_body_that_moves_and_scales_its_curves_never_cools():
    """Mixing takes it out of its loop, and it must not snap back at the end of the range."""
    case = draw(193)
    history = problem_of(case).solve(0.01, probes={"inlet": point_of(case, 1 / 16)}).history
    temperatures = history["temperature[inlet]"]
    assert temperatures[-1] > 0.3  # it has melted
    assert np.diff(temperatures).min() > 0


def test_solid_that_flows_into_hot_liquid_is_no_overshoot():
    """Refined steps would take more than twice the solves of the two stages."""
    problem = problem_of(replace(draw(193), drive="dirichlet", signal="steps"))
    start = problem.solve(0.28, 0.002, order=2).final
    first, second = (
        problem.solve(0.3, 0.0005, order=order, start=start).history["iterations"][-40:].sum()
        for order in (1, 2)
    )
    assert second < 2.5 * first


def test_a_moving_front_is_of_second_order():
    """An eighth of the step would have a ninth of the error at first order."""
    problem = problem_of(replace(draw(429), drive="dirichlet", law="range", sign=1))
    start = problem.solve(0.01, 0.0002, order=2).final
    coarse, fine, finer = (
        problem.solve(0.05, 0.04 / n, order=2, start=start).history["stored_energy"][-1]
        for n in (25, 200, 400)
    )
    assert abs(coarse - finer) > 40 * abs(fine - finer)


@slow
def test_steps_that_wobble_still_give_a_cycle():
    problem, options = problem_of(draw(433)), {"dt": PERIOD / 10, "order": 2}
    ends = np.arange(160, 163) * PERIOD
    late = [s["enthalpy"] for s in problem.solve(ends[-1], save_at=ends, **options)][-3:]
    wobble = np.abs(late[2] - late[1]).max()
    assert wobble > 0.01 > 100 * np.abs(late[2] - late[0]).max()  # a plain run takes two periods
    cycle = problem.periodic(PERIOD, **options)
    assert cycle.final["enthalpy"] == pytest.approx(cycle[0]["enthalpy"], abs=1e-4)
    assert cycle.final["enthalpy"] == pytest.approx(late[2], abs=2 * wobble)


@pytest.mark.parametrize(
    ("seed", "shared", "t_end", "dt"),
    [
        pytest.param(61, 0, 0.16, 0.004, id="two conductivities between the curves of a relay"),
        pytest.param(68, 0.05, 0.3, 0.005, id="a changing inflow through fixed nodes"),
        pytest.param(89, 0, 0.48, 0.008, id="seepage past an extremum", marks=slow),
    ],
)
def test_second_order_is_second_order(seed, shared, t_end, dt):
    """Against a sixteenth, a quarter of the step has a fifth of the error at first order.

    The jump at the start has an error of lower order. It dies away, but not in what a `Motion`
    carries along, so there the runs share their first steps.
    """
    problem = problem_of(draw(seed))
    start = problem.solve(shared, dt / 16, order=2).final if shared else None
    coarse, fine, reference = (
        problem.solve(t_end, dt / n, order=2, start=start).history["stored_energy"][::n]
        for n in (1, 4, 16)
    )
    late = slice(len(coarse) * 3 // 4, None)
    errors = [np.abs(run - reference)[late].max() for run in (coarse, fine)]
    assert errors[0] > 8 * errors[1]
