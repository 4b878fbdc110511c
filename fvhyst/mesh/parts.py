"""The arrays that a mesh is made of, and what every kind of geometry provides."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, Protocol, Self, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints, point
from fvhyst.errors import InputError, MeshError, unknown_name

Name: TypeAlias = str | int
Symmetry: TypeAlias = Literal["axisymmetric", "cylindrical", "spherical"] | None
Choice: TypeAlias = Callable[[Floats], Bools]
"""Takes positions (k, dim) and says which of them belong to a group."""
Samples: TypeAlias = tuple[Ints, Floats, Floats]
"""A chunk of a quadrature: pieces (k,), positions (dim, q, k) and positive weights (q, k)."""
Arrays: TypeAlias = dict[str, NDArray[Any]]

CHUNK = 2**17
"""How many positions a user's function gets at a time."""

T = TypeVar("T")


def frozen(array: NDArray[Any]) -> NDArray[Any]:
    """`array` made read-only, with 32-bit indices where they fit."""
    if array.dtype.kind == "i" and array.dtype != np.int32 and array.max(initial=0) < 2**31:
        array = array.astype(np.int32)
    array.flags.writeable = False
    return array


class ReadOnly:
    """Base of the dataclasses whose arrays must not change, in a copy or a pickle either."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                object.__setattr__(self, name, frozen(value))
            else:
                _lock(value)

    def __reduce__(self: Any) -> tuple[type, tuple[Any, ...]]:
        # NumPy's copies are writeable, so go through __init__ again. What is cached stays behind.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))


def _lock(value: Any) -> None:
    """Make the arrays within nested tuples and dictionaries read-only."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _lock(item)


@dataclass(frozen=True, eq=False)
class Pieces(ReadOnly):
    """The parts of the control volumes, sorted by control volume.

    A piece is the part of one control volume in one *zone*, a distinct set of region memberships.
    On a cell-centred mesh piece i is control volume i.

    Attributes
    ----------
    cells, volumes : (p,)
        The control volume that each piece belongs to, and the piece's volume.
    """

    cells: Ints
    volumes: Floats


@dataclass(frozen=True, eq=False)
class Faces(ReadOnly):
    """The inner faces. A face's transmissibility is ``area / (d0 / k0 + resistance + d1 / k1)``.

    Two control volumes may share several faces; none has a face with itself.

    Attributes
    ----------
    cells, pieces : (m, 2)
        The control volumes on both sides, and their pieces that touch the face.
    areas : (m,)
        Positive, except on some meshes of three-dimensional elements.
    distances : (m, 2)
        From each of the two centres to the face; zero across a contact between elements.
    resistances : (m,)
        That of a contact, per area; zero elsewhere.
    """

    cells: Ints
    pieces: Ints
    areas: Floats
    distances: Floats
    resistances: Floats = field(default_factory=lambda: np.zeros(0))

    def __post_init__(self) -> None:
        if not np.any(self.resistances):  # then they take no memory
            object.__setattr__(self, "resistances", np.broadcast_to(0.0, len(self.areas)))
        super().__post_init__()

    def chosen(self, rows: Any, cells: Ints, pieces: Ints) -> "Faces":
        """Some of these faces, between control volumes and pieces that have other numbers."""
        return Faces(cells, pieces, self.areas[rows], self.distances[rows], self.resistances[rows])

    def extended(self, *others: "Faces") -> "Faces":
        """These faces, and then the others."""
        columns = zip(*(vars(faces).values() for faces in (self, *others)), strict=True)
        return Faces(*map(np.concatenate, columns))


@dataclass(frozen=True, eq=False)
class Region(ReadOnly):
    """A named part of the domain: its pieces, the control volumes they lie in, and its volume."""

    pieces: Ints
    cells: Ints
    volume: float


