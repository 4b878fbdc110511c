"""List what the public interface has lost since any release: python tests/interface.py."""

import re
import sys
import tempfile

import griffe
from release import RELEASES, ROOT, checkout

OPTIONS = "run.loop.RunOptions"
# Defaults that changed to correct a wrong result. A run of the play law still starts at order 1,
# but a resumed one no longer drops to it.
CORRECTED = r"PlayConservationLaw\.solve\(\S*order.*default was changed.* 1 -> None$"


def breakages(old_root, new_root):
    """The changes that would break a program which uses the names of the old API reference."""
    pages = re.findall(r"^::: fvhyst\.(\S+)", (old_root / "docs" / "api.md").read_text(), re.M)
    old, new = (
        griffe.load("fvhyst", search_paths=[root], try_relative_path=False)
        for root in (old_root, new_root)
    )

    def mark(module):
        # griffe takes every module without an underscore for public.
        for member in module.members.values():
            if not member.is_alias and member.is_module:
                path = member.path.removeprefix("fvhyst.")
                member.public = any(f"{page}.".startswith(f"{path}.") for page in pages)
                mark(member)

    mark(old)
    for member in old.members.values():  # the top level's names stand in its stub, not in __all__
        if member.is_alias and member.target_path.startswith("fvhyst.") and not old.exports:
            member.public = True
    old.members["__version__"].public = False
    # To griffe, `**options` accepts a keyword that is gone. Ours accepts those of RunOptions only.
    for package in (old, new):
        for member in package.members.values():
            if member.is_alias and member.target_path.startswith("fvhyst.") and member.is_class:
                solve = member.final_target.members.get("solve")
                if solve is not None and "options" in solve.parameters:
                    del solve.parameters["options"]
    pairs = (old, new), (old[OPTIONS], new[OPTIONS])
    lines = (found.explain() for pair in pairs for found in griffe.find_breaking_changes(*pair))
    return [line for line in lines if not re.search(CORRECTED, line)]


if __name__ == "__main__":
    lost = []
    for version in RELEASES:
        with tempfile.TemporaryDirectory() as folder:
            lost += [f"{version}: {line}" for line in breakages(checkout(folder, version), ROOT)]
    sys.exit("\n".join(lost) or 0)
