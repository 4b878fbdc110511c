"""The keywords of the other laws, and mixtures against sums over their parts."""

import pickle
from dataclasses import replace

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh

WAX = fh.Material(
    heat_capacity=(2, 3),
    conductivity=(0.4, 0.2),
    density=0.8,
    latent_heat=100,
    melting=(2, 6),
    freezing=(0, 4),
)
SALT = fh.Material(heat_capacity=1, conductivity=(2, 1), density=2, latent_heat=50, melting=5)
STONE = fh.Material(heat_capacity=1.5, conductivity=3, density=2)
MIXED = fh.Material.mixture([(0.3, WAX), (0.5, STONE), (0.2, SALT)])


def test_cycles_and_nucleation_are_kept_and_shown():
    material = replace(replace(WAX, cycles="scale", nucleation=-3), density=1)
    assert repr(material).endswith("cycles='scale', nucleation=-3.0)")
    table = [0, 1, 2, 3, 4, 5], [0, 1, 2, 13, 14, 15]
    trigger = fh.Schedule([0, 1], [-9, 9])
    read = fh.Material.from_enthalpy(table, conductivity=1, cycles="scale", nucleation=trigger)
    assert (read.cycles, read.nucleation) == ("scale", trigger)


def test_only_the_pure_liquid_supercools_and_it_keeps_its_own_heat_capacity():
    capacity = 2, fh.OfTemperature(lambda t: 3 + t / 10)
    material = replace(WAX, heat_capacity=capacity, nucleation=-5)
    assert material.project([-9, -9, 1], [1, 0.999, 0.999]).tolist() == [1, 0, 0.25]
    assert np.diff(material.liquid_enthalpy([-10, 0])) == pytest.approx(0.8 * 25)


@pytest.mark.parametrize(
    ("material", "changes", "message"),
    [
        (WAX, {"cycles": "scaled"}, "scale"),
        (WAX, {"cycles": "scale", "conductivity": (1, 2, 3)}, "linear in the phase"),
        (WAX, {"cycles": "scale", "conductivity": lambda phase: 1 + phase}, "linear in the phase"),
        (WAX, {"nucleation": 4}, "below 4"),
        (WAX, {"nucleation": -200}, "less heat"),
        (WAX, {"nucleation": "cold"}, "must be a number"),
        (WAX, {"nucleation": fh.OfTemperature(np.cos)}, "cannot depend on the temperature"),
        (WAX, {"nucleation": fh.SpaceTime(lambda t, x: x)}, "cannot depend on position"),
        (STONE, {"nucleation": 0}, "melting is not"),
        (STONE, {"cycles": "scale"}, "melting is not"),
        (fh.Material.cubic(), {"nucleation": -1}, "branches"),
        (MIXED, {"parts": [(0.5, WAX), (0.4, SALT)]}, "sum to 1, not 0.9"),
        (MIXED, {"parts": [(1.5, WAX), (-0.5, SALT)]}, "negative"),
        (MIXED, {"parts": [(WAX, 1)]}, "list of"),
        (MIXED, {"parts": WAX}, "list of"),
        (MIXED, {"parts": [(1, replace(WAX, nucleation=-1))]}, "cannot have nucleation"),
        (MIXED, {"conductivity": (1, 2, 3)}, "several parts"),
        (MIXED, {"conductivity": -1}, "positive"),
        (MIXED, {"parts": [(1, STONE)], "conductivity": (1, 2)}, "melting is not"),
    ],
)
def test_bad_laws_are_refused(material, changes, message):
    with pytest.raises(fh.Error, match=message):
        replace(material, **changes)


def test_a_mixture_is_the_sum_of_its_parts():
    # At 3 the wax lies between 1/4 and 3/4, the salt is solid, and the wax is 0.6 of what melts.
    assert MIXED.project(3, [0, 0.3, 1]) == pytest.approx([0.15, 0.3, 0.45])
    assert MIXED.enthalpy(3, 0.3) == pytest.approx(0.24 * (6 + 0.5 * 99) + 0.5 * 9 + 0.2 * 6)
    assert MIXED.conductivity_at(0.3, 3) == pytest.approx(0.3 * 0.3 + 0.5 * 3 + 0.2 * 2)
    assert MIXED.liquid_enthalpy(3) - MIXED.solid_enthalpy(3) == pytest.approx(0.24 * 99 + 20)
    assert MIXED.density * MIXED.latent_heat == pytest.approx(24 + 20)
    assert (MIXED.linear, MIXED.variable_conductivity) == (True, True)
    assert pickle.loads(pickle.dumps(MIXED)).enthalpy(3, 0.3) == MIXED.enthalpy(3, 0.3)
    with pytest.raises(fh.Error, match="needs a temperature"):
        MIXED.conductivity_at(0.3)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([-1.0, 0.0, 5.0, 7.0]) | st.floats(-1, 7), st.floats(0, 1))
