"""What concerns parallel runs and needs no MPI: partitions, their files, and the messages."""

import shutil
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from diffusion import disk, relay, square, triangles
from hypothesis import given
from hypothesis import strategies as st

import fvhyst as fh
from fvhyst.mesh import partition
from fvhyst.parallel import deferral

DATA = Path(__file__).parents[1] / "data"


def check_parts(cut, ranks):
    """The parts' faces and seams add up to the stiffness of the whole, each row on one rank."""
    mesh, parts = cut.mesh, [cut.part(rank) for rank in range(ranks)]
    assert sorted(np.concatenate([part.cells for part in parts])) == list(range(mesh.size))
    k = np.random.default_rng(0).uniform(1, 2, len(mesh.pieces.cells))
    joined = np.zeros((mesh.size, mesh.size))
    for part in parts:
        seam, own = part.halo_faces, k[part.pieces]
        assert part.mesh.size == len(part.cells) > 0
        assert part.mesh.volumes == pytest.approx(mesh.volumes[part.cells])
        joined[np.ix_(part.cells, part.cells)] = fh.assembly.stiffness(part.mesh, own).toarray()
        far = np.array([k[parts[rank].pieces[i]] for rank, i in seam.far_pieces])
        halo = np.array([parts[rank].cells[i] for rank, i in seam.halo], int)
        tau = seam.areas / (seam.distances[:, 0] / own[seam.pieces] + seam.distances[:, 1] / far)
        rows = part.cells[seam.cells[:, 0]]
        np.add.at(joined, (rows, rows), tau)
        np.add.at(joined, (rows, halo[seam.cells[:, 1]]), -tau)
    assert joined == pytest.approx(fh.assembly.stiffness(mesh, k).toarray())
    for name, boundary in mesh.boundaries.items():
        areas = sum(part.mesh.boundaries[name].areas.sum() for part in parts)
        assert areas == pytest.approx(boundary.areas.sum())


@given(st.lists(st.tuples(st.integers(1, 5), st.booleans()), min_size=1, max_size=3), st.data())
def test_blocks_of_a_grid(axes, data):
    mesh = fh.tensor_grid([np.linspace(0, 1, n + 1) ** 2 for n, _ in axes], [p for _, p in axes])
    ranks = data.draw(st.integers(1, min(mesh.size, 13)))
    check_parts(partition.Blocks(mesh, ranks), ranks)


@pytest.mark.parametrize("ranks", [1, 2, 5])
def test_subgraphs_without_metis(ranks, monkeypatch, recwarn):
    monkeypatch.setitem(sys.modules, "pymetis", None)
    mesh = triangles(6).with_region("half", lambda x, y: x < 0.5)
    check_parts(partition.Subgraphs(mesh, partition.owners(mesh, ranks)), ranks)
    assert any("pymetis" in str(warning.message) for warning in recwarn) == (ranks > 1)


def test_a_thousand_ranks_get_compact_blocks_of_a_huge_grid():
    part = partition.Blocks(square(1000, 3), 1000).part(517)
    assert part.mesh.size == pytest.approx(1e6, rel=0.02)
    assert len(part.halo_faces.halo) < 0.07 * part.mesh.size


def sample_problem():
    """Each sample is `solve(0.02, 0.01, "steps", "series.pvd")` of this, on two ranks."""
    mesh = fh.cartesian((4, 3), [(0, 1), (0, 1)]).with_region("left", lambda x, y: x < 0.3)
    return fh.PhaseChange(mesh, relay(), lambda x, y: 4 * x - y)


@pytest.mark.parametrize("sample", ["format-1-parallel", "format-2-parallel"])
def test_a_parallel_series_opens_and_goes_on(sample, tmp_path):
    path = shutil.copytree(DATA / sample, tmp_path / "copy") / "series.pvd"
    serial = sample_problem().solve(0.03, 0.01, "steps")
    assert fh.load(path).times.tolist() == [0, 0.01, 0.02]
    sample_problem().solve(0.03, 0.01, "steps", path, start=path)
    for state, expected in zip(fh.load(path), serial, strict=True):
        assert state["enthalpy"] == pytest.approx(expected["enthalpy"], abs=1e-8)
    next(path.parent.glob("*/*-00001-1.vtu")).unlink()
    with pytest.raises(fh.FileError, match="00001-1.vtu"):
        fh.load(path)[1]


def test_comm_without_the_extra_says_what_to_install(monkeypatch):
    for name in ("mpi4py", "mpi4py.MPI"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(fh.MissingExtraError, match=r'mpi4py.*pip install ".\[mpi\]"'):
        disk(square(4)).solve(1, comm=object())


def test_a_launcher_changes_nothing_in_a_serial_script(monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "2")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    code = """
import sys, fvhyst as fh
mesh, wall = fh.cartesian(4, (0, 1)), fh.Material(heat_capacity=1, conductivity=1)
problems = [fh.PhaseChange(mesh, wall, lambda x: level * x) for level in (2, 4)]
means = [problem.solve(1, 1).final["temperature"].mean().round(9) for problem in problems]
assert means == [1, 2], means
assert not {"mpi4py", "petsc4py", "pymetis"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_deferred_input_does_not_follow_the_programs_variables(monkeypatch):
    monkeypatch.setattr(deferral, "wanted", lambda: True)
    script = """
def helper(x):
    return level + 0 * x
class Profile:
    def __call__(self, x):
        return self.level + 0 * x
table, numbers, array, profile, problems = {}, [0], np.zeros(4), Profile(), []
for level in (1, 2):
    table["level"] = numbers[0] = array[:] = profile.level = level
    for field in (helper, lambda x: helper(x), lambda x: table["level"], lambda x: numbers[0],
                  array, profile, profile.__call__, partial(lambda x, a: a[0], a=array)):
        problems.append(fh.PhaseChange(mesh, material, field))
level = array[:] = 7
"""
    names = {"mesh": square(4, 1), "material": relay(), "fh": fh, "np": np, "partial": partial}
    exec(script, names := names | {"__name__": "script"})
    problems = names["problems"]
    problems += [fh.PhaseChange(square(4, 1), relay(), lambda x: k + 0 * x) for k in (3, 4)]  # noqa: B023
    starts = [problem.solve(0).final["temperature"][0] for problem in problems]
    assert starts == [1] * 8 + [2] * 8 + [3, 4]


def test_an_evaluated_problem_is_cut_into_parts():
    mesh = triangles(6).with_region("half", lambda x, y: x < 0.5)
    problem = fh.PhaseChange(mesh, relay(), lambda x, y: x / 2, source={"half": lambda x, y: y})
    cut = partition.Subgraphs(mesh, (mesh.centers[:, 1] > 0.4).astype(np.int32))
    heat = power = 0
    for setup in (problem._setup.on(cut.part(rank)) for rank in range(2)):
        ((_, density, pieces, _),) = setup.sources
        heat += setup.mesh.volumes @ setup.start.temperature
        power += setup.mesh.pieces.volumes[pieces] @ density
    assert (heat, power) == pytest.approx((0.25, 0.25))
