"""The half section of a sphere, in metres, for `symmetry="axisymmetric"`.

Region "wax"; boundary "shell". Writes capsule.msh beside this script.
"""

from pathlib import Path

import gmsh

RADIUS = 0.02


def main(path=None, size=6e-4):
    gmsh.initialize(interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.geo
        bottom, centre, top = (shapes.addPoint(0, y, 0, size) for y in (-RADIUS, 0, RADIUS))
        side = shapes.addPoint(RADIUS, 0, 0, size)
        arcs = [shapes.addCircleArc(bottom, centre, side), shapes.addCircleArc(side, centre, top)]
        half = shapes.addPlaneSurface([shapes.addCurveLoop([*arcs, shapes.addLine(top, bottom)])])
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(2, [half], name="wax")
        gmsh.model.addPhysicalGroup(1, arcs, name="shell")
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path or Path(__file__).with_suffix(".msh")))
    finally:
        gmsh.finalize()


if __name__ == "__main__":
    main()
