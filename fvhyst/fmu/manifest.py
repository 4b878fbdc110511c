"""What a unit records of its script, its settings and its variables, as a JSON file."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from fvhyst.errors import FileError

FILE_NAME = "fvhyst.json"
_FORMAT = 1


class Manifest(NamedTuple):
    """Paths start from the unit's resources. Variables are numbered in this order, inputs first."""

    name: str
    script: str
    folder: str  # the working folder of the script
    modules: list[str]  # the user's own
    settings: dict[str, Any]  # keywords of `PhaseChange.simulation`
    inputs: dict[str, str]  # the name of the `Input`, by the name of the variable
    outputs: dict[str, str]  # the key of the history, by the name of the variable

    def write(self, resources: Path) -> None:
        """Write it into a folder."""
        text = json.dumps({"format": _FORMAT, **self._asdict()}, indent=1)
        (resources / FILE_NAME).write_text(text, "utf-8")

    @classmethod
    def read(cls, resources: Path) -> "Manifest":
        """Read it from a folder."""
        entries = json.loads((resources / FILE_NAME).read_text("utf-8"))
        if entries.pop("format") > _FORMAT:
            raise FileError("This FMU was packed by a later version of fvhyst. Upgrade fvhyst.")
        return cls(**entries)
