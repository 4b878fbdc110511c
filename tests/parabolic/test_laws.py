"""Curve scaling, mixtures and Preisach materials in the solver, against their definitions."""

from dataclasses import replace

import numpy as np
import pytest
from diffusion import bounded, relay, square, triangles
from engineering import conductor
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.parabolic.diagnostics import estimates

HEATING, COOLING = ([0, 1, 2, 4], [0, 0.1, 0.7, 1]), ([-3, -1, 0.5, 2], [0, 0.3, 0.8, 1])
HOLD = fh.Material(
    heat_capacity=(1, 1.2), conductivity=(1, 2), latent_heat=9, melting=HEATING, freezing=COOLING
)
SCALE = replace(HOLD, cycles="scale")
MIXTURE = fh.Material.mixture([(0.3, SCALE), (0.5, conductor(3, 2)), (0.2, relay(4, 1))])
PREISACH = fh.Material.preisach(
    lambda melting, freezing: 1 + melting - freezing,
    between=(-3, 4),
    heat_capacity=1,
    conductivity=(1, 2),
    latent_heat=9,
)
LAWS = {"scale": SCALE, "mixture": MIXTURE, "preisach": PREISACH}
PATHS = st.lists(st.floats(-4, 5), min_size=3, max_size=12)


def driven(material, path):
    """The states of a cell that a wall holds at each temperature in turn."""
    wall = fh.Dirichlet(fh.Schedule(1e14 * np.arange(len(path) + 1), [-4, *path]))
    problem = fh.PhaseChange(fh.cartesian(1, (0, 1)), material, -4, boundary={"xmin": wall})
    return problem.solve(1e14 * len(path), 1e14, "steps")[1:]


def scaled(path):
    phase, last = 0.0, -4
    for t in path:
        if t > last and phase < 1:
            phase = 1 - (1 - phase) * (1 - np.interp(t, *HEATING)) / (1 - np.interp(last, *HEATING))
        elif t < last and phase > 0:
            phase *= np.interp(t, *COOLING) / np.interp(last, *COOLING)
        last = t
        yield phase


def played(path, melting, freezing):
    phase = 0.0
    for t in path:
        phase = np.clip(phase, np.interp(t, melting, [0, 1]), np.interp(t, freezing, [0, 1]))
        yield phase


@given(PATHS)
def test_a_cell_scales_its_curves(path):
    phases = [state["phase"][0] for state in driven(SCALE, path)]
    assert phases == pytest.approx(list(scaled(path)), abs=1e-9)


@given(PATHS)
def test_each_part_of_a_mixture_has_its_own_memory(path):
    first, second = list(scaled(path)), list(played(path, (0.5, 1.5), (-1.5, -0.5)))
    for state, t, a, b in zip(driven(MIXTURE, path), path, first, second, strict=True):
        assert state["phase"] == pytest.approx(0.6 * a + 0.4 * b, abs=1e-9)
        heat = 0.3 * (t + a * (9 + 0.2 * (t - 5 / 3))) + 0.5 * 2 * t + 0.2 * (t + 4 * b)
        assert state["enthalpy"] == pytest.approx(heat, abs=1e-9)


@given(PATHS)
def test_a_cell_sums_its_relays(path):
    expected = sum(
        part.share * np.array(list(played(path, part.material.melting, part.material.freezing)))
        for part in PREISACH._parts
    )
    phases = [state["phase"][0] for state in driven(PREISACH, path)]
    assert phases == pytest.approx(expected, abs=1e-9)


def test_preisach_loops_close_wipe_out_and_are_congruent():
    def phases(*path):
        return np.array([state["phase"][0] for state in driven(PREISACH, path)])

    inner, plain = phases(3, -1, 2, 0, 1, 0, 2, -2), phases(3, -2)
    assert inner[[5, 6, 7]] == pytest.approx([inner[3], inner[2], plain[1]], abs=1e-9)
    rising, falling = phases(2, -1, 1, 2), phases(4, -1, 2, -1, 1, 2)[2:]
    assert np.diff(rising) == pytest.approx(np.diff(falling), abs=1e-9)
    assert falling[0] > rising[0] + 0.01


