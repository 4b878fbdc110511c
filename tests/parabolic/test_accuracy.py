"""Answers are right at the step sizes that people choose."""

from dataclasses import replace

import numpy as np
import pytest
from diffusion import relay, square
from engineering import DAY, ICE, conductor, daily_wall, ice, nafems_t3, storage_cell
from hypothesis import example, given
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.parabolic import diagnostics

FRONT = fh.exact.neumann(ICE, wall=-15, initial=4).front
WAX = fh.Material(
    heat_capacity=2000, conductivity=0.2, density=880, latent_heat=215e3, melting=36, freezing=33
)


@pytest.mark.parametrize(
    ("cells", "steps", "order", "within"),
    [(1000, 20, 1, 3e-3), (1000, 1, 2, 1e-2), (1000, 5, 2, 1.5e-3), (100, 20, 2, 2e-3)],
)
def test_the_front_of_ice_in_few_steps(cells, steps, order, within):
    result = ice(cells).solve(36000, 36000 / steps, order=order)
    assert result.final.front()[0] == pytest.approx(FRONT(36000), rel=within)
    assert len(result.history["dt"]) == steps + 1
    assert abs(result.history["energy_balance"][-1]) < 1e-12 * 334e6 * FRONT(36000)


def test_the_front_of_ice_on_gmsh_triangles():
    pygmsh = pytest.importorskip("pygmsh", exc_type=(ImportError, OSError))
    with pygmsh.geo.Geometry() as geometry:
        geometry.add_rectangle(0, 0.4, 0, 0.04, 0, mesh_size=0.004)
        mesh = fh.Mesh.from_meshio(geometry.generate_mesh())
    mesh = mesh.with_boundary("wall", lambda x, y: x == 0)
    problem = fh.PhaseChange(mesh, ICE, 4, boundary={"wall": fh.Dirichlet(-15)})
    liquid = problem.solve(36000, 1800, order=2).history["liquid_fraction"][-1]
    assert 0.4 * (1 - liquid) == pytest.approx(FRONT(36000), rel=0.01)


def test_adaptive_steps_follow_the_front_of_ice():
    result = ice(1000).solve(36000, save_at=3000 * np.arange(12))
    fronts = [state.front()[0] for state in result[1:]]
    assert fronts == pytest.approx(FRONT(result.times[1:]), abs=1e-3 * FRONT(36000))


def test_nafems_t3():
    history = nafems_t3(200).solve(32, probes={"p": 0.08}).history
    assert history["temperature[p]"][-1] == pytest.approx(36.60, abs=0.02)


@pytest.mark.parametrize(
    ("make", "t_end"),
    [(daily_wall, 2 * DAY), pytest.param(storage_cell, 14400, marks=pytest.mark.slow)],
)
def test_three_digits_by_default_and_in_72_steps(make, t_end):
    times = t_end * np.arange(13) / 12
    exact, *others = (
        make().solve(t_end, dt, times, order=2).history for dt in (t_end / 576, t_end / 72, None)
    )
    for history in others:
        for key in ("stored_energy", "liquid_fraction"):
            found, expected = (np.interp(times, h["time"], h[key]) for h in (history, exact))
            assert found == pytest.approx(expected, abs=1e-3 * np.ptp(expected))


