import numpy as np
import pandas as pd
import pytest


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("ratesmith.cli.policies.file.CHUNK_CELLS", 400)


@pytest.fixture
def book():
    random, n = np.random.default_rng(0), 200
    fuel = random.choice(["Diesel", "Électrique"], n)
    return pd.DataFrame(
        {
            "age": random.integers(18, 80, n),
            "fuel": fuel,
            "zone": random.choice(["01", "1", "NA"], n),
            "value": random.integers(1, 60, n) * 500 + 0.25,
            "exposure": random.choice([0.25, 0.5, 1], n),
            "claims": random.poisson(np.where(fuel == "Diesel", 0.6, 0.15)),
        }
    )


@pytest.fixture
def reports(monkeypatch):
    """The calls of `write_report`, which takes seconds."""
    calls = []

    def write(model, X, y, path, **options):
        calls.append({"model": model, "X": X, **options})
        path.write_text("report")

    monkeypatch.setattr("ratesmith.cli.fit.write_report", write)
    return calls
