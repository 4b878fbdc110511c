"""Close-contact melting, against lubrication theory. SI units; the melting point is zero."""

from dataclasses import replace

import numpy as np
import pytest
from engineering import box, case
from published_flows import assert_sound, capsule, elements, gmsh_box
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fvhyst as fh

pytestmark = pytest.mark.filterwarnings("ignore:The mesh is too coarse")
slow = pytest.mark.slow

SIDE, LIQUID, SOLID, LATENT, K, MU = 0.052, 775.13, 856, 856 * 248e3, 0.15, 4.01e-3
EICOSANE = fh.Material(
    heat_capacity=2400, conductivity=K, density=LIQUID, latent_heat=LATENT / LIQUID, melting=0
)
SINKS = fh.Buoyancy(MU, 0, (0, -9.81), solid_density=SOLID)
HOT, TIMES = fh.Dirichlet(20), [132, 253, 370, 481, 592]
ON_A_FLOOR = [0.139, 0.262, 0.376, 0.480, 0.578]


def square(cells):
    return fh.cartesian((cells, cells), [(0, SIDE)] * 2)


def block(mesh=None, material=EICOSANE, temperature=0, flow=SINKS, phase=0, **boundary):
    mesh, boundary = mesh or square(12), boundary or {"ymin": HOT}
    return fh.PhaseChange(mesh, material, temperature, phase, boundary, flow=flow)


def melted(result, times=TIMES, key="liquid_fraction"):
    return np.interp(times, result.history["time"], result.history[key])


def theory(times, resistance=0.0, heat=LATENT, solid=SOLID):
    """The molten share, the speed and the film of a block, behind a thermal resistance."""

    def thickness(speed):
        return K * (20 / (heat * speed) - resistance)

    def speed(share):
        weight = abs(solid - LIQUID) * 9.81 * SIDE**2 * (1 - share)
        force = MU * solid / LIQUID * SIDE**3
        fastest = 20 / (heat * resistance) if resistance else 1.0
        return brentq(lambda V: force * V - weight * thickness(V) ** 3, 1e-9, fastest)

    run = solve_ivp(lambda t, y: [speed(y[0]) / SIDE], (0, times[-1]), [0], t_eval=times, rtol=1e-8)
    speeds = np.array([speed(share) for share in run.y[0]])
    return run.y[0], speeds, thickness(speeds)


@pytest.mark.parametrize("steps", [{"dt": 10}, {"dt": 100, "order": 2}, {"step_tolerance": 5e-3}])
def test_a_block_on_a_heated_floor(steps):
    result, (shares, speeds, films) = block().solve(592, save_at=TIMES, **steps), theory(TIMES)
    assert shares == pytest.approx(ON_A_FLOOR, abs=1e-3)
    assert melted(result) == pytest.approx(shares, rel=0.02)
    assert melted(result, key="solid_speed") == pytest.approx(speeds, rel=0.01)
    assert melted(result, key="film_thickness") == pytest.approx(films, rel=0.01)
    assert result.history["heat_in"][-1] == pytest.approx(LATENT * SIDE**2 * shares[-1], rel=0.02)
    assert_sound(result, 0, 20)
    phase = result.final["phase"].reshape(12, 12)
    assert ((phase[:, 1:] > 1e-6) & (phase[:, 1:] < 1 - 1e-6)).sum() <= 12  # one row: it is sharp


def test_a_solid_that_is_lighter_floats_against_a_warm_lid():
    result = block(flow=replace(SINKS, solid_density=700), ymax=HOT).solve(592, 10)
    assert melted(result) == pytest.approx(theory(TIMES, solid=700)[0], rel=0.02)
    assert result.final["phase"].reshape(12, 12)[:, 0] == pytest.approx(1)


def test_a_mesh_that_resolves_the_film_gives_the_same():
    mesh = fh.cartesian((6, 260), [(0, SIDE)] * 2)
    assert melted(block(mesh).solve(253, 10), TIMES[:2]) == pytest.approx(ON_A_FLOOR[:2], rel=0.04)


@pytest.mark.parametrize("kind", ["grid", pytest.param("elements", marks=slow)])
def test_a_floor_with_a_film_coefficient(kind):
    mesh = box(kind, np.linspace(0, SIDE, 9), SIDE * np.linspace(0, 1, 25) ** 1.5)
    result = block(mesh, ymin=fh.Robin(400, 20)).solve(592, 20, TIMES)
    shares, speeds, _ = theory(TIMES, 1 / 400)
    assert melted(result) == pytest.approx(shares, abs=0.01)
    surface = result.history["surface_temperature[ymin]"][-1]
    assert surface == pytest.approx(20 - LATENT * speeds[-1] / 400, rel=0.03)
    assert_sound(result, 0, 20)


