"""What the solver needs from the processes that share a mesh; here, a single one."""

from scipy import sparse

from fvhyst._checks import Floats
from fvhyst._kernels import thread_count
from fvhyst.linear import Choice, LinearSolver, make_solver


class Team:
    """One process that owns every control volume."""

    def __init__(self) -> None:
        self.threads = thread_count()

    def sum(self, *values: float) -> tuple[float, ...]:
        """Each value summed over the processes."""
        return values

    def max(self, *values: float) -> tuple[float, ...]:
        """The largest of each value over the processes."""
        return values

    def exchange(self, values: Floats) -> None:
        """Fill the entries that other processes own."""

    def linear_solver(self, choice: Choice, matrix: sparse.csr_array) -> LinearSolver:
        """A solver for the system whose local rows are `matrix`."""
        return make_solver(choice, matrix, self.threads)
