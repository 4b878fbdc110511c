"""Fields of shape (n, dim), through every file and into other programs."""

from pathlib import Path

import meshio
import numpy as np
import pytest
import pyvista
from diffusion import square, triangles

import fvhyst as fh
from fvhyst.cli import main
from fvhyst.run.loop import run


class Drift:
    """A stepper whose vector field is known: the position times 1 + t."""

    kind, time = "Drift", 0.0

    def __init__(self, mesh):
        self.mesh = mesh

    def advance(self, until, fixed):
        self.time = until

    def record(self):
        return {"twice": 2 * self.time}

    def state(self):
        fields = {"drift": (1 + self.time) * self.mesh.centers, "x": self.mesh.centers[:, 0]}
        return fh.State(self.mesh, self.time, fields, kind=self.kind)

    def restore(self, state):
        self.time = state.time


@pytest.mark.parametrize(
    "mesh", [square(9, 1), square(4), square(3, 3), triangles(4), fh.hexagonal((4, 4))]
)
def test_vectors_come_back_and_other_programs_see_three_components(mesh, tmp_path):
    series, checkpoint = tmp_path / "a.pvd", tmp_path / "c.npz"
    run(Drift(mesh), 1, 1, output=series, checkpoint=checkpoint)
    run(Drift(mesh), 2, 1, output=series, checkpoint=checkpoint, start=checkpoint)
    for state in [*fh.load(series), fh.load(checkpoint).final]:
        assert np.array_equal(state["drift"], (1 + state.time) * mesh.centers)
    reader = pyvista.get_reader(series)
    reader.set_active_time_point(2)
    frame = reader.read()[0]
    assert (frame.active_scalars_name, frame.active_vectors_name) == ("x", "drift")
    for grid in (frame, fh.load(series).final.to_pyvista()):
        assert grid["drift"].shape[1] == 3
        assert np.array_equal(grid["drift"][:, 0], 3 * grid["x"])
        assert not grid["drift"][:, mesh.dim :].any()


def test_meshio_reads_a_vector(tmp_path):
    run(Drift(triangles(3)), 0, 1, output=tmp_path / "a.pvd")
    frame = meshio.read(next(tmp_path.rglob("*.vtu")))
    assert frame.point_data["drift"] == pytest.approx(frame.points)


def test_the_command_line_draws_a_vector(tmp_path):
    run(Drift(square(4)), 1, 1, output=tmp_path / "a.pvd")
    assert main(["plot", str(tmp_path / "a.pvd"), "-o", str(tmp_path / "a.svg")]) == 0
    assert "|drift|" in (tmp_path / "a.svg").read_text("utf-8")


def test_a_front_of_a_vector_is_that_of_its_magnitude():
    segments = Drift(square(40)).state().front(0.6, "drift")
    assert np.linalg.norm(segments, axis=2) == pytest.approx(0.6, abs=2e-3)
    assert Drift(square(40, 1)).state().front(-0.6, "drift") == pytest.approx([-0.6])


def test_a_vector_of_the_wrong_length_is_refused():
    with pytest.raises(fh.InputError, match="or a vector of 2"):
        fh.State(square(2), 0, {"v": np.zeros((4, 3))})


@pytest.mark.parametrize("name", ["series.pvd", "checkpoint.npz"])
def test_files_of_format_2_open(name):
    """The samples are `run(Drift(square(2)), 1, 1)`, as format 2 stored it."""
    stored = fh.load(Path(__file__).parents[1] / "data" / "format-2" / name)
    assert stored.final["drift"].tolist() == [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    assert stored.history["twice"].tolist() == [0, 2]
