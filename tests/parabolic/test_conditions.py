"""Boundary conditions, sources, several materials and histories, against closed forms."""

import numpy as np
import pytest
from diffusion import relay, square, triangles

import fvhyst as fh

PLAIN = fh.Material(heat_capacity=1, conductivity=1)


def two_layers(kind):
    if kind == "grid":
        mesh = fh.cartesian((10, 3), [(0, 1), (0, 1)])
        mesh = mesh.with_boundary("left", lambda x, y: x == 0)
        mesh = mesh.with_boundary("right", lambda x, y: x == 1)
    else:
        mesh = triangles(10)
    return mesh.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)


@pytest.mark.parametrize("kind", ["grid", "triangles"])
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("left", [fh.Dirichlet(11), fh.Neumann(4), fh.Robin(0.5, 19)])
def test_a_two_material_slab_is_exact_in_steady_state(kind, solver, left):
    mesh = two_layers(kind)
    materials = {
        "a": fh.Material(heat_capacity=3, conductivity=0.25, latent_heat=5, melting=6),
        "b": fh.Material(heat_capacity=1, conductivity=1),
    }
    problem = fh.PhaseChange(mesh, materials, 0, boundary={"left": left, "right": fh.Dirichlet(1)})
    result = problem.solve(4e6, 1e6, linear_solver=solver, probes={"p": (0.25, 0.5)})
    x = mesh.centers[:, 0]
    exact = np.where(x < 0.5, 11 - 16 * x, 5 - 4 * x)
    assert result.final["temperature"] == pytest.approx(exact, abs=1e-10)
    history = result.history
    assert history["heat_flow[left]"][-1] == pytest.approx(4, rel=1e-9)
    assert history["heat_flow[right]"][-1] == pytest.approx(-4, rel=1e-9)
    assert history["temperature[p]"][-1] == pytest.approx(7, abs=1e-9)
    assert history["liquid_fraction[a]"][-1] == pytest.approx(0.625, abs=0.1)
    assert history["liquid_fraction[b]"][-1] == 0
    assert history["stored_energy[b]"][-1] == pytest.approx(1, abs=0.01)


def test_second_order_in_space_on_triangles():
    def exact(t, x, y):  # linear in time, so that the steps add no error
        return (1 + t) * np.cos(2 * x) * np.cos(np.pi * y)

    errors = []
    for n in (8, 16, 32, 64):
        mesh = triangles(n)
        problem = fh.PhaseChange(
            mesh,
            PLAIN,
            exact(0, *mesh.centers.T),
            boundary={"right": fh.Dirichlet(fh.SpaceTime(exact))},
            source=fh.SpaceTime(lambda t, x, y: exact(0, x, y) + (4 + np.pi**2) * exact(t, x, y)),
        )
        error = problem.solve(1, 0.25).final["temperature"] - exact(1, *mesh.centers.T)
        errors.append(np.sqrt(mesh.volumes @ error**2))
    assert np.log2(errors[0] / errors[-1]) / 3 > 1.8


@pytest.mark.parametrize("kind", ["grid", "triangles"])
@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_stored_energy_is_the_heat_let_in(kind, solver):
    mesh = two_layers(kind)
    wax = fh.Material(
        heat_capacity=(2, 3), conductivity=(1, 0.4), latent_heat=9, melting=(1, 2), freezing=(0, 1)
    )
    boundary = {
        "left": fh.Dirichlet(lambda t: 1 + 4 * np.sin(9 * t)),
        "right": fh.Robin(lambda t: 1 + t, fh.SpaceTime(lambda t, x, y: y - t)),
    }
    problem = fh.PhaseChange(mesh, {"a": wax, "b": relay()}, 0, None, boundary, {"b": 3})
    result = problem.solve(2, 0.01, linear_solver=solver)
    history = result.history
    stored = mesh.volumes @ (result.final["enthalpy"] - result[0]["enthalpy"])
    flows = history["heat_flow[left]"] + history["heat_flow[right]"] + 1.5
    assert history["dt"][1:] @ flows[1:] == pytest.approx(stored, abs=1e-11)
    assert history["stored_energy"][-1] == pytest.approx(stored, abs=1e-12)
    assert np.abs(history["energy_balance"]).max() < 1e-11
    assert np.ptp(history["liquid_fraction[a]"]) > 0.2


