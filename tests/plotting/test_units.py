"""Units are stated once, and every picture then shows them and converts to them."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from diffusion import triangles

import fvhyst as fh
from fvhyst import plotting
from fvhyst.cli import main

WAX = fh.Material(heat_capacity=2e6, conductivity=0.2, latent_heat=2e8, melting=30, freezing=28)
BOX = [(0, 1)] * 2


@pytest.fixture(autouse=True)
def _in_millimetres_and_minutes():
    plotting.set_units(temperature="C", length="mm", time="min", energy="kJ")
    yield
    plt.close("all")


def heated(mesh, side="xmin", **options):
    """100 W/m2 for ten minutes."""
    problem = fh.PhaseChange(mesh, WAX, 30, 0, {side: fh.Neumann(100)})
    return problem.solve(600, 120, "steps", **options)


@pytest.fixture(scope="module")
def slab():
    return heated(fh.cartesian(40, (0, 0.001)))


@pytest.mark.parametrize(
    "mesh",
    [fh.cartesian((8, 8), BOX), triangles(8), fh.hexagonal((6, 6), 1 / 6)],
    ids=["grid", "triangles", "polygons"],
)
def test_all_that_a_2d_picture_draws_is_in_the_unit_of_its_axes(mesh):
    def drawn():
        x = mesh.centers[:, 0]
        state = fh.State(mesh, 90, {"phase": 1.0 * (x < 0.5), "heat_flux": mesh.centers})
        ax = state.plot("heat_flux", front=True, arrows=True, colorbar=False)
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="", title="")
        ax.figure.canvas.draw()
        return state.plot("heat_flux"), np.array(ax.figure.canvas.buffer_rgba(), int)

    ax, pixels = drawn()
    assert (ax.get_xlabel(), ax.get_title()) == ("x (mm)", "t = 1.5 min")
    assert ax.figure.axes[1].get_ylabel() == "|heat flux| (W/m²)"
    plotting.set_units(None)
    plain, same = drawn()
    assert plain.get_xlabel() == "x"
    assert ax.get_xlim() == pytest.approx(1000 * np.array(plain.get_xlim()))
    assert (np.abs(pixels - same) > 30).mean() < 1e-3


def test_lines_and_diagrams_of_a_slab(slab):
    ax = slab.final.plot("enthalpy", front=True)
    assert ax.get_ylabel() == "enthalpy (MJ/m³)"
    assert ax.lines[0].get_xydata()[0] == pytest.approx([0.0125, slab.final["enthalpy"][0] / 1e6])
    front = ax.collections[-1].get_segments()[0][0, 0]
    assert front == pytest.approx(100 * 600 / 2e8 * 1000, rel=0.01)
    assert slab.plot("phase").lines[-1].get_label() == "t = 10 min"
    diagram = slab.plot_xt()
    assert (*diagram.get_xlim(), *diagram.get_ylim()) == pytest.approx((0, 1, 0, 10))
    assert slab.mesh.plot().dataLim.x1 == pytest.approx(1)
    loop = WAX.plot(path=[20, 40])
    assert (loop.get_xlabel(), loop.dataLim.height) == ("temperature (°C)", pytest.approx(240))


@pytest.mark.parametrize(
    ("mesh", "per", "area"),
    [
        (fh.cartesian(4, (0, 1)), "/m²", 1),
        (fh.cartesian((2, 2), BOX), "/m", 1),
        (fh.cartesian(4, (0, 1), symmetry="cylindrical"), "/m", 2 * np.pi),
        (fh.cartesian(4, (0, 1), symmetry="spherical"), "", 4 * np.pi),
        (fh.cartesian((2, 2), BOX, symmetry="axisymmetric"), "", 2 * np.pi),
        (fh.cartesian((2, 2, 2), [(0, 1)] * 3), "", 1),
    ],
)
def test_energies_are_per_area_or_length_where_the_body_has_no_end(mesh, per, area):
    history = pickle.loads(pickle.dumps(heated(mesh, "xmax").history))
    ax = history.plot("stored_energy")
    assert ax.get_ylabel() == f"stored energy (kJ{per})"
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([10, 60 * area])
    ax = history.plot("heat_flow")
    assert ax.get_ylabel() == f"heat flow (W{per})"
    assert ax.get_legend().get_texts()[0].get_text() == "heat flow through xmax"


def test_a_history_without_its_mesh_claims_no_unit_of_energy():
    ax = fh.History(["time", "heat_in"], np.array([[0, 0], [60, 5e3]])).plot("heat_in")
    assert (ax.get_ylabel(), ax.lines[0].get_ydata()[-1]) == ("heat let in", 5e3)


def test_unknown_units_are_named_and_change_nothing(slab):
    with pytest.raises(fh.UnknownNameError, match="no unit of time 'minutes'"):
        plotting.set_units("K", time="minutes")
    assert slab.final.plot("temperature").get_ylabel() == "temperature (°C)"


def test_the_command_line_takes_units_in_any_order(tmp_path):
    path = str(heated(fh.cartesian(4, (0, 1)), output=tmp_path / "a.pvd").path)
    command = ["plot", path, "-o", str(tmp_path / "a.svg"), "--units"]
    assert main([*command, "h", "K", "cm"]) == 0
    assert all(text in (tmp_path / "a.svg").read_text() for text in ("x (cm)", "temperature (K)"))
    assert [main([*command, *wrong]) for wrong in (["mm"], ["C", "m", "mm"], ["F"])] == [1] * 3
