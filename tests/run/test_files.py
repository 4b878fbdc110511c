"""Series and checkpoints: whole at every moment, never mixed, and never in another file's way."""

import csv
import errno
import os
import shutil
import signal
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import pyvista
from diffusion import disk, relay, square, triangles

import fvhyst as fh

DATA = Path(__file__).parents[1] / "data"
ODD = "=\"a\" <b> & 'c' é"


def layered():
    mesh = triangles(6).with_region(ODD, lambda x, y: x < 0.5)
    mesh = mesh.with_region("b", lambda x, y: x > 0.5)
    boundary = {"left": fh.Dirichlet(lambda t: 4 * np.cos(3 * t))}
    return fh.PhaseChange(mesh, {ODD: relay(), "b": relay(1, 0.2)}, 0, boundary=boundary)


def assert_same(first, second, tolerance=0.0):
    assert list(first.times) == list(second.times)
    assert list(first.history["time"]) == list(second.history["time"])
    assert first.history["heat_in"] == pytest.approx(second.history["heat_in"], abs=tolerance)
    for a, b in zip(first, second, strict=True):
        for mine, theirs in ((a.fields, b.fields), (a.memory, b.memory)):
            assert list(mine) == list(theirs)
            for name in mine:
                assert mine[name] == pytest.approx(theirs[name], abs=tolerance)


@pytest.mark.parametrize(
    "mesh",
    [
        square(9, 1),
        square(5),
        square(3, 3),
        triangles(5),
        fh.hexagonal((4, 4)),
        fh.voronoi(np.random.default_rng(0).random((12, 3)), [(0, 1)] * 3),
    ],
)
def test_pyvista_and_load_read_the_series(mesh, tmp_path):
    problem = fh.PhaseChange(mesh, relay(), 3 * np.cos(3 * mesh.centers[:, 0]))
    problem.solve(0.03, 0.01, "steps", tmp_path / "a" / "run 1.pvd")
    path = (tmp_path / "a").rename(tmp_path / "moved") / "run 1.pvd"
    expected = problem.solve(0.03, 0.01, "steps")
    assert_same(fh.load(path), expected)
    reader = pyvista.get_reader(path)
    assert reader.time_values == list(expected.times)
    reader.set_active_time_point(3)
    assert set(reader.read()[0]["temperature"]) == set(expected.final["temperature"])


