"""A stepper that stands where the time loop is to start."""

import math

from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.setup import Settings, Setup
from fvhyst.parabolic.stepping.periodic import reach_cycle
from fvhyst.parabolic.stepping.steady import reach_steady
from fvhyst.parabolic.stepping.stepper import EnthalpyStepper


def ready_stepper(
    setup: Setup, settings: Settings, comm: Communicator, newton: type[Newton] = Newton
) -> EnthalpyStepper:
    """At the initial state, at the steady one or at the start of the cycle."""
    stepper = EnthalpyStepper(setup, settings, comm, newton)
    if settings.period == math.inf:
        reach_steady(stepper, setup)
    elif settings.period:
        reach_cycle(stepper, setup, settings.period, settings.dt, settings.cycle_tolerance)
    return stepper
