"""Abaqus input files, as CAE, Cubit and people write them."""

import numpy as np
import pytest
from sample_meshes import measures

import fvhyst as fh

# A strip of 3 x 1 in two elements, of widths 1 and 2.
NODES = "*Node\n1, 0, 0\n2, 1, 0\n3, 3, 0\n4, 0, 1\n5, 1, 1\n6, 3, 1\n"
STRIP = NODES + "*Element, type=DC2D4\n1, 1, 2, 5, 4\n2, 2, 3, 6, 5\n"


def assembly(part="", instances=("",), after=""):
    placed = "".join(
        f"*Instance, name=P-{k}, part=p\n{lines}*End Instance\n"
        for k, lines in enumerate(instances, 1)
    )
    return (
        f"*Part, name=P\n{STRIP}{part}*End Part\n*Assembly, name=A\n{placed}{after}*End Assembly\n"
    )


@pytest.fixture
def inp(read):
    return lambda text, **options: read(text, "a.inp", **options)


def test_instances_are_moved_and_then_turned(inp):
    second = "10., 0., 0.\n10., 1., 0., 10., 1., 1., 90.\n"
    after = "*Nset, nset=tip, instance=P-2\n3,\n*Elset, elset=mix\nP-1.1, p-2.wide\n"
    mesh = inp(assembly("*Elset, elset=wide\n2\n", ["", second], after))
    regions = {"P-1": 3, "P-2": 3, "P-1.wide": 2, "P-2.wide": 2, "mix": 3}
    assert measures(mesh) == (regions, {"tip": 0})
    assert mesh.boundaries["tip"].centers[0] == pytest.approx([11, 4])


def test_instances_side_by_side_conduct_once_merged(inp):
    text = assembly(instances=["", "3, 0, 0\n"], after="*Tie, name=t\na, b\n")
    with pytest.warns(fh.Notice, match="2 unconnected parts.*merge=True"):
        assert "*TIE is not applied" in str(inp(text).report().notes)
    assert inp(text, merge=True).report().parts == 1


@pytest.mark.parametrize("style", ["{:.9g}", "{:.6g}", "{:.6f}"])
@pytest.mark.parametrize("turned", [False, True])
def test_merging_allows_for_the_digits_of_the_file(inp, style, turned):
    """CAE writes nodes in single precision, and their placement in double."""
    for side in np.arange(1, 21) / 70:
        corners = np.float32(side * np.array([(0, 0), (1, 0), (1, 1), (0, 1)])).tolist()
        nodes = "".join(f"{i},{','.join(map(style.format, p))}\n" for i, p in enumerate(corners, 1))
        turn = "0, 0, 0, 0, 0, 1, 30\n" * turned
        text = assembly(instances=[f"0, 0, 0\n{turn}", f"{side}, 0, 0\n{turn}"])
        text = text.replace(STRIP, f"*Node\n{nodes}*Element, type=DC2D4\n1, 1, 2, 3, 4\n")
        assert inp(text, merge=True, repair=False).size == 6
    with pytest.warns(fh.Notice, match="coincident.*merge=True"):
        inp(text)


@pytest.mark.parametrize(("height", "gap"), [("1", 1e-3), ("1.00000000001", 1e-6)])
def test_merging_keeps_a_gap_that_the_digits_resolve(inp, height, gap):
    text = assembly(instances=["", f"{3 + gap}, 0, 0\n"]).replace("5, 1, 1", f"5, 1, {height}")
    with pytest.warns(fh.Notice, match="with a gap"):
        assert inp(text, merge=True).report().parts == 2


def test_each_of_many_instances_has_its_own_groups(inp):
    part = "*Surface, name=top\n1, S3\n*Nset, nset=end\n3, 6\n"
    after = "".join(f"*Elset, elset=wide, instance=P-{k}\n2\n" for k in range(30, 0, -1))
    mesh = inp(assembly(part, [f"{4 * k}, 0\n" for k in range(30)], after))
    assert mesh.report().regions["wide"] == pytest.approx(60)
    for k in range(30):
        top, end = (mesh.boundaries[f"P-{k + 1}.{name}"] for name in ("top", "end"))
        assert top.areas @ top.centers == pytest.approx([4 * k + 0.5, 1])
        assert end.areas @ end.centers == pytest.approx([4 * k + 3, 0.5])


@pytest.mark.parametrize("option", ["", ", elset=fin"])
def test_a_shell_beside_a_solid_is_counted(inp, option):
    text = "*Node\n1, 0, 0, 0\n2, 1, 0, 0\n3, 0, 1, 0\n4, 0, 0, 1\n"
    text += "".join(f"{10 + i}, {i // 2}, {i % 2}, 5\n" for i in range(62))
    text += f"*Element, type=DC3D4\n99, 1, 2, 3, 4\n*Element, type=DS4{option}\n"
    text += "".join(f"{i}, {i}, {i + 2}, {i + 3}, {i + 1}\n" for i in range(10, 70, 2))
    with pytest.warns(fh.Notice) as told:
        inp(text)
    assert "a.inp: 30 " in str(told[0].message)
    assert "Gmsh" not in str(told[0].message)


