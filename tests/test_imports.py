import ast
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fvhyst as fh

LAYERS = [
    {
        "errors",
        "_checks",
        "_dates",
        "_html",
        "_functions",
        "_kernels",
        "_memory",
        "_norms",
        "_numerics",
    },
    {"mesh"},
    {"assembly", "conditions", "fields", "flows", "means", "of_temperature", "tables"},
    {"hysteresis", "linear"},
    {"run"},
    {"exact"},
    {"parabolic", "parallel", "hyperbolic"},
    {"studies", "fitting"},
    {"plotting", "fmu", "cli", "__main__", "__init__"},
]


def test_imports_run_one_way():
    level = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    root = Path(fh.__file__).parent
    for path in root.rglob("*.py"):
        own = path.relative_to(root).parts[0].removesuffix(".py")
        # Only at the top of a module: the plot methods import the plotting layer when called.
        for node in ast.parse(path.read_text("utf-8")).body:
            if isinstance(node, ast.ImportFrom) and node.module.startswith("fvhyst"):
                for name in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert level[name] <= level[own], path
                    assert {name, own} != {"parabolic", "hyperbolic"}, path


def test_the_layers_of_a_step_import_one_way():
    layers = ["convex", "space", "terms", "output", "flow", "events", "integrators", "compiled"]
    for k, layer in enumerate(layers):
        for path in (Path(fh.__file__).parent / "parabolic" / layer).rglob("*.py"):
            text = path.read_text("utf-8")
            assert not [other for other in layers[k + 1 :] if f"parabolic.{other}" in text], path


def test_assembly_loads_neither_numba_nor_vtk():
    code = "import sys, fvhyst.assembly; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "fvhyst.assembly" in loaded.split()
    assert not {"numba", "vtk", "vtkmodules", "pyvista", "matplotlib"} & set(loaded.split())


def test_every_public_name_exists():
    assert all(getattr(fh, name) for name in fh.__all__)


def test_the_interface_check_sees_what_is_lost(tmp_path):
    pytest.importorskip("griffe")
    from interface import ROOT, breakages

    shutil.copytree(ROOT / "fvhyst", tmp_path / "fvhyst", ignore=shutil.ignore_patterns("__pyc*"))
    for path, old, new in [
        ("parabolic/problem.py", "probes: Mapping", "sensors: Mapping"),
        ("assembly.py", "def mass(", "def weight("),
        ("__init__.pyi", "from .run import load as load", ""),
        ("linear/base.py", "def bandwidth(", "def width("),  # not public
    ]:
        path = tmp_path / "fvhyst" / path
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    found = "\n".join(breakages(ROOT, tmp_path))
    assert "mass" in found
    assert "load" in found
    assert "probes" in found
    assert "bandwidth" not in found
