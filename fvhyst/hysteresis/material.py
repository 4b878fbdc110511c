"""A material: two enthalpy branches, two curves between them, and a conductivity."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats, finite, number, positive
from fvhyst._functions import Function
from fvhyst.conditions import doubt_argument
from fvhyst.errors import InputError, unknown_name
from fvhyst.hysteresis import _building, _datasheets, _dsc, _phi, _soils
from fvhyst.hysteresis._branches import (
    Branches,
    BranchFunctions,
    point_on,
)
from fvhyst.hysteresis._forms import as_curve, is_plain, load_pair
from fvhyst.hysteresis._properties import (
    by_phase,
    by_temperature,
    conductivity_at,
    with_phase,
)
from fvhyst.hysteresis.curves import Curve, on_common_knots, reconcile, regularise
from fvhyst.of_temperature import OfTemperature

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Part(NamedTuple):
    """A plain material within another, whose conductivity is the sum of `weight` times its own."""

    share: float  # of the volume
    weight: float
    material: "Material"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Material:
    """A material that melts along one curve and freezes along another.

    The phase is the liquid fraction. By default it follows
    ``new = clip(old, melting_curve(T), freezing_curve(T))``, and the enthalpy per volume is
    ``(1 - phase) solid_enthalpy(T) + phase liquid_enthalpy(T)``, a function of the state alone.
    Any consistent units will do. `dataclasses.replace` makes a variant.

    Parameters
    ----------
    heat_capacity
        Per mass: a number, an `OfTemperature`, or a (solid, liquid) pair of those.
    conductivity
        A number or an `OfTemperature`; a (solid, liquid) pair of those, mixed linearly in the
        phase; a (solid, mushy, liquid) triple of numbers, whose middle value holds while
        0 < phase < 1; or a function of the phase. An `Anisotropic` may stand for a number, if the
        phases have multiples of one tensor.
    density
        One number.
    latent_heat
        Per mass, at the temperature where the melting curve is halfway.
    melting, freezing
        A temperature; a (low, high) range; a table of liquid fractions, as (temperatures,
        fractions), as rows, or as a file; or a function of temperature that rises from 0 to 1.
        A table or function that stays above 0 leaves that much unfrozen, as a soil does.
        Without `freezing` there is no hysteresis, and without either no phase change.
    eps
        The regularisation: the curves see ``T - eps (2 phase - 1)`` in place of T, so a sharp
        threshold P becomes the range (P - eps, P + eps).
    cycles
        What the phase does when the temperature turns inside the loop. With "hold" it waits for
        the other curve; with "scale" it moves at once, along the other curve scaled.
    nucleation
        The temperature down to which a wholly liquid body supercools: a number, a function of
        time or a `Schedule`.

    Attributes
    ----------
    melting_curve, freezing_curve
        The polylines in use, with `eps` applied; None without a phase change.
    thresholds
        (freezing, melting) before `eps` if both are sharp, and otherwise None.
    """

    heat_capacity: Any
    conductivity: Any
    density: float = 1.0
    latent_heat: float = 0.0
    melting: Any = None
    freezing: Any = None
    eps: float = 0.0
    cycles: str = "hold"
    nucleation: Any = None
    melting_curve: Curve | None = field(init=False, default=None)
    freezing_curve: Curve | None = field(init=False, default=None)
    thresholds: tuple[float, float] | None = field(init=False, default=None)
    _branches: Branches = field(init=False)

    def __post_init__(self) -> None:
        if isinstance(self.density, tuple | list) or np.ndim(self.density):
            raise InputError(
                f"density must be one number, not {self.density!r}: a fixed mesh keeps the mass of "
                "each cell, so a density that changed on melting would create or destroy mass and "
                "energy. Give the density of the phase that fills the volume you meshed."
            )
        self._set(
            density=positive("density", self.density),
            latent_heat=positive("latent_heat", self.latent_heat, zero=True),
            eps=positive("eps", self.eps, zero=True),
        )
        if not self._has_branches:
            self._set(heat_capacity=by_phase("heat_capacity", self.heat_capacity, 2))
        elif self.density != 1 or self.latent_heat or self.melting is None:
            raise InputError(
                "A material made from branches needs melting, and takes no density or latent_heat: "
                "its branches are enthalpies per volume and hold both."
            )
        if not isinstance(self.cycles, str) or self.cycles not in ("hold", "scale"):
            raise unknown_name("rule of cycles", self.cycles, ("hold", "scale"))
        doubt_argument("conductivity", self.conductivity, "the phase")
        _building.check_conductivity(self)
        if self.melting is None:
            _building.without_phase_change(self)
            return
        heating, cooling = load_pair(self.melting, self.freezing)
        melting = freezing = as_curve("melting", heating)
        if self.freezing is not None:
            measured = not (is_plain(self.melting) and is_plain(self.freezing))
            freezing = as_curve("freezing", cooling)
            melting, freezing = reconcile(melting, freezing, measured=measured)
        if freezing.residual:
            _building.check_tail(self, freezing)
        _building.with_phase_change(self, melting, freezing)
        if self.nucleation is not None:
            _building.check_nucleation(self, regularise(freezing, self.eps).temperatures[-1])

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @staticmethod
    def mixture(parts: Any, *, conductivity: Any = None) -> "Material":
        """A material of parts at one temperature, each with its own phase memory.

        Its phase is the liquid share of those parts that can melt.

        Parameters
        ----------
        parts
            A list of (share of the volume, material). The shares sum to 1.
        conductivity
            That of the whole. By default it is the mean by volume, which is the upper bound:
            it holds for layers along the flow of heat, and is too high for a foam or for capsules.
        """
        from fvhyst.hysteresis._mixtures import Mixture

        return Mixture(parts=parts, conductivity=conductivity)

    @staticmethod
    def preisach(
        distribution: Any = None,
        *,
        reversals: Any = None,
        between: Any = None,
        intervals: int = 10,
        **properties: Any,
    ) -> "Material":
        """A mixture of relays, which remembers where the temperature turned.

        Parameters
        ----------
        distribution
            A function of (melting, freezing): the density, to any scale, of grains with these two
            thresholds. It is called where freezing <= melting.
        reversals
            Or a list of measured tables of temperature and liquid fraction, each in the order of
            time. One that starts by cooling was reached by heating the solid, and conversely.
        between
            The (low, high) range of the thresholds, or a whole grid. Found from `reversals`.
        intervals
            Into how many that range is cut. Each relay melts over one and freezes over one, so
            10 make at most 55 relays.
        properties
            `heat_capacity`, `conductivity`, `density` and `latent_heat`.
        """
        from fvhyst.hysteresis._preisach import material_of, relays_of

        return material_of(relays_of(distribution, reversals, between, intervals), properties)

    @classmethod
    def soil(
        cls,
        *,
        water: float,
        porosity: float | None = None,
        solids_heat_capacity: float = 2.0e6,
        solids_conductivity: float = 2.5,
        power_law: tuple[float, float] | None = None,
        van_genuchten: tuple[float, float] | None = None,
        gaussian: float | None = None,
        residual: float = 0.0,
        freezing_point: float = 0.0,
        **properties: Any,
    ) -> "Material":
        """A soil, in SI units and per volume. Its phase is the unfrozen share of its water.

        Parameters
        ----------
        water, porosity, residual
            Shares of the volume: all water, the pores (by default full), and what never freezes.
        solids_heat_capacity, solids_conductivity
            Of the grains alone, in J/(m3 K) and W/(m K).
        power_law, van_genuchten, gaussian
            One of them gives the unfrozen water above `residual`, at dT below `freezing_point`:
            (a, b) of ``a dT^b``; (alpha, n) of the retention curve, with alpha in 1/m; or the
            width of ``exp(-(dT / width)^2)``.
        freezing_point
            0 for Celsius, 273.15 for kelvin, and less with salt.
        properties
            Keywords of `Material`, such as a measured `conductivity` or `heat_capacity`.
        """
        if "density" in properties or "melting" in properties:
            raise InputError(
                "A soil takes no density or melting: its heat capacities are per volume, and it "
                "has its own curve. For a measured curve use fh.Material(melting=table, ...)."
            )
        curves = {"power_law": power_law, "van_genuchten": van_genuchten, "gaussian": gaussian}
        solids = solids_heat_capacity, solids_conductivity
        found = _soils.soil(water, porosity, solids, curves, residual, freezing_point)
        return cls(**found | properties)

    @classmethod
    def from_enthalpy(
        cls, heating: Any, cooling: Any = None, *, heat_capacity: Any = None, **properties: Any
    ) -> "Material":
        """A material from tables of enthalpy per mass against temperature.

        Each table starts in the solid and ends in the liquid, and has its own zero. The liquid
        fraction is ``(h - h_solid) / (h_liquid - h_solid)``, with straight lines through its ends.
        Their slopes are `heat_capacity`, by default those at the ends of `heating`.
        `properties` are `conductivity`, `density`, `eps`, `cycles` and `nucleation`.
        """
        found = _datasheets.from_tables("enthalpy", heating, cooling, heat_capacity)
        return cls(**found, **properties)

    @classmethod
    def from_heat_capacity(
        cls, heating: Any, cooling: Any = None, *, heat_capacity: Any = None, **properties: Any
    ) -> "Material":
        """A material from tables of apparent heat capacity (DSC) against temperature.

        They are linear between their points, and their integrals go to `from_enthalpy`.
        """
        found = _datasheets.from_tables("heat capacity", heating, cooling, heat_capacity)
        return cls(**found, **properties)

    @classmethod
    def from_partial_enthalpies(
        cls, heating: Any, cooling: Any = None, *, heat_capacity: Any = None, **properties: Any
    ) -> "Material":
        """A material from the heat per mass, sensible and latent, taken up in each degree.

        Each temperature is the middle of its interval. The running sums go to `from_enthalpy`.
        """
        found = _datasheets.from_tables("partial enthalpy", heating, cooling, heat_capacity)
        return cls(**found, **properties)

    @classmethod
    def from_dsc(
        cls,
        path: Any,
        *,
        mass: float | None = None,
        between: tuple[float, float] | None = None,
        heat_capacity: Any = None,
        **properties: Any,
    ) -> "Material":
        """A material, in SI units, from a calorimeter's record of time, temperature and heat flow.

        Parameters
        ----------
        path
            The instrument's text export, a table from `read_table`, or three arrays in seconds,
            degrees and watts. Of several cycles, the last counts.
        mass
            The sample's, in kg. Not needed if the header states it, or the heat flow is per mass.
        between
            The temperatures (low, high) outside which the signal is baseline. Found by default.
        heat_capacity
            By default it comes from the distance between the baselines of heating and cooling.
        properties
            `conductivity`, `density`, `eps`, `cycles` and `nucleation`.
        """
        return cls(**_dsc.from_dsc(path, mass, between, heat_capacity), **properties)

    @classmethod
    def from_energyplus(
        cls,
        *values: float,
        density: float | None = None,
        eps: float = 0.0,
        cycles: str = "hold",
        nucleation: Any = None,
        **fields: float,
    ) -> "Material":
        """A material from EnergyPlus's MaterialProperty:PhaseChangeHysteresis object.

        Give its 13 numbers in the order of an IDF file, or by their names in an epJSON file.
        Each curve is ``exp(-2 (peak - T) / low) / 2`` below its peak and
        ``1 - exp(-2 (T - peak) / high) / 2`` above. `density` is the solid's by default.
        """
        found = _datasheets.from_energyplus(values, fields, density)
        return cls(**found, eps=eps, cycles=cycles, nucleation=nucleation)

    @classmethod
    def from_branches(
        cls,
        solid: Function,
        liquid: Function,
        *,
        melting: Any,
        freezing: Any = None,
        conductivity: Any = 1.0,
        eps: float = 0.0,
    ) -> "Material":
        """A material from the enthalpies per volume of its two phases, kappa0 and kappa1.

        Both are increasing functions of temperature, with ``solid < liquid`` wherever the phase
        can change. `solid` is never called above that range, nor `liquid` below it.
        """
        if not (callable(solid) and callable(liquid)):
            raise InputError("The solid and liquid branches must be functions of temperature.")
        return cls(
            heat_capacity=BranchFunctions(solid, liquid),
            conductivity=conductivity,
            melting=melting,
            freezing=freezing,
            eps=eps,
        )

    @classmethod
    def from_phi(
        cls, phi: Function, *, bounds: Any = None, conductivity: Any = 1.0, eps: float = 0.0
    ) -> "Material":
        """A material from a law ``temperature = phi(enthalpy)`` that rises, falls and rises.

        It melts at phi's local maximum and freezes at its local minimum; the branches are the
        inverses of the rising parts. `bounds` is the range of enthalpies searched for the turning
        points. By default that is +-6e8, in steps of 3e-4 times max(1, |enthalpy|).
        """
        return cls(**_phi.from_phi(phi, bounds), conductivity=conductivity, eps=eps)

    @classmethod
    def cubic(cls, *, conductivity: Any = 1.0, eps: float = 0.0) -> "Material":
        """The law ``phi(u) = u^3 - u``, with thresholds at +-2 / sqrt(27)."""
        return cls(**_phi.cubic(), conductivity=conductivity, eps=eps)

    @classmethod
    def wavy(
        cls,
        *,
        latent_heat: float = 2.0,
        melting: float = 0.5,
        freezing: float = -0.5,
        conductivity: Any = 1.0,
        eps: float = 0.0,
    ) -> "Material":
        """Parallel branches: the solid is the inverse of ``(sin 5u + 5u) / 2 - 1/2``.

        That is the law of Figure 5 in Belin et al. (2024), who give no values for the rest.
        """
        return cls(**_phi.wavy(latent_heat, melting, freezing), conductivity=conductivity, eps=eps)

    @property
    def linear(self) -> bool:
        """Whether the heat capacities are constant, so that both branches are straight."""
        return not (self._has_branches or by_temperature(self.heat_capacity))

    @property
    def _transition(self) -> tuple[float, float]:
        """The temperatures between which the phase can change; infinite if it never does."""
        if self.melting_curve is None or self.freezing_curve is None:
            return -np.inf, np.inf
        return self.freezing_curve.temperatures[0], self.melting_curve.temperatures[-1]

    @property
    def _parts(self) -> tuple[Part, ...]:
        """The plain materials that each have a phase memory."""
        return (Part(1.0, 1.0, self),)

    def _split(self, temperature: Any, phase: Any) -> Floats:
        """The phases of the parts, along a new last axis, that stand for this phase of the whole.

        Each part is equally far through the range that the temperature allows it. Outside that
        range, they go on linearly to all 0 and all 1. A part that cannot melt has 0.
        """
        phase = with_phase("temperature", temperature, phase)[1]
        return phase[..., None] * (self.melting_curve is not None)

    def _whole(self, phases: Floats) -> Floats:
        """The phase of the whole, from those of the parts along the last axis."""
        return phases[..., 0]

    def _allowed(self, temperature: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest phase that the curves allow."""
        if self.melting_curve is None or self.freezing_curve is None:
            return np.zeros_like(temperature), np.zeros_like(temperature)
        return self.melting_curve(temperature), self.freezing_curve(temperature, "right")

    def _enthalpy_of_parts(self, temperature: Any, phases: Floats) -> Floats:
        parts = enumerate(self._parts)
        return np.sum(
            [p.share * p.material.enthalpy(temperature, phases[..., i]) for i, p in parts], 0
        )

    @property
    def _has_hysteresis(self) -> bool:
        melting, freezing = self.melting_curve, self.freezing_curve
        if melting is None or freezing is None or melting is freezing:
            return False
        return not np.array_equal(*on_common_knots(melting, freezing)[1:])

    @property
    def _other_law(self) -> str | None:
        """Why a step is not the old phase clipped between the two curves, if it is not."""
        if self.nucleation is not None:
            return "has nucleation, which depends on the whole body"
        if self.cycles == "scale" and self._has_hysteresis:
            return 'has cycles="scale", which depends on the old temperature too'
        return None

    def _need_clipping(self, what: str) -> None:
        if self._other_law:
            raise InputError(
                f"{what} needs a material whose one phase is clipped between two curves, but this "
                f"one {self._other_law}. Use fh.hysteresis.follow or a run of fh.PhaseChange."
            )

    @property
    def _has_branches(self) -> bool:
        return isinstance(self.heat_capacity, BranchFunctions)

    @property
    def phi(self) -> Function | None:
        """Temperature as a cubic-shaped function of enthalpy, if the material has one."""
        return self.heat_capacity.phi if self._has_branches else None

    @property
    def variable_conductivity(self) -> bool:
        """Whether the conductivity depends on the phase or on the temperature."""
        return self._conducts_by_phase or self._conducts_by_temperature

    @property
    def _conducts_by_phase(self) -> bool:
        given = self.conductivity
        if isinstance(given, tuple):
            return len(set(given)) > 1
        return callable(given) and not isinstance(given, OfTemperature)

    @property
    def _conducts_linearly(self) -> bool:
        """Whether the conductivity is linear in the phase."""
        given = self.conductivity
        return not self._conducts_by_phase or (isinstance(given, tuple) and len(given) == 2)

    @property
    def _conducts_by_temperature(self) -> bool:
        return by_temperature(self.conductivity)

    def conductivity_at(self, phase: Any, temperature: Any = None) -> Floats:
        """The conductivity at each phase, and at each temperature if it depends on that.

        Of an `Anisotropic`, this is the geometric mean over its principal directions.
        """
        return conductivity_at(self.conductivity, phase, temperature)

    def solid_enthalpy(self, temperature: Any) -> Floats:
        """The enthalpy per volume of the pure solid, kappa0."""
        return self._branches.solid(finite("temperature", temperature))[()]

    def liquid_enthalpy(self, temperature: Any) -> Floats:
        """The enthalpy per volume of the pure liquid, kappa1."""
        return self._branches.liquid(finite("temperature", temperature))[()]

    def branches(self, low: float = 0.0, high: float = 0.0) -> tuple[PPoly, PPoly]:
        """The solid and liquid enthalpies as piecewise polynomials of degree 7 at most.

        They hold on [low, high] and wherever the phase can change, to about 1e-14 relative in
        enthalpy or in temperature. Straight branches hold everywhere.
        """
        return self._branches.polynomials(number("low", low), number("high", high))

    def enthalpy(self, temperature: Any, phase: Any) -> Floats:
        """The enthalpy per volume, ``(1 - phase) solid_enthalpy(T) + phase liquid_enthalpy(T)``.

        The parts of a mixture are taken to be equally far between their two curves.
        """
        return self._enthalpy(*with_phase("temperature", temperature, phase))

    def _enthalpy(self, temperature: Floats, phase: Floats) -> Floats:
        return self._branches.solid(temperature) + phase * self._branches.gap(temperature)

    def project(self, temperature: Any, phase: Any) -> Floats:
        """The phase nearest to `phase` that the temperature allows: the map Gamma_eps.

        Exactly on a sharp threshold, where Gamma_0 is a set, the phase is kept. With `nucleation`
        a phase of 1 is kept at any temperature, as supercooled liquid.
        """
        temperature, phase = with_phase("temperature", temperature, phase)
        lowest, highest = self._allowed(temperature)
        if self.nucleation is not None:
            highest = np.where(phase >= 1, 1.0, highest)
        return np.clip(phase, lowest, highest)

    def invert(self, enthalpy: Any, phase: Any) -> tuple[Floats, Floats]:
        """The temperature, Phi_eps, and the phase that an enthalpy leads to from an old phase."""
        self._need_clipping("Inverting the enthalpy")
        enthalpy, old = with_phase("enthalpy", enthalpy, phase)
        if self.melting_curve is None or self.freezing_curve is None:
            solid = np.zeros_like(old)
            return self._branches.temperature(enthalpy, solid), solid[()]
        shape, enthalpy, old = old.shape, enthalpy.ravel(), np.clip(old.ravel(), 0, 1)
        melting_at, lowest = point_on(self.melting_curve, self._branches, enthalpy, "left")
        freezing_at, highest = point_on(self.freezing_curve, self._branches, enthalpy, "right")
        new = np.clip(old, lowest, highest)
        temperature = np.where(new > old, melting_at, freezing_at)
        held = (new == old) | (new == 0) | (new == 1)
        temperature[held] = self._branches.temperature(enthalpy[held], new[held])
        # Rounding must not carry a temperature across a sharp threshold.
        temperature = np.where(
            new < 1, np.minimum(temperature, self.melting_curve.temperatures[-1]), temperature
        )
        temperature = np.where(
            new > 0, np.maximum(temperature, self.freezing_curve.temperatures[0]), temperature
        )
        return temperature.reshape(shape)[()], new.reshape(shape)[()]

    def plot(self, ax: "Axes | None" = None, **style: Any) -> "Axes":
        """Draw the enthalpy against temperature, on heating and on cooling.

        ``path=[20, 27, 23, 26]`` adds the inner loops of a temperature that turns at these values.
        `fvhyst.plotting.draw_material` lists the other keywords.
        """
        from fvhyst.plotting import draw_material

        return draw_material(self, ax=ax, **style)

    def __repr__(self) -> str:
        shown = {"heat_capacity": self.heat_capacity, "conductivity": self.conductivity}
        if not self._has_branches:
            shown |= {"density": self.density, "latent_heat": self.latent_heat or None}
        for name, curve in (("melting", self.melting_curve), ("freezing", self.freezing_curve)):
            given = getattr(self, name)
            shown[name] = given if given is None or is_plain(given) else curve
        shown["eps"] = self.eps or None
        shown["cycles"] = None if self.cycles == "hold" else repr(self.cycles)
        shown["nucleation"] = getattr(self.nucleation, "__name__", self.nucleation)
        return f"Material({', '.join(f'{k}={v}' for k, v in shown.items() if v is not None)})"
