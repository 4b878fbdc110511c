"""Tables from files, and schedules in time."""

from fvhyst.tables.schedule import Schedule

__all__ = ["Schedule"]
