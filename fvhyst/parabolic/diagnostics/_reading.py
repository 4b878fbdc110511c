"""A result as the diagnostics read it: step by step, and piece by piece."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy.interpolate import PPoly

from fvhyst import assembly
from fvhyst._checks import Floats, Ints, finite
from fvhyst.errors import InputError, Notice
from fvhyst.hysteresis import Material
from fvhyst.mesh.anisotropy import shape_of
from fvhyst.parabolic.setup import materials_of
from fvhyst.run import Result, State

ROUNDING = 1e-12  # relative; stored values that differ by less count as equal

Materials: TypeAlias = Material | Mapping[Any, Material]


def check(*results: Result, steps: bool) -> None:
    """Refuse what is no result, lacks the steps that are needed, or does not match the first."""
    for result in results:
        if not isinstance(result, Result):
            raise InputError(f"Give the result of solve() or fh.load(), not {result!r:.60}.")
        # A resumed run's history begins before its first state.
        taken = np.count_nonzero(result.history["time"] > result.times[0])
        if steps and taken >= len(result):
            raise InputError(
                f"This diagnostic needs every step, but the result holds {len(result) - 1} of "
                f'{taken}. Solve with save_at="steps".'
            )
    first = results[0]
    for other in results[1:]:
        if first.mesh is not other.mesh and first.mesh.fingerprint != other.mesh.fingerprint:
            raise InputError(f"The results need one mesh, not {first.mesh!r} and {other.mesh!r}.")
        if len(first) != len(other) or not np.allclose(first.times, other.times, ROUNDING, 0):
            raise InputError(
                "The results were saved at different times. Solve both with the same t_end, "
                "save_at and fixed dt."
            )


def departure(result: Result) -> str:
    """How a run departs from the paper's scheme, if it does."""
    _, order, averaged = result.final.memory.get("scheme", (0, 1, 0))
    if "velocity" in result.final.fields:
        return "it has a flow"
    if order == 2:
        return "its steps are of second order"
    return "its conductivity is averaged over each step and face" if averaged else ""


def check_scheme(*results: Result) -> None:
    """As `check`, for what sums over the paper's steps. Says so if these are others."""
    check(*results, steps=True)
    if reason := next(filter(None, map(departure, results)), ""):
        warnings.warn(
            f"This run is not of the paper's scheme: {reason}. The paper's identities and "
            "inequalities need not hold for it. They do with order=1 and a constant conductivity.",
            Notice,
            stacklevel=3,
        )


def temperature(state: State) -> Floats:
    return finite(f"The temperature at t = {state.time:g}", state["temperature"])


def piece_phase(state: State) -> Floats:
    phase = state.memory.get("piece_phase", state["phase"][state.mesh.pieces.cells])
    return finite(f"The phase at t = {state.time:g}", phase)


def squared_gradient(state: State, values: Floats, tau: Floats) -> float:
    """The sum over faces of ``tau (v_K - v_L)^2``."""
    first, second = state.mesh.faces.cells.T
    return float(tau @ (values[first] - values[second]) ** 2)


@dataclass(frozen=True, eq=False)
class Part:
    """The pieces of one material, and its branches over the temperatures from `low` to `high`."""

    material: Material
    pieces: Ints
    cells: Ints
    volumes: Floats
    low: float
    high: float
    solid: PPoly
    liquid: PPoly

    def read(self, state: State) -> tuple[Floats, Floats]:
        """The temperature and phase of these pieces."""
        return temperature(state)[self.cells], piece_phase(state)[self.pieces]

    def gap(self, temperature: Floats) -> Floats:
        return self.liquid(temperature) - self.solid(temperature)

    def enthalpy(self, temperature: Floats, phase: Floats) -> Floats:
        return self.solid(temperature) + phase * self.gap(temperature)

    @property
    def transition(self) -> tuple[float, float] | None:
        """The temperatures between which the phase can change."""
        melting, freezing = self.material.melting_curve, self.material.freezing_curve
        if melting is None or freezing is None:
            return None
        return freezing.temperatures[0], melting.temperatures[-1]


def parts(material: Materials, *results: Result) -> list[Part]:
    """The mesh of these results, split by material."""
    mesh = results[0].mesh
    materials, kinds = materials_of(mesh, material)
    seen = [(v.min(), v.max()) for result in results for v in map(temperature, result)]
    found = []
    for kind, own in enumerate(materials):
        if own._other_law:
            raise InputError(f"The paper's estimates are not for a material that {own._other_law}.")
        curves = [curve for curve in (own.melting_curve, own.freezing_curve) if curve is not None]
        reach = np.concatenate([np.ravel(seen), *(curve.temperatures for curve in curves)])
        low, high = float(reach.min()), float(reach.max())
        if (pieces := np.flatnonzero(kinds == kind)).size:
            where = pieces, mesh.pieces.cells[pieces], mesh.pieces.volumes[pieces]
            found.append(Part(own, *where, low, high, *own.branches(low, high)))
    return found


def transmissibilities(split: list[Part], state: State) -> Floats:
    """Those of a step from this state, whose phase sets the conductivity."""
    conductivity = np.empty(len(state.mesh.pieces.cells))
    for part in split:
        if shape_of(part.material.conductivity) is not None:
            raise InputError("The paper's estimates are not for an anisotropic conductivity.")
        conductivity[part.pieces] = part.material.conductivity_at(*part.read(state)[::-1])
    return assembly.transmissibilities(state.mesh, conductivity)
