"""Runs under MPI. All is internal, and only `solve(comm=...)` imports more than `launch`."""

__all__: list[str] = []
