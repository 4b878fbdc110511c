"""The person at the terminal: a progress bar, and Ctrl-C."""

import signal
import sys
import threading
from typing import Any, Self

from fvhyst.errors import InputError

_BAR = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]"


class Watch:
    """Within it, the first Ctrl-C only counts in `interrupts`, and a second one raises."""

    def __init__(self, progress: Any, start: float, end: float) -> None:
        if progress not in (None, True, False):
            raise InputError(f"progress must be True, False or None, not {progress!r}.")
        self.interrupts = 0
        self._progress, self._start, self._end = progress, start, end
        self._bar: Any = None

    def __enter__(self) -> Self:
        terminal = sys.stderr is not None and sys.stderr.isatty()
        if self._progress or (self._progress is None and terminal):
            from tqdm import tqdm

            delay = 0 if self._progress else 1
            self._bar = tqdm(total=1.0, bar_format=_BAR, delay=delay, miniters=0)
        # A handler of the user's own stays in charge.
        self._deferring = (
            threading.current_thread() is threading.main_thread()
            and signal.getsignal(signal.SIGINT) is signal.default_int_handler
        )
        if self._deferring:
            signal.signal(signal.SIGINT, self._interrupt)
        return self

    def _interrupt(self, *_: Any) -> None:
        self.interrupts += 1
        if self.interrupts > 1:
            raise KeyboardInterrupt

    def show(self, time: float) -> None:
        if self._bar is not None and self._end > self._start:
            self._bar.set_description_str(f"t = {time:g} of {self._end:g}", refresh=False)
            done = (time - self._start) / (self._end - self._start)
            self._bar.update(min(done, 1.0) - self._bar.n)

    def __exit__(self, *_: object) -> None:
        if self._deferring:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._bar is not None:
            self._bar.close()
