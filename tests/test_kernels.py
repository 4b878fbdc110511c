"""The cache of compiled kernels, on a small package that the tests write and then upgrade."""

import os
import subprocess
import sys

import pytest

FILES = {
    "constants": "SHIFT = 100\n",
    "law": "from fvhyst._kernels import inlined\n@inlined\ndef law(x):\n    return 2 * x\n",
    "apart": "from fvhyst._kernels import kernel\n@kernel\ndef apart(x):\n    return x\n",
    "solver": (
        "from constants import SHIFT\nfrom law import law\nfrom fvhyst._kernels import compiled\n"
        "@compiled(fastmath={'contract', 'nsz'})\ndef solve(x):\n    return law(x) + SHIFT\n"
    ),
}
PROGRAM = """
import sys, apart, solver
sys.stderr.isatty = lambda: {terminal}
print(solver.solve(1), "loaded" if solver.solve.stats.cache_hits else "compiled")
"""


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.py").write_text(text)
    return tmp_path


def run(folder, terminal=True, **variables):
    command = [sys.executable, "-B", "-c", PROGRAM.format(terminal=terminal)]
    variables = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def edit(folder, name, old, new):
    (folder / f"{name}.py").write_text(FILES[name].replace(old, new))


def test_an_upgrade_of_another_file_reaches_the_kernels_that_use_it(folder):
    printed, said = run(folder)
    assert printed == "102 compiled"
    assert said.count("\n") == said.count("compiling") == 1
    files = len(list(folder.rglob("*.nb?")))
    edit(folder, "apart", "return x", "return -x")
    edit(folder, "constants", "\n", "  # a remark\n")
    assert run(folder) == ("102 loaded", "")
    edit(folder, "law", "2 * x", "3 * x")
    assert run(folder, terminal=False) == ("103 compiled", "")
    edit(folder, "constants", "100", "200")
    assert run(folder)[0] == "203 compiled"
    assert len(list(folder.rglob("*.nb?"))) == files


@pytest.mark.skipif(sys.platform != "linux", reason="sets the user's cache folder as Linux has it")
def test_kernels_compile_where_no_folder_can_be_written(folder):
    (folder / "__pycache__").write_text("a file in the folder's place stops even root")
    printed, said = run(folder, XDG_CACHE_HOME=str(folder / "__pycache__"))
    assert printed == "102 compiled"
    assert said.count("Notice: No folder can take") == 1
    assert "NUMBA_CACHE_DIR" in said
