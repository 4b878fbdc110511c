"""Each diagnostic against a closed form, against a wrong solution, and on bad input."""

from dataclasses import replace

import numpy as np
import pytest
from diffusion import disk, relay, square

import fvhyst as fh
from fvhyst.parabolic import diagnostics

UNIT = relay()
LINE = fh.cartesian(50, (0, 1), periodic=True)
CELL = fh.cartesian(1, (0, 1))


def made_up(mesh, material, temperatures, phases):
    """A result with these states at t = 0, 1, 2 and so on."""
    frame = fh.PhaseChange(mesh, material, 0).solve(len(phases) - 1, 1, "steps")
    states = []
    for time, (v, phase) in enumerate(zip(temperatures, phases, strict=True)):
        v, phase = (np.broadcast_to(a, mesh.size).astype(float) for a in (v, phase))
        fields = {"temperature": v, "phase": phase, "enthalpy": material.enthalpy(v, phase)}
        states.append(fh.State(mesh, time, fields))
    return fh.Result(mesh, frame.times, states, frame.history)


def backwards(result):
    states = [replace(s, time=t) for s, t in zip(result[::-1], result.times, strict=True)]
    return fh.Result(result.mesh, result.times, states, result.history)


def wave(material=UNIT, shift=0.0, mesh=LINE):
    start = 3 * np.sin(2 * np.pi * mesh.centers[:, 0]) + shift
    return fh.PhaseChange(mesh, material, start).solve(0.1, 0.005, "steps")


def test_norms_of_a_field_that_is_linear_in_space_and_time():
    mesh = fh.cartesian(4, (0, 2))
    x = mesh.centers[:, 0]
    result = made_up(mesh, UNIT, [x, 2 * x, 3 * x], [1, 1, 1])
    square_l2, square_h1 = 21 / 8, 3 / 2
    assert diagnostics.h1_norm(result[0], semi=True) ** 2 == pytest.approx(square_h1)
    assert diagnostics.h1_norm(result[1]) ** 2 == pytest.approx(4 * (square_l2 + square_h1))
    assert diagnostics.h1_norm(result[1], "phase") ** 2 == pytest.approx(2)
    assert diagnostics.lp_h1_norm(result) ** 2 == pytest.approx(5 * (square_l2 + square_h1))
    assert diagnostics.lp_h1_norm(result, p=1, semi=True) == pytest.approx(3 * square_h1**0.5)
    assert diagnostics.lp_h1_norm(result, p=np.inf, semi=True) == pytest.approx(2 * square_h1**0.5)
    assert diagnostics.h1_lp_norm(result) ** 2 == pytest.approx(7 * square_l2)
    assert diagnostics.h1_lp_norm(result, p=1, semi=True) ** 2 == pytest.approx(2 * 2**2)
    assert diagnostics.h1_lp_norm(result, p=np.inf, semi=True) ** 2 == pytest.approx(2 * 1.75**2)


def test_the_norms_grow_on_an_oscillating_solution():
    good = fh.PhaseChange(LINE, UNIT, lambda x: 2 + np.sin(2 * np.pi * x)).solve(3, 1, "steps")
    zigzag = [s["temperature"] + s.time * (-1.0) ** np.arange(50) for s in good]
    bad = made_up(LINE, UNIT, zigzag, [1] * 4)
    assert diagnostics.h1_norm(good.final) < diagnostics.h1_norm(good[0])
    assert diagnostics.h1_norm(bad.final) > 10 * diagnostics.h1_norm(bad[0])
    assert diagnostics.lp_h1_norm(bad) > 10 * diagnostics.lp_h1_norm(good)
    assert diagnostics.h1_lp_norm(bad, semi=True) > 2 * diagnostics.h1_lp_norm(good, semi=True)


@pytest.mark.parametrize("eps", [0, 0.1])
def test_the_entropy_residual_against_the_antiderivative_of_the_cubic(eps):
    cubic, peak = fh.Material.cubic(), 2 / 27**0.5
    v, phase = np.array([-1, 0.1, peak, 2, -peak, 0]), np.array([0, 0, 0.4, 1, 0.7, 0.7])
    solid, liquid = cubic.solid_enthalpy(v), cubic.liquid_enthalpy(v)
    big_g = (np.polynomial.Polynomial([0, -1, 0, 1]) ** 3).integ()
    entropy = (1 - phase) * big_g(solid) + phase * big_g(liquid)
    exact = np.diff(entropy) - v[1:] ** 3 * np.diff(cubic.enthalpy(v, phase))
    soft = replace(cubic, eps=eps)
    result = made_up(CELL, soft, v + eps * (2 * phase - 1), phase)  # so that v is the paper's w
    found = diagnostics.entropy_residual(result, soft, lambda w: w**3)
    assert found == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("material", [UNIT, fh.Material.cubic(), fh.Material.wavy()])
