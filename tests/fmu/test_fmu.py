"""`fvhyst fmu`, with FMPy as the master."""

import contextlib
import io
import json
import re
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import meshio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.cli import main
from fvhyst.fmu.names import distinct_identifiers

pytest.importorskip("pythonfmu")
fmpy = pytest.importorskip("fmpy")

from fmpy.fmi1 import FMICallException  # noqa: E402
from fmpy.validation import validate_fmu  # noqa: E402

ODD = 'Tür <&"> 100%s\x07'
SCRIPT = f"""
from pathlib import Path
import fvhyst as fh
from properties import LINES, WAX

mesh = fh.read_mesh(Path(__file__).parents[1] / "square.vtu")
mesh = mesh.with_boundary("hot", lambda x, y: x == 0).with_boundary({ODD!r}, lambda x, y: x == 1)
air = fh.Schedule(*zip(*[map(float, line.split(",")) for line in LINES]))
boundary = {{
    "hot": fh.Robin(fh.Input("film %s", 5), fh.Input("water", 2)),
    {ODD!r}: fh.Robin(3, air),
}}
problem = fh.PhaseChange(mesh, WAX, 0, boundary=boundary)
if __name__ == "__main__":
    raise SystemExit("The script's own run must be skipped.")
"""
WAX = "fh.Material(heat_capacity=1, conductivity=1, latent_heat={}, melting=0.5, freezing=0.2)"
SLAB = (
    f"import fvhyst as fh\nproblem = fh.PhaseChange(fh.cartesian(4, (0, 1)), {WAX.format(2)}, 0)\n"
)
FLAGS = ["--dt", "0.05", "--order", "2", "--probe", "core", "0.3", "0.5"]
SETTINGS = {"dt": 0.05, "order": 2, "probes": {"core": (0.3, 0.5)}}
STEP = 0.125


def square():
    points = [(x, y, 0) for x in (0, 0.5, 1) for y in (0, 0.5, 1)]
    quads = [(k, k + 3, k + 4, k + 1) for k in (0, 1, 3, 4)]
    return meshio.Mesh(np.array(points, float), [("quad", quads)])


def packed(folder, latent_heat):
    """The unit and the problem of a project, which is deleted once it is packed."""
    project = folder / "project"
    for name, text in {
        "scripts/store.py": SCRIPT,
        "scripts/properties.py": f"import fvhyst as fh\nWAX = {WAX.format(latent_heat)}\n"
        'with open("data/air.csv") as file:\n    LINES = list(file)\n',
        "data/air.csv": "0,0\n1,-1\n9,3\n",
        "data/unread.csv": "",
    }.items():
        (project / name).parent.mkdir(parents=True, exist_ok=True)
        (project / name).write_text(text, "utf-8")
    square().write(project / "square.vtu")
    unit = folder / "my store.fmu"
    with contextlib.chdir(project), pytest.MonkeyPatch.context() as patch:
        assert main(["fmu", "scripts/store.py", "-o", str(unit), *FLAGS]) == 0
        patch.syspath_prepend(project / "scripts")
        problem = runpy.run_path(str(project / "scripts/store.py"))["problem"]
        del sys.modules["properties"]
    shutil.rmtree(project)
    return str(unit), problem


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return packed(tmp_path_factory.mktemp("store"), 2)


class Instance:
    """A unit in FMPy, with its variables by their descriptions, which are fvhyst's names."""

    def __init__(self, unit, folder, start):
        description = fmpy.read_model_description(unit)
        self.references = {v.description: v.valueReference for v in description.modelVariables}
        self.fmu = fmpy.instantiate_fmu(fmpy.extract(unit, folder), description, debug_logging=True)
        self.fmu.setupExperiment(startTime=start)
        self.fmu.enterInitializationMode()
        self.fmu.exitInitializationMode()

    def __getitem__(self, key):
        return self.fmu.getReal([self.references[key]])[0]

    def __setitem__(self, key, value):
        self.fmu.setReal([self.references[key]], [value])


@pytest.fixture
def instantiate(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])  # the binary adds to it
    made = []

    def make(unit, start=0.0):
        made.append(Instance(unit, tmp_path / f"unit {len(made)}", start))
        return made[-1]

    yield make
    for instance in made:
        instance.fmu.freeInstance()


