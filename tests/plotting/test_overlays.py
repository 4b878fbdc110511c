"""Metal, fronts and vectors are drawn where they are."""

from pathlib import Path

import matplotlib.pyplot as plt
import meshio
import numpy as np
import pytest
from diffusion import disk, square, triangles, triangulation
from matplotlib.colors import to_rgb
from PIL import Image

import fvhyst as fh
from fvhyst import plotting
from fvhyst.cli import main
from fvhyst.plotting.values import INERT

BOX = [(0, 1)] * 2
PLANAR = {
    "grid": fh.tensor_grid([np.linspace(0, 1, 41), np.linspace(0, 1, 30) ** 1.3]),
    "triangles": triangles(20),
    "polygons": fh.voronoi(np.random.default_rng(0).random((2500, 2)), BOX),
}
planar = pytest.mark.parametrize("mesh", PLANAR.values(), ids=PLANAR)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def colour_at(ax, point):
    ax.figure.canvas.draw()
    column, row = ax.transData.transform(point).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1][row, column, :3] / 255


def beside_metal(mesh):
    """Metal up to x = 0.5, then liquid up to 0.8, then solid."""
    mesh = mesh.with_region("metal", lambda x, *_: x < 0.5)
    pieces = mesh.pieces
    meltable = np.ones(len(pieces.cells), np.uint8)
    meltable[mesh.regions["metal"].pieces] = 0
    liquid = np.bincount(pieces.cells, pieces.volumes * meltable) / mesh.volumes
    molten = mesh.centers[:, 0] < 0.8
    memory = {"meltable": meltable, "piece_phase": meltable * molten[pieces.cells]}
    return fh.State(mesh, 0, {"phase": liquid * molten}, memory)


@planar
def test_metal_is_grey_and_has_no_front(mesh):
    ax = beside_metal(mesh).plot(front=True)
    colours = plt.get_cmap("fvhyst_phase")
    for x, colour in ((0.2, INERT), (0.47, INERT), (0.53, colours(1.0)), (0.9, colours(0.0))):
        assert colour_at(ax, (x, 0.5)) == pytest.approx(to_rgb(colour), abs=0.02)
    x, y = ax.lines[0].get_data()
    x = x[np.abs(y - 0.5) < 0.4]  # random centres leave slivers at the walls
    assert (np.nanmin(x), np.nanmax(x)) == pytest.approx((0.8, 0.8), abs=0.05)


def outline_length(mesh):
    line = fh.State(mesh, 0, {"phase": np.zeros(mesh.size)}).plot().lines[-1]
    return np.nansum(np.hypot(*np.diff(line.get_xydata(), axis=0).T))


@planar
def test_the_outline_of_a_square_is_its_four_sides(mesh):
    assert outline_length(mesh) == pytest.approx(4)


def test_outlines_go_around_regions_and_holes():
    grid = fh.cartesian((8, 8), BOX)
    for mesh in (grid, fh.voronoi(grid.centers, BOX)):
        assert outline_length(mesh.with_region("half", lambda x, y: x < 0.5)) == pytest.approx(5)
    holed = grid.with_region("hole", lambda x, y: np.maximum(abs(x - 0.5), abs(y - 0.5)) < 0.25)
    assert outline_length(holed.without("hole")) == pytest.approx(4 + 2)
    cell = fh.read_mesh(Path(__file__).parents[2] / "meshes" / "square_with_disk.msh")
    assert outline_length(cell) == pytest.approx(8 + np.pi, rel=1e-3)


def test_solid_is_not_the_colour_of_the_page():
    ax = fh.State(square(3), 0, {"phase": np.zeros(9)}).plot(outline=False)
    assert colour_at(ax, (0.3, 0.3)).min() < 0.7
    assert not ax.lines


def test_metal_and_the_front_on_a_line():
    state = beside_metal(fh.cartesian(10, (0, 1)))
    result = fh.Result(state.mesh, [0], [state], fh.History(["time"], np.zeros(1)))
    for ax in (state.plot(front=True), result.plot(front=True)):
        assert colour_at(ax, (0.3, 0.5)) == pytest.approx(to_rgb(INERT), abs=0.01)
        assert colour_at(ax, (0.6, 0.5)) == pytest.approx(1)
        assert [line[0, 0] for line in ax.collections[-1].get_segments()] == pytest.approx([0.8])


