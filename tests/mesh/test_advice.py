"""What an error about a mesh file advises is done here, and the file is then read.

ParaView's filters are those of VTK. An export from a commercial program cannot be tried; the
formats that such advice names have tests of their own.
"""

import gzip
import re
import shlex
import subprocess
import sys

import meshio
import numpy as np
import pytest
from sample_meshes import build, exodus, import_or_skip, lattice, measures, triangles

import fvhyst as fh

SQUARE = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Mesh.MeshSizeMax = 0.5;
Physical Curve("hot") = {4};
"""
WAX = 'Physical Surface("wax") = {1};\n'
SOUND = {"wax": 1}, {"hot": 1}


@pytest.fixture
def gmsh(tmp_path):
    """Run a command line of Gmsh in the test's folder."""
    import_or_skip("gmsh")
    script = "import sys, gmsh; gmsh.initialize(sys.argv, False, run=True); gmsh.finalize()"

    def gmsh(command):
        arguments = [sys.executable, "-c", script, *shlex.split(command)[1:]]
        subprocess.run(arguments, cwd=tmp_path, check=True, capture_output=True)

    return gmsh


@pytest.fixture
def meshed(tmp_path):
    """Mesh a script of Gmsh, and read the result."""
    gmsh = import_or_skip("gmsh")

    def meshed(script, dim=2, **options):
        (tmp_path / "a.geo").write_text(script)
        gmsh.initialize(readConfigFiles=False, interruptible=False)
        try:
            gmsh.option.setNumber("General.Terminal", 0)
            gmsh.open(str(tmp_path / "a.geo"))
            gmsh.model.mesh.generate(dim)
            gmsh.write(str(tmp_path / "old.msh"))
        finally:
            gmsh.finalize()
        return fh.read_mesh(tmp_path / "old.msh", **options)

    return meshed


def advice(path, pattern):
    with pytest.raises(fh.MeshError, match=pattern) as error:
        fh.read_mesh(path)
    return re.search(pattern, str(error.value))[0]


@pytest.mark.slow
def test_meshing_a_geometry(gmsh, tmp_path):
    (tmp_path / "my box.geo").write_text(SQUARE + WAX)
    gmsh(advice(tmp_path / "my box.geo", r"gmsh -2 .* mesh\.msh"))
    assert measures(fh.read_mesh(tmp_path / "mesh.msh")) == SOUND


@pytest.mark.parametrize(("version", "groups"), [(1, ({2: 1}, {1: 1})), (3, SOUND)])
@pytest.mark.slow
def test_converting_another_version(gmsh, meshed, tmp_path, version, groups):
    with pytest.raises(fh.MeshError):
        meshed(f"{SQUARE}{WAX}Mesh.MshFileVersion = {version};\n")
    gmsh(advice(tmp_path / "old.msh", r"gmsh old.* new\.msh"))
    assert measures(fh.read_mesh(tmp_path / "new.msh")) == groups


@pytest.mark.parametrize(
    ("fault", "told", "remedy"),
    [
        ("", "Physical Surface", WAX),
        (
            WAX + "Mesh.MshFileVersion = 2.2; Mesh.SaveParametric = 1;\n",
            "Mesh.SaveParametric = 0",
            "Mesh.SaveParametric = 0;\n",
        ),
        (
            WAX + "Mesh.MshFileVersion = 2.2; Mesh.SaveAll = 1;\n",
            "format 4.1 keeps them",
            "Mesh.MshFileVersion = 4.1;\n",
        ),
    ],
)
def test_saving_again(meshed, fault, told, remedy):
    with pytest.raises((fh.MeshError, fh.Notice), match=told):
        meshed(SQUARE + fault)
    assert measures(meshed(SQUARE + fault + remedy)) == SOUND


def test_a_physical_volume(meshed):
    box = 'SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\nMesh.MeshSizeMin = 1;\n'
    box += 'Physical Surface("skin") = {1:6};\n'
    with pytest.raises(fh.MeshError, match="Physical Volume"):
        meshed(box, 3)
    mesh = meshed(box + 'Physical Volume("wax") = {1};\n', 3, repair=False)
    assert measures(mesh) == ({"wax": 1}, {"skin": 6})


def test_embedding_a_curve(meshed):
    wire = "Point(8) = {0.2, 0.5, 0}; Point(9) = {0.7, 0.5, 0}; Line(9) = {8, 9};\n"
    script = SQUARE + WAX + wire + 'Physical Curve("wire") = {9};\n'
    with pytest.raises(fh.Notice, match="'wire'.*embed"):
        meshed(script)
    mesh = meshed(script + "Curve{9} In Surface{1};\n")
    assert mesh.boundaries["wire"].areas.sum() == pytest.approx(0.5)


@pytest.mark.parametrize(("x", "area"), [(1, 2), (0.6, 1.72)], ids=["touching", "overlapping"])
def test_fragmenting(meshed, x, area):
    parts = SQUARE.partition("Physical")[0] + f"Rectangle(2) = {{{x}, 0.3, 0, 1, 1}};\n"
    with pytest.raises(fh.Notice, match="BooleanFragments"):
        meshed(parts)
    report = meshed(parts + "BooleanFragments{ Surface{:}; Delete; }{}\n").report()
    assert (report.parts, report.volume) == pytest.approx((1, area))


