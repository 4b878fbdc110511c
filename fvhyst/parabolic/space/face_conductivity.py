"""The conductivities on both sides of the interior faces.

Each side has its mean conductivity over the temperatures between the two control volumes. So a
front that crosses many of them in one step conducts as it should throughout. At a contact, where
the temperature jumps, the mean goes only as far as that side's surface.
"""

from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst._kernels import portable
from fvhyst.parabolic.convex.bracket import NoRoot, solve_bracketed
from fvhyst.parabolic.convex.laws import PhaseMemory
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import Stalled

ALL = slice(None)
_TOLERANCE = 1e-11  # of the share of the temperature drop that lies before a contact


class AtContacts(NamedTuple):
    """Conductivities (2, m) of both half cells at some contacts."""

    means: Floats
    at_surface: Floats


def face_conductivities(
    space: Discretization, phase: PhaseMemory, temperature: Floats, rows: Ints | slice = ALL
) -> Floats:
    """Those of both sides (2, m) of some faces."""
    faces = space.faces
    k = space.conductivity.across(phase, faces.cells[:, rows], faces.pieces[:, rows], temperature)
    if space.contact_faces.size:
        numbers = np.arange(len(faces.areas))[rows]
        here = np.flatnonzero(faces.contacts[rows] * faces.distances[0, rows])
        k[:, here] = at_contacts(space, phase, temperature, numbers[here]).means
    return k


def half_resistances(
    space: Discretization, phase: PhaseMemory, temperature: Floats, rows: Ints | slice = ALL
) -> Floats:
    """`d / k` of both sides (2, m) of some faces."""
    return space.faces.distances[:, rows] / face_conductivities(space, phase, temperature, rows)


def face_temperatures(
    space: Discretization, phase: PhaseMemory, temperature: Floats, side: int, rows: Ints
) -> Floats:
    """The `face_temperature` on one `side` of some faces."""
    faces = space.faces
    near, far = temperature[faces.cells[side, rows]], temperature[faces.cells[1 - side, rows]]
    halves = half_resistances(space, phase, temperature, rows)
    return face_temperature(near, far, halves[side], halves[1 - side], faces.contacts[rows])


@portable
def face_temperature(near: Any, far: Any, near_half: Any, far_half: Any, contact: Any) -> Any:
    """`T_i + (T_j - T_i) R_i / (R_i + R_contact + R_j)`, with i the near side."""
    return near + (far - near) * near_half / (near_half + far_half + contact)


def at_contacts(
    space: Discretization, phase: PhaseMemory, temperature: Floats, rows: Ints
) -> AtContacts:
    """The conductivities at which one flux passes both half cells and the contact between them.

    The unknown is the share s of the whole drop that the first half takes. Per unit drop the flux
    is `q = k_0 s / d_0`, and the equation is `q = k_1 (1 - s - q R) / d_1`.
    """
    faces, conductivity = space.faces, space.conductivity
    (first, second), (left, right) = temperature[faces.cells[:, rows]], faces.pieces[:, rows]
    (near, far), contact = faces.distances[:, rows], faces.contacts[rows]
    found = AtContacts(np.empty((2, len(rows))), np.empty((2, len(rows))))
    k, k_surface = found

    def newton_step(share: Floats) -> tuple[Floats, Floats]:
        surface = first + share * (second - first)
        k[0] = conductivity.mean(phase, left, first, surface)
        k_surface[0] = conductivity.at(phase, left, surface)
        flux = k[0] * share / near
        rest = 1 - share - flux * contact
        surface = second + np.maximum(rest, 0) * (first - second)
        k[1] = conductivity.mean(phase, right, second, surface)
        k_surface[1] = conductivity.at(phase, right, surface)
        excess = flux - k[1] * rest / far
        slope = k_surface[0] / near + k_surface[1] / far * (1 + contact * k_surface[0] / near)
        return share - excess / slope, _TOLERANCE * share

    try:
        solve_bracketed(newton_step, np.zeros(len(rows)), 0.0, 1.0)
    except NoRoot:
        raise Stalled("The temperatures at a contact find no balance.") from None
    return found
