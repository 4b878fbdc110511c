"""Refusing at once what could never finish."""

from fvhyst.errors import InputError

MOST_STEPS = 10**9


def require_steps(count: float, why: str) -> None:
    """Raise if a run would take too many steps. `why` names what sets their length."""
    if count > MOST_STEPS:
        raise InputError(
            f"{why} means {count:.3g} steps up to t_end, where the limit is {MOST_STEPS:.0e}. "
            "Check the units of both, or take longer steps."
        )
