"""Progress bars. By default one appears after two seconds, and only on a terminal."""

from typing import Any

from tqdm import tqdm

_DELAY = 2.0


def time_bar(duration: float, wanted: bool | None) -> "tqdm[Any]":
    """The bar of a run that lasts for this time."""
    return _bar(wanted, duration, "{percentage:3.0f}%|{bar}| {elapsed} done, {remaining} left")


def search_bar(goal: str, wanted: bool | None) -> "tqdm[Any]":
    """A line for a search of unknown length. It counts steps, and shows a postfix."""
    return _bar(wanted, None, f"Seeking {goal}: {{n}} steps in {{elapsed}}{{postfix}}")


def _bar(wanted: bool | None, total: float | None, form: str) -> "tqdm[Any]":
    return tqdm(
        total=total,
        disable=None if wanted is None else not wanted,
        delay=0 if wanted else _DELAY,
        miniters=0,
        bar_format=form,
        leave=total is not None,
    )
