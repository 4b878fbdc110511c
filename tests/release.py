"""The releases, which the interface check and the benchmarks take from the history."""

import io
import subprocess
import tarfile
from pathlib import Path

RELEASES = {"0.1.0": "6efd5f4", "0.2.0": "c8c6714"}
LATEST = "0.2.0"
ROOT = Path(__file__).parents[1]


def checkout(folder, version=LATEST):
    """Write a release's files into a folder."""
    archive = subprocess.check_output(["git", "archive", RELEASES[version]], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return Path(folder)
