"""Melting with convection: against OpenFOAM if that is there, and with a solid that sinks."""

import dataclasses
import sys
import warnings
from pathlib import Path

import openfoam_peer
from openfoam_peer import Cavity
from report import Row, best_of, main

import fvhyst as fh

sys.path.append(str(Path(__file__).parents[1]))
from engineering import case

# Brent's cavity, and the paraffin of Vogel and Thess beside a cold wall.
GALLIUM = Cavity(0.0889, 0.0635, 64, 46, 8.22, -1.48, 6095, 381.5, 32, 80160, 1.81e-3, 1.2e-4)
PARAFFIN = Cavity(0.025, 0.1, 25, 100, 10, -1, 820.7, 2078, 0.1512, 242454, 3.54e-3, 8.9e-4)
DT = 5


def problem_of(cavity):
    mesh = fh.cartesian((cavity.columns, cavity.rows), [(0, cavity.width), (0, cavity.height)])
    material = fh.Material(
        heat_capacity=cavity.capacity,
        conductivity=cavity.conductivity,
        density=cavity.density,
        latent_heat=cavity.latent_heat,
        melting=0,
    )
    sides = {"xmin": fh.Dirichlet(cavity.hot), "xmax": fh.Dirichlet(cavity.cold)}
    flow = fh.Buoyancy(cavity.viscosity, cavity.expansion, (0, -9.81))
    return fh.PhaseChange(mesh, material, cavity.cold, boundary=sides, flow=flow)


def timed(problem, t_end):
    """The seconds of a run, and its last liquid fraction."""
    results = []
    with warnings.catch_warnings(action="ignore", category=fh.Notice):
        problem.solve(6 * DT, DT, progress=False)  # compiles or loads the kernels
        seconds = best_of(lambda: results.append(problem.solve(t_end, DT, progress=False)), 1)
    return seconds, results[0].history["liquid_fraction"][-1]


def against_openfoam(name, cavity, t_end, courants):
    ours, liquid = timed(problem_of(cavity), t_end)
    for courant in courants:
        share, theirs, steps = openfoam_peer.solve(cavity, t_end, courant)
        detail = f"{theirs:.0f} s in {steps:,} steps to a liquid fraction of {share:.3f}"
        detail += f", and {ours:.1f} s to {liquid:.3f}"
        yield Row(f"{name}: OpenFOAM at Courant {courant} / fvhyst", theirs / ours, detail, 1)


def against_a_held_solid(name, problem, t_end):
    held = dataclasses.replace(problem.flow, solid_density=None)
    (sinking, _), (still, _) = (
        timed(one, t_end) for one in (problem, dataclasses.replace(problem, flow=held))
    )
    detail = f"{sinking:.1f} s and {still:.1f} s"
    return Row(f"{name}: sinking / held", sinking / still, detail, at_most=2)


def run(quick=False):
    block = case("melting_experiments")["loose_block"](0.001).problem
    yield against_a_held_solid("Hirata's block, 52 x 52", block, 60 if quick else 590)
    names = case("spherical_capsule")
    sphere = names["capsule"](names["FLOWS"]["free to sink"])
    yield against_a_held_solid("the spherical capsule", sphere, 60 if quick else 240)
    if openfoam_peer.available():
        yield from against_openfoam("gallium, 64 x 46", GALLIUM, 60 if quick else 1020, (1, 2))
        # At Courant 2, OpenFOAM had not finished this one after twice its time at Courant 1.
        yield from against_openfoam("paraffin, 25 x 100", PARAFFIN, 60 if quick else 1200, (1,))


if __name__ == "__main__":
    main(run)
