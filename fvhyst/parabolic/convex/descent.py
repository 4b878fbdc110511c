"""The Newton iteration of one implicit step, with a line search for every step size.

The equation `heat(T) = old_heat + dt (load - K T)` says that T minimises the strictly convex

    E(T) = sum_i integral of heat_i up to T_i + dt T.K T / 2 - (old_heat + dt load).T.

The method is a semismooth Newton iteration with nonlinear smoothing. One iteration is

1. a linear solve over the whole mesh, with the active set (those on a plateau) held, and
2. nonlinear Gauss-Seidel sweeps on a narrow band around the largest residuals: the front.

Its result stands if it, or one of a few more that follow, halves the smallest residual so far. If
none does, a line search along the first Newton direction and a Gauss-Seidel sweep over the whole
mesh lower the energy instead. Either the residual halves without end or the energy falls from some
point on, so the iteration converges.

These functions run in Python with a `Host`, which brings threads, ranks and any linear solver.
Kernels call them with None in its place, for a chain of unknowns in one process.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable
from fvhyst.linear.base import Csr, product
from fvhyst.linear.chain import eliminate
from fvhyst.parabolic.convex import conservation, kernels
from fvhyst.parabolic.convex.graph import Law
from fvhyst.parabolic.convex.kernels import Equation

MOST_ITERATIONS = 500
_DETOURS = 4  # iterations that may pass without halving the residual, while it falls
_PATIENCE = 2  # line searches before `attempt` gives up
_FORCING = 0.04  # what an iterative linear solve may leave of the residual
_SMALL = 1e-4  # of the heat moved; with less residual and a right linear model, sweeps do not pay
_PROGRESS = 0.5  # an iterate stands if it leaves this share of the smallest residual so far
_DETOUR_PROGRESS = 0.7  # a detour goes on while each iterate leaves this share of the last
_POOR_GUESS = 0.5  # a guess is poor if its residual exceeds this share of the heat that it moves
_LINEAR = 1.5  # the model was right if the residual is within this factor of the solve's accuracy
# A linear solve aims at this share of the final tolerance, and gains this factor at least.
_SHARE_OF_GOAL, _LEAST_GAIN = 0.5, 0.1
_RESTORABLE = 16  # so many times the rounding may be lost to keep held cells on their plateaus

# The line search ends when the rate of descent has fallen to _FLAT of its first value, or the
# bracket is _NARROW. A secant point keeps _MARGIN of the bracket away from its ends.
_SEARCH_POINTS, _FLAT, _NARROW, _MARGIN = 40, 0.1, 0.02, 0.05
_FIRST_CUT = 16  # the factor by which the length falls until the bracket has a lower end

# The band: cells within _WIDTH of a residual _STANDS_OUT times the mean. The values were tuned on
# the benchmark's disk; they change the cost only, and little. A plain integer in a call from a
# kernel would compile the callee a second time.
_STANDS_OUT, _WIDTH, _SWEEPS, _OMEGA = 4.0, np.int64(4), 16, 1.6
_FIRST_ROW, _TWICE = np.int64(0), np.int64(2)


class Task(NamedTuple):
    """One convex solve."""

    equation: Equation
    law: Law
    before: Floats  # the temperature at the start of the step


class Work(NamedTuple):
    """What stays from one solve to the next."""

    tolerance: float
    unknowns: int  # of all ranks
    sweeping: int  # how many rows the sweeps of an iteration may cover
    # The Newton system, over the unknowns.
    rhs: Floats
    diagonal: Floats
    # Over all temperatures.
    trial: Floats
    step: Floats
    spare: Floats
    # The lists of `kernels.find_band`.
    depth: Ints
    band: Ints
    fringe: Ints
    chain: Floats  # room for `eliminate`


class Residual(NamedTuple):
    """How far a temperature is from solving the step. The first three are sums of |heat|."""

    total: float
    moved: float  # the change since the start of the step
    rounding: float  # what rounding alone may leave of the total
    worst: float  # the largest temperature correction that a single equation asks for
    change: float  # the largest change of temperature since the start of the step


class Outcome(NamedTuple):
    """Where the iteration has got to."""

    converged: bool
    iterations: int
    residual: Residual


class Host(Protocol):
    """What Python adds to the iteration: threads, ranks and the linear solver."""

    def rows(self, kernel: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        """Run a kernel over the unknowns, and add up what it returns on all threads and ranks."""

    def measure(self, arguments: tuple[Any, ...]) -> Residual:
        """`rows` for `kernels.linearize`, some of whose results are maxima."""

    def relax(self, cells: Ints, arguments: tuple[Any, ...]) -> None:
        """Share `kernels.relax` among the threads. The cells are in order."""

    def total(self, value: float) -> float:
        """The sum over the ranks."""

    def exchange_halo(self, values: Floats) -> None:
        """Fill the halo."""

    def direction(self, accuracy: float) -> Floats:
        """The solution of the Newton system."""

    def relax_further(self, task: Task, T: Floats) -> float:
        """Sweep any further rows after the band, and return their `relinearize`."""


@portable
def attempt(host: Host | None, work: Work, task: Task, T: Floats) -> Outcome:
    """Turn the guess T into the solution, unless that takes more than a few line searches."""
    residual = measure(host, work, task, T)
    if residual.total == 0.0 and _converged(work, residual):
        return Outcome(True, 0, residual)
    residual = relax(host, work, task, T, residual)
    if residual.change > 0 and residual.total > _POOR_GUESS * residual.moved + residual.rounding:
        # A poor guess, as after a sudden change: go only as far towards it as helps.
        n = len(work.rhs)
        kernels.combine(work.step[:n], T, -1.0, task.before)
        kernels.copy(T[:n], task.before)
        _line_search(host, work, task, T)
        residual = relax(host, work, task, T, measure(host, work, task, T))
    return iterate(host, work, task, T, residual, _PATIENCE)


@portable
def iterate(
    host: Host | None, work: Work, task: Task, T: Floats, residual: Residual, patience: int
) -> Outcome:
    """Iterate until converged, or give up after `patience` line searches."""
    equation, trial, n = task.equation, work.trial, len(work.rhs)
    best, forcing, iterations, detours, last = residual.total, _FORCING, 0, 0, np.inf
    kernels.copy(trial[n:], T[n:])
    while patience and iterations < MOST_ITERATIONS:
        iterations += 1
        goal = work.tolerance * residual.moved + residual.rounding
        accuracy = max(
            forcing * residual.total, min(_SHARE_OF_GOAL * goal, _LEAST_GAIN * residual.total)
        )
        # On a detour, T and `work.step` stay as they were before it, for the line search.
        start, step = (trial, work.spare) if detours else (T, work.step)
        if host is None:
            matrix, wanted = Csr(equation.indptr, equation.indices, equation.data), work.chain[:n]
            if not eliminate(matrix, work.diagonal, work.rhs, work.chain[n:], wanted):
                break
            kernels.newton_update(
                _FIRST_ROW, n, equation, task.law, start, wanted, work.rhs, step, trial
            )
        else:
            wanted = host.direction(accuracy / equation.dt)
            host.rows(
                kernels.newton_update, (equation, task.law, start, wanted, work.rhs, step, trial)
            )
        residual = measure(host, work, task, trial)
        if _converged(work, residual):
            kernels.copy(T, trial)
            return Outcome(True, iterations, residual)
        # Where the linear model was right, the next solve can aim much further.
        linear = residual.total <= _LINEAR * accuracy
        forcing = forcing * _FORCING if linear else _FORCING
        if not linear or residual.total > _SMALL * residual.moved:
            residual = relax(host, work, task, trial, residual)
        if residual.total <= _PROGRESS * best:
            kernels.copy(T, trial)
        elif residual.total <= _DETOUR_PROGRESS * last and detours < _DETOURS:
            detours, last = detours + 1, residual.total
            continue
        else:
            patience -= 1
            _line_search(host, work, task, T)
            sweep(work, task, T)
            residual = measure(host, work, task, T)
            if _converged(work, residual):
                return Outcome(True, iterations, residual)
            residual = relax(host, work, task, T, residual)
        best, detours, last = min(best, residual.total), 0, np.inf
    return Outcome(False, iterations, residual)


@portable
def measure(host: Host | None, work: Work, task: Task, T: Floats) -> Residual:
    """The residual at T. The Newton system at T is left in `work`."""
    arguments = (task.equation, task.law, T, task.before, work.rhs, work.diagonal)
    if host is None:
        return Residual(*kernels.linearize(_FIRST_ROW, len(work.rhs), *arguments))
    host.exchange_halo(T)
    return host.measure(arguments)


@portable
def relative(work: Work, residual: Residual) -> float:
    """`sum |r| / (sum |heat - old_heat| + rounding / tolerance)`, which the tolerance bounds."""
    scale = residual.moved + residual.rounding / work.tolerance
    if scale == 0.0:
        return np.inf if residual.total else 0.0
    return residual.total / scale


@portable
def _converged(work: Work, residual: Residual) -> bool:
    """The sum of |r| is small, and so is the correction that any single control volume needs."""
    in_sum = relative(work, residual) <= work.tolerance
    return in_sum and residual.worst <= work.tolerance * residual.change


@portable
def relax(host: Host | None, work: Work, task: Task, T: Floats, residual: Residual) -> Residual:
    """Sweep over the band, and bring the Newton system and `residual.total` up to date."""
    equation, law, _ = task
    threshold = _STANDS_OUT * residual.total / (work.unknowns * equation.dt)
    lists = (work.depth, work.band, work.fringe)
    inner, outer = kernels.find_band(equation, work.rhs, threshold, _WIDTH, *lists)
    sweeps = min(_SWEEPS, max(2, work.sweeping // max(inner, 1)))
    arguments = (equation, law, T, sweeps, _OMEGA)
    if host is None:
        kernels.relax(work.band[:inner], *arguments)
    else:
        host.relax(work.band[:inner], arguments)
        host.exchange_halo(T)
    growth = kernels.relinearize(work.fringe[:outer], equation, law, T, work.rhs, work.diagonal)
    if host is not None:
        growth = host.total(growth + host.relax_further(task, T))
    return Residual(
        max(residual.total + growth, 0.0),
        residual.moved,
        residual.rounding,
        residual.worst,
        residual.change,
    )


@portable
def sweep(work: Work, task: Task, T: Floats) -> None:
    """Sweep over the whole mesh."""
    kernels.number(work.band)
    kernels.relax(work.band, task.equation, task.law, T, _TWICE, 1.0)


@portable
def _line_search(host: Host | None, work: Work, task: Task, T: Floats) -> None:
    """Move T along `work.step` to near the lowest energy."""
    kernels.combine(T, T, _step_length(host, work, task, T), work.step)
    if host is not None:
        host.exchange_halo(T)


@portable
def _descent_rate(host: Host | None, work: Work, task: Task, T: Floats, length: float) -> float:
    """`-dE/dlength / dt = (r / dt) . step`, at `T + length step`."""
    kernels.combine(work.trial, T, length, work.step)
    measure(host, work, task, work.trial)
    rate = product(work.rhs, work.step)
    return rate if host is None else host.total(rate)


@portable
def _step_length(host: Host | None, work: Work, task: Task, T: Floats) -> float:
    """A length between 0 and 1 that is near the minimum."""
    low, high = 0.0, 1.0
    at_high = _descent_rate(host, work, task, T, high)
    if at_high >= 0:
        return high
    first = at_low = _descent_rate(host, work, task, T, low)
    for k in range(_SEARCH_POINTS if first > 0 else 0):
        if k % 2:  # the rate has jumps, at any scale, that defeat the secant alone
            middle = math.sqrt(low * high) if low else high / _FIRST_CUT
        else:
            secant = at_low / (at_low - at_high)
            middle = low + min(max(secant, _MARGIN), 1 - _MARGIN) * (high - low)
        value = _descent_rate(host, work, task, T, middle)
        if value >= 0:
            low, at_low = middle, value
        else:
            high, at_high = middle, value
        if -at_high < _FLAT * first and -at_high * (high - low) < 0.5 * at_low * low:
            return high  # just past the minimum, and by convexity below the start
        if at_low < _FLAT * first or high - low < _NARROW * low:
            break
    return low


@portable
def finish(
    host: Host | None,
    work: Work,
    task: Task,
    T: Floats,
    residual: Residual,
    new: Floats,
    heat: Floats,
) -> None:
    """From the solution T, set the unknowns' `new` temperature, `heat` and phases."""
    n, free, K_free = len(work.rhs), work.spare, work.trial
    choice = (T, task.before, work.rhs, work.diagonal, free)
    system = (task.equation, work.rhs, free, work.diagonal, K_free)
    if host is None:
        conservation.mark_free(_FIRST_ROW, n, *choice)
        defect, stiffness = conservation.shift_terms(_FIRST_ROW, n, *system)
    else:
        host.rows(conservation.mark_free, choice)
        host.exchange_halo(free)
        defect, stiffness = host.rows(conservation.shift_terms, system)
    shift = defect / stiffness if stiffness else 0.0
    slack = work.tolerance * residual.change
    kernels.copy(new[n:], T[n:])
    on_plateau = K_free
    end = (
        task.equation,
        task.law,
        T,
        free,
        work.diagonal,
        K_free,
        shift,
        slack,
        new,
        heat,
        on_plateau,
    )
    if host is None:
        (excess,) = conservation.conserve(_FIRST_ROW, n, *end)
    else:
        (excess,) = host.rows(conservation.conserve, end)
    # The shift can push a held cell off the end of its plateau, and a tiny cell magnifies that in a
    # long step. It goes back, if that costs no more heat than rounding does.
    if 0.0 < excess <= _RESTORABLE * residual.rounding:
        kernels.copy(heat[:n], on_plateau)
    if host is not None:
        host.exchange_halo(new)
