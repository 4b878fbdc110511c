"""Boundaries through which heat flows, behind half a control volume or at its centre.

The surface temperature T_s makes the flux through the half cell equal that from outside:

    k_mean(T, T_s) (T_s - T) / d = sum over the conditions of q(T_s).

`assembly.robin_terms` eliminates T_s, which leaves a heat flow that is linear in T.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from fvhyst._checks import Floats, summed
from fvhyst.assembly import FaceTerms, dirichlet_terms, robin_terms
from fvhyst.conditions import (
    Channel,
    Condition,
    Dirichlet,
    Neumann,
    OfTemperature,
    Radiation,
    Robin,
    require_not_negative,
)
from fvhyst.mesh import Boundary
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.convex.bracket import NoRoot, solve_bracketed
from fvhyst.parabolic.forcing import Forcings
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import Stalled, StepState
from fvhyst.parabolic.terms import films
from fvhyst.parabolic.terms.base import (
    Exchange,
    JacobianAction,
    Linearization,
    SampledTerms,
    Stage,
    Term,
)
from fvhyst.parabolic.terms.channel import ChannelFluid, Stream
from fvhyst.parabolic.terms.conduction import CONDUCTION_RTOL_FACTOR
from fvhyst.parabolic.terms.films import Film, FilmFlux
from fvhyst.parabolic.terms.radiation import Radiating

# T_s is solved to this share of its distance from T, or of itself.
_TOLERANCE, _ROUNDING = 1e-11, 1e-14
NO_FLUX = FilmFlux(0.0, 0.0)


@dataclass(eq=False, kw_only=True)
class WallExchange(Exchange):
    """The linearisation of a wall, whose surface temperature is `share T + offset`."""

    share: Floats
    offset: Floats
    time: float
    about: Floats | None = None  # the surface temperature at which it was taken, if that mattered
    streams: Mapping[ChannelFluid, Stream] = field(default_factory=dict)

    def surface(self, temperature: Floats) -> Floats:
        """The temperature of each face."""
        return self.share * temperature[self.cells] + self.offset

    def auxiliary_rates(self, temperature: Floats) -> Sequence[float]:
        return [
            rate
            for channel, stream in self.streams.items()
            for rate in channel.auxiliary_rates(stream, self.surface(temperature))
        ]


class Wall(Term):
    """What all walls share."""

    def __init__(self, space: Discretization, name: Name, faces: Boundary) -> None:
        self._space, self.name, self.faces = space, name, faces
        self.cells, self.pieces = space.system.place[faces.cells], space.laws.place[faces.pieces]
        self.weights = space.surface_weights(faces.areas)
        self._has_half_cells = space.comm.any(faces.distances.sum())
        self._k_varies = space.conductivity.varies and self._has_half_cells
        self._k = np.ones(len(self.cells))  # any value serves where the distance is zero
        if not space.conductivity.varies:
            self._k = space.conductivity.constant(self.pieces)
        self.nonlinear, self.rtol_factor = self._k_varies, CONDUCTION_RTOL_FACTOR
        self.heat_flow_names, self.key = (f"heat_flow[{name}]",), f"surface_temperature[{name}]"
        zeros = np.zeros(len(self.cells))
        self._insulated = self.exchange(FaceTerms(zeros, zeros, zeros + 1, zeros), 0.0)

    def exchange(self, terms: FaceTerms, time: float) -> WallExchange:
        """The linearisation that has these terms."""
        conductance, inflow, share, offset = terms
        return WallExchange(self.cells, conductance, inflow, share=share, offset=offset, time=time)

    def last_exchange(self, state: StepState) -> WallExchange:
        """That of the step which led to a state. Before any step, no condition has acted."""
        exchange = state.terms.get(self, self._insulated)
        assert isinstance(exchange, WallExchange)
        return exchange

    def surface(self, state: StepState) -> Floats:
        """The temperature of each face."""
        return self.last_exchange(state).surface(state.temperature)

    def jacobian_action(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> JacobianAction | None:
        """With `Q = A (integral of k from T to T_s) / d` and the films' tangents,

            -dQ/dT = conductance k(T) / (share k(T_s) + (1 - share) k_mean),

        of which K has the conductance.
        """
        assert isinstance(used, WallExchange)
        if not self._k_varies:
            return None
        conductivity, phase = self._space.conductivity, stage.start.phase
        inside, surface = temperature[self.cells], used.surface(temperature)
        k_mean = conductivity.mean(phase, self.pieces, inside, surface)
        k_inside = conductivity.at(phase, self.pieces, inside)
        k_surface = conductivity.at(phase, self.pieces, surface)
        k_blend = used.share * k_surface + (1 - used.share) * k_mean
        missing = used.conductance * (1 - k_inside / k_blend)
        return lambda change: summed(self.cells, missing * change[self.cells], len(change))

    def histories(self, state: StepState, means: Sequence[float]) -> Mapping[str, float]:
        return {self.key: float(self.weights @ self.surface(state))}

    def _sampled(self, times: Floats, flux: FilmFlux) -> SampledTerms:
        zeros, faces = np.zeros((len(times), len(self.cells))), self.faces
        geometry = self.cells, self.pieces, faces.areas, faces.distances, self._k
        return SampledTerms(*geometry, zeros + flux.coefficient, zeros + flux.inflow)


class DirichletWall(Wall):
    """A given temperature at some distance from the centres."""

    def __init__(
        self, space: Discretization, name: Name, condition: Dirichlet, forcings: Forcings
    ) -> None:
        super().__init__(space, name, space.mesh.boundaries[name])
        self.value = forcings.add_dirichlet(name, condition.value, self.faces.centers)
        self.forcings = (self.value,)

    def outer_temperatures(self, stage: Stage, previous: Linearization | None) -> Floats:
        return np.full(len(self.cells), stage.values[self.value])

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> WallExchange:
        surface, k = self.outer_temperatures(stage, previous), self._k
        if self._k_varies:
            inside = temperature[self.cells]
            k = self._space.conductivity.mean(stage.start.phase, self.pieces, inside, surface)
        terms = dirichlet_terms(self.faces.areas, self.faces.distances, k, surface)
        return self.exchange(terms, stage.time)

    def sample_ahead(self, times: Floats, extra: Mapping[str, Floats]) -> SampledTerms:
        return self._sampled(times, FilmFlux(np.inf, self.value.at_times(times, extra)))


class FluxWall(Wall):
    """Conditions that give a flux. They add up, at one surface temperature."""

    def __init__(
        self, space: Discretization, name: Name, conditions: Sequence[Condition], forcings: Forcings
    ) -> None:
        super().__init__(space, name, space.mesh.boundaries[name])
        self._films: list[Film] = []
        self._channel: ChannelFluid | None = None
        for condition in conditions:
            if isinstance(condition, Channel):
                self._channel = ChannelFluid(name, condition, self.faces, forcings, space.comm)
                self.forcings += self._channel.forcings
                self.auxiliary_count = ChannelFluid.AUXILIARY_COUNT
            else:
                self._films.append(film_for(name, condition, self.faces.centers, forcings))
                self.forcings += self._films[-1].forcings
        self._curved = any(film.nonlinear for film in self._films)
        if self._curved or self._channel:
            self.nonlinear, self.rtol_factor = True, 1.0

    def outer_temperatures(self, stage: Stage, previous: Linearization | None) -> Floats | None:
        return previous.about if isinstance(previous, WallExchange) else None

    def _film_flux(self, stage: Stage, surface: Floats) -> FilmFlux:
        fluxes = [film.flux(stage.values, surface) for film in self._films]
        return reduce(FilmFlux.plus, fluxes) if fluxes else NO_FLUX

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> WallExchange:
        inside, channel, streams = temperature[self.cells], self._channel, {}
        if channel is None:
            k, surface = self._solve_surface(stage, inside, NO_FLUX)
            flux = self._film_flux(stage, surface)
        else:
            # The fluid of the iteration before serves to find k and the films' tangents.
            earlier = previous or self.last_exchange(stage.start)
            assert isinstance(earlier, WallExchange)
            last = earlier.streams.get(channel)
            with self._space.comm.collective_errors():
                k, surface = self._solve_surface(stage, inside, last.flux if last else NO_FLUX)
                flux = self._film_flux(stage, surface)
            streams[channel] = channel.stream(stage.values, inside, k, flux, last)
            flux = flux.plus(streams[channel].flux)
        terms = robin_terms(
            self.faces.areas, self.faces.distances, k, flux.coefficient, flux.inflow
        )
        return WallExchange(
            self.cells,
            terms.conductance,
            terms.inflow,
            flux.rising,
            share=terms.share,
            offset=terms.offset,
            time=stage.time,
            about=surface,
            streams=streams,
        )

    def _solve_surface(
        self, stage: Stage, inside: Floats, lagged: FilmFlux
    ) -> tuple[Floats, Floats]:
        """k_mean and T_s, where the linearisation depends on them. `lagged` adds to the films."""
        if not (self._k_varies or (self._curved and self._has_half_cells)):
            return self._k, inside
        conductivity, distances, k = self._space.conductivity, self.faces.distances, self._k

        def newton_step(surface: Floats) -> tuple[Floats, Floats]:
            nonlocal k
            flux = self._film_flux(stage, surface).plus(lagged)
            h_d, q_d = flux.coefficient * distances, flux.inflow * distances
            k, new = conductivity.solve_surface_temperature(
                stage.start.phase, self.pieces, inside, h_d, q_d
            )
            return new, _TOLERANCE * np.abs(new - inside) + _ROUNDING * np.abs(new)

        try:
            surface = (
                solve_bracketed(newton_step, inside) if self._curved else newton_step(inside)[0]
            )
        except NoRoot:
            message = f"The surface temperature of boundary {self.name!r} finds no balance."
            raise Stalled(message) from None
        return k, surface

    def jacobian_action(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> JacobianAction | None:
        """A channel adds the effect of each face on those downstream."""
        assert isinstance(used, WallExchange)
        local, channel = super().jacobian_action(stage, used, temperature), self._channel
        if channel is None:
            return local

        def action(change: Floats) -> Floats:
            by_face = channel.downstream_effect(used.streams[channel], change[self.cells])
            flows = summed(self.cells, by_face, len(change))
            return flows + local(change) if local else flows

        return action

    def histories(self, state: StepState, means: Sequence[float]) -> Mapping[str, float]:
        found = super().histories(state, means)
        if (channel := self._channel) is None:
            return found
        stream = self.last_exchange(state).streams.get(channel)
        outlet = channel.outlet(stream, self.surface(state), means)
        return {**found, channel.key: outlet / self._space.comm.size}

    def sample_ahead(self, times: Floats, extra: Mapping[str, Floats]) -> SampledTerms | None:
        if self._curved or self._channel:
            return None
        values = {forcing: forcing.at_times(times, extra) for forcing in self.forcings}
        fluxes = [film.flux(values, self._k) for film in self._films]
        return self._sampled(times, reduce(FilmFlux.plus, fluxes))


def film_for(name: Name, condition: Condition, centers: Floats, forcings: Forcings) -> Film:
    """The film of a `Neumann`, `Robin` or `Radiation` condition."""
    if isinstance(condition, Radiation):
        return Radiating(name, condition, centers, forcings)
    where = f"on boundary {name!r}"
    if isinstance(condition, Neumann):
        label, inflow = f"The inflow {where}", condition.inflow
        if isinstance(inflow, OfTemperature):
            return films.InflowOfTemperature(label, inflow)
        return films.GivenInflow(forcings.add(label, inflow, centers))
    assert isinstance(condition, Robin)
    label, h = f"The Robin coefficient {where}", condition.coefficient
    ambient = forcings.add(f"The ambient {where}", condition.ambient, centers)
    if isinstance(h, OfTemperature):
        return films.ConvectionOfTemperature(label, h, ambient)
    return films.Convection(forcings.add(label, h, centers, require_not_negative), ambient)


def wall_for(
    space: Discretization, name: Name, conditions: Sequence[Condition], forcings: Forcings
) -> Wall:
    """The term of one boundary."""
    if isinstance(conditions[0], Dirichlet):
        return DirichletWall(space, name, conditions[0], forcings)
    return FluxWall(space, name, conditions, forcings)
