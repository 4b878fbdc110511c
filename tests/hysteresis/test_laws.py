"""The laws of partial cycles on signals, against their definitions written as loops."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.hysteresis import follow, preisach, relay

UP, DOWN = ([2, 5, 6, 9], [0, 0.2, 0.8, 1]), ([0, 2, 4, 7], [0, 0.3, 0.9, 1])
PROPERTIES = {"heat_capacity": (2, 3), "conductivity": (2, 1), "latent_heat": 100, "density": 2}
WAX = fh.Material(**PROPERTIES, melting=UP, freezing=DOWN)
GRAINS = fh.Material.preisach(lambda a, b: a * (9 - b), between=(0, 8), intervals=8, **PROPERTIES)
quick = settings(max_examples=30, derandomize=True, deadline=None)
paths = st.lists(st.floats(-2, 11), min_size=1, max_size=30)


def scaled(path, phase):
    before = path[0]
    phase = np.clip(phase, np.interp(before, *UP), np.interp(before, *DOWN))
    for t in path:
        if t > before and phase < 1:
            phase = 1 - (1 - phase) * (1 - np.interp(t, *UP)) / (1 - np.interp(before, *UP))
        elif t < before and phase > 0:
            phase *= np.interp(t, *DOWN) / np.interp(before, *DOWN)
        before = t
        yield phase


def held(path, phase, up=UP, down=DOWN):
    for t in path:
        phase = min(max(phase, np.interp(t, *up)), np.interp(t, *down))
        yield phase


@quick
@given(paths, st.floats(0, 1))
def test_scaling_follows_its_definition(path, initial):
    found = relay(path, melting=UP, freezing=DOWN, cycles="scale", initial=initial)
    assert found == pytest.approx(list(scaled(path, initial)), abs=1e-12)


@quick
@given(paths)
def test_each_part_of_a_mixture_has_its_own_memory(path):
    stone = fh.Material(heat_capacity=1, conductivity=1)
    mixed = fh.Material.mixture([(0.1, WAX), (0.6, stone), (0.3, replace(WAX, cycles="scale"))])
    expected = np.array([list(held(path, 0)), list(scaled(path, 0))]).T @ [0.25, 0.75]
    both = follow(mixed, np.column_stack([path, path]), [0, 0])
    assert both[:, 1] == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("cycles", ["hold", "scale"])
def test_only_what_has_wholly_melted_supercools(cycles):
    salt = replace(WAX, nucleation=1, cycles=cycles)
    assert follow(salt, [2, 1, 8, 2, 9, 2], 1)[[0, 1, 4, 5]] == pytest.approx([1, 0.15, 1, 1])
    assert follow(salt, [8, 2])[1] <= 0.3
    with pytest.raises(fh.Error, match="no times"):
        follow(replace(WAX, nucleation=lambda t: t), [1, 2])


@quick
@given(paths)
def test_preisach_is_the_sum_of_its_relays(path):
    total, weights = 0, 0
    for a in range(8):
        for b in range(a + 1):
            weight = (a + 0.5) * (8.5 - b)  # the integral of the density over the cell
            if a == b:
                weight = (9 - a) * (a / 2 + 1 / 3) - a / 6 - 1 / 8
            own = list(held(path, 0, ([a, a + 1], [0, 1]), ([b, b + 1], [0, 1])))
            total, weights = total + weight * np.array(own), weights + weight
    assert follow(GRAINS, path) == pytest.approx(total / weights, abs=1e-12)


@quick
@given(paths, paths, st.lists(st.floats(0, 1), max_size=9), st.floats(0, 4), st.floats(4, 8))
def test_preisach_loops_close_wipe_out_and_are_congruent(past, other, inner, low, high):
    loop = [*np.linspace(high, low, 9), *np.linspace(low, high, 9)]
    first, second = (follow(GRAINS, [*before, low, *loop])[-18:] for before in (past, other))
    assert first[-1] == pytest.approx(first[0], abs=1e-14)
    assert first - first[0] == pytest.approx(second - second[0], abs=1e-14)
    wiggles = low + (high - low) * np.array(inner)
    wiped = follow(GRAINS, [*past, low, high, *wiggles, *loop])[-18:]
    assert wiped == pytest.approx(first, abs=1e-14)


def test_scaling_does_not_close_its_loops():
    phases = relay([6, 3, 6], melting=UP, freezing=DOWN, cycles="scale")
    assert phases[2] > phases[0] + 0.05


def test_a_preisach_material_has_one_pair_of_branches():
    plain = fh.Material(**PROPERTIES, melting=GRAINS.melting_curve)
    t, phase = np.linspace(-1, 9, 21), np.linspace(0, 1, 21)
    assert GRAINS.enthalpy(t, phase) == pytest.approx(plain.enthalpy(t, phase))
    assert GRAINS.conductivity_at(phase) == pytest.approx(2 - phase)


def test_relays_of_no_weight_are_dropped():
    narrow = fh.Material.preisach(
        lambda a, b: 1 if a > 6 and b < 2 else 0, between=[0, 1, 2, 6, 8], **PROPERTIES
    )
    assert len(narrow._parts) == 2
    assert follow(narrow, [7, 9, 2, 0.5]) == pytest.approx([0.5, 1, 1, 0.25])


def reversal_curves(noise):
    random = np.random.default_rng(1)
    for turn in range(1, 10):
        t = np.linspace(turn, -1, 41)
        yield t, follow(GRAINS, t) + noise * random.standard_normal(41)


@pytest.mark.parametrize(
    ("noise", "grid", "miss"),
    [
        (0, {"between": np.arange(9)}, 1e-6),
        (0.005, {"between": np.arange(9)}, 0.02),
        (0.005, {}, 0.04),  # the grid that is found cannot follow the corners of these curves
    ],
)
def test_reversal_curves_predict_other_paths(noise, grid, miss):
    path = 4 + 4 * np.cos(np.arange(300) / 5) * np.linspace(1, 0, 300)
    found = preisach(path, reversals=list(reversal_curves(noise)), **grid)
    assert found == pytest.approx(follow(GRAINS, path), abs=miss)


def test_rising_reversal_curves_start_from_the_liquid():
    rising = [np.linspace(turn, 8, 33) for turn in range(8)]
    curves = [(t, follow(GRAINS, t, 1)) for t in rising]
    found = preisach([7, 2, 5, 3], reversals=curves, between=np.arange(9))
    assert found == pytest.approx(follow(GRAINS, [7, 2, 5, 3]), abs=1e-6)


def test_curves_out_of_the_order_of_time_do_not_pass_in_silence():
    with pytest.raises(fh.Error, match="order of time"):
        preisach([0], reversals=[(t[::-1], f[::-1]) for t, f in reversal_curves(0)])
    with pytest.warns(fh.Notice, match="raise intervals"):
        preisach([0], reversals=list(reversal_curves(0)), intervals=2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "either distribution"),
        ({"distribution": np.add}, "between must be"),
        ({"distribution": np.add, "between": (1, 0)}, "between must be"),
        ({"distribution": np.add, "between": (0, 1), "intervals": 500}, "intervals"),
        ({"distribution": np.add, "between": (0, 1), "cycles": "scale"}, "no cycles"),
        ({"distribution": np.add, "between": (-1, 1)}, "not negative"),
        ({"distribution": np.less, "between": (0, 1)}, "in that order"),
        ({"distribution": [UP, DOWN], "between": (0, 1)}, "reversals="),
        ({"reversals": [([0, 1, 2], [0, 50, 100])]}, r"in \[0, 1\]"),
        ({"reversals": [([0, 1, 2], [0, 0.2, 0.5])]}, "into the liquid"),
    ],
)
def test_bad_preisach_materials_are_refused(given, message):
    with pytest.raises(fh.Error, match=message):
        fh.Material.preisach(**given, **PROPERTIES)


def test_the_plot_draws_inner_loops_and_supercooling():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    t, heat = replace(WAX, cycles="scale").plot(path=[0, 6, 2]).lines[-1].get_data()
    assert (t[-1], heat[-1]) == pytest.approx((2, WAX.enthalpy(2, 0.8 * 0.3 / (0.9 + 0.2 / 3))))
    salt = fh.Material(heat_capacity=2, conductivity=1, latent_heat=100, melting=5, nucleation=-5)
    t, phase = salt.plot(field="phase").lines[-1].get_data()
    assert [*t[-2:], *phase[-2:]] == pytest.approx([-5, 5, 1, 0.8])
    pyplot.close("all")
