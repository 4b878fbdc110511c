"""The meshes in meshes/, and those in the folder FVHYST_EXTRA_MESHES and in FVHYST_SAMPLES."""

import csv
import os
import re
from pathlib import Path

import numpy as np
import pytest
from sample_meshes import assert_same_body

import fvhyst as fh

MESHES = Path(__file__).parents[2] / "meshes"
EXTRA = os.environ.get("FVHYST_EXTRA_MESHES")
ROWS = [pytest.param(None, marks=pytest.mark.skip(reason="FVHYST_EXTRA_MESHES is not set"))]
if EXTRA:
    lines = Path(EXTRA, "SOURCES.tsv").read_text(encoding="utf-8").splitlines()
    ROWS = [pytest.param(row, id=row["file"]) for row in csv.DictReader(lines, delimiter="\t")]


SAMPLES = os.environ.get("FVHYST_SAMPLES")
needs_samples = pytest.mark.skipif(not SAMPLES, reason="FVHYST_SAMPLES is not set")


def check_melting(mesh):
    wax = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
    x = mesh.centers[:, 0]
    span = np.ptp(mesh.centers, axis=0).max()
    problem = fh.PhaseChange(mesh, wax, np.where(x < np.median(x), 20.0, -1.0))
    result = problem.solve(0.03 * span**2, dt=0.01 * span**2)
    heat, liquid = (
        [mesh.volumes @ state[key] for state in result] for key in ("enthalpy", "phase")
    )
    assert heat[-1] == pytest.approx(heat[0], rel=1e-12, abs=0)
    assert liquid[-1] > liquid[0]


@pytest.mark.filterwarnings("ignore:.*(corners only|negative weight):fvhyst.errors.Notice")
@pytest.mark.parametrize("row", ROWS)
def test_public_meshes(row):
    path = Path(EXTRA, row["file"])
    if "not flat" in row["notes"]:
        with pytest.raises(fh.MeshError, match="curved surface"):
            fh.read_mesh(path)
        return
    mesh = fh.read_mesh(path)
    if row["file"] == "extgrids_mixedgrid_2d.msh":  # wall layers of 1:130, skewed by ten degrees
        assert not mesh.report().admissible
        assert mesh.volumes.sum() == pytest.approx(float(row["measure"]), rel=1e-9, abs=0)
        check_melting(mesh)
        assert_same_body(mesh.refined(), mesh)
        mesh = fh.read_mesh(path, repair=True)
    assert mesh.dim == int(row["dim"])
    assert mesh.volumes.sum() == pytest.approx(float(row["measure"]), rel=1e-9, abs=0)
    assert mesh.pieces.volumes.min() > 0
    assert mesh.dim == 3 or mesh.faces.areas.min() > 0
    groups = re.findall(r"(\w+)\(dim(\d),tag\d+\)", row["physical_names"])
    for name, dim in groups:
        assert len((mesh.regions if int(dim) == mesh.dim else mesh.boundaries)[name].cells)
    if not groups:
        assert set(mesh.regions) == set(map(int, row["region_tags"].split())) - {0}
    if "$Periodic" in row["notes"]:
        torus = fh.read_mesh(path, periodic=True)
        assert len(torus.drawing.zones) == 2 * torus.size  # Euler's formula
        assert torus.report().admissible
        assert len(torus.refined().drawing.zones) == 2 * torus.refined().size
    assert_same_body(mesh.refined(), mesh)
    check_melting(mesh)


@needs_samples
def test_exodus_from_cubit():
    report = fh.read_mesh(Path(SAMPLES, "truchas_freezing.g")).report()
    assert report.regions == pytest.approx({1: 1.08})
    assert report.boundaries == pytest.approx({"left": 0.36, "right": 0.36, "sides": 7.2})


@needs_samples
def test_two_instances_from_abaqus_cae():
    """Both are a box of 5 x 5 x 20, and the file puts them in the same place."""
    with pytest.warns(fh.Notice, match="coincident nodes|overlap|touch"):
        mesh = fh.read_mesh(Path(SAMPLES, "ferrite_two_instances.inp"))
    assert mesh.size == 2 * 176
    assert mesh.report().regions == pytest.approx({"Part-1-1": 500, "Part-1-2": 500})


@pytest.mark.parametrize(
    ("name", "regions", "boundaries"),
    [
        ("square_with_disk", {"disk": np.pi / 4, "outside": 4 - np.pi / 4}, {"wall": 8}),
        ("annulus", {"ground": np.pi * (9 - 0.05**2)}, {"pipe": 0.1 * np.pi, "far": 6 * np.pi}),
        (
            "finned_cell",
            {"fin": 2.122e-4, "wax": np.pi * (0.03**2 - 0.006**2) - 2.122e-4},
            {"pipe": 0.012 * np.pi, "shell": 0.06 * np.pi},
        ),
        (
            "plate_with_holes",
            {"plate": 0.02 - 3 * np.pi * 0.015**2},
            {"left": 0.1, "right": 0.1, "bottom": 0.2, "top": 0.2, "holes": 0.09 * np.pi},
        ),
    ],
)
def test_sample_meshes(name, regions, boundaries):
    mesh = fh.read_mesh(MESHES / f"{name}.msh")
    assert mesh.report().regions == pytest.approx(regions, rel=3e-3)
    assert mesh.report().boundaries == pytest.approx(boundaries, rel=3e-3)
    check_melting(mesh)


@pytest.mark.parametrize("path", sorted(MESHES.glob("*.msh")), ids=lambda path: path.stem)
def test_refining_keeps_the_sample_meshes(path):
    mesh = fh.read_mesh(path)
    assert_same_body(mesh.refined(), mesh)
