"""Half the cross-section of a finned pipe in a shell, in metres. It is symmetric about x = 0.

Regions "wax" and "fins"; boundaries "pipe", "shell" and "symmetry". Writes finned_half.msh beside
this script.
"""

import math
from pathlib import Path

import gmsh

PIPE, SHELL = 0.008, 0.03
FIN_TIP, FIN_THICKNESS, FIN_ANGLES = 0.022, 0.0012, (-60, 0, 60)  # degrees above the horizontal


def main(path=None, size=5.7e-4):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        ring, _ = shapes.cut(
            [(2, shapes.addDisk(0, 0, 0, SHELL, SHELL))],
            [(2, shapes.addDisk(0, 0, 0, PIPE, PIPE))],
        )
        half, _ = shapes.intersect(ring, [(2, shapes.addRectangle(0, -SHELL, 0, SHELL, 2 * SHELL))])
        plates = [
            (2, shapes.addRectangle(0, -FIN_THICKNESS / 2, 0, FIN_TIP, FIN_THICKNESS))
            for _ in FIN_ANGLES
        ]
        for plate, angle in zip(plates, FIN_ANGLES, strict=True):
            shapes.rotate([plate], 0, 0, 0, 0, 0, 1, math.radians(angle))
        fins, _ = shapes.intersect(plates, half, removeTool=False)
        _, (whole, *own) = shapes.fragment(half, fins)
        shapes.synchronize()
        fins = [tag for parts in own for _, tag in parts]
        gmsh.model.addPhysicalGroup(2, fins, name="fins")
        gmsh.model.addPhysicalGroup(2, [tag for _, tag in whole if tag not in fins], name="wax")

        curves = {"pipe": [], "shell": [], "symmetry": []}
        for _, tag in gmsh.model.getBoundary(whole, oriented=False):
            (low,), (high,) = gmsh.model.getParametrizationBounds(1, tag)
            x, y, _ = gmsh.model.getValue(1, tag, [(low + high) / 2])
            on_pipe = math.hypot(x, y) < (PIPE + SHELL) / 2
            curves["symmetry" if abs(x) < 1e-9 else "pipe" if on_pipe else "shell"].append(tag)
        for name, tags in curves.items():
            gmsh.model.addPhysicalGroup(1, tags, name=name)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size)
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path or Path(__file__).with_suffix(".msh")))
    finally:
        gmsh.finalize()


if __name__ == "__main__":
    main()
