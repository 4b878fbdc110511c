"""The last release, which the interface check and the benchmarks take from the history."""

import io
import subprocess
import tarfile
from pathlib import Path

COMMIT = "6efd5f4"  # version 0.1.0
ROOT = Path(__file__).parents[1]


def checkout(folder):
    """Write the release's files into a folder."""
    archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)
