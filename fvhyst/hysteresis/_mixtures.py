"""Materials made of parts that share one temperature, each with a phase of its own."""

import copy
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from fvhyst._checks import Floats, finite, positive
from fvhyst._html import html_table
from fvhyst.conditions import doubt_argument
from fvhyst.errors import InputError
from fvhyst.hysteresis._building import check_conductivity
from fvhyst.hysteresis._properties import pair, with_phase
from fvhyst.hysteresis._room import require_room_for_values
from fvhyst.hysteresis.curves import mean_curve, midpoint
from fvhyst.hysteresis.material import Material, Part
from fvhyst.mesh.anisotropy import shape_of

_WANTED = "a list of (share of the volume, material)"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Mixture(Material):
    """What `Material.mixture` returns. Only `parts` and `conductivity` can be replaced.

    The other fields are means. `heat_capacity` is None if that of a part varies.
    """

    parts: Any
    conductivity: Any = None
    heat_capacity: Any = field(init=False, default=None)
    density: float = field(init=False, default=1.0)
    latent_heat: float = field(init=False, default=0.0)
    melting: Any = field(init=False, default=None)
    freezing: Any = field(init=False, default=None)
    eps: float = field(init=False, default=0.0)
    cycles: str = field(init=False, default="hold")
    nucleation: Any = field(init=False, default=None)
    _flat: tuple[Part, ...] = field(init=False)
    _meltable: Floats = field(init=False)  # each part's share of the volume that can melt

    def __post_init__(self) -> None:
        self._set(parts=_checked(self.parts))
        flat = [
            Part(share * part.share, share * part.weight, part.material)
            for share, material in self.parts
            for part in material._parts
        ]
        meltable = np.array([p.share * (p.material.melting_curve is not None) for p in flat])
        self._set(_meltable=meltable / (meltable.sum() or 1.0))
        if self.conductivity is not None:
            doubt_argument("conductivity", self.conductivity, "the phase")
            flat = _conducting(flat, self._meltable, self.conductivity)
        elif any(shape_of(part.material.conductivity) is not None for part in flat):
            raise InputError(
                "A part of this mixture is anisotropic, so the conductivity of the whole is no "
                "plain mean. Give it, as mixture(parts, conductivity=fh.Anisotropic(...))."
            )
        self._set(_flat=tuple(flat))
        self._take_means()

    def _take_means(self) -> None:
        masses = [(part.share * part.material.density, part.material) for part in self._flat]
        self._set(density=sum(mass for mass, _ in masses))
        if self.linear:
            capacity = sum(mass * np.array(pair(m.heat_capacity)) for mass, m in masses)
            self._set(heat_capacity=tuple(np.divide(capacity, self.density).tolist()))
        shares, heating, cooling, latent = [], [], [], 0.0
        for (share, _, material), meltable in zip(self._flat, self._meltable, strict=True):
            if material.melting_curve is not None and material.freezing_curve is not None:
                shares.append(meltable)
                heating.append(material.melting_curve)
                cooling.append(material.freezing_curve)
                latent += share * float(material._branches.gap(np.array(midpoint(heating[-1]))))
        if not shares:
            return
        melting = freezing = mean_curve(shares, heating)
        if any(part.material._has_hysteresis for part in self._flat):
            freezing = mean_curve(shares, cooling)
            self._set(freezing=freezing)
        self._set(melting=melting, melting_curve=melting, freezing_curve=freezing)
        self._set(latent_heat=latent / self.density)
        if any(part.material.cycles == "scale" for part in self._flat):
            self._set(cycles="scale")

    @property
    def _parts(self) -> tuple[Part, ...]:
        return self._flat

    @property
    def _other_law(self) -> str | None:
        return "is a mixture, whose parts each have a phase of their own"

    @property
    def linear(self) -> bool:
        """Whether the heat capacities of all parts are constant."""
        return all(part.material.linear for part in self._flat)

    @property
    def _conducts_by_phase(self) -> bool:
        return any(part.material._conducts_by_phase for part in self._flat if part.weight)

    @property
    def _conducts_by_temperature(self) -> bool:
        return any(part.material._conducts_by_temperature for part in self._flat if part.weight)

    def _whole(self, phases: Floats) -> Floats:
        liquid, solid = phases @ self._meltable, (1 - phases) @ self._meltable
        return liquid / np.where(liquid > 0, liquid + solid, 1.0)  # exactly 1 if all are liquid

    def _split(self, temperature: Any, phase: Any) -> Floats:
        temperature, phase = with_phase("temperature", temperature, phase)
        require_room_for_values(temperature.size, len(self._flat), copies=5)
        low, high = np.stack([part.material._allowed(temperature) for part in self._flat], axis=-1)
        least, most = self._whole(low), self._whole(high)

        def place(start: Any, end: Any) -> Floats:
            width = np.where(end > start, end - start, np.inf)
            # Rounding must not leave a trace of the other phase in a pure one.
            passed = (phase >= 1) | ((phase >= end) & (phase > 0))
            return np.where(passed, 1.0, np.clip(phase - start, 0, width) / width)[..., None]

        below, within, above = place(0.0, least), place(least, most), place(most, 1.0)
        split = np.where(within == 1, high, below * low + within * (high - low))
        return np.where(above == 1, 1.0, split + above * (1 - high)) * (self._meltable > 0)

    def conductivity_at(self, phase: Any, temperature: Any = None) -> Floats:
        """The conductivity. It takes a temperature if it matters which parts are liquid."""
        melting = [p for p, meltable in zip(self._flat, self._meltable, strict=True) if meltable]
        if temperature is not None:
            phases = self._split(temperature, phase)
        elif self.conductivity is None and len(melting) > 1 and self._conducts_by_phase:
            raise InputError(
                "The conductivity of this mixture depends on which parts are liquid, so it needs "
                "a temperature: conductivity_at(phase, temperature)."
            )
        else:
            phases = finite("phase", phase)[..., None] * (self._meltable > 0)
        terms = [
            part.weight * part.material.conductivity_at(phases[..., i], temperature)
            for i, part in enumerate(self._flat)
            if part.weight
        ]
        return np.sum(terms, axis=0)

    def solid_enthalpy(self, temperature: Any) -> Floats:
        """The enthalpy per volume with every part solid."""
        return self.enthalpy(temperature, 0.0)

    def liquid_enthalpy(self, temperature: Any) -> Floats:
        """The enthalpy per volume with every part liquid that can melt."""
        return self.enthalpy(temperature, 1.0)

    def _enthalpy(self, temperature: Floats, phase: Floats) -> Floats:
        return self._enthalpy_of_parts(temperature, self._split(temperature, phase))

    def branches(self, low: float = 0.0, high: float = 0.0) -> NoReturn:
        """Refuse, since two branches do not give a mixture's enthalpy."""
        raise InputError(
            "This needs a material with one solid and one liquid branch, but each part of a "
            "mixture has its own. Use one of the parts."
        )

    def _repr_html_(self) -> str:
        override = "" if self.conductivity is None else f" with conductivity={self.conductivity}"
        return html_table(f"Mixture{override}", self.parts, ["share", "material"])

    def __repr__(self) -> str:
        parts = list(self.parts) if len(self.parts) < 5 else f"<{len(self.parts)} parts>"
        override = "" if self.conductivity is None else f", conductivity={self.conductivity}"
        return f"Material.mixture({parts}{override})"


