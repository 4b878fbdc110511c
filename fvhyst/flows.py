"""The kinds of flow that a `PhaseChange` can have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from fvhyst._checks import finite, number, positive
from fvhyst.conditions import Thermostat, check_value
from fvhyst.errors import InputError
from fvhyst.mesh import Mesh
from fvhyst.of_temperature import OfTemperature
from fvhyst.tables.schedule import as_schedule

__all__ = ["Buoyancy", "Motion", "Seepage"]


@dataclass(frozen=True, eq=False)
class Motion:
    """The material itself moves, and carries its enthalpy and its phase.

    What enters has the Dirichlet value of its boundary, and what leaves takes its heat along.

    Parameters
    ----------
    velocity
        A vector, or a function of position that returns one, as ``lambda x, y: (-y, x)`` does. It
        must be free of divergence, and must not lead from one material into another.
    region
        The name of the part that moves, or a list of names. By default all of the mesh does.
    phase
        That of what enters, as far as its temperature allows.
    """

    velocity: Any
    region: Any = None
    phase: float = 0.0

    def __post_init__(self) -> None:
        if not callable(self.velocity):
            object.__setattr__(self, "velocity", _vector("velocity", self.velocity))
        if not 0 <= number("The phase of Motion", self.phase) <= 1:
            raise InputError(f"The phase of Motion must lie between 0 and 1, not {self.phase:g}.")


@dataclass(frozen=True, eq=False)
class Seepage:
    """Water that seeps through the ground by Darcy's law: `velocity = -conductivity grad head`.

    Parameters
    ----------
    conductivity
        The hydraulic conductivity, a length per time: a number, a function of the phase, or a
        mapping of those by region. Only a function lets ice block the flow.
    heads
        A mapping from boundary names to hydraulic heads: numbers, functions of time or
        `SpaceTime`. The rest of the outline is closed.
    heat_capacity
        The water's, per volume.
    """

    conductivity: Any
    heads: Mapping[Any, Any]
    heat_capacity: float

    def __post_init__(self) -> None:
        given = self.conductivity
        if isinstance(given, Mapping):
            object.__setattr__(self, "conductivity", dict(given))
        for law in given.values() if isinstance(given, Mapping) else [given]:
            if isinstance(law, OfTemperature):
                raise InputError("The hydraulic conductivity takes a function of the phase only.")
            if not callable(law):
                positive("The hydraulic conductivity", law, zero=True)
        if not (isinstance(self.heads, Mapping) and self.heads):
            raise InputError(
                'heads must map boundaries to values, as {"xmin": 1.0, "xmax": 0.0} does, not be '
                f"{self.heads!r:.60}."
            )
        object.__setattr__(self, "heads", {k: as_schedule(v) for k, v in self.heads.items()})
        for name, head in self.heads.items():
            if isinstance(head, Thermostat):
                raise InputError(f"The head on boundary {name!r} cannot be a Thermostat.")
            check_value(f"The head on boundary {name!r}", head)
        positive("The heat_capacity of Seepage", self.heat_capacity)


@dataclass(frozen=True, eq=False)
class Buoyancy:
    """Laminar natural convection, after Boussinesq.

    Parameters
    ----------
    viscosity
        The dynamic one: a number or an `OfTemperature`. The density is the material's.
    expansion
        The liquid's thermal expansion coefficient, by volume: a number or an `OfTemperature`.
    gravity
        A vector, such as (0, -9.81).
    region
        The name of the part in which liquid moves, or a list of names. By default that is every
        material that melts, or the whole mesh if none does. A material there that does not melt is
        a fluid.
    slip
        The name of a boundary along which the liquid slips, or a list of names: planes of symmetry
        and flat free surfaces. On all other walls it does not slip.
    permeability
        An area K, which adds the drag `viscosity / K` times the superficial velocity: a number, a
        function of the phase, or a mapping of those by region. Without a function, what is less
        than 80 % liquid does not flow.
    solid_density
        With it, a solid that is frozen to no wall sinks or floats, and melts on a thin film where
        it meets a wall. The material's density is then the liquid's, and still sets the heat per
        volume. It adds the histories `solid_speed` and `film_thickness`.
    """

    viscosity: Any
    expansion: Any
    gravity: Any
    region: Any = None
    slip: Any = ()
    permeability: Any = None
    solid_density: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.viscosity, OfTemperature):
            if callable(self.viscosity):
                raise InputError("Wrap a viscosity of the temperature in fh.OfTemperature(...).")
            positive("viscosity", self.viscosity)
        names = tuple(self.slip) if isinstance(self.slip, list | tuple | set) else (self.slip,)
        if not all(isinstance(name, str | int) for name in names):
            raise InputError(f"slip must name a boundary, or list names, not be {self.slip!r:.60}.")
        object.__setattr__(self, "slip", names)
        if isinstance(given := self.permeability, Mapping):
            object.__setattr__(self, "permeability", dict(given))
        for law in given.values() if isinstance(given, Mapping) else [given] * (given is not None):
            if isinstance(law, OfTemperature):
                raise InputError("The permeability takes a function of the phase only.")
            if not callable(law):
                positive("The permeability", law)
        if not isinstance(self.expansion, OfTemperature):
            number("expansion", self.expansion)
        object.__setattr__(self, "gravity", _vector("gravity", self.gravity))
        if self.solid_density is not None:
            positive("solid_density", self.solid_density)
            if self.permeability is not None:
                raise InputError("solid_density cannot be combined with a permeability.")
            if not any(self.gravity):
                raise InputError("solid_density needs a gravity that is not zero.")


AnyFlow: TypeAlias = Motion | Seepage | Buoyancy


def _vector(name: str, value: Any) -> tuple[float, ...]:
    vector = finite(name, value)
    if vector.ndim > 1 or not 1 <= vector.size <= 3:
        raise InputError(f"{name} must be one vector, such as (0, -1), not {value!r:.60}.")
    return tuple(vector.ravel().tolist())


def regions_of(flow: Motion | Buoyancy) -> list[Any]:
    """The names in its `region`."""
    if flow.region is None:
        return []
    names = list(flow.region) if isinstance(flow.region, list | tuple) else [flow.region]
    if not (names and all(isinstance(name, str | int) for name in names)):
        raise InputError(f"region must name a region, or list names, not be {flow.region!r:.60}.")
    return names


def check_on(mesh: Mesh, flow: Any) -> None:
    """Refuse what is no flow, or does not suit this mesh."""
    if isinstance(flow, Seepage):
        for name in flow.heads:
            mesh.boundaries[name]
        return
    if not isinstance(flow, Motion | Buoyancy):
        raise InputError(
            f"flow must be one fh.Motion, fh.Seepage or fh.Buoyancy, not {flow!r:.60}. They cannot "
            "be combined."
        )
    for name in regions_of(flow):
        mesh.regions[name]
    if isinstance(flow, Buoyancy):
        if mesh.dim == 1:
            raise InputError("Buoyancy needs a 2D or a 3D mesh: in 1D no liquid can circulate.")
        if flow.solid_density is not None and (mesh.dim == 3 or any(mesh.periodic)):
            raise InputError(
                "solid_density works in 2D and with an axis, but not in 3D or on a periodic mesh."
            )
        for name in flow.slip:
            mesh.boundaries[name]
        for name in flow.permeability if isinstance(flow.permeability, Mapping) else ():
            mesh.regions[name]
    name = "velocity" if isinstance(flow, Motion) else "gravity"
    if callable(vector := getattr(flow, name)):
        return
    if len(vector) != mesh.dim:
        raise InputError(
            f"{name} must have {mesh.dim} components on a {mesh.dim}D mesh, not {len(vector)}."
        )
    if mesh.symmetry and vector[0]:
        raise InputError(
            f"With symmetry={mesh.symmetry!r}, x is the radius, so a constant {name} can have no x "
            f"component, but it is {vector}."
        )
