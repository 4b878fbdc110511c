"""The arguments of `PhaseChange` and of its `solve`, checked and turned into arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints, finite
from fvhyst.conditions import Condition, SpaceTime, required_arguments
from fvhyst.errors import InputError
from fvhyst.fields import cell_values, piece_values
from fvhyst.hysteresis import Material
from fvhyst.linear import Choice
from fvhyst.mesh import Mesh
from fvhyst.mesh.partition import Part
from fvhyst.run.limits import require_memory
from fvhyst.tables import Schedule

_BYTES = 400  # for each cell and dimension; a little less than a run takes


class Production(NamedTuple):
    """One entry of `source`."""

    name: str  # for messages
    value: Any  # an array over the `pieces`, or what has to be evaluated in each step
    pieces: Ints


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem as checked arrays. `kinds` index `materials`; they and `phase` are by piece."""

    mesh: Mesh
    materials: tuple[Material, ...]
    kinds: Ints
    temperature: Floats
    phase: Floats
    boundary: Mapping[Any, Condition]
    sources: tuple[Production, ...]

    def on(self, part: Part) -> "Setup":
        """One rank's share of it."""
        sources = []
        for name, value, pieces in self.sources:
            _, here, there = np.intersect1d(part.pieces, pieces, True, return_indices=True)
            own = value[there] if isinstance(value, np.ndarray) else value
            sources.append(Production(name, own, here))
        return Setup(
            part.mesh,
            self.materials,
            self.kinds[part.pieces],
            self.temperature[part.cells],
            self.phase[part.pieces],
            self.boundary,
            tuple(sources),
        )


@dataclass(frozen=True)
class Settings:
    """The keywords of `solve` that concern the steps."""

    t_end: float
    linear_solver: Choice
    tolerance: float
    step_tolerance: float
    probes: Mapping[str, Any]


def evaluate(
    mesh: Mesh,
    *,
    material: Any,
    temperature: Any,
    phase: Any,
    boundary: Mapping[Any, Condition],
    source: Any,
) -> Setup:
    """The arguments of `PhaseChange` on its mesh, or on a rank's part of that."""
    require_memory(_BYTES * mesh.dim * mesh.size, f"A problem of {mesh.size:,} cells")
    for name, condition in boundary.items():
        assembly.fixes_values(mesh, name, condition)
    materials, kinds = materials_of(mesh, material)
    temperature = cell_values(mesh, "temperature", temperature)
    phase = piece_values(mesh, "phase", 0.0 if phase is None else phase)
    for k, material in enumerate(materials):
        own = kinds == k
        phase[own] = material.project(temperature[mesh.pieces.cells[own]], phase[own])
    return Setup(mesh, materials, kinds, temperature, phase, boundary, _sources(mesh, source))


def _sources(mesh: Mesh, source: Any) -> tuple[Production, ...]:
    """In a mapping by region the entries add, and the rest gets none."""
    if source is None:
        return ()
    if isinstance(source, Mapping):
        entries = [
            Production(f"source in region {name!r}", value, mesh.regions[name].pieces)
            for name, value in source.items()
        ]
    else:
        entries = [Production("source", source, np.arange(len(mesh.pieces.cells), dtype=np.int32))]
    return tuple(
        entry
        if _depends_on_time(entry.value)
        else entry._replace(value=piece_values(mesh, entry.name, entry.value)[entry.pieces])
        for entry in entries
    )


def _depends_on_time(value: Any) -> bool:
    """A plain function is one of position, as initial fields are, unless it says otherwise."""
    if isinstance(value, SpaceTime | Schedule):
        return True
    return callable(value) and required_arguments(value) in (["t"], ["time"])


def materials_of(mesh: Mesh, material: Any) -> tuple[tuple[Material, ...], Ints]:
    """The distinct materials, and which of them each piece is made of."""
    if isinstance(material, Material):
        return (material,), np.zeros(len(mesh.pieces.cells), np.int32)
    if not isinstance(material, Mapping):
        raise InputError(
            f"material must be a Material or a mapping by region, not {material!r:.60}."
        )
    for name, value in material.items():
        if not isinstance(value, Material):
            raise InputError(f"The material of {name!r} must be a Material, not {value!r:.60}.")
    distinct = tuple(dict.fromkeys(material.values()))
    numbers = {name: distinct.index(value) for name, value in material.items()}
    return distinct, piece_values(mesh, "material", numbers).astype(np.int32)


def probes_on(mesh: Mesh, probes: Mapping[str, Any] | None) -> dict[str, Floats]:
    if not isinstance(probes, Mapping | None):
        raise InputError(
            f'probes must name points, as {{"core": (0, 0)}} does, not {probes!r:.60}.'
        )
    points = {
        name: finite(f"The probe {name!r}", at).ravel() for name, at in (probes or {}).items()
    }
    for name, position in points.items():
        try:
            mesh.locate(position[None])
        except InputError as error:
            raise InputError(f"The probe {name!r} cannot be placed. {error}") from None
    return points
