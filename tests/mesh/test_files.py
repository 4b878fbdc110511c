"""Files that the tests write as text or with meshio: groups, oddities and faults."""

import codecs
import struct

import meshio
import numpy as np
import pytest
from sample_meshes import build, lattice, measures, negative_weights_allowed, tetrahedra, triangles

import fvhyst as fh

NAMES = '$PhysicalNames\n3\n1 1 "hot wall"\n2 1 "Ω"\n2 2 "lower"\n$EndPhysicalNames\n'

# One unit square in both versions. Tags 1 and 7 occur in two dimensions, 7 has no name, the lower
# triangle is in two groups and the upper one is clockwise, and node 90 is unused.
VERSION_2 = f"""$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{NAMES}$Nodes
5
1 0 0 0
2 1 0 0
3000000000 1 1 0
4 0 1 0
90 5 5 5
$EndNodes
$Elements
6
1 15 2 7 1 2
2 1 2 1 1 1 4
3 1 2 7 2 1 3000000000
4 2 2 1 1 1 2 3000000000
5 2 2 2 1 1 2 3000000000
6 2 3 1 2 0 1 4 3000000000
$EndElements
"""
VERSION_4 = f"""$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{NAMES}$Entities
1 3 2 0
1 1 0 0 1 7
1 0 0 0 0 1 0 1 1 0
2 0 0 0 1 1 0 1 -7 0
3 0 0 0 1 0 0 0 0
1 0 0 0 1 1 0 2 1 2 0
2 0 0 0 1 1 0 1 1 0
$EndEntities
$Nodes
1 5 1 90
2 1 0 5
1\n2\n3\n4\n90
0 0 0\n1 0 0\n1 1 0\n0 1 0\n5 5 5
$EndNodes
$Elements
6 6 1 6
0 1 15 1\n1 2
1 1 1 1\n2 1 4
1 2 1 1\n3 1 3
1 3 1 1\n4 1 2
2 1 2 1\n5 1 2 3
2 2 2 1\n6 1 4 3
$EndElements
"""
ABAQUS = """*Heading
** a comment
*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
*Element, type=DC2D3
1, 1, 4, 3
*ELEMENT, TYPE=DC2D3, ELSET=lower
2, 1, 2, 3
*Elset, elset=everything, generate
1, 2, 1
*Nset, nset="hot wall"
1, 4
"""


@pytest.mark.parametrize("text", [VERSION_2, VERSION_4], ids=["2.2", "4.1"])
@pytest.mark.parametrize(
    "change",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "\r"),
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: "\n" + text.replace("\n", " \n\n") + "\n\n",
        lambda text: "$Comments\ncosts $5\n$EndComments\n" + text.rstrip(),
    ],
    ids=["plain", "CRLF", "CR", "BOM", "UTF-16", "blank lines", "comment"],
)
def test_every_group_is_kept(read, text, change):
    mesh = read(change(text), "my mesh.MSH")
    assert mesh.size == 4
    assert measures(mesh) == ({"Ω": 1, "lower": 0.5}, {"hot wall": 1, 7: 2**0.5, "point 7": 0})
    assert mesh.boundaries["point 7"].centers.tolist() == [[1, 0]]


def test_an_oddity_that_the_mesh_does_not_need(read):
    assert read(VERSION_2.replace("90 5 5 5", "90 nan 5 inf")).size == 4
    with pytest.warns(fh.Notice, match="ends inside the section .NodeData"):
        assert read(VERSION_4 + '$NodeData\n1\n"temperature"\n').size == 4


def test_names_in_a_code_page_are_read_with_a_warning(read):
    with pytest.warns(fh.Notice, match="Windows-1252"):
        assert "Wärme" in read(VERSION_2.replace("Ω", "Wärme").encode("cp1252")).regions


@pytest.mark.parametrize("order", "<>")
def test_binary_in_either_byte_order(read, order):
    corners = [(0, 0), (2, 0), (2, 1), (0, 1)]
    nodes = b"".join(struct.pack(order + "i3d", i + 1, *p, 0) for i, p in enumerate(corners))
    elements = struct.pack(order + "10i", 3, 1, 2, 1, 5, 1, 1, 2, 3, 4)
    content = b"$MeshFormat\n2.2 1 8\n%s\n$EndMeshFormat\n" % struct.pack(order + "i", 1)
    content += b"$Nodes\n4\n%s\n$EndNodes\n$Elements\n1\n%s\n$EndElements\n" % (nodes, elements)
    assert measures(read(content)) == ({5: 2}, {})


