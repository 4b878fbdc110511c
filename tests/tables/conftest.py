import os
from pathlib import Path

import pytest


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def sample():
    def find(name):
        path = Path(os.environ.get("FVHYST_SAMPLES", "nowhere"), name)
        return path if path.is_file() else pytest.skip(f"needs {name} in FVHYST_SAMPLES")

    return find
