"""Starting ranks on this machine, over shared memory and loopback only."""

import os
import subprocess
import sys
from pathlib import Path


def mpiexec(ranks, *arguments, seconds=150, cwd=None, **variables):
    """Run Python with the arguments on some ranks. After `seconds` the return code is 124."""
    command = ["timeout", "-k", "5", str(seconds), "mpiexec", "-n", str(ranks), sys.executable]
    settings = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        "NUMBA_NUM_THREADS": "1",
        "NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING": "1",  # else colorama writes to stdout at exit
        "PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), os.getenv("PYTHONPATH", "")]),
    }
    return subprocess.run(
        [*command, *map(str, arguments)],
        env=os.environ | settings | variables,
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