def test_melting_below_the_threshold_breaks_an_entropy_inequality(material):
    melting = material.thresholds[1]

    def excess(v):
        result = made_up(CELL, material, [v, v], [0, 0.5])
        return diagnostics.entropy_residual(result, material, lambda w: np.maximum(w, v))[0]

    assert excess(melting) <= 1e-12
    assert excess(melting - 0.1) > 1e-3


def test_a_run_played_backwards_breaks_the_entropy_inequality_and_the_energy_balance():
    good = disk(square(16)).solve(0.1, 0.005, "steps")
    bad = backwards(good)
    assert diagnostics.entropy_residual(bad, UNIT, np.tanh).max() > 0.01
    assert diagnostics.dissipation(bad, UNIT).numerical.min() < -0.01
    assert diagnostics.dissipation(bad, UNIT).supplied.min() > 0.01


@pytest.mark.parametrize(
    ("material", "area"),
    [(UNIT, 2), (relay(3, 0.25), 3.75), (replace(UNIT, eps=0.2), 2), (fh.Material.cubic(), 1.5)],
)
def test_a_cycle_dissipates_the_area_of_the_loop(material, area):
    """For the cubic, that is the integral of 2 cos(arcsin(v / peak) / 3) over |v| < peak."""
    wall = fh.Dirichlet(lambda t: -3 * np.cos(t))
    problem = fh.PhaseChange(fh.cartesian(5, (0, 0.1)), material, -3, boundary={"xmin": wall})
    result = problem.solve(2 * np.pi, 0.5, "steps")
    assert result.history["liquid_fraction"].max() == 1
    found = diagnostics.dissipation(result, material)
    assert found.hysteresis.sum() == pytest.approx(0.1 * area, rel=1e-4)
    assert found.supplied.sum() > found.hysteresis.sum()


def test_the_dissipation_of_one_step_between_two_cells():
    """The left cell warms from 0 to 3 and melts; the conductivity of the step is the solid's."""
    material = replace(UNIT, conductivity=(2, 5))
    result = made_up(fh.cartesian(2, (0, 2)), material, [[0, -1], [3, -1]], [[0, 0], [1, 0]])
    found = diagnostics.dissipation(result, material)
    assert found.conduction == pytest.approx([2 * 4**2])
    assert found.change == pytest.approx([3**2 / 2])
    assert found.hysteresis == pytest.approx([2 * 0.5])
    assert found.numerical == pytest.approx([3**2 / 2 + 2 * (3 - 0.5)])


def test_the_range_and_the_phase_of_one_step_against_their_bounds():
    """The enthalpies go from (-1, 4) to (-1.1, 1): out of the range whose middle is 1.5."""
    result = made_up(fh.cartesian(2, (0, 2)), UNIT, [[-1, 2], [-1.1, -0.5]], [[0, 1], [0, 0.75]])
    found = diagnostics.estimates(result, UNIT)
    spread, phase = found["enthalpy range"], found["phase in time"]
    assert (spread.value, spread.bound, spread.holds) == (pytest.approx(2.6), 2.5, False)
    assert (phase.value, phase.bound) == pytest.approx((0.25, (3 + 3) / 2))


def test_the_estimates_of_a_decaying_mode():
    """The mode is an eigenvector, so each sum is a geometric series."""
    plain = fh.Material(heat_capacity=2, conductivity=3)
    found = diagnostics.estimates(wave(plain), plain)
    eigenvalue = 3 * (100 * np.sin(np.pi / 50)) ** 2
    amplitudes = 3 / (1 + 0.005 * eigenvalue / 2) ** np.arange(21)
    mean = np.abs(np.sin(2 * np.pi * LINE.centers)).mean()
    exact = {
        "temperature in time": ((np.diff(amplitudes) ** 2).sum() / 0.01, 4.5 * eigenvalue / 4),
        "temperature in space": (
            eigenvalue * (amplitudes[:-1] ** 2).sum() / 400,
            0.45 * eigenvalue,
        ),
        "enthalpy in time": (2 * mean * np.ptp(amplitudes), 0.3 * mean * eigenvalue),
    }
    for name, pair in exact.items():
        assert (found[name].value, found[name].bound) == pytest.approx(pair)
    assert "<=" in str(found["enthalpy in time"])


def test_an_unstable_solution_breaks_every_estimate():
    zigzag = (-1.0) ** np.arange(50)
    start = 0.001 * np.sin(2 * np.pi * LINE.centers[:, 0])
    bad = made_up(LINE, UNIT, [start, 2 * zigzag, -4 * zigzag], [0, zigzag > 0, zigzag < 0])
    found = diagnostics.estimates(bad, UNIT)
    assert [estimate.holds for estimate in found.values()] == [False] * 5
    assert "exceeds" in str(found["enthalpy range"])


