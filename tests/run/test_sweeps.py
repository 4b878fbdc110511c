"""Many runs: copies for other processes, Ctrl-C, shared paths and hopeless sizes."""

import copy
import os
import pickle
import signal

import numpy as np
import pytest
from diffusion import disk, relay, square

import fvhyst as fh
from fvhyst.run import archive, files

PROBLEM = disk(square(6, 1))
copies = pytest.mark.parametrize(
    "duplicate",
    [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))],
    ids=["copy", "deepcopy", "pickle"],
)


@copies
@pytest.mark.parametrize("where", ["memory", "disk", "loaded"])
def test_a_copy_of_a_result_reads_and_resumes(duplicate, where, tmp_path):
    result = PROBLEM.solve(0.2, 0.1, "steps", None if where == "memory" else tmp_path / "a.pvd")
    other = duplicate(fh.load(result.path) if where == "loaded" else result)
    assert other.history == result.history
    assert not other.times.flags.writeable
    assert not other.history["time"].flags.writeable
    assert np.array_equal([s["enthalpy"] for s in other], [s["enthalpy"] for s in result])
    whole = PROBLEM.solve(0.4, 0.1).final["enthalpy"]
    for start in (other, duplicate(result[1])):
        assert PROBLEM.solve(0.4, 0.1, start=start).final["enthalpy"] == pytest.approx(whole)


@copies
def test_copies_of_closed_forms(duplicate):
    x = np.linspace(0.01, 3, 40)
    for form in (
        fh.exact.neumann(relay(), wall=3, initial=0),
        fh.exact.lunardini(relay(width=0.5), wall=3, initial=0),
        fh.exact.line_source(relay(), power=9, initial=0),
        fh.exact.riemann(relay(), left=(3, 1), right=(0, 0)),
    ):
        assert np.array_equal(duplicate(form).temperature(x, 1), form.temperature(x, 1))
        assert np.array_equal(duplicate(form).phase(x, 1), form.phase(x, 1))


@copies
@pytest.mark.parametrize("u", [np.cos, lambda x: x**2])
def test_a_copy_of_a_pseudo_parabolic_problem(duplicate, u):
    problem = fh.PseudoParabolic(square(8, 1), np.sinh, 0.1, u)
    assert duplicate(problem).solve(0.2, 0.1).history == problem.solve(0.2, 0.1).history


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("when", [1, 2], ids=["first step", "last step"])
def test_ctrl_c_is_told_or_raised_once_the_files_are_closed(when, ctrl_c, tmp_path):
    options = {"output": tmp_path / "a.pvd", "callback": lambda s: s.time == when and ctrl_c()}
    with pytest.warns(fh.Notice, match="interrupted"):
        assert PROBLEM.solve(2, 1, **options).stopped == f"interrupted at t = {when}"
    with pytest.raises(KeyboardInterrupt):
        PROBLEM.solve(2, 1, on_interrupt="raise", **options)
    stored = fh.load(options["output"])
    assert (stored.final.time, stored.stopped) == (when, f"interrupted at t = {when}")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_while_the_files_are_closed(ctrl_c, tmp_path, monkeypatch):
    def write(path, what, *arguments, write=archive.write):
        if what == "ending":
            ctrl_c()
        write(path, what, *arguments)

    monkeypatch.setattr(archive, "write", write)
    with pytest.warns(fh.Notice, match="interrupted"):
        assert PROBLEM.solve(1, 1, output=tmp_path / "a.pvd").stopped
    with pytest.raises(KeyboardInterrupt):
        PROBLEM.solve(1, 1, output=tmp_path / "a.pvd", on_interrupt="raise")


@pytest.mark.parametrize(("keyword", "name"), [("output", "a.pvd"), ("checkpoint", "c.npz")])
def test_a_second_run_is_kept_from_a_live_runs_files(keyword, name, tmp_path, monkeypatch):
    def intrude(step):
        with pytest.raises(fh.FileError, match="Another run is writing"):
            PROBLEM.solve(9, 1, **{keyword: name})

    monkeypatch.chdir(tmp_path)
    first = PROBLEM.solve(2, 1, callback=intrude, **{keyword: tmp_path / name})
    assert fh.load(name).history == first.history
    assert [state.time for state in first] == list(first.times)
    with pytest.raises(ZeroDivisionError):
        PROBLEM.solve(2, 1, callback=lambda step: 1 / 0, **{keyword: name})
    assert PROBLEM.solve(3, 1, **{keyword: name}).final.time == 3
    assert not list(tmp_path.glob(".*"))


def test_a_file_that_a_viewer_holds_is_replaced_when_it_lets_go(tmp_path, monkeypatch):
    def replace(*paths, replace=os.replace):
        if held:
            raise PermissionError(13, held.pop())
        replace(*paths)

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(files.time, "sleep", lambda seconds: None)
    held = ["Access is denied"] * 3
    PROBLEM.solve(2, 1, output=tmp_path / "a.pvd")
    held = ["Access is denied"] * 99
    with pytest.raises(fh.FileError, match="close any program that holds the file"):
        PROBLEM.solve(3, 1, output=tmp_path / "a.pvd")
    assert fh.load(tmp_path / "a.pvd").final.time == 2


def test_hopeless_runs_are_refused_before_they_touch_a_file(tmp_path, monkeypatch):
    with pytest.raises(fh.InputError, match=r"dt = 1e-13 means 1e\+13 steps"):
        PROBLEM.solve(1, 1e-13, output=tmp_path / "a.pvd")
    assert not list(tmp_path.iterdir())
    assert PROBLEM.solve(1e12, 1, stop=lambda step: step.time > 1).final.time == 2
    wide = disk(square(1000, 1))
    monkeypatch.setattr("fvhyst._memory._memory", lambda: 1e5)
    with pytest.raises(fh.InputError, match="history of 1e\\+04 steps needs"):
        PROBLEM.solve(1, 1e-4)
    with pytest.raises(fh.InputError, match="Keeping 9 states.*output path"):
        wide.solve(10, 1, "steps")
    assert len(wide.solve(10, 1, "steps", tmp_path / "a.pvd")) == 11
