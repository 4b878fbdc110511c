"""Runs under mpiexec, as test_ranks.py does."""

import os
from pathlib import Path

import pytest
from launcher import mpiexec

pytestmark = [
    pytest.mark.mpi,
    pytest.mark.skipif(os.getenv("FVHYST_TEST_MPI") != "1", reason="MPI; set FVHYST_TEST_MPI=1"),
]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_contacts_tensors_and_holes_agree_with_the_serial_run(ranks, tmp_path):
    done = mpiexec(ranks, Path(__file__).with_name("geometry_on_ranks.py"), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "passed" in done.stdout