@pytest.mark.parametrize("material", [UNIT, fh.Material.cubic()])
def test_a_state_at_rest_meets_its_bounds_of_zero(material):
    result = fh.PhaseChange(square(5), material, 0.3, 0.7).solve(1, 0.1, "steps")
    assert all(estimate.holds for estimate in diagnostics.estimates(result, material).values())


@pytest.mark.parametrize(
    ("material", "data", "reason"),
    [
        (UNIT, {"source": 1}, "source"),
        (UNIT, {"source": lambda x: -50 * np.sign(x)}, "source"),
        (UNIT, {"source": lambda x: 0.001 * np.sign(x)}, "source"),
        (UNIT, {"boundary": {"xmin": fh.Dirichlet(2)}}, "boundary"),
        (replace(UNIT, conductivity=(1, 2)), {}, "conductivity"),
    ],
)
def test_a_run_outside_the_proofs_gets_values_but_no_bounds(material, data, reason):
    result = fh.PhaseChange(square(8, 1), material, lambda x: x + 0.6, **data).solve(
        1, 0.25, "steps"
    )
    for estimate in diagnostics.estimates(result, material).values():
        assert estimate.value > 0
        assert estimate.holds is None
        assert reason in str(estimate)


def test_only_a_run_that_may_have_a_source_is_excused():
    heated = fh.PhaseChange(square(8, 1), UNIT, 0, source=lambda x: 50 * np.sign(x))
    result = heated.solve(1, 0.25, "steps")
    for memory, holds in (({"sources": [0], "ledger": []}, False), ({"ledger": []}, None)):
        states = [replace(state, memory=memory) for state in result]
        found = diagnostics.estimates(
            fh.Result(result.mesh, result.times, states, result.history), UNIT
        )
        assert [estimate.holds for estimate in found.values()] == [holds] * 5


def riemann(cells, left, right, material=UNIT):
    mesh = fh.cartesian(cells, (-1, 1))
    temperature, phase = np.where(mesh.centers < 0, left, right).T
    return fh.PhaseChange(mesh, material, temperature, phase).solve(0.02, 0.2 / cells, "steps")


