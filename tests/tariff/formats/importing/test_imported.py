"""An imported tariff has no exposure and may have left-closed bands, yet works as any other."""

import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.terms import Range

ROWS = [
    ("base", None, 100),
    *(("age", "[18, 25)", 1.6), ("age", "[25, 30)", 1.3), ("age", "30+", 0.9)),
    *(("score", "<0", 2), ("score", ">=0", 1)),
    *(("fuel", "Diesel", 1.1), ("fuel", "Petrol", 1), ("fuel", "other", 1.5)),
]
POLICIES = pd.DataFrame(
    {
        "age": [24.99999999, 25, 29.99999999, 30],
        "score": [0, -1e-9, 0, 1],
        "fuel": ["Petrol", "Petrol", "LPG", "Diesel"],
    }
)
PRICES = np.array([160, 260, 195, 99])


@pytest.fixture(scope="module")
def tariff():
    table = pd.DataFrame(ROWS, columns=["factor", "level", "relativity"])
    return Tariff.from_frame(table, base_levels={"age": "30+"})


@pytest.mark.parametrize(("form", "suffix"), [("json", "json"), ("csv", "csv"), ("excel", "xlsx")])
def test_files_keep_its_edges_and_its_origin(tariff, form, suffix, tmp_path):
    getattr(tariff, f"to_{form}")(path := tmp_path / f"tariff.{suffix}")
    loaded = getattr(Tariff, f"from_{form}")(path)
    assert_allclose(loaded.predict(POLICIES), PRICES)
    assert loaded.history == ("imported from a frame",)


def test_a_database_and_a_frame_keep_its_edges(tariff):
    with closing(sqlite3.connect(":memory:")) as database:
        POLICIES.to_sql("policies", database)
        priced = pd.read_sql(tariff.to_sql("policies", "sqlite"), database)
    assert_allclose(priced["prediction"], PRICES)
    for frame in tariff.to_frame(), tariff.to_frame()[["term", "level", "relativity"]]:
        assert_allclose(Tariff.from_frame(frame).predict(POLICIES), PRICES)


def test_it_explains_multiplies_and_takes_edits(tariff):
    assert_allclose(tariff.explain(POLICIES).prod(axis=1), PRICES)
    assert_allclose((tariff * tariff).predict(POLICIES), PRICES**2)
    assert_allclose(tariff.move_base("age", 25).predict(POLICIES), PRICES)
    assert_allclose(tariff.merge_levels("age", [25, 30]).predict(POLICIES), [160, 220, 165, 121])


def test_unlisted_levels_keep_their_row_through_every_edit(tariff, tmp_path):
    assert_allclose(tariff.move_base("fuel", "Diesel").predict(POLICIES), PRICES)
    tariff.to_csv(path := tmp_path / "tariff.csv")
    path.write_bytes(path.read_bytes().replace(b",1.1,", b",1.2,"))
    assert_allclose(Tariff.from_csv(path).predict(POLICIES), [160, 260, 195, 108])


def test_left_closed_bands_and_rules_are_shown_as_they_were_typed(tariff):
    assert tariff["age"].term.labels() == ["(-inf, 25)", "[25, 30)", "[30, inf)"]
    assert tariff["score"].term.labels() == ["(-inf, 0)", "[0, inf)"]
    ages = tariff["age"].term.axes[0]
    assert str(Range(ages.feature, *ages.edges)) == "25 <= age < 30"
    edited = tariff.set_relativity("age", "[25, 30)", 2.6)
    assert_allclose(edited.predict(POLICIES), PRICES * [1, 2, 2, 1])
