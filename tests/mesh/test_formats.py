"""What holds for every format: a cut file ends quickly, and a sound one is never called damaged."""

import faulthandler
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import meshio
import numpy as np
import pytest
from sample_meshes import exodus, measures, tetrahedra, triangles

import fvhyst as fh

TEXT, BINARY = {"binary": False}, {"binary": True}
# By the file's name: the dimension of its mesh, and how meshio is to write it.
WRITTEN = {
    "2.msh": (2, {"file_format": "gmsh22", **TEXT}),
    "4.msh": (2, {"file_format": "gmsh", **BINARY}),
    "fluent.msh": (2, {"file_format": "ansys", **TEXT}),
    "binary-fluent.msh": (3, {"file_format": "ansys", **BINARY}),
    "a.vtu": (2, TEXT),
    "binary.vtu": (3, BINARY),
    "a.vtk": (2, TEXT),
    "binary.vtk": (3, {"file_format": "vtk42", **BINARY}),
    "a.xdmf": (2, {"data_format": "XML"}),
    "a.ply": (2, TEXT),
    "binary.ply": (2, BINARY),
    "a.stl": (2, TEXT),
    **{f"a.{suffix}": (2, {}) for suffix in ["bdf", "mesh", "meshb", "off", "obj", "wkt", "xml"]},
    **{f"a.{suffix}": (3, {}) for suffix in ["inp", "su2", "dat", "mdpa", "avs", "vol", "vol.gz"]},
    **{f"a.{suffix}": (3, {}) for suffix in ["post", "f3grid", "node", "ele", "b8.ugrid"]},
    **{f"a.{suffix}": (3, {}) for suffix in ["med", "h5m", "cgns"]},
}
GRIDS = {
    "a.vti": '<VTKFile type="ImageData">\n<ImageData Spacing=".5 1 1">\n'
    '<Piece Extent="0 2 0 1 0 0">\n</Piece>\n</ImageData>\n</VTKFile>\n',
}


def sound_file(path):
    """A unit square or cube in the format of this name."""
    points, cells = triangles(1)
    if path.name in GRIDS:
        return path.write_text(GRIDS[path.name])
    if path.suffix == ".exo":
        return exodus(path, points, {1: ("TRI3", cells + 1)}, {1: ([1], [1])})
    if path.suffix in (".med", ".h5m", ".cgns"):
        pytest.importorskip("h5py")
    dim, options = WRITTEN[path.name]
    points, cells = (np.pad(points, [(0, 0), (0, 1)]), cells) if dim == 2 else tetrahedra(1)
    with np.printoptions(legacy="1.25"):  # some writers put the repr of a number into the file
        meshio.Mesh(points, [("triangle" if dim == 2 else "tetra", cells)]).write(path, **options)


@pytest.mark.parametrize("name", [*WRITTEN, *GRIDS, "a.exo"])
def test_a_file_cut_at_any_line_gives_a_mesh_or_an_error(tmp_path, capsys, name):
    sound_file(path := tmp_path / name)
    capsys.readouterr()
    assert fh.read_mesh(path).volumes.sum() == pytest.approx(1)
    content = path.read_bytes()
    lines = np.flatnonzero(np.frombuffer(content, np.uint8) == 10) + 1
    faulthandler.dump_traceback_later(120, exit=True, file=sys.__stderr__)  # rather than hang
    refused = 0
    try:
        for size in [*lines, *np.random.default_rng(0).integers(1, len(content), 10)]:
            path.write_bytes(content[:size])
            try:
                with warnings.catch_warnings(action="ignore"):
                    assert 0 < fh.read_mesh(path).volumes.sum() < 1 + 1e-9
            except fh.MeshError:
                refused += 1
    finally:
        faulthandler.cancel_dump_traceback_later()
    assert refused
    assert capsys.readouterr() == ("", "")


SU2 = "NDIME= 2\nNELEM= 1\n9 0 1 2 3 0\nNPOIN= 4\n0 0 0\n2 0 1\n2 1 2\n0 1 3\n"
TECPLOT = "ZONE N=3, E=1, F=FEPOINT, ET=TRIANGLE\n0 0\n1 0\n0 1\n1 2 3\n"
MDPA = "Begin Nodes\n1 0 0 0\n2 1 0 0\n3 0 1 0\nEnd Nodes\n"
MDPA += "Begin Elements Triangle2D3\n1 0 1 2 3\nEnd Elements\n"
FLUENT = "(2 2)\n(10 (1 1 3 1 2)(\n0 0\n1 0\n0 1\n))\n(12 (2 1 1 1 0)(\n1\n))\n"
FLUENT += "(13 (3 1 3 3 2)(\n1 2 1 0\n2 3 1 0\n3 1 1 0\n))\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.unv", "    -1\n   781\n    -1\n", "older form.*MED"),
        ("a.neu", "        CONTROL INFO 2.0.0\n", "Gambit.*Nastran"),
        ("a.mphtxt", "# Created by COMSOL Multiphysics.\n", "COMSOL.*Nastran"),
        ("a.msh", FLUENT, "Fluent.*ParaView"),
        ("a.cas.h5", "x", "Fluent.*ParaView"),
        ("a.mesh", "MFEM mesh v1.0\n", "MFEM.*VTU"),
        ("a.pvtu", '<VTKFile type="PUnstructuredGrid"/>', "PUnstructuredGrid.*ParaView"),
        ("a.2dm", "MESH2D\n", "Convert it to Gmsh"),
        ("a.su2", f"NZONE= 2\nIZONE= 1\n{SU2}IZONE= 2\n{SU2}", "2 zones"),
        ("a.dat", f'VARIABLES = "X", "Y"\n{TECPLOT * 3}', "3 zones"),
        ("a.xdmf", "<Xdmf><Domain><Grid></Grid><Grid></Grid></Domain></Xdmf>", "2 grids"),
        ("a.off", "OFF\n4 1 0\n0 0 0\n1 0 0\n1 1 0\n0 1 0\n4 0 1 2 3\n", "only read triangular"),
        ("a.mdpa", MDPA.replace("1 0 0 0\n2 1", "2 0 0 0\n1 1"), "not numbered"),
    ],
    ids=lambda value: value if len(value) < 12 else "",
)
def test_a_sound_file_that_is_not_read_is_called_unsupported(read, name, content, message):
    with pytest.raises(fh.MeshError, match=message) as error:
        read(content, name)
    assert "unsupported" in str(error.value)
    assert "damaged" not in str(error.value)


