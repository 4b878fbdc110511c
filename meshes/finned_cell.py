"""The cross-section of a storage cell, in metres: a finned pipe in a round shell full of wax.

The pipe has a bore of radius 6 mm and a wall of 1.5 mm. Six fins, 1.5 mm thick, reach to 24 mm, and
the shell has a radius of 30 mm. Regions "fin" (with the pipe's wall) and "wax"; boundaries "pipe"
(the bore) and "shell". Writes finned_cell.msh beside this script.
"""

import math
from pathlib import Path

import pygmsh

BORE, TUBE, TIP, SHELL = 6e-3, 7.5e-3, 24e-3, 30e-3
FINS, THICKNESS = 6, 1.5e-3


def main(path=None, size=1.1e-3):
    with pygmsh.geo.Geometry() as geometry:
        center = geometry.add_point([0, 0, 0])
        half = THICKNESS / 2
        root = math.sqrt(TUBE**2 - half**2)
        fins = []
        for i in range(FINS):
            cos, sin = math.cos(2 * math.pi * i / FINS), math.sin(2 * math.pi * i / FINS)
            corners = [(root, -half), (TIP, -half), (TIP, half), (root, half)]
            turned = [(x * cos - y * sin, x * sin + y * cos, 0) for x, y in corners]
            fins.append([geometry.add_point(corner, size) for corner in turned])
        curves = []
        for fin, following in zip(fins, fins[1:] + fins[:1], strict=True):
            curves += [geometry.add_line(fin[i], fin[i + 1]) for i in range(3)]
            curves.append(geometry.add_circle_arc(fin[3], center, following[0]))
        outline = geometry.add_curve_loop(curves)
        bore = geometry.add_circle([0, 0, 0], BORE, 0.7 * size, make_surface=False)
        shell = geometry.add_circle([0, 0, 0], SHELL, 1.5 * size, make_surface=False)
        geometry.add_physical(geometry.add_plane_surface(shell.curve_loop, [outline]), "wax")
        geometry.add_physical(geometry.add_plane_surface(outline, [bore.curve_loop]), "fin")
        geometry.add_physical(bore.curve_loop.curves, "pipe")
        geometry.add_physical(shell.curve_loop.curves, "shell")
        geometry.generate_mesh(dim=2)
        pygmsh.write(str(path or Path(__file__).with_suffix(".msh")))


if __name__ == "__main__":
    main()