def test_it_is_valid_and_names_stay_text(store):
    assert validate_fmu(store[0]) == []
    description = fmpy.read_model_description(store[0])
    variables = {v.name: v for v in description.modelVariables}
    inputs = {name: float(v.start) for name, v in variables.items() if v.causality == "input"}
    assert inputs == {"film_s": 5, "water": 2}
    assert variables["heat_flow_Tur_100_s"].description == 'heat_flow[Tür <&"> 100%s\\x07]'
    outputs = [v for v in variables.values() if v.causality == "output"]
    assert len(outputs) == len(store[1].simulation(**SETTINGS).keys()) - len(["time", "dt"])
    for unknowns in (description.outputs, description.initialUnknowns):
        assert [(u.variable, u.dependencies) for u in unknowns] == [(v, []) for v in outputs]
    assert description.coSimulation.canGetAndSetFMUstate
    assert not description.coSimulation.canSerializeFMUstate


def test_it_holds_the_files_that_were_read_and_no_others(store):
    with zipfile.ZipFile(store[0]) as archive:
        held = {name.partition("resources/model/")[2] for name in archive.namelist()}
    scripts = {"scripts/store.py", "scripts/properties.py"}
    assert held - {"", ".keep"} == {*scripts, "square.vtu", "data/air.csv"}


MASTER = """
import json, sys, fmpy
for _ in range(3):
    found = fmpy.simulate_fmu(
        sys.argv[1], stop_time=1, output_interval=0.25, start_values={"water": 3}
    )
print(json.dumps({name: found[name].tolist() for name in found.dtype.names}))
"""


