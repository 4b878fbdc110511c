"""Running the blocks of a page, as a reader would.

`python` blocks share one namespace, and must print the `text` block that follows, or nothing.
A `c` block is a file, named in its first line. The commands of a `console` block must succeed.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|c|console)\n(.*?)^```\n(?:\s*^```text\n(.*?)^```\n)?", re.M | re.S)


def blocks(page):
    """The language, the code and the expected output of each block."""
    return BLOCK.findall(page.read_text("utf-8"))


def run_page(page, folder):
    """Run the blocks in a folder. Returns what each Python block printed, and what it should."""
    shutil.copytree(ROOT / "meshes", folder / "meshes")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    namespace, outputs = {"__name__": "__main__"}, []
    for language, code, expected in blocks(page):
        if language == "c":
            (folder / re.match(r"// ([\w.]+)", code)[1]).write_text(code, "utf-8")
        elif language == "console":
            for line in code.splitlines():
                command = shlex.split(line.removeprefix("$ "))
                subprocess.run(command, cwd=folder, env=os.environ | {"PATH": path}, check=True)
        else:
            with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
                exec(compile(code, str(page), "exec"), namespace)
            outputs.append((printed.getvalue(), expected))
    return outputs
