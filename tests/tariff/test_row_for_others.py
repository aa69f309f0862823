"""A row for all others prices unlisted levels on purpose, so they are not unseen."""

import sqlite3
from contextlib import closing
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff

ROWS = [("base", "", 100), ("use", "private", 1), ("use", "taxi", 2)]
PLAIN = Tariff.from_frame(pd.DataFrame(ROWS, columns=["factor", "level", "relativity"]))
STRICT = replace(PLAIN, handle_unknown="error").add_factor("zone", {"A": 1, "other": 1.5})
X = pd.DataFrame({"use": ["taxi", "taxi", "hire"], "zone": ["A", "Z", "Z"]})


def test_a_strict_tariff_refuses_only_the_features_without_one():
    assert_allclose(STRICT.predict(X[:2]), [200, 300])
    with pytest.raises(ValueError, match=r"column 'use' has 1 row with 'hire'\. "):
        STRICT.predict(X)


@pytest.mark.parametrize("style", ["robust", "plain"])
def test_sql_agrees(style):
    with closing(sqlite3.connect(":memory:")) as database:
        X.to_sql("policies", database)
        rows = database.execute(STRICT.to_sql("policies", "sqlite", style=style)).fetchall()
    assert [row[-1] for row in rows] == [pytest.approx(200), pytest.approx(300), None]


def test_a_product_keeps_the_row():
    listing = PLAIN.add_factor("zone", {"A": 1, "B": 3})
    with_row = PLAIN.add_factor("zone", {"B": 1, "other": 1.5})
    assert_allclose((listing * with_row).predict(X[1:2]), 200 * 300)
    assert_allclose((STRICT * with_row).predict(X[1:2]), 300 * 300)


def test_a_comparison_and_the_calculator_name_the_row(tmp_path):
    segments = STRICT.compare(STRICT.cap(high=1.2), X[:2]).segments
    assert segments.query("feature == 'zone'")["level"].tolist() == ["A", "(all others)"]
    STRICT.to_excel(path := tmp_path / "tariff.xlsx")
    rows = openpyxl.load_workbook(path)["Calculator"].values
    remark = next(row[3] for row in rows if row[0] == "zone")
    assert "row for all others" in remark
    assert "not seen" not in remark
