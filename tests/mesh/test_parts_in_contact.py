"""`Mesh.with_contact`: a thermal resistance between two regions."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from engineering import box, conductor
from hypothesis import given, settings
from hypothesis import strategies as st
from shapes import KINDS, halves, steady, unit

import fvhyst as fh

ENDS = {"xmin": fh.Dirichlet(10), "xmax": fh.Dirichlet(0)}


def along(mesh, x):
    return np.c_[x, np.full((len(x), mesh.dim - 1), 0.37)]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("resistance", [1e-7, 0.75, 1e4])
def test_layers_in_series_are_exact(kind, resistance):
    mesh = halves(unit(kind)).with_contact("a", "b", resistance)
    q = 10 / (0.5 / 0.25 + resistance + 0.5 / 2)

    def exact(x, left):
        return np.where(left, 10 - q * x / 0.25, q * (1 - x) / 2)

    x = np.array([0, 0.2, 0.47, 0.5 - 1e-8, 0.5 + 1e-8, 0.52, 1])
    materials = {"a": conductor(0.25), "b": conductor(2)}
    result, found = steady(mesh, materials, ENDS, along(mesh, x))
    assert found == pytest.approx(exact(x, x < 0.5), abs=1e-7)
    left = np.isin(np.arange(mesh.size), mesh.regions["a"].cells)
    assert result.final["temperature"] == pytest.approx(exact(mesh.centers[:, 0], left), abs=1e-7)
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(q, rel=1e-6)
    assert np.abs(result.final["heat_flux"] - q * np.eye(mesh.dim)[0]).max() < 1e-6 * q
    k = {"a": 0.25, "b": 2}
    system = fh.assembly.boundary_terms(mesh, ENDS, k).apply(fh.assembly.stiffness(mesh, k))
    found = np.linalg.solve(system[0].toarray(), system[1])
    assert found == pytest.approx(exact(mesh.centers[:, 0], left), abs=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("melting", [5.0, 9.0, 7.7, 1.7])
def test_a_conductivity_that_depends_on_the_phase(kind, melting):
    """The melting point lies within the jump, in a layer, or in a half cell at the contact."""
    from scipy.optimize import brentq

    def potential(t):  # Kirchhoff's, which is linear in x in each layer
        return np.where(t < melting, 2.0, 0.5) * (t - melting)

    def temperature(u):
        return melting + u / np.where(u < 0, 2.0, 0.5)

    def surfaces(q):
        return temperature(potential(10) - q / 2), temperature(potential(0) + q / 2)

    q = brentq(lambda q: np.subtract(*surfaces(q)) - 2 * q, 0, 20, xtol=1e-14)
    mesh = halves(unit(kind)).with_contact("a", "b", 2)
    ice = fh.Material(heat_capacity=1, conductivity=(2, 0.5), latent_heat=1, melting=melting)
    result, found = steady(mesh, ice, ENDS, along(mesh, [0.5 - 1e-8, 0.5 + 1e-8]), tolerance=1e-12)
    assert found == pytest.approx(surfaces(q), abs=1e-5)
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(q, rel=1e-6)
    assert np.abs(result.final["heat_flux"] - q * np.eye(mesh.dim)[0]).max() < 1e-5 * q


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_sleeve_on_a_pipe(kind):
    mesh = box(kind, np.linspace(1, 2, 41), [0, 0.4, 1], symmetry="axisymmetric")
    mesh = mesh.with_region("all", lambda r, z: r > 0).with_region("core", lambda r, z: r < 1.5)
    result, _ = steady(mesh.with_contact("all", "core", 3), conductor(1), ENDS)
    expected = 2 * np.pi * 10 / (np.log(2) + 3 / 1.5)
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(expected, rel=1e-4)


def test_heat_does_not_slip_round_the_end_of_a_contact():
    """Two metal blocks lie on an insulator, so a shared node would be a short circuit."""
    flows = []
    for kind in ("grid", "elements"):
        mesh = box(kind, *[np.linspace(0, 1, 17)] * 2).with_region("bed", lambda x, y: y < 0.5)
        mesh = mesh.with_region("a", lambda x, y: (y > 0.5) & (x < 0.5))
        mesh = mesh.with_region("b", lambda x, y: (y > 0.5) & (x > 0.5)).with_contact("a", "b", 1)
        materials = {"bed": conductor(0.01), "a": conductor(100), "b": conductor(100)}
        with pytest.warns(fh.Notice, match="contact ends at a much poorer conductor"):
            flows.append(steady(mesh, materials, ENDS)[0].history["heat_flow[xmin]"][-1])
    assert flows[1] == pytest.approx(flows[0], rel=0.02)
    assert 10 * 0.5 / 1.01 < flows[1] < 5.3


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_a_contact_across_periodic_sides(kind):
    mesh = halves(box(kind, *[np.linspace(0, 1, 7)] * 2, periodic=True)).with_contact("a", "b", 3)
    assert mesh.faces.areas[mesh.faces.resistances > 0].sum() == pytest.approx(2)
    problem = fh.PhaseChange(mesh, conductor(1e6, 1), {"a": 1, "b": 0})
    state = problem.solve(0.5, 0.5, extra_fields="heat_flux").final
    assert np.ptp(state["temperature"]) == pytest.approx(1 / (1 + 0.5 * 2 * (2 / 3) / 0.5), 1e-5)
    assert np.abs(state["heat_flux"][:, 1]).max() < 1e-6


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3]), st.booleans())
def test_cells_and_elements_agree_on_any_blocks(seed, dim, periodic):
    labels = np.random.default_rng(seed).permutation(np.arange(4**dim) % 4).reshape((4,) * dim)
    found = []
    for kind in ("grid", "elements"):
        mesh = box(kind, *[np.arange(5.0)] * dim, periodic=periodic)
        for k in range(4):
            mesh = mesh.with_region(k, lambda *x, k=k: labels[*np.int_(x)] == k)
        try:
            mesh = mesh.with_contact(0, 1, 2.0)
        except fh.InputError as error:
            assert "share no face" in str(error)  # noqa: PT017
        rest = mesh.without(3)
        assert rest.volumes.sum() == pytest.approx(0.75 * 4**dim)
        outline = rest.with_boundary("all") if not periodic else rest
        areas = [b.areas.sum() for b in outline.boundaries.values()]
        found.append([rest.faces.areas @ rest.faces.resistances, rest.report().parts, *areas])
    assert found[1] == pytest.approx(found[0])


@pytest.mark.parametrize("kind", ["grid 2", "triangles", "tetrahedra"])
def test_the_order_of_calls_does_not_matter(kind):
    steps = [
        lambda m: m.with_contact("a", "b", 0.5),
        lambda m: m.with_region("top", lambda x, y, *_: y > 0.5),
        lambda m: m.with_boundary("floor", lambda x, y, *_: y < 1e-9),
        lambda m: m.without("corner"),
    ]
    start = halves(unit(kind)).with_region("corner", lambda x, y, *_: (x > 0.75) & (y > 0.75))
    found = []
    for order in (steps, steps[::-1]):
        mesh = start
        for step in order:
            mesh = step(mesh)
        for copy in (pickle.loads(pickle.dumps(mesh)), fh.Mesh.from_arrays(mesh.to_arrays())):
            assert (copy.fingerprint, repr(copy)) == (mesh.fingerprint, repr(mesh))
            assert np.array_equal(copy.faces.resistances, mesh.faces.resistances)
        boundary = {"xmin": fh.Dirichlet(1), "floor": fh.Robin(1, 0), "corner": fh.Neumann(1)}
        found.append(steady(mesh, conductor(1), boundary)[0].history["heat_flow[floor]"][-1])
    assert found[0] == pytest.approx(found[1], rel=1e-9)


@pytest.mark.parametrize("kind", ["grid 2", "triangles"])
def test_a_contact_goes_with_the_cells_at_it(kind):
    mesh = halves(unit(kind)).with_region("strip", lambda x, y: (x > 0.25) & (x < 0.5))
    for region in ("strip", "b"):
        rest = mesh.with_contact("a", "b", 1).without(region)
        assert not rest.faces.resistances.any()
        assert rest.size == mesh.without(region).size


def test_a_line_of_elements_is_drawn_with_its_jump():
    mesh = halves(unit("lines")).with_contact("a", "b", 1)
    state = steady(mesh, conductor(1), ENDS)[0].final
    x, y = state.plot().lines[0].get_data()
    assert (x[3:5], y[3:5]) == (pytest.approx([0.5, 0.5]), pytest.approx([7.5, 2.5]))
    assert state.front(5, "temperature") == pytest.approx([0.5])


@pytest.mark.parametrize(("name", "size"), [("mesh-3", 10), ("mesh-carved", 3)])
def test_stored_meshes_keep_their_contacts(name, size):
    """Two by two cells less one, as triangles and as a grid; the contact has a length of 1."""
    with np.load(Path(__file__).parents[1] / "data" / f"{name}.npz") as file:
        mesh = fh.Mesh.from_arrays(file)
        assert mesh.fingerprint == file["fingerprint"]
    assert (mesh.size, mesh.volumes.sum()) == (size, pytest.approx(3))
    assert mesh.faces.areas @ mesh.faces.resistances == pytest.approx(0.25)
    assert mesh.boundaries["corner"].areas.sum() == pytest.approx(2)


def test_the_fingerprint_knows_the_contact():
    mesh = halves(unit("grid 2"))
    prints = [mesh.with_contact("a", "b", r).fingerprint for r in (0, 1, 2)]
    assert len(set(prints)) == 3
    assert prints[:2] == [mesh.fingerprint, mesh.with_contact("b", "a", 1).fingerprint]


def test_errors():
    mesh = halves(unit("grid 2")).with_region("top", lambda x, y: y > 0.5)
    mesh = mesh.with_region("end", lambda x, y: x > 0.75)
    for arguments, message in [
        (("a", "c", 1), "no region 'c'"),
        (("a", lambda x, y: x > 0, 1), "name of a region"),
        (("a", "a", 1), "overlap"),
        (("a", "top", 1), "overlap"),
        (("a", "end", 1), "share no face"),
        (("a", "b", -1), "must not be negative"),
        (("a", "b", np.inf), "resistance of a contact"),
        (("a", "b", np.nan), "resistance of a contact"),
    ]:
        with pytest.raises(fh.InputError, match=message):
            mesh.with_contact(*arguments)
    with pytest.raises(fh.InputError, match="already has a contact"):
        mesh.with_contact("a", "b", 1).with_contact("b", "a", 2)
    with pytest.raises(fh.MeshError, match="not for Voronoi"):
        halves(fh.hexagonal((4, 4))).with_contact("a", "b", 1)
