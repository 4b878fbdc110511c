"""The sums over the cells that the history records after each step."""

from fvhyst._checks import Floats
from fvhyst._kernels import compiled


@compiled(fastmath={"contract", "reassoc", "nsz"})
def sums(u: Floats, w: Floats, old_w: Floats, dx: Floats) -> tuple[float, ...]:
    """The integrals of u + w, u^2 and w^2, the variations of u and w, and how far w has moved.

    The fields begin with the cell before the first of `dx`, and the jump from that one counts.
    """
    mass = square_u = square_w = variation_u = variation_w = moved = 0.0
    for i in range(dx.size):
        a, b, length = u[i + 1], w[i + 1], dx[i]
        part_u, part_w = length * a, length * b
        mass += part_u + part_w
        square_u += part_u * a
        square_w += part_w * b
        variation_u += abs(a - u[i])
        variation_w += abs(b - w[i])
        moved += length * abs(b - old_w[i + 1])
    return mass, square_u, square_w, variation_u, variation_w, moved
