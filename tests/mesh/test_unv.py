"""Universal files, laid out as Salome writes them."""

import sys

import pytest
from sample_meshes import import_or_skip, measures

import fvhyst as fh

NODE, ELEMENT = 7, 8


@pytest.fixture(autouse=True)
def _needs_gmsh():
    import_or_skip("gmsh")


def integers(*values):
    rows = [values[at : at + 8] for at in range(0, len(values), 8)]
    return "".join("".join(f"{value:10d}" for value in row) + "\n" for row in rows)


def universal(points, elements, groups):
    """An element is its type and its nodes. A group is a kind of entity and their numbers."""
    nodes = cells = sets = ""
    for number, (x, y) in enumerate(points, 1):
        nodes += integers(number, 1, 1, 11) + f"{x:25.16E}{y:25.16E}{0:25.16E}\n"
    for k, (kind, *corners) in enumerate(elements, 1):
        cells += integers(10 * k, kind, 2, 1, 7, len(corners))
        cells += integers(0, 1, 1) * (kind < 40) + integers(*corners)
    for number, (name, (kind, *members)) in enumerate(groups.items()):
        sets += integers(number, *[0] * 6, len(members)) + name + "\n"
        sets += integers(*(value for member in members for value in (kind, member, 0, 0)))
    datasets = {164: "         1  SI: Meter (newton)         2\n", 2411: nodes, 2412: cells}
    return "".join(
        f"    -1\n{n:6d}\n{body}    -1\n" for n, body in (datasets | {2467: sets}).items()
    )


POINTS = [(0, 0), (1, 0), (3, 0), (0, 1), (1, 1), (3, 1)]
ELEMENTS = [(11, 2, 3), (44, 1, 2, 5, 4), (41, 2, 3, 6), (41, 2, 6, 5)]
GROUPS = {
    "hot wall": (ELEMENT, 10),
    "cire fondue à 30": (ELEMENT, 30, 40),
    "1": (ELEMENT, 20, 30, 40),
    "lid": (NODE, 4, 5, 6),
}
STRIP = universal(POINTS, ELEMENTS, GROUPS)


@pytest.mark.parametrize(
    ("content", "name"),
    [(STRIP, "a.unv"), (STRIP.replace("\n", " \r\n").encode("cp1252"), "a.txt")],
)
def test_groups_of_elements_and_of_nodes(read, content, name):
    expected = {"cire fondue à 30": 2, "1": 3}, {"hot wall": 2, "lid": 3}
    assert measures(read(content, name)) == expected


def test_an_edge_of_second_order_reaches_from_end_to_end(read):
    points = [(0, 0), (1, 0), (2, 0), (1, 1), (0, 2), (0, 1)]
    text = universal(points, [(22, 1, 2, 3), (42, 1, 2, 3, 4, 5, 6)], {"base": (ELEMENT, 10)})
    with pytest.warns(fh.Notice, match="corners only"):
        assert measures(read(text, "a.unv")) == ({}, {"base": 2})


def test_no_element_is_skipped_in_silence(read):
    with pytest.raises(fh.MeshError, match="element 50, of type 43, is unsupported"):
        read(universal(POINTS, [*ELEMENTS, (43, 1, 2, 3)], {}), "a.unv")
    with pytest.warns(fh.Notice, match=r"type \[161\] have no volume"):
        assert read(universal(POINTS, [(161, 1), *ELEMENTS], {}), "a.unv").size == 6


def test_damaged_files(read):
    with pytest.raises(fh.MeshError, match="truncated"):
        read(STRIP[:-30], "a.unv")
    with pytest.raises(fh.MeshError, match="Gmsh cannot read.*9"):
        read(universal(POINTS, [(41, 1, 2, 9)], {}), "a.unv")


def test_the_missing_extra_is_named(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "gmsh", None)
    with pytest.raises(fh.MissingExtraError, match='extra "gmsh"'):
        read(STRIP, "a.unv")
