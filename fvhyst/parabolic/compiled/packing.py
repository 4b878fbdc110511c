"""A `Model` as the arrays that the kernel takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.parabolic.compiled.sampling import ValueTable
from fvhyst.parabolic.compiled.sensors import PackedProbes
from fvhyst.parabolic.compiled.stages import InnerFaces, OuterFaces, Tables
from fvhyst.parabolic.compiled.stepping import Chain
from fvhyst.parabolic.convex.newton import Newton
from fvhyst.parabolic.forcing import Given
from fvhyst.parabolic.ledger import Ledger
from fvhyst.parabolic.model import Model
from fvhyst.parabolic.output.probes import Probes
from fvhyst.parabolic.output.stencils import CellWeights, FaceStencil
from fvhyst.parabolic.terms.base import PlainFaces
from fvhyst.parabolic.terms.surface import HalfCells

# The room for one row of the history: it may have so many stages, each with so many vectors.
_MOST_STAGES, _VECTORS = 64, 12
_NONE, _NO_VALUES = np.empty(0, np.int32), np.empty(0)


def plain_faces(model: Model, newton: Newton) -> list[PlainFaces] | None:
    """The model's terms beside conduction, if the kernel can take its steps."""
    space = model.space
    if not (newton.short and space.mesh.dim == 1 and space.mesh.faces.areas.all()):
        return None
    if model.flow or model.events != model.switchings or space.contact_faces.size:
        return None
    terms = [term.as_faces() for term in model.terms[1:]]
    plain = [faces for faces in terms if faces is not None]
    return plain if len(plain) == len(terms) else None


def pack(
    model: Model,
    terms: Sequence[PlainFaces],
    newton: Newton,
    ledger: Ledger,
    values: ValueTable,
    phase_table: Floats,
) -> Chain:
    """All that stays through a run. `values` gives out the places of the forcings."""
    space, system, relays = model.space, model.space.system, model.switchings
    outer = _outer_faces(model, terms, values)
    bands = [(own.relay.on_below, own.relay.off_above) for own in relays]
    places = [[*values.places(low, 1), *values.places(high, 1), 0] for low, high in bands]
    probes = _probes(model, ledger, outer.starts)
    # The system stays as Python's last step left it, which is how its linear solver knows it.
    shared = system.equation(np.empty(0), 0.0)
    diagonal, load = np.empty((2, space.size))
    k, tau = np.zeros((2, *space.faces.distances.shape))
    widest = max(space.size, 4 * len(outer.cells), probes.size)
    return Chain(
        work=newton.work,
        shell=shared._replace(data=shared.data.copy(), boundary_diagonal=diagonal, load=load),
        inner=InnerFaces(space.faces, system.slots, system.inner_diagonal.copy(), k, tau),
        outer=outer,
        nonlinear=any(term.nonlinear for term in model.terms),
        remembers=space.remembers,
        latent_heats=space.latent_heats,
        terms=np.zeros((2, 4 * len(outer.cells))),
        forcings=values.pack(),
        probes=probes,
        relays=np.array(places, int).reshape(-1, 3),
        events=np.array([[own.precision for own in relays], [own.lasts for own in relays]], float),
        zones=ledger.zones,
        vectors=np.empty(_MOST_STAGES * _VECTORS * widest),
        tables=np.empty((_MOST_STAGES, *phase_table.shape)),
    )


def tables_of(model: Model, phase_table: Floats) -> Tables:
    """The materials' tables, as far as they reach by now."""
    laws, conductivity = model.space.laws, model.space.conductivity
    ranges = [laws.table_range] if laws.curved else []
    ranges += [conductivity.table_range] if conductivity.tabulated else []
    return Tables(
        laws.law(phase_table),
        conductivity.paths,
        conductivity.memory(phase_table),
        conductivity.varies,
        low=float(max([table.low for table in ranges], default=-np.inf)),
        high=float(min([table.high for table in ranges], default=np.inf)),
    )


def _joined(arrays: Sequence[Floats | Ints], dtype: type) -> Any:
    return np.concatenate([np.empty(0, dtype), *arrays]).astype(dtype)


def _outer_faces(model: Model, terms: Sequence[PlainFaces], values: ValueTable) -> OuterFaces:
    starts = np.cumsum([0, *(len(term.cells) for term in terms)])

    def places(films: Sequence[Sequence[tuple[Given, Given, Given]]]) -> Ints:
        """A term with fewer films than another gets some of zeros."""
        found = np.zeros((starts[-1], max(map(len, films), default=0), 3), int)
        for first, end, own in zip(starts, starts[1:], films, strict=False):
            for number, film in enumerate(own):
                columns = [values.places(given, end - first) for given in film]
                found[first:end, number] = np.transpose(columns)
        return found

    pieces = _joined([term.pieces for term in terms], np.int32)
    distances = _joined([term.distances for term in terms], float)
    radiant = places([term.radiant for term in terms])
    return OuterFaces(
        starts=starts,
        rtol_factors=np.array([term.rtol_factor for term in model.terms[1:]], float),
        cells=_joined([term.cells for term in terms], np.int32),
        areas=_joined([term.areas for term in terms], float),
        halves=HalfCells(pieces, distances, model.space.conductivity.constant_or_nan(pieces)),
        held=_joined([values.places(term.held or 0.0, len(term.cells)) for term in terms], int),
        linear=places([term.linear for term in terms]),
        radiant=radiant,
        radiation=np.zeros(radiant.shape[1:]),
    )


def _probes(model: Model, ledger: Ledger, starts: Ints) -> PackedProbes:
    """The thermostats' sensors, and then the probes of the history."""
    space, probes = model.space, ledger.probes
    if model.switchings:
        groups = [*(own.sensor for own in model.switchings), *([probes] if probes else [])]
        probes = Probes(space, model.walls, np.concatenate([own.points for own in groups]))
    stencil = FaceStencil(_NONE, _NONE, _NONE, _NO_VALUES, np.empty((4, 0)))
    sides, walls = [np.empty((0, 2), int)], []
    if probes and (reader := probes.from_faces):
        stencil = reader.stencil
        for side, own in enumerate(reader.on_sides):
            sides.append(np.column_stack([own.rows, np.full(len(own.rows), side)]))
        walls = [first + own.rows for first, own in zip(starts, reader.on_walls, strict=False)]
    at_kink = np.flatnonzero(probes.at_kink if probes else [])
    return PackedProbes(
        size=len(probes.points) if probes else 0,
        centres=probes.centres if probes else CellWeights(_NONE, _NONE, _NO_VALUES),
        at_kink=at_kink,
        faces=stencil,
        sides=np.concatenate(sides),
        walls=_joined(walls, int),
        wall_terms=np.empty((2, sum(map(len, walls)))),
        sums=np.empty((2, len(at_kink))),
        constants=space.conductivity.constant_or_nan(np.arange(len(space.laws.kinds))),
    )
