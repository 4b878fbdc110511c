"""`fh.mesh_error`: its estimates against converged values, its table, and what it refuses."""

from pathlib import Path

import numpy as np
import pytest
from engineering import box, conductor
from hypothesis import given
from hypothesis import strategies as st
from seeded_studies import study

import fvhyst as fh

MESHES = Path(__file__).parents[2] / "meshes"
LINE = fh.cartesian(10, (0, 1))
WAX = fh.Material(heat_capacity=1, conductivity=1, latent_heat=3, melting=0)
TIMES = np.linspace(0, 1, 41)


def true_and_stated_errors(seeds):
    """Those of each distinct quantity that depends on the mesh."""
    rows = []
    for solve, mesh, converged in map(study, seeds):
        found = fh.mesh_error(solve, mesh, show=False)
        for key, value in converged().items():
            repeated = key == "heat_in" or key.endswith("[all]")
            if key in found.values and not repeated and found.remarks[key] != "unchanged":
                rows.append((abs(found.values[key] - value), found.errors[key]))
    return np.transpose(rows)


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [range(6), range(100, 160)])
def test_the_stated_errors_cover_the_true_ones_and_are_not_far_larger(seeds):
    true, stated = true_and_stated_errors(seeds)
    covered, typical = np.mean((true <= stated) & np.isfinite(stated)), np.median(true / stated)
    print(f"{len(true)} quantities, {np.isinf(stated).sum()} unbounded; {covered=}, {typical=}")
    assert covered >= 0.9
    assert typical > 0.1


def formula(values):
    """A solver whose one history is ``values(spacing)``."""

    def solve(mesh):
        table = np.column_stack([TIMES, values(1 / mesh.size) + 0 * TIMES])
        return fh.Result(mesh, [0, 1], [], fh.History(["time", "y"], table))

    return solve


@given(st.floats(0.3, 2), st.sampled_from([(10, 20, 40), (10, 15, 22), (8, 30, 45), (4, 8, 9, 40)]))
def test_a_power_law_gives_its_order_and_is_covered(order, sizes):
    meshes = [fh.cartesian(size, (0, 1)) for size in sizes]
    found = fh.mesh_error(formula(lambda h: 5 - h**order), meshes, show=False)
    true = sizes[-1] ** -order
    assert found.orders["y"] == pytest.approx(order)
    assert found.values["y"] == pytest.approx(5 - true)
    assert found.offsets["y"] == pytest.approx(true - sizes[0] ** -order)
    assert true < found.errors["y"] < 6 * true


def test_meshes_that_agree_by_chance_at_the_end_are_not_believed():
    found = fh.mesh_error(formula(lambda h: h * np.cos((1 - TIMES) / h) - h + 0.025), LINE)
    assert found.offsets["y"] == pytest.approx(0)
    assert found.errors["y"] > 0.025
    assert found.remarks["y"] == "irregular"


def test_changes_that_grow_are_divergence_only_if_they_do_so_steadily():
    growing = fh.mesh_error(formula(lambda h: TIMES / h), LINE, show=False)
    assert (growing.errors["y"], growing.remarks["y"]) == (np.inf, "does not converge")
    passing = fh.mesh_error(formula(lambda h: h ** (1 - 2 * TIMES)), LINE, show=False)
    assert (passing.errors["y"], passing.remarks["y"]) == (pytest.approx(20), "irregular")


def test_the_table_is_markdown_with_the_digits_that_matter(capsys):
    found = fh.mesh_error(formula(lambda h: 150000 + 1.23456e5 * h**2), LINE, progress=True)
    printed = capsys.readouterr()
    assert printed.out == f"{found}\n"
    assert str(found).splitlines() == [
        "| quantity | 10 cells | 20 cells | 40 cells | error of last | first is off by | order |",
        "| -------- | -------: | -------: | -------: | ------------: | --------------: | ----: |",
        "| y        |  151,230 |  150,310 |  150,080 |           230 | +1,200 (0.77 %) |  2.00 |",
    ]
    assert "mesh 3 of 3: 40 cells" in printed.err
    with pytest.raises(fh.UnknownNameError, match="Choose from 'y'"):
        found.errors["z"]


def corner(mesh):
    walls = {"xmin": fh.Dirichlet(1), "ymin": fh.Dirichlet(0)}
    return fh.PhaseChange(mesh, conductor(1, 1), 0, boundary=walls)


@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize("steady", [True, False])
def test_the_flow_at_a_corner_between_two_temperatures_does_not_converge(kind, steady):
    def solve(mesh):
        problem, probes = corner(mesh), {"diagonal": (0.5, 0.5), "p": (0.25, 0.5)}
        return problem.steady(probes=probes) if steady else problem.solve(0.1, probes=probes)

    found = fh.mesh_error(solve, box(kind, *[np.linspace(0, 1, 5)] * 2), show=False)
    unbounded = {key for key, error in found.errors.items() if error == np.inf}
    assert unbounded == {"heat_flow[xmin]", "heat_flow[ymin]"}
    assert "does not converge" in str(found)
    assert "corner between two fixed temperatures" in found.notes[0]
    assert not {"time", "dt", "iterations", "residual", "energy_balance"} & set(found.values)
    assert found.remarks["temperature[diagonal]"] == "unchanged" or not steady


def melt(mesh, t_end=10, **options):
    problem = fh.PhaseChange(mesh, WAX, 0, boundary={"xmin": fh.Dirichlet(1)})
    return problem.solve(t_end, **options)


def test_a_stopping_rule_makes_the_time_a_quantity():
    found = fh.mesh_error(lambda mesh: melt(mesh, stop="melted"), LINE, show=False)
    exact = 1 / np.ravel(fh.exact.neumann(WAX, wall=1, initial=0).front(1))[0] ** 2
    assert abs(found.values["time"] - exact) < found.errors["time"] < 0.02 * exact


