"""The local coordinate systems in which Abaqus and Nastran files may give their nodes."""

import numpy as np

from fvhyst._checks import Floats
from fvhyst.errors import MeshError


def unit(vector: Floats) -> Floats:
    if not (length := np.linalg.norm(vector)) > 0:
        raise MeshError("The points that define a coordinate system or an axis coincide or align.")
    return vector / length


def triad(along: Floats, toward: Floats) -> Floats:
    """Right-handed axes (3, 3): the first lies `along`, and the second on the side `toward`."""
    normal = unit(np.cross(along, toward))
    return np.array([unit(along), np.cross(normal, unit(along)), normal])


def from_cylindrical(points: Floats) -> Floats:
    """From the radius, the angle in degrees, and z."""
    radii, angles, heights = points.T
    return np.c_[radii * np.cos(np.radians(angles)), radii * np.sin(np.radians(angles)), heights]


def from_spherical(points: Floats) -> Floats:
    """From the radius, the degrees from the z axis, and those about it."""
    heights, radii, angles = from_cylindrical(points).T
    return from_cylindrical(np.c_[radii, angles, heights])
