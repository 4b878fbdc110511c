"""The slopes of all parameters, in this process or in several."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeAlias

from fvhyst._checks import Floats
from fvhyst.errors import Error, InputError
from fvhyst.fitting.model import Model
from fvhyst.fitting.slopes import Slope

Rule: TypeAlias = Callable[[Model, Floats, Floats, int, float], Slope]

# A fork inherits the compiled kernels and any function, but is safe only on Linux.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
_model: Model  # in a worker


class Workers:
    """Hands each parameter to a process. `report` is called whenever one is done."""

    def __init__(self, model: Model, count: int, report: Callable[[], None]) -> None:
        self._model, self._report, self._pool = model, report, None
        count = min(count, len(model.names))
        if count > 1:
            if START_METHOD != "fork":
                _check_pickling(model)
            context = multiprocessing.get_context(START_METHOD)
            self._pool = ProcessPoolExecutor(count, context, _adopt, (model,))

    def slopes(
        self, rule: Rule, point: Floats, misfit: Floats, steps: dict[int, float]
    ) -> list[Slope]:
        """One slope for each entry of `steps`, which is by the index of the parameter."""
        model, found = self._model, []
        tasks = [(point, misfit, index, step) for index, step in steps.items()]
        if self._pool is None:
            for task in tasks:
                found.append(rule(model, *task))
                self._report()
            return found
        try:
            for future in [self._pool.submit(_work, rule, *task) for task in tasks]:
                slope, runs, refusal = future.result()
                model.runs, model.refusal = model.runs + runs, refusal or model.refusal
                found.append(slope)
                self._report()
        except BrokenProcessPool:
            raise Error(
                "A process of the fit died. It may have run out of memory; or, outside Linux, the "
                'script calls fit without `if __name__ == "__main__":`. Try processes=1.'
            ) from None
        return found

    def close(self) -> None:
        """End the processes."""
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _check_pickling(model: Model) -> None:
    try:
        pickle.dumps(model)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"On this system other processes must import the model, and they cannot ({error}). "
            "Define it with def at the top level of a file, or use processes=1."
        ) from None


def _adopt(model: Model) -> None:
    global _model
    _model = model
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # an idle worker must survive Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """A parent that is killed cannot close its pool, so each worker watches for that itself."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _work(rule: Rule, *task: Any) -> tuple[Slope, int, str]:
    _model.runs, _model.refusal = 0, ""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return rule(_model, *task), _model.runs, _model.refusal
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
