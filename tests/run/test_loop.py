import numpy as np
import pytest
from diffusion import disk, relay, square, triangles

import fvhyst as fh

PROBLEM = disk(square(10, 1))


def test_fixed_steps_land_on_saved_times_and_return_to_their_grid():
    assert len(PROBLEM.solve(0.2, 0.002).history["dt"]) == 101
    result = PROBLEM.solve(0.35, 0.1, save_at=[0.15, 0.3])
    assert list(result.times) == [0, 0.15, 0.3, 0.35]
    assert result.history["time"] == pytest.approx([0, 0.1, 0.15, 0.2, 0.3, 0.35])


def test_default_frames_do_not_alter_the_steps(tmp_path):
    result = PROBLEM.solve(1, 0.003, output=tmp_path / "a.pvd")
    assert len(result) == 51
    assert result.history == PROBLEM.solve(1, 0.003).history


def test_callbacks_and_stopping_rules():
    problem, seen = fh.PhaseChange(square(4, 1), relay(), 0, source=1), []
    result = problem.solve(
        9, 0.5, stop="melted", callback=lambda s: seen.append(s.state["phase"][0])
    )
    assert (result.final.time, result.stopped) == (2.5, "fully melted")
    assert seen == pytest.approx([0, 0.25, 0.5, 0.75, 1])
    assert problem.solve(9, 0.5, stop=lambda s: s["stored_energy"] > 1.5).final.time == 1


def test_progress_is_silent_off_a_terminal_unless_asked_for(capsys):
    PROBLEM.solve(0.1, 0.01)
    assert capsys.readouterr().err == ""
    PROBLEM.solve(0.1, 0.01, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"save_at": [2]}, "outside the run"),
        ({"stop": "molten"}, "'melted'"),
        ({"callback": 3}, "callback must be"),
        ({"on_interrupt": "exit"}, "Choose from .return., .raise."),
        ({"output": "a.vtu"}, "must end in .pvd"),
        ({"checkpoint_every": 3}, "needs checkpoint"),
        ({"checkpoint": "c.npz", "checkpoint_every": 0.5}, "number of steps"),
    ],
)
def test_bad_options(keywords, message):
    with pytest.raises(fh.InputError, match=message):
        PROBLEM.solve(1, 0.1, **keywords)


@pytest.mark.parametrize(("symmetry", "power"), [(None, 1), ("cylindrical", 2), ("spherical", 3)])
def test_a_sharp_front_is_placed_inside_its_cell(symmetry, power):
    mesh = fh.cartesian(10, (0, 1), symmetry=symmetry)
    volumes = mesh.edges**power
    phase = np.clip((0.43**power - volumes[:-1]) / np.diff(volumes), 0, 1)
    for values in (phase, 1 - phase):
        assert fh.State(mesh, 0, {"phase": values}).front() == pytest.approx([0.43])


def test_a_smooth_field_is_interpolated():
    mesh = square(20, 1)
    state = fh.State(mesh, 0, {"phase": np.abs(mesh.centers[:, 0])})
    assert state.front(0.37) == pytest.approx([-0.37, 0.37])
    assert state.front(2).size == 0


@pytest.mark.parametrize("mesh", [fh.cartesian((40, 30), [(0, 1)] * 2), triangles(30)])
def test_the_contour_of_a_disk_is_its_circle(mesh):
    segments = fh.State(mesh, 0, {"r": np.hypot(*(mesh.centers - 0.5).T)}).front(0.3, "r")
    assert np.linalg.norm(segments - 0.5, axis=2) == pytest.approx(0.3, abs=2e-3)
    length = np.linalg.norm(segments[:, 0] - segments[:, 1], axis=1).sum()
    assert length == pytest.approx(0.6 * np.pi, rel=5e-3)