def test_names_stay_text(tmp_path):
    result = layered().solve(0.02, 0.01, output=tmp_path / "a&'<b>.pvd", probes={ODD: (0.5, 0.5)})
    assert "zone: " + ODD in pyvista.read(result.path)[0].field_data
    assert f"temperature[{ODD}]" in fh.load(result.path).history
    with open(result.history.to_csv(tmp_path / "h.csv"), encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == list(result.history)
    assert [float(row[header.index("heat_in")]) for row in rows] == list(result.history["heat_in"])
    formula = fh.History(["=1+1"], np.zeros(1)).to_csv(tmp_path / "f.csv")
    assert formula.read_text().startswith("'=1+1")


def test_a_second_run_replaces_only_its_own_files(tmp_path):
    first = disk(square(5)).solve(0.05, 0.01, output=tmp_path / "a.pvd")
    mine = tmp_path / "a_frames" / "00001.vtu"
    mine.write_text("mine")
    disk(square(6)).solve(0.02, 0.01, output=tmp_path / "a.pvd")
    assert len(fh.load(tmp_path / "a.pvd")) == 3
    assert len(list(tmp_path.rglob("*.vtu"))) == 4
    assert mine.read_text() == "mine"
    with pytest.raises(fh.FileError, match="replaced by a later run"):
        first[1]
    assert first.final.time == 0.05


@pytest.mark.parametrize("keyword", ["output", "checkpoint"])
@pytest.mark.parametrize("name", ["theirs.pvd", "theirs.pvd/below.pvd"])
def test_a_path_that_cannot_be_written_fails_before_the_first_step(keyword, name, tmp_path):
    theirs, steps = tmp_path / "theirs.pvd", []
    theirs.write_text("<VTKFile><Collection/></VTKFile>")
    with pytest.raises(fh.FileError, match="theirs.pvd"):
        disk(square(5)).solve(1, 0.1, callback=steps.append, **{keyword: tmp_path / name})
    assert not steps
    assert theirs.read_text() == "<VTKFile><Collection/></VTKFile>"


def test_a_bad_output_path_leaves_the_earlier_checkpoint(tmp_path):
    problem, path = disk(square(5)), tmp_path / "c.npz"
    problem.solve(0.2, 0.1, checkpoint=path)
    with pytest.raises(fh.FileError, match="Cannot write"):
        problem.solve(0.2, 0.1, output=path / "a.pvd", checkpoint=path)
    assert fh.load(path).final.time == 0.2


@pytest.fixture(params=[signal.default_int_handler, signal.SIG_DFL], ids=["python", "after gmsh"])
def sigint_handler(request):
    before = signal.signal(signal.SIGINT, request.param)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("sigint_handler")
@pytest.mark.parametrize("dt", [0.01, None])
@pytest.mark.parametrize("start", ["c.npz", "a.pvd"])
def test_ctrl_c_keeps_what_is_done_and_the_run_resumes(dt, start, tmp_path):
    def interrupt(step):
        if step.time == 0.2:
            signal.raise_signal(signal.SIGINT)

    paths = {"output": tmp_path / "a.pvd", "checkpoint": tmp_path / "c.npz"}
    with pytest.warns(fh.Notice, match="interrupted"):
        part = layered().solve(0.5, dt, [0.1, 0.2, 0.4], callback=interrupt, **paths)
    assert part.final.time == fh.load(paths["output"]).final.time == 0.2
    layered().solve(0.5, dt, [0.1, 0.2, 0.4], start=tmp_path / start, **paths)
    assert fh.load(paths["output"]).stopped is None
    assert_same(fh.load(paths["output"]), layered().solve(0.5, dt, [0.1, 0.2, 0.4]), 1e-6)


SCRIPT = """
from diffusion import disk, square
disk(square(12)).solve(1, 0.002, output="a.pvd", checkpoint="c.npz", checkpoint_every=3)
"""


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
def test_a_killed_run_opens_and_resumes(seed, tmp_path):
    problem, series = disk(square(12)), tmp_path / "a.pvd"
    whole = problem.solve(1, 0.002, output=tmp_path / "whole.pvd")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with subprocess.Popen([sys.executable, "-c", SCRIPT], cwd=tmp_path, env=environment) as child:
        frames = np.random.default_rng(seed).integers(2, 30)
        while child.poll() is None and len(list(tmp_path.glob("a_frames/*.vtu"))) < frames:
            time.sleep(0.003)
        child.kill()
    opened = fh.load(series)
    assert pyvista.get_reader(series).time_values == [state.time for state in opened]
    problem.solve(1, 0.002, output=series, start=tmp_path / "c.npz")
    assert_same(fh.load(series), whole, 1e-7)


def test_a_full_disk_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    def full(file, **arrays):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill(step):
        if step.time == 0.03:
            monkeypatch.setattr(np, "savez", full)

    paths = {"output": tmp_path / "a.pvd", "checkpoint": tmp_path / "c.npz"}
    with pytest.raises(fh.FileError, match="disk is full"):
        layered().solve(0.1, 0.01, callback=fill, checkpoint_every=1, **paths)
    assert [fh.load(path).final.time for path in paths.values()] == [0.03, 0.03]
    assert not list(tmp_path.rglob("*.part"))


def test_a_failing_step_keeps_the_steps_before(tmp_path):
    boundary = {"xmin": fh.Dirichlet(lambda t: np.nan if t > 0.35 else 1)}
    with pytest.raises(fh.InputError, match="NaN"):
        fh.PhaseChange(square(9, 1), relay(), 0, None, boundary).solve(
            1, 0.1, [], tmp_path / "a.pvd"
        )
    result = fh.load(tmp_path / "a.pvd")
    assert result.final.time == pytest.approx(0.3)
    assert "NaN" in result.stopped


def test_bad_files_get_clear_errors(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    layered().solve(0.02, 0.01, output="a.pvd", checkpoint="c.npz")
    with pytest.raises(fh.InputError, match="another mesh"):
        disk(square(5)).solve(1, 0.1, start="c.npz")
    whole = Path("c.npz").read_bytes()
    middle = len(whole) // 2
    for damaged in (b"", whole[:middle], whole[:middle] + bytes(400) + whole[middle + 400 :]):
        Path("bad.npz").write_bytes(damaged)
        with pytest.raises(fh.FileError, match="bad.npz is damaged"):
            layered().solve(1, 0.1, start="bad.npz")
    frame = min(Path("a_frames").glob("*.vtu"))
    frame.write_bytes(frame.read_bytes()[:-600])
    with pytest.raises(fh.FileError, match="damaged"):
        fh.load("a.pvd")[0]
    Path("a.pvd").write_text(Path("a.pvd").read_text().replace('fvhyst="2"', 'fvhyst="99"'))
    with pytest.raises(fh.FileError, match="version 99.*Upgrade"):
        fh.load("a.pvd")
    with pytest.raises(fh.FileError, match="does not exist"):
        fh.load("none.pvd")


@pytest.mark.parametrize("name", ["series.pvd", "checkpoint.npz"])
def test_files_of_format_1_open_and_resume(name, tmp_path):
    """The samples are `layered().solve(0.02, 0.01)`, as format 1 stored it."""
    path = shutil.copytree(DATA / "format-1", tmp_path / "copy") / name
    stored = fh.load(path)
    expected = layered().solve(0.02, 0.01, "steps")
    assert list(stored.mesh.regions) == [ODD, "b"]
    assert stored.history["heat_in"] == pytest.approx(expected.history["heat_in"], abs=1e-9)
    assert stored.final["enthalpy"] == pytest.approx(expected.final["enthalpy"], abs=1e-9)
    resumed, whole = layered().solve(0.5, 0.01, start=path), layered().solve(0.5, 0.01)
    assert resumed.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], abs=1e-8)


@pytest.mark.slow
def test_memory_stays_flat_over_many_steps(tmp_path):
    boundary = {"xmin": fh.Dirichlet(lambda t: 2 * np.sin(t))}
    problem, used = fh.PhaseChange(square(10, 1), relay(), 0, boundary=boundary), {}

    def note(step):
        if step.time == 100:
            tracemalloc.start()
        if step.time in (200, 6250):
            used[step.time] = tracemalloc.get_traced_memory()[0]

    try:
        result = problem.solve(6250, 1 / 16, output=tmp_path / "a.pvd", callback=note)
    finally:
        tracemalloc.stop()
    histories = 8 * len(result.history) * 100_000
    assert used[6250] - used[200] < 1.1 * histories + 300_000
