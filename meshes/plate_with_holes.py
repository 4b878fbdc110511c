"""A plate of 0.2 m by 0.1 m with three holes of radius 15 mm in a row.

Region "plate"; boundaries "left", "right", "bottom", "top" and "holes". Writes plate_with_holes.msh
beside this script.
"""

from pathlib import Path

import pygmsh


def main(path=None, size=5e-3):
    with pygmsh.geo.Geometry() as geometry:
        holes = [
            geometry.add_circle([x, 0.05, 0], 0.015, size / 2, make_surface=False).curve_loop
            for x in (0.05, 0.1, 0.15)
        ]
        plate = geometry.add_rectangle(0, 0.2, 0, 0.1, 0, mesh_size=size, holes=holes)
        geometry.add_physical(plate.surface, "plate")
        for curve, name in zip(plate.curves, ["bottom", "right", "top", "left"], strict=True):
            geometry.add_physical(curve, name)
        geometry.add_physical([curve for hole in holes for curve in hole.curves], "holes")
        geometry.generate_mesh(dim=2)
        pygmsh.write(str(path or Path(__file__).with_suffix(".msh")))


if __name__ == "__main__":
    main()
