"""Heat conduction with a phase change that has hysteresis."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Unpack

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats, Ints, finite, positive, relative
from fvhyst.conditions import Condition
from fvhyst.errors import InputError
from fvhyst.fields import Field, cell_values, piece_values, require_mesh
from fvhyst.hysteresis import Material
from fvhyst.linear import Choice, check_choice
from fvhyst.mesh import Mesh
from fvhyst.parabolic.sources import Source
from fvhyst.parabolic.stepper import EnthalpyStepper, Settings, Setup
from fvhyst.parabolic.team import Team
from fvhyst.parallel import launch
from fvhyst.run import Result
from fvhyst.run.loop import RunOptions, run
from fvhyst.tables import Schedule

if launch.several_ranks():
    launch.abort_on_uncaught_errors()


@dataclass(frozen=True, eq=False, repr=False)
class PhaseChange:
    """Heat conduction in materials that melt and freeze: `d enthalpy / dt = div(k grad T) + q`.

    The fields of its states are `temperature`, `phase` (the liquid share of each control volume)
    and `enthalpy` (per volume).

    Parameters
    ----------
    mesh
        The control volumes.
    material
        One `Material`, or a mapping from region names to materials.
    temperature, phase
        The initial fields: a number, an array over the control volumes, a mapping by region or a
        function of the coordinates. A phase that the temperature does not allow is projected onto
        the nearest that it does. By default the material is as solid as its temperature allows.
    boundary
        A mapping from boundary names to `Dirichlet`, `Neumann` or `Robin`. The rest is insulated.
    source
        q, heat per volume and time: any form of an initial field, a `Schedule`, a function whose
        one argument is named `t` or `time`, a `SpaceTime`, or a mapping of those by region.
    """

    mesh: Mesh
    material: Material | Mapping[Any, Material]
    temperature: Field
    phase: Field | None = None
    boundary: Mapping[Any, Condition] | None = None
    source: Any = None
    _setup: Setup | None = field(init=False, default=None)

    def __post_init__(self) -> None:
        require_mesh(self.mesh)
        if not isinstance(self.boundary, Mapping | None):
            raise InputError(
                'boundary must map names to conditions, as {"xmin": fh.Dirichlet(1)} does, '
                f"not be {self.boundary!r:.60}."
            )
        object.__setattr__(self, "boundary", MappingProxyType(dict(self.boundary or {})))
        if launch.several_ranks():
            # Each rank evaluates its own part, in `solve`. Until then the input must not change.
            for name in ("material", "temperature", "phase", "source"):
                object.__setattr__(self, name, _snapshot(getattr(self, name)))
        else:
            object.__setattr__(self, "_setup", self._evaluate(self.mesh))

    def _evaluate(self, mesh: Mesh) -> Setup:
        if self._setup and mesh is self.mesh:
            return self._setup
        boundary = self.boundary or {}
        for name, condition in boundary.items():
            assembly.fixes_values(mesh, name, condition)
        materials, kinds = _materials(mesh, self.material)
        temperature = cell_values(mesh, "temperature", self.temperature)
        phase = piece_values(mesh, "phase", 0.0 if self.phase is None else self.phase)
        for k, material in enumerate(materials):
            own = kinds == k
            phase[own] = material.project(temperature[mesh.pieces.cells[own]], phase[own])
        values = [value for condition in boundary.values() for value in vars(condition).values()]
        values += self.source.values() if isinstance(self.source, Mapping) else [self.source]
        schedules = tuple(value for value in values if isinstance(value, Schedule))
        source = Source(mesh, self.source)
        return Setup(mesh, materials, kinds, temperature, phase, boundary, source, schedules)

    def solve(
        self,
        t_end: float,
        dt: float | None = None,
        save_at: Any = None,
        output: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        linear_solver: Choice = "auto",
        tolerance: float = 1e-9,
        step_tolerance: float = 2e-4,
        probes: Mapping[str, Any] | None = None,
        comm: Any = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Take implicit steps up to `t_end`. The problem itself does not change.

        Parameters
        ----------
        t_end
            The final time.
        dt
            A fixed step, of any size; None adapts the step to `step_tolerance`.
        save_at
            Times to land on and save, or "steps" for all. The start and the end are always saved.
        output
            The path of a `.pvd` series, written as the run goes.
        progress
            Whether to show a progress bar; by default on long runs in a terminal.
        linear_solver
            "direct", "multigrid", "auto", or a function `solve(A, b)` that returns x for a sparse
            symmetric positive definite A.
        tolerance
            The heat that a step may misplace, relative to the heat that it moves.
        step_tolerance
            The local error that adaptive steps aim at, relative to the change since the start.
        probes
            Named points, whose temperatures join the history.
        comm
            A communicator of mpi4py, whose ranks share the mesh and must all make this call. They
            must also all read `state["name"]`, which gathers the field. Needs the extra "mpi".
        **options
            `start`, `stop`, `callback`, `checkpoint` and `checkpoint_every`, as for all problems.

        Raises
        ------
        ConvergenceError
            If a step does not converge.
        """

        def settings() -> Settings:
            check_choice(linear_solver)
            return Settings(
                positive("t_end", t_end, zero=True),
                linear_solver,
                relative("tolerance", tolerance),
                relative("step_tolerance", step_tolerance),
                _probes(self.mesh, probes),
            )

        if comm is None:
            stepper = EnthalpyStepper(self._evaluate(self.mesh), settings(), Team())
            return run(stepper, t_end, dt, save_at, output, progress, **options)
        launch.check_comm(comm)
        from fvhyst.parallel.solve import solve

        loop = {"t_end": t_end, "dt": dt, "save_at": save_at, "output": output}
        loop |= {"progress": progress, **options}
        return solve(comm, self.mesh, self._evaluate, settings, loop)

    def __repr__(self) -> str:
        by_region = isinstance(self.material, Mapping)
        materials = f"materials in {list(self.material)}" if by_region else "one material"  # type: ignore[arg-type]
        conditions = f"conditions on {list(self.boundary)}" if self.boundary else "insulated"
        return (
            f"<PhaseChange: {self.mesh.size} cells in {self.mesh.dim}D, {materials}, {conditions}>"
        )


def _snapshot(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _snapshot(entry) for name, entry in value.items()}
    return value.copy() if isinstance(value, np.ndarray | list) else value


def _materials(mesh: Mesh, material: Any) -> tuple[tuple[Material, ...], Ints]:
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


def _probes(mesh: Mesh, probes: Mapping[str, Any] | None) -> dict[str, Floats]:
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
