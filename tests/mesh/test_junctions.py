"""A contact that ends at a third region."""

import re

import numpy as np
import pytest
from engineering import box, conductor, graded
from shapes import steady

import fvhyst as fh
from fvhyst.fields import piece_values
from fvhyst.mesh.junctions import warn_of_junctions

ENDS = {"xmin": fh.Dirichlet(10), "xmax": fh.Dirichlet(0)}
ON_AN_INSULATOR = {"bed": 0.01, "a": 100, "b": 100}


def blocks(kind, dim=2, resistance=1.0):
    """Two blocks in contact, which lie on a bed."""
    mesh = box(kind, *[np.linspace(0, 1, 5)] * dim).with_region("bed", lambda x, y, *_: y < 0.5)
    mesh = mesh.with_region("a", lambda x, y, *_: (y > 0.5) & (x < 0.5))
    mesh = mesh.with_region("b", lambda x, y, *_: (y > 0.5) & (x > 0.5))
    return mesh.with_contact("a", "b", resistance)


def check(mesh, conductivities):
    warn_of_junctions(mesh, piece_values(mesh, "k", conductivities))


def study(mesh, conductivities):
    materials = {name: conductor(k) for name, k in conductivities.items()}
    return fh.mesh_error(lambda m: steady(m, materials, ENDS)[0], mesh, show=False)


@pytest.mark.filterwarnings("ignore:A contact ends")
@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize("dim", [2, 3])
def test_the_notice_gives_what_each_refinement_adds(kind, dim):
    with pytest.warns(fh.Notice, match="contact ends .* near x = 0.[356].*singular") as caught:
        check(blocks(kind, dim), ON_AN_INSULATOR)
    stated = float(re.search(r"about (\S+) %", str(caught[0].message))[1]) / 100
    found = study(blocks(kind), ON_AN_INSULATOR)
    flows = [result.history["heat_flow[xmin]"][-1] for result in found.results]
    assert flows[2] / flows[1] - 1 == pytest.approx(stated, rel=0.1)
    assert found.remarks["heat_flow[xmin]"] == "does not converge"


@pytest.mark.parametrize("kind", ["grid", "elements"])
def test_there_is_no_notice_where_refining_helps_or_little_leaks(kind):
    check(blocks(kind, resistance=0.01), ON_AN_INSULATOR)
    check(blocks(kind), {"bed": 1, "a": 100, "b": 1})
    check(blocks(kind), {"bed": 100, "a": 1, "b": 1})
    sealed = blocks(kind).with_contact("a", "bed", 1).with_contact("b", "bed", 1)
    check(sealed, ON_AN_INSULATOR)


def test_a_gap_of_its_own_makes_the_flow_converge():
    edges = graded([0, 0.49, 0.51, 1], 0.005, 1.5), graded([0, 0.5, 1], 0.005, 1.5)
    mesh = box("grid", *edges).with_region("bed", lambda x, y: y < 0.5)
    mesh = mesh.with_region("blocks", lambda x, y: y > 0.5)
    mesh = mesh.with_region("gap", lambda x, y: (y > 0.5) & (abs(x - 0.5) < 0.01))
    found = study(mesh, {"bed": 0.01, "blocks": 100, "gap": 0.02})
    assert found.orders["heat_flow[xmin]"] > 1
    assert found.errors["heat_flow[xmin]"] < 1e-3 * found.values["heat_flow[xmin]"]


def test_grids_and_elements_converge_to_one_flow_on_a_bed_that_conducts():
    key, alike = "heat_flow[xmin]", dict.fromkeys(ON_AN_INSULATOR, 1)
    cells, nodes = (study(blocks(kind).refined(2), alike) for kind in ("grid", "elements"))
    both = cells.errors[key] + nodes.errors[key]
    assert abs(cells.values[key] - nodes.values[key]) < both < 0.005 * cells.values[key]
