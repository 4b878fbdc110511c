"""Boundaries through which heat flows, behind half a control volume or at its centre."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fvhyst._checks import Floats, summed
from fvhyst._kernels import portable
from fvhyst.conditions import Dirichlet, OfTemperature, Radiation, sample, varies
from fvhyst.parabolic.convex.system import System
from fvhyst.parabolic.couplings.base import (
    Coupling,
    Misfit,
    Outlook,
    Response,
    Stalled,
    misfit_of,
    sample_all,
    schedules_among,
    surface_weights,
)
from fvhyst.parabolic.couplings.conduction import Conduction
from fvhyst.parabolic.couplings.films import Film, Responding
from fvhyst.parabolic.couplings.radiation import Radiating


class Terms(NamedTuple):
    """A wall's faces, as linear functions of the temperatures T behind them."""

    conductance: Floats
    inflow: Floats  # the heat flow is inflow - conductance T
    share: Floats
    offset: Floats  # the surface temperature is share T + offset


@portable
def held_terms(areas: Any, distances: Any, k: Any, surface: Any) -> Terms:
    """Those of faces at a given temperature."""
    conductance = areas * k / distances
    return Terms(conductance, conductance * surface, 0 * k, surface)


@portable
def open_terms(areas: Any, distances: Any, k: Any, coefficient: Any, inflow: Any) -> Terms:
    """Those of faces with the flux `inflow - coefficient T` at their surface."""
    resistance = distances / k
    share = 1 / (1 + coefficient * resistance)
    passed = share * inflow
    return Terms(areas * share * coefficient, areas * passed, share, passed * resistance)


class Wall(Coupling):
    """What all walls share. A subclass says what the `Terms` are at a temperature."""

    def __init__(self, system: System, name: Any, conduction: Conduction) -> None:
        self.name, self.faces = name, system.mesh.boundaries[name]
        self.cells, self._conduction = system.place[self.faces.cells], conduction
        self.pieces = conduction.laws.place[self.faces.pieces]
        self.weights = surface_weights(self.faces.areas, system.comm)
        self._behind = system.comm.any(self.faces.distances.sum())
        self.nonlinear = conduction.nonlinear and self._behind
        self._k = np.ones(len(self.cells))
        if not conduction.nonlinear:
            self._k = conduction.mean(self.pieces, self._k, self._k)
        nothing = np.zeros(len(self.cells))
        self.terms = self._pending = Terms(nothing, nothing, nothing + 1, nothing)
        self.lenience, self._varies, self._evaluated = conduction.lenience, False, False
        self.flows, self.key = (f"heat_flow[{name}]",), f"surface_temperature[{name}]"

    def _evaluate(self, time: float) -> None:
        raise NotImplementedError

    def _terms_at(self, inside: Floats) -> Terms:
        raise NotImplementedError

    def _outlook(self, times: Floats, coefficients: Any, inflows: Any) -> Outlook:
        nothing, faces = np.zeros((len(times), len(self.cells))), self.faces
        shape = self.cells, self.pieces, faces.areas, faces.distances, self._k
        return Outlook(*shape, nothing + coefficients, nothing + inflows)

    def update(self, time: float) -> bool:
        if self._evaluated and not self._varies:
            return False
        self._evaluate(time)
        self._evaluated = True
        if not self.nonlinear:
            self._pending = self._terms_at(self._k)
        return True

    def follow(self, temperature: Floats) -> Misfit:
        inside = temperature[self.cells]
        old, new = self.terms, self._terms_at(inside)
        self._pending = new
        return misfit_of(old[:2], new[:2], inside)

    def response(self, temperature: Floats) -> Response | None:
        if not (self._conduction.nonlinear and self._behind):
            return None
        ends = temperature[self.cells], self.surface(temperature)
        k, (conductance, _, share, _) = self._conduction.mean(self.pieces, *ends), self.terms
        near, far = (self._conduction.mean(self.pieces, t, t) for t in ends)
        missing = conductance * (1 - near / (share * far + (1 - share) * k))
        return lambda change: summed(self.cells, missing * change[self.cells], len(change))

    def add_to(self, system: System) -> None:
        self.terms = self._pending
        system.add_exchange(self.cells, self.terms.conductance, self.terms.inflow)

    def face_flows(self, temperature: Floats) -> Floats:
        """The heat flow in through each face."""
        return self.terms.inflow - self.terms.conductance * temperature[self.cells]

    def surface(self, temperature: Floats) -> Floats:
        """The temperature of each face."""
        return self.terms.share * temperature[self.cells] + self.terms.offset

    def heat_flows(self, temperature: Floats, shortfall: Floats) -> list[float]:
        return [float(self.face_flows(temperature).sum())]

    def histories(self, temperature: Floats, means: Sequence[float]) -> Mapping[str, float]:
        return {self.key: float(self.weights @ self.surface(temperature))}