@pytest.mark.parametrize("law", LAWS)
def test_a_steady_flux_is_the_integral_of_the_conductivity_along_the_way(law):
    """Cooling from a partly molten state, each place follows the same reversal curve."""
    material, ends = LAWS[law], {"xmin": fh.Dirichlet(1.5), "xmax": fh.Dirichlet(-4)}
    result = fh.PhaseChange(fh.cartesian(400, (0, 1)), material, 1.5, None, ends).solve(1e9, 1e9)
    t = np.linspace(-4, 1.5, 111)
    k = [1 + state["phase"][0] for state in driven(material, t[::-1])]
    if law == "mixture":
        parts = np.array([list(scaled(t[::-1])), list(played(t[::-1], (0.5, 1.5), (-1.5, -0.5)))])
        k = 0.3 * (1 + parts[0]) + 0.5 * 3 + 0.2
    assert result.history["heat_flow[xmin]"][-1] == pytest.approx(np.trapezoid(k, t), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("law", [*LAWS, "nucleation"])
def test_a_thousand_partial_cycles_keep_the_balance(law):
    material = LAWS.get(law) or replace(HOLD, nucleation=-1)
    swing = np.random.default_rng(5).uniform(4, 9, 2001) * (-1) ** np.arange(2001)
    air = fh.Robin(20, fh.Schedule(0.1 * np.arange(2001), swing, stepwise=True))
    result = fh.PhaseChange(fh.cartesian(4, (0, 0.5)), material, 0, None, {"xmin": air}).solve(
        200, 0.1
    )
    history = result.history
    flows = history["dt"] * history["heat_flow[xmin]"]
    stored = result.mesh.volumes @ (result.final["enthalpy"] - result[0]["enthalpy"])
    assert np.ptp(history["liquid_fraction"]) > 0.3
    assert abs(stored - flows.sum()) <= 1e-10 * np.abs(flows).sum()
    assert np.abs(history["energy_balance"]).max() <= 1e-10 * np.abs(flows).sum()


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("law", LAWS)
def test_no_step_fails(law, order):
    bounded(square(20, 1), LAWS[law], order, (0.01, 1e2, 1e6))


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("latent", [0.1, 1e5])
@pytest.mark.parametrize("width", [0, 1e-9, 1])
@pytest.mark.parametrize("law", ["scale", "mixture", "preisach"])
def test_no_step_fails_on_larger_meshes(law, width, latent, order):
    material = replace(relay(latent, width), cycles="scale")
    if law == "mixture":
        material = fh.Material.mixture([(0.5, material), (0.5, relay(latent, 0.3))])
    if law == "preisach":
        material = fh.Material.preisach(
            lambda a, b: 1 + 0 * a,
            between=(-0.5, 0.5 + width),
            heat_capacity=1,
            conductivity=1,
            latent_heat=latent,
        )
    for mesh in (square(200, 1), triangles(10, grading=2.5)):
        bounded(mesh, material, order, (1, 1e2, 1e4, 1e6))


@pytest.mark.parametrize("law", LAWS)
def test_a_checkpoint_holds_the_memory(law, tmp_path):
    mesh = (
        triangles(4).with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
    )
    wall = {"left": fh.Dirichlet(lambda t: 5 * np.cos(3 * t) * np.exp(-t / 4))}
    problem = fh.PhaseChange(mesh, {"a": LAWS[law], "b": conductor(1, 1)}, 0, None, wall)
    problem.solve(2.5, 0.25, checkpoint=tmp_path / "half.npz")
    rest, whole = problem.solve(5, 0.25, start=tmp_path / "half.npz"), problem.solve(5, 0.25)
    assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], abs=1e-4)
    assert rest.final["phase"] == pytest.approx(whole.final["phase"], abs=1e-5)


@pytest.mark.parametrize("law", [{"cycles": "scale"}, {"nucleation": -1}])
def test_the_estimates_of_the_paper_refuse_other_laws(law):
    curves = {"melting": (1, 3), "freezing": (0, 2)}
    material = fh.Material(heat_capacity=1, conductivity=1, latent_heat=5, **curves, **law)
    result = fh.PhaseChange(fh.cartesian(4, (0, 1)), material, 2).solve(1, dt=1, save_at="steps")
    with pytest.raises(fh.Error, match="estimates are not for"):
        estimates(result, material)


def test_a_tiny_step_on_a_scaled_curve_converges_where_the_enthalpy_is_zero():
    """There the heat is far smaller than its latent part, whose rounding must not stall it."""
    wax = fh.Material(
        heat_capacity=1,
        conductivity=1,
        latent_heat=1,
        melting=(-0.05, 0.25),
        freezing=(-0.25, 0.05),
        cycles="scale",
    )
    mesh, start = fh.cartesian(40, (0, 1)), np.linspace(-0.0484, -0.0483, 40)
    problem = fh.PhaseChange(mesh, wax, start, -start, {"xmin": fh.Dirichlet(-0.048)})
    assert problem.solve(3e-6, 3e-7).history["iterations"].max() < 10
