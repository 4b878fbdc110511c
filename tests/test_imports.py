import ast
import subprocess
import sys
from pathlib import Path

import fvhyst as fh

LAYERS = [
    {"errors", "_checks", "_kernels"},
    {"mesh"},
    {"assembly", "conditions", "fields", "tables"},
    {"hysteresis", "linear"},
    {"run"},
    {"exact"},
    {"parabolic", "parallel", "hyperbolic"},
    {"studies"},
    {"plotting", "cli", "__main__", "__init__"},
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


def test_assembly_loads_neither_numba_nor_vtk():
    code = "import sys, fvhyst.assembly; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "fvhyst.assembly" in loaded.split()
    assert not {"numba", "vtk", "vtkmodules", "pyvista", "matplotlib"} & set(loaded.split())


def test_every_public_name_exists():
    assert all(getattr(fh, name) for name in fh.__all__)
