"""The closed forms against published numbers and against their own equations."""

import numpy as np
import pytest
from closed_forms import ALUMINIUM, LUNARDINI_FRONTS, soil
from scipy.integrate import quad

import fvhyst as fh

UNIT = fh.Material(heat_capacity=1, conductivity=1, latent_heat=2, melting=0.5, freezing=-0.5)
UNEQUAL = fh.Material(
    heat_capacity=(2, 3),
    conductivity=(1.5, 0.6),
    density=1.2,
    latent_heat=4,
    melting=0.5,
    freezing=-0.5,
)
MUSHY = fh.Material(
    heat_capacity=2, conductivity=(2, 1.4, 1), latent_heat=5, melting=(0, 1), freezing=(-1, 0.5)
)
SOLUTIONS = {
    "melting wall": (UNEQUAL, fh.exact.neumann, {"wall": 3, "initial": -1}),
    "freezing wall": (UNEQUAL, fh.exact.neumann, {"wall": -3, "initial": 0}),
    "one phase": (UNEQUAL, fh.exact.neumann, {"wall": 30, "initial": 0.5}),
    "mushy freezing": (MUSHY, fh.exact.lunardini, {"wall": -4, "initial": 2}),
    "mushy thawing": (MUSHY, fh.exact.lunardini, {"wall": 4, "initial": -2}),
    "source": (UNEQUAL, fh.exact.line_source, {"power": 30, "initial": -1}),
    "sink": (UNEQUAL, fh.exact.line_source, {"power": -30, "initial": 1}),
    "melts rightwards": (UNEQUAL, fh.exact.riemann, {"left": (4, 1), "right": (0, 0.3)}),
    "melts leftwards": (UNEQUAL, fh.exact.riemann, {"left": (-1, 0), "right": (6, 1)}),
    "freezes leftwards": (UNEQUAL, fh.exact.riemann, {"left": (0, 0.8), "right": (-3, 0)}),
    "stands": (UNEQUAL, fh.exact.riemann, {"left": (1, 1), "right": (-1, 0)}),
}


def test_published_coefficients():
    aluminium = fh.exact.neumann(ALUMINIUM, wall=580, initial=740)
    assert aluminium.front(6) == pytest.approx(2 * 0.27296013 * np.sqrt(7e-5 * 6), rel=3e-8)
    relay = fh.exact.riemann(UNIT, left=(1, 1), right=(0.5, 0))
    assert relay.mu == pytest.approx((0.1221926535,), abs=1e-10)
    assert fh.exact.riemann(UNIT, left=(-0.5, 1), right=(0.5, 0)).front(1) == 0


@pytest.mark.parametrize("solidus", LUNARDINI_FRONTS)
def test_lunardinis_fronts(solidus):
    fronts = fh.exact.lunardini(soil(solidus), wall=-6, initial=4).front(86400)
    np.testing.assert_allclose(fronts, LUNARDINI_FRONTS[solidus], atol=1e-5)


@pytest.mark.parametrize("name", SOLUTIONS)
def test_each_conserves_heat_on_any_interval(name):
    """d/dt of the enthalpy in [a, b] is the flux at a less the flux at b, fronts or not."""
    material, make, data = SOLUTIONS[name]
    exact = make(material, **data)
    radial = make is fh.exact.line_source

    def heat(a, b, t):
        def density(x):
            return x**radial * material.enthalpy(exact.temperature(x, t), exact.phase(x, t))

        fronts = [x for x in np.atleast_1d(exact.front(t)) if a < x < b]
        return quad(density, a, b, points=fronts or None, epsabs=1e-11)[0]

    def flux(x):
        slope = np.diff(exact.temperature([x - 1e-5, x + 1e-5], 1))[0] / 2e-5
        return -(x**radial) * material.conductivity_at(exact.phase(x, 1)) * slope

    cuts = np.sort(np.add.outer(np.atleast_1d(exact.front(1)), [-0.2, -0.05, 0.05, 0.2]).ravel())
    for a, b in zip(cuts, [*cuts[1:], 5], strict=True):
        rate = (heat(a, b, 1 + 1e-4) - heat(a, b, 1 - 1e-4)) / 2e-4
        assert rate == pytest.approx(flux(a) - flux(b), abs=1e-6)

    for front in np.atleast_1d(exact.front(1)):
        assert np.ptp(exact.temperature([front - 1e-12, front + 1e-12], 1)) < 1e-9
    if "wall" in data:
        assert exact.temperature([0, 1e3], 1) == pytest.approx([data["wall"], data["initial"]])
    elif radial:
        assert 2 * np.pi * flux(0.005) == pytest.approx(data["power"], rel=1e-4)
        assert exact.temperature(1e3, 1) == data["initial"]
    else:
        assert exact.temperature([-1e3, 1e3], 1).tolist() == [data["left"][0], data["right"][0]]


def test_the_front_has_the_threshold_of_its_direction():
    for wall, threshold in ((3, 0.5), (-3, -0.5)):
        exact = fh.exact.neumann(UNIT, wall=wall, initial=0)
        assert exact.temperature(exact.front(2), 2) == pytest.approx(threshold)


def test_a_narrow_mushy_zone_tends_to_neumann():
    shared = {"heat_capacity": 2, "conductivity": (2, 1.4, 1), "latent_heat": 500}
    narrow = fh.exact.lunardini(fh.Material(**shared, melting=(-1e-7, 0)), wall=-4, initial=2)
    sharp = fh.exact.neumann(fh.Material(**shared, melting=0), wall=-4, initial=2)
    np.testing.assert_allclose(narrow.front(1), sharp.front(1), rtol=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fh.exact.neumann(UNIT, wall=0.4, initial=0), "does not pass the threshold"),
        (lambda: fh.exact.neumann(UNIT, wall=3, initial=1), "already liquid"),
        (lambda: fh.exact.neumann(MUSHY, wall=3, initial=-1), "sharp thresholds"),
        (lambda: fh.exact.neumann(fh.Material.wavy(), wall=3, initial=0), "constant heat cap"),
        (lambda: fh.exact.lunardini(UNIT, wall=3, initial=-1), "needs a range"),
        (lambda: fh.exact.lunardini(MUSHY, wall=3, initial=0.5), "opposite sides"),
        (lambda: fh.exact.line_source(UNIT, power=0, initial=0), "not be zero"),
        (lambda: fh.exact.riemann(UNIT, left=1, right=(0, 0)), "pair"),
        (lambda: fh.exact.neumann(UNIT, wall=3, initial=0).temperature(1, 0), "time must be pos"),
        (lambda: fh.exact.neumann(UNIT, wall=3, initial=0).phase(-1, 1), "a distance"),
    ],
)
def test_data_without_a_closed_form(call, message):
    with pytest.raises(fh.InputError, match=message):
        call()