def late_misfit(result, material=UNIT):
    found = diagnostics.rankine_hugoniot(result, material)
    late = slice(len(found.latent) // 2, None)
    return found.residual[late].sum() / np.abs(found.latent[late]).sum(), found


@pytest.mark.parametrize(("left", "right"), [((3, 1), (0, 0.5)), ((0, 1), (-3, 0))])
def test_rankine_hugoniot_holds_in_the_limit(left, right):
    (coarse, _), (fine, found) = (late_misfit(riemann(n, left, right)) for n in (200, 1600))
    print(coarse, fine)
    assert fine < min(0.02, coarse / 4)
    speed = fh.exact.riemann(UNIT, left=left, right=right).mu[0] / np.sqrt(0.015)
    assert found.latent[80:].mean() == pytest.approx(2 * (left[1] - right[1]) * speed, rel=0.03)


def test_rankine_hugoniot_around_a_disk():
    coarse, fine = (late_misfit(disk(square(n)).solve(0.1, 0.4 / n, "steps"))[0] for n in (24, 96))
    print(coarse, fine)
    assert fine < coarse / 3


def test_a_front_with_the_wrong_speed_breaks_rankine_hugoniot():
    assert late_misfit(riemann(800, (3, 1), (0, 0), relay(latent=1)))[0] > 0.45


def test_the_misfits_of_two_fronts_do_not_cancel():
    """With no heat conducted, one front melts half a cell and the other freezes a quarter."""
    phases = [[1, 1, 0, 0, 0, 0, 0, 0, 1, 1], [1, 1, 0.5, 0, 0, 0, 0, 0, 0.75, 1]]
    result = made_up(fh.cartesian(10, (0, 10)), UNIT, [0, 0], phases)
    found = diagnostics.rankine_hugoniot(result, UNIT)
    assert np.r_[found.latent, found.conducted, found.residual] == pytest.approx([0.5, 0, 1.5])


def test_a_standing_front_passes_its_heat_on():
    found = diagnostics.rankine_hugoniot(riemann(400, (-0.5, 1), (0.5, 0)), UNIT)
    assert not found.latent.any()
    assert found.residual.max() < 1e-6


def test_distance_and_its_bound_in_closed_form():
    fan = fh.Material.from_branches(lambda v: v, lambda v: 2 * v + 4, melting=1, freezing=-1)
    first = made_up(CELL, fan, [0, 1], [0.25, 0.25])
    second = made_up(CELL, fan, [-1, 0], [0.75, 0.75])
    assert diagnostics.distance(first, second, fan) == pytest.approx([1.5 + 1.75, 1.5 + 2.25])
    bound = diagnostics.gronwall_bound(first, second, fan)
    assert bound == pytest.approx([3.25, 3.25 * (4.5 / 3.5) ** 2])


@pytest.mark.parametrize("material", [UNIT, fh.Material.cubic()])
def test_solutions_that_part_break_the_gronwall_bound(material):
    first = made_up(CELL, material, [0, 0], [0.5, 0.2])
    second = made_up(CELL, material, [0, 0], [0.6, 0.9])
    bound = diagnostics.gronwall_bound(first, second, material)
    assert diagnostics.distance(first, second, material)[1] == pytest.approx(7 * bound[1])


def test_melting_in_the_colder_run_breaks_hilperts_inequality():
    soft = replace(UNIT, eps=0.1)
    warm, cold = made_up(CELL, soft, [0, 0.2], [0, 0]), made_up(CELL, soft, [0, 0], [0, 0.5])
    assert diagnostics.hilpert_residual(warm, cold, soft) == pytest.approx([1])


def test_the_translation_distance_of_a_spike_that_grows():
    spike = 1.0 * (np.arange(50) == 7)
    bad = made_up(LINE, UNIT, [0.25 * spike, spike], [0, spike])
    assert diagnostics.translation_distance(bad, UNIT, 0.02) == pytest.approx([0.01, 0.12])


def test_a_loaded_and_a_resumed_result(tmp_path):
    problem = disk(square(8))
    whole = problem.solve(0.1, 0.01, "steps")
    problem.solve(0.1, 0.01, "steps", tmp_path / "run.pvd")
    resumed = problem.solve(0.1, 0.01, "steps", start=problem.solve(0.05, 0.01))
    expected = diagnostics.dissipation(whole, UNIT).hysteresis
    assert expected[5:].sum() > 0
    loaded = fh.load(tmp_path / "run.pvd")
    assert diagnostics.dissipation(loaded, UNIT).hysteresis == pytest.approx(expected)
    assert diagnostics.dissipation(resumed, UNIT).hysteresis == pytest.approx(expected[5:])
    assert all(estimate.holds for estimate in diagnostics.estimates(loaded, UNIT).values())
    assert not diagnostics.distance(whole, loaded, UNIT).any()


@pytest.mark.parametrize(
    "call",
    [
        diagnostics.lp_h1_norm,
        diagnostics.h1_lp_norm,
        lambda r: diagnostics.entropy_residual(r, UNIT, np.tanh),
        lambda r: diagnostics.dissipation(r, UNIT),
        lambda r: diagnostics.estimates(r, UNIT),
        lambda r: diagnostics.rankine_hugoniot(r, UNIT),
        lambda r: diagnostics.gronwall_bound(r, r, UNIT),
        lambda r: diagnostics.hilpert_residual(r, r, UNIT),
    ],
)
def test_missing_steps_are_named(call):
    with pytest.raises(fh.InputError, match='1 of 2. Solve with save_at="steps"'):
        call(fh.PhaseChange(LINE, UNIT, 0).solve(2, 1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: diagnostics.entropy_residual(r, UNIT, np.sin), "g falls near"),
        (lambda r: diagnostics.entropy_residual(r, UNIT, np.log), "g is NaN"),
        (lambda r: diagnostics.entropy_residual(r, UNIT, 1), "g must be a function"),
        (lambda r: diagnostics.estimates(r, None), "must be a Material"),
        (lambda r: diagnostics.estimates(r.final, UNIT), "Give the result"),
        (lambda r: diagnostics.h1_norm(r), "Give one state"),
        (lambda r: diagnostics.h1_norm(fh.State(LINE, 0, {"q": LINE.centers}), "q"), "vectors"),
        (lambda r: diagnostics.lp_h1_norm(r, p=0.5), "1 or more"),
        (lambda r: diagnostics.hilpert_residual(r, r, UNIT), "eps > 0"),
        (lambda r: diagnostics.distance(r, wave(mesh=square(5, 1)), UNIT), "one mesh"),
        (lambda r: diagnostics.distance(r, made_up(LINE, UNIT, [0], [0]), UNIT), "different times"),
        (lambda r: diagnostics.translation_distance(r, UNIT, 0.025), "onto itself"),
        (lambda r: diagnostics.translation_distance(r, UNIT, (1, 1)), "vector of 1"),
        (lambda r: diagnostics.translation_distance(wave(mesh=CELL), UNIT, 1), "not periodic"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(fh.InputError, match=message):
        call(wave())
