"""Each linear solver against SciPy's, while the diagonal, the held set and the matrix change."""

import numpy as np
import pytest
from diffusion import square, triangles
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fvhyst as fh
from fvhyst.linear import make_solver
from fvhyst.linear.direct import Banded, Cholmod, Custom, SuperLU
from fvhyst.linear.multigrid import Multigrid

SOLVERS = {
    "banded": Banded,
    "superlu": SuperLU,
    "cholmod": Cholmod,
    "multigrid": lambda matrix: Multigrid(matrix, 1),
    "custom": lambda matrix: Custom(matrix, spsolve),
}


@pytest.mark.parametrize("mesh", [square(200, 1), square(5), square(9, 3), triangles(20, 2)])
@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_agree_with_scipy(name, mesh):
    if name == "cholmod":
        pytest.importorskip("cvxopt")
    rng, n = np.random.default_rng(0), mesh.size
    matrix = fh.assembly.stiffness(mesh).sorted_indices()
    solver = SOLVERS[name](matrix)
    for attempt in range(4):
        if attempt == 2:
            matrix = fh.assembly.stiffness(mesh, 10 ** rng.uniform(-1, 1, n)).sorted_indices()
            solver.update(matrix.data)
        free = rng.random(n) > 0.1 * attempt
        diagonal = np.where(free, mesh.volumes * 10 ** rng.uniform(0, 3, n), np.inf)
        rhs = rng.normal(size=n) * free
        expected = np.zeros(n)
        system = matrix[free][:, free] + sparse.diags_array(diagonal[free])
        expected[free] = spsolve(system.tocsc(), rhs[free])
        found = solver.solve(diagonal, rhs, 1e-11 * np.abs(rhs).sum())
        assert found == pytest.approx(expected, abs=1e-8 * np.abs(expected).max())


def test_a_moving_ring_of_held_cells_does_not_slow_multigrid(monkeypatch):
    mesh = square(150)
    solver = Multigrid(fh.assembly.stiffness(mesh).sorted_indices(), 1)
    cycle, cycles = solver._cycle, []
    monkeypatch.setattr(solver, "_cycle", lambda: cycles.append(1) or cycle())
    for radius in (5, 0.5, 0.53, 0.8):
        cycles.clear()
        held = np.abs(np.hypot(*mesh.centers.T) - radius) < 0.008
        rhs = mesh.volumes * np.cos(3 * mesh.centers[:, 0]) * ~held
        solver.solve(np.where(held, np.inf, mesh.volumes), rhs, 1e-8 * np.abs(rhs).sum())
        assert len(cycles) <= 13


@pytest.mark.parametrize(
    ("mesh", "kind"), [(square(5000, 1), Banded), (square(30), Banded), (square(90), Multigrid)]
)
def test_auto_chooses_by_size_and_dimension(mesh, kind):
    assert isinstance(make_solver("auto", fh.assembly.stiffness(mesh).sorted_indices()), kind)


def test_direct_uses_superlu_without_the_extra(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    matrix = fh.assembly.stiffness(square(110)).sorted_indices()
    assert isinstance(make_solver("direct", matrix), SuperLU)