@dataclass(frozen=True, eq=False)
class Boundary(ReadOnly):
    """A named part of the outline, an inner interface or a set of points, with a row per face.

    Attributes
    ----------
    cells, pieces : (b,)
        The control volume and the piece behind each face.
    areas : (b,)
        Zero for a point in 2D or 3D, for a curve in 3D, and on an axis of symmetry.
    distances : (b,)
        From the centre of the control volume to the face; zero where the centres are nodes.
    centers : (b, dim)
        Where a boundary value is taken: the projection of the centre on the face.
    """

    cells: Ints
    pieces: Ints
    areas: Floats
    distances: Floats
    centers: Floats


@dataclass(frozen=True, eq=False)
class Drawing(ReadOnly):
    """The elements that show a mesh in a picture or a VTK file.

    Attributes
    ----------
    points : (q, dim)
    blocks : tuple of (meshio cell type, connectivity)
    location : "cell" or "point"
        Whether a field has its values on the elements or on the points.
    cells
        The control volume that each element, or each point, shows.
    zones, zone_names
        The zone of each element, and a label for each zone.
    """

    points: Floats
    blocks: tuple[tuple[str, Ints], ...]
    location: Literal["cell", "point"]
    cells: Ints
    zones: Ints
    zone_names: tuple[str, ...]


