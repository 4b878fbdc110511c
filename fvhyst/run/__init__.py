"""The time loop that all problems share, and what it returns and writes."""

from fvhyst.run.history import History
from fvhyst.run.result import Result
from fvhyst.run.series import load
from fvhyst.run.state import State
from fvhyst.run.stepper import Step

__all__ = ["History", "Result", "State", "Step", "load"]
