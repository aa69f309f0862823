"""The scripts in `examples/` run as they stand."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.datasets import make_motor_portfolio

pytestmark = pytest.mark.usefixtures("scratch_folder")

EXAMPLES = Path(__file__).parents[1] / "examples"
METHOD_EXAMPLES = sorted(set(EXAMPLES.glob("*.py")) - {EXAMPLES / "quickstart.py"})


@pytest.mark.slow  # each method's page of the manual is a shorter example
@pytest.mark.parametrize("example", METHOD_EXAMPLES, ids=lambda example: example.name)
def test_an_example_runs(example, capsys):
    runpy.run_path(str(example), run_name="__main__")
    assert capsys.readouterr().out


def quickstart(monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", ["quickstart.py", *arguments])
    runpy.run_path(str(EXAMPLES / "quickstart.py"), run_name="__main__")


@pytest.mark.slow
def test_the_quickstarts_tariff_is_as_good_as_its_booster(monkeypatch, capsys):
    quickstart(monkeypatch)
    booster, tariff = map(float, re.findall(r"deviance of the \w+: (\S+)", capsys.readouterr().out))
    assert tariff < 1.002 * booster
    assert Tariff.from_excel("tariff_output/tariff.xlsx").n_parameters <= 150
    assert Path("tariff_output/report.html").exists()


@pytest.mark.slow
def test_the_quickstart_reads_parquet_and_a_european_csv_alike(monkeypatch):
    book = make_motor_portfolio(3_000)[["driver_age", "mileage", "claims", "amount", "exposure"]]
    book = book.assign(country=np.where(book["driver_age"] % 2, "NA", "01")).round(4)
    book.to_parquet("book.parquet")
    book.to_csv("book.csv", sep=";", decimal=",", encoding="utf-16", index=False, na_rep="NA")
    tariffs = []
    for file in ("book.parquet", "book.csv"):
        quickstart(monkeypatch, file)
        tariffs.append(Tariff.from_excel("tariff_output/tariff.xlsx"))
    assert "driver_age" in tariffs[0].features
    assert "amount" not in tariffs[0].features
    assert_allclose(tariffs[1].predict(book), tariffs[0].predict(book))


def test_the_quickstart_names_a_missing_column_and_a_bad_number(monkeypatch):
    Path("book.csv").write_text("age,n,exposure\n" + "30,0,1\n" * 20 + '"1,5",1,1\n')
    with pytest.raises(SystemExit, match="'age' holds numbers, but '1,5' in row 21"):
        quickstart(monkeypatch, "book.csv")
    Path("book.csv").write_text("age,n,exposure\n30,0,1\n")
    with pytest.raises(SystemExit, match="no column 'claims'"):
        quickstart(monkeypatch, "book.csv")
