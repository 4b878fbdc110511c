"""Walls whose conditions give fluxes, which add up at one surface temperature T_s on each face.

That holds for the conditions in a boundary's list, and for those of boundaries that overlap. Each
such boundary is a *patch* of one wall, and its heat flow is `sum A q(T_s)` over its own conditions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from fvhyst._checks import Floats, Ints, summed
from fvhyst._numerics import divide_or_zero
from fvhyst.assembly import HOLDING_COEFFICIENT, robin_terms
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
from fvhyst.means import face_means
from fvhyst.mesh import Mesh
from fvhyst.mesh.overlap import overlapping_groups
from fvhyst.mesh.parts import Name
from fvhyst.parabolic.convex.bracket import NoRoot, solve_bracketed
from fvhyst.parabolic.forcing import Forcing, Forcings, Values
from fvhyst.parabolic.space.discretization import Discretization
from fvhyst.parabolic.state import Stalled, StepState
from fvhyst.parabolic.terms import films
from fvhyst.parabolic.terms.base import (
    JacobianAction,
    Linearization,
    PlainFaces,
    Stage,
)
from fvhyst.parabolic.terms.channel import ChannelFluid, Stream
from fvhyst.parabolic.terms.films import Film, FilmFlux, LinearFilm, values_of
from fvhyst.parabolic.terms.radiation import Radiating
from fvhyst.parabolic.terms.surface import HalfCells, solve_surfaces
from fvhyst.parabolic.terms.walls import DirichletWall, Wall, WallExchange

# T_s is solved to this share of its distance from T, or of itself.
_TOLERANCE, _ROUNDING = 1e-11, 1e-14
_NO_FLUX = FilmFlux(0.0, 0.0)


class Patch(NamedTuple):
    """One boundary's conditions."""

    rows: Ints | slice  # among the wall's faces
    films: list[Film]  # all but those that radiate
    radiating: list[Radiating]
    channel: ChannelFluid | None
    held: bool  # whether it is a Dirichlet boundary


class PatchFlux(NamedTuple):
    """What one patch brings, over all faces of the wall."""

    patch: Patch
    flux: FilmFlux
    stream: Stream | None


@dataclass(eq=False, kw_only=True)
class FluxExchange(WallExchange):
    """The linearisation of a `FluxWall`."""

    about: Floats  # the surface temperature at which the films were linearised
    areas: Floats
    patches: Sequence[PatchFlux]

    def heat_flows(self, temperature: Floats, reaction: Floats) -> Sequence[float]:
        """What the fluxes leave of a face's heat flow goes to its patches by their coefficients.

        On a Dirichlet boundary that is its whole share, and elsewhere it is rounding.
        """
        if len(self.patches) == 1:
            return super().heat_flows(temperature, reaction)
        surface = self.surface(temperature)
        flows = np.zeros((len(self.patches), len(surface)))
        coefficients = np.zeros_like(flows)
        for k, (patch, flux, _) in enumerate(self.patches):
            coefficients[k] = flux.coefficient
            if not patch.held:
                flows[k] = self.areas * (flux.inflow - flux.coefficient * surface)
        rest = self.face_flows(temperature) - flows.sum(axis=0)
        flows += rest * divide_or_zero(coefficients, coefficients.sum(axis=0))
        return flows.sum(axis=1).tolist()

    def auxiliary_rates(self, temperature: Floats) -> Sequence[float]:
        rates: list[float] = []
        for patch, _, stream in self.patches:
            if patch.channel and stream:
                rates += patch.channel.auxiliary_rates(
                    stream, self.surface(temperature)[patch.rows]
                )
        return rates


