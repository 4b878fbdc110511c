import dataclasses
import math

import numpy as np
import pytest

import fvhyst as fh

THRESHOLD = 2 / math.sqrt(27)


def cubic(u):
    return u**3 - u


def wavy(u):
    return (np.sin(5 * u) + 5 * u) / 2 - 0.5


def towards(points, low, high):
    """Temperatures all over [low, high], and crowding towards each point from both sides."""
    offsets = np.geomspace(1e-17, 1, 500)
    near = np.add.outer(points, np.r_[-offsets, 0, offsets]).ravel()
    return np.unique(np.clip(np.r_[near, np.linspace(low, high, 20_001)], low, high))


@pytest.mark.parametrize("make", [fh.Material.cubic, lambda: fh.Material.from_phi(cubic)])
def test_the_cubic_is_inverted_to_rounding(make):
    material = make()
    assert material.thresholds == pytest.approx((-THRESHOLD, THRESHOLD), rel=1e-15)
    solid, liquid = material.branches(-10, 10)
    cold = towards([THRESHOLD], -10, THRESHOLD)
    for branch, exact, t in (
        (solid, material.solid_enthalpy, cold),
        (liquid, material.liquid_enthalpy, -cold[::-1]),
    ):
        np.testing.assert_allclose(cubic(exact(t)), t, rtol=2e-15, atol=1e-15)
        np.testing.assert_allclose(cubic(branch(t)), t, rtol=1e-13, atol=1e-13)
        assert np.abs(branch(t)).min() == pytest.approx(1 / math.sqrt(3), abs=1e-7)
        assert branch(t, 1).min() >= 0
        assert set(material.thresholds) <= set(branch.x)
        assert len(branch.c) <= 8
        assert len(branch.x) < 300
    assert solid(5) == material.solid_enthalpy(THRESHOLD + 1) == pytest.approx(-(3**-0.5), abs=1e-7)


def test_the_wavy_law_is_inverted_to_rounding_and_stays_parallel():
    material = fh.Material.wavy()
    t = towards(np.pi * np.arange(-1.5, 2) - 0.5, -6, 6)
    solid, liquid = material.branches(-6, 6)
    np.testing.assert_allclose(wavy(material.solid_enthalpy(t)), t, atol=6e-15, rtol=0)
    np.testing.assert_allclose(wavy(solid(t)), t, atol=2e-13, rtol=0)
    np.testing.assert_allclose(liquid(t) - solid(t), 2, rtol=1e-14)
    assert solid(t, 1).min() > 0
    ends = np.polynomial.polynomial.polyval(np.diff(solid.x), solid.c[::-1], tensor=False)
    np.testing.assert_allclose(ends[:-1], solid.c[-1, 1:], atol=1e-15, rtol=0)
    assert material.branches(-6, 6)[0] is solid


def test_a_phi_with_corners_gives_the_unit_material():
    def phi(u):
        return u + 1 if u < -0.5 else u - 1 if u > 0.5 else -u

    material = fh.Material.from_phi(phi, bounds=(-3, 4), eps=0.2)
    unit = fh.Material(
        heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5, eps=0.2
    )
    enthalpy = np.linspace(-4, 4, 81)
    np.testing.assert_allclose(
        material.invert(enthalpy, 0.3), unit.invert(enthalpy + 1, 0.3), atol=1e-13
    )


def test_a_phi_with_a_bounded_domain():
    def phi(u):
        return np.log(u / (1 - u)) + 3 * (1 - 2 * u)

    material = fh.Material.from_phi(phi)
    assert material.thresholds[1] == pytest.approx(phi((1 - 3**-0.5) / 2), rel=1e-14)
    assert phi(material.branches(-5, 5)[1](4.0)) == pytest.approx(4, rel=1e-11)


def test_a_branch_is_not_called_where_it_has_no_weight():
    material = fh.Material.from_branches(
        lambda t: -np.sqrt(1 - t), lambda t: 1 + np.sqrt(t + 1), melting=1, freezing=-1
    )
    assert material.enthalpy([-3, 3], [0, 1]).tolist() == [-2, 3]
    np.testing.assert_allclose(material.invert([-2, 3], 0.5), [[-3, 3], [0, 1]])
    with pytest.raises(fh.InputError, match="solid branch is NaN at temperature 1.0"):
        dataclasses.replace(material, eps=0.1)


