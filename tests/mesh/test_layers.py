"""Thin wall layers: when repair leaves them alone, and what holds then."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import build, lattice, negative_weights_allowed, triangles

import fvhyst as fh
from fvhyst.fields import cell_values

DEPTH = 0.02


def layers(aspect, degrees, kind="quad"):
    """Forty layers along the wall x = 0, whose columns lean by up to `degrees`."""
    points, cells = lattice((40, 8)) if kind == "quad" else triangles((40, 8))
    height = 8 * aspect * DEPTH / 40
    x, y = (points * [DEPTH, height]).T
    lean = x * np.tan(np.radians(degrees)) * np.sin(np.pi * y / height)
    return kind, np.c_[x, y + lean], cells


def melt_error(mesh):
    wax = fh.Material(
        heat_capacity=2000, conductivity=0.2, density=880, latent_heat=215e3, melting=36
    )
    mesh = mesh.with_boundary("hot", lambda x, y: x == 0)
    result = fh.PhaseChange(mesh, wax, 20, boundary={"hot": fh.Dirichlet(60)}).solve(600, 15)
    front = np.ravel(fh.exact.neumann(wax, wall=60, initial=20).front(600))[0]
    return DEPTH * result.history["liquid_fraction"][-1] / front - 1


@pytest.mark.parametrize("kind", ["quad", "triangle"])
@pytest.mark.parametrize(("aspect", "degrees"), [(100, 1.4), (30, 10), (100, 70)])
def test_skewed_layers_give_neumanns_front(kind, aspect, degrees):
    with pytest.warns(fh.Notice, match="layers.*maximum principle is not guaranteed.*repair=True"):
        mesh = build(*layers(aspect, degrees, kind))
    assert not mesh.report().admissible
    assert abs(melt_error(mesh)) < 0.015


@pytest.mark.parametrize("kind", ["quad", "triangle"])
@pytest.mark.parametrize(("aspect", "degrees"), [(100, 1.4), (30, 10), (100, 70)])
def test_refining_keeps_the_layers(kind, aspect, degrees):
    with negative_weights_allowed():
        arrays = build(*layers(aspect, degrees, kind)).to_arrays()
    del arrays["held"]  # as version 0.2 stored it
    stored = fh.Mesh.from_arrays(fh.Mesh.from_arrays(arrays).refined().to_arrays())
    fine = stored.with_region("far", lambda x, y: x > DEPTH / 2).without("far").refined()
    spans = np.ptp(fine.drawing.points[fine.drawing.blocks[0][1], 0], axis=1)
    assert spans == pytest.approx(DEPTH / 160)  # each triangle lies within one layer


def test_the_user_chooses_and_is_not_warned():
    repaired, kept = (build(*layers(100, 1.4), repair=choice) for choice in (True, False))
    assert repaired.report().admissible
    assert melt_error(repaired) > 0.1
    assert (kept.report().flips, kept.report().added_nodes) == (0, 0)
    assert kept.with_region("near", lambda x, y: x < 0.005).size == kept.size
    with pytest.raises(fh.InputError, match="repair must be None, True or False"):
        build(*layers(100, 1.4), repair="no")


@pytest.mark.parametrize(("aspect", "degrees"), [(1000, 0), (30, 1), (4, 10)])
def test_layers_that_repair_does_not_harm_keep_the_maximum_principle(aspect, degrees):
    mesh = build(*layers(aspect, degrees, "triangle"))
    assert mesh.report().admissible
    assert mesh.fingerprint == build(*layers(aspect, degrees, "triangle"), repair=True).fingerprint


def test_the_rest_of_the_mesh_is_still_repaired():
    _, points, quads = layers(100, 1.4)
    others, cells = lattice(6, 2, 0.3)
    both = np.r_[points, others * [0.3, 1] + [1, 0]], np.r_[quads, cells + len(points)]
    with negative_weights_allowed():
        report = build("quad", *both).report()
    assert report.flips > 0
    assert report.negative_faces[:, 0].max() <= DEPTH


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([1, 0.1, 0.01]), st.booleans())
def test_unrepaired_triangles_are_linear_finite_elements(seed, height, revolve):
    points, cells = triangles(5, 0.24, seed)
    symmetry = "axisymmetric" if revolve else None
    mesh = build("triangle", points * [1, height], cells, repair=False, symmetry=symmetry)
    volume = height * (np.pi if revolve else 1)
    assert mesh.volumes.min() > 0
    assert mesh.volumes.sum() == pytest.approx(volume, rel=1e-12)
    assert (mesh.locate(mesh.centers) == np.arange(mesh.size)).all()
    mean = mesh.volumes @ cell_values(mesh, "f", lambda x, y: y) / volume
    assert mean == pytest.approx(height / 2, rel=0.03)
    if not mesh.report().admissible:
        linear = mesh.centers @ [3, 4]
        assert linear @ fh.assembly.stiffness(mesh) @ linear == pytest.approx(25 * volume, rel=1e-7)


def test_kept_layers_are_stored_as_they_are():
    with negative_weights_allowed():
        mesh = build(*layers(100, 1.4))
    copy = fh.Mesh.from_arrays(mesh.to_arrays()).with_boundary("outline")
    assert copy.fingerprint == mesh.fingerprint
    assert np.array_equal(copy.volumes, mesh.volumes)
    assert not copy.with_region("near", lambda x, y: x < 0.005).report().flips
