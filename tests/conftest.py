import os
from pathlib import Path

import pandas as pd
import pytest

# The suite runs a process a core, where idle OpenMP threads would spin against each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("MPLBACKEND", "Agg")

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def real_portfolio():
    """Reads one of the real portfolios by name, or skips the test where they are absent."""

    def read(name):
        path = REAL_DATA / f"{name}.parquet"
        if not path.exists():
            pytest.skip(f"the real portfolio {name} is not beside this checkout")
        return pd.read_parquet(path)

    return read