def test_a_continued_run_with_a_new_probe():
    def solve(mesh):
        return melt(mesh, 0.2, dt=0.01, start=melt(mesh, 0.18, dt=0.01), probes={"p": 0.1})

    found = fh.mesh_error(solve, LINE, levels=2, show=False)
    assert len(found.results) == 2
    assert 0 < found.errors["temperature[p]"] < 0.1


def test_another_problem_than_melting():
    def solve(mesh):
        return fh.PseudoParabolic(mesh, lambda u: u, 0.1, lambda x: np.cos(np.pi * x)).solve(
            0.1, 0.02
        )

    found = fh.mesh_error(solve, LINE, show=False)
    assert list(found.values) == ["free_energy", "mass"]
    assert found.orders["free_energy"] == pytest.approx(2, abs=0.1)


def test_a_curved_wall_is_noted_unless_each_mesh_was_made_from_it():
    disk = fh.read_mesh(MESHES / "square_with_disk.msh")
    share = np.pi / 4 / disk.regions["disk"].volume - 1
    found = fh.mesh_error(formula(lambda h: h), disk, levels=2, show=False)
    assert f"volume may be off by {100 * share:.2g} %" in found.notes[0]

    def staircase(cells):
        grid = fh.cartesian((cells, cells), [(0, 1)] * 2)
        return grid.with_region("pipe", lambda x, y: x**2 + y**2 < 0.5)

    assert "staircase" in fh.mesh_error(formula(lambda h: h), staircase(12), show=False).notes[0]
    assert not fh.mesh_error(formula(lambda h: h), map(staircase, (12, 25)), show=False).notes


def test_the_picture_overlays_the_meshes():
    pytest.importorskip("matplotlib")
    found = fh.mesh_error(lambda m: melt(m, 0.2, dt=0.02, probes={"p": 0.1}), LINE, show=False)
    figure = found.plot()
    labels = ["liquid fraction", "stored energy", "heat flow through xmin", "temperature at p"]
    assert [ax.get_ylabel() for ax in figure.axes] == labels
    for line, result in zip(figure.axes[0].lines, found.results, strict=False):
        assert line.get_label() == f"{result.mesh.size} cells"
        assert np.array_equal(line.get_ydata(), result.history["liquid_fraction"])
    with pytest.raises(fh.UnknownNameError, match="Did you mean 'stored_energy'"):
        found.plot("stored")
    steady = fh.mesh_error(lambda m: corner(m).steady(), fh.cartesian((4, 4), [(0, 1)] * 2))
    axes = steady.plot("heat_flow").axes
    assert [ax.get_title() for ax in axes] == ["does not converge"] * 2
    assert list(axes[0].lines[0].get_xdata()) == [16, 64, 256]
    fh.plotting.canvas.pyplot().close("all")


def never(mesh):
    raise AssertionError("Nothing should be solved.")


@pytest.mark.parametrize(
    ("solve", "mesh", "options", "message"),
    [
        (LINE, LINE, {}, "solve must be a function of one mesh"),
        (never, 10, {}, "a Mesh or a list of two or more"),
        (never, [LINE], {}, "a Mesh or a list of two or more"),
        (never, [LINE.refined(), LINE], {}, "from coarse to fine.*20 cells in 1D, 10 cells"),
        (never, [LINE, LINE.refined()], {"levels": 3}, "Leave levels out"),
        (never, LINE, {"levels": 1}, "levels must be a whole number from 2"),
        (never, LINE, {"levels": 39}, "GB of memory"),
        (never, fh.hexagonal((2, 2)), {}, "pass a list of meshes"),
        (lambda mesh: melt(mesh, 0.1, dt=0.1).final, LINE, {}, "must return the Result"),
        (lambda mesh: melt(LINE, 0.1, dt=0.1), LINE, {}, "on the mesh that it is given"),
        (lambda mesh: melt(mesh, 1 / mesh.size, dt=0.1), LINE, {}, "t = 0.1 cannot be compared"),
        (lambda m: melt(m, 0.1, dt=0.1, probes={m.size: 0}), LINE, {}, "the same histories"),
        (lambda m: melt(m, 1, dt=0.5, stop=lambda _: m.size > 10), LINE, {}, "some meshes only"),
    ],
)
def test_what_is_refused(solve, mesh, options, message):
    with pytest.raises(fh.InputError, match=message):
        fh.mesh_error(solve, mesh, **options)


def test_an_interrupted_or_failed_run_is_named():
    def interrupted(mesh):
        result = melt(mesh, 0.1, dt=0.1)
        result.stopped = "interrupted at t = 0.1"
        return result

    with pytest.raises(fh.InputError, match="run on 10 cells ended early .interrupted"):
        fh.mesh_error(interrupted, LINE)
    with pytest.raises(fh.InputError, match="(?s)length 10.*mesh 2 of 3"):
        fh.mesh_error(lambda m: fh.PhaseChange(m, WAX, np.zeros(10)).solve(1, 1), LINE)


@pytest.mark.parametrize("kind", ["grid", "elements"])
@pytest.mark.parametrize("boundary", [{}, {"xmin": fh.Dirichlet(293.1)}, {"xmin": fh.Robin(3, 7)}])
def test_rounding_is_not_taken_for_a_trend(kind, boundary):
    def solve(mesh):
        start = 1 + mesh.centers[:, 0] / 3
        return fh.PhaseChange(mesh, conductor(0.7, 1.3), start, boundary=boundary).steady()

    found = fh.mesh_error(solve, box(kind, [0, 0.3, 1], [0, 0.7, 1]), show=False)
    assert set(found.remarks.values()) == {"unchanged"}