def _checked(parts: Any) -> tuple[tuple[float, Material], ...]:
    """The parts that have a share, with shares that sum to 1 to rounding."""
    try:
        pairs = [(share, material) for share, material in parts]
    except (TypeError, ValueError):
        pairs = []
    if not pairs or not all(isinstance(material, Material) for _, material in pairs):
        raise InputError(f"A mixture takes {_WANTED}, not {parts!r:.60}.")
    pairs = [(positive("A part's share", share, zero=True), material) for share, material in pairs]
    total = sum(share for share, _ in pairs)
    if abs(total - 1) > 1e-6:
        raise InputError(
            f"The shares of a mixture are of its volume and must sum to 1, not {total:.7g}. For "
            "empty pores, add a part of air."
        )
    if any(material.nucleation is not None for _, material in pairs):
        raise InputError(
            "A part of a mixture cannot have nucleation: its many small grains would not nucleate "
            "as one body. Give it a freezing range below its melting range instead."
        )
    return tuple((share / total, material) for share, material in pairs if share)


def _conducting(parts: list[Part], meltable: Floats, conductivity: Any) -> list[Part]:
    """The parts, changed so that their weighted sum is this conductivity."""
    weights = meltable if meltable.any() else [part.share for part in parts]
    changed = []
    for (share, _, material), weight in zip(parts, weights, strict=True):
        if weight:
            material = copy.copy(material)  # `replace` would read and mend its curves again
            material._set(conductivity=conductivity)
            check_conductivity(material)
            if np.count_nonzero(weights) > 1 and not material._conducts_linearly:
                raise InputError(
                    "With several parts that melt, conductivity must be linear in the phase: a "
                    "number, an OfTemperature or a (solid, liquid) pair, not a triple or a "
                    "function of the phase."
                )
        changed.append(Part(share, float(weight), material))
    return changed
