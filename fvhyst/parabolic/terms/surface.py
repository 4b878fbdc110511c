"""The temperature T_s of a wall's face, at a distance d from the centre whose temperature is T:

    k_mean(T, T_s) (T_s - T) = d (inflow - coefficient T_s + radiation).

Newton's method solves this for each face, within a bracket.
"""

from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import inner, kernel
from fvhyst.parabolic.convex.bracket import MOST_ITERATIONS, NoRoot, next_iterate
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.space.conductivity import MeanConductivity
from fvhyst.parabolic.space.kirchhoff import Memory, Paths, constant_or_mean
from fvhyst.parabolic.terms.films import FilmFlux
from fvhyst.parabolic.terms.radiation import radiant_flux

EMISSIVITY, AMBIENT, ZERO = range(3)  # the columns of a face's table of radiating surroundings
# T_s is solved to this share of its distance from T, or of itself.
_TOLERANCE, _ROUNDING = 1e-12, 1e-15


class HalfCells(NamedTuple):
    """What lies between some faces and their centres."""

    pieces: Ints
    distances: Floats
    constants: Floats  # the conductivities; NaN if they vary


def solve_surfaces(
    conductivity: MeanConductivity,
    phase: PhaseMemory,
    halves: HalfCells,
    inside: Floats,
    linear: FilmFlux,
    radiation: Floats,
) -> tuple[Floats, Floats]:
    """k_mean and T_s of b faces. `radiation` is (b, surroundings, 3)."""
    if not (conductivity.varies or radiation.size):
        k, distances = halves.constants, halves.distances
        flux = linear.inflow - linear.coefficient * inside
        return k, inside + distances * flux / (k + distances * linear.coefficient)
    films, found = np.empty((2, len(inside))), np.empty((2, len(inside)))
    films[0], films[1] = linear.coefficient, linear.inflow
    memory = conductivity.memory(phase.table)
    if not _solve_all(conductivity.paths, memory, halves, inside, films, radiation, found):
        raise NoRoot
    return found[0], found[1]


@kernel
def _solve_all(
    paths: Paths,
    memory: Memory,
    halves: HalfCells,
    inside: Floats,
    films: Floats,
    radiation: Floats,
    found: Floats,
) -> bool:
    solved = True
    for f in range(len(inside)):
        linear = films[0, f], films[1, f]
        k, surface = surface_temperature(paths, memory, halves, f, inside[f], linear, radiation[f])
        found[0, f], found[1, f], solved = k, surface, solved and not np.isnan(k)
    return solved


@inner
def with_radiation(
    linear: tuple[float, float], radiation: Floats, surface: float
) -> tuple[float, float]:
    """The coefficient and the inflow of a face, with its radiation linearised at `surface`."""
    coefficient, inflow = linear
    for r in range(len(radiation)):
        emissivity, ambient = radiation[r, EMISSIVITY], radiation[r, AMBIENT]
        own_coefficient, own_inflow = radiant_flux(emissivity, ambient, radiation[r, ZERO], surface)
        coefficient, inflow = coefficient + own_coefficient, inflow + own_inflow
    return coefficient, inflow


@inner
def surface_temperature(
    paths: Paths,
    memory: Memory,
    halves: HalfCells,
    face: int,
    inside: float,
    linear: tuple[float, float],
    radiation: Floats,
) -> tuple[float, float]:
    """k_mean and T_s of one face; NaN on failure. `linear` is its coefficient and inflow."""
    piece, distance, constant = halves.pieces[face], halves.distances[face], halves.constants[face]
    zero = 0.0
    for r in range(len(radiation)):
        zero += radiation[r, ZERO]
    surface, low, high = inside, -np.inf, np.inf
    for _ in range(MOST_ITERATIONS):
        coefficient, inflow = with_radiation(linear, radiation, surface)
        k = constant_or_mean(constant, paths, memory, piece, inside, surface)
        local_k = constant_or_mean(constant, paths, memory, piece, surface, surface)
        excess = k * (surface - inside) - distance * (inflow - coefficient * surface)
        new = surface - excess / (local_k + distance * coefficient)
        tolerance = _TOLERANCE * abs(new - inside) + _ROUNDING * (abs(new) + zero)
        if min(abs(new - surface), high - low) <= tolerance:
            return k, surface
        surface, low, high = next_iterate(surface, new, low, high)
    return np.nan, np.nan
