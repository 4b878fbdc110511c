"""Each term's Jacobian, K and its `jacobian_action`, against differences of its heat flows."""

from dataclasses import replace

import numpy as np
import pytest
from diffusion import triangles
from solver_parts import PROBLEMS, SQUARE, WAX, stepper_for

import fvhyst as fh
from fvhyst.parabolic.convex import kernels
from fvhyst.parabolic.terms.base import Stage

PLAIN = fh.Material(heat_capacity=1, conductivity=1)
BY_TEMPERATURE = replace(PLAIN, conductivity=fh.OfTemperature(lambda T: 1 + T**2 / 2))
HALVES = SQUARE.with_region("a", lambda x, y: x < 0.5).with_region("b", lambda x, y: x > 0.5)
CHANNEL = fh.Channel(2, 1.5, 9, lambda x, y: y)
FALLING = fh.OfTemperature(lambda T: -np.exp(T))
TERMS = {
    "conduction by temperature": (SQUARE, BY_TEMPERATURE, {}),
    "conduction by phase": (SQUARE, WAX, {}),
    "conduction on triangles": (triangles(4), WAX, {}),
    "two materials": (HALVES, {"a": WAX, "b": BY_TEMPERATURE}, {}),
    "contact": (HALVES.with_contact("a", "b", 0.1), {"a": WAX, "b": BY_TEMPERATURE}, {}),
    "Dirichlet": (SQUARE, WAX, {"boundary": {"xmin": fh.Dirichlet(2)}}),
    "Robin": (SQUARE, BY_TEMPERATURE, {"boundary": {"xmin": fh.Robin(9, 2)}}),
    "radiation": (SQUARE, BY_TEMPERATURE, {"boundary": {"xmin": fh.Radiation(0.9, 3, "C")}}),
    "inflow of temperature": (SQUARE, WAX, {"boundary": {"xmin": fh.Neumann(FALLING)}}),
    "film of temperature": (
        SQUARE,
        PLAIN,
        {"boundary": {"xmin": fh.Robin(fh.OfTemperature(lambda T: 5 + T**2), 2)}},
    ),
    "channel": (SQUARE, PLAIN, {"boundary": {"xmin": CHANNEL}}),
    "channel and film": (SQUARE, PLAIN, {"boundary": {"xmin": [CHANNEL, fh.Robin(4, 0)]}}),
    "source of temperature": (SQUARE, PLAIN, {"source": FALLING}),
}


def linearized(model, stage, temperature):
    """The terms at a temperature, the heat flows `load - K T`, and K."""
    system = model.space.system
    terms = {term: term.linearize(stage, temperature, None) for term in model.terms}
    system.clear()
    for linearization in terms.values():
        linearization.add_to(system)
    system.close()
    return terms, system.load - system.matrix @ temperature, system.matrix.copy()


@pytest.mark.parametrize("name", TERMS)
def test_the_jacobian_of_a_term(name):
    mesh, material, keywords = TERMS[name]
    stepper = stepper_for(fh.PhaseChange(mesh, material, 0.25, **keywords), 1, 1)
    model, start, random = stepper.model, stepper.position.state, np.random.default_rng(1)
    model.space.conductivity.extend_tables(np.array([-3.0, 4.0]))
    stage = Stage(start, 1.0, 1.0, model.sample(1.0, start.extra), start.phase)
    temperature, direction = random.uniform(-0.6, 0.9, mesh.size), random.normal(size=mesh.size)

    terms, _, matrix = linearized(model, stage, temperature)
    predicted = -(matrix @ direction)
    for term, used in terms.items():
        if term.nonlinear and (action := term.jacobian_action(stage, used, temperature)):
            predicted += action(direction)
    step = 1e-6
    above, below = (linearized(model, stage, temperature + h * direction)[1] for h in (step, -step))
    assert predicted == pytest.approx((above - below) / (2 * step), abs=2e-5)


@pytest.mark.parametrize("name", ["hold", "scale", "mixture", "tables"])
def test_the_jacobian_of_the_heat(name):
    stepper = stepper_for(PROBLEMS[name], 1, 0.04)
    stepper.advance(0.04, True)
    space, state = stepper.model.space, stepper.position.state
    temperature = np.random.default_rng(2).uniform(-0.3, 0.7, space.size)
    above, below = (
        space.laws.heat_from_temperature(state.phase, temperature + h)[0] for h in (1e-6, -1e-6)
    )
    equation, law = space.system.equation(state.heat, 1.0), space.laws.law(state.phase.table)
    rhs, diagonal = np.empty((2, space.size))
    kernels.linearize(0, space.size, equation, law, temperature, temperature, rhs, diagonal)
    assert diagonal == pytest.approx((above - below) / 2e-6, rel=1e-6)
    assert np.ptp(diagonal) > 0.1
