"""Building an FMU from a script.

The unit holds the script and the files that it reads, placed as they are to each other and to the
working folder. The script runs again wherever the unit is instantiated; nothing is pickled.
"""

import os
import shutil
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fvhyst.errors import FileError, InputError, import_extra
from fvhyst.fmu.manifest import FILE_NAME, Manifest
from fvhyst.fmu.names import distinct_identifiers, identifier
from fvhyst.fmu.script import load, recording_reads
from fvhyst.parabolic import Simulation
from fvhyst.run.files import atomic

_ENTRY_MODULE = "fvhyst_fmu_entry"
_FILES = "model"  # the folder of the unit's resources that holds the user's files
_CLOCK_KEYS = ("time", "dt")  # the histories that the master knows itself


def pack(
    script: Path, output: Path, settings: dict[str, Any], include: Iterable[Path] = ()
) -> tuple[Manifest, list[Path]]:
    """Write the FMU, and return its manifest and the files that it holds.

    `settings` are keywords of `PhaseChange.simulation`, and `include` lists further files.
    """
    import_extra("pythonfmu", "fmu")
    if output.suffix != ".fmu":
        raise InputError(f"The name of an FMU must end in .fmu, unlike {output}.")
    include = [Path(os.path.abspath(path)) for path in include]
    for path in (script, *include):
        if not path.is_file():
            raise FileError(f"There is no file {path} (in {Path.cwd()}).")
    script, folder = script.resolve(), Path.cwd()

    # In the first run, libraries also read their settings and caches, which must not be packed.
    simulation = load(script, folder).problem.simulation(**settings)
    with recording_reads() as read:
        modules = load(script, folder).modules
    files = sorted({script, *read, *modules.values(), *include})
    places = _places([folder, *files])
    manifest = Manifest(
        identifier(output.stem),
        places[script],
        places[folder],
        list(modules),
        settings,
        *_variables(simulation),
    )

    with tempfile.TemporaryDirectory() as temporary:
        stage = Path(temporary)
        for path in files:
            (stage / places[path]).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(path, stage / places[path])
        (stage / manifest.folder).mkdir(parents=True, exist_ok=True)
        (stage / manifest.folder / ".keep").touch()  # PythonFMU drops empty folders
        manifest.write(stage)
        with recording_reads() as read_by_copy:
            archive = _build(stage)
        if originals := sorted(read_by_copy.intersection(files)):
            raise InputError(
                f"{script.name} reads {originals[0]} by an absolute path, which another machine "
                "will not have. Give the path from the working folder, or from "
                "Path(__file__).parent."
            )
        with atomic(output) as target, archive.open("rb") as source:
            shutil.copyfileobj(source, target)
    return manifest, files


def _places(paths: list[Path]) -> dict[Path, str]:
    """Where each path lies in the unit's resources."""
    try:
        root = os.path.commonpath(paths)
    except ValueError:
        raise InputError(
            "The script, its files and the working folder must be on one drive."
        ) from None
    return {path: (_FILES / path.relative_to(root)).as_posix() for path in paths}


def _variables(simulation: Simulation) -> tuple[dict[str, str], dict[str, str]]:
    """The inputs and the histories, each by its name in the unit."""
    keys = [*simulation.inputs, *(key for key in simulation if key not in _CLOCK_KEYS)]
    pairs = list(zip(distinct_identifiers(keys), keys, strict=True))
    count = len(simulation.inputs)
    return dict(pairs[:count]), dict(pairs[count:])


def _build(stage: Path) -> Path:
    """Have PythonFMU make the archive. It instantiates the unit, which tests the packed copy."""
    from pythonfmu import FmuBuilder

    entry = shutil.copyfile(Path(__file__).with_name("entry.py"), stage / f"{_ENTRY_MODULE}.py")
    path = sys.path[:]  # PythonFMU adds to it
    try:
        return FmuBuilder.build_FMU(
            entry,
            stage / "unit.fmu",
            [stage / _FILES, stage / FILE_NAME],
            canGetAndSetFMUstate=True,
        )
    except InputError as error:
        raise InputError(
            "The script runs here, but not from its packed copy. If it needs a file that Python "
            f"does not open itself, such as a geometry for Gmsh, name that with --include. {error}"
        ) from error
    finally:
        sys.path[:] = path