@pytest.mark.parametrize(
    ("source", "heat"),
    [
        (3, 6),
        (np.full(10, 3.0), 6),
        (lambda x: 3 * x**2, 2),
        (lambda t: 4 * t, 6),  # taken at the ends of two steps
        (fh.Schedule([0, 0.5], [1, 5], stepwise=True), 6),
        (fh.SpaceTime(lambda t, x: 4 * t + x), 6),
        ({"half": 3}, 3),
        ({"half": lambda time: 4 * time}, 3),
    ],
)
def test_forms_of_source(source, heat):
    mesh = square(10, 1).with_region("half", lambda x: x > 0)
    result = fh.PhaseChange(mesh, relay(), 0, source=source).solve(1, 0.5)
    assert mesh.volumes @ result.final["enthalpy"] == pytest.approx(heat, rel=1e-12)


def test_pieces_of_one_control_volume_melt_at_their_own_temperatures():
    mesh = two_layers("triangles")
    materials = {
        name: fh.Material(heat_capacity=1, conductivity=1e6, latent_heat=1, melting=point)
        for name, point in (("a", 1), ("b", 2))
    }
    result = fh.PhaseChange(mesh, materials, 0, source=1).solve(2.75, 0.25)
    assert result.final["temperature"] == pytest.approx(2, abs=1e-5)
    assert result.history["liquid_fraction[a]"][-1] == pytest.approx(1)
    assert result.history["liquid_fraction[b]"][-1] == pytest.approx(0.5, abs=1e-5)


def test_a_mesh_whose_nodes_are_all_fixed():
    mesh = triangles(1)
    boundary = {"left": fh.Dirichlet(2), "right": fh.Dirichlet(0)}
    result = fh.PhaseChange(mesh, relay(), 0, boundary=boundary).solve(2, 1)
    assert result.final["temperature"] == pytest.approx(2 - 2 * mesh.centers[:, 0])
    assert result.history["heat_flow[left]"][-1] == pytest.approx(2)


def test_a_curved_law_follows_temperatures_far_beyond_the_initial_ones():
    result = fh.PhaseChange(square(4, 1), fh.Material.cubic(), -6.0, source=10).solve(1, 0.25)
    assert result.final["enthalpy"] == pytest.approx(8, rel=1e-12)
    assert result.final["temperature"] == pytest.approx(8**3 - 8, rel=1e-9)


def test_adaptive_steps_follow_their_tolerance_and_land_on_breakpoints():
    ambient = fh.Schedule([0, 1.234], [1, 0], stepwise=True)
    conductor = fh.Material(heat_capacity=1, conductivity=1e9)
    boundary = {"xmin": fh.Robin(1, ambient)}
    problem = fh.PhaseChange(fh.cartesian(1, (0, 1)), conductor, 0, boundary=boundary)
    errors = []
    for tolerance in (1e-4, 1e-6):
        result = problem.solve(3, save_at=[2], step_tolerance=tolerance)
        assert {1.234, 2, 3} <= set(result.history["time"])
        exact = (1 - np.exp(-1.234)) * np.exp(1.234 - 3)
        errors.append(abs(result.final["temperature"][0] - exact))
    assert errors[0] < 2e-3
    assert errors[1] < errors[0] / 5


@pytest.mark.parametrize("dt", [0.01, None])
def test_a_run_goes_on_from_a_saved_state(dt):
    materials = {"a": relay(), "b": relay(1, 0.2)}
    boundary = {"left": fh.Dirichlet(lambda t: 4 * np.cos(6 * t))}
    problem = fh.PhaseChange(two_layers("triangles"), materials, 0, boundary=boundary)
    whole = problem.solve(0.5, dt, save_at=[0.3])
    rest = problem.solve(0.5, dt, start=whole[1])
    assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], abs=1e-8)
    for key in ("heat_in", "stored_energy[a]"):
        assert rest.history[key][-1] == pytest.approx(whole.history[key][-1], abs=1e-8)