@pytest.mark.parametrize("order", [1, 2])
def test_the_order_in_time(order):
    """A lump that follows sin t through a film, against the closed form."""
    boundary = {"xmin": fh.Robin(1, lambda t: np.sin(t))}
    problem = fh.PhaseChange(fh.cartesian(1, (0, 1)), conductor(1e12, 1), 0, boundary=boundary)
    exact = (np.sin(1) - np.cos(1) + np.exp(-1)) / 2
    errors = [problem.solve(1, dt, order=order).final["temperature"] - exact for dt in (0.02, 0.01)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize("dt", [1e3, 1e4, 3e4, 1e6, None])
@pytest.mark.parametrize(
    ("start", "wall", "phase"), [(80, 33.5, 1), (80, 33.001, 1), (-20, 35.9, 0)]
)
def test_no_overshoot_changes_the_phase(start, wall, phase, dt):
    problem = fh.PhaseChange(
        fh.cartesian(50, (0, 0.02)), WAX, start, None, {"xmin": fh.Dirichlet(wall)}
    )
    result = problem.solve(5 * (dt or 1e6), dt, "steps", order=2)
    assert all((state["phase"] == phase).all() for state in result)


@pytest.mark.parametrize("dt", [3e3, 1e4, 1e6])
def test_no_overshoot_hides_in_a_gradient(dt):
    """The steady profile is linear, and just above freezing at its cold end."""
    ends = {"xmin": fh.Dirichlet(33.2), "xmax": fh.Dirichlet(80)}
    problem = fh.PhaseChange(fh.cartesian(50, (0, 0.02)), WAX, 90, boundary=ends)
    assert problem.solve(3 * dt, dt, order=2).history["liquid_fraction"].min() == 1


@given(st.floats(25, 33), st.floats(0.5, 5), st.floats(0.1, 30), st.sampled_from([0.1, 5, 100]))
@example(27.4, 2.93, 24.2, 100)
def test_a_front_stops_where_it_should(ambient, inflow, dt, latent):
    """Cooling is monotone here, so one huge Euler step has the right phases."""
    wax = fh.Material(
        heat_capacity=1, conductivity=1, latent_heat=latent, melting=(36, 38), freezing=(31, 33)
    )
    ends = {"xmin": fh.Robin(1, ambient), "xmax": fh.Neumann(inflow)}
    problem = fh.PhaseChange(fh.cartesian(100, (0, 1)), wax, 80, boundary=ends)
    found, exact = problem.solve(6 * dt, dt, order=2).final, problem.solve(1e9, 1e9).final
    assert (exact["phase"] - found["phase"]).max() < 1e-3


def test_a_fixed_step_of_second_order_lands_on_jumps():
    pulse = fh.Schedule([0, 0.31, 0.37], [0, 100, 0], stepwise=True)
    problem = fh.PhaseChange(square(10, 1), relay(), -5, boundary={"xmin": fh.Neumann(pulse)})
    history = problem.solve(1, 0.5, order=2).history
    assert history["time"].tolist() == [0, 0.5, 1]
    assert history["stored_energy"][1:] == pytest.approx(6, rel=1e-12)
    assert history["dt"] @ history["heat_flow[xmin]"] == pytest.approx(6, rel=1e-12)


@pytest.mark.parametrize(("dt", "order"), [(1800, 2), (None, 1)])
def test_a_resumed_run_keeps_its_order(dt, order, tmp_path):
    problem, path = daily_wall(), tmp_path / "half.npz"
    whole = problem.solve(DAY, dt, [DAY / 2], order=order)
    problem.solve(
        DAY, dt, [DAY / 2], order=order, checkpoint=path, stop=lambda s: s.time >= DAY / 2
    )
    kept, other = (
        problem.solve(DAY, dt, start=path, order=given).final["temperature"]
        for given in (None, 3 - order)
    )
    assert kept == pytest.approx(whole.final["temperature"], abs=1e-4)
    assert np.abs(other - kept).max() > 1e-2


def test_a_failure_in_the_second_stage_leaves_the_last_whole_step(tmp_path):
    wall = fh.Dirichlet(lambda t: 9.0 if t < 0.19 else np.nan)
    problem = fh.PhaseChange(square(20, 1), relay(), 0, boundary={"xmin": wall})
    with pytest.raises(fh.InputError, match="NaN"):
        problem.solve(1, 0.1, order=2, checkpoint=tmp_path / "last.npz")
    last, expected = fh.load(tmp_path / "last.npz").final, problem.solve(0.1, 0.1, order=2).final
    assert last["phase"] == pytest.approx(expected["phase"], abs=1e-12)


@pytest.mark.parametrize("ratio", [0.01, 4, 100])
def test_a_steady_front_in_one_step_is_kirchhoffs(ratio):
    material = fh.Material(heat_capacity=1, conductivity=(1, ratio), latent_heat=1, melting=0)
    ends = {"xmin": fh.Dirichlet(-1), "xmax": fh.Dirichlet(2)}
    problem = fh.PhaseChange(fh.cartesian(200, (0, 1)), material, -1, boundary=ends)
    result = problem.solve(1e12, 1e12, extra_fields=["heat_flux"])
    potential = -1 + (1 + 2 * ratio) * result.mesh.centers[:, 0]
    exact = np.where(potential < 0, potential, potential / ratio)
    assert result.final["temperature"] == pytest.approx(exact, abs=1e-4)
    assert result.history["heat_flow[xmax]"][-1] == pytest.approx(1 + 2 * ratio, rel=1e-4)


@pytest.mark.parametrize(
    ("material", "order", "reason"),
    [(relay(), 2, "second order"), (replace(relay(), conductivity=(1, 2)), 1, "conductivity")],
)
def test_the_diagnostics_know_another_scheme(material, order, reason):
    problem = fh.PhaseChange(square(20, 1), material, lambda x: 3 * x)
    result = problem.solve(0.02, 0.01, "steps", order=order)
    for diagnostic in (diagnostics.dissipation, diagnostics.rankine_hugoniot):
        with pytest.warns(fh.Notice, match=f"not of the paper's scheme.*{reason}"):
            diagnostic(result, material)
    assert all(reason in e.reason for e in diagnostics.estimates(result, material).values())
