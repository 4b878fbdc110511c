import pytest

import fvhyst as fh


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file of this name, and read it as a mesh."""

    def read(content, name="mesh.msh", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fh.read_mesh(path, **options)

    return read
