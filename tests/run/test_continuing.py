"""A run that goes on into its own files loses nothing that they held."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from diffusion import disk, relay, square

import fvhyst as fh
from fvhyst.run import archive

DATA = Path(__file__).parents[1] / "data"


def like(stored):
    """A problem with the mesh and the histories of a stored sample."""
    names = [key[10:-1] for key in stored.history if key.startswith("heat_flow[")]
    return fh.PhaseChange(stored.mesh, relay(), 0, boundary=dict.fromkeys(names, fh.Dirichlet(1)))


@pytest.mark.filterwarnings("ignore::fvhyst.errors.Notice")  # the sample has a second material
@pytest.mark.parametrize("start", ["series.pvd", "checkpoint.npz", "result", "state"])
def test_files_of_format_1_go_on_with_a_further_history(start, tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "copy")
    paths = {"output": folder / "series.pvd", "checkpoint": folder / "checkpoint.npz"}
    stored = fh.load(paths["output"])
    start = {"result": stored, "state": stored.final}.get(start, folder / start)
    first = stored[0]["temperature"]
    result = like(stored).solve(0.04, 0.01, start=start, probes={"p": (0.1, 0.5)}, **paths)
    for history in (result.history, *(fh.load(path).history for path in paths.values())):
        assert history["time"] == pytest.approx([0, 0.01, 0.02, 0.03, 0.04])
        assert all(np.array_equal(history[k][:3], stored.history[k]) for k in stored.history)
        assert np.isnan(history["temperature[p]"]).tolist() == [True, True, False, False, False]
    assert np.array_equal(fh.load(paths["output"])[0]["temperature"], first)
    assert len(list(folder.rglob("*.bin"))) == 1


def test_a_history_of_a_later_release_is_added_wherever_the_run_goes():
    problem = disk(square(4))
    whole, half = problem.solve(0.4, 0.1), problem.solve(0.2, 0.1)
    names = [name for name in half.history if name != "liquid_fraction"]
    older = fh.History(names, np.array([half.history[name] for name in names]).T)
    rest = problem.solve(0.4, 0.1, start=fh.Result(half.mesh, half.times, list(half), older))
    expected = np.r_[np.nan, np.nan, whole.history["liquid_fraction"][2:]]
    assert rest.history["liquid_fraction"] == pytest.approx(expected, nan_ok=True)


def test_a_further_probe_starts_a_history_of_its_own_except_in_the_runs_files(tmp_path):
    problem, path, probes = disk(square(4)), tmp_path / "c.npz", {"p": (0, 0)}
    problem.solve(0.2, 0.1, checkpoint=path)
    assert problem.solve(0.4, 0.1, start=path, probes=probes).history["time"][0] == 0.2
    assert (
        problem.solve(0.4, 0.1, start=path, probes=probes, checkpoint=path).history["time"][0] == 0
    )


def test_a_series_does_not_drop_a_history(tmp_path):
    problem, path = disk(square(4)), tmp_path / "a.pvd"
    problem.solve(0.2, 0.1, output=path, probes={"p": (0, 0)})
    with pytest.raises(fh.InputError, match=r"does not record.*temperature\[p\]"):
        problem.solve(0.4, 0.1, output=path, start=path)
    assert fh.load(path).final.time == 0.2


def test_a_series_stays_whole_if_the_run_dies_while_it_adds_a_history(tmp_path, monkeypatch):
    def die(*arguments, **keywords):
        raise SystemExit

    problem, path = disk(square(4)), tmp_path / "a.pvd"
    before = problem.solve(0.2, 0.1, output=path).history
    monkeypatch.setattr(archive, "write", die)
    with pytest.raises(SystemExit):
        problem.solve(0.4, 0.1, output=path, start=path, probes={"p": (0, 0)})
    assert fh.load(path).history == before


def test_a_checkpoint_is_never_ahead_of_a_long_series(tmp_path, monkeypatch):
    def die(step):
        if step.time == 215:
            raise SystemExit  # which, like a kill, closes nothing

    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    problem = disk(square(4, 1))
    paths = {"output": tmp_path / "a.pvd", "checkpoint": tmp_path / "c.npz"}
    with pytest.raises(SystemExit):
        problem.solve(220, 1, "steps", callback=die, checkpoint_every=70, **paths)
    assert fh.load(paths["output"]).final.time == fh.load(paths["checkpoint"]).final.time == 210
    problem.solve(220, 1, "steps", start=paths["checkpoint"], **paths)
    assert fh.load(paths["output"]).times.tolist() == list(range(221))
