"""A term with a state of its own, written outside the package: a stirred tank on a boundary."""

import numpy as np
import pytest
from scipy.linalg import expm
from solver_parts import LINE, WAX, stepper_for

import fvhyst as fh
from fvhyst.parabolic.terms.base import Exchange, Term
from fvhyst.run.loop import run

CAPACITY, FILM, START = 0.8, 6.0, 3.0


class Tank(Term):
    """`C dθ/dt = -sum h A (θ - T)`, over the cells at xmin."""

    nonlinear = True
    heat_flow_names = ("heat_flow[tank]",)

    def __init__(self, space, forcings):
        faces = space.mesh.boundaries["xmin"]
        self.cells, self.conductance = space.system.place[faces.cells], FILM * faces.areas

    def initial_extra(self):
        return {"tank": np.array([START])}

    def linearize(self, stage, temperature, previous):
        heat = (
            CAPACITY * stage.start.extra["tank"]
            + stage.dt * self.conductance @ temperature[self.cells]
        )
        water = heat / (CAPACITY + stage.dt * self.conductance.sum())
        return Exchange(self.cells, self.conductance, self.conductance * water)

    def advance_extra(self, stage, used, temperature):
        lost = stage.dt * used.face_flows(temperature).sum()
        return {"tank": stage.start.extra["tank"] - lost / CAPACITY}

    def histories(self, state, means):
        return {"tank": state.extra["tank"][0]}


def solve(material, t_end, dt=None, order=None, **options):
    problem = fh.PhaseChange(LINE, material, 0)
    return run(stepper_for(problem, t_end, dt, [Tank], order=order), t_end, dt, **options)


@pytest.mark.parametrize(("dt", "order"), [(0.05, 1), (0.05, 2), (None, 1), (None, 2)])
def test_tank_and_wax_conserve_their_energy_through_rejected_steps(dt, order, monkeypatch):
    stages, linearize = set(), Tank.linearize
    monkeypatch.setattr(Tank, "linearize", lambda *a: stages.add(a[1].time) or linearize(*a))
    history = solve(WAX, 1, dt, order).history
    assert history["stored_energy"] == pytest.approx(
        CAPACITY * (START - history["tank"]), abs=1e-12
    )
    assert history["energy_balance"] == pytest.approx(0, abs=1e-12)
    assert history["liquid_fraction"][-1] > 0.5
    if (dt, order) != (0.05, 1):  # some stages were dropped
        assert len(stages) > order * (len(history["time"]) - 1)


@pytest.mark.parametrize("order", [1, 2])
def test_the_tank_has_the_order_of_the_scheme(order):
    matrix = np.pad(fh.assembly.stiffness(LINE).toarray(), (0, 1))
    matrix[np.ix_([0, -1], [0, -1])] += FILM * np.array([[1, -1], [-1, 1]])
    exact = START * expm(-0.3 * matrix / np.r_[LINE.volumes, CAPACITY][:, None])[-1, -1]
    plain = fh.Material(heat_capacity=1, conductivity=1)
    errors = [solve(plain, 0.3, 0.3 / n, order).history["tank"][-1] - exact for n in (32, 64)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("dt", [0.05, None])
def test_a_run_with_the_tank_resumes(dt, tmp_path):
    whole = solve(WAX, 1, dt, save_at=[0.3])
    halt = {"stop": lambda step: step.time >= 0.3, "checkpoint": tmp_path / "c.npz"}
    solve(WAX, 1, dt, save_at=[0.3], **halt)
    rest = solve(WAX, 1, dt, start=tmp_path / "c.npz")
    assert rest.history["tank"] == pytest.approx(whole.history["tank"], abs=1e-5)
