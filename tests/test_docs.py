"""The code of the README and the manual runs, and prints what the page says."""

import re
import runpy
from pathlib import Path

import pytest
from manual import ROOT, blocks, run_page

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SERIAL = [p for p in PAGES if blocks(p) and p.name != "parallel.md"]  # see mpi/test_ranks.py
LONG = ("tutorial.md", "flow.md")
NAMED = re.compile(r"`(test_\w+|[\w/]*test_\w+\.py|cases/[a-z]\w+\.py)`")


@pytest.mark.parametrize(
    "page",
    [pytest.param(p, id=p.name, marks=[pytest.mark.slow] * (p.name in LONG)) for p in SERIAL],
)
def test_page(page, tmp_path):
    if "$ gmsh" in page.read_text("utf-8"):
        try:
            import gmsh  # noqa: F401
        except (ImportError, OSError):
            pytest.skip("needs the extra gmsh, and OpenGL")
    for printed, expected in run_page(page, tmp_path):
        assert printed == expected


def test_the_tests_and_cases_that_the_manual_names_exist():
    files = [p for folder in ("tests", "cases", "fvhyst") for p in (ROOT / folder).rglob("*.py")]
    known = set(re.findall(r"def (test_\w+)", "".join(p.read_text("utf-8") for p in files)))
    known |= {Path(*p.parts[-k:]).as_posix() for p in files for k in range(1, 5)}
    for page in [*PAGES, ROOT / "tests" / "README.md"]:
        assert set(NAMED.findall(page.read_text("utf-8"))) <= known, page.name


def test_every_equation_is_typeset():
    pytest.importorskip("latex2mathml")
    markdown = pytest.importorskip("markdown")
    hook = runpy.run_path(str(ROOT / "docs" / "mathml.py"))
    for page in PAGES:
        text = page.read_text("utf-8")
        html = markdown.markdown(hook["on_page_markdown"](text), extensions=["fenced_code"])
        equations = re.findall("<math.*?</math>", hook["on_page_content"](html), re.S)
        assert len(equations) == text.count("```math") + text.count("$`"), page.name
        assert "\\" not in "".join(equations), page.name  # an unknown command stays as it is


def test_the_gallery_shows_every_case():
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    shown = re.findall(r"^### `(\w+\.py)`", gallery, re.M)
    assert sorted(shown) == sorted(case.name for case in ROOT.glob("cases/[a-z]*.py"))
