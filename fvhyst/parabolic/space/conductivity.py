"""The mean conductivities of pieces, and the tables from which `kirchhoff` computes them."""

from functools import partial

import numpy as np

from fvhyst._checks import Floats, Ints
from fvhyst.hysteresis import Material
from fvhyst.hysteresis._integrals import antiderivative
from fvhyst.hysteresis.curves import Curve
from fvhyst.of_temperature import knots_of
from fvhyst.parabolic.communicator import Communicator
from fvhyst.parabolic.convex import tables
from fvhyst.parabolic.convex.graph import ORIGIN, SLOPE
from fvhyst.parabolic.convex.laws import Laws, PhaseMemory
from fvhyst.parabolic.space import kirchhoff
from fvhyst.parabolic.space.kirchhoff import INTEGRALS, Memory, Paths

_SHORT = 1e-7  # of the temperatures: over less, a difference of integrals would show rounding
_LEAST = 1e-16  # of the largest conductivity
_PAD = 1e-6  # of the temperatures: the least width of a table, and its reach beyond a transition

# What kernels get in place of tables, where all conductivities are constant.
_NO_PARTS: Ints = np.empty(0, np.uint32)
_NO_ROWS, _NO_VALUES = np.empty((0, 0)), np.empty(0)
_NO_PATHS = Paths(
    np.empty((0, 0), int), _NO_ROWS, _NO_ROWS, _NO_VALUES, _NO_VALUES, _NO_VALUES, 0.0, 0.0
)


class MeanConductivity:
    """That of this rank's pieces, and then of the halo's, in the order of the laws.

    Attributes
    ----------
    varies
        Whether any conductivity depends on the phase or the temperature. If none does,
        `constants` holds that of each material.
    tabulated
        Whether any depends on the temperature, so that its table has to grow with the solution.
    """

    def __init__(self, laws: Laws, comm: Communicator) -> None:
        self._materials = [part.material for part in laws.substances]
        self._weights = np.array([part.weight for part in laws.substances], float)
        self._kinds = laws.all_kinds
        self.varies = any(m.variable_conductivity for m in self._materials)
        self.tabulated = any(m._conducts_by_temperature for m in self._materials)
        if not self.varies:
            each = self._weights * [material.conductivity_at(0.0) for material in self._materials]
            self.constants = np.add.reduceat(each, laws.offsets[:-1])
            self.paths, self._parts, self._substances = _NO_PATHS, _NO_PARTS, _NO_PARTS
            return
        self._parts, _, self._substances = laws.expand(self._kinds)
        self.table_range = tables.TableRange(self._tabulate, comm)
        if not self.tabulated:
            self._tabulate(np.inf, -np.inf)

    def memory(self, table: Floats) -> Memory:
        """The kernels' view of the table of a `PhaseMemory`."""
        return Memory(self._parts, self._substances, table)

    def extend_tables(self, temperature: Floats) -> None:
        """Make the tables hold at these temperatures."""
        while self.tabulated and self.table_range.extend_tables(temperature):
            pass

    def mean(self, phase: PhaseMemory, pieces: Ints, first: Floats, second: Floats) -> Floats:
        """The mean conductivity of each of these pieces between two temperatures."""
        if not self.varies:
            return self.constant(pieces)
        k = np.empty(len(pieces))
        kirchhoff.means(self.paths, self.memory(phase.table), pieces, first, second, k)
        return k

    def at(self, phase: PhaseMemory, pieces: Ints, temperature: Floats) -> Floats:
        """The conductivity of each of these pieces at one temperature."""
        return self.mean(phase, pieces, temperature, temperature)

    def constant(self, pieces: Ints) -> Floats:
        """The conductivity of these pieces, if none `varies`."""
        return self.constants[self._kinds[pieces]]

    def constant_or_nan(self, pieces: Ints) -> Floats:
        """The same for `kirchhoff.constant_or_mean`, which takes NaN if any `varies`."""
        return np.full(pieces.shape, np.nan) if self.varies else self.constant(pieces)

    def across(self, phase: PhaseMemory, cells: Ints, pieces: Ints, temperature: Floats) -> Floats:
        """The means of both pieces (2, m) at some faces, between their cells' temperatures."""
        if not self.varies:
            return self.constant(pieces)
        k = np.empty(pieces.shape)
        cells, pieces = np.ascontiguousarray(cells), np.ascontiguousarray(pieces)
        kirchhoff.across(self.paths, self.memory(phase.table), cells, pieces, temperature, k)
        return k

    def _tabulate(self, low: float, high: float) -> None:
        integrals, pure = [], np.full((len(self._materials), 2), np.nan)
        for k, material in enumerate(self._materials):
            integrals += _integrals(material, low, high)
            if not material._conducts_by_temperature:
                pure[k] = material.conductivity_at([0.0, 1.0])
        marks = np.cumsum([0, *map(len, integrals)])
        rows = np.concatenate(integrals)
        bottom, top = np.array([material._transition for material in self._materials]).T.copy()
        self.paths = Paths(
            starts=np.array([marks[k * INTEGRALS :][: INTEGRALS + 1] for k in range(len(pure))]),
            polynomials=rows,
            pure=pure,
            bottom=bottom,
            top=top,
            weights=self._weights,
            short=_SHORT * np.abs(rows[:, ORIGIN]).max(),
            least=_LEAST * rows[:, SLOPE].max(),
        )


def _integrals(material: Material, low: float, high: float) -> list[Floats]:
    """A material's antiderivatives of k, as `kirchhoff` numbers them; empty if not needed."""
    found = [np.empty((0, tables.WIDTH))] * INTEGRALS
    k = material.conductivity_at
    melting, freezing = material.melting_curve, material.freezing_curve
    (bottom, top), knots = material._transition, knots_of(material.conductivity)

    def along(curve: Curve, temperature: Floats) -> Floats:
        return k(curve(temperature), temperature)

    if melting is not None and freezing is not None:
        pad = _PAD * (max(abs(top), abs(bottom)) or 1.0)
        low, high = min(low, bottom - pad), max(high, top + pad)
        for path, curve in ((kirchhoff.MELTING, melting), (kirchhoff.FREEZING, freezing)):
            breaks = np.unique(np.clip([low, high, *knots, *curve.temperatures], low, high))
            found[path] = tables.rows(antiderivative(partial(along, curve), breaks))
        if not material._conducts_by_temperature:
            found[kirchhoff.MIXED] = tables.rows(antiderivative(k, np.array([0.0, 1.0])))
    if material._conducts_by_temperature:
        if material.nucleation is not None:
            bottom = -np.inf
        k([0.0, float(melting is not None)], [min(low, top), max(high, bottom)])  # or it raises
        high = max(high, low + _PAD * (abs(low) or 1.0))
        breaks = np.unique(np.clip([low, high, *knots], low, high))
        solid = antiderivative(lambda T: k(0.0, np.minimum(T, top)), breaks)
        found[kirchhoff.SOLID] = found[kirchhoff.LIQUID] = tables.rows(solid)
        if melting is not None:
            liquid = antiderivative(lambda T: k(1.0, np.maximum(T, bottom)), breaks)
            found[kirchhoff.LIQUID] = tables.rows(liquid)
    return found