def test_abaqus_sets(read):
    mesh = read(ABAQUS, "part.inp")
    assert measures(mesh) == ({"lower": 0.5, "everything": 1}, {"hot wall": 1})
    assert 1 in mesh.regions["lower"].cells


def tagged(key):
    points, cells = triangles(4)
    wall = np.c_[0:4, 1:5]
    tags = [np.full(4, 9), 1 + (points[cells, 0].mean(axis=1) > 0.25)]
    blocks = [("line", wall), ("triangle", cells)]
    return meshio.Mesh(np.pad(points, [(0, 0), (0, 1)]), blocks, cell_data={key: tags})


OTHER_FORMATS = {
    "a.vtu": ("attribute", {}),
    "b.VTU": ("my tags", {"binary": False}),
    "c.vtk": ("MaterialIds", {}),
    "d.mesh": ("medit:ref", {}),
    "e.meshb": ("medit:ref", {}),
    "f.xdmf": ("name_to_read", {"data_format": "XML"}),
}


@pytest.mark.parametrize("name", OTHER_FORMATS)
def test_other_formats(read, tmp_path, capsys, name):
    key, options = OTHER_FORMATS[name]
    tagged(key).write(tmp_path / name, **options)
    content = (tmp_path / name).read_bytes()
    capsys.readouterr()
    assert measures(read(content, name)) == ({1: 0.25, 2: 0.75}, {9: 1})
    if name in ("b.VTU", "d.mesh", "f.xdmf"):
        windows = codecs.BOM_UTF8 + content.replace(b"\n", b"\r\n") + b"\r\n\r\n"
        assert measures(read(windows, name)) == ({1: 0.25, 2: 0.75}, {9: 1})
    if name == "d.mesh":
        assert measures(read(content.replace(b"\n", b"\r"), name)) == ({1: 0.25, 2: 0.75}, {9: 1})
    for size in range(20, len(content) * 9 // 10, len(content) // 7):
        with pytest.raises(fh.MeshError, match=name):
            read(content[:size], name)
    assert capsys.readouterr() == ("", "")


def test_the_array_of_tags_can_be_chosen():
    source = tagged("first")
    source.cell_data["second"] = [10 * tags for tags in source.cell_data["first"]]
    with pytest.warns(fh.Notice, match="tags='first'"):
        assert not fh.Mesh.from_meshio(source).regions
    assert list(fh.Mesh.from_meshio(source, tags="second").regions) == [10, 20]
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'second'"):
        fh.Mesh.from_meshio(source, tags="secnd")


@pytest.mark.parametrize("text", [VERSION_2, VERSION_4], ids=["2.2", "4.1"])
def test_a_file_cut_anywhere_is_refused(read, text):
    content = text.encode()
    for size in range(12, len(content) - 1):
        with pytest.raises(fh.MeshError, match="truncated"):
            read(content[:size])


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.msh", "empty"),
        ("\n\n", "a.vtu", "empty"),
        ("Point(1) = {0, 0, 0};", "a.geo", "geometry .*not a mesh"),
        ("lc = 1;\nPoint(1) = {0, 0, 0};", "a.msh", "geometry .*not a mesh"),
        ("hello", "a.msh", "no Gmsh mesh"),
        ("hello", "a.vtu", "cannot be read as .vtu"),
        ("hello", "a.txt", "cannot be read as .txt"),
        ("$NOD\n0\n$ENDNOD\n", "a.msh", "version 1"),
        (VERSION_2.replace("2.2 0", "3 0"), "a.msh", "version 3"),
        (VERSION_2.replace("$Nodes\n5", "$Nodes\n99999999999"), "a.msh", "claims 99999999999"),
        (VERSION_2.replace("$Nodes\n5", "$Nodes\n4"), "a.msh", "claims 4 entries but holds more"),
        (VERSION_4.replace("1 5 1 90", "1 99999999999 1 90"), "a.msh", "claims 99999999999"),
        (VERSION_4.replace("2 1 0 5", "2 1 0 99999999999"), "a.msh", "claims 99999999999"),
        ("MeshVersionFormatted 2\nDimension 2\nVertices\n9999999999\n", "a.mesh", "claims"),
        (VERSION_2.replace("4 0 1 0", "4 nan 1 0"), "a.msh", "Node 4, of element 6,.*NaN"),
        (VERSION_2.replace("4 0 1 0", "4 0,5 1 0"), "a.msh", "'0,5', which is not a valid"),
        (VERSION_2.replace("4 0 1 0", "4 0.5 0.5 0"), "a.msh", "Element 6.*degenerate"),
        (VERSION_2.replace("4 0 1 0", "4 0.9 0.1 0"), "a.msh", "elements [46] and [46] overlap"),
        (VERSION_2.replace("90 5 5 5", "4 5 5 5"), "a.msh", "Two nodes have the number 4"),
        (VERSION_4.replace("6 1 4 3", "6 1 44 3"), "a.msh", "Element 6 refers to node 44"),
        (VERSION_4.replace("6 1 4 3", "6 1 3 3"), "a.msh", "Element 6.*degenerate"),
        (VERSION_2.replace("5 2 2 2 1 1 2", "5 2 2 2 1 1 90"), "a.msh", "non-manifold.*[456], "),
        (
            VERSION_4.replace("6 6 1 6", "4 4 1 4").split("2 1 2 1\n")[0] + "$EndElements",
            "a.msh",
            "only the boundary lines.*Physical Surface",
        ),
        (ABAQUS.replace("2, 1, 2, 3", "2, 1, 2"), "a.inp", "truncated"),
        (ABAQUS + "*Include, input=other.inp\n", "a.inp", "one flat input file"),
    ],
    ids=lambda value: value if len(value) < 40 else "...",
)
def test_faulty_files(read, capsys, content, name, message):
    with pytest.raises(fh.MeshError, match=f"{name}: .*{message}"):
        read(content, name)
    assert capsys.readouterr() == ("", "")


