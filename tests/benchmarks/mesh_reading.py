"""Reading and repairing a million triangles, against meshio reading the same ASCII file.

Our time runs until the volumes, faces and boundaries exist. The files are in Gmsh's format 4.1,
which meshio reads fastest. Refining a quarter as many triangles is held against our own reading.
The last row is the growth of the time with an Abaqus file's instances.
"""

import tempfile
from pathlib import Path

import meshio
import numpy as np
from report import Row, best_of, main

import fvhyst as fh


def write(path, n, *, spoilt):
    """A square of 2 n^2 triangles in two regions, with its nodes in random order.

    A spoilt one has its nodes moved and its diagonals at random. The other is Delaunay as it is.
    """
    random = np.random.default_rng(0)
    i, j = np.indices((n + 1, n + 1))
    points = np.stack([i, j, 0 * i], axis=-1) / n
    if spoilt:
        free = np.stack([(i % (n // 2) > 0), (j % n > 0)], axis=-1)
        points[..., :2] += free * random.uniform(-0.24, 0.24, free.shape) / n
    number = random.permutation((n + 1) ** 2).reshape(n + 1, n + 1) + 1
    quads = np.stack([number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]], -1)
    quads = quads.reshape(-1, 4)
    turn = spoilt & (random.random(len(quads)) < 0.5)
    quads[turn] = np.roll(quads[turn], 1, axis=1)
    left, right = np.split(quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3), 2)
    wall = np.c_[number[0, :-1], number[0, 1:]]
    count = len(wall) + len(left) + len(right)
    with open(path, "w") as file:
        file.write("$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n0 1 2 0\n")
        file.write("1 0 0 0 1 1 0 1 1 0\n1 0 0 0 1 1 0 1 2 0\n2 0 0 0 1 1 0 1 3 0\n$EndEntities\n")
        file.write(f"$Nodes\n1 {number.size} 1 {number.size}\n2 1 0 {number.size}\n")
        np.savetxt(file, np.arange(number.size) + 1, "%d")
        np.savetxt(file, points.reshape(-1, 3)[np.argsort(number.ravel())], "%.16g")
        file.write(f"$EndNodes\n$Elements\n3 {count} 1 {count}\n")
        start = 1
        for header, nodes in [("1 1 1", wall), ("2 1 2", left), ("2 2 2", right)]:
            file.write(f"{header} {len(nodes)}\n")
            np.savetxt(file, np.c_[start + np.arange(len(nodes)), nodes], "%d")
            start += len(nodes)
        file.write("$EndElements\n")


def ours(path):
    return built(fh.read_mesh(path))


def built(mesh):
    return mesh, mesh.volumes, mesh.faces, dict(mesh.regions), dict(mesh.boundaries)


def measure(path, work):
    report = ours(path)[0].report()
    assert report.admissible
    assert abs(report.volume - 1) < 1e-9
    triangles = len(meshio.gmsh.read(path).get_cells_type("triangle"))
    peer, own = best_of(lambda: meshio.gmsh.read(path)), best_of(lambda: ours(path))
    detail = (
        f"{own:.2f} s against {peer:.2f} s; {report.flips} flips, {report.added_nodes} nodes added"
    )
    return Row(f"{work}, {triangles} triangles, over meshio", own / peer, detail, at_most=5)


def refining(path, n):
    """The spoilt mesh needs flips after refining, while the one that is read needs none."""
    write(path, n // 2, spoilt=True)
    coarse = fh.read_mesh(path)
    write(path, n, spoilt=False)
    own, reading = best_of(lambda: built(coarse.refined())), best_of(lambda: ours(path))
    work = f"refining {len(coarse.drawing.zones)} triangles, over reading {2 * n**2}"
    detail = f"{own:.2f} s against {reading:.2f} s; {coarse.refined().report().flips} flips"
    return Row(work, own / reading, detail, at_most=1)


CELL = """*Part, name=Cell
*Node
1, 0, 0
2, 1, 0
3, 1, 1
4, 0, 1
*Element, type=DC2D4, elset=Wax
1, 1, 2, 3, 4
*Nset, nset=Right
2, 3
*Surface, name=Left
Wax, S4
*End Part
*Assembly, name=Pack
"""


def reading_a_pack(path, count):
    """The time for `count` instances, each with a region, a surface and a node set of its own."""
    placed = (f"*Instance, name=C{i}, part=Cell\n{2 * i}, 0\n*End Instance\n" for i in range(count))
    sets = (f"*Elset, elset=All\nC{i}.Wax\n" for i in range(count))
    path.write_text("".join([CELL, *placed, *sets, "*End Assembly\n"]))
    assert len(fh.read_mesh(path).boundaries) == 2 * count
    return best_of(lambda: fh.read_mesh(path))


def instances(path, count):
    few, many = reading_a_pack(path, count), reading_a_pack(path, 10 * count)
    work = f"reading {10 * count} Abaqus instances, over {count}"
    return Row(work, many / few, f"{many:.2f} s against {few:.2f} s", at_most=15)


def run(quick: bool = False) -> list[Row]:
    rows, n = [], 100 if quick else 708
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "square.msh")
        for work, spoilt in [("reading a Delaunay mesh", False), ("reading and repairing", True)]:
            write(path, n, spoilt=spoilt)
            rows.append(measure(path, work))
        rows.append(refining(path, n))
        rows.append(instances(Path(folder, "pack.inp"), 10 if quick else 100))
    return rows


if __name__ == "__main__":
    main(run)
