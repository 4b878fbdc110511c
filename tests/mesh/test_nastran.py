"""Nastran's bulk data."""

import numpy as np
import pytest
from sample_meshes import measures

import fvhyst as fh

SQUARE = "GRID,1,,0.,0.\nGRID,2,,2.,0.\nGRID,3,,2.,1.\nGRID,4,,0.,1.\nCQUAD4,1,7,1,2,3,4\n"


def fixed(*fields, width=8):
    return f"{fields[0]:8}" + "".join(f"{field:>{width}}" for field in fields[1:]) + "\n"


@pytest.mark.parametrize("name", ["a.bdf", "a.nas", "a.dat"])
def test_comments_and_every_width_of_field(read, name):
    text = "$Comment\nSOL 153\nCEND\nBEGIN BULK\n$ more\n" + fixed("GRID", 1, "", "0.", "0.")
    text += fixed("GRID*", 2, "", "20.-1", "0.", width=16) + fixed("*", "0.", width=16)
    text += "grid\t3\t\t.2+1\t1.D0\nGRID*,4,,0.,1.,*A\n*A,0. $ the last\n"
    text += fixed("CQUAD4", 1, 7, 1, 2, 3, 4, "30.", "0.") + fixed("+", "", "", "1.", "1.")
    text += "CBAR,2,9,1,2,0.,0.,1.\nPSHELL,7,1,1.\nENDDATA\nGRID,1\n"
    assert measures(read(text, name)) == ({7: 2}, {9: 2})


@pytest.mark.parametrize(
    ("system", "place", "expected"),
    [
        ("CORD2R,5,,1.,1.,0.,1.,1.,1.,+\n+,1.,2.,0.", "2.,-3.,0.", (4, 3)),
        ("CORD2C,5,0,1.,0.,0.,1.,0.,1.\n,2.,0.,0.", "2.,60.,0.", (2, 3**0.5)),
        ("CORD2S,5,0,0.,0.,0.,0.,1.,0.\n,1.,0.,0.", "4.,30.,0.", (2, 12**0.5)),
        ("CORD2R,6,,1.,0.,0.,1.,0.,1.\n,2.\nCORD2R,5,6,0.,1.,0.,0.,1.,1.\n,1.,1.", "2.,2.", (3, 3)),
        ("GRID,9,,2.,0.,1.\nCORD1R,5,2,9,1", "-1.,-2.,0.", (3, 2)),
    ],
)
def test_coordinate_systems(read, system, place, expected):
    text = SQUARE.replace("GRID,3,,2.,1.", f"GRID,3,5,{place}") + system + "\nENDDATA\n"
    assert read(text, "a.bdf").centers[2] == pytest.approx(expected)


def test_the_default_system(read):
    text = SQUARE + "GRDSET,,5\nCORD2R,5,,4.,0.,0.,4.,0.,1.\n,5.\nENDDATA\n"
    assert read(text, "a.bdf").centers[:, 0].min() == pytest.approx(4)


def test_axisymmetric_elements_are_revolved(read):
    places = [(0, 0), (1, 0), (2, 0), (1, 1.5), (0, 3), (0, 1.5)]
    text = "".join(f"GRID,{i},,{r:.1f},0.,{z:.1f}\n" for i, (r, z) in enumerate(places, 1))
    with pytest.warns(fh.Notice, match="corners only"):
        cone = read(text + "CTRIAX6,1,1,1,2,3,4,5,6\nENDDATA\n", "a.bdf")
    assert cone.volumes.sum() == pytest.approx(4 * np.pi)


@pytest.mark.parametrize(
    "more",
    ["GRID,8,3,0.,0.", "GRID,4,,0.,1.", "TEMP,1,1,20.\n=,=,*1,=\n=2", "CONV,1,1,,,3", "MAT4,1,x"],
)
def test_an_oddity_that_the_mesh_does_not_need(read, more):
    assert measures(read(f"{SQUARE}{more}\nENDDATA\n", "a.bdf")) == ({7: 2}, {})


def test_what_is_left_out_is_named(read):
    with pytest.warns(fh.Notice, match=r"\['CNEW8'\] are unknown"):
        read(SQUARE + "CNEW8,5,1,1,2,3\nENDDATA\n", "a.bdf")
    with pytest.warns(fh.Notice, match="'CHBDYE', 'RBE2'"):
        read(SQUARE + "RBE2,5,1,123,2\nCHBDYE,6,1,2\nENDDATA\n", "a.bdf")
    with pytest.warns(fh.Notice, match="may be truncated"):
        read(SQUARE, "a.bdf")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("INCLUDE 'rest.bdf'", "INCLUDE is unsupported"),
        ("BEGIN SUPER=2", "BEGIN is unsupported"),
        ("CHEXA1,2,1,1,2,3,4", "CHEXA1 is unsupported"),
        *[(f"{card},2,1,1,2,3", f"{card} is unsup") for card in ("CSSHLH", "CRAC3D", "CTRSHL")],
        ("=,*1,=,*1.", "= is unsupported"),
        ("GRID,8,3,0.,0.\nCBAR,2,1,1,8", "system 3 is not defined"),
        ("GRID,8,3\nCBAR,2,1,1,8\nCORD2R,3,3,0.,0.,0.,0.,0.,1.\n,1.", "depends on itself"),
        ("CTRIA3,2,1,1,2,8", "Element 2 refers to a node that does not exist"),
        ("CQUADX,2,1,1,2,3,4", "mix of axisymmetric"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(read, more, message):
    with pytest.raises(fh.MeshError, match=message):
        read(f"{SQUARE}{more}\nENDDATA\n", "a.bdf")
