"""A cavity that melts, in OpenFOAM, on one core. Written for Debian's `openfoam` package, v1912.

The schemes are of second order: central in space and backward in time. But
`solidificationMeltingSource` updates the liquid fraction once a step, from the old temperature, so
melting lags by an error of first order. That error limits the Courant number, and over-relaxing
the update cuts it.
"""

import os
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

SOLVER = "buoyantBoussinesqPimpleFoam"
MUSHY = 1.6e6  # the Carman-Kozeny constant, in kg/(m3 s)


class Cavity(NamedTuple):
    """A box with a hot and a cold side, which starts as cold as that side.

    Temperatures count from the melting point. In kelvins, the error of continuity that one pressure
    corrector leaves is multiplied by 300 in the heat equation, and the run goes wrong.
    """

    width: float
    height: float
    columns: int
    rows: int
    hot: float
    cold: float
    density: float
    capacity: float
    conductivity: float
    latent_heat: float
    viscosity: float
    expansion: float


def available():
    """Whether OpenFOAM's programs are on the path."""
    return all(shutil.which(program) for program in ("blockMesh", SOLVER))


def field(dimensions, value, walls, **patches):
    """A uniform field, with one condition on every wall that `patches` does not name."""
    conditions = {"hot": walls, "cold": walls, "insulated": walls, "sides": "empty"} | patches
    boundary = " ".join(f"{name} {{ type {kind}; }}" for name, kind in conditions.items())
    return f"dimensions [{dimensions}]; internalField uniform {value}; boundaryField {{{boundary}}}"


def case(cavity, t_end, courant):
    """The text of each file, without its header."""
    width, height, nx, ny, hot, cold, density, capacity, conductivity, latent, mu, beta = cavity
    corners = [(0, 0), (width, 0), (width, height), (0, height)]
    vertices = " ".join(f"({x} {y} {z})" for z in (0, 0.001) for x, y in corners)
    fixed = "fixedValue; value uniform {}".format
    return {
        "0/U": field("0 1 -1 0 0", "(0 0 0)", "noSlip"),
        "0/T": field("0 0 0 1 0", cold, "zeroGradient", hot=fixed(hot), cold=fixed(cold)),
        "0/p_rgh": field("0 2 -2 0 0", 0, "fixedFluxPressure; value uniform 0"),
        "0/alphat": field("0 2 -1 0 0", 0, "calculated; value uniform 0"),
        "constant/g": "dimensions [0 1 -2 0 0]; value (0 -9.81 0);",
        "constant/turbulenceProperties": "simulationType laminar;",
        "constant/transportProperties": f"""
            transportModel Newtonian; nu {mu / density}; beta {beta}; TRef 0;
            Pr {mu * capacity / conductivity}; Prt 1;""",
        # The solver has its own buoyancy, and its momentum equation is divided by the density.
        "constant/fvOptions": f"""
            melting {{
                type solidificationMeltingSource; selectionMode all;
                Tmelt 0; L {latent}; thermoMode lookup; Cp CpRef; CpRef {capacity};
                beta 0; rhoRef 1; Cu {MUSHY / density}; q 1e-3; relax 1.9;
            }}""",
        "system/blockMeshDict": f"""
            vertices ({vertices});
            blocks (hex (0 1 2 3 4 5 6 7) ({nx} {ny} 1) simpleGrading (1 1 1));
            boundary (
                hot {{ type wall; faces ((0 4 7 3)); }}
                cold {{ type wall; faces ((1 2 6 5)); }}
                insulated {{ type wall; faces ((0 1 5 4) (3 7 6 2)); }}
                sides {{ type empty; faces ((0 3 2 1) (4 5 6 7)); }}
            );""",
        "system/controlDict": f"""
            startFrom startTime; startTime 0; stopAt endTime; endTime {t_end};
            deltaT 0.01; adjustTimeStep yes; maxCo {courant}; maxDeltaT 0.5;
            writeControl adjustableRunTime; writeInterval {t_end}; writeFormat ascii;
            runTimeModifiable no; DebugSwitches {{ SolverPerformance 0; }}""",
        "system/fvSchemes": """
            ddtSchemes { default backward; }
            gradSchemes { default Gauss linear; }
            divSchemes { default Gauss linear; }
            laplacianSchemes { default Gauss linear orthogonal; }
            interpolationSchemes { default linear; }
            snGradSchemes { default orthogonal; }""",
        "system/fvSolution": """
            solvers {
                "p_rgh.*" { solver PCG; preconditioner DIC; tolerance 1e-8; relTol 0.01; }
                "(U|T).*" { solver PBiCGStab; preconditioner DILU; tolerance 1e-9; relTol 0.01; }
            }
            PIMPLE {
                momentumPredictor yes; nOuterCorrectors 1; nCorrectors 1; pRefCell 0; pRefValue 0;
            }""",
    }


def execute(program, folder):
    # Debian's programs do not find their own settings without this variable.
    environment = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": str(folder)}
    log = folder / f"{program}.log"
    with log.open("w") as output:
        done = subprocess.run(program, cwd=folder, env=environment, stdout=output, stderr=output)
    if done.returncode:
        raise RuntimeError(f"{program} failed:\n{log.read_text()[-2000:]}")


def solve(cavity, t_end, courant):
    """The final liquid fraction, the solver's wall seconds and its steps."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in case(cavity, t_end, courant).items():
            path = folder / file
            kind = "volScalarField" if file.startswith("0/") else "dictionary"
            kind = "volVectorField" if file == "0/U" else kind
            header = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {path.name}; }}"
            path.parent.mkdir(exist_ok=True)
            path.write_text(f"{header}\n{text}\n")
        execute("blockMesh", folder)
        start = time.perf_counter()
        execute(SOLVER, folder)
        seconds = time.perf_counter() - start
        (result,) = folder.glob("*/melting*alpha1")
        values = re.search(r"internalField[^(;]*\(([^)]*)\)", result.read_text())[1]
        steps = re.search(r"index\s+(\d+);", (result.parent / "uniform/time").read_text())[1]
    return np.array(values.split(), float).mean(), seconds, int(steps)