def test_paths_that_hold_no_file(tmp_path):
    with pytest.raises(fh.FileError, match="gone.msh does not exist"):
        fh.read_mesh(tmp_path / "gone.msh")
    with pytest.raises(fh.FileError, match="cannot be read"):
        fh.read_mesh(tmp_path)


@pytest.mark.parametrize(
    ("kind", "points", "cells", "message"),
    [
        ("line", [[0, 0], [1, 0], [0, 1]], [[0, 1], [1, 2], [2, 0]], "only lines.*boundary"),
        ("line", [[0], [1], [1]], [[0, 1], [1, 2]], "Element 1.*no length"),
        ("triangle", [[0, 0], [1, 1], [2, 2]], [[0, 1, 2]], "Element 0.*degenerate"),
        ("triangle", [[0, 0, 0], [1, 2, 3], [2, 4, 6]], [[0, 1, 2]], "Element 0.*degenerate"),
        ("triangle", np.r_[np.eye(3), [[0, 0, 0]]], [[0, 1, 2], [0, 1, 3]], "curved surface"),
        ("triangle", np.eye(3), [[0, 1, 3]], "Element 0 refers to a node that does not exist"),
        ("quad", [[0, 0], [1, 0], [0, 1], [2, 1]], [[0, 1, 2, 3]], "Element 0.*twisted"),
        ("tetra", np.r_[np.eye(3), [[1, 1, -1]]], [[0, 1, 2, 3]], "Element 0.*no volume"),
        ("polygon", np.eye(3), [[0, 1, 2]], "type 'polygon'"),
        ("vertex", np.eye(3), [[0]], "only points"),
    ],
)
def test_faulty_elements(kind, points, cells, message):
    with pytest.raises(fh.MeshError, match=message):
        build(kind, points, cells)


@pytest.mark.parametrize("normal", [0, 1, 2])
def test_any_coordinate_plane_and_scale(normal):
    points, cells = lattice(2)
    mesh = build("quad", np.insert(points * [20, 30], normal, 7, axis=1), cells, scale=1e-3)
    assert mesh.centers == pytest.approx(points * [0.02, 0.03])


def test_a_tilted_plane():
    points, cells = lattice(2)
    with pytest.warns(fh.Notice, match="tilted"):
        mesh = build("quad", np.c_[points, points[:, 0]], cells)
    assert mesh.volumes.sum() == pytest.approx(2**0.5)


def test_second_order_elements_and_a_dart():
    points = [[0, 0], [2, 0], [0, 2], [1, -0.1], [1, 1], [0, 1]]
    with pytest.warns(fh.Notice, match="triangle6.*corners only"):
        assert build("triangle6", points, [range(6)]).volumes.sum() == pytest.approx(2)
    for shift in range(4):
        dart = build("quad", [[0, 0], [4, 0], [1, 1], [0, 4]], [np.roll(range(4), shift)])
        assert dart.volumes.sum() == pytest.approx(4)


