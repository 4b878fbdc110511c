"""A `SpaceTime` source or inflow delivers its power, wherever it stands."""

import functools

import numpy as np
import pytest
from sample_meshes import build, lattice, negative_weights_allowed, tetrahedra, triangles

import fvhyst as fh
from fvhyst.means import face_means, piece_means
from fvhyst.mesh.partition import Blocks, Subgraphs

STEEL = fh.Material(heat_capacity=700, conductivity=25, density=7900)


def grid(*shape, **options):
    return fh.cartesian(shape, [(0, 1)] * len(shape), **options)


def voronoi(count, dim, **options):
    points = np.random.default_rng(0).uniform(0.001, 0.999, (count, dim))
    return fh.voronoi(points, [(0, 1)] * dim, **options)


def line(count, **options):
    pairs = np.c_[:count, 1 : count + 1]
    return build("line", np.linspace(0, 1, count + 1)[:, None], pairs, **options)


MESHES = {
    "grid 1D": lambda: grid(12),
    "small grid": lambda: grid(10, 10),
    "grid 2D": lambda: grid(20, 20),
    "grid 3D": lambda: grid(8, 8, 8),
    "carved": lambda: grid(20, 20).with_region("cut", lambda x, y: x + y > 1.8).without("cut"),
    "voronoi 2D": lambda: voronoi(200, 2),
    "voronoi 3D": lambda: voronoi(200, 3),
    "lines": lambda: line(12),
    "triangles": lambda: build("triangle", *triangles(12, 0.24)),
    "obtuse triangles": lambda: build("triangle", *triangles(12, 0.24), repair=False),
    "tetrahedra": lambda: build("tetra", *tetrahedra(5, 0.15)),
}


@functools.cache
def mesh_of(kind):
    with negative_weights_allowed():
        return MESHES[kind]().with_boundary("floor", lambda *x: x[-1] < 1e-9)


def gaussian(x, center, sigma):
    """It has the integral 1 over as many coordinates as `center` has."""
    squared = sum((a - c) ** 2 for a, c in zip(x, center, strict=False))
    return np.exp(-squared / (2 * sigma**2)) / (sigma * np.sqrt(2 * np.pi)) ** len(center)


def top_hat(x, center, radius):
    ball = [2, np.pi, 4 / 3 * np.pi][len(center) - 1] * radius ** len(center)
    return (sum((a - c) ** 2 for a, c in zip(x, center, strict=False)) < radius**2) / ball


def square(x, center, half):
    inside = [abs(a - c) < half for a, c in zip(x, center, strict=False)]
    return np.prod(inside, axis=0) / (2 * half) ** len(center)


def path(t, dim):
    return 0.5 + 0.12 * np.sin(t * np.array([1.0, 2.3, 3.7])[:dim])


def means_and_measures(mesh, function, on_floor):
    if on_floor:
        means = face_means("q", fh.SpaceTime(function), mesh, "floor")
        return means, mesh.boundaries["floor"].areas
    return piece_means("q", fh.SpaceTime(function), mesh, None), mesh.pieces.volumes


PLACES = [(kind, False) for kind in MESHES]
PLACES += [(kind, True) for kind in MESHES if kind not in ("grid 1D", "lines")]


@pytest.mark.parametrize(("kind", "on_floor"), PLACES)
@pytest.mark.parametrize(
    ("beam", "width", "background", "tolerance"),
    [
        (gaussian, 0.25, 0, 0.01),
        (gaussian, 0.25, 2, 0.01),
        (top_hat, 0.7, 2, 0.02),
        (square, 0.6, 0, 0.02),
    ],
)
def test_a_moving_beam_delivers_its_power(kind, on_floor, beam, width, background, tolerance):
    mesh = mesh_of(kind)
    dim, width = mesh.dim - on_floor, width * mesh.size ** (-1 / mesh.dim)

    def heating(t, *x):
        return beam(x, path(t, dim), width) + background * x[0] ** 2

    means, measures = means_and_measures(mesh, heating, on_floor)
    behind = background / 3
    if kind == "carved" and not on_floor:
        x = mesh.centers[:, 0]
        behind = background * measures @ (x**2 + 0.05**2 / 12)
    for t in (0.0, 1.0, 2.0):
        assert means(t) @ measures - behind == pytest.approx(1, abs=tolerance)


@pytest.mark.parametrize(("kind", "on_floor"), PLACES)
def test_a_smooth_function_is_called_once_and_a_linear_one_is_exact(kind, on_floor):
    mesh, calls = mesh_of(kind), []

    def heating(t, x, *_):
        calls.append(t)
        return 2 + 3 * x + t * np.sin(x)

    means, measures = means_and_measures(mesh, heating, on_floor)
    if "grid" in kind or kind == "carved":
        centers = mesh.boundaries["floor"].centers if on_floor else mesh.centers
        np.testing.assert_allclose(means(0.0), 2 + 3 * centers[:, 0], rtol=1e-14)
    else:
        assert means(0.0) @ measures == pytest.approx(3.5, rel=1e-12)
    means(1.0)
    assert calls == [0.0, 1.0]