@pytest.mark.parametrize("kind", ["grid", pytest.param("elements", marks=slow)])
def test_a_meshed_floor(kind):
    mesh = box(
        kind, np.linspace(0, SIDE, 9), np.r_[-2e-3, -1e-3, SIDE * np.linspace(0, 1, 25) ** 1.5]
    )
    mesh = mesh.with_region("floor", lambda x, y: y < 0).with_region("wax", lambda x, y: y > 0)
    floor = fh.Material(heat_capacity=1000, conductivity=0.8, density=2000)
    result = block(mesh, {"wax": EICOSANE, "floor": floor}).solve(592, 20, TIMES)
    assert melted(result) == pytest.approx(theory(TIMES, 2e-3 / 0.8)[0], abs=0.01)
    assert_sound(result, 0, 20)


def test_a_half_with_a_plane_of_symmetry():
    half = fh.cartesian((6, 12), [(0, SIDE / 2), (0, SIDE)])
    found = block(half, flow=replace(SINKS, slip="xmax")).solve(592, 10)
    assert melted(found) == pytest.approx(melted(block().solve(592, 10)), rel=1e-6)


def test_gravity_may_have_any_direction():
    turn = np.array([[0.8, -0.6], [0.6, 0.8]])
    points, corners = gmsh_box((SIDE, SIDE), SIDE / 14)
    upright, turned = (
        block(elements(points, corners, matrix), flow=replace(SINKS, gravity=matrix @ [0, -9.81]))
        for matrix in (np.eye(2), turn)
    )
    assert melted(turned.solve(592, 20)) == pytest.approx(melted(upright.solve(592, 20)), rel=1e-4)


@slow
@pytest.mark.parametrize(
    ("symmetry", "times"),
    [(None, [160.9, 343.1, 568.5, 752.1]), ("axisymmetric", [106.7, 230.0, 391.1, 537.2])],
    ids=["cylinder", "sphere"],
)
def test_a_capsule_that_is_heated_on_its_lower_half(symmetry, times):
    """The closed forms leave out the film's own volume, which in eicosane is 2 to 3 % of the whole.

    With the viscosity over n^4, the film is n times thinner, and the solid n times faster.
    """
    mesh, errors = capsule(SIDE / 2, 1e-3, 2.5e-4, symmetry), []
    for n in (1, 4):
        thin = replace(SINKS, viscosity=MU / n**4)
        result = block(mesh, flow=thin, low=HOT).solve(1.06 * times[-1] / n, 10 / n)
        shares, rows = result.history["liquid_fraction"], result.history["time"]
        errors.append(np.abs(n * np.interp([0.25, 0.5, 0.75, 0.9], shares, rows) / times - 1))
        assert_sound(result, 0, 20)
    assert errors[0][2:].max() < 0.05
    assert errors[1].max() < 0.05


def test_a_cylinder_on_a_carved_grid():
    mesh = square(40).with_region(
        "out", lambda x, y: np.hypot(x - SIDE / 2, y - SIDE / 2) > SIDE / 2
    )
    mesh = mesh.without("out").with_boundary("low", lambda x, y: y < SIDE / 2)
    assert melted(block(mesh, low=HOT).solve(343.1, 10), 343.1) == pytest.approx(0.5, rel=0.1)


@slow
def test_hiratas_block_hardly_changes_with_the_mesh():
    experiment = case("melting_experiments")["loose_block"]
    coarse, fine = (melted(experiment(h).problem.solve(592, 10)) for h in (2e-3, 1e-3))
    assert coarse == pytest.approx(fine, rel=0.03)


def test_a_crumb_of_one_cell_falls():
    phase = np.ones((12, 12))
    phase[5, 9] = 0
    result = block(phase=phase.ravel(), ymin=fh.Dirichlet(0)).solve(5, 1)
    assert result.final["phase"].reshape(12, 12)[5, 9] > 0.5
    assert result.history["liquid_fraction"] == pytest.approx(phase.mean())


def test_a_solid_that_is_frozen_to_a_wall_stays():
    result = block(ymin=HOT, xmin=fh.Dirichlet(-1)).solve(300, 20)
    assert not result.history["solid_speed"].any()
    held = block(flow=replace(SINKS, solid_density=None), ymin=HOT, xmin=fh.Dirichlet(-1))
    assert melted(result, 300) == pytest.approx(melted(held.solve(300, 20), 300))


