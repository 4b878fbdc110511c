"""Tables from files, and schedules in time."""

from fvhyst.tables.reading import Table, read_table
from fvhyst.tables.schedule import Schedule

__all__ = ["Schedule", "Table", "read_table"]
