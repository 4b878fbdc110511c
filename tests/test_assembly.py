import numpy as np
import pytest
from diffusion import square, triangles
from scipy import sparse
from scipy.sparse.linalg import spsolve

import fvhyst as fh
from fvhyst import assembly

MESHES = [square(7, 1), square(4, 3), fh.cartesian((5, 2), [(0, 1)] * 2, True), triangles(6, 2)]


@pytest.mark.parametrize("mesh", MESHES)
def test_the_operators_fit_together(mesh):
    k = np.random.default_rng(0).uniform(0.1, 10, mesh.size)
    stiffness = assembly.stiffness(mesh, k)
    assert isinstance(stiffness, sparse.csr_array)
    assert (stiffness != stiffness.T).nnz == 0
    assert stiffness @ np.ones(mesh.size) == pytest.approx(0, abs=1e-12)
    assert sparse.triu(stiffness, 1).max() <= 0
    product = assembly.divergence(mesh) @ assembly.face_fluxes(mesh, k)
    assert product.toarray() == pytest.approx(stiffness.toarray(), abs=1e-12)
    assert assembly.mass(mesh).toarray() == pytest.approx(np.diag(mesh.volumes))


def test_a_face_between_two_conductivities_takes_their_harmonic_mean():
    mesh = fh.tensor_grid([0, 1, 4])
    assert assembly.transmissibilities(mesh, [2, 3]) == pytest.approx([1 / (0.5 / 2 + 1.5 / 3)])
    assert assembly.transmissibilities(mesh, [0, 3]) == [0]


def test_the_energy_of_a_linear_field_is_exact_on_triangles():
    mesh = triangles(8)
    field = mesh.centers @ [3, 4]
    assert field @ assembly.stiffness(mesh, 2) @ field == pytest.approx(50)


@pytest.mark.parametrize("kind", ["grid", "triangles"])
@pytest.mark.parametrize("condition", [fh.Dirichlet(3), fh.Neumann(4), fh.Robin(8, lambda t: t)])
def test_boundary_terms_give_the_linear_profile(kind, condition):
    grid = fh.cartesian((6, 3), [(0, 1), (0, 1)])
    mesh, names = (grid, ("xmin", "xmax")) if kind == "grid" else (triangles(6), ("left", "right"))
    conditions = dict(zip(names, (condition, fh.Dirichlet(1)), strict=True))
    terms = assembly.boundary_terms(mesh, conditions, 2, time=3.5)
    matrix, load = terms.apply(assembly.stiffness(mesh, 2))
    assert abs(matrix - matrix.T).max() == 0
    assert spsolve(matrix, load) == pytest.approx(3 - 2 * mesh.centers[:, 0])


@pytest.mark.parametrize(
    ("conductivity", "message"), [(-1, "negative"), (np.nan, "NaN"), ([1, 2], "length 2")]
)
def test_bad_conductivities(conductivity, message):
    with pytest.raises(fh.InputError, match=message):
        assembly.stiffness(MESHES[0], conductivity)