def test_the_markers_of_su2_have_their_names_and_their_numbers(read):
    markers = "NMARK= 2\nMARKER_TAG= inlet\nMARKER_ELEMS= 1\n3 3 0\n"
    markers += "MARKER_TAG= wall\nMARKER_ELEMS= 2\n3 0 1\n3 2 3\n"
    assert measures(read(SU2 + markers, "a.su2")) == ({0: 2}, {"inlet": 1, "wall": 4, 1: 1, 2: 4})


def test_the_groups_of_flac3d_in_a_mixed_mesh(read):
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (-2, 0, 0)]
    text = "".join(f"G {i} {x} {y} {z}\n" for i, (x, y, z) in enumerate(points, 1))
    text += 'Z P5 1 1 2 3 4 5\nZ T4 2 1 3 6 4\nZGROUP "rock" SLOT 1\n2\n'
    assert measures(read(text, "a.f3grid", repair=False)) == ({"zone:rock:1": 1 / 3}, {})


def test_groups_that_are_not_read_are_named(read):
    with pytest.warns(fh.Notice, match=r"\['inlet'\] are not read"):
        read(MDPA + "Begin SubModelPart inlet\nEnd SubModelPart\n", "a.mdpa")


def test_the_groups_of_nodes_in_med(tmp_path):
    pytest.importorskip("h5py")
    points, cells = triangles(2)
    tags = {"point_tags": (points[:, 0] == 0) * 1}
    source = meshio.Mesh(points, [("triangle", cells)], point_data=tags)
    source.point_tags = {1: ["hot"]}
    source.write(tmp_path / "a.med")
    assert measures(fh.read_mesh(tmp_path / "a.med")) == ({}, {"hot": 1})


def med_with_groups(path):
    """Two triangles in the group "Wärme", an edge in none, and two fields."""
    h5py = pytest.importorskip("h5py")
    points, cells = triangles(1)
    fields = {"temperature": np.zeros(4), "flux": np.zeros((4, 2))}
    tags = {"cell_tags": [[-2], [-1, -1]]}
    source = meshio.Mesh(points, [("line", [[0, 1]]), ("triangle", cells)], fields, tags)
    source.field_data["med:nom"] = [["T"], ["QX", "QY"]]
    source.cell_tags = {-1: ["wax"], -2: ["edge"]}
    source.write(path)
    return h5py.File(path, "r+")


def test_med_with_fields(tmp_path):
    med_with_groups(path := tmp_path / "a.med").close()
    expected = {"wax": 1}, {"edge": 1}
    assert measures(fh.read_mesh(path)) == expected
    assert measures(fh.Mesh.from_meshio(meshio.read(path))) == expected


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_med_with_a_broken_field_an_accent_and_a_family_of_no_group(tmp_path, encoding):
    with med_with_groups(path := tmp_path / "a.med") as file:
        file["CHA"].create_group("stress/step/NOE.XYZ")
        wax, edge = file["FAS/mesh/ELEME"].values()
        wax["GRO/NOM"][0] = np.frombuffer("Wärme".encode(encoding).ljust(80), np.int8)
        del edge["GRO"]
        for step in file["ENS_MAA/mesh"].values():
            del step["MAI/SE2/FAM"]
    assert measures(fh.read_mesh(path)) == ({"Wärme": 1}, {})


def test_a_missing_package_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(fh.MissingExtraError, match="h5py"):
        read(b"\x89HDF", "a.med")


def test_threads_keep_their_streams_and_their_complaints_apart(tmp_path, capsys):
    sound_file(tmp_path / "a.vtu")
    (tmp_path / "a.su2").write_text(SU2)
    (tmp_path / "odd.su2").write_text(SU2 + "stray words\n")
    capsys.readouterr()
    streams, names = (sys.stdout, sys.stderr), ["a.vtu", "a.su2", "odd.su2"] * 15
    with warnings.catch_warnings(action="ignore"), ThreadPoolExecutor(6) as pool:
        meshes = list(pool.map(lambda name: fh.read_mesh(tmp_path / name), names))
    assert (sys.stdout, sys.stderr) == streams
    told = ["stray words" in str(mesh.report().notes) for mesh in meshes]
    assert told == [name == "odd.su2" for name in names]
    assert capsys.readouterr() == ("", "")
    meshio.read(tmp_path / "odd.su2")  # a user's own call prints as ever
    assert "stray words" in capsys.readouterr().err
