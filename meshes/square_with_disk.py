"""The square [-1, 1]^2 with a disk of radius 0.5 in its middle.

Regions "disk" and "outside"; boundary "wall". Writes square_with_disk.msh beside this script.
"""

from pathlib import Path

import gmsh
import pygmsh


def main(path=None, size=0.036):
    with pygmsh.geo.Geometry() as geometry:
        disk = geometry.add_circle([0, 0, 0], 0.5, mesh_size=size, num_sections=4)
        square = geometry.add_rectangle(-1, 1, -1, 1, 0, mesh_size=size, holes=[disk.curve_loop])
        geometry.add_physical(disk.plane_surface, "disk")
        geometry.add_physical(square.surface, "outside")
        geometry.add_physical(square.curves, "wall")
        geometry.generate_mesh(dim=2)
        # The nodes off the curves need few digits, and without the rest the file is much smaller.
        nodes, coordinates, _ = gmsh.model.mesh.getNodes(dim=2)
        for node, position in zip(nodes, coordinates.reshape(-1, 3).round(4), strict=True):
            gmsh.model.mesh.setNode(node, position, [])
        pygmsh.write(str(path or Path(__file__).with_suffix(".msh")))


if __name__ == "__main__":
    main()
