"""The arguments of `PhaseChange` and of its `solve`, checked and turned into arrays."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints, finite, positive, relative
from fvhyst._memory import require_memory
from fvhyst.conditions import (
    OfTemperature,
    SpaceTime,
    Thermostat,
    Value,
    conditions_in,
    doubt_argument,
    required_arguments,
)
from fvhyst.errors import InputError, Notice, unknown_name
from fvhyst.fields import as_source, piece_values
from fvhyst.flows import AnyFlow
from fvhyst.hysteresis import Material
from fvhyst.hysteresis._room import require_room_for_parts
from fvhyst.linear import Choice, check_choice
from fvhyst.mesh import Mesh
from fvhyst.mesh.anisotropy import shapes_of, weighted
from fvhyst.mesh.junctions import warn_of_junctions
from fvhyst.mesh.partition import Part
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.initial import Start, start_from
from fvhyst.run.ranks import Ranks
from fvhyst.tables import Schedule

_BYTES = 400  # for each cell and dimension; a little less than a run takes


class SourceEntry(NamedTuple):
    """One entry of `source`."""

    name: str  # for messages
    value: Value | Floats  # an array over the `pieces`, or a value that varies
    pieces: Ints
    region: Name  # for the name of a thermostat's history

    @property
    def is_by_region(self) -> bool:
        """Whether `region` is one of the mesh. A source for the whole mesh has its name there."""
        return self.name != self.region


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem as checked arrays. `kinds` index `materials`, by piece."""

    mesh: Mesh
    materials: tuple[Material, ...]
    kinds: Ints
    start: Start
    boundary: Mapping[Any, Any]
    sources: tuple[SourceEntry, ...]
    conductor: Mesh  # see `conductor_of`
    flow: AnyFlow | None

    def tell(self, comm: Ranks) -> None:
        """Give notice of initial phases that had to be replaced."""
        melted, frozen = comm.sum(self.start.melted, self.start.frozen)
        if melted or frozen:
            with comm.collective_errors():
                warnings.warn(
                    "The given phase is not everywhere one that the temperature allows, and is "
                    f"replaced by the nearest that is. That adds {melted:.6g} of heat where it "
                    f"melts, and takes {frozen:.6g} away where it freezes. To avoid this, give "
                    "material.project(temperature, phase), or no phase.",
                    Notice,
                    stacklevel=4,
                )

    def on(self, part: Part) -> "Setup":
        """One rank's share of it."""
        sources = []
        for name, value, pieces, region in self.sources:
            _, here, there = np.intersect1d(part.pieces, pieces, True, return_indices=True)
            own = value[there] if isinstance(value, np.ndarray) else value
            sources.append(SourceEntry(name, own, here, region))
        return Setup(
            part.mesh,
            self.materials,
            self.kinds[part.pieces],
            Start(self.start.temperature[part.cells], self.start.phase[part.pieces], 0.0, 0.0),
            self.boundary,
            tuple(sources),
            part.mesh,
            self.flow,
        )


@dataclass(frozen=True)
class SteadyStart:
    """The run starts from the steady state."""

    constant_after: float | None
    progress: bool | None = field(repr=False)  # which may differ between ranks


@dataclass(frozen=True)
class CycleStart:
    """The run starts from the cycle whose period is its `t_end`."""

    tolerance: float
    progress: bool | None = field(repr=False)


@dataclass(frozen=True)
class Settings:
    """The keywords of `solve` that concern the steps."""

    t_end: float
    dt: float | None
    order: int | None
    linear_solver: Choice
    tolerance: float
    step_tolerance: float
    probes: Mapping[str, Floats]
    extra_fields: tuple[str, ...]
    final_phase: float | None  # that at which the run stops
    start: SteadyStart | CycleStart | None
    open_ended: bool  # whether it is a `Simulation`, whose `t_end` means nothing


def settings_for(
    mesh: Mesh,
    *,
    t_end: float,
    dt: float | None = None,
    order: int | None = None,
    linear_solver: Choice = "auto",
    tolerance: float,
    step_tolerance: float,
    probes: Mapping[str, Any] | None = None,
    extra_fields: Sequence[str] = (),
    stop: object = None,
    start: SteadyStart | CycleStart | None = None,
    open_ended: bool = False,
) -> Settings:
    """Check those keywords."""
    check_choice(linear_solver)
    return Settings(
        t_end=positive("t_end", t_end, zero=True),
        dt=None if dt is None else positive("dt", dt),
        order=_order_of(order),
        linear_solver=linear_solver,
        tolerance=relative("tolerance", tolerance),
        step_tolerance=relative("step_tolerance", step_tolerance),
        probes=probes_on(mesh, probes),
        extra_fields=_fields_of(extra_fields),
        final_phase={"frozen": 0.0, "melted": 1.0}.get(stop) if isinstance(stop, str) else None,
        start=start,
        open_ended=open_ended,
    )


