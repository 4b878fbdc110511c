import copy
import math
import pickle

import numpy as np
import pytest
from play_examples import FLUXES, burgers, distance, jump_problem, triangle

import fvhyst as fh
from fvhyst.hyperbolic import play

LINE = fh.cartesian(100, (0, 1))


def at_rest(boundary, flux=burgers, mesh=LINE):
    return fh.PlayConservationLaw(mesh, flux, 0.5, 0, 0, boundary)


def test_the_chosen_step_is_the_cfl_limit_of_the_smallest_cell():
    mesh = fh.tensor_grid([0, 0.3, 0.4, 1])
    problem = fh.PlayConservationLaw(mesh, np.exp, 1, [0, 1, 2], [0, 1, 2])
    result = problem.solve(0.1, save_at=[0.05])
    assert list(result.times) == [0, 0.05, 0.1]
    assert result.history["dt"].max() == pytest.approx(0.1 / (2 * np.exp(2)), rel=1e-9)
    np.testing.assert_array_equal(problem.u, [0, 1, 2])
    with pytest.raises(fh.InputError, match=r"CFL limit.* 0.006766.* x = 0.35.* at u = 2"):
        problem.solve(0.1, dt=0.0068)


@pytest.mark.parametrize("order", [1, 2])
def test_waves_leave_through_outflow_ends(order):
    state = jump_problem(burgers, 1, (3, 2), (1, 1), 100).solve(3, order=order).final
    assert distance(state, 3, 2) < 1e-9


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["burgers", "cosh", "traffic", "leftward"])
@pytest.mark.parametrize(("end", "value"), [("xmin", 2), ("xmin", -2), ("xmax", 2), ("xmax", -2)])
def test_inflow_is_half_of_a_riemann_problem(end, value, name, order):
    mesh, flux = fh.cartesian(400, (0, 1)), FLUXES[name]
    result = at_rest({end: fh.Dirichlet(value)}, flux, mesh).solve(0.15, order=order)
    states = [(value, value), (0, 0)][:: 1 if end == "xmin" else -1]
    exact = play.riemann(flux, 0.5, *states).state(mesh, 0.15, origin=end == "xmax")
    assert distance(result.final, exact["u"], exact["w"]) <= 0.17 * distance(exact, 0, 0) + 1e-13
    # The first-order flux at the end is exact; a slope in the first cell disturbs it at the start.
    tolerance = 1e-12 if order == 1 else mesh.volumes[0] / 4
    assert result.history["mass"][-1] == pytest.approx(play.mass(exact), abs=tolerance)
    np.testing.assert_allclose(result.history["mass"], result.history["mass_in"], atol=1e-12)


def test_inflow_that_starts_from_rest_limits_the_step_before_it_arrives():
    problem = at_rest({"xmin": fh.Dirichlet(lambda t: 2 * t)})
    assert problem.solve(1).history["mass"][-1] == pytest.approx(2 / 3, rel=1e-5)
    with pytest.raises(fh.InputError, match="CFL limit.* reaches 2 at u = 2"):
        problem.solve(1, dt=0.004)


def test_steps_land_on_the_jumps_of_a_schedule():
    pulse = fh.Schedule([0, 0.1003, 0.1011], [0, 3, 0], stepwise=True)
    history = at_rest({"xmin": fh.Dirichlet(pulse)}).solve(1).history
    assert history["mass"][-1] == pytest.approx(0.0008 * 4.5, rel=1e-10)


@pytest.mark.parametrize(
    ("start", "t_end", "rest"),
    [(1, 2, 0), (1, 200, 0), (1, 1e7, 0), (900, 2000, 0), (9e3, 2e4, 0), (7, 200, 1e-3)],
)
@pytest.mark.parametrize("form", [lambda f: f, lambda f: fh.SpaceTime(lambda t, x: f(t) + x)])
def test_a_pulse_is_not_stepped_over(start, t_end, rest, form):
    """It brings f(2) * 0.3 of mass. Of a late one, only the step that it sets is checked."""
    pulse = form(lambda t: 2.0 if start < t < start + 0.3 else rest)
    problem = fh.PlayConservationLaw(LINE, burgers, 0.5, rest, rest, {"xmin": fh.Dirichlet(pulse)})
    before = fh.State(LINE, 0, {"u": problem.u, "w": problem.w})
    first = problem.solve(t_end, stop=lambda step: True)
    assert first.final.time == pytest.approx(0.01 / 4)
    if start < 10:
        result = problem.solve(t_end, stop=lambda step: step.time > start + 0.4)
        assert play.mass(result.final) - play.mass(before) == pytest.approx(0.6, abs=0.006)


def test_a_step_does_not_end_inside_a_pulse_that_the_preview_missed():
    pulse = fh.Dirichlet(lambda t: 2.0 if 1.08 < t < 1.38 else 0.05)
    problem = fh.PlayConservationLaw(LINE, burgers, 0.5, 0.05, 0.05, {"xmin": pulse})
    result = problem.solve(1e12, stop=lambda step: step.time > 1.5)
    assert result.history["dt"][1] == pytest.approx(0.1)
    assert result.history["mass_in"][-1] == pytest.approx(0.6, abs=0.006)


