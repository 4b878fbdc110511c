"""A material: two enthalpy branches, two curves between them, and a conductivity."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from fvhyst._checks import Floats, finite, number, positive
from fvhyst._functions import Function
from fvhyst._html import html_table
from fvhyst.conditions import doubt_argument
from fvhyst.errors import InputError, unknown_name
from fvhyst.hysteresis import _building
from fvhyst.hysteresis._branches import (
    Branches,
    BranchFunctions,
    point_on,
)
from fvhyst.hysteresis._constructors import Constructors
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
class Material(Constructors):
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
        return f"Material({', '.join(f'{k}={v}' for k, v in self._shown().items())})"

    def _repr_html_(self) -> str:
        return html_table("Material", self._shown().items())

    def _shown(self) -> dict[str, Any]:
        """The properties that differ from their defaults."""
        shown = {"heat_capacity": self.heat_capacity, "conductivity": self.conductivity}
        if not self._has_branches:
            shown |= {"density": self.density, "latent_heat": self.latent_heat or None}
        for name, curve in (("melting", self.melting_curve), ("freezing", self.freezing_curve)):
            given = getattr(self, name)
            shown[name] = given if given is None or is_plain(given) else curve
        shown["eps"] = self.eps or None
        shown["cycles"] = None if self.cycles == "hold" else repr(self.cycles)
        shown["nucleation"] = getattr(self.nucleation, "__name__", self.nucleation)
        return {name: value for name, value in shown.items() if value is not None}