def test_a_3d_front_leaves_the_melt_and_the_metal():
    plotter = beside_metal(fh.cartesian((10, 2, 2), [(0, 1)] * 3)).plot(front=True)
    assert plotter.actors["state"].bounds[:2] == pytest.approx((0.5, 0.8))
    assert plotter.actors["inert"].bounds[:2] == pytest.approx((0, 0.5))
    fh.State(square(2, 3), 0, {"phase": np.zeros(8)}).plot(front=True, plotter=plotter)
    assert "state" not in plotter.actors
    plotter.close()


def vortex(mesh):
    x, y = (mesh.centers - 0.5).T
    return fh.State(mesh, 0, {"flow": np.c_[-y, x], "x": x})


@planar
def test_arrows_point_along_a_vortex_over_its_magnitude(mesh):
    ax = vortex(mesh).plot(arrows=True, cmap="gray", vmin=0, vmax=1)
    arrows = ax.collections[-1]
    assert np.c_[arrows.U, arrows.V] == pytest.approx(
        np.c_[0.5 - arrows.Y, arrows.X - 0.5], abs=0.05
    )
    arrows.remove()
    assert colour_at(ax, (0.74, 0.82)) == pytest.approx(0.4, abs=0.03)
    assert ax.figure.axes[1].get_ylabel() == "|flow|"


def test_streamlines_circle_a_hole_and_stay_out_of_it():
    points, cells = triangulation(16)
    cells = cells[np.hypot(*(points[cells].mean(axis=1) - 0.5).T) > 0.25]
    state = vortex(fh.Mesh.from_meshio(meshio.Mesh(points, [("triangle", cells)])))
    for ax in (state.plot("flow"), state.plot("x", streamlines="flow")):
        radii = [np.hypot(*(line - 0.5).T) for line in ax.collections[-1].get_segments()]
        assert max(map(len, radii)) > 10
        assert min(map(np.min, radii)) > 0.19
        assert max(map(np.ptp, radii)) < 0.02
    assert len(state.plot("flow", streamlines=False).collections) == 1


@pytest.mark.parametrize(("speed", "drawn"), [(1e-3, True), (1e-14, False)])
def test_a_melt_at_rest_has_no_streamlines(speed, drawn):
    mesh = square(6)
    fields = {"phase": np.ones(mesh.size), "velocity": speed * vortex(mesh)["flow"]}
    assert bool(fh.State(mesh, 100.0, fields).plot("phase").patches) == drawn  # their arrowheads


def test_a_vector_keeps_its_sign_on_a_line_and_may_vanish():
    mesh = square(6, 1)
    line = fh.State(mesh, 0, {"flow": mesh.centers}).plot().lines[0]
    assert np.array_equal(line.get_ydata(), mesh.centers[:, 0])
    still = fh.State(square(3), 0, {"flow": np.zeros((9, 2))})
    assert not still.plot(streamlines=True, arrows=True).collections


def test_overlays_that_cannot_be_drawn_are_named():
    with pytest.raises(fh.InputError, match="'x' holds numbers"):
        vortex(square(3)).plot("x", streamlines=True)
    with pytest.raises(fh.InputError, match="for 2D pictures"):
        fh.State(square(3, 1), 0, {"flow": np.ones((3, 1))}).plot(arrows=True)


def test_panels_with_scales_of_their_own_and_a_film_of_the_front(tmp_path):
    result = disk(square(8)).solve(0.2, 0.2, output=tmp_path / "a.pvd")
    for ax, state in zip(
        plotting.panels(result, "temperature", shared=False).axes[:2], result, strict=True
    ):
        assert ax.images[0].get_clim() == (state["temperature"].min(), state["temperature"].max())
    assert main(["plot", str(result.path), "--front", "-o", str(tmp_path / "a.gif")]) == 0
    pixels = np.asarray(Image.open(tmp_path / "a.gif").convert("RGB")) / 255
    assert (np.abs(pixels - to_rgb("tab:cyan")).max(axis=2) < 0.1).sum() > 100
