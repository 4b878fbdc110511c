"""Steps of natural convection that are as long as the melt allows."""

from dataclasses import replace

import numpy as np
import pytest
from published_flows import assert_sound, elements, gmsh_box, heated_cavity, okada, tin
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fvhyst as fh
from fvhyst.parabolic.flow.buoyancy import BuoyantFlow
from fvhyst.parabolic.flow.pace import Errors
from fvhyst.parabolic.flow.upwind import UpwindSolver

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")
slow = pytest.mark.slow


def square(cells):
    return fh.cartesian((cells, cells), [(0, 1)] * 2)


@pytest.fixture
def steps(monkeypatch):
    """The lengths of all inner steps that are tried."""
    tried, advect = [], BuoyantFlow.advect
    monkeypatch.setattr(BuoyantFlow, "advect", lambda *a: tried.append(a[2]) or advect(*a))
    return tried


def from_below(mesh):
    floor = fh.SpaceTime(lambda t, x, y: 1 + 0.02 * np.cos(3 * np.pi * x))
    return replace(okada(mesh), boundary={"ymin": fh.Dirichlet(floor)})


@pytest.mark.parametrize(
    ("make", "t_end", "gain"),
    [
        (lambda: okada(square(10)), 20, 10),
        pytest.param(lambda: okada(elements(*gmsh_box((1, 1), 1 / 20))), 40, 10, marks=slow),
        pytest.param(lambda: from_below(square(24)), 40, 4, marks=slow),
    ],
    ids=["grid", "triangles", "from below"],
)
def test_long_steps_melt_as_short_ones_do(make, t_end, gain, steps, monkeypatch):
    long = make().solve(t_end, 4, "steps")
    count = len(steps)
    monkeypatch.setattr(Errors, "next_step", lambda *_: 0.0)
    short = make().solve(t_end, 0.01)
    expected = np.interp(long.times, short.history["time"], short.history["liquid_fraction"])
    assert long.history["liquid_fraction"][2:] == pytest.approx(expected[2:], rel=0.02)
    assert gain * count < len(steps) - count
    assert_sound(long, -0.01, 1.02)


def test_the_default_steps_may_be_long_too(steps):
    result = okada(square(14)).solve(24, save_at="steps")
    assert len(steps) < 1000
    assert_sound(result, -0.01, 1)
    fixed = okada(square(14)).solve(24, 0.1).history["liquid_fraction"][-1]
    assert result.history["liquid_fraction"][-1] == pytest.approx(fixed, rel=0.005)


def test_a_melt_at_rest_takes_the_steps_that_it_is_given(steps):
    problem = replace(okada(square(12)), boundary={"ymax": fh.Dirichlet(1)})
    result, still = problem.solve(80, 4), replace(problem, flow=None).solve(80, 4)
    assert len(steps) == 20
    assert result.final["enthalpy"] == pytest.approx(still.final["enthalpy"], abs=1e-7)


def test_a_flow_that_inertia_rules_keeps_to_real_time(steps):
    """It spins up for hundreds of steps, which pseudo-time steps would slow down several times."""
    problem = heated_cavity(square(12), 3e3, prandtl=0.01)
    found, expected = (problem.solve(3, dt).final["velocity"] for dt in (1, 0.01))
    assert found == pytest.approx(expected, abs=0.08 * expected.max())


@pytest.mark.parametrize("dt", [0.3, None])
def test_a_pool_that_starts_at_its_highest_temperature_stays_below_it(dt):
    oil = fh.Material(heat_capacity=1, conductivity=0.01)
    cold = {"xmax": fh.Dirichlet(fh.Schedule([0, 3], [0, 1], stepwise=True))}
    problem = fh.PhaseChange(square(14), oil, 1, None, cold, flow=fh.Buoyancy(1, 3e3, (0, -1)))
    assert_sound(problem.solve(9, dt, "steps", step_tolerance=5e-3), 0, 1)


def test_a_run_with_long_steps_goes_on_from_its_checkpoint(tmp_path):
    problem = okada(square(14))
    whole = problem.solve(32, 4)
    problem.solve(24, 4, checkpoint=tmp_path / "c.npz")
    rest = problem.solve(32, 4, start=tmp_path / "c.npz")
    assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], abs=1e-6)


def test_the_upwind_solver_against_superlu():
    random, n = np.random.default_rng(0), 40
    cells = np.array([random.integers(n, size=90), random.integers(n, size=90)], np.int32)
    cells = np.ascontiguousarray(cells[:, cells[0] != cells[1]])
    c, flux = random.random(cells.shape[1]), random.normal(0, 9, cells.shape[1])
    (diagonal, scale, rhs), active = random.random((3, n)), random.random(n) < 0.8
    matrix = sparse.lil_array(np.diag(diagonal))
    for (i, j), coefficient, onward in zip(cells.T, c, flux, strict=True):
        for row, other, inflow in ((i, j, -onward), (j, i, onward)):
            matrix[row, row] += coefficient + scale[row] * max(inflow, 0)
            matrix[row, other] -= coefficient + scale[row] * max(inflow, 0)
    found = UpwindSolver(cells).solve(active, (diagonal, scale), (c, flux), rhs, 1e-12)
    assert found[active] == pytest.approx(spsolve(matrix.tocsc()[active][:, active], rhs[active]))
    assert not found[~active].any()


@slow
def test_tin():
    """Hannoun, Alexiades and Mai (2005), as pyfsi/coconut tabulates it."""
    times, width = [100, 200, 300, 450, 700], 0.032
    history = tin(width, (48, 128)).solve(704, 2).history
    share = np.interp(times, history["time"], history["liquid_fraction"]) * width / 0.1
    assert share == pytest.approx([0.0893, 0.1267, 0.1563, 0.1956, 0.2536], rel=0.01)
    nusselt = np.interp(times, history["time"] - 1, history["heat_flow[xmin]"]) / (60 * 3)
    assert nusselt == pytest.approx([11.252, 8.152, 6.956, 6.300, 5.712], rel=0.03)
