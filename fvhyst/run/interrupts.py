"""Ctrl-C at a moment when a run can stop."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def catching_interrupt(defer: bool) -> Iterator[list[int]]:
    """Take Ctrl-C, unless the program has a handler of its own.

    With `defer`, a first one is only listed, so that the step can end, and a second one aborts.
    Without, it raises `KeyboardInterrupt` at once.
    """
    interrupts: list[int] = []

    def handle(number: int, frame: object) -> None:
        if not defer:
            raise KeyboardInterrupt
        if interrupts:
            raise SystemExit(130)
        interrupts.append(number)

    main = threading.current_thread() is threading.main_thread()
    # Gmsh leaves the system's default behind, which would kill the process in mid-step.
    before = signal.getsignal(signal.SIGINT)
    ours = main and before in (signal.default_int_handler, signal.SIG_DFL)
    if ours:
        signal.signal(signal.SIGINT, handle)
    try:
        yield interrupts
    finally:
        if ours:
            signal.signal(signal.SIGINT, before)
