"""Pictures show the right numbers in the right places, with labels."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from diffusion import disk, relay, square, triangles
from PIL import Image

import fvhyst as fh
from fvhyst import plotting

BOX = [(0, 1)] * 2
PLANAR = {
    "grid": fh.cartesian((30, 20), BOX),
    "graded": fh.tensor_grid([np.linspace(0, 1, 40) ** 1.5, np.linspace(0, 1, 30)]),
    "triangles": triangles(12),
    "polygons": fh.voronoi(np.random.default_rng(0).random((900, 2)), BOX),
}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def rod():
    return disk(square(20, 1)).solve(0.04, 0.01, "steps")


@pytest.mark.parametrize("mesh", PLANAR.values(), ids=PLANAR)
def test_a_colour_map_puts_each_value_at_its_place(mesh):
    state = fh.State(mesh, 2, {"f": mesh.centers @ [0.8, 0.2]})
    ax = state.plot(cmap="gray", vmin=0, vmax=1)
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    for point in np.array([(0.2, 0.8), (0.8, 0.3)]):
        column, row = ax.transData.transform(point).astype(int)
        assert pixels[row, column, 0] / 255 == pytest.approx(point @ [0.8, 0.2], abs=0.05)
    assert (ax.get_xlabel(), ax.get_title(), ax.figure.axes[1].get_ylabel()) == ("x", "t = 2", "f")


@pytest.mark.parametrize("mesh", [square(8, 1), *PLANAR.values()], ids=["line", *PLANAR])
def test_a_mesh_names_its_groups_as_text(mesh, tmp_path):
    ax = mesh.with_region(r"$\wax$", lambda x, *_: x < 0.5).plot()
    labels = {text.get_text() for text in ax.get_legend().get_texts()}
    assert labels == {r"\$\wax\$", "no region", *mesh.boundaries}
    assert Image.open(plotting.save(ax, tmp_path / "new" / "mesh.png")).format == "PNG"


def test_a_material_melts_and_freezes_at_its_thresholds():
    heating, cooling = relay().plot(field="phase").lines
    for line, threshold in ((heating, 0.5), (cooling, -0.5)):
        temperature, phase = line.get_data()
        assert temperature[phase == 0].max() == temperature[phase == 1].min() == threshold


def test_lines_hold_the_saved_states_and_histories(rod):
    for line, state in zip(rod.plot("phase").lines, rod, strict=True):
        assert line.get_label() == f"t = {state.time:g}"
        assert np.array_equal(line.get_ydata(), state["phase"])
    assert np.array_equal(rod.history.plot().lines[0].get_ydata(), rod.history["liquid_fraction"])
    path = rod.final.plot_path("temperature", "enthalpy").lines[0]
    assert np.array_equal(path.get_ydata(), rod.final["enthalpy"])
    diagram = rod.plot_xt("phase").collections[0].get_array()
    assert np.array_equal(diagram, [state["phase"] for state in rod])


def test_panels_share_one_scale_in_a_row():
    result = disk(square(8)).solve(0.04, 0.01, "steps")
    first, last = plotting.panels(result, "temperature", [0, 0.039]).axes[:2]
    assert last.get_title() == "t = 0.04"
    assert first.images[0].get_clim() == last.images[0].get_clim()


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_film_has_a_frame_for_each_state(dim, tmp_path):
    result = disk(square(6, dim)).solve(0.02, 0.01, "steps")
    assert Image.open(result.animate(tmp_path / "a.gif")).n_frames == 3


@pytest.mark.slow
def test_a_plotter_meant_for_the_screen_is_saved_without_being_shown(tmp_path):
    plotter = disk(square(6, 3)).solve(0.01, 0.01).final.plot()
    plotter.off_screen = False  # as where there is a display
    picture = Image.open(plotting.save(plotter, tmp_path / "a.png"))
    assert len(np.unique(picture.convert("L"))) > 10


@pytest.mark.parametrize("mesh", [square(3, 3), *PLANAR.values()], ids=["box", *PLANAR])
def test_pyvista_gets_the_domain_and_the_fields(mesh):
    grid = fh.State(mesh, 0, {"f": mesh.centers[:, 0]}).to_pyvista()
    assert (grid.volume if mesh.dim == 3 else grid.area) == pytest.approx(mesh.volumes.sum())
    assert set(grid["f"]) == set(mesh.centers[:, 0])


def test_mistakes_are_named(rod, tmp_path):
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'phase'"):
        rod.plot("phas")
    with pytest.raises(fh.InputError, match="End it in .gif"):
        rod.animate(tmp_path / "a.txt")
    with pytest.raises(fh.InputError, match="cannot be drawn at"):
        plotting.panels(rod, times=[1])
    with pytest.raises(fh.InputError, match="needs a 1D mesh"):
        disk(square(4)).solve(0.01, 0.01).plot_xt()


@pytest.mark.parametrize("key", ["heat_flow[a]", "outlet_temperature[a]", "thermostat[a]"])
def test_the_area_under_a_mean_over_steps_is_its_integral(key):
    history = fh.History(["time", key], np.array([[0, 99], [1, 5], [3, 2], [7, 3.0]]))
    x, y = history.plot(key).lines[0].get_path().vertices.T
    assert np.trapezoid(y, x) == pytest.approx(1 * 5 + 2 * 2 + 4 * 3)
    assert (x[0], y.max()) == (0, 5)


@pytest.mark.parametrize("size", [(1, 0.2), (0.2, 1)])
@pytest.mark.parametrize("layout", ["constrained", "tight", None])
@pytest.mark.filterwarnings("error::UserWarning")
def test_a_colour_bar_is_as_tall_as_its_panel(size, layout):
    mesh = fh.cartesian((4, 4), [(0, size[0]), (0, size[1])])
    figure, (ax, _) = plt.subplots(1, 2, layout=layout)
    fh.State(mesh, 0, {"f": mesh.centers[:, 0]}).plot(ax=ax)
    figure.canvas.draw()
    panel, bar = ax.get_window_extent(), figure.axes[-1].get_window_extent()
    assert (bar.y0, bar.y1) == pytest.approx((panel.y0, panel.y1), abs=1)
    assert 0 < bar.x0 - panel.x1 < 20


def test_a_stretched_axis_says_so():
    ax = fh.cartesian((2, 2), [(0, 1), (0, 100)]).plot()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x, stretched", "y")