class HeldWall(Wall):
    """A Dirichlet condition at some distance from the centres."""

    def __init__(
        self, system: System, name: Any, condition: Dirichlet, conduction: Conduction
    ) -> None:
        super().__init__(system, name, conduction)
        self._value, self._varies = condition.value, varies(condition.value)
        self.schedules = schedules_among(condition.value)

    def value_at(self, positions: Floats) -> Any:
        """The wall's temperature, at the time of the last step."""
        return sample(f"The value on boundary {self.name!r}", self._value, self._time, positions)

    def _evaluate(self, time: float) -> None:
        self._time = time
        self._surface = np.full(len(self.cells), self.value_at(self.faces.centers))
        self._conduction.surfaces[self.name] = self._surface

    def _terms_at(self, inside: Floats) -> Terms:
        k = self._conduction.mean(self.pieces, inside, self._surface) if self.nonlinear else self._k
        return held_terms(self.faces.areas, self.faces.distances, k, self._surface)

    def outlook(self, times: Floats) -> Outlook:
        values = sample_all("A value", self._value, times, self.faces.centers)
        return self._outlook(times, np.inf, values)


class OpenWall(Wall):
    """Conditions that give a flux. They add up, at one surface temperature."""

    def __init__(
        self, system: System, name: Any, conditions: Sequence[Any], conduction: Conduction
    ) -> None:
        super().__init__(system, name, conduction)
        self.films = [_film_for(condition)(name, condition, self.faces) for condition in conditions]
        self._averages = self.nonlinear
        self._varies = self.nonlinear or any(film.varies for film in self.films)
        self._curved = any(film.nonlinear for film in self.films)
        if self._curved:
            self.nonlinear, self.lenience = True, 1.0
        self.schedules = schedules_among(*(v for film in self.films for v in film.values))

    def _evaluate(self, time: float) -> None:
        self._conduction.surfaces.pop(self.name, None)
        for film in self.films:
            film.update(time)

    def _outside(self, surface: Floats) -> tuple[Any, Any]:
        coefficient, inflow, self.rising = 0.0, 0.0, False
        for film in self.films:
            pull, push = film.at(surface)
            coefficient, inflow = coefficient + pull, inflow + push
            self.rising |= film.rising
        return coefficient, inflow

    def _terms_at(self, inside: Floats) -> Terms:
        k, surface = self._balance(inside)
        return self._terms(k, *self._outside(surface))

    def _terms(self, k: Floats, coefficient: Any, inflow: Any) -> Terms:
        return open_terms(self.faces.areas, self.faces.distances, k, coefficient, inflow)

    def outlook(self, times: Floats) -> Outlook | None:
        if self._curved or self.tallies:
            return None
        parts = zip(*(film.outlook(times) for film in self.films), strict=True)
        return self._outlook(times, *map(sum, parts))

    def _balance(self, inside: Floats) -> tuple[Floats, Floats]:
        """The conductivity and the surface temperature at which the fluxes on both sides agree.

        Newton's method on the films, inside a bracket for each face.
        """
        if not (self._behind and (self._averages or self._curved)):
            return self._k, inside
        distances, surface = self.faces.distances, inside
        low = high = None
        for _ in range(200):
            coefficient, inflow = self._outside(surface)
            k, new = self._conduction.behind(
                self.pieces, inside, coefficient * distances, inflow * distances
            )
            if not self._curved:
                break
            moving = np.abs(new - surface) > 1e-11 * np.abs(new - inside) + 1e-14 * np.abs(new)
            low = np.where(new > surface, surface, -np.inf if low is None else low)
            high = np.where(new < surface, surface, np.inf if high is None else high)
            stray = ((new <= low) | (new >= high)) & moving
            new[stray] = (low[stray] + high[stray]) / 2
            if not (moving & (new != surface)).any():
                break
            surface = new
        else:
            raise Stalled(f"The surface temperature of boundary {self.name!r} finds no balance.")
        self._conduction.surfaces[self.name] = new
        return k, new


def _film_for(condition: Any) -> type[Film]:
    if isinstance(condition, Radiation):
        return Radiating
    responds = any(isinstance(value, OfTemperature) for value in vars(condition).values())
    return Responding if responds else Film
