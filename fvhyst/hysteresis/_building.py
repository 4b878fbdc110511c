"""The steps that check a new material's keywords, and set its curves and branches from them."""

from typing import TYPE_CHECKING

import numpy as np

from fvhyst._checks import number
from fvhyst.conditions import Thermostat, _check_in_time
from fvhyst.errors import InputError
from fvhyst.hysteresis._branches import GeneralBranches, LinearBranches
from fvhyst.hysteresis._capacities import CapacityBranches
from fvhyst.hysteresis._properties import by_phase, by_temperature, pair
from fvhyst.hysteresis.curves import Curve, midpoint, regularise
from fvhyst.mesh.anisotropy import shape_of
from fvhyst.of_temperature import positive_at
from fvhyst.tables.schedule import as_schedule

if TYPE_CHECKING:
    from fvhyst.hysteresis.material import Material


def check_conductivity(material: "Material") -> None:
    if not callable(material.conductivity):
        material._set(conductivity=by_phase("conductivity", material.conductivity, 3))
        shape_of(material.conductivity)
    if material.melting is None and material._conducts_by_phase:
        raise _never_melts("conductivity depends on the phase")
    if not material._conducts_by_temperature:
        material.conductivity_at(np.linspace(0, 1, 101))
    if material.cycles == "scale" and not material._conducts_linearly:
        raise InputError(
            'With cycles="scale", conductivity must be linear in the phase: a number, an '
            "OfTemperature or a (solid, liquid) pair, not a triple or a function of the phase."
        )


def check_tail(material: "Material", curve: Curve) -> None:
    """Both phases exist all along a curve with a residual, so both need values there."""
    t = np.linspace(curve.temperatures[0], curve.temperatures[-1], 257)
    for name in ("heat_capacity", "conductivity"):
        for value in filter(by_temperature, pair(getattr(material, name))):
            try:
                positive_at(name, value, t)
            except InputError as error:
                raise InputError(
                    f"{error} A curve that never reaches 0 needs it down to {t[0]:.0f}; give "
                    "it as a table, which keeps its end values."
                ) from None


def check_nucleation(material: "Material", top: float) -> None:
    if material._has_branches:
        raise InputError(
            "A material made from branches cannot have nucleation, since its liquid branch "
            "ends where it freezes. Give heat_capacity and latent_heat instead."
        )
    if isinstance(material.nucleation, Thermostat):
        raise InputError("nucleation must be a number or a function of time, not a Thermostat.")
    material._set(nucleation=as_schedule(material.nucleation))
    _check_in_time("nucleation", material.nucleation)
    if callable(material.nucleation):
        return
    material._set(nucleation=number("nucleation", material.nucleation))
    if material.nucleation >= top:
        raise InputError(
            f"nucleation={material.nucleation:g} must lie below {top:g}, where freezing starts. It "
            "is the temperature that the liquid supercools to, not the difference."
        )
    if material._branches.gap(np.array(material.nucleation)) < 0:
        raise InputError(
            f"At nucleation={material.nucleation:g} the liquid would hold less heat than the "
            "solid. Raise nucleation or latent_heat, or bring the heat capacities closer."
        )


def without_phase_change(material: "Material") -> None:
    solid, liquid = pair(material.heat_capacity)
    for given, what in (
        (material.latent_heat > 0, "latent_heat is given"),
        (material.freezing is not None, "freezing is given"),
        (solid != liquid, "heat_capacity depends on the phase"),
        (material.cycles != "hold", "cycles is given"),
        (material.nucleation is not None, "nucleation is given"),
    ):
        if given:
            raise _never_melts(what)
    if material.linear:
        material._set(
            _branches=LinearBranches(material.density * solid, material.density * solid, 0.0, 0.0)
        )
    else:
        material._set(_branches=CapacityBranches((solid, solid), material.density))


def with_phase_change(material: "Material", melting: Curve, freezing: Curve) -> None:
    low, high = float(freezing.temperatures[0]), float(melting.temperatures[-1])
    if freezing.temperatures[-1] == low and melting.temperatures[0] == high:
        material._set(thresholds=(low, high))
    heating = regularise(melting, material.eps)
    cooling = heating if freezing is melting else regularise(freezing, material.eps)
    material._set(melting_curve=heating, freezing_curve=cooling)
    if material.linear:
        solid, liquid = material.density * np.broadcast_to(material.heat_capacity, 2)
        lines = LinearBranches(
            solid, liquid, material.density * material.latent_heat, midpoint(melting)
        )
        lines.check("melting", heating)
        lines.check("freezing", cooling)
        material._set(_branches=lines)
    elif not material._has_branches:
        latent, ends = (
            material.density * material.latent_heat,
            (low - material.eps, high + material.eps),
        )
        capacities, supercools = pair(material.heat_capacity), material.nucleation is not None
        branches = CapacityBranches(
            capacities, material.density, latent, midpoint(melting), ends, supercools
        )
        branches.check((heating, cooling))
        material._set(_branches=branches)
    else:
        knots = np.array([low - material.eps, low, high, high + material.eps])
        material._set(_branches=GeneralBranches(material.heat_capacity, knots))


def _never_melts(what: str) -> InputError:
    return InputError(
        f"{what}, but melting is not, so the phase would never change. Give melting as a "
        "temperature, a range or a curve."
    )
