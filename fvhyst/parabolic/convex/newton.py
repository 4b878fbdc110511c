"""The convex solves of one run: the iteration of `descent`, with a linear solver and a rescue.

That iteration alone can be slow when many cells change their phase at once. After two line searches
the interior-point method therefore supplies a new starting point.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from fvhyst._checks import Bools, Floats, Ints
from fvhyst._kernels import block_cuts, kernel, over_blocks, over_rows
from fvhyst._kernels.worth import Shortcut, Tally
from fvhyst.errors import ConvergenceError
from fvhyst.linear import Choice, LinearSolver
from fvhyst.linear.base import bandwidth
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex import descent, interior, kernels
from fvhyst.parabolic.convex.descent import Residual, Task, Work

_SHORT = 20_000  # unknowns of a chain, up to which Python's share of a step matters
_SAVED = 0.3  # of Python's time for a stage, by running `attempt` compiled
_SWEPT = 32  # the sweeps over a cell of the band cost as much as so many rows of other kernels
_MARGIN = 4  # layers of cells on each side of a gap between threads that are swept with it
_MOST_IN_GAPS = 0.25  # with more of the band in those gaps, one thread sweeps it all
_FREE_ROWS = 2000  # sweeps over so many rows cost no more than calling the kernel
_LINEAR_TOLERANCE = 1e-8  # of the linear solves that others ask for


class Newton:
    """Solves steps for the first `unknowns` temperatures. It is a `descent.Host`.

    Attributes
    ----------
    short
        Whether the unknowns form a short chain in one process, so that kernels need no host.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        unknowns: int,
        choice: Choice,
        tolerance: float,
        comm: Communicator,
    ) -> None:
        self._choice, self._comm, self._n = choice, comm, unknowns
        self._linear: LinearSolver | None = None
        self._entries: Ints | slice = slice(None)
        self._width = bandwidth(matrix, unknowns)  # no unknown has a neighbour further away
        self.exchange_halo = comm.exchange_halo
        is_chain = self._width <= 1 and choice in ("auto", "direct") and type(comm) is Communicator
        self.short, self._tally = is_chain and 0 < unknowns <= _SHORT, Tally(SHORTCUT)
        all_unknowns = max(int(comm.sum(unknowns)[0]), 1)
        rhs, diagonal = np.zeros((2, unknowns))
        trial, step, spare = np.zeros((3, matrix.shape[0]))
        band, fringe = np.zeros((2, unknowns), np.uint32)
        self.work = Work(
            tolerance=tolerance,
            unknowns=all_unknowns,
            # A wide band gets about one sweep of the whole mesh.
            sweeping=unknowns + (0 if self.short else _FREE_ROWS),
            rhs=rhs,
            diagonal=diagonal,
            trial=trial,
            step=step,
            spare=spare,
            depth=np.zeros(unknowns, np.uint8),
            band=band,
            fringe=fringe,
            chain=np.empty(2 * unknowns if self.short else 0),
        )
        self.iterations = 0
        self.last_residual = Residual(0.0, 0.0, 0.0, 0.0, 0.0)

    def set_matrix(self, matrix: sparse.csr_array) -> None:
        """Use K from now on. Its pattern never changes."""
        if self._linear is not None:
            self._linear.update(matrix.data[self._entries])
            return
        self._linear, self._entries = self._comm.linear_solver(self._choice, matrix, self._n)

    def solve(self, task: Task, T: Floats) -> None:
        """Turn the guess T into the solution."""
        work = self.work
        if self.short and self._tally.pays():
            done, self.iterations, *numbers = attempt(work, task, T)
            self.last_residual = Residual(*numbers)
        else:
            self._tally.add(_SAVED * self.short)
            done, self.iterations, self.last_residual = descent.attempt(self, work, task, T)
        if done:
            return
        assert self._linear is not None
        descent.measure(self, work, task, T)  # raises what a kernel could not
        equation, law, _ = task
        self.iterations += interior.approach(equation, law, T, self._n, self._linear, self._comm)
        descent.sweep(work, task, T)
        residual = descent.relax(self, work, task, T, descent.measure(self, work, task, T))
        done, more, self.last_residual = descent.iterate(
            self, work, task, T, residual, descent.MOST_ITERATIONS
        )
        self.iterations += more
        if not done:
            raise ConvergenceError(
                f"It did not converge in {self.iterations} Newton iterations: the residual is "
                f"{self.relative_residual:.1e}, and the tolerance {work.tolerance:g}. Check the "
                "linear_solver if it is your own; otherwise take a shorter step."
            )

    def finish(self, task: Task, T: Floats, new: Floats, heat: Floats) -> None:
        """From the last solution T, set the unknowns' `new` temperature and `heat`.

        The new phases are written into the task's law.
        """
        descent.finish(self, self.work, task, T, self.last_residual, new, heat)

    @property
    def relative_residual(self) -> float:
        """The residual of the last solve, as the tolerance measures it."""
        return descent.relative(self.work, self.last_residual)

    @property
    def held(self) -> Bools:
        """The active set: which unknowns of the last solution are on a plateau."""
        return np.isinf(self.work.diagonal)

    def solve_jacobian(self, load: Floats) -> Floats:
        """`(K + diag(heat') / dt)^-1 load`, with the Jacobian of the last solution."""
        return self.solve_linear(self.work.diagonal, np.where(self.held, 0.0, load))

    def solve_linear(self, diagonal: Floats, load: Floats) -> Floats:
        """x with `(K + diag(diagonal)) x = load`, over the unknowns."""
        size = self.total(np.abs(load).sum())
        if self._linear is None or not size:
            return np.zeros(self._n)
        return self._linear.solve(diagonal, load, _LINEAR_TOLERANCE * size).copy()

    def rows(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        return self._comm.sum_rows(kernel, self._n, arguments)

    def measure(self, arguments: tuple[Any, ...]) -> Residual:
        blocks = over_rows(self._comm.threads, kernels.linearize, self._n, *arguments)
        total, moved, rounding, worst, change = blocks[0]
        if len(blocks) > 1:
            columns = list(zip(*blocks, strict=True))
            total, moved, rounding = map(sum, columns[:3])
            worst, change = map(max, columns[3:])
        residual = Residual(*self._comm.sum(total, moved, rounding), *self._comm.max(worst, change))
        if not math.isfinite(residual.total):
            raise ConvergenceError("Its numbers overflow. Check the data and their units.")
        return residual

    def relax(self, cells: Ints, arguments: tuple[Any, ...]) -> None:
        # Threads leave gaps between their parts, so that none reads what another writes.
        cuts = [cut // _SWEPT for cut in block_cuts(self._comm.threads, _SWEPT * len(cells))]
        starts, gaps = {0: 0}, []
        for cut in cuts[1:-1]:
            rows = int(cells[cut]) + self._width * np.array([-_MARGIN, 1, 1 + _MARGIN])
            low, starts[cut], high = cells.searchsorted(rows.clip(0).astype(cells.dtype))
            gaps.append(cells[low:high])
        if not gaps or sum(map(len, gaps)) > _MOST_IN_GAPS * len(cells):
            kernels.relax(cells, *arguments)
            return
        over_blocks(
            cuts, lambda start, stop: kernels.relax(cells[starts[start] : stop], *arguments)
        )
        for gap in gaps:
            kernels.relax(gap, *arguments)

    def total(self, value: float) -> float:
        return self._comm.sum(value)[0]

    def direction(self, accuracy: float) -> Floats:
        assert self._linear is not None
        return self._linear.solve(self.work.diagonal, self.work.rhs, accuracy)

    def relax_further(self, task: Task, T: Floats) -> float:
        return 0.0


@kernel
def attempt(work: Work, task: Task, T: Floats) -> Any:
    """`descent.attempt` for a chain. Its `Outcome` comes as plain numbers, which return faster."""
    done, iterations, residual = descent.attempt(None, work, task, T)
    return (
        done,
        iterations,
        residual.total,
        residual.moved,
        residual.rounding,
        residual.worst,
        residual.change,
    )


SHORTCUT = Shortcut(attempt, "chain", cost=15_000)
