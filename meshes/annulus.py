"""The ground around a pipe, in metres: an annulus from radius 0.05 to 3, finer toward the pipe.

Region "ground"; boundaries "pipe" and "far". Writes annulus.msh beside this script.
"""

import math
from pathlib import Path

import pygmsh

PIPE, FAR = 0.05, 3.0


def main(path=None, relative_size=0.105):
    with pygmsh.geo.Geometry() as geometry:
        pipe = geometry.add_circle([0, 0, 0], PIPE, num_sections=4, make_surface=False)
        far = geometry.add_circle([0, 0, 0], FAR, num_sections=4, holes=[pipe.curve_loop])
        geometry.add_physical(far.plane_surface, "ground")
        geometry.add_physical(pipe.curve_loop.curves, "pipe")
        geometry.add_physical(far.curve_loop.curves, "far")
        # Around a pipe the temperature goes with log r, so the elements grow in proportion to r.
        geometry.set_mesh_size_callback(
            lambda dim, tag, x, y, z, lc: relative_size * math.hypot(x, y)
        )
        geometry.generate_mesh(dim=2)
        pygmsh.write(str(path or Path(__file__).with_suffix(".msh")))


if __name__ == "__main__":
    main()
