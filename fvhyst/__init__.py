"""Finite volumes for PDEs with hysteresis.

Names load on first use, so that `import fvhyst.assembly` stays free of numba and VTK.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fvhyst.errors import (
    ConvergenceError,
    Error,
    FileError,
    InputError,
    MeshError,
    MissingExtraError,
    Notice,
    UnknownNameError,
)

if TYPE_CHECKING:
    from fvhyst import assembly, exact, hysteresis, plotting
    from fvhyst.conditions import Dirichlet, Neumann, Robin, SpaceTime
    from fvhyst.hyperbolic.play import PlayConservationLaw
    from fvhyst.hyperbolic.two_phase import TwoPhaseFlow
    from fvhyst.hysteresis import Material
    from fvhyst.mesh import Mesh, cartesian, hexagonal, read_mesh, tensor_grid, voronoi
    from fvhyst.parabolic import PhaseChange, PseudoParabolic
    from fvhyst.run import History, Result, State, Step, load
    from fvhyst.studies import convergence
    from fvhyst.tables import Schedule, read_table

__version__ = "0.1.0"

_HOMES = {
    "": ("assembly", "exact", "hysteresis", "plotting"),
    ".conditions": ("Dirichlet", "Neumann", "Robin", "SpaceTime"),
    ".hyperbolic.play": ("PlayConservationLaw",),
    ".hyperbolic.two_phase": ("TwoPhaseFlow",),
    ".hysteresis": ("Material",),
    ".mesh": ("Mesh", "cartesian", "hexagonal", "read_mesh", "tensor_grid", "voronoi"),
    ".parabolic": ("PhaseChange", "PseudoParabolic"),
    ".run": ("History", "Result", "State", "Step", "load"),
    ".studies": ("convergence",),
    ".tables": ("Schedule", "read_table"),
}

__all__ = [
    "ConvergenceError",
    "Dirichlet",
    "Error",
    "FileError",
    "History",
    "InputError",
    "Material",
    "Mesh",
    "MeshError",
    "MissingExtraError",
    "Neumann",
    "Notice",
    "PhaseChange",
    "PlayConservationLaw",
    "PseudoParabolic",
    "Result",
    "Robin",
    "Schedule",
    "SpaceTime",
    "State",
    "Step",
    "TwoPhaseFlow",
    "UnknownNameError",
    "assembly",
    "cartesian",
    "convergence",
    "exact",
    "hexagonal",
    "hysteresis",
    "load",
    "plotting",
    "read_mesh",
    "read_table",
    "tensor_grid",
    "voronoi",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            module = importlib.import_module(__name__ + home)
            if name not in vars(module):
                importlib.import_module(f"{module.__name__}.{name}")
            globals()[name] = vars(module)[name]
            return globals()[name]
    raise AttributeError(f"module 'fvhyst' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