@pytest.mark.parametrize(
    "more",
    [
        "*Step\n*Include, input=loads.inp\n*End Step\n",
        "*Node\n1, 0, 0\n",
        "*Node\n9, nan, 0\n",
        "*Solid Section, elset=1\n1.D0\n*Solid Section, elset=2\n1.\n",
    ],
)
def test_an_oddity_that_the_mesh_does_not_need(inp, more):
    assert inp(STRIP + more).volumes.sum() == pytest.approx(3)


def test_a_set_of_cae_is_a_region_or_a_boundary(inp):
    part = "*Nset, nset=Set-1\n1, 2, 4, 5\n*Elset, elset=Set-1\n1,\n"
    after = "*Nset, nset=Set-1, instance=P-1, generate\n1, 3, 1\n"
    after += "*Elset, elset=Set-1, instance=P-1\n1, 2\n"
    after += "*Node\n1, 5., 5., 7.\n*Nset, nset=RP\n1,\n"
    mesh = inp(assembly(part, after=after))
    assert measures(mesh) == ({"P-1.Set-1": 1}, {"Set-1": 3})
    assert "'RP' has no corner" in str(mesh.report().notes)


def test_surfaces(inp):
    after = """*Elset, elset=_Top_S3, internal, instance=P-1, generate
1, 2, 1
*Surface, type=ELEMENT, name=Top
_Top_S3, S3
*Surface, name="far, end"
P-1.2, s2
*Surface, name=free
P-1.first,
*Surface, type=NODE, name=foot
P-1.1, 1.
P-1.2, 1.
*Surface, name=both, combine=UNION
Top, "far, end"
*Surface Interaction, name=none
1.,
"""
    mesh = inp(assembly("*Elset, elset=first\n1\n", after=after))
    boundaries = {"Top": 3, "far, end": 1, "free": 3, "foot": 1, "both": 4}
    assert measures(mesh) == ({"first": 1}, boundaries)


BOX = np.array([(x, y, z) for z in (0, 5) for x, y in [(0, 0), (2, 0), (2, 3), (0, 3)]])


@pytest.mark.parametrize(
    ("kind", "corners", "centres"),
    [
        (
            "DC3D8",
            range(8),
            [(6, 9, 0), (6, 9, 30), (6, 0, 15), (12, 9, 15), (6, 18, 15), (0, 9, 15)],
        ),
        ("C3D6", [0, 1, 3, 4, 5, 7], [(4, 6, 0), (4, 6, 30), (6, 0, 15), (6, 9, 15), (0, 9, 15)]),
        ("DC3D4", [0, 1, 3, 4], [(4, 6, 0), (4, 0, 10), (4, 6, 10), (0, 6, 10)]),
    ],
)
def test_the_faces_of_solids_as_cubit_writes_them(inp, kind, corners, centres):
    text = "*PART, NAME=Part-Default\n*NODE\n"
    text += "".join(f"{i}, {x}, {y}, {z}\n" for i, (x, y, z) in enumerate(BOX, 1))
    text += f"*ELEMENT, TYPE={kind}, ELSET=EB1\n1, {', '.join(str(c + 1) for c in corners)}\n"
    for k in range(1, len(centres) + 1):
        text += f"*ELSET, ELSET=SS{k}_S{k}\n1,\n*SURFACE, NAME=SS{k}\nSS{k}_S{k}, S{k}\n"
    mesh = inp(text + "*END PART\n", repair=False)
    assert list(mesh.regions) == ["EB1"]
    for face, sixfold in zip(mesh.boundaries.values(), centres, strict=True):
        assert 6 * face.areas @ face.centers / face.areas.sum() == pytest.approx(sixfold)


def test_sets_of_sets_in_any_case_with_short_and_continued_keywords(inp):
    text = """** at 20 °C
*NOD
1, 0., 0.
2, 1.D0
3, 3, , 0
4, 0, 1,
5, 1, 1
6, 3, 1
*elem,
  ty = dc2d4, els=Wärme
1, 1, 2,
   5, 4
*ELEMENT, TYPE=DC2D4,
7, 2, 3, 6, 5
*El Set, elset=Odd,
 gen
1, 999999999999, 2
*Elset, elset=Nested
WÄRME, 7
*Nset, nset=Hot
1, 2
*NSET, NSET=HOT
3
*Nset, nset=skin, elset=wärme
*Node Output
NT
"""
    expected = {"Wärme": 1, "Odd": 3, "Nested": 3}, {"Hot": 3, "skin": 3}
    assert measures(inp(text.encode("cp1252"))) == expected