def test_a_solid_that_freezes_on_again_stops():
    floor = fh.Dirichlet(fh.Schedule([0, 200], [20, -10], stepwise=True))
    result = block(ymin=floor).solve(400, 10, "steps")
    assert result.history["solid_speed"][1:20].all()
    assert not result.history["solid_speed"][22:].any()
    assert_sound(result, -10, 20)


def test_a_solid_rests_on_a_floor_that_gives_no_heat():
    result = block(ymax=HOT).solve(300, 20)
    assert result.final["phase"].reshape(12, 12)[:, :10] == pytest.approx(0)


def test_a_cold_solid_falls_with_its_temperature_and_its_memory():
    """It is half molten inside, between its two curves. Nothing conducts."""
    wax = replace(EICOSANE, conductivity=1e-9, melting=(0, 2), freezing=(-8, -6))
    mesh = square(20)
    x, y = mesh.centers.T / SIDE
    inside, core = ((abs(x - 0.5) < size) & (abs(y - 0.7) < size) for size in (0.2, 0.1))
    start = np.where(inside, -3.0, 1.98), np.where(inside, 0.3 * core, 1.0)
    result = fh.PhaseChange(mesh, replace(wax, melting=0), *start, flow=SINKS).solve(400, 20)
    phase, temperature = (result.final[name].reshape(20, 20) for name in ("phase", "temperature"))
    assert phase[:, 10:] == pytest.approx(1, abs=1e-6)
    assert phase[8:12, :8].max(axis=0)[3:5] == pytest.approx(0.3, abs=0.05)
    assert temperature[8:12, 3:6] == pytest.approx(-3, abs=0.7)
    assert result.history["solid_speed"][-1] == 0
    assert abs(result.history["stored_energy"]).max() < 1e-10 * LATENT * SIDE**2


@pytest.mark.parametrize("kind", ["grid", pytest.param("elements", marks=slow)])
@pytest.mark.parametrize("cycles", ["hold", "scale"])
def test_a_real_wax_in_a_hot_box_stays_in_range_and_resumes(cycles, kind, tmp_path):
    wax = replace(
        EICOSANE, heat_capacity=(1900, 2400), melting=(-1, 1), freezing=(-3, 0), cycles=cycles
    )
    mesh = box(kind, *[np.linspace(0, 0.012, 11)] * 2)
    walls = dict.fromkeys(["xmin", "xmax", "ymin", "ymax"], HOT)
    problem = block(mesh, wax, -10, replace(SINKS, expansion=8.6e-4), **walls)
    whole = problem.solve(40, 4, "steps")
    assert whole.history["solid_speed"][-1] > 0
    assert_sound(whole, -10, 20)
    problem.solve(28, 4, checkpoint=tmp_path / "c.npz")
    rest = problem.solve(40, 4, start=tmp_path / "c.npz")
    assert rest.final["phase"] == pytest.approx(whole.final["phase"], abs=1e-6)
    assert rest.history["solid_speed"] == pytest.approx(whole.history["solid_speed"], rel=1e-6)


def test_a_thick_film_gets_a_notice():
    light = replace(SINKS, solid_density=LIQUID + 1e-3)
    with pytest.warns(fh.Notice, match="film under the solid is not thin"):
        block(flow=light).solve(20, 10)


def test_what_is_refused():
    cube = fh.cartesian((3, 3, 3), [(0, 1)] * 3)
    channel = fh.Channel(20, 1, 500, lambda x, y: x)
    for work, message in [
        (lambda: block(cube, flow=replace(SINKS, gravity=(0, 0, -1))), "not in 3D"),
        (lambda: block(fh.cartesian((3, 3), [(0, 1)] * 2, periodic=(True, False))), "periodic"),
        (lambda: replace(SINKS, solid_density=-1), "solid_density must be positive"),
        (lambda: replace(SINKS, permeability=1e-8), "permeability"),
        (lambda: replace(SINKS, gravity=(0, 0)), "gravity"),
        (lambda: block(material=replace(EICOSANE, nucleation=-5)).solve(1), "nucleation"),
        (lambda: block(material=fh.Material.mixture([(0.5, EICOSANE)] * 2)).solve(1), "mixture"),
        (lambda: block(ymin=channel).solve(1), "Channel"),
        (lambda: block(ymin=fh.Neumann(5000)).solve(1), "Neumann"),
    ]:
        with pytest.raises(fh.InputError, match=message):
            work()
