"""The ways to make a `Material` from data sheets, measurements, formulas and other materials."""

from typing import TYPE_CHECKING, Any, Self

from fvhyst._functions import Function
from fvhyst.errors import InputError
from fvhyst.hysteresis import _datasheets, _dsc, _phi, _soils
from fvhyst.hysteresis._branches import BranchFunctions

if TYPE_CHECKING:
    from fvhyst.hysteresis.material import Material


class Constructors:
    """The base class of `Material`. Each method turns its arguments into that class's keywords."""

    if TYPE_CHECKING:

        def __init__(self, **properties: Any) -> None: ...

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
    ) -> Self:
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
    ) -> Self:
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
    ) -> Self:
        """A material from tables of apparent heat capacity (DSC) against temperature.

        They are linear between their points, and their integrals go to `from_enthalpy`.
        """
        found = _datasheets.from_tables("heat capacity", heating, cooling, heat_capacity)
        return cls(**found, **properties)

    @classmethod
    def from_partial_enthalpies(
        cls, heating: Any, cooling: Any = None, *, heat_capacity: Any = None, **properties: Any
    ) -> Self:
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
    ) -> Self:
        """A material, in SI units, from a calorimeter's record of time, temperature and heat flow.

        Parameters
        ----------
        path
            The instrument's text export, a table from `read_table`, a DataFrame, or three arrays
            in seconds, degrees and watts. Of several cycles, the last counts.
            `fvhyst.plotting.draw_dsc` shows the baseline and the area that are taken.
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
    ) -> Self:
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
    ) -> Self:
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
    ) -> Self:
        """A material from a law ``temperature = phi(enthalpy)`` that rises, falls and rises.

        It melts at phi's local maximum and freezes at its local minimum; the branches are the
        inverses of the rising parts. `bounds` is the range of enthalpies searched for the turning
        points. By default that is +-6e8, in steps of 3e-4 times max(1, |enthalpy|).
        """
        return cls(**_phi.from_phi(phi, bounds), conductivity=conductivity, eps=eps)

    @classmethod
    def cubic(cls, *, conductivity: Any = 1.0, eps: float = 0.0) -> Self:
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
    ) -> Self:
        """Parallel branches: the solid is the inverse of ``(sin 5u + 5u) / 2 - 1/2``.

        That is the law of Figure 5 in Belin et al. (2024), who give no values for the rest.
        """
        return cls(**_phi.wavy(latent_heat, melting, freezing), conductivity=conductivity, eps=eps)
