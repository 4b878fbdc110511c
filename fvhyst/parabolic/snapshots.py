"""From a `StepState` to the `State` that users and files see, and back.

The keys of the memory are part of the file format, so they keep the names that releases gave them.
"""

import warnings
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, finite
from fvhyst.errors import Notice
from fvhyst.parabolic.forcing import input_key
from fvhyst.parabolic.integrators import controller
from fvhyst.parabolic.ledger import Books
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.output.flux import heat_flux
from fvhyst.parabolic.setup import Setup
from fvhyst.parabolic.state import StepState
from fvhyst.run import State

KIND = "PhaseChange"
_DERIVATIVES = ("temperature_rate", "temperature_bend")  # the controller's first and second
MEMORY_OVER = (
    ("piece_phase", "pieces"),
    ("part_phases", "pieces"),
    ("meltable", "pieces"),
    ("nucleated", "pieces"),
    ("phase_rates", "pieces"),
    ("flow_rates", "cells"),
    *((name, "cells") for name in _DERIVATIVES),
)
"""The entries of the memory that are by piece or by cell. The others are the same on all ranks."""

# The stored heat counts if it is this near to that of the temperature and phase. From the second
# share on, it belongs to other materials.
_SAME_HEAT, _OTHER_HEAT = 1e-9, 1e-6


class Orders(NamedTuple):
    """The order in time that a run was asked for, if any, and the one that it used."""

    asked: int | None
    used: int


def stored_orders(memory: Mapping[str, Floats]) -> Orders:
    """Those of the run that stored a state. Without the entry, it knew first order only."""
    asked, used, _ = memory.get("scheme", ("step_control" in memory, 1, 0))
    return Orders(int(asked) or None, int(used))


class Snapshots:
    """Converts the states of one model."""

    def __init__(self, model: Model, setup: Setup) -> None:
        self._model, self._space, self._mesh = model, model.space, setup.mesh
        self._has_split_cells = model.comm.any(len(setup.kinds) > setup.mesh.size)
        melts = np.array([material.melting_curve is not None for material in setup.materials])
        self._meltable = melts[setup.kinds].astype(np.uint8) if melts.any() != melts.all() else None
        self._sources = np.array([len(setup.sources)], float)  # for the diagnostics

    def public(self, state: StepState, books: Books, orders: Orders, with_flux: bool) -> State:
        """The fields in the mesh's order, and the memory from which a run can go on."""
        space, laws, flow, place = (
            self._space,
            self._space.laws,
            self._model.flow,
            self._space.system.place,
        )
        scheme = np.array([orders.asked or 0, orders.used, space.conductivity.varies], float)
        memory = {"ledger": books.numbers(), "scheme": scheme, "sources": self._sources}
        memory |= {name: values.copy() for name, values in state.extra.items()}
        if self._meltable is not None:
            memory["meltable"] = self._meltable
        if any(material.nucleation is not None for material in laws.materials):
            memory["nucleated"] = laws.nucleated(state.phase).astype(np.uint8)
        if laws.width > 1:
            memory["part_phases"] = laws.by_piece(state.phase.fractions)
        phase = laws.piece_phase(state.phase)
        if self._has_split_cells:
            pieces, memory["piece_phase"] = self._mesh.pieces, phase
            phase = np.bincount(pieces.cells, pieces.volumes * phase) / self._mesh.volumes
        if (control := state.controller) is not None:
            memory["step_control"] = controller.stored_numbers(control)
            memory["latent_scale"] = np.array([control.latent_scale])
            derivatives = (control.rate, control.second_derivative)[: orders.used]
            for name, values in zip(_DERIVATIVES, derivatives, strict=False):
                memory[name] = np.pad(values, (0, space.size - space.unknowns))[place]

        fields = {
            "temperature": state.temperature[place],
            "phase": phase,
            "enthalpy": (state.heat / space.volumes)[place],
        }
        if flow is not None:
            fields["velocity"] = flow.in_mesh_order(flow.velocity(state))
            memory |= flow.stored(state)
        if with_flux:
            fields["heat_flux"] = heat_flux(space, self._model.walls, state)
        return State(self._mesh, state.time, fields, memory, KIND)

    def internal(self, stored: State, order: int, keep_inputs: bool) -> StepState:
        """The state from which steps of this order go on, with its inputs or the problem's own."""
        space, memory = self._space, stored.memory
        if not keep_inputs:
            inputs = set(map(input_key, self._model.forcings.inputs))
            memory = {name: memory[name] for name in memory if name not in inputs}
        phase = memory.get("piece_phase", stored["phase"][self._mesh.pieces.cells])
        with space.comm.collective_errors():
            temperature, phase = (
                finite("temperature", stored["temperature"]),
                finite("phase", phase),
            )
        state = self._model.first_state(stored.time, temperature, phase, memory)
        if "enthalpy" in stored.fields:
            state = self._with_heat(state, stored["enthalpy"][space.system.order] * space.volumes)
        if "step_control" in memory and stored_orders(memory).used == order:
            unknowns = space.system.order[: space.unknowns]
            derivatives = (memory[name][unknowns] for name in _DERIVATIVES[:order])
            control = controller.from_stored(memory["step_control"], *derivatives)
            if "latent_scale" in memory:
                control = control._replace(latent_scale=float(memory["latent_scale"][0]))
            state = state._replace(controller=control)
        return state

    def _with_heat(self, state: StepState, stored: Floats) -> StepState:
        """The stored heat is the conserved one, unless it belongs to other materials."""
        comm, gain = self._space.comm, state.heat - stored
        mismatch, size, total = comm.sum(np.abs(gain).sum(), np.abs(stored).sum(), gain.sum())
        if mismatch <= _SAME_HEAT * size:
            return state._replace(heat=stored)
        if mismatch > _OTHER_HEAT * size:
            with comm.collective_errors():
                warnings.warn(
                    "start holds a state of other materials. The run takes its temperature, and "
                    "its phase as far as the new materials allow it, which changes the heat by "
                    f"{total:.6g}. Latent heat that they cannot hold is not carried over.",
                    Notice,
                    stacklevel=7,
                )
        return state
