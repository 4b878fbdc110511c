"""The histories of a run: liquid fractions, stored energies, heat flows and probes.

stored_energy = sum of the heat - its value at the start,
heat_in = sum over the steps of the integrals of all heat flows,
energy_balance = stored_energy - heat_in.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.mesh import Mesh
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.output.probes import Probes
from fvhyst.parabolic.state import Step, StepState

_Entry = TypeVar("_Entry", float, Floats)


class KahanSum(NamedTuple):
    """A sum of many terms, and what rounding has taken from it (Kahan's compensated summation)."""

    total: float = 0.0
    lost: float = 0.0

    def plus(self, term: float) -> "KahanSum":
        """The sum with one more term."""
        term += self.lost
        total = self.total + term
        return KahanSum(total, term - (total - self.total))

    @property
    def value(self) -> float:
        """The best value of the sum."""
        return self.total + self.lost


class Books(NamedTuple):
    """The histories at one time. Arrays have an entry for the whole mesh, then for each region."""

    row: Mapping[str, float]
    base: Floats  # the heat from which the stored energy counts
    heat: Floats
    heat_in: KahanSum

    def numbers(self) -> Floats:
        """The heat let in and the stored energies, for a run that goes on from here."""
        return np.array([self.heat_in.value, *(self.heat - self.base)])


class Block(NamedTuple):
    """What the histories need of several compiled steps."""

    dt: Floats
    totals: Floats  # (steps, zones, TOTALS), as `enthalpy.add_totals` makes them
    integrals: Floats  # (the model's heat flows, steps)
    readings: Floats  # (probes, steps)
    others: Mapping[str, Floats]  # the histories of walls and thermostats


class Ledger:
    """Makes the `Books` of a model's states, with one pass over the pieces for each."""

    def __init__(self, model: Model, probes: Mapping[str, Floats]) -> None:
        self._model, space = model, model.space
        self._comm, laws = space.comm, space.laws
        self.probes = (
            Probes(space, model.walls, np.array(list(probes.values()))) if probes else None
        )
        zones, self._members = _zones(space.mesh)
        self.zones = zones[laws.order[laws.owners]]
        meltable = np.bincount(self.zones, laws.volumes * laws.melts, zones.max() + 1)
        self._meltable = self._comm.sum_array(self._members @ meltable)
        self._meltable[self._meltable == 0] = np.inf

        # Those of the boundaries come first, and in the user's order. Flows of one name add up.
        names = model.heat_flow_names
        ordered = dict.fromkeys([*(f"heat_flow[{name}]" for name in model.boundaries), *names])
        self._flow_keys = flow_keys = [name for name in ordered if name is not None]
        self._flows_of_key = [[k for k, own in enumerate(names) if own == key] for key in flow_keys]
        suffixes = ["", *(f"[{name}]" for name in space.mesh.regions)]
        self._keys = [
            *(key + suffix for key in ("liquid_fraction", "stored_energy") for suffix in suffixes),
            *flow_keys,
            *(f"temperature[{name}]" for name in probes),
        ]

    def open(self, state: StepState, numbers: Floats | None = None) -> Books:
        """Books that count from this state: from zero, or on from some `Books.numbers`."""
        liquid, heat = self._totals(state)
        base, heat_in = heat, KahanSum()
        if numbers is not None and len(numbers) == 1 + len(heat):
            base, heat_in = heat - numbers[1:], KahanSum(float(numbers[0]))
        nothing = [0.0] * self._model.rate_count
        return self._books(state, liquid, heat, base, heat_in, nothing, 1.0)

    def book(self, before: Books, step: Step, dt: float) -> Books:
        """The books after a step of this length."""
        integrals = self._comm.sum(*step.integrals.tolist())
        heat_in = before.heat_in.plus(sum(integrals[: len(self._model.heat_flow_names)]))
        liquid, heat = self._totals(step.state)
        return self._books(step.state, liquid, heat, before.base, heat_in, integrals, dt)

    def mean_flows(self, step: Step, dt: float) -> dict[str, float]:
        """The histories that are means over a step, and the others of the model's terms."""
        integrals = self._comm.sum(*step.integrals.tolist())
        flows = dict(zip(self._flow_keys, self._mean_heat_flows(integrals, dt), strict=True))
        return flows | self._of_terms(step.state, integrals, dt)

    def _mean_heat_flows(self, integrals: Sequence[float], dt: float) -> list[float]:
        return [sum([integrals[k] for k in own]) / dt for own in self._flows_of_key]

    def _of_terms(
        self, state: StepState, integrals: Sequence[float], dt: float
    ) -> dict[str, float]:
        means = [total / dt for total in integrals[len(self._model.heat_flow_names) :]]
        return self._model.histories(state, means)

    def accept_steady(self, first: Books, last: Step, dt: float) -> Books:
        """The books of a steady state, with the flows of the `last` step that led to it.

        The way there was too long to sum, so the heat let in is taken to be what is stored.
        """
        liquid, heat = self._totals(last.state)
        heat_in = KahanSum(float(heat[0] - first.base[0]))
        integrals = self._comm.sum(*last.integrals.tolist())
        return self._books(last.state, liquid, heat, first.base, heat_in, integrals, dt)

    def book_block(self, before: Books, block: Block) -> tuple[Books, dict[str, Floats]]:
        """The books after some compiled steps, and the rows of those steps as columns."""
        sums = np.moveaxis(self._members @ block.totals, 0, -1)
        heat_in, running = before.heat_in, []
        for heat in block.integrals.sum(axis=0).tolist():
            heat_in = heat_in.plus(heat)
            running.append(heat_in.value)
        values = [
            *sums[:, enthalpy.MELTED] / self._meltable[:, None],
            *sums[:, enthalpy.HEAT] - before.base[:, None],
            *(block.integrals[own].sum(axis=0) / block.dt for own in self._flows_of_key),
            *block.readings,
        ]
        columns = self._named(values, np.array(running)) | dict(block.others)
        row = {key: float(column[-1]) for key, column in columns.items()}
        return Books(row, before.base, sums[:, enthalpy.HEAT, -1], heat_in), columns

    def _books(
        self,
        state: StepState,
        liquid: Floats,
        heat: Floats,
        base: Floats,
        heat_in: KahanSum,
        integrals: Sequence[float],
        dt: float,
    ) -> Books:
        values = [
            *(liquid / self._meltable).tolist(),
            *(heat - base).tolist(),
            *self._mean_heat_flows(integrals, dt),
            *(self.probes.read(state) if self.probes else []),
        ]
        row = self._named(values, heat_in.value) | self._of_terms(state, integrals, dt)
        return Books(row, base, heat, heat_in)

    def _named(self, values: list[_Entry], heat_in: _Entry) -> dict[str, _Entry]:
        row = dict(zip(self._keys, values, strict=True))
        row["heat_in"], row["energy_balance"] = heat_in, row["stored_energy"] - heat_in
        return row

    def _totals(self, state: StepState) -> tuple[Floats, Floats]:
        """The liquid volume and the heat, of the whole mesh and then of every region."""
        law = self._model.space.laws.law(state.phase.table)
        totals = np.zeros((self._members.shape[1], enthalpy.TOTALS))
        enthalpy.add_totals(len(state.heat), law, state.temperature, state.heat, self.zones, totals)
        sums = self._comm.sum_array(self._members @ totals)
        return sums[:, enthalpy.MELTED], sums[:, enthalpy.HEAT]


def _zones(mesh: Mesh) -> tuple[Ints, Floats]:
    """Number the distinct sets of regions. Returns each piece's, and (1 + regions, sets) flags."""
    zones = np.zeros(len(mesh.pieces.cells), np.int32)
    members = np.ones((1, 1))
    for region in mesh.regions.values():
        zones *= 2
        zones[region.pieces] += 1
        used = np.flatnonzero(np.bincount(zones))
        zones = np.searchsorted(used, zones).astype(np.int32)
        members = np.vstack([members[:, used // 2], used % 2])
    return zones, members
