"""A fluid that flows along a wall, and stores no heat: `C dT_f/dA = h (T_s - T_f)`.

Faces at one place along the flow form a *station*. Over each, the fluid approaches the wall's
temperature as `exp(-NTU)`, where NTU is the station's conductance over the capacity rate C. This is
the effectiveness-NTU method, and is exact for a uniform wall however few stations there are.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.special import exprel

from fvhyst._checks import Floats, Ints, summed
from fvhyst.conditions import Channel, require_not_negative
from fvhyst.errors import InputError
from fvhyst.mesh import Boundary
from fvhyst.mesh.parts import Name
from fvhyst.mesh.sampling import sample
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.forcing import Forcing, Forcings, Values
from fvhyst.parabolic.terms.films import FilmFlux

_SAME_STATION = 1e-9  # of the channel's length


class Stream(NamedTuple):
    """The fluid in one Picard iteration. Arrays are by face, but for `ntu`."""

    inlet: float
    capacity_rate: float  # never negative
    stations: Ints  # numbered downstream
    ntu: Floats  # of each station
    conductances: Floats  # from the arriving fluid to the bare wall
    passed: Floats  # the derivative of the bare wall's temperature by the centre's
    fluid: Floats  # the temperature at which it arrives
    coefficient: Floats  # the film coefficient that the wall feels towards `fluid`

    @property
    def flux(self) -> FilmFlux:
        """The stream as a film."""
        return FilmFlux(self.coefficient, self.coefficient * self.fluid)


class ChannelFluid:
    """The fluid of one `Channel`. Its methods take all ranks."""

    AUXILIARY_COUNT = 2  # the capacity rate, and that times the outlet temperature

    def __init__(
        self, name: Name, channel: Channel, faces: Boundary, forcings: Forcings, comm: Communicator
    ) -> None:
        self._faces, self._comm, self.key = faces, comm, f"outlet_temperature[{name}]"
        where = f"on boundary {name!r}"
        self._inlet = forcings.add(f"The channel's inlet {where}", channel.inlet)
        self._rate = forcings.add(f"The channel's capacity_rate {where}", channel.capacity_rate)
        self._h = forcings.add(
            f"The channel's coefficient {where}",
            channel.coefficient,
            faces.centers,
            require_not_negative,
        )
        self.forcings = (self._inlet, self._rate, self._h)
        self._forward, self._count = self._number_stations(f"along {where}", channel)

    def _number_stations(self, label: str, channel: Channel) -> tuple[Ints, int]:
        with self._comm.collective_errors():
            along = sample(label, channel.along, self._faces.centers.T)
        every = np.unique(self._comm.concatenate(along))
        starts = every[np.diff(every, prepend=-np.inf) > _SAME_STATION * np.ptp(every)]
        if len(starts) == 1 < self._comm.sum(len(along))[0]:
            raise InputError(
                f"{label} is the same on all of it, but it must grow downstream. For a fluid that "
                "flows across the mesh, use fh.Robin."
            )
        return np.searchsorted(starts, along, "right") - 1, len(starts)

    def stream(
        self,
        values: Mapping[Forcing, Values],
        inside: Floats,
        k: Floats,
        others: FilmFlux,
        last: Stream | None,
    ) -> Stream:
        """Follow the fluid along a wall that also has the films `others`.

        Without the fluid, a face would be at the temperature `bare`, and it resists a further flux
        by `1 / (k / d + h_others)`. A fluid at rest keeps the direction of the `last` stream.
        """
        areas, distances = self._faces.areas, self._faces.distances
        inlet, signed_rate = float(values[self._inlet]), float(values[self._rate])
        rate, h = abs(signed_rate), values[self._h]
        stations = self._stations(last)
        if signed_rate:
            stations = self._forward if signed_rate > 0 else self._count - 1 - self._forward

        resistance = distances / (k + others.coefficient * distances)
        passed = 1 - others.coefficient * resistance
        bare = passed * inside + resistance * others.inflow
        overall = h / (1 + h * resistance)
        by_station = self._by_station(stations, overall * areas)
        with np.errstate(over="ignore"):
            ntu = by_station / rate if rate else np.full(self._count, np.inf)
        # The mean difference over a station is (1 - exp(-NTU)) / NTU of that at its entry.
        effective = overall * exprel(-ntu)[stations]
        coefficient = effective / (1 - effective * resistance)
        stream = Stream(inlet, rate, stations, ntu, effective * areas, passed, bare, coefficient)
        return stream._replace(fluid=self.march(stream, inlet, bare))

    def _stations(self, stream: Stream | None) -> Ints:
        return self._forward if stream is None else stream.stations

    def _by_station(self, stations: Ints, values: Floats) -> Floats:
        return self._comm.sum_array(summed(stations, values, self._count))

    def march(self, stream: Stream, inlet: float, bare: Floats) -> Floats:
        """The fluid's temperature at each face: `T_(s+1) = exp(-NTU_s) T_s + sum G bare / C`."""
        heat = self._by_station(stream.stations, stream.conductances * bare)
        gains = heat / (stream.capacity_rate or np.inf)
        bidiagonal = np.array([np.ones(self._count), -np.exp(-stream.ntu)])
        at_stations, _ = lapack.dtbtrs(bidiagonal, np.r_[inlet, gains[:-1]], uplo="L")
        return at_stations[stream.stations]

    def downstream_effect(self, stream: Stream, change: Floats) -> Floats:
        """The further heat flows into the faces, if those upstream warm the fluid by a `change`."""
        warmer = self.march(stream, 0.0, stream.passed * change)
        return stream.passed * stream.conductances * warmer

    def auxiliary_rates(self, stream: Stream, surface: Floats) -> list[float]:
        """This rank's shares of C and of `C T_outlet = C T_inlet - heat flow into the wall`."""
        lost = float((stream.coefficient * self._faces.areas) @ (stream.fluid - surface))
        share = stream.capacity_rate / self._comm.size
        return [share, share * stream.inlet - lost]

    def outlet(self, stream: Stream | None, surface: Floats, means: Sequence[float]) -> float:
        """The mean temperature of what has left. Fluid at rest is as warm as the wall there."""
        last = self._stations(stream) == self._count - 1
        total, count = self._comm.sum(surface[last].sum(), last.sum())
        rate, carried = means
        return carried / rate if rate else total / count
