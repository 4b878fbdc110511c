"""The quantities that Propositions 3.5, 4.1 and 4.3 bound, with the constants of their proofs."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fvhyst import assembly
from fvhyst._checks import Floats
from fvhyst.parabolic.diagnostics import _reading
from fvhyst.parabolic.diagnostics._reading import Materials, Part
from fvhyst.run import Result

_SLACK = 1e-7  # relative; the solver's default tolerance is a hundredth of it
_SUM_ROUNDING = 1e-13  # relative, in a sum over the mesh
_GAP_SAMPLES, _CAPACITY_SAMPLES = 1025, 4097  # temperatures at which a least value is sought
_NO_CAPACITY = 1e-100  # stands for a least capacity of zero, which makes its bounds huge


@dataclass(frozen=True)
class Estimate:
    """A measured quantity and its bound.

    Attributes
    ----------
    value
        What the run has.
    bound
        What the proof allows, or None if the run lies outside its assumptions.
    reason
        Why there is no bound.
    """

    value: float
    bound: float | None
    reason: str = ""
    _noise: float = field(default=0.0, repr=False)

    @property
    def holds(self) -> bool | None:
        """Whether the value is within the bound, up to 1e-7 of it and rounding; None without."""
        if self.bound is None:
            return None
        return bool(self.value <= self.bound * (1 + _SLACK) + self._noise)

    def __str__(self) -> str:
        if self.bound is None:
            return f"{self.value:.4g}, with no bound: {self.reason}"
        return f"{self.value:.4g} {'<=' if self.holds else 'exceeds'} {self.bound:.4g}"


def estimates(result: Result, material: Materials) -> dict[str, Estimate]:
    """The a priori estimates, for a run of duration T from the temperature v0.

    With A the stiffness matrix, m the volumes, L the largest slope of temperature against
    enthalpy, delta the least latent heat, and D for the change in a step:

    | key | value | bound | Proposition |
    | --- | --- | --- | --- |
    | "enthalpy range" | max abs(u - middle of the range) | half the range | 3.5 |
    | "temperature in time" | sum m (Dv)^2 / dt | L v0.A.v0 / 2 | 4.1 |
    | "temperature in space" | sum dt v.A.v | T v0.A.v0 | 4.1 |
    | "enthalpy in time" | sum m abs(Du) | T sum abs(A v0) | 4.3 |
    | "phase in time" | sum dt m abs(D phase) | max(dt) T sum abs(A v0) / delta | 4.3 |

    The range spans the initial enthalpies and those at which the phase can change. The bounds are
    for insulated or periodic runs without a source, with a conductivity that does not change.
    """
    _reading.check(result, steps=True)
    split, mesh, start = _reading.parts(material, result), result.mesh, result[0]
    tau, dt = _reading.transmissibilities(split, start), np.diff(result.times)
    sums, low, high = np.zeros(4), start["enthalpy"].min(), start["enthalpy"].max()
    allowed = np.r_[low, high, *(_transition_enthalpies(part) for part in split)]
    for step, (old, new) in zip(dt, pairwise(result), strict=True):
        phases = _reading.piece_phase(new) - _reading.piece_phase(old)
        sums += (
            mesh.volumes @ (new["temperature"] - old["temperature"]) ** 2 / step,
            step * _reading.squared_gradient(old, old["temperature"], tau),
            mesh.volumes @ np.abs(new["enthalpy"] - old["enthalpy"]),
            step * mesh.pieces.volumes @ np.abs(phases),
        )
        low, high = min(low, new["enthalpy"].min()), max(high, new["enthalpy"].max())

    v0, duration, longest = start["temperature"], dt.sum(), dt.max(initial=0)
    first, second = mesh.faces.cells.T
    gradient = _reading.squared_gradient(start, v0, tau)
    moved = duration * np.abs(assembly.divergence(mesh) @ (tau * (v0[first] - v0[second]))).sum()
    lipschitz = 1 / min(map(_least_capacity, split))
    latent = min(map(_least_latent_heat, split))
    middle = (allowed.max() + allowed.min()) / 2

    general = _outside(result, split, tau)
    ordered = general or ("the mesh has negative weights" if (tau < 0).any() else "")
    several = "there are several materials" if len(split) > 1 else ""
    none = "" if latent > 0 else "there is no latent heat"
    # A state at rest has bounds of zero, which rounding must not break.
    du, dv = _reading.ROUNDING * np.abs(allowed).max(), _reading.ROUNDING * np.abs(v0).max()
    heat = du * mesh.volumes.sum() * len(dt)
    per_latent = longest / latent if latent > 0 else 0.0
    spread = max(high - middle, middle - low)
    rates, slopes = dv**2 * mesh.volumes.sum() * (1 / dt).sum(), dv**2 * duration * tau.sum()
    rows = {
        "enthalpy range": (spread, np.ptp(allowed) / 2, ordered or several, du),
        "temperature in time": (sums[0], lipschitz * gradient / 2, general, rates),
        "temperature in space": (sums[1], duration * gradient, general, slopes),
        "enthalpy in time": (sums[2], moved, ordered, heat),
        "phase in time": (sums[3], per_latent * moved, ordered or none, per_latent * heat),
    }
    return {
        name: Estimate(float(value), None if reason else float(bound), reason, float(noise))
        for name, (value, bound, reason, noise) in rows.items()
    }


def _outside(result: Result, split: list[Part], tau: Floats) -> str:
    """Why none of the proofs covers the run, if so."""
    history = result.history
    if any(key.startswith("heat_flow[") for key in history) or np.ptp(history["heat_in"]):
        return "there is a boundary condition or a source"
    if any(part.material.variable_conductivity for part in split):
        return "the conductivity depends on the phase or the temperature"
    if departure := _reading.departure(result):
        return f"the run is not of the paper's scheme: {departure}"
    # A source of zero net heat shows in no history, only in the balances of the control volumes.
    # Where a run has no source, a broken balance is a fault and no excuse. States of format 1
    # have the ledger but do not count the sources.
    memory = result[0].memory
    if memory.get("sources", "ledger" in memory) and not _balanced(result, tau):
        return "there is a source"
    return ""


def _balanced(result: Result, tau: Floats) -> bool:
    """Whether conduction alone accounts for the heat of every control volume."""
    mesh, divergence = result.mesh, assembly.divergence(result.mesh)
    first, second = mesh.faces.cells.T
    for old, new in pairwise(result):
        v, dt = new["temperature"], new.time - old.time
        gained = mesh.volumes * (new["enthalpy"] - old["enthalpy"])
        residual = gained + dt * (divergence @ (tau * (v[first] - v[second])))
        sizes = mesh.volumes @ np.abs(new["enthalpy"]) + dt * np.abs(tau).sum() * np.abs(v).max()
        if np.abs(residual).sum() > _SLACK * np.abs(gained).sum() + _SUM_ROUNDING * sizes:
            return False
    return True


def _transition_enthalpies(part: Part) -> Floats:
    if part.transition is None:
        return np.empty(0)
    return part.material.enthalpy(part.transition, [0, 1])


def _least_latent_heat(part: Part) -> float:
    if part.transition is None:
        return np.inf
    return float(part.gap(np.linspace(*part.transition, _GAP_SAMPLES)).min())


def _least_capacity(part: Part) -> float:
    """The least slope of enthalpy against temperature, at fixed phase or along either curve."""
    t = np.linspace(part.low, part.high, _CAPACITY_SAMPLES)
    solid, liquid = part.solid(t, 1), part.liquid(t, 1)
    least = []
    for extreme in (0.0, 1.0):
        phase = part.material.project(t, extreme)
        least.append((solid + phase * (liquid - solid)).min())
        # Where the latent heat is negative, a change of phase lowers the slope.
        if (part.gap(t[1:]) * np.diff(phase) < 0).any():
            least.append((np.diff(part.enthalpy(t, phase)) / np.diff(t)).min())
    return max(float(min(least)), _NO_CAPACITY)
