"""The cache of compiled kernels, on a small package that the tests write and then upgrade."""

import gc
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from fvhyst._kernels import kernel, over_blocks, portable_class
from fvhyst._kernels.worth import LONG, Shortcut, Tally
from fvhyst.linear.base import product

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


def test_a_kernel_compiles_against_a_function_from_the_cache(folder):
    edit(folder, "law", "inlined", "inner")
    assert run(folder)[0] == "102 compiled"
    stored = set(folder.rglob("law.*.nb?"))
    edit(folder, "constants", "100", "200")
    assert run(folder)[0] == "202 compiled"
    assert stored == set(folder.rglob("law.*.nb?")) != set()


@pytest.mark.parametrize(
    "move",
    [
        "sys.modules['numba.core.caching'] = SimpleNamespace(FunctionCache=caching.FunctionCache)",
        "del caching.CacheImpl.filename_base",
        "sys.modules['numba.core.caching'] = None",
    ],
)
def test_kernels_run_without_a_cache_if_its_private_names_move(folder, move):
    # numba itself must go on working, so its own modules get the names first.
    imports = "import sys, numba.core.ccallback\nfrom numba.core import caching\n"
    imports += "from types import SimpleNamespace\n"
    edit(folder, "solver", "from constants", f"{imports}{move}\nfrom constants")
    printed, said = run(folder)
    assert printed == "102 compiled"
    assert said.count("Notice: This version of numba") == 1
    assert not list(folder.rglob("*.nb?"))


def test_the_garbage_collector_runs_again_after_compiling(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    pauses = []
    monkeypatch.setattr(gc, "disable", lambda disable=gc.disable: pauses.append(disable()))
    assert kernel(product.__wrapped__)(np.ones(2), np.ones(2)) == 2
    assert pauses
    assert gc.isenabled()


def test_threads_answer_in_order_and_pass_on_their_errors():
    def work(start, stop, top):
        return top // start, stop

    assert over_blocks([1, 2, 3, 4], work, 6) == [(6, 2), (3, 3), (2, 4)]
    with pytest.raises(ZeroDivisionError):
        over_blocks([-1, 0, 1], work, 6)
    assert over_blocks([1, 2, 3], work, 2) == [(2, 2), (1, 3)]


@portable_class
@dataclass
class Counter:
    values: np.ndarray
    used: int = 0

    def take(self, size):
        self.used += size
        return self.values[self.used - size : self.used]

    def only_in_python(self):
        return {"anything": lambda: self}


@portable_class
@dataclass
class Doubler(Counter):
    def take_twice(self, size):
        return self.take(size)[0] + self.take(size)[0]


def count(values):
    one, other = Doubler(values), Counter(values=values, used=3)
    return one.take_twice(2), one.used, other.take(1)[0]


def test_a_portable_class_acts_in_a_kernel_as_in_python(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    values = 10.0 ** np.arange(5)
    assert kernel(count)(values) == count(values) == (101, 4, 1000)


def test_a_first_run_compiles_only_what_pays_and_a_later_one_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def program(name):
        return Shortcut(kernel(count), name, cost=10 * LONG)

    assert Tally(program("long")).pays(coming=10 * LONG)
    first = program("year")
    assert not Tally(first).pays(coming=LONG / 2)
    assert not Tally(program("year")).pays(coming=LONG / 2)
    run = Tally(first)
    assert not run.pays(coming=3 * LONG)
    assert not run.pays(coming=3 * LONG)
    assert Tally(first).pays(coming=3 * LONG)
    assert Tally(program("year")).pays(coming=3 * LONG)

    many, waited = program("fit"), 0
    while not (run := Tally(many)).pays():
        run.add(LONG / 4)
        waited += LONG / 4
    assert waited == many.cost