class Groups(Mapping[Name, T]):
    """Regions or boundaries by name, each built on first use."""

    def __init__(self, kind: str, names: Iterable[Name], build: Callable[[Name], T]) -> None:
        self._kind, self._names, self._build = kind, dict.fromkeys(names), build
        self._built: dict[Name, T] = {}

    def __getitem__(self, name: Name) -> T:
        if name not in self._names:
            error = unknown_name(self._kind, name, self._names)
            if not self._names:
                error.args = (f"{error} Name one with mesh.with_{self._kind}(name, where).",)
            raise error
        if name not in self._built:
            self._built[name] = self._build(name)
        return self._built[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[Name]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __repr__(self) -> str:
        return f"<{self._kind} names: {', '.join(map(repr, self)) or 'none'}>"


class Geometry(Protocol):
    """What `Mesh` needs from one kind of control volume. `Mesh` documents each member."""

    @property
    def dim(self) -> int: ...
    @property
    def size(self) -> int: ...
    @property
    def periodic(self) -> tuple[bool, ...]: ...
    @property
    def symmetry(self) -> Symmetry: ...
    @property
    def box(self) -> Floats:
        """The two ends (dim, 2) of each axis."""

    @property
    def centers(self) -> Floats: ...
    @property
    def pieces(self) -> Pieces: ...
    @property
    def faces(self) -> Faces: ...
    @property
    def regions(self) -> Mapping[Name, Any]: ...
    @property
    def boundaries(self) -> Mapping[Name, Any]: ...
    def region_pieces(self, name: Name) -> Ints: ...
    def boundary(self, name: Name) -> Boundary: ...
    def with_region(self, name: Name, choose: Choice) -> Self: ...
    def with_boundary(self, name: Name, choose: Choice) -> Self: ...
    def quadrature(self, wanted: Bools) -> Iterator[Samples]: ...
    def locate(self, points: Floats) -> Ints: ...
    def interpolation(self, points: Floats) -> csr_array: ...
    def drawing(self) -> Drawing: ...
    def describe(self) -> str: ...
    def to_arrays(self) -> Arrays: ...
    def identity(self) -> tuple[Floats, list[Ints]]:
        """Coordinates and integers that tell this geometry from any other."""


def zones_of(count: int, regions: Mapping[Name, Any]) -> tuple[Ints, tuple[str, ...]]:
    """The zone of each of `count` elements, and the zones' labels, from each region's indices."""
    zones = np.zeros(count, np.int32)
    members: list[tuple[Name, ...]] = [()]
    for name, elements in regions.items():
        old = zones[elements]
        touched = np.flatnonzero(np.bincount(old))
        zones[elements] = len(members) + np.searchsorted(touched, old)
        members += [(*members[zone], name) for zone in touched]
    used = np.bincount(zones) > 0
    labels = (" + ".join(map(str, members[zone])) or "no region" for zone in np.flatnonzero(used))
    return (np.cumsum(used, dtype=np.int32) - 1)[zones], tuple(labels)


def revolved(symmetry: Symmetry, radii: Floats) -> Floats:
    """The factor that a symmetry puts on a measure at these radii: 1, 2 pi r or 4 pi r^2."""
    if symmetry is None:
        return np.ones_like(radii)
    return 4 * np.pi * radii**2 if symmetry == "spherical" else 2 * np.pi * radii


def revolved_length(symmetry: Symmetry, low: Floats, high: Floats) -> Floats:
    """The integral of `revolved` from `low` to `high`, for which Simpson's rule is exact."""
    ends = revolved(symmetry, low) + revolved(symmetry, high)
    return (high - low) * ((ends + 4 * revolved(symmetry, (low + high) / 2)) / 6)


def check_symmetry(symmetry: Symmetry, periodic: tuple[bool, ...], low: float, high: float) -> None:
    """Refuse a symmetry that does not suit a domain whose x runs from `low` to `high`."""
    if symmetry is None:
        return
    dim = len(periodic)
    allowed = {1: ("cylindrical", "spherical"), 2: ("axisymmetric",), 3: ()}[dim]
    if symmetry not in allowed:
        choices = " or ".join(map(repr, (*allowed, None)))
        raise MeshError(f"The symmetry of a {dim}D mesh must be {choices}, not {symmetry!r}.")
    if low < -1e-12 * (high - low):
        raise MeshError(
            f"With symmetry={symmetry!r}, x is the radius, but the mesh reaches x = {low:g}. "
            "Mesh only the part with x >= 0."
        )
    if periodic[0]:
        raise MeshError(f"With symmetry={symmetry!r}, x is the radius and cannot be periodic.")


def periodic_axes(periodic: Any, dim: int) -> tuple[bool, ...]:
    """One flag for each axis, from one flag or one for each."""
    flags = list(periodic) if np.iterable(periodic) else [periodic] * dim
    if len(flags) != dim or any(np.ndim(flag) or flag not in (True, False) for flag in flags):
        raise InputError(
            f"periodic must be True, False or {dim} such flags, one for each axis, "
            f"not {periodic!r}."
        )
    return tuple(map(bool, flags))


def into_box(points: Floats, box: Floats, periodic: tuple[bool, ...]) -> Floats:
    """`points`, wrapped along the periodic axes into `box` (dim, 2). One outside it is an error."""
    low, high = box.T
    slack = 1e-12 * np.abs(box).max(axis=1)
    beyond = (points < low - slack) | (points > high + slack)
    lost = (beyond & ~np.array(periodic)).any(axis=1)
    if lost.any():
        raise outside(points[lost][0], box)
    return np.clip(np.where(beyond, low + (points - low) % (high - low), points), low, high)


def shortest(offsets: Floats, geometry: Geometry) -> Floats:
    """Offsets (k, dim) between points, across a periodic side where that is shorter."""
    if not any(geometry.periodic):
        return offsets
    periods = np.ptp(geometry.box, axis=1)
    return offsets - periods * geometry.periodic * np.ceil(offsets / periods - 0.5 - 1e-9)


def around(points: Floats, box: Floats, periodic: tuple[bool, ...]) -> Floats:
    """The 2^dim corners of a tiny box about each point, which find all the cells that it is on."""
    low, high = box.T
    step = 1e-10 * (high - low) + 1e-14 * np.abs(box).max(axis=1)
    corners = np.array(list(itertools.product((-1, 1), repeat=len(box))))
    near = (points[:, None] + step * corners).reshape(-1, len(box))
    return np.where(periodic, near, np.clip(near, low, high))


def outside(position: Floats, box: Floats) -> InputError:
    """The error for a point that no control volume holds."""
    return InputError(
        f"The point {point(position)} is outside the mesh, which lies within {extent(box)}."
    )


def extent(box: Floats) -> str:
    """A bounding box (dim, 2) as a message shows it."""
    return " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in box)
