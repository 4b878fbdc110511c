"""Conditions on boundaries that overlap share one surface temperature."""

import numpy as np
import pytest
from engineering import conductor
from scipy.sparse.linalg import spsolve
from solver_parts import WAX

import fvhyst as fh

SLAB = fh.cartesian(10, (0, 0.2)).with_boundary("same", lambda x: x < 1e-6)
AIR, SUN, ROOM = fh.Robin(20, 0), fh.Neumann(500), fh.Robin(8, 20)
THROUGH = 5 / (1 / 20 + 0.2 / 0.04 + 1 / 8)  # from the sol-air temperature of 25 C


def test_sun_and_air_act_as_the_sol_air_temperature():
    boundary = {"xmin": AIR, "same": SUN, "xmax": ROOM}
    history = fh.PhaseChange(SLAB, conductor(0.04), 20, boundary=boundary).steady().history
    assert history["heat_flow[xmax]"] == pytest.approx(-THROUGH)
    assert history["heat_flow[same]"] == pytest.approx(500)
    assert history["heat_flow[xmin]"] == pytest.approx(THROUGH - 500)
    assert history["surface_temperature[same]"] == pytest.approx(25 - THROUGH / 20)


@pytest.mark.parametrize("outside", [{"xmin": AIR, "same": SUN}, {"xmin": [AIR, SUN]}])
def test_so_they_do_in_the_public_assembly(outside):
    terms = fh.assembly.boundary_terms(SLAB, outside | {"xmax": ROOM}, 0.04)
    temperature = spsolve(*terms.apply(fh.assembly.stiffness(SLAB, 0.04)))
    assert -0.04 * np.diff(temperature) / 0.02 == pytest.approx(THROUGH)


def test_a_dirichlet_value_holds_and_takes_up_what_the_others_bring():
    boundary = {"xmin": [AIR, SUN], "same": fh.Dirichlet(30), "xmax": fh.Dirichlet(20)}
    history = fh.PhaseChange(SLAB, conductor(0.04), 20, boundary=boundary).steady().history
    assert history["heat_flow[xmax]"] == pytest.approx(-2)
    assert history["heat_flow[xmin]"] == pytest.approx(500 - 20 * 30)
    assert history["heat_flow[same]"] == pytest.approx(2 + 100)


def test_two_dirichlet_values_give_their_mean():
    boundary = {"xmin": fh.Dirichlet(40), "same": fh.Dirichlet(20), "xmax": fh.Dirichlet(20)}
    history = fh.PhaseChange(SLAB, conductor(0.04), 20, boundary=boundary).steady().history
    assert history["heat_flow[xmin]"] == history["heat_flow[same]"] == pytest.approx(1)


def channel(inlet, sign=1):
    return fh.Channel(inlet, 3, 9, lambda x, y: sign * y)


@pytest.mark.parametrize(
    "part", [fh.Neumann(4), fh.Radiation(0.9, 3, "C"), fh.Robin(5, -1), channel(2)], ids=type
)
@pytest.mark.parametrize("kind", ["grid", "voronoi"])
def test_part_of_a_wall_is_as_if_the_wall_were_cut_there(part, kind):
    box, points = [(0, 1)] * 2, np.random.default_rng(0).random((30, 2))
    mesh = fh.cartesian((4, 6), box) if kind == "grid" else fh.voronoi(points, box)
    mesh = mesh.with_boundary("low", lambda x, y: (x < 1e-9) & (y < 0.5))
    mesh = mesh.with_boundary("high", lambda x, y: (x < 1e-9) & (y >= 0.5))
    film = fh.Robin(6, 1)
    shared, cut = (
        fh.PhaseChange(mesh, WAX, 0, boundary=boundary).solve(0.2, 0.05, tolerance=1e-12)
        for boundary in ({"xmin": film, "low": part}, {"high": film, "low": [film, part]})
    )
    assert shared.final["enthalpy"] == pytest.approx(cut.final["enthalpy"], abs=1e-7)
    assert shared.history["heat_in"] == pytest.approx(cut.history["heat_in"], abs=1e-7)
    assert shared.history["energy_balance"] == pytest.approx(0, abs=1e-13)


def test_two_fluids_in_counterflow_on_one_wall():
    """Behind them is an insulator, so they form an exchanger of effectiveness NTU / (1 + NTU)."""
    mesh = fh.cartesian((1, 40), [(0, 1)] * 2).with_boundary("same", lambda x, y: x < 1e-9)
    boundary = {"xmin": channel(1), "same": channel(0, -1)}
    history = fh.PhaseChange(mesh, conductor(1e-5, 1e-5), 0.5, boundary=boundary).steady().history
    ntu = 9 / 2 / 3
    assert history["outlet_temperature[same]"] == pytest.approx(ntu / (1 + ntu), rel=1e-3)
    assert history["heat_flow[xmin]"] == pytest.approx(-history["heat_flow[same]"])
