"""The histories of a run: liquid fraction, stored energy, heat flows and probes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.mesh import Mesh
from fvhyst.parabolic.convex import enthalpy
from fvhyst.parabolic.convex.graph import VOLUME
from fvhyst.parabolic.couplings.coupled import Coupled
from fvhyst.parabolic.readings.probes import Probes


class Block(NamedTuple):
    """What the histories need of several steps."""

    dt: Floats
    temperatures: Floats  # (steps, n)
    totals: Floats  # (steps, zones, 3), as `enthalpy.add_totals` makes them
    flows: Floats  # (the couplings' flows, steps)
    surfaces: dict[str, Floats]  # the walls' histories


class Ledger:
    """Sums over the whole mesh and over each region, from one pass over the pieces."""

    def __init__(
        self, coupled: Coupled, boundaries: Sequence[Any], probes: Mapping[str, Floats]
    ) -> None:
        mesh, comm, laws = coupled.system.mesh, coupled.system.comm, coupled.laws
        self._coupled, self._laws, self._comm, self._count = coupled, laws, comm, mesh.size
        self.probes = Probes(coupled, np.array(list(probes.values()))) if probes else None
        zones, self._members = _zones(mesh)
        self.zones = zones[laws.order[laws.owners]]
        meltable = np.bincount(self.zones, laws.pieces[:, VOLUME] * laws.melts, zones.max() + 1)
        self._meltable = np.array(comm.sum(*self._members @ meltable))
        self._meltable[self._meltable == 0] = np.inf
        suffixes = ["", *(f"[{name}]" for name in mesh.regions)]
        # Those of the boundaries come first, and in the user's order.
        named = dict.fromkeys([*(f"heat_flow[{name}]" for name in boundaries), *coupled.flows])
        flows = [name for name in named if name is not None]
        self._shown = [[k for k, own in enumerate(coupled.flows) if own == name] for name in flows]
        self._keys = [
            *(key + suffix for key in ("liquid_fraction", "stored_energy") for suffix in suffixes),
            *flows,
            *(f"temperature[{name}]" for name in probes),
        ]
        self._flows = [0.0] * len(flows)
        self._probed: list[float] = []
        self._base = np.zeros(len(suffixes))
        self._heat_in = [0.0, 0.0]

    def open(self, temperature: Floats, heat: Floats, numbers: Floats | None = None) -> None:
        """Count from this state: from zero, or on from an earlier ledger's `numbers`."""
        self._read(temperature, heat, [0.0] * self._coupled.rates)
        self._flows = [0.0] * len(self._flows)
        self._base = self._total.copy()
        self._heat_in = [0.0, 0.0]
        if numbers is not None and len(numbers) == 1 + len(self._base):
            self._heat_in[0] = float(numbers[0])
            self._base -= numbers[1:]

    def square(self, temperature: Floats, heat: Floats) -> None:
        """Take the heat let in to be what is stored, where the way here was too long to sum."""
        self._read(temperature, heat, self._means)
        self._heat_in = [float(self._total[0] - self._base[0]), 0.0]

    def numbers(self) -> Floats:
        """The heat let in and the stored energies, for a run that goes on from this state."""
        return np.array([sum(self._heat_in), *(self._total - self._base)])

    def book(self, dt: float, brought: Floats, temperature: Floats, heat: Floats) -> None:
        """Enter one step: the integrals of the couplings' rates, and its end."""
        totals, count = self._comm.sum(*brought.tolist()), len(self._coupled.flows)
        heats = totals[:count]
        self._read(temperature, heat, [total / dt for total in totals[count:]])
        self._flows = [sum(heats[k] for k in own) / dt for own in self._shown]
        self._let_in(sum(heats))

    def _let_in(self, heat: float) -> float:
        total, lost = self._heat_in
        term = heat + lost  # Kahan's summation, for long runs
        self._heat_in = [total + term, term - ((total + term) - total)]
        return sum(self._heat_in)

    def book_all(self, block: Block) -> dict[str, Floats]:
        """Enter the steps of a block, and return their rows as columns."""
        sums = np.moveaxis(self._members @ block.totals, 0, -1)
        heat_in = np.array([*map(self._let_in, (block.flows * block.dt).sum(axis=0).tolist())])
        probed = self.probes.read_all(block.temperatures) if self.probes else []
        flows = [block.flows[own].sum(axis=0) for own in self._shown]
        stored = sums[:, enthalpy.HEAT] - self._base[:, None]
        values = [*sums[:, enthalpy.MELTED] / self._meltable[:, None], *stored, *flows, *probed]
        self._liquid, self._total = sums[:, enthalpy.MELTED, -1], sums[:, enthalpy.HEAT, -1]
        self._flows, self._probed = ([column[-1] for column in part] for part in (flows, probed))
        self._others = {key: column[-1] for key, column in block.surfaces.items()}
        return self._named(values, heat_in) | block.surfaces

    def row(self) -> Mapping[str, float]:
        """The histories' values now."""
        fractions, stored = self._liquid / self._meltable, self._total - self._base
        values = [*fractions.tolist(), *stored.tolist(), *self._flows, *self._probed]
        return self._named(values, sum(self._heat_in)) | self._others

    def _named(self, values: list[Any], heat_in: Any) -> dict[str, Any]:
        row = dict(zip(self._keys, values, strict=True))
        return row | {"heat_in": heat_in, "energy_balance": row["stored_energy"] - heat_in}

    def _read(self, temperature: Floats, heat: Floats, means: Sequence[float]) -> None:
        """The probes, and liquid volume and heat for the whole mesh and then for every region."""
        totals = np.zeros((self._members.shape[1], 3))
        enthalpy.add_totals(self._count, self._laws.law, temperature, heat, self.zones, totals)
        sums = self._comm.sum_array(self._members @ totals)
        self._liquid, self._total = sums[:, enthalpy.MELTED], sums[:, enthalpy.HEAT]
        self._means = means
        shares = self._coupled.histories(temperature, means)
        self._others = dict(zip(shares, self._comm.sum(*shares.values()), strict=True))
        if self.probes is not None:
            self._probed = self.probes.read(temperature)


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