@pytest.mark.parametrize("kind", ["grid 2D", "triangles"])
def test_a_beam_that_the_mesh_resolves_is_called_once(kind):
    mesh, calls = mesh_of(kind), []

    def heating(t, *x):
        calls.append(t)
        return gaussian(x, (0, 0), 3 / np.sqrt(mesh.size))

    means, volumes = means_and_measures(mesh, heating, False)
    assert means(0.0) @ volumes == pytest.approx(0.25, rel=1e-3)
    assert calls == [0.0]


def delivered(mesh, **heating):
    """The power in each of some steps of a run."""
    history = fh.PhaseChange(mesh, STEEL, 300, **heating).solve(4.0, 1.0).history
    return np.diff(history["heat_in"]) / np.diff(history["time"])


@pytest.mark.parametrize("kind", ["grid 1D", "lines", "small grid", "triangles"])
def test_a_run_gets_the_power_of_a_source(kind):
    mesh = mesh_of(kind)  # in 1D the steps run in compiled blocks
    source = fh.SpaceTime(lambda t, *x: 100 * gaussian(x, path(t, mesh.dim), 0.025))
    np.testing.assert_allclose(delivered(mesh, source=source), 100, rtol=2e-3)


@pytest.mark.parametrize("kind", ["small grid", "triangles"])
def test_a_run_and_the_assembly_get_the_power_of_an_inflow(kind):
    mesh = mesh_of(kind)
    inflow = fh.SpaceTime(lambda t, *x: 100 * gaussian(x, path(t, 1), 0.025))
    boundary = {"floor": fh.Neumann(inflow)}
    powers = delivered(mesh, boundary=boundary)
    np.testing.assert_allclose(powers, 100, rtol=2e-3)
    load = fh.assembly.boundary_terms(mesh, boundary, time=4.0).load
    assert load.sum() == pytest.approx(powers[-1], rel=1e-6)


def test_a_narrow_jet_has_its_conductance():
    jet = fh.Robin(fh.SpaceTime(lambda t, *x: top_hat(x, [0.52], 0.06)), 301)
    terms = fh.assembly.boundary_terms(mesh_of("triangles"), {"floor": jet})
    assert terms.matrix.sum() == pytest.approx(1, rel=2e-3)
    powers = delivered(mesh_of("triangles"), boundary={"floor": jet})
    np.testing.assert_allclose(powers, 1, rtol=3e-3)


def test_a_source_by_region_heats_only_that_region():
    with negative_weights_allowed():
        mesh = build("quad", *lattice(8, 2)).with_region("source", lambda x, y: x < 0.5)
    beam = fh.SpaceTime(lambda t, *x: 100 * gaussian(x, (0.5, 0.43), 0.03))
    np.testing.assert_allclose(delivered(mesh, source={"source": beam}), 50, rtol=2e-3)
    np.testing.assert_allclose(delivered(mesh, source=beam), 100, rtol=2e-3)


@pytest.mark.parametrize("make", [lambda: grid(8, 8), lambda: build("quad", *lattice(8, 2))])
def test_beams_across_a_contact_in_an_anisotropic_material(make):
    mesh = make().with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
    mesh = mesh.with_contact("a", "b", 0.1).with_boundary("floor", lambda x, y: y < 1e-9)
    layered = fh.Material(heat_capacity=1, conductivity=fh.Anisotropic((1, 5)))
    problem = fh.PhaseChange(
        mesh,
        layered,
        0,
        source=fh.SpaceTime(lambda t, *x: gaussian(x, (0.51, 0.43), 0.03)),
        boundary={"floor": fh.Neumann(fh.SpaceTime(lambda t, x, y: 10 if 0.47 < x < 0.57 else 0))},
    )
    assert problem.solve(1.0, 1.0).history["heat_in"][-1] == pytest.approx(2, rel=2e-3)


@pytest.mark.parametrize(
    "make",
    [
        functools.partial(grid, 20, 20),
        functools.partial(voronoi, 200, 2),
        functools.partial(build, "triangle", *triangles(12, 0.24)),
    ],
)
def test_a_beam_on_the_axis(make):
    mesh = make(symmetry="axisymmetric").with_boundary("floor", lambda r, z: z < 1e-9)
    means, areas = means_and_measures(mesh, lambda t, r, z: gaussian((r, 0), (0, 0), 0.01), True)
    assert means(0.0) @ areas == pytest.approx(1, rel=5e-3)
    ball = lambda t, r, z: gaussian((r, 0, z), (0, 0, 0.51), 0.015)  # noqa: E731
    means, volumes = means_and_measures(mesh, ball, False)
    assert means(0.0) @ volumes == pytest.approx(1, rel=5e-3)


