"""The problem that users set up."""

import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Unpack

from fvhyst._checks import number, positive
from fvhyst._memory import require_memory
from fvhyst.conditions import Dirichlet
from fvhyst.errors import InputError, MeshError
from fvhyst.fields import cell_values
from fvhyst.hyperbolic.play.ends import Ends
from fvhyst.hyperbolic.play.flux import Function, analyse
from fvhyst.hyperbolic.play.stepper import PlayStepper, Setup
from fvhyst.hyperbolic.play.strip import require_cells_inside
from fvhyst.mesh import Mesh
from fvhyst.run import Result
from fvhyst.run.limits import require_steps
from fvhyst.run.loop import RunOptions, run


@dataclass(frozen=True, eq=False, repr=False)
class PlayConservationLaw:
    """The conservation law `u_t + w_t + f(u)_x = 0`, where w is the play operator's output for u.

    w rests while `|u - w| < width`, and moves with u while u pushes against the edge of that strip.

    Parameters
    ----------
    mesh
        A 1D grid, uniform or not. A periodic mesh gives periodic ends.
    flux
        The function f(u), for arrays or for scalars only. It must be convex, concave or linear
        over the range of the initial and boundary values of u, and may have kinks.
    width
        The largest `|u - w|`. With 0, w equals u.
    u, w
        The initial fields: each a number, an array over the cells, a mapping by region or a
        function of x. They are kept as arrays of cell means.
    boundary
        `fh.Dirichlet(value of u)` for "xmin" or "xmax". The value acts as far as its waves run
        into the domain. An end that is not named lets waves out.
    derivative, sonic
        The function f' and the u at which it is zero. They are found when not given, and checked
        when they are.
    """

    mesh: Mesh
    flux: Function
    width: float
    u: Any
    w: Any
    boundary: Mapping[str, Dirichlet] | None = None
    _: KW_ONLY
    derivative: Function | None = None
    sonic: float | None = None

    def __post_init__(self) -> None:
        _require_line(self.mesh)
        require_memory(100 * self.mesh.size, f"A problem of {self.mesh.size:,} cells")
        width = positive("width", self.width, zero=True)
        u, w = cell_values(self.mesh, "u", self.u), cell_values(self.mesh, "w", self.w)
        u.flags.writeable = w.flags.writeable = False
        require_cells_inside(self.mesh, u, w, width)
        values = [float(u.min()), float(u.max()), *Ends(self.mesh, self.boundary).preview(0, 0)]
        analyse(self.flux, min(values), max(values), self.derivative, self.sonic)
        checked = {"width": width, "u": u, "w": w, "boundary": dict(self.boundary or {})}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def solve(
        self,
        t_end: float,
        dt: float | None = None,
        save_at: Any = None,
        output: str | os.PathLike[str] | None = None,
        progress: bool | None = None,
        *,
        order: int | None = None,
        **options: Unpack[RunOptions],
    ) -> Result:
        """Run to `t_end`, and return the fields "u" and "w" at the saved times.

        Parameters
        ----------
        t_end, save_at, output, progress, **options
            As for every problem.
        dt
            A fixed step, at most the CFL limit `min dx / (2 max |f'|)`, where the maximum is over
            the initial and boundary values. None takes that limit.
        order
            1 is the Godunov scheme of Goatin and Moretti; 2 is a limited second-order scheme.
            By default that of `start`, and otherwise 1.

        Returns
        -------
        Result
            Its history has "mass", the integral of u + w; "mass_in", what has come in through the
            ends; "total_variation[u]" and "[w]"; "square_integral[u]" and "[w]"; and
            "dissipation", width times the integral of `|w_t|` over space and time.
        """
        if order not in (None, 1, 2):
            raise InputError(f"order must be 1 (Godunov) or 2 (limited), not {order!r}.")
        dt = None if dt is None else positive("dt", dt)
        t_end = number("t_end", t_end)
        stepper = PlayStepper(Setup(**vars(self)), t_end, dt, order)
        stepper.begin(resuming=options.get("start") is not None)
        if dt is None and options.get("stop") is None and options.get("start") is None:
            require_steps(t_end / stepper.limit, f"The CFL limit of {stepper.limit:g}")
        return run(stepper, t_end, dt, save_at, output, progress, **options)

    def __repr__(self) -> str:
        return f"<PlayConservationLaw: width {self.width:g} on {self.mesh.size} cells>"


def _require_line(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"mesh must be a Mesh, such as fh.cartesian(200, (0, 1)), not {mesh!r:.60}."
        )
    if mesh.dim != 1:
        raise MeshError(
            f"The play conservation law is one-dimensional, but the mesh is {mesh.dim}D. Make a 1D "
            "mesh with fh.cartesian(cells, (left, right)) or fh.tensor_grid(edges)."
        )
    if mesh.symmetry:
        raise MeshError(
            f"The play conservation law holds on a straight line, but the mesh is {mesh.symmetry}. "
            "Make it without a symmetry."
        )
    _ = mesh.edges  # refuses a line mesh whose control volumes lie around nodes
