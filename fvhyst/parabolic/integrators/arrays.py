"""Where a step gets its new arrays. NumPy allocates them, but a kernel cannot."""

from dataclasses import dataclass

import numpy as np

from fvhyst._checks import Floats
from fvhyst._kernels import portable_class
from fvhyst.parabolic.convex import kernels
from fvhyst.parabolic.state import NeedsPython


class Arrays:
    """Makes new arrays."""

    def empty(self, size: int) -> Floats:
        """A vector with any values."""
        return np.empty(size)

    def copy(self, values: Floats) -> Floats:
        """The copy of a vector."""
        return values.copy()

    def copy_table(self, table: Floats) -> Floats:
        """The copy of the table of a `PhaseMemory`."""
        return table.copy()

    def zeros(self, size: int) -> Floats:
        """A vector of zeros."""
        values = self.empty(size)
        for i in range(size):
            values[i] = 0.0
        return values

    def combination(self, first: Floats, weight: float, second: Floats) -> Floats:
        """`first + weight second`."""
        values = self.empty(len(first))
        kernels.combine(values, first, weight, second)
        return values

    def scaled(self, weight: float, values: Floats) -> Floats:
        """`weight values`."""
        return self.combination(self.zeros(len(values)), weight, values)


@portable_class
@dataclass
class Arena(Arrays):
    """Hands out one part after another of some room, until it is told to `start_again`."""

    vectors: Floats
    tables: Floats
    values_used: int = 0
    tables_used: int = 0

    def start_again(self) -> None:
        """Take back all that it has handed out."""
        self.values_used = self.tables_used = 0

    def empty(self, size: int) -> Floats:
        self.values_used += size
        if self.values_used > len(self.vectors):
            raise NeedsPython
        return self.vectors[self.values_used - size : self.values_used]

    def copy(self, values: Floats) -> Floats:
        twin = self.empty(len(values))
        kernels.copy(twin, values)
        return twin

    def copy_table(self, table: Floats) -> Floats:
        self.tables_used += 1
        if self.tables_used > len(self.tables):
            raise NeedsPython
        twin = self.tables[self.tables_used - 1]
        kernels.copy_table(twin, table)
        return twin
