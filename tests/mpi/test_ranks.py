"""Runs under mpiexec. They need FVHYST_TEST_MPI=1, and then fail if MPI is missing."""

import os
import runpy
from pathlib import Path

import pytest
from launcher import mpiexec
from manual import ROOT, blocks

import fvhyst as fh

HERE = Path(__file__).parent
pytestmark = [
    pytest.mark.mpi,
    pytest.mark.skipif(os.getenv("FVHYST_TEST_MPI") != "1", reason="MPI; set FVHYST_TEST_MPI=1"),
]
PROBLEM = """
import sys
from mpi4py import MPI
import fvhyst as fh
from diffusion import disk, square
comm, problem = MPI.COMM_WORLD, disk(square(10))
"""


def passes(ranks, checks, folder, **keywords):
    done = mpiexec(ranks, HERE / "on_ranks.py", *checks.split(), cwd=folder, **keywords)
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"passed {check}\n" in done.stdout for check in checks.split())


@pytest.mark.parametrize("ranks", [1, 2, 4])
def test_ranks_agree_with_the_reference_values_and_the_serial_run(ranks, tmp_path):
    passes(
        ranks,
        "disk cases ranks_without_front_or_region kinds_of_mesh",
        tmp_path,
    )


@pytest.mark.parametrize("ranks", [2, 3])
def test_couplings_and_second_order_agree_with_the_serial_run(ranks, tmp_path):
    passes(ranks, "second_order_and_readings devices laws", tmp_path, seconds=400)


def test_a_narrow_beam_delivers_its_power(tmp_path):
    passes(3, "beams", tmp_path)


def test_the_sweep_over_step_sizes(tmp_path):
    passes(2, "sweep", tmp_path, seconds=400)


def test_output_options_and_memory(tmp_path):
    passes(2, "output petsc_options only_a_part_is_built", tmp_path)


def test_ranks_fail_and_stop_alike(tmp_path):
    passes(3, "errors stopping starts_and_communicators", tmp_path)


def test_a_checkpoint_of_two_ranks_resumes_on_three_and_without_mpi(tmp_path):
    passes(2, "first_half", tmp_path)
    passes(3, "second_half", tmp_path)
    problem = runpy.run_path(str(HERE.parents[1] / "cases" / "storage_cell.py"))["cell"](300)
    rest, whole = problem.solve(400, 20, start=tmp_path / "half.npz"), problem.solve(400, 20)
    assert rest.final["enthalpy"] == pytest.approx(whole.final["enthalpy"], rel=1e-7)
    assert rest.history["heat_in"] == pytest.approx(whole.history["heat_in"], rel=1e-7)
    assert fh.load(tmp_path / "halves.pvd").times.tolist() == [0, 100, 200, 400]


def test_the_script_of_the_manual(tmp_path):
    ((_, code, expected),) = blocks(ROOT / "docs" / "parallel.md")
    (tmp_path / "box.py").write_text(code)
    done = mpiexec(2, "box.py", cwd=tmp_path)
    assert done.stdout == expected, done.stderr


def test_one_rank_shows_progress_and_petsc_reads_the_command_line():
    code = PROBLEM + "problem.solve(0.01, 0.01, progress=True, comm=comm)"
    done = mpiexec(2, "-c", code, "-ksp_view")
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("  0%|") == 1
    assert "type: cg" in done.stdout
    assert "type: gamg" in done.stdout


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("if comm.rank: fh.Robin(-1, 0)\nproblem.solve(1, 1, comm=comm)", "must not be negative"),
        (
            "result = problem.solve(1, 1, comm=comm)\nif comm.rank == 0: result.final['phase']",
            "the field 'phase' at t = 1.0, but rank 1 to the end of the program",
        ),
        (
            "result = problem.solve(1, 1, comm=comm)\n"
            "if comm.rank == 0: result.final['phase']\ncomm.Barrier()",
            "for the others at the field 'phase'",
        ),
        (
            "problem.solve(1, 1, callback=lambda s: comm.allreduce(1 / comm.rank), comm=comm)",
            "ZeroDivisionError",
        ),
    ],
    ids=["before solve", "lone read", "lone read and barrier", "before a user's reduction"],
)
def test_a_script_that_would_hang_ends_with_a_message(code, message):
    done = mpiexec(2, "-c", PROBLEM + code, seconds=60, FVHYST_MPI_TIMEOUT="4")
    assert done.returncode == 1, done.stderr
    assert message in done.stderr
