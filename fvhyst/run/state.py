"""The fields of a problem at one time."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fvhyst._checks import number
from fvhyst.errors import InputError, unknown_name
from fvhyst.run.front import front
from fvhyst.run.meltable import inert_elements, liquid_share
from fvhyst.run.shapes import on_grid

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from fvhyst._checks import Floats
    from fvhyst.mesh import Mesh


class Lineage(NamedTuple):
    """Where a state comes from, so that a run which starts from it goes on in the same way."""

    run: str  # the call of solve() that computed it
    origin: float  # fixed steps end at origin + k dt
    dt: float | None


class Arrays(Mapping[str, np.ndarray]):
    """Arrays by name. A misspelt name gets an error that lists the real ones."""

    def __init__(self, kind: str, arrays: Mapping[str, Any]) -> None:
        self._kind = kind
        self._arrays = {name: np.asarray(values) for name, values in arrays.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            raise unknown_name(self._kind, name, self._arrays)
        return self._arrays[name]

    def __contains__(self, name: object) -> bool:
        return name in self._arrays

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __repr__(self) -> str:
        return repr(self._arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return Arrays, (self._kind, dict(self))  # deferred ones are fetched

    @property
    def nbytes(self) -> int:
        """The memory that they take in this process."""
        return sum(values.nbytes for values in self._arrays.values())


class Deferred(Arrays):
    """Arrays that a subclass fetches when they are asked for. A state takes them unseen."""


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """The fields of a problem at one time; `state["temperature"]` is one of them.

    Attributes
    ----------
    mesh : Mesh
    time : float
    fields : mapping
        One array over the control volumes for each field: (n,), or (n, dim) for a vector.
    memory : mapping
        Whatever else a run needs to go on from here, such as the phase of each material piece.
    kind : str
        The class name of the problem.
    """

    mesh: Mesh
    time: float
    fields: Mapping[str, np.ndarray]
    memory: Mapping[str, np.ndarray] = field(default_factory=dict)
    kind: str = ""
    _lineage: Lineage | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", float(self.time))
        if not isinstance(self.memory, Deferred):
            object.__setattr__(self, "memory", Arrays("entry of the state's memory", self.memory))
        if isinstance(self.fields, Deferred):
            return
        object.__setattr__(self, "fields", Arrays("field", self.fields))
        for name, values in self.fields.items():
            if values.shape not in ((self.mesh.size,), (self.mesh.size, self.mesh.dim)):
                raise InputError(
                    f"The field {name!r} has shape {values.shape}, but it needs one value, or a "
                    f"vector of {self.mesh.dim}, for each of the mesh's {self.mesh.size} control "
                    "volumes."
                )

    def __getitem__(self, name: str) -> Floats:
        return self.fields[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.fields)

    def __repr__(self) -> str:
        return f"<State at t = {self.time:g}: {', '.join(self.fields)} on {self.mesh.size} cells>"

    def front(self, level: float = 0.5, field: str = "phase") -> Floats:
        """Where a field crosses a level: ascending positions in 1D, segments (k, 2, 2) in 2D.

        Values are interpolated linearly between centres. A sharp front of the phase in 1D is
        instead placed inside its partly melted cell, so that each phase has its volume. A vector
        counts with its magnitude, or in 1D with its sign too.

        The front of the phase is the border between solid and liquid: what cannot melt has none.
        """
        level = number("level", level)
        if field != "phase":
            return front(self.mesh, scalar(self, field), level, fraction=False)
        inert = None if on_grid(self.mesh) else inert_elements(self)
        return front(self.mesh, liquid_share(self), level, fraction=True, inert=inert)

    def plot(self, field: str | None = None, ax: Axes | None = None, **style: Any) -> Any:
        """Draw a field as a line (1D) or a colour map; see `fvhyst.plotting.draw_state`."""
        from fvhyst import plotting

        return plotting.draw_state(self, field, ax, **style)

    def plot_path(self, first: str, second: str, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw a 1D state as a path in the plane of two fields."""
        from fvhyst import plotting

        return plotting.draw_path(self, first, second, ax, **style)

    def to_pyvista(self) -> Any:
        """The mesh with the fields, as a `pyvista.UnstructuredGrid`."""
        from fvhyst import plotting

        return plotting.to_pyvista(self)


def scalar(state: State, field: str) -> Floats:
    """One number for each control volume: a vector's magnitude, or in 1D its one component."""
    values = state[field]
    if values.ndim == 1:
        return values
    return values[:, 0] if state.mesh.dim == 1 else np.linalg.norm(values, axis=1)
