"""Run every benchmark: python tests/benchmarks [--quick]."""

import importlib

from report import main

NAMES = (
    "phase_change",
    "against_release",
    "laws",
    "sources",
    "step_by_step",
    "convection",
    "mesh_reading",
    "table_reading",
    "play_law",
    "front_tracking",
    "mpi_scaling",
)


def run(quick):
    for name in NAMES:
        yield from importlib.import_module(name).run(quick)


if __name__ == "__main__":
    main(run)
