"""Tables and weather from files, and schedules in time."""

from fvhyst.tables.reading import read_table
from fvhyst.tables.schedule import Schedule
from fvhyst.tables.table import Table
from fvhyst.tables.weather import read_weather

__all__ = ["Schedule", "Table", "read_table", "read_weather"]
