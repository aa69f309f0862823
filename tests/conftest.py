import os
import sys
from collections import defaultdict
from pathlib import Path

import pandas as pd
import pytest

# The suite runs a process a core, where idle OpenMP threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("MPLBACKEND", "Agg")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def spare_cases(cases):
    """The cases that are left once each value of each parameter has been taken.

    Eight methods in six families make 48 cases. Eight of them hold every method and every family,
    and the other 40 are spare.
    """
    values = {
        case: {(name, repr(value)) for name, value in case.callspec.params.items()}
        for case in cases
    }
    untried = set().union(*values.values())
    while untried:
        gains = {case: len(own & untried) for case, own in values.items()}
        untried -= values.pop(max(gains, key=gains.get))
    return list(values)


@pytest.hookimpl(tryfirst=True)  # before -m selects by marker
def pytest_collection_modifyitems(items):
    sweeps = defaultdict(list)
    for item in items:
        if item.get_closest_marker("sweep"):
            sweeps[item.function].append(item)
    for cases in sweeps.values():
        for case in spare_cases(cases):
            case.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_portfolio():
    """Reads one of the real portfolios by name, or skips the test where they are absent."""

    def read(name):
        path = REAL_DATA / f"{name}.parquet"
        if not path.exists():
            pytest.skip(f"the real portfolio {name} is not beside this checkout")
        return pd.read_parquet(path)

    return read


@pytest.fixture
def scratch_folder(tmp_path, monkeypatch):
    """For code that writes to the working folder, and leaves its figures open."""
    monkeypatch.chdir(tmp_path)
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
