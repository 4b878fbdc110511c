"""What the studies share: the checks on their runs, and the layout of their tables."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from fvhyst.errors import InputError
from fvhyst.run import Result


def require_function(solve: Any, of: str) -> None:
    if not callable(solve):
        raise InputError(f"solve must be a function of one {of}, not {solve!r:.60}.")


def require_finished(result: Result, name: str, allowed: Collection[str] = ()) -> None:
    """Refuse a run that stopped before its end, unless for one of the `allowed` reasons."""
    if result.stopped and result.stopped not in allowed:
        raise InputError(f"{name} ended early ({result.stopped}), so it cannot be compared.")


def require_same_time(one: float, other: float) -> None:
    if not np.isclose(one, other, 1e-9, 0):
        raise InputError(f"A state at t = {one:g} cannot be compared with t = {other:g}.")


def order_text(order: float) -> str:
    return "-" if np.isnan(order) else f"{order:.2f}"


def aligned_rows(columns: Sequence[Sequence[str]], left: Collection[int] = ()) -> list[list[str]]:
    """The rows of a table, with each column padded to one width; those in `left` are flush left."""
    padded = []
    for index, column in enumerate(columns):
        width, pad = max(map(len, column)), str.ljust if index in left else str.rjust
        padded.append([pad(entry, width) for entry in column])
    return [list(row) for row in zip(*padded, strict=True)]
