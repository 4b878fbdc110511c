import os
import sys

import pytest
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _pictures_without_units():
    """A case or a page of the manual may set units, which hold for the whole process."""
    yield
    if plotting := sys.modules.get("fvhyst.plotting"):
        plotting.set_units(None)


@pytest.fixture(autouse=True)
def _no_optional_compiling(request, monkeypatch):
    """What earlier tests ran must not decide which quick test waits for the compiler."""
    if "slow" not in request.keywords and request.module.__name__.split(".")[-1] != "test_kernels":
        monkeypatch.setattr("fvhyst._kernels.worth.Tally.pays", lambda *_: False)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--slow"):
        for item in items:
            if "slow" in item.keywords:
                item.add_marker(pytest.mark.skip(reason="slow; run with --slow"))
