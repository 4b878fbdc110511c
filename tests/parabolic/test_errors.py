import numpy as np
import pytest
from diffusion import disk, relay, square

import fvhyst as fh

MESH = square(10, 1).with_region("wax", lambda x: x < 0).with_region("fin", lambda x: x > 0)


def on_wall(condition):
    return {"boundary": {"xmin": condition}}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mesh": "a.msh"}, "must be a Mesh"),
        ({"material": 3}, "must be a Material"),
        ({"material": {"wax": 3}}, "'wax' must be a Material"),
        ({"material": {"wax": relay()}}, "material.*'fin'"),
        ({"material": {"wax": relay(), "fim": relay()}}, "'fim'.*'wax', 'fin'"),
        ({"boundary": {"left": fh.Dirichlet(1)}}, "'left'.*'xmin', 'xmax'"),
        ({"boundary": fh.Dirichlet(1)}, "must map names"),
        (on_wall(1.0), "fh.Dirichlet"),
        ({"temperature": np.zeros(9)}, "temperature has length 9.*10"),
        ({"temperature": np.nan}, "temperature is NaN"),
        ({"phase": lambda x: np.where(x > 0.5, np.nan, 0)}, "phase.*NaN"),
        ({"source": np.ones(3)}, "source has length 3"),
        ({"source": lambda t: np.nan}, "source at t = 0.1.*NaN"),
        (on_wall(fh.Dirichlet(lambda t: np.nan if t > 0.15 else 0)), "'xmin' at t = 0.2.*NaN"),
        (on_wall(fh.Neumann(fh.SpaceTime(lambda t, x: x * np.nan))), "inflow.*NaN at x = -1"),
        (on_wall(fh.Neumann(fh.SpaceTime(lambda t, x, y: x))), "lambda t, x: "),
        (on_wall(fh.Neumann(fh.SpaceTime(lambda x: x))), "lambda t, x: "),
        (on_wall(fh.Robin(lambda t: -t, 0)), "coefficient.*negative"),
    ],
)
def test_bad_problems(change, message):
    arguments = {"mesh": MESH, "material": relay(), "temperature": 0.0} | change
    with pytest.raises(fh.InputError, match=message):
        fh.PhaseChange(**arguments).solve(1, 0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dt": 0}, "dt must be positive"),
        ({"dt": -1}, "dt must be positive"),
        ({"t_end": np.inf}, "t_end"),
        ({"linear_solver": "multigird"}, "Did you mean 'multigrid'"),
        ({"linear_solver": 3}, "linear_solver must be"),
        ({"linear_solver": lambda a, b: (b, 0)}, "must return x alone"),
        ({"linear_solver": lambda a, b: b * np.nan}, "linear_solver returned is NaN"),
        ({"order": 3}, "order must be 1"),
        ({"extra_fields": ["heatflux"]}, "Did you mean 'heat_flux'"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"step_tolerance": 2}, "step_tolerance.*below 1"),
        ({"probes": {"core": 5}}, "probe 'core'"),
        ({"probes": [0.5]}, "probes must name"),
        ({"outptu": "a.pvd"}, "outptu"),
    ],
)
def test_bad_solves(change, message):
    with pytest.raises(fh.InputError, match=message):
        disk(MESH).solve(**{"t_end": 1, "dt": 0.1} | change)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fh.Dirichlet(np.nan), "NaN"),
        (lambda: fh.Dirichlet("hot"), "must be a number"),
        (lambda: fh.Dirichlet(lambda x, y: x), "SpaceTime"),
        (lambda: fh.Neumann(lambda x: x), "SpaceTime"),
        (lambda: fh.Robin(-1, 0), "negative"),
        (lambda: fh.SpaceTime(3), "takes a function"),
    ],
)
def test_bad_conditions(make, message):
    with pytest.raises(fh.InputError, match=message):
        make()


def test_a_step_that_does_not_converge_raises():
    with pytest.raises(fh.ConvergenceError, match="from t = 0 to 1.*did not converge"):
        disk(square(400, 1)).solve(1, 1, linear_solver=lambda a, b: 0 * b)


def test_a_problem_that_cannot_fit_in_memory_is_refused_before_its_fields():
    mesh = fh.cartesian((4000,) * 3, [(0, 1)] * 3)
    with pytest.raises(fh.InputError, match="64,000,000,000 cells needs about .* GB"):
        fh.PhaseChange(mesh, fh.Material(heat_capacity=1, conductivity=1), lambda x, y, z: x)
