"""Small problems with each law, event and flow, and the stepper behind `solve`. Unit materials."""

from dataclasses import replace

import numpy as np
from diffusion import triangles

import fvhyst as fh
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.setup import settings_for
from fvhyst.parabolic.stepper import EnthalpyStepper

WAX = fh.Material(
    heat_capacity=(1, 1.4),
    conductivity=(1, 0.6),
    latent_heat=2,
    melting=(0.2, 0.5),
    freezing=(-0.1, 0.3),
)
LINE, SQUARE = fh.cartesian(12, (0, 1)), fh.cartesian((6, 6), [(0, 1)] * 2)
WAVE = fh.Schedule([0, 0.1, 0.2], [2, -2, 2], period=0.2)


def _problem(material=WAX, mesh=LINE, wall=None, temperature=0, name="xmin", **keywords):
    boundary = {name: wall or fh.Robin(8, WAVE)}
    return fh.PhaseChange(mesh, material, temperature, boundary=boundary, **keywords)


HOT = fh.Dirichlet(1.5)
PROBLEMS = {
    "hold": _problem(),
    "sharp": _problem(replace(WAX, melting=0.3, freezing=0), triangles(4), name="left"),
    "scale": _problem(replace(WAX, cycles="scale")),
    "mixture": _problem(fh.Material.mixture([(0.6, WAX), (0.4, replace(WAX, melting=0.6))])),
    "tables": _problem(replace(WAX, heat_capacity=fh.OfTemperature(lambda T: 1 + T**2 / 9))),
    "thermostat": _problem(wall=fh.Neumann(fh.Thermostat(0.0, 0.1, 0.9, on=9, off=-9))),
    "nucleation": _problem(
        replace(WAX, conductivity=1, nucleation=-0.4), wall=fh.Robin(3, -2), temperature=0.6
    ),
    "channel": _problem(mesh=SQUARE, wall=fh.Channel(WAVE, 3, 9, lambda x, y: y)),
    "motion": _problem(replace(WAX, cycles="scale"), wall=HOT, flow=fh.Motion(4)),
    "seepage": _problem(
        mesh=SQUARE, wall=HOT, flow=fh.Seepage(lambda f: 1 + 3 * f, {"xmin": 1, "xmax": 0}, 2)
    ),
    "buoyancy": _problem(mesh=SQUARE, wall=HOT, temperature=0.4, flow=fh.Buoyancy(1, 900, (0, -1))),
}


def stepper_for(problem, t_end, dt=None, further_terms=(), **keywords):
    keywords = {"tolerance": 1e-9, "step_tolerance": 2e-4} | keywords
    settings = settings_for(problem.mesh, t_end=t_end, dt=dt, **keywords)
    setup = problem._evaluated()
    return EnthalpyStepper(setup, settings, Communicator(), further_terms=further_terms)


def arrays_in(value):
    """Copies of all arrays that a state holds, however deep."""
    if isinstance(value, np.ndarray):
        return [value.copy()]
    if isinstance(value, dict):
        value = tuple(value.values())
    elif hasattr(value, "__dataclass_fields__"):
        value = tuple(getattr(value, name) for name in value.__dataclass_fields__)
    return (
        [array for item in value for array in arrays_in(item)] if isinstance(value, tuple) else []
    )