GENERAL = {
    "cubic": fh.Material.cubic,
    "wavy": fh.Material.wavy,
    "curved": lambda eps: fh.Material.from_branches(
        np.sinh, lambda t: 3 + t + t**3, melting=(0.2, 0.6), freezing=-0.4, eps=eps
    ),
}


@pytest.mark.parametrize("eps", [0, 0.1])
@pytest.mark.parametrize("law", GENERAL)
def test_phi_eps_has_the_properties_of_lemma_3_2(law, eps):
    material = GENERAL[law](eps=eps)
    enthalpy, old = np.meshgrid(np.linspace(-2, 5, 141), np.linspace(0, 1, 6))
    temperature, phase = material.invert(enthalpy, old)
    assert np.diff(temperature, axis=1).min() >= -1e-14
    assert np.diff(temperature, axis=0).max() <= 1e-14
    below, above = (material.enthalpy(temperature + d, phase) for d in (-1e-13, 1e-13))
    assert np.all((below - 1e-13 <= enthalpy) & (enthalpy <= above + 1e-13))
    assert np.all(material.project(temperature - 1e-13, old) <= phase)
    assert np.all(material.project(temperature + 1e-13, old) >= phase)
    np.testing.assert_allclose(
        fh.hysteresis.phi_eps(material, enthalpy, phase), temperature, atol=1e-13
    )


def test_a_noisy_branch_is_followed_as_far_as_it_can_be():
    material = fh.Material.from_branches(
        lambda t: np.round(np.sinh(t), 11), lambda t: 3 + t, melting=0.5, freezing=-0.5
    )
    with pytest.warns(fh.Notice, match="followed to 1e-10"):
        solid, _ = material.branches(-1, 1)
    assert solid(-0.8) == pytest.approx(math.sinh(-0.8), abs=1e-9)


@pytest.mark.parametrize(
    ("phi", "message"),
    [
        (lambda u: u**3 + u, "never falls"),
        (lambda u: -u, "never rises"),
        (lambda u: u - u**3, r"falls first and turns at u = -0.577\d, 0.577\d"),
        (lambda u: (u - 2) ** 2, "turns at u = 2"),
        (lambda u: u**5 - 5 * u**3 + 4 * u, r"turns at u = -1.64\d, -0.54\d+, 0.54\d+, 1.64\d"),
        (lambda u: np.minimum(cubic(u), 6), "level from u = 2"),
        (lambda u: np.where(abs(u - 1) < 0.1, np.nan, cubic(u)), "NaN at enthalpy 0.9"),
        (3, "must be a function"),
    ],
)
def test_a_phi_that_is_not_cubic_shaped(phi, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Material.from_phi(phi)


@pytest.mark.parametrize(
    ("solid", "liquid", "message"),
    [
        (lambda t: 3 * t, lambda t: t + 0.5, "cross .* temperature 0.25"),
        (lambda t: t + 1, lambda t: t, "swapped: at temperature -0.5"),
        (lambda t: t, lambda t: 3 + np.sin(4 * t), r"liquid branch falls near temperature -?0.39"),
        (lambda t: np.maximum(t, -0.2), lambda t: t + 2, "solid branch is level near .* -0.2"),
        (lambda t: t, 2, "must be functions"),
    ],
)
def test_branches_that_cross_or_fall(solid, liquid, message):
    with pytest.raises(fh.InputError, match=message):
        fh.Material.from_branches(solid, liquid, melting=0.5, freezing=-0.5)


@pytest.mark.parametrize(
    ("solid", "liquid", "source", "message"),
    [
        (lambda t: t, lambda t: 3 + np.sin(t), 9, "liquid branch falls near temperature 1.57"),
        (lambda t: np.maximum(t, -2), lambda t: t + 2, -9, "solid branch is level near .* -2"),
    ],
)
def test_a_run_that_is_driven_into_a_fall(solid, liquid, source, message):
    material = fh.Material.from_branches(solid, liquid, melting=0.5, freezing=-0.5)
    with pytest.raises(fh.InputError, match=message):
        fh.PhaseChange(fh.cartesian(3, (0, 1)), material, 0, source=source).solve(1, 0.1)


def test_a_fall_far_away_is_found_when_a_run_gets_there():
    material = fh.Material.from_branches(lambda t: t, lambda t: 2 + t - t**2 / 40, melting=0.5)
    with pytest.raises(fh.InputError, match="liquid branch falls near temperature (20|19.9)"):
        fh.PhaseChange(fh.cartesian(3, (0, 1)), material, 30).solve(1, 1)
