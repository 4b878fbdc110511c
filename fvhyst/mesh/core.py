"""The one `Mesh` that every problem, plot and file works with."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fvhyst._checks import Bools, Floats, Ints, finite
from fvhyst._html import html_table
from fvhyst.errors import InputError, MeshError
from fvhyst.mesh import contacts, refinement, storage
from fvhyst.mesh.builders.carved import Carved
from fvhyst.mesh.builders.grid import Grid
from fvhyst.mesh.builders.tessellation import Tessellation
from fvhyst.mesh.elements.convert import convert
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.formats.source import Log, from_meshio
from fvhyst.mesh.parts import (
    Boundary,
    Choice,
    Drawing,
    Faces,
    Geometry,
    Groups,
    Name,
    Pieces,
    ReadOnly,
    Region,
    Symmetry,
    frozen,
)
from fvhyst.mesh.report import Report, report
from fvhyst.mesh.sampling import sample

_GEOMETRIES: dict[str, Any] = {
    "grid": Grid,
    "carved": Carved,
    "dual": Dual,
    "voronoi": Tessellation,
}


@dataclass(frozen=True, eq=False, repr=False)
class Mesh(ReadOnly):
    """Control volumes, the faces between them, and named regions and boundaries.

    A mesh never changes, and its arrays are read-only. Make one with `cartesian`, `tensor_grid`,
    `voronoi`, `hexagonal`, `read_mesh` or `Mesh.from_meshio`.
    """

    _geometry: Geometry

    @classmethod
    def from_meshio(
        cls,
        mesh: Any,
        *,
        scale: float = 1.0,
        periodic: bool | Sequence[bool] = False,
        merge: bool | float | None = None,
        symmetry: Symmetry = None,
        tags: str | None = None,
        repair: bool | None = None,
    ) -> "Mesh":
        """The mesh of a `meshio.Mesh`, such as pygmsh returns, with the options of `read_mesh`.

        Groups come from its cell sets, its point sets and its cell array of tags.
        """
        log = Log()
        source = from_meshio(mesh, tags, log)
        dual = convert(
            source,
            log,
            scale=scale,
            periodic=periodic,
            merge=merge,
            symmetry=symmetry,
            repair=repair,
        )
        log.emit()
        return cls(dual)

    @property
    def dim(self) -> int:
        """The number of coordinates: 1, 2 or 3."""
        return self._geometry.dim

    @property
    def size(self) -> int:
        """The number of control volumes."""
        return self._geometry.size

    @property
    def periodic(self) -> tuple[bool, ...]:
        """Whether each axis is periodic."""
        return self._geometry.periodic

    @property
    def symmetry(self) -> Symmetry:
        """None, "axisymmetric", "cylindrical" or "spherical". With a symmetry, x is the radius."""
        return self._geometry.symmetry

    @property
    def centers(self) -> Floats:
        """Where each control volume's value lives, (n, dim)."""
        return self._geometry.centers

    @cached_property
    def volumes(self) -> Floats:
        """The size of each control volume, (n,). With a symmetry, that of the revolved body."""
        pieces = self.pieces
        if len(pieces.cells) == self.size:
            return pieces.volumes
        return frozen(np.bincount(pieces.cells, pieces.volumes))

    @property
    def pieces(self) -> Pieces:
        """The parts of the control volumes that lie in different regions."""
        return self._geometry.pieces

    @property
    def faces(self) -> Faces:
        """The faces between control volumes."""
        return self._geometry.faces

    @cached_property
    def regions(self) -> Mapping[Name, Region]:
        """The regions by name, or by tag where there is none. They may overlap or leave gaps."""
        return Groups("region", self._geometry.regions, partial(_region, self._geometry))

    @cached_property
    def boundaries(self) -> Mapping[Name, Boundary]:
        """The boundaries, inner interfaces and groups of points, by name or else by tag."""
        return Groups("boundary", self._geometry.boundaries, self._geometry.boundary)

    @property
    def edges(self) -> Floats:
        """The cell edges (n + 1,) of a 1D grid. Any other mesh raises `MeshError`."""
        if self.dim == 1 and isinstance(self._geometry, Grid):
            return self._geometry.edges[0]
        raise MeshError(
            f"This needs a 1D grid of cells, but the mesh is a {self.dim}D "
            f"{self._geometry.describe()}. Make one with fh.cartesian(cells, (left, right)) "
            "or fh.tensor_grid(edges)."
        )

    @cached_property
    def drawing(self) -> Drawing:
        """The elements that plots and VTK files show."""
        return self._geometry.drawing()

    def with_region(self, name: Name, where: Callable[..., Any]) -> "Mesh":
        """A new mesh with one more region: the cells, or elements, at whose centre `where` holds.

        On triangles the region's border becomes an interface, whose repair may add nodes.

        Parameters
        ----------
        name
            A name that no region has yet.
        where
            ``where(x)``, ``where(x, y)`` or ``where(x, y, z)``, true inside the region.
        """
        return self._with("region", name, where, self.regions, self._geometry.with_region)

    def with_boundary(self, name: Name, where: Callable[..., Any] | None = None) -> "Mesh":
        """A new mesh with one more boundary: the outer faces at whose centre `where` holds.

        On a mesh of elements a face also counts when `where` holds at all its corners, so that the
        equation of a curved wall finds it. The control volumes stay as they are.

        Parameters
        ----------
        name
            A name that no boundary has yet.
        where
            ``where(x)``, ``where(x, y)`` or ``where(x, y, z)``. None takes the whole outline.
        """
        where = (lambda *_: True) if where is None else where
        return self._with("boundary", name, where, self.boundaries, self._geometry.with_boundary)

    def with_contact(self, first: Name, second: Name, resistance: float) -> "Mesh":
        """A new mesh with a thermal resistance where two regions touch.

        The temperature jumps there by the flux times the resistance. On elements, the nodes of
        the contact get a control volume on each side.

        Parameters
        ----------
        first, second
            Two regions that do not overlap, or of which one lies inside the other.
        resistance
            Per area: in SI units m^2 K / W, the inverse of a contact conductance.
        """
        geometry = self._cuttable("with_contact")
        pieces = [self._pieces_of(name) for name in (first, second)]
        contact = contacts.checked((first, second), pieces, resistance, geometry.contacts)
        if not geometry.touches(contact):
            raise InputError(
                f"The regions {first!r} and {second!r} share no face, so there can be no contact "
                "between them. If they are parts with nodes of their own, read the mesh with "
                "merge=True."
            )
        return Mesh(geometry.with_contact(contact)) if contact.resistance else self

    def without(self, region: Name, boundary: Name | None = None) -> "Mesh":
        """A new mesh less a region. The faces that this lays bare become a boundary.

        Other regions and boundaries keep what is left of them, and go if nothing is.

        Parameters
        ----------
        region
            All of it goes, with any regions inside it.
        boundary
            The name of the new boundary; by default that of the region.
        """
        geometry = self._cuttable("without")
        if len(self._pieces_of(region)) == len(self.pieces.cells):
            raise InputError(f"The region {region!r} is the whole mesh, so nothing would be left.")
        name = region if boundary is None else boundary
        if not isinstance(name, str | int) or name in self.boundaries:
            raise InputError(
                f"The new outline cannot be called {name!r}. It needs a string or an integer that "
                f'names no boundary yet, as in mesh.without({region!r}, boundary="cut").'
            )
        rest = Carved.whole(geometry) if isinstance(geometry, Grid) else geometry
        return Mesh(rest.without(region, name))

    def refined(self, times: int = 1) -> "Mesh":
        """A new mesh with every spacing halved, and the same groups, contacts and symmetry.

        Each cell, line, triangle or tetrahedron is divided into 2^dim. Triangles are then repaired
        as those of this mesh were, so thin wall layers stay. New nodes lie on the old faces: a
        curved wall remains the polygon that it was.

        Parameters
        ----------
        times
            How often to halve the spacings.

        Raises
        ------
        MeshError
            If the control volumes are Voronoi cells.
        InputError
            If the new mesh would not fit in memory.
        """
        return Mesh(refinement.refined(self._geometry, times))

    def _pieces_of(self, region: Any) -> Ints:
        if not isinstance(region, str | int):
            raise InputError(
                f"This takes the name of a region, not {region!r:.60}. Name one first, with "
                "mesh.with_region(name, where)."
            )
        return self.regions[region].pieces

    def _cuttable(self, method: str) -> Grid | Carved | Dual:
        if isinstance(self._geometry, Grid | Carved | Dual):
            return self._geometry
        raise MeshError(
            f"mesh.{method} is for grids and meshes of elements, not for Voronoi cells. Use "
            "fh.cartesian, fh.tensor_grid or fh.read_mesh."
        )

    @property
    def _contacts(self) -> tuple[contacts.Contact, ...]:
        return getattr(self._geometry, "contacts", ())

    def _with(
        self,
        kind: str,
        name: Name,
        where: Callable[..., Any],
        taken: Mapping[Name, Any],
        add: Callable[[Name, Choice], Geometry],
    ) -> "Mesh":
        if not isinstance(name, str | int):
            raise InputError(f"The name of a {kind} must be a string or an integer, not {name!r}.")
        if name in taken:
            raise InputError(f"The mesh already has a {kind} {name!r}. Choose another name.")
        found = False

        def choose(positions: Floats) -> Bools:
            nonlocal found
            values = sample(f"the {kind} {name!r}", where, positions.T)
            if not ((values == 0) | (values == 1)).all():
                raise InputError(
                    f"The function for the {kind} {name!r} must return true or false, "
                    "as `lambda x, y: x < 0.5` does."
                )
            found |= bool(values.any())
            return values == 1

        geometry = add(name, choose)
        if not found or (kind == "boundary" and not len(geometry.boundaries[name])):
            place = "cell" if kind == "region" else "outer face"
            raise InputError(
                f"The {kind} {name!r} would be empty: its function holds at the centre of no "
                f"{place}. Check the units, and rather than == allow a distance well below the "
                "size of a cell, as in abs(x - 2) < 1e-6."
            )
        return Mesh(geometry)

    def locate(self, points: ArrayLike) -> Ints:
        """The index of the control volume that holds each of `points`, (k, dim) or one point.

        A point outside the mesh raises `InputError`.
        """
        return self._geometry.locate(self._points(points))

    def interpolation(self, points: ArrayLike) -> csr_array:
        """The matrix (k, n) that takes a field to its values at `points`.

        It interpolates linearly between centres. Between a wall and the centres next to it, the
        value does not change toward the wall. Weights are not negative and sum to one.
        """
        return self._geometry.interpolation(self._points(points))

    def _points(self, points: ArrayLike) -> Floats:
        array = finite("points", points)
        if array.ndim < 2 and (self.dim == 1 or array.size in (0, self.dim)):
            return array.reshape(-1, self.dim)
        if array.ndim != 2 or array.shape[1] != self.dim:
            raise InputError(
                f"A point of this mesh has {self.dim} coordinates, but the points have "
                f"shape {array.shape}."
            )
        return array

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Plain arrays, fit for `numpy.savez`, from which `from_arrays` rebuilds this mesh."""
        return self._geometry.to_arrays()

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> "Mesh":
        """The mesh that `to_arrays` stored."""
        try:
            return cls(_GEOMETRIES[storage.unpack_header(arrays)["kind"]].from_arrays(arrays))
        except (KeyError, TypeError, ValueError) as error:
            raise MeshError(f"These arrays are not those of mesh.to_arrays(): {error!r}.") from None

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the control volumes, regions and contacts, which ignores rounding."""
        coordinates, integers = self._geometry.identity()
        scale = np.abs(coordinates).max()
        summary = (f"{scale:.8e}", self.periodic, self.symmetry, list(self.regions))
        between = sorted((sorted(map(ascii, c[:2])), f"{c.resistance:.8e}") for c in self._contacts)
        digest = hashlib.sha256(ascii((*summary, *between)).encode())
        for array in (np.rint(coordinates * (2**30 / scale)), *integers):
            digest.update(np.ascontiguousarray(array, "<i8").tobytes())
        return digest.hexdigest()[:32]

    def report(self) -> Report:
        """Sizes, groups, what was repaired, and whether the mesh is admissible. Print it."""
        return report(self._geometry, self._description)

    @property
    def _description(self) -> str:
        axes = ", ".join(letter for letter, flag in zip("xyz", self.periodic, strict=False) if flag)
        words = [f"{self.dim}D", self.symmetry, self._geometry.describe()]
        clauses = [" ".join(filter(None, words)), f"periodic in {axes}" if axes else ""]
        clauses += [f"contact of {r:g} between {a!r} and {b!r}" for a, b, r in self._contacts]
        return ", ".join(filter(None, clauses))

    def plot(self, ax: Any = None, **style: Any) -> Any:
        """Draw the mesh with its regions and boundaries, and return the matplotlib Axes."""
        from fvhyst.plotting import draw_mesh

        return draw_mesh(self, ax=ax, **style)

    def to_pyvista(self) -> Any:
        """The mesh as a `pyvista.UnstructuredGrid`."""
        from fvhyst.plotting import to_pyvista

        return to_pyvista(self)

    def _repr_html_(self) -> str:
        rows = [("region", k, len(v.cells), v.volume) for k, v in self.regions.items()]
        rows += [("boundary", k, len(v.cells), v.areas.sum()) for k, v in self.boundaries.items()]
        header = ["kind", "name", "cells or faces", "volume or area"]
        return html_table(f"Mesh: {self._description}", rows, header)

    def __repr__(self) -> str:
        return (
            f"<Mesh: {self._description}, regions {list(self.regions)}, "
            f"boundaries {list(self.boundaries)}>"
        )


def _region(geometry: Geometry, name: Name) -> Region:
    pieces = geometry.region_pieces(name)
    cells = geometry.pieces.cells[pieces]
    distinct = cells[np.diff(cells, prepend=-1) > 0]
    return Region(pieces, distinct, float(geometry.pieces.volumes[pieces].sum()))
