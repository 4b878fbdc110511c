"""Heat conduction with a phase change that has hysteresis."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Unpack

from fvhyst._checks import positive, relative
from fvhyst.conditions import Condition
from fvhyst.errors import InputError
from fvhyst.fields import Field, require_mesh
from fvhyst.flows import AnyFlow, Buoyancy, check_on
from fvhyst.hysteresis import Material
from fvhyst.linear import Choice
from fvhyst.mesh import Mesh
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.setup import CycleStart, Settings, Setup, SteadyStart, evaluate, settings_for
from fvhyst.parabolic.simulation import Simulation
from fvhyst.parabolic.stepper import EnthalpyStepper
from fvhyst.parallel import deferral, launch
from fvhyst.run import Result, State, Step
from fvhyst.run.loop import LoopArguments, RunOptions, run


class _ReadOnly(Mapping[Any, Any]):
    """A copy of the boundary conditions. Unlike a mapping proxy, it can be pickled."""

    def __init__(self, entries: Mapping[Any, Any]) -> None:
        self._entries = {k: tuple(v) if isinstance(v, list) else v for k, v in entries.items()}

    def __getitem__(self, name: Any) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __repr__(self) -> str:
        return repr(self._entries)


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
        function of the coordinates. A phase that the temperature does not allow is replaced by
        the nearest that it does, with a `Notice`. By default the material is as solid as its
        temperature allows.
    boundary
        A mapping from boundary names to `Dirichlet`, `Neumann`, `Robin`, `Radiation` or `Channel`,
        or to a list of the last four, which add up. The rest is insulated.
    source
        q, heat per volume and time: any form of an initial field, a `Schedule`, a function whose
        one argument is named `t` or `time`, a `SpaceTime`, an `OfTemperature`, a `Thermostat`, or a
        mapping of those by region.
    flow
        A `Motion`, a `Seepage` or a `Buoyancy`, which carries heat. States then also hold
        `velocity`, of shape (n, dim).
    """

    mesh: Mesh
    material: Material | Mapping[Any, Material]
    temperature: Field
    phase: Field | None = None
    boundary: Mapping[Any, Condition | Sequence[Condition]] | None = None
    source: Any = None
    flow: AnyFlow | None = None
    _setup: Setup | partial[Setup] = field(init=False)

    def __post_init__(self) -> None:
        require_mesh(self.mesh)
        if not isinstance(self.boundary, Mapping | None):
            raise InputError(
                'boundary must map names to conditions, as {"xmin": fh.Dirichlet(1)} does, '
                f"not be {self.boundary!r:.60}."
            )
        object.__setattr__(self, "boundary", _ReadOnly(self.boundary or {}))
        if self.flow is not None:
            check_on(self.mesh, self.flow)
        given = {name: value for name, value in vars(self).items() if name != "mesh"}
        if deferral.wanted():
            setup: Any = partial(evaluate, **deferral.snapshot(given))
        else:
            setup = evaluate(self.mesh, **given)
            setup.tell(Communicator())
        object.__setattr__(self, "_setup", setup)

    def solve(
        self,
        t_end: float,
        dt: float | None = None,
        save_at: Any = None,
        output: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        order: int | None = None,
        linear_solver: Choice = "auto",
        tolerance: float = 1e-9,
        step_tolerance: float = 2e-4,
        probes: Mapping[str, Any] | None = None,
        extra_fields: Sequence[str] = (),
        comm: Any = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Take implicit steps up to `t_end`. The problem itself does not change.

        Parameters
        ----------
        t_end
            The final time.
        dt
            A fixed step, of any size, which a flow divides as it needs; None adapts the step to
            `step_tolerance`.
        save_at
            Times to land on and save, or "steps" for all. The start and the end are always saved.
        output
            The path of a `.pvd` series, written as the run goes.
        progress
            Whether to show a progress bar; by default on long runs in a terminal.
        order
            1 is implicit Euler, and 2 is of second order in time. By default 1 with a fixed `dt`
            and 2 with adaptive steps, unless the run that `start` goes on from was given one.
        linear_solver
            "direct", "multigrid", "auto", or a function `solve(A, b)` that returns x for a sparse
            symmetric positive definite A.
        tolerance
            The heat that a step may misplace, relative to the heat that it moves.
        step_tolerance
            The local error that adaptive steps aim at, relative to the change since the start.
        probes
            Named points, whose temperatures join the history.
        extra_fields
            With ["heat_flux"], states and frames also hold `-k grad T`, of shape (n, dim).
        comm
            A communicator of mpi4py, whose ranks share the mesh and must all make this call. They
            must also all read `state["name"]`, which gathers the field. Needs the extra "mpi".
        **options
            `start`, `stop`, `callback`, `checkpoint`, `checkpoint_every` and `on_interrupt`, as
            for all problems.

        Raises
        ------
        ConvergenceError
            If a step does not converge.
        """
        settings = partial(
            settings_for,
            t_end=t_end,
            dt=dt,
            order=order,
            linear_solver=linear_solver,
            tolerance=tolerance,
            step_tolerance=step_tolerance,
            probes=probes,
            extra_fields=extra_fields,
            stop=options.get("stop"),
        )
        return self._run(
            settings, LoopArguments(t_end, dt, save_at, output, progress, options), comm
        )

    def steady(
        self,
        output: str | os.PathLike[str] | None = None,
        *,
        constant_after: float | None = None,
        progress: bool | None = None,
        linear_solver: Choice = "auto",
        tolerance: float = 1e-9,
        step_tolerance: float = 2e-4,
        probes: Mapping[str, Any] | None = None,
        extra_fields: Sequence[str] = (),
        comm: Any = None,
    ) -> Result:
        """The state in which nothing changes any more. The other arguments are those of `solve`.

        Where there are several, as with hysteresis or in an insulated body, it is the one that is
        reached from the initial state. The result holds it at t = 0, with its flows and probes as
        the one row of the history, so it can be the `start` of another run.

        Parameters
        ----------
        constant_after
            A time after which all plain functions of time and `SpaceTime` values stay as they are.
            Without it that time is guessed, with a `Notice` if the answer depends on it.

        Raises
        ------
        InputError
            If there is none, with the reason.
        ConvergenceError
            If the temperature runs away.
        """
        if constant_after is not None:
            constant_after = positive("constant_after", constant_after, zero=True)
        settings = partial(
            settings_for,
            t_end=0.0,
            linear_solver=linear_solver,
            tolerance=tolerance,
            step_tolerance=step_tolerance,
            probes=probes,
            extra_fields=extra_fields,
            start=SteadyStart(constant_after, progress),
        )
        return self._run(settings, LoopArguments(0.0, None, None, output, False, {}), comm)

    def periodic(
        self,
        period: float,
        dt: float | None = None,
        save_at: Any = None,
        output: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        cycle_tolerance: float = 1e-5,
        order: int | None = None,
        linear_solver: Choice = "auto",
        tolerance: float = 1e-9,
        step_tolerance: float = 2e-4,
        probes: Mapping[str, Any] | None = None,
        extra_fields: Sequence[str] = (),
        comm: Any = None,
    ) -> Result:
        """One period of the cycle that repeats. The other arguments are those of `solve`.

        Parameters
        ----------
        period
            Boundary values and sources repeat what they do from 0 to this time.
        cycle_tolerance
            The estimated distance from the cycle, relative to the range of the temperatures.

        Returns
        -------
        Result
            From t = 0 to `period`. Its attachment "periods" counts those that it took to get there.

        Raises
        ------
        InputError
            If heat builds up from period to period, or a schedule has another period.
        ConvergenceError
            If the periods do not lead to a cycle.
        """
        if self.flow is not None:
            raise InputError("periodic() does not take a flow. Use solve() over several periods.")
        period = positive("period", period)
        settings = partial(
            settings_for,
            t_end=period,
            dt=dt,
            order=order,
            linear_solver=linear_solver,
            tolerance=tolerance,
            step_tolerance=step_tolerance,
            probes=probes,
            extra_fields=extra_fields,
            start=CycleStart(relative("cycle_tolerance", cycle_tolerance), progress),
        )
        return self._run(settings, LoopArguments(period, dt, save_at, output, progress, {}), comm)

    def simulation(
        self,
        dt: float | None = None,
        *,
        history: bool = True,
        order: int | None = None,
        linear_solver: Choice = "auto",
        tolerance: float = 1e-9,
        step_tolerance: float = 2e-4,
        probes: Mapping[str, Any] | None = None,
        extra_fields: Sequence[str] = (),
        start: State | Result | str | os.PathLike[str] | None = None,
        callback: Callable[[Step], object] | None = None,
        comm: Any = None,
    ) -> Simulation:
        """A run that its caller moves on. The other arguments are those of `solve`.

        Parameters
        ----------
        history
            Whether to keep a row for every step. Without, it takes no more memory as it goes.
        comm
            It is refused: a simulation runs in one process.
        """
        if comm is not None:
            raise InputError("A Simulation does not run under MPI. Leave out comm, or use solve().")
        settings = settings_for(
            self.mesh,
            t_end=0.0,
            dt=dt,
            order=order,
            linear_solver=linear_solver,
            tolerance=tolerance,
            step_tolerance=step_tolerance,
            probes=probes,
            extra_fields=extra_fields,
            open_ended=True,
        )
        stepper = EnthalpyStepper(self._evaluated(), settings, Communicator())
        return Simulation(stepper, settings.dt, bool(history), start, callback)

    def _run(self, settings: Callable[[Mesh], Settings], loop: LoopArguments, comm: Any) -> Result:
        """`settings` checks the keywords, which under MPI must wait until the ranks have met."""
        if comm is None:
            stepper = EnthalpyStepper(self._evaluated(), settings(self.mesh), Communicator())
            return run(stepper, *loop.positional, **loop.options)
        if isinstance(self.flow, Buoyancy):
            raise InputError("Buoyancy does not run under MPI. Leave out comm.")
        launch.check_comm(comm)
        from fvhyst.parallel.solve import solve

        return solve(comm, self.mesh, self._setup, settings, loop)

    def _evaluated(self) -> Setup:
        """The problem on its whole mesh."""
        if isinstance(self._setup, Setup):
            return self._setup
        setup = self._setup(self.mesh)
        setup.tell(Communicator())
        return setup

    def __repr__(self) -> str:
        by_region = isinstance(self.material, Mapping)
        materials = f"materials in {list(self.material)}" if by_region else "one material"  # type: ignore[arg-type]
        conditions = f"conditions on {list(self.boundary)}" if self.boundary else "insulated"
        flow = "" if self.flow is None else f", with {type(self.flow).__name__}"
        size = f"{self.mesh.size} cells in {self.mesh.dim}D"
        return f"<PhaseChange: {size}, {materials}, {conditions}{flow}>"
