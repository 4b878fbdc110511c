"""What a run changes in place: factorisations, buffers and the predictor.

They change the cost of a step, and its answer only within the tolerance.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.integrators.arrays import Arrays
from fvhyst.parabolic.integrators.picard import PicardSolver
from fvhyst.parabolic.integrators.predictor import Predictor, Trend
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.setup import Settings
from fvhyst.parabolic.state import Step, StepFailure, StepState

if TYPE_CHECKING:
    from fvhyst.parabolic.integrators.substeps import Policy


class Workspace:
    """That of a run in Python.

    Attributes
    ----------
    heartbeat
        Hears the time that long work has reached. It may move a bar, or raise to end the work.
    """

    def __init__(self, model: Model, settings: Settings, newton: type[Newton] = Newton) -> None:
        space, comm, choice = model.space, model.comm, settings.linear_solver
        self.newton = newton(space.system.matrix, space.unknowns, choice, settings.tolerance, comm)
        self.picard = PicardSolver(model, self.newton)
        self.arrays, self.rate_count = Arrays(), model.rate_count
        trend = Trend.of_size(space.unknowns)
        self.predictor = Predictor(trend, comm, self.arrays, trend.defect, follows=False)
        self.heartbeat: Callable[[float], None] = lambda time: None

    def attempt(self, policy: Policy, state: StepState, time: float) -> Step | None:
        """A policy's substep; or None if that fails, and the policy recovers."""
        try:
            return policy.attempt(state, time)
        except StepFailure as failure:
            policy.recover(state, time, failure)
            return None