def test_boxes_are_admissible_however_they_are_numbered():
    points, cells = lattice(3, 3)
    cells[::2] = cells[::2][:, [1, 5, 6, 2, 0, 4, 7, 3]]
    cells[::3] = cells[::3][:, [4, 5, 6, 7, 0, 1, 2, 3]]
    mesh = build("hexahedron", points * [1, 5, 0.1], cells)
    assert len(mesh.faces.areas) == 3 * 3 * 16
    assert mesh.report().admissible


def test_prisms_and_pyramids_join_a_hexahedron():
    points = np.r_[lattice(1, 3)[0], [[0.5, 0.5, 2], [2, 0, 0], [2, 1, 0]]]
    blocks = [("hexahedron", lattice(1, 3)[1]), ("pyramid", [[1, 5, 7, 3, 8]])]
    with negative_weights_allowed():
        mesh = fh.Mesh.from_meshio(meshio.Mesh(points, [*blocks, ("wedge", [[4, 5, 9, 6, 7, 10]])]))
    report = mesh.with_boundary("skin").report()
    assert report.volume == pytest.approx(1 + 1 / 3 + 1 / 2)
    assert report.boundaries["skin"] == pytest.approx(4 + 5**0.5 + 2 + 2**0.5)


def test_tetrahedra_are_reported_where_they_are_not_admissible():
    with pytest.warns(fh.Notice, match="maximum principle is not guaranteed"):
        mesh = build("tetra", *tetrahedra(2, 0.2))
    report = mesh.report()
    assert not report.admissible
    assert 2 * len(report.negative_faces) + mesh.size == (fh.assembly.stiffness(mesh) > 0).nnz
    assert "The worst are at" in str(report)


def two_squares(shift, second=2):
    (a, cells), (b, others) = lattice(2), lattice(second)
    return "quad", np.r_[a, b + shift], np.r_[cells, others + len(a)]


def test_coincident_nodes():
    with pytest.warns(fh.Notice, match="6 coincident nodes.*2 unconnected parts.*merge=True"):
        assert build(*two_squares([1, 0])).report().parts == 2
    assert build(*two_squares([1, 0]), merge=False).size == 18
    merged = build(*two_squares([1, 0]), merge=True)
    assert (merged.size, merged.report().parts) == (15, 1)
    assert build(*two_squares([1.001, 0]), merge=2e-6, scale=1e-3).size == 15
    points, cells = triangles(3)
    soup = build("triangle", points[cells].reshape(-1, 2), np.arange(54).reshape(-1, 3), merge=True)
    assert soup.size == 16


def test_nodes_in_single_precision_are_merged():
    points, cells = lattice(2)
    left = np.float32(points * 0.7)
    right = np.nextafter(left + np.float32([0.7, 0]), np.float32(2))
    assert build("quad", np.r_[left, right], np.r_[cells, cells + 9], merge=True).size == 15


def test_parts_that_touch_or_overlap_get_a_warning():
    with pytest.warns(fh.Notice, match="hanging nodes"):
        build(*two_squares([1, 0], second=3), merge=True)
    with pytest.warns(fh.Notice, match="overlap"):
        build(*two_squares([0.3, 0.2]))
    assert build(*two_squares([2, 0])).report().parts == 2


def test_a_boundary_with_nodes_of_its_own_or_off_the_mesh():
    points = [[0, 0], [1, 0], [0, 1], [0, 0], [1, 0], [3, 3]]
    blocks = [("triangle", [[0, 1, 2]]), ("line", [[3, 4], [4, 5]])]
    source = meshio.Mesh(points, blocks, cell_sets={"base": [[], [0]], "stray": [[], [1]]})
    with pytest.warns(fh.Notice, match="'stray'"):
        assert measures(fh.Mesh.from_meshio(source)) == ({}, {"base": 1})


def test_sides_that_do_not_match_cannot_be_periodic():
    points, cells = lattice(3)
    points[1, 1] += 0.05
    with pytest.raises(fh.MeshError, match="not periodic in x.*no partner"):
        build("quad", points, cells, periodic=True)


def test_a_mesh_without_groups_says_how_to_get_them():
    with pytest.raises(fh.UnknownNameError, match="with_boundary"):
        build("triangle", *triangles(2)).boundaries["wall"]