class FluxWall(Wall):
    """Any wall but one of a single Dirichlet boundary."""

    def __init__(
        self,
        space: Discretization,
        conditions: Mapping[Name, Sequence[Condition]],
        forcings: Forcings,
    ) -> None:
        super().__init__(space, list(conditions))
        self._patches = [self._patch(name, listed, forcings) for name, listed in conditions.items()]
        all_films = [film for patch in self._patches for film in (*patch.films, *patch.radiating)]
        self._radiating = [(own.rows, film) for own in self._patches for film in own.radiating]
        self._has_function = any(film.nonlinear for own in self._patches for film in own.films)
        constants = space.conductivity.constant_or_nan(self.pieces)
        self._halves = HalfCells(self.pieces, np.array(self.faces.distances), constants)
        channels = [patch.channel for patch in self._patches if patch.channel]
        self.forcings = (
            *(forcing for film in all_films for forcing in film.forcings),
            *(forcing for channel in channels for forcing in channel.forcings),
        )
        self.auxiliary_count = ChannelFluid.AUXILIARY_COUNT * len(channels)
        self._curved, self._has_channel = any(film.nonlinear for film in all_films), bool(channels)
        if self._curved or channels:
            self.nonlinear, self.rtol_factor = True, 1.0

    def _patch(self, name: Name, conditions: Sequence[Condition], forcings: Forcings) -> Patch:
        faces, own_films, channel = self._space.mesh.boundaries[name], [], None
        for condition in conditions:
            if isinstance(condition, Channel):
                channel = ChannelFluid(name, condition, faces, forcings, self._space.comm)
            else:
                own_films.append(film_for(name, condition, self._space.mesh, forcings))
        radiating = [film for film in own_films if isinstance(film, Radiating)]
        others = [film for film in own_films if film not in radiating]
        held = isinstance(conditions[0], Dirichlet)
        return Patch(self._rows[name], others, radiating, channel, held)

    def outer_temperatures(self, stage: Stage, previous: Linearization | None) -> Floats | None:
        return previous.about if isinstance(previous, FluxExchange) else None

    def _spread(self, patch: Patch, flux: FilmFlux) -> FilmFlux:
        """A flux on a patch, as one over the whole wall."""
        if isinstance(patch.rows, slice):
            return flux
        coefficient, inflow = np.zeros((2, len(self.cells)))
        coefficient[patch.rows], inflow[patch.rows] = flux.coefficient, flux.inflow
        return FilmFlux(coefficient, inflow, flux.rising)

    def _film_fluxes(
        self, values: Mapping[Forcing, Values], surface: Floats, radiation: bool = True
    ) -> list[FilmFlux]:
        """That of each patch's films, with their `radiation` or without."""
        found = []
        for patch in self._patches:
            chosen = [*patch.films, *patch.radiating] if radiation else patch.films
            fluxes = [film.flux(values, surface[patch.rows]) for film in chosen]
            found.append(self._spread(patch, _total(fluxes)))
        return found

    def _streams(self, linearization: Linearization | None) -> list[Stream | None]:
        if isinstance(linearization, FluxExchange):
            return [part.stream for part in linearization.patches]
        return [None] * len(self._patches)

    def _stream_fluxes(self, streams: Sequence[Stream | None]) -> list[FilmFlux]:
        pairs = zip(self._patches, streams, strict=True)
        return [self._spread(patch, stream.flux) if stream else _NO_FLUX for patch, stream in pairs]

    def linearize(
        self, stage: Stage, temperature: Floats, previous: Linearization | None
    ) -> FluxExchange:
        inside, streams = temperature[self.cells], self._streams(None)
        if not self._has_channel:
            k, surface = self._solve_surface(stage, inside, _NO_FLUX)
            fluxes = self._film_fluxes(stage.values, surface)
        else:
            # The fluids of the iteration before serve to find k and the films' tangents.
            streams = self._streams(previous or stage.start.terms.get(self))
            with self._space.comm.collective_errors():
                k, surface = self._solve_surface(
                    stage, inside, _total(self._stream_fluxes(streams))
                )
                fluxes = self._film_fluxes(stage.values, surface)
            self._renew_streams(stage, inside, k, _total(fluxes), streams)
            fluxes = list(map(FilmFlux.plus, fluxes, self._stream_fluxes(streams)))
        flux, faces = _total(fluxes), self.faces
        terms = robin_terms(faces.areas, faces.distances, k, flux.coefficient, flux.inflow)
        return FluxExchange(
            self.cells,
            terms.conductance,
            terms.inflow,
            flux.rising,
            share=terms.share,
            offset=terms.offset,
            time=stage.time,
            extra=stage.start.extra,
            about=surface,
            areas=faces.areas,
            patches=list(map(PatchFlux, self._patches, fluxes, streams)),
        )

    def _renew_streams(
        self,
        stage: Stage,
        inside: Floats,
        k: Floats,
        of_films: FilmFlux,
        streams: list[Stream | None],
    ) -> None:
        """Follow each fluid in turn. To it, the others are films."""
        zeros = np.zeros(len(inside))
        for number, (rows, _, _, channel, _) in enumerate(self._patches):
            if channel is not None:
                last, streams[number] = streams[number], None
                others = of_films.plus(_total(self._stream_fluxes(streams)))
                own = FilmFlux((zeros + others.coefficient)[rows], (zeros + others.inflow)[rows])
                streams[number] = channel.stream(stage.values, inside[rows], k[rows], own, last)

    def _solve_surface(
        self, stage: Stage, inside: Floats, lagged: FilmFlux
    ) -> tuple[Floats, Floats]:
        """k_mean and T_s, where the linearisation depends on them. `lagged` adds to the films."""
        if not (self._k_varies or (self._curved and self._has_half_cells)):
            return self._k, inside
        k, radiation = self._k, np.zeros((len(inside), len(self._radiating), 3))
        for number, (rows, film) in enumerate(self._radiating):
            film.check(inside[rows])
            for column, value in enumerate(values_of(film.given, stage.values)):
                radiation[rows, number, column] = value

        def newton_step(surface: Floats) -> tuple[Floats, Floats]:
            """With the user's functions of the temperature replaced by their tangents."""
            nonlocal k
            flux = _total(self._film_fluxes(stage.values, surface, radiation=False)).plus(lagged)
            k, new = solve_surfaces(
                self._space.conductivity, stage.conducting, self._halves, inside, flux, radiation
            )
            return new, _TOLERANCE * np.abs(new - inside) + _ROUNDING * np.abs(new)

        try:
            if self._has_function:
                surface = solve_bracketed(newton_step, inside)
            else:
                surface, _ = newton_step(inside)
        except NoRoot:
            names = " and ".join(map(repr, self._rows))
            raise Stalled(f"The surface temperature of {names} finds no balance.") from None
        return k, surface

    def jacobian_action(
        self, stage: Stage, used: Linearization, temperature: Floats
    ) -> JacobianAction | None:
        """A channel adds the effect of each face on those downstream."""
        assert isinstance(used, FluxExchange)
        local = super().jacobian_action(stage, used, temperature)
        if not self._has_channel:
            return local

        def action(change: Floats) -> Floats:
            by_face = np.zeros(len(self.cells))
            for (rows, _, _, channel, _), _, stream in used.patches:
                if channel and stream:
                    by_face[rows] += channel.downstream_effect(stream, change[self.cells[rows]])
            flows = summed(self.cells, by_face, len(change))
            return flows + local(change) if local else flows

        return action

    def histories(self, state: StepState, means: Sequence[float]) -> Mapping[str, float]:
        found, count = dict(super().histories(state, means)), ChannelFluid.AUXILIARY_COUNT
        for patch, stream in zip(self._patches, self._streams(state.terms.get(self)), strict=True):
            if patch.channel is not None:
                outlet = patch.channel.outlet(
                    stream, self.surface(state)[patch.rows], means[:count]
                )
                found[patch.channel.key], means = outlet / self._space.comm.size, means[count:]
        return found

    def as_faces(self) -> PlainFaces | None:
        patch, *others = self._patches
        if self._has_function or self._has_channel or others:
            return None
        return PlainFaces(
            self.cells,
            self.pieces,
            self.faces.areas,
            self.faces.distances,
            linear=[film.given for film in patch.films if isinstance(film, LinearFilm)],
            radiant=[film.given for film in patch.radiating],
        )