def test_meshing_periodic_sides_alike(meshed):
    script = SQUARE + WAX + "MeshSize{1} = 0.1;\n"
    with pytest.raises(fh.MeshError, match="Periodic Curve"):
        meshed(script, periodic=[True, False])
    script += "Periodic Curve{2} = {4} Translate{1, 0, 0};\n"
    assert meshed(script, periodic=[True, False]).periodic == (True, False)


def test_unpacking(read):
    text = b"*Node\n1, 0\n2, 3\n*Element, type=DC1D2\n1, 1, 2\n"
    with pytest.raises(fh.MeshError, match="Unpack it"):
        read(packed := gzip.compress(text), "a.inp.gz")
    assert read(gzip.decompress(packed), "a.inp").volumes.sum() == 3


def test_converting_cdf_5(tmp_path):
    """As nccopy does, through the library that it belongs to."""
    netcdf = pytest.importorskip("netCDF4")
    points, cells = triangles(1)
    path = exodus(tmp_path / "a.exo", points, {"wax": ("TRI3", cells + 1)}, {}, {"hot": [1, 2]})

    def copied(old, new, form):
        with netcdf.Dataset(old) as given, netcdf.Dataset(new, "w", format=form) as copy:
            for name, dimension in given.dimensions.items():
                copy.createDimension(name, dimension.size)
            for name, values in given.variables.items():
                copy.createVariable(name, values.dtype, values.dimensions)[:] = values[:]
                copy[name].setncatts(values.__dict__)
        return new

    old = copied(path, tmp_path / "old.exo", "NETCDF3_64BIT_DATA")
    advice(old, "nccopy -k netCDF-4")
    assert measures(fh.read_mesh(copied(old, tmp_path / "new.exo", "NETCDF4"))) == SOUND


@pytest.fixture
def pyvista():
    return pytest.importorskip("pyvista")


@pytest.mark.parametrize("name", ["a.vtp", "a.vtk"])
def test_appending_polygonal_data(pyvista, tmp_path, name):
    pyvista.Plane(i_resolution=2, j_resolution=2).save(tmp_path / name)
    advice(tmp_path / name, "Append Datasets")
    pyvista.MultiBlock([pyvista.read(tmp_path / name)]).combine().save(tmp_path / "a.vtu")
    assert fh.read_mesh(tmp_path / "a.vtu").volumes.sum() == pytest.approx(1)


def test_triangulating_a_polygon(pyvista, tmp_path):
    house = [(0.0, 0, 0), (2, 0, 0), (2, 1, 0), (1, 2, 0), (0, 1, 0)]
    meshio.Mesh(house, [("polygon", [range(5)])]).write(path := tmp_path / "a.vtu")
    advice(path, "Triangulate or Tetrahedralize")
    pyvista.read(path).triangulate().save(path)
    assert fh.read_mesh(path).volumes.sum() == pytest.approx(3)


def test_saving_with_zlib(pyvista, tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 3, 1)).cast_to_unstructured_grid()
    grid.save(path := tmp_path / "a.vtu", compression="lz4")
    advice(path, "ZLib")
    pyvista.read(path).save(path, compression="zlib")
    assert fh.read_mesh(path).volumes.sum() == pytest.approx(4)


def test_merging_the_blocks_of_several_zones(pyvista, tmp_path):
    zone = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n{0} {0}\n1 0\n0 1\n1 2 3\n"
    (path := tmp_path / "a.dat").write_text(
        'VARIABLES = "X", "Y"\n' + zone.format(0) + zone.format(1)
    )
    advice(path, "Merge Blocks")
    pyvista.read(path).combine(merge_points=True).save(tmp_path / "a.vtu")
    report = fh.read_mesh(tmp_path / "a.vtu").report()
    assert (report.parts, report.volume) == pytest.approx((1, 1))


def test_labelling_the_groups_of_a_file_again(read):
    nodes = "Begin Nodes\n1 0 0 0\n2 1 0 0\n3 0 1 0\nEnd Nodes\n"
    text = nodes + "Begin Elements Triangle2D3\n1 0 1 2 3\nEnd Elements\n"
    with pytest.warns(fh.Notice, match="mesh.with_boundary"):
        mesh = read(text + "Begin SubModelPart hot\nEnd SubModelPart\n", "a.mdpa")
    assert measures(mesh.with_boundary("hot", lambda x, y: x < 1e-6)) == ({}, {"hot": 1})


def test_voronoi_cells_in_place_of_polygons():
    with pytest.raises(fh.MeshError, match="fh.voronoi"):
        build("polygon", np.eye(3), [[0, 1, 2]])
    assert fh.voronoi(lattice(2)[0], [(-1, 2), (-1, 2)]).volumes.sum() == pytest.approx(9)