def test_an_inflow_function_that_never_shows_is_announced():
    problem = at_rest({"xmin": fh.Dirichlet(lambda t: 2.0 * (0.5000001 < t < 0.5000002))})
    with pytest.warns(
        fh.Notice, match="Nothing moves .* 'xmin' .* shorter than 5e-06.* fh.Schedule"
    ):
        problem.solve(1)


def test_the_step_shrinks_for_inflow_that_could_not_be_foreseen():
    level = [1.0]
    problem = at_rest({"xmin": fh.Dirichlet(lambda t: level[0])})
    result = problem.solve(0.2, callback=lambda step: level.insert(0, 1 + 3 * (step.time > 0.1)))
    assert result.history["dt"][[1, -2]] == pytest.approx([0.01 / 2, 0.01 / 8])
    assert result.final["u"].max() == pytest.approx(4)


@pytest.mark.parametrize("order", [1, 2])
def test_a_resumed_run_is_the_same_run(order):
    def bump(x):
        return 3 * np.exp(-100 * (x - 0.6) ** 2)

    problem = fh.PlayConservationLaw(LINE, burgers, 0.5, bump, bump)
    whole = problem.solve(0.5, save_at=[0.3], order=order)
    rest = problem.solve(0.5, start=whole[1])
    assert distance(rest.final, whole.final["u"], whole.final["w"]) == 0
    for key in ("mass_in", "dissipation"):
        assert rest.history[key][-1] == whole.history[key][-1] != 0
    with pytest.raises(fh.InputError, match="outside the strip"):
        fh.PlayConservationLaw(LINE, burgers, 0.1, 0, 0).solve(0.5, start=whole[1])


def test_the_order_is_kept_in_files_and_can_be_changed(tmp_path):
    problem = jump_problem(burgers, 1, (1, 0.5), (3, 3), 50)
    whole = problem.solve(0.2, save_at=[0.1], order=2)
    problem.solve(0.1, output=tmp_path / "run.pvd", order=2)
    assert distance(problem.solve(0.2, start=tmp_path / "run.pvd").final, **whole.final.fields) == 0
    plain = fh.PlayConservationLaw(problem.mesh, burgers, 1, **whole[1].fields).solve(0.1)
    assert distance(problem.solve(0.2, start=whole[1], order=1).final, **plain.final.fields) < 1e-12


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
@pytest.mark.parametrize("flux", [burgers, np.exp, math.cosh, triangle])
def test_problems_and_riemann_solutions_can_be_copied(flux, clone):
    problem = at_rest({"xmin": fh.Dirichlet(fh.Schedule([0, 0.01], [0, 1]))}, flux)
    assert distance(clone(problem).solve(0.02).final, **problem.solve(0.02).final.fields) == 0
    solution = play.riemann(flux, 0.5, (0, 0), (2, 2))
    assert clone(solution) == solution
    assert distance(clone(solution).state(LINE, 0.1), **solution.state(LINE, 0.1).fields) == 0


def test_data_outside_the_strip_are_refused_with_their_place():
    w = np.where(LINE.centers[:, 0] > 0.7, 1.5, 1)
    with pytest.raises(fh.InputError, match=r"outside the strip.* x = 0.705 \(cell 70\).* 29 more"):
        fh.PlayConservationLaw(LINE, burgers, 1, 0, w)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mesh": fh.cartesian((3, 3), [(0, 1), (0, 1)])}, "one-dimensional, but the mesh is 2D"),
        ({"mesh": fh.cartesian(3, (0, 1), symmetry="spherical")}, "the mesh is spherical"),
        ({"mesh": 100}, "mesh must be a Mesh"),
        ({"width": -1}, "width must not be negative"),
        ({"u": np.nan}, "u is NaN"),
        ({"w": [0, 0]}, "w has length 2"),
        ({"boundary": "periodic"}, "periodic=True"),
        ({"boundary": {"left": fh.Dirichlet(1)}}, "no boundary 'left'.* 'xmin'"),
        ({"boundary": {"xmin": fh.Neumann(1)}}, "takes only fh.Dirichlet"),
        ({"boundary": {"xmin": fh.Dirichlet(lambda t: np.nan)}}, "'xmin' at t = 0"),
        (
            {"mesh": fh.cartesian(3, (0, 1), periodic=True), "boundary": {"xmin": fh.Dirichlet(1)}},
            "periodic, so it has no boundary 'xmin'",
        ),
    ],
)
def test_bad_problems_are_refused(change, message):
    arguments = {"mesh": LINE, "flux": burgers, "width": 1, "u": 0, "w": 0} | change
    with pytest.raises(fh.InputError, match=message):
        fh.PlayConservationLaw(**arguments)


def test_an_unknown_order_is_refused():
    with pytest.raises(fh.InputError, match="order must be 1"):
        at_rest(None).solve(1, order=3)


def test_a_run_of_too_many_steps_is_refused_at_once():
    problem = fh.PlayConservationLaw(fh.cartesian(10, (0, 1)), lambda u: u**2 / 2, 1, 1, 1)
    with pytest.raises(fh.InputError, match=r"CFL limit of 0.05 means 2e\+13 steps"):
        problem.solve(1e12)
