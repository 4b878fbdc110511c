"""The times of the schedules, on which steps land."""

import math
from collections.abc import Sequence

from fvhyst.tables import Schedule
from fvhyst.tables._lookup import mark_after


class Timetable:
    """Either the breakpoints or the jumps of some schedules.

    Attributes
    ----------
    marks, periods
        For each schedule, those times within one cycle, and the period or zero.
    """

    def __init__(self, schedules: Sequence[Schedule], jumps_only: bool = False) -> None:
        self.marks = [(own._jumps if jumps_only else own._corners).times for own in schedules]
        self.periods = [own.period or 0.0 for own in schedules]

    def after(self, time: float) -> float:
        """The first of all after a time; infinite if there is none."""
        first = math.inf
        for marks, period in zip(self.marks, self.periods, strict=True):
            first = min(first, mark_after(marks, period, time))
        return first