def evaluate(
    mesh: Mesh,
    *,
    material: Any,
    temperature: Any,
    phase: Any,
    boundary: Mapping[Any, Any],
    source: Any,
    flow: Any,
) -> Setup:
    """The arguments of `PhaseChange` on its mesh, or on a rank's part of that."""
    require_memory(_BYTES * mesh.dim * mesh.size, f"A problem of {mesh.size:,} cells")
    for name, given in boundary.items():
        assembly.fixes_values(mesh, name, conditions_in(name, given)[0])
    materials, kinds = materials_of(mesh, material)
    require_room_for_parts(materials, kinds, _BYTES * mesh.dim * mesh.size)
    start = start_from(mesh, materials, kinds, temperature, phase)
    sources = _sources(mesh, source)
    if flow is not None and shapes_of([m.conductivity for m in materials], mesh.dim) is not None:
        raise InputError("A flow cannot be combined with an Anisotropic conductivity.")
    if mesh._contacts:
        warn_of_junctions(mesh, _conductivities(mesh, materials, kinds, start))
    conductor = conductor_of(mesh, material)
    return Setup(mesh, materials, kinds, start, boundary, sources, conductor, flow)


def _conductivities(mesh: Mesh, materials: Sequence[Material], kinds: Ints, start: Start) -> Floats:
    """That of each piece at the start."""
    k = np.empty(len(kinds))
    for kind, material in enumerate(materials):
        pieces = np.flatnonzero(kinds == kind)
        temperatures = start.temperature[mesh.pieces.cells[pieces]]
        k[pieces] = material.conductivity_at(start.phase[pieces], temperatures)
    return k


def conductor_of(mesh: Mesh, material: Any) -> Mesh:
    """The mesh, with faces that absorb the tensors of any anisotropic materials."""
    given = material.values() if isinstance(material, Mapping) else [material]
    if shapes_of([getattr(m, "conductivity", None) for m in given], mesh.dim) is None:
        return mesh
    materials, kinds = materials_of(mesh, material)
    return weighted(mesh, shapes_of([m.conductivity for m in materials], mesh.dim), kinds)


def _sources(mesh: Mesh, source: Any) -> tuple[SourceEntry, ...]:
    """In a mapping by region the entries add, and the rest gets none."""

    def entry(label: str, value: Any, pieces: Ints, region: Name = "source") -> SourceEntry:
        value = as_source(value, mesh)
        doubt_argument(label, value, "position")
        if not _varies(value):
            value = piece_values(mesh, label, value)[pieces]
        return SourceEntry(label, value, pieces, region)

    if source is None:
        return ()
    if not isinstance(source, Mapping):
        return (entry("source", source, np.arange(len(mesh.pieces.cells), dtype=np.int32)),)
    return tuple(
        entry(f"source in region {name!r}", value, mesh.regions[name].pieces, name)
        for name, value in source.items()
    )


def _varies(value: Any) -> bool:
    """A plain function is one of position, as initial fields are, unless it says otherwise."""
    if isinstance(value, SpaceTime | Schedule | OfTemperature | Thermostat):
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


def _order_of(order: Any) -> int | None:
    """The checked keyword `order`."""
    if order is not None and (np.ndim(order) or isinstance(order, bool) or order not in (1, 2)):
        raise InputError(f"order must be 1 (implicit Euler), 2 or None, not {order!r}.")
    return None if order is None else int(order)


def _fields_of(extra_fields: Any) -> tuple[str, ...]:
    """The checked keyword `extra_fields`."""
    names = [extra_fields] if isinstance(extra_fields, str) else extra_fields or []
    if not np.iterable(names):
        raise InputError(f'extra_fields must list names, as ["heat_flux"] does, not {names!r}.')
    names = tuple(names)
    for name in names:
        if name != "heat_flux":
            raise unknown_name("extra field", name, ["heat_flux"])
    return names
