"""Solvers for `(A + diag(d)) x = b`, where A stays for many solves and d changes in each."""

from collections.abc import Callable
from typing import Any, TypeAlias

from scipy import sparse

from fvhyst._checks import Floats
from fvhyst.errors import InputError, unknown_name
from fvhyst.linear.base import LinearSolver, bandwidth
from fvhyst.linear.cholesky import Cholesky
from fvhyst.linear.direct import Custom, direct, narrow
from fvhyst.linear.multigrid import Multigrid

__all__: list[str] = []

Choice: TypeAlias = str | Callable[[sparse.csr_array, Floats], Any]

# Multigrid costs the same for every row, and needs more Newton iterations. A factorisation beats it
# up to so many multiplications for each row, and so many besides. No wider band gets there.
_WORK_PER_ROW, _WORK, _WIDEST = 450, 1e6, 200


def check_choice(choice: Choice) -> None:
    """Refuse a `linear_solver` that is neither a known name nor a function."""
    names = ("auto", "direct", "multigrid")
    if isinstance(choice, str):
        if choice not in names:
            raise unknown_name("linear_solver", choice, names)
    elif not callable(choice):
        raise InputError(
            f"linear_solver must be one of {names} or a function solve(A, b), not {choice!r}."
        )


def make_solver(choice: Choice, matrix: sparse.csr_array, threads: int = 1) -> LinearSolver:
    """The solver that `linear_solver=choice` stands for."""
    if callable(choice):
        return Custom(matrix, choice)
    if choice == "direct" or (choice == "auto" and narrow(matrix)):
        return direct(matrix)
    if choice == "auto" and bandwidth(matrix) <= _WIDEST:
        solver = Cholesky(matrix)
        if solver.work <= _WORK_PER_ROW * matrix.shape[0] + _WORK:
            return solver
    return Multigrid(matrix, threads)
