"""A sample of the seeded ordinary problems; `python tests/ordinary.py 0 499` runs many."""

import numpy as np
import pytest
from ordinary import INTEGRALS, default_errors, draw, invariances, long_times, problem_of

pytestmark = pytest.mark.filterwarnings("ignore::fvhyst.errors.Notice")


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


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
    ("seed", "shared", "t_end", "dt"),
    [
        pytest.param(61, 0, 0.16, 0.004, id="two conductivities between the curves of a relay"),
        pytest.param(68, 0.05, 0.3, 0.005, id="a changing inflow through fixed nodes"),
        pytest.param(89, 0, 0.48, 0.008, id="seepage past an extremum", marks=pytest.mark.slow),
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