def test_the_parts_add_up_to_the_phase_and_are_allowed_if_it_is(t, phase):
    assert MIXED._split(t, phase) @ [0.6, 0, 0.4] == pytest.approx(phase, abs=1e-14)
    split = MIXED._split(t, MIXED.project(t, phase))
    allowed = [part.project(t, own) for part, own in zip((WAX, STONE, SALT), split, strict=True)]
    assert split == pytest.approx(allowed, abs=1e-14)
    assert MIXED._split([t, t], [0, 1]).tolist() == [[0, 0, 0], [1, 0, 1]]


def test_nested_mixtures_are_flattened_and_keep_their_own_conductivity():
    inner = fh.Material.mixture([(0.25, WAX), (0.75, STONE)], conductivity=(1, 2, 4))
    outer = fh.Material.mixture([(0.8, inner), (0.2, STONE), (0, SALT)])
    assert [part.share for part in outer._parts] == pytest.approx([0.2, 0.6, 0.2])
    assert outer.conductivity_at([0, 0.5, 1]) == pytest.approx([1.4, 2.2, 3.8])
    assert replace(MIXED, conductivity=(1, 2)).conductivity_at(0.3, 3) == pytest.approx(1.3)
    assert not replace(MIXED, conductivity=2).variable_conductivity
    assert WAX.conductivity == (0.4, 0.2)


def test_without_hysteresis_a_mixture_has_one_curve_and_without_melting_none():
    two = fh.Material.mixture([(0.5, replace(WAX, freezing=(2, 6))), (0.5, SALT)])
    assert two.melting_curve is two.freezing_curve
    assert two.project(5, [0, 1]).tolist() == [0.375, 0.875]
    inert = fh.Material.mixture([(0.5, STONE), (0.5, replace(STONE, density=4))], conductivity=7)
    assert inert.melting_curve is None
    assert (inert.enthalpy(2, 0), inert.conductivity_at(0)) == (9, 7)


@pytest.mark.parametrize("other", [MIXED, replace(WAX, cycles="scale"), replace(WAX, nucleation=0)])
def test_the_maps_of_the_paper_refuse_other_laws(other):
    for function in (fh.hysteresis.phi_eps, fh.hysteresis.gamma_eps, fh.Material.invert):
        with pytest.raises(fh.Error, match="clipped between two curves"):
            function(other, 1, 0.5)


def test_closed_forms_refuse_mixtures_and_nucleation():
    for other in (fh.Material.mixture([(0.5, SALT), (0.5, STONE)]), replace(SALT, nucleation=0)):
        for solution in (fh.exact.neumann, fh.exact.lunardini):
            with pytest.raises(fh.Error, match="A closed form needs"):
                solution(other, wall=-5, initial=9)


def test_a_mixture_starts_from_any_phase_and_from_temperatures_by_region():
    grid = fh.cartesian((4, 2), [(0, 1), (0, 1)])
    mesh = fh.Mesh.from_meshio(meshio.Mesh(grid.drawing.points, list(grid.drawing.blocks)))
    mesh = mesh.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
    problem = fh.PhaseChange(mesh, {"a": MIXED, "b": STONE}, {"a": 3, "b": 4}, phase=0.3)
    heat = (MIXED.enthalpy(3, 0.3) + STONE.enthalpy(4, 0)) / 2
    assert problem.solve(1, dt=1).final["enthalpy"] @ mesh.volumes == pytest.approx(heat)
    with pytest.warns(fh.Notice, match="phase"):
        end = fh.PhaseChange(mesh, MIXED, 3, phase=1).solve(1, dt=1).final
    assert end["phase"] == pytest.approx(0.45)
