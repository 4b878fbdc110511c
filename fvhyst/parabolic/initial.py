"""The initial state, which holds the heat that the user's fields stand for."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst._functions import bisect
from fvhyst.fields import Field, cell_values, piece_values
from fvhyst.hysteresis import Material
from fvhyst.mesh import Mesh

_NEAR = 1e-4  # a phase this close to an allowed one may come from the curve's own formula


class Start(NamedTuple):
    """Temperatures by control volume, and phases by piece."""

    temperature: Floats
    phase: Floats
    melted: float  # the heat that allowing the given phases has added
    frozen: float  # and has taken away


def start_from(
    mesh: Mesh, materials: Sequence[Material], kinds: Ints, temperature: Field, phase: Field | None
) -> Start:
    """Evaluate the fields. Pieces of one control volume that differ come to one temperature."""
    cells, volumes = mesh.pieces.cells, mesh.pieces.volumes
    by_piece = (cell_values if len(cells) == mesh.size else piece_values)(
        mesh, "temperature", temperature
    )
    given = piece_values(mesh, "phase", 0.0 if phase is None else phase)
    allowed = _each(materials, kinds, Material.project, by_piece, given)
    moved = np.flatnonzero(np.abs(allowed - given) > _NEAR) if phase is not None else cells[:0]
    after, before = (
        _each(materials, kinds[moved], Material.enthalpy, by_piece[moved], phases[moved])
        for phases in (allowed, given)
    )
    gains = volumes[moved] * (after - before)
    if len(cells) > mesh.size:
        by_piece, allowed = _equalised(mesh, materials, kinds, by_piece, allowed)
    return Start(by_piece, allowed, gains[gains > 0].sum(), abs(gains[gains < 0].sum()))


def _each(
    materials: Sequence[Material],
    kinds: Ints,
    method: Callable[[Material, Floats, Floats], Floats],
    t: Floats,
    phase: Floats,
) -> Floats:
    values = np.empty(len(kinds))
    for k, material in enumerate(materials):
        if (own := kinds == k).any():
            values[own] = method(material, t[own], phase[own])
    return values


def _equalised(
    mesh: Mesh, materials: Sequence[Material], kinds: Ints, t: Floats, phase: Floats
) -> tuple[Floats, Floats]:
    """The state after the pieces of each control volume have shared their heat."""
    cells = mesh.pieces.cells
    starts = np.flatnonzero(np.diff(cells, prepend=-1))
    low, high = np.minimum.reduceat(t, starts), np.maximum.reduceat(t, starts)
    mixed = np.flatnonzero(low < high)
    pieces = np.flatnonzero((low < high)[cells])
    rows, kinds, old = np.searchsorted(mixed, cells[pieces]), kinds[pieces], phase[pieces]

    def heat(temperatures: Floats, phases: Floats) -> Floats:
        enthalpies = _each(materials, kinds, Material.enthalpy, temperatures, phases)
        return summed(rows, mesh.pieces.volumes[pieces] * enthalpies, len(mixed))

    def at(temperature: Floats) -> tuple[Floats, Floats]:
        phases = _each(materials, kinds, Material.project, temperature[rows], old)
        return heat(temperature[rows], phases), phases

    wanted = heat(t[pieces], old)
    below, above = bisect(lambda x: at(x)[0] >= wanted, low[mixed], high[mixed])
    # Between these neighbouring floats may lie a plateau, on which the heat sets the phase.
    (least, solider), (most, wetter) = at(below), at(above)
    share = np.clip((wanted - least) / np.where(most > least, most - least, np.inf), 0, 1)
    phase[pieces] = solider + share[rows] * (wetter - solider)
    melting = np.bincount(rows, (wetter - solider) * (wetter > old), len(mixed)) > 0
    low[mixed] = np.where(melting, below, above)
    return low, phase