@pytest.mark.slow
def test_another_process_in_another_folder_gets_the_answer_of_solve(store, tmp_path):
    unit, problem = store
    run = subprocess.run([sys.executable, "-c", MASTER, unit], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stderr
    found = json.loads(run.stdout)
    boundary = {**problem.boundary, "hot": fh.Robin(5, 3)}
    plain = fh.PhaseChange(problem.mesh, problem.material, 0, boundary=boundary)
    expected = plain.solve(1, **SETTINGS).history
    assert found["time"] == pytest.approx(expected["time"][::5])
    assert found["temperature_core"] == pytest.approx(expected["temperature[core]"][::5], abs=1e-7)
    assert found["stored_energy"] == pytest.approx(expected["stored_energy"][::5], abs=1e-7)
    means = expected["heat_flow[hot]"][1:].reshape(4, 5).mean(axis=1)
    assert found["heat_flow_hot"][1:] == pytest.approx(means, abs=1e-6)
    assert 0.1 < found["liquid_fraction"][-1] < 1


def test_instances_in_one_process_do_not_disturb_each_other(store, instantiate, tmp_path):
    other = packed(tmp_path, 7)  # with the same file names
    units = [store, store, other]
    instances = [instantiate(unit) for unit, _ in units]
    simulations = [problem.simulation(**SETTINGS) for _, problem in units]
    for k in range(4):
        for instance, simulation, water in zip(instances, simulations, [3, -1, 3], strict=True):
            instance["water"] = water + k
            instance.fmu.doStep(k * STEP, STEP)
            simulation.advance(STEP, water=water + k)
    stored = [instance["stored_energy"] for instance in instances]
    assert stored == pytest.approx([each["stored_energy"] for each in simulations], rel=1e-12)
    assert len(set(stored)) == 3
    assert Path.cwd() == tmp_path
    assert "properties" not in sys.modules


def test_a_master_can_go_back_and_reset(store, instantiate):
    plain, tried = instantiate(store[0]), instantiate(store[0])
    for instance in (plain, tried):
        instance.fmu.doStep(0, STEP)
        instance["water"] = 4
    first, saved = plain["heat_flow[hot]"], tried.fmu.getFMUstate()
    for water in (-9, 30):
        tried["water"] = water
        tried.fmu.doStep(STEP, 2 * STEP)
        tried.fmu.setFMUstate(saved)
        assert (tried["water"], tried["heat_flow[hot]"]) == (4, first)
    tried.fmu.freeFMUstate(saved)
    for instance in (plain, tried):
        instance.fmu.doStep(STEP, STEP)
    for key in ("liquid_fraction", "stored_energy", "heat_flow[hot]"):
        assert tried[key] == pytest.approx(plain[key], abs=1e-10)
    tried.fmu.reset()
    assert (tried["water"], tried["stored_energy"]) == (2, 0)


def test_schedules_follow_the_clock_of_a_master_that_starts_late(store, instantiate):
    unit, problem = store
    instance = instantiate(unit, start=5.02)
    instance.fmu.doStep(5.02, 0.5)
    later = fh.Schedule([0, 3.98], [1.01, 3])
    boundary = {**problem.boundary, ODD: fh.Robin(3, later)}
    expected = fh.PhaseChange(problem.mesh, problem.material, 0, boundary=boundary)
    history = expected.solve(0.5, **SETTINGS).history
    assert instance["stored_energy"] == pytest.approx(history["stored_energy"][-1], abs=1e-7)


@pytest.mark.parametrize(
    ("key", "value", "time", "message"),
    [
        ("water", np.nan, 0, "input 'water' must be a finite number"),
        ("film %s", -1, 0, "the input 'film %s', must not be negative"),
        ("water", 1, 0.5, "step from t = 0.5, but the unit stands at t = 0"),
        ("heat_in", 1, 0, "heat_in is an output"),
    ],
)
def test_an_error_reaches_the_master(store, instantiate, capsys, key, value, time, message):
    instance = instantiate(store[0])

    def step():
        instance[key] = value
        instance.fmu.doStep(time, STEP)

    with pytest.raises(FMICallException, match="fatal"):
        step()
    assert message in capsys.readouterr().err


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Packs the text of a script, and returns the error that is printed."""
    monkeypatch.chdir(tmp_path)

    def run(text, *flags):
        Path("model.py").write_text(text, "utf-8")
        with contextlib.redirect_stderr(io.StringIO()) as printed:
            code = main(["fmu", "model.py", *flags])
        assert Path("model.fmu").exists() == (code == 0)
        return printed.getvalue()

    return run


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("x = 1", [], "model.py sets no variable `problem`"),
        (SLAB + "problem = problem.solve(0)", [], "type Result. Only a PhaseChange"),
        ("\nx = y", [], "model.py fails in line 2 with NameError"),
        ("x = (", [], "model.py fails with SyntaxError.*line 1"),
        ("raise SystemExit(0)", [], "line 1 with SystemExit"),
        (SLAB, ["-o", "model.py"], "must end in .fmu"),
        (SLAB, ["--dt", "-1"], "dt must be positive"),
        (SLAB, ["--probe", "a", "7"], "outside"),
        (SLAB, ["--probe", "a"], "'a'"),
        (SLAB, ["--probe", "0.5", "a"], "a name and then numbers"),
        (SLAB, ["--probe", "a", "0", "--probe", "a", "1"], "Two probes"),
        (SLAB, ["--include", "none.geo"], "no file .*none.geo"),
    ],
)
def test_bad_input(command, text, flags, message):
    assert re.search(message, command(text, *flags))


def test_a_missing_extra_is_named(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "pythonfmu", None)
    assert 'Install the extra "fmu"' in command(SLAB)


def test_a_file_that_the_unit_would_not_find_is_an_error(command):
    Path("shape.geo").write_text("1")
    absolute = f"import pathlib\npathlib.Path({str(Path.cwd() / 'shape.geo')!r}).read_text()"
    assert "shape.geo by an absolute path" in command(SLAB + absolute)
    unseen = "import os\nos.stat('shape.geo')"
    assert "--include" in command(SLAB + unseen)
    assert command(SLAB + unseen, "--include", "shape.geo") == ""
    assert validate_fmu("model.fmu") == []


def test_tables_and_the_arrays_of_an_xdmf_mesh_are_packed(command):
    pytest.importorskip("h5py")
    square().write("square.xdmf")
    Path("air.csv").write_text("time,air\n0,1\n1,2\n")
    assert command(SLAB + "fh.read_mesh('square.xdmf')\nfh.read_table('air.csv')") == ""
    with zipfile.ZipFile("model.fmu") as archive:
        assert {"resources/model/square.h5", "resources/model/air.csv"} <= set(archive.namelist())


@given(st.lists(st.text(max_size=4) | st.sampled_from(["a b", "a_b", "a_b_2", "a[b]", "time"])))
def test_any_names_become_distinct_identifiers(texts):
    names = distinct_identifiers(texts)
    assert all(name.isascii() and name.isidentifier() for name in names)
    assert len(set(names) - {"time"}) == len(texts)
    assert {"a_b", "a_b_2"} & set(texts) <= {t for t, n in zip(texts, names, strict=True) if t == n}