def _total(fluxes: Sequence[FilmFlux]) -> FilmFlux:
    return reduce(FilmFlux.plus, fluxes) if fluxes else _NO_FLUX


def film_for(name: Name, condition: Condition, mesh: Mesh, forcings: Forcings) -> Film:
    """The film of any condition but a `Channel`."""
    centers = mesh.boundaries[name].centers
    if isinstance(condition, Dirichlet):
        # On faces that other conditions share, it is the limit of a large coefficient. T_s is
        # eliminated before any system is solved, so this costs no accuracy.
        value = forcings.add_dirichlet(name, condition.value, centers)
        return LinearFilm(HOLDING_COEFFICIENT, value)
    if isinstance(condition, Radiation):
        return Radiating(name, condition, centers, forcings)
    where = f"on boundary {name!r}"
    if isinstance(condition, Neumann):
        label, inflow = f"The inflow {where}", condition.inflow
        if isinstance(inflow, OfTemperature):
            return films.InflowOfTemperature(label, inflow)
        means = face_means(label, inflow, mesh, name)
        return LinearFilm(inflow=forcings.add(label, inflow, centers, means=means))
    assert isinstance(condition, Robin)
    label, h = f"The Robin coefficient {where}", condition.coefficient
    ambient = forcings.add(f"The ambient {where}", condition.ambient, centers)
    if isinstance(h, OfTemperature):
        return films.ConvectionOfTemperature(label, h, ambient)
    means = face_means(label, h, mesh, name)
    return LinearFilm(forcings.add(label, h, centers, require_not_negative, means), ambient)


def walls_for(
    space: Discretization, conditions: Mapping[Name, Sequence[Condition]], forcings: Forcings
) -> list[Wall]:
    """The terms of these boundaries."""
    walls: list[Wall] = []
    for names in overlapping_groups(space.mesh, list(conditions), space.comm.any):
        first = conditions[names[0]][0]
        if len(names) == 1 and isinstance(first, Dirichlet):
            walls.append(DirichletWall(space, names[0], first, forcings))
        else:
            walls.append(FluxWall(space, {name: conditions[name] for name in names}, forcings))
    return walls