def test_sections_on_internal_sets_give_regions(inp):
    part = "".join(
        f"*Elset, elset=_PickedSet{k}, internal\n{k},\n"
        f"*Solid Section, elset=_PickedSet{k}, material={name}\n,\n"
        for k, name in [(1, "Wax"), (2, "Steel")]
    )
    assert measures(inp(assembly(part))) == ({"Wax": 1, "Steel": 2}, {})


def test_elgen_makes_rows_of_rows(inp):
    nodes = "".join(f"{1 + i + 10 * j}, {i}, {2 * j}\n" for j in range(3) for i in range(4))
    text = f"*Node\n{nodes}*Element, type=CPS4\n1, 1, 2, 12, 11\n*Elgen, elset=all\n"
    mesh = inp(text + "1, 3, , , 2, 10, 100\n*Elset, elset=last\n103\n")
    assert measures(mesh) == ({"all": 12, "last": 2}, {})
    assert mesh.centers[mesh.regions["last"].cells].mean(axis=0) == pytest.approx([2.5, 3])


@pytest.mark.parametrize(
    ("lines", "corner"),
    [
        ("*System\n5., 1., 0.\n*Node\n", (8, 2)),
        ("*System\n5, 1, 0, 5, 2, 0\n*Node\n", (4, 4)),
        ("*System\n5, 1, 0, 5, 2, 0\n9, 1, 0\n*Node\n", (6, 4)),
        ("*System\n5, 1, 0\n*System\n*Node\n", (3, 1)),
    ],
)
def test_local_coordinate_systems(inp, lines, corner):
    assert inp(STRIP.replace("*Node\n", lines)).centers[5] == pytest.approx(corner)


def test_cylindrical_coordinates(inp):
    text = "*Node, system=C\n1, 1, 0\n2, 2, 0\n3, 2, 90\n4, 1, 90\n*Element, type=CPS4\n1, 1,2,3,4"
    assert inp(text).volumes.sum() == pytest.approx(1.5)


def test_axisymmetric_elements_are_revolved(inp):
    mesh = inp(STRIP.replace("DC2D4", "DCAX4") + "*Surface, name=rim\n2, S2\n")
    assert mesh.symmetry == "axisymmetric"
    assert mesh.volumes.sum() == pytest.approx(9 * np.pi)
    assert mesh.boundaries["rim"].areas.sum() == pytest.approx(6 * np.pi)


def test_collapsed_elements_keep_their_sets_and_faces(inp):
    text = NODES + "*Element, type=DC2D4\n1, 1,2,5,4\n2, 2,3,6,6\n3, 2,6,5,5\n*Elset, elset=a\n3\n"
    assert measures(inp(text + "*Surface, name=s\n2, S2\n2, S3\n")) == ({"a": 1}, {"s": 1})


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*Element, type=HEATCAP\n9, 1\n", "HEATCAP.* left out"),
        ("*Surface, type=SEGMENTS, name=die\nSTART, 0, 0\n", "name=die is not read"),
        ("*Nset, nset=a\n1, b\n", "'b', which is no earlier set"),
        ("*Nset, nset=a\n1, 9\n", "node 9, which does not exist"),
        ("*Elset, elset=a\n1, 8\n", "element 8, which does not exist"),
        ("*Solid Section, elset=1, material=a\n2.\n*Solid Section, elset=2\n,\n", "thicknesses"),
    ],
)
def test_what_is_left_out_is_named(inp, more, message):
    with pytest.warns(fh.Notice, match=message):
        assert inp(STRIP + more).volumes.sum() == pytest.approx(3)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        *[(f"*{key}\n1, 2\n", rf"\*{key} is unsupported") for key in ("NMAP", "Ngen", "nfil")],
        ("*Elcopy, old set=a\n", "Elcopy.* is unsupported"),
        ("*Node, input=more.inp\n", "input=more.inp is unsupported"),
        ("*Node, system=S\n9, 1, 1, 1\n", "system=S is unsupported"),
        ("*Node\n9, <width>, 0\n", "PARAMETER"),
        ("*Element, type=COH2D4\n3, 1, 2, 5, 4\n", "COH2D4' is unsupported"),
        ("*Element, type=DCAX3\n3, 1, 2, 5\n", "mix of axisymmetric"),
        ("*Element, type=DC2D3\n3, 1, 2, 9\n", "Element 3 refers to node 9"),
        ("*Elgen\n1, 1000000000\n", "ELGEN asks for"),
        ("*Surface, name=s\n1, S5\n", "face 5 of a quad"),
        ("*Node\n1, 0, 0.5\n", "Two nodes have the number 1"),
        ("*Instance, name=a, part=b\n", "part that is not defined"),
        ("*Part, name=a\n", "truncated"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(inp, more, message):
    with pytest.raises(fh.MeshError, match=message):
        inp(STRIP + more)
