"""Runs under MPI. All is internal; `launch` and `deferral` alone import no MPI."""

__all__: list[str] = []
