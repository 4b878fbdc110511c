"""A mesh in words and numbers."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Floats, point
from fvhyst.mesh.elements.dual import Dual
from fvhyst.mesh.elements.simplices import components
from fvhyst.mesh.parts import Geometry, Name, extent


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `Mesh.report` finds. Printing it gives the text.

    Attributes
    ----------
    description
        The kind and size of the mesh.
    bounds : (dim, 2)
    volume, smallest, largest
        Of the domain, and of its control volumes.
    parts
        The number of unconnected parts.
    regions, boundaries
        The volume of each region and the area of each boundary.
    flips, added_nodes
        What repair did.
    notes
        What else reading changed or noticed.
    negative_faces : (k, dim)
        Where the faces with a negative weight are, the worst first.
    """

    description: str
    bounds: Floats
    volume: float
    smallest: float
    largest: float
    parts: int
    regions: Mapping[Name, float]
    boundaries: Mapping[Name, float]
    flips: int
    added_nodes: int
    notes: tuple[str, ...]
    negative_faces: Floats

    @property
    def admissible(self) -> bool:
        """Whether no weight is negative, so that the maximum principle holds."""
        return not len(self.negative_faces)

    def __str__(self) -> str:
        repairs = f"{self.flips} edges flipped, {self.added_nodes} nodes added"
        verdict = ["yes, no weight is negative"]
        if not self.admissible:
            verdict = [
                f"no, {len(self.negative_faces)} faces have a negative weight, so the maximum "
                "principle is not guaranteed.",
                "The worst are at",
                *map(point, self.negative_faces[:5]),
            ]
        rows = {
            "mesh": [self.description],
            "bounds": [extent(self.bounds)],
            "volume": [f"{self.volume:.6g}, in cells of {self.smallest:.3g} to {self.largest:.3g}"],
            "parts": [f"{self.parts}, not connected" if self.parts > 1 else "1"],
            "regions": [f"{name!r}: volume {size:.6g}" for name, size in self.regions.items()],
            "boundaries": [f"{name!r}: area {size:.6g}" for name, size in self.boundaries.items()],
            "repair": [repairs if self.flips or self.added_nodes else "none needed"],
            "admissible": verdict,
            **({"notes": list(self.notes)} if self.notes else {}),
        }
        lines = []
        for label, entries in rows.items():
            text = [line for entry in entries or ["none"] for line in textwrap.wrap(entry, 88)]
            lines += [f"{label if i == 0 else '':12}{line}" for i, line in enumerate(text)]
        return "\n".join(lines)

    __repr__ = __str__


def report(geometry: Geometry, description: str) -> Report:
    pieces, faces = geometry.pieces, geometry.faces
    volumes = np.bincount(pieces.cells, pieces.volumes)
    negative = np.flatnonzero(faces.areas < 0)
    negative = negative[np.argsort(faces.areas[negative] / faces.distances[negative].sum(axis=1))]
    dual = geometry if isinstance(geometry, Dual) else None
    return Report(
        description=description,
        bounds=geometry.box,
        volume=float(volumes.sum()),
        smallest=float(volumes.min()),
        largest=float(volumes.max()),
        parts=int(components(geometry.size, faces.cells).max()) + 1,
        regions={
            name: float(pieces.volumes[geometry.region_pieces(name)].sum())
            for name in geometry.regions
        },
        boundaries={
            name: float(geometry.boundary(name).areas.sum()) for name in geometry.boundaries
        },
        flips=dual.flips if dual else 0,
        added_nodes=dual.added_nodes if dual else 0,
        notes=dual.notes if dual else (),
        negative_faces=geometry.centers[faces.cells[negative]].mean(axis=1),
    )