@pytest.mark.parametrize("make", [grid, line])
def test_a_source_that_is_infinite_at_the_centre_of_a_sphere(make):
    means, volumes = means_and_measures(make(10, symmetry="spherical"), lambda t, r: 1 / r, False)
    assert means(0.0) @ volumes == pytest.approx(2 * np.pi, rel=1e-4)


def test_a_beam_across_a_periodic_side():
    def beam(t, x, y):
        assert ((x >= 0) & (x <= 1)).all()
        return gaussian(((x + 0.5) % 1, y), (0.5, 0.5), 0.02)

    means, volumes = means_and_measures(voronoi(200, 2, periodic=(True, False)), beam, False)
    assert means(0.0) @ volumes == pytest.approx(1, rel=5e-3)


def test_a_jump_along_faces_stays_sharp_and_a_thin_layer_has_its_power():
    mesh = mesh_of("grid 3D")
    means, volumes = means_and_measures(mesh, lambda t, x, y, z: 1.0 * (z < t), False)
    np.testing.assert_allclose(means(0.5), mesh.centers[:, 2] < 0.5, atol=1e-14)
    assert means(0.01) @ volumes == pytest.approx(0.01, rel=0.01)


def test_a_beam_that_covers_all_points_of_a_cell_is_followed_beyond_it():
    def beam(t, *x):
        return square(x, [0.62766, 0.59263], 0.03)

    means, volumes = means_and_measures(voronoi(400, 2), beam, False)
    assert means(0.0) @ volumes == pytest.approx(1, rel=0.02)


def test_the_means_do_not_depend_on_earlier_times():
    def beam(t, *x):
        return top_hat(x, path(t, 2), 0.04)

    used, fresh = (means_and_measures(mesh_of("grid 2D"), beam, False)[0] for _ in range(2))
    used(1.0)
    np.testing.assert_array_equal(used(2.0), fresh(2.0))


@pytest.mark.parametrize("kind", ["grid 2D", "triangles", "voronoi 2D"])
@pytest.mark.parametrize("on_floor", [False, True])
def test_the_parts_of_ranks_get_the_means_of_the_whole(kind, on_floor):
    mesh = mesh_of(kind)
    ranks = (mesh.centers > 0.5) @ [1, 2]
    cut = Blocks(mesh, 4) if kind == "grid 2D" else Subgraphs(mesh, ranks)

    def beam(t, *x):  # only a thin cap of it lies beyond x = 0.5
        return 1 + x[0] + top_hat(x, (0.455, 0.525)[: 2 - on_floor], 0.05)

    whole = means_and_measures(mesh, beam, on_floor)[0](0.0)
    for part in map(cut.part, range(4)):
        own = np.isin(mesh.boundaries["floor"].cells, part.cells) if on_floor else part.pieces
        means = means_and_measures(part.mesh, beam, on_floor)[0]
        found = means(0.0) if means else []
        np.testing.assert_allclose(found, whole[own], atol=2e-3 * whole.max())


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda t, *x: gaussian(x, (0.512, 0.43), 0.002), "so narrow.*near x = 0.51"),
        (lambda t, *x: x[0] + top_hat(x, (0.5106, 0.5106), 0.003), "so narrow.*near x = 0.5"),
        (lambda t, *x: top_hat(x, (0.5163, 0.4284), 0.003), "so narrow.*near x = 0.51"),
        (lambda t, x, y: np.hypot(x - 0.31, y - 0.42) ** -3, "too sharply"),
    ],
)
def test_what_the_mesh_cannot_resolve_gets_one_notice(function, words):
    means = piece_means("source", fh.SpaceTime(function), mesh_of("grid 2D"), None)
    with pytest.warns(fh.Notice, match=f"Source .*{words}"):
        means(0.0)
    means(1.0)


@pytest.mark.parametrize("kind", ["grid 2D", "triangles"])
@pytest.mark.parametrize("beam", [gaussian, top_hat])
def test_a_beam_that_leaves_the_mesh_gets_no_notice(kind, beam):
    def heating(t, *x):
        return beam(x, (t, 0.47), 0.06)

    means, volumes = means_and_measures(mesh_of(kind), heating, False)
    powers = [means(t) @ volumes for t in (1.0, 1.03, 1.055, 1.3, 2.0)]
    assert powers[0] == pytest.approx(0.5, rel=0.01)
    assert powers == sorted(powers, reverse=True)


def test_a_boundary_without_area_has_values():
    mesh = grid(4, 4, symmetry="axisymmetric")
    means = face_means("q", fh.SpaceTime(lambda t, r, z: z), mesh, "xmin")
    np.testing.assert_allclose(means(0.0), mesh.boundaries["xmin"].centers[:, 1])
