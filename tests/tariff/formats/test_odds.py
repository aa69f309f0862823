"""Logit tariffs in CSV and Excel files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Book, Table
from tariffs import full_tariff, random_policies

from ratesmith import Tariff
from ratesmith.data.families import Family
from ratesmith.exceptions import EditedFileWarning, RatesmithWarning

FIXTURES = Path(__file__).parents[2] / "fixtures"
TARIFF = replace(full_tariff(), family=Family.named("binomial"))
#: At every base level, where the odds are 0.1.
POLICY = {"age": 50, "zone": "10", "cover": "low", "power": 100, "value": 20, "shift": 0}


@pytest.fixture
def table(tmp_path):
    return Table(TARIFF, tmp_path / "tariff.csv")


def odds(tariff, **changes):
    (probability,) = tariff.predict(POLICY | changes)
    return probability / (1 - probability)


@pytest.mark.parametrize("name", ["v1.csv", "v1.xlsx", "v2.csv", "v2.xlsx"])
def test_each_version_still_opens(name):
    read = Tariff.from_csv if name.endswith("csv") else Tariff.from_excel
    expected, X = replace(full_tariff(calibrated=True), family=TARIFF.family), random_policies()
    loaded = read(FIXTURES / f"logit-{name}")
    assert_allclose(loaded.explain(X), expected.explain(X), rtol=1e-14)
    assert_allclose(loaded.predict(X), expected.predict(X), rtol=1e-14)


def test_a_workbook_shows_odds_ratios_and_takes_edits_of_them(tmp_path):
    TARIFF.to_excel(path := tmp_path / "tariff.xlsx")
    book = Book(path, path)
    assert book.cell("Summary", "Base odds", 1).value == 0.1
    assert book.cell("age", "Odds ratio").offset(row=1).value == 2
    book.cell("Summary", "Base odds", 1).value = 0.25
    book.cell("age", 1.25).value = 4
    book.cell("age x cover", 1.1).value = 1.5
    with pytest.warns(EditedFileWarning, match=r"'\(60, inf\)' from 1.25 to 4"):
        loaded = book.load()
    assert loaded.predict(POLICY | {"age": 70}) == pytest.approx(0.5)
    assert odds(loaded, age=20, cover="high") == pytest.approx(0.25 * 2 * 1.5 * 0.8)


@pytest.mark.parametrize(
    "typed",
    [
        {"odds_ratio": "4"},
        {"coefficient": str(np.log(4))},
        {"odds_ratio": "4", "coefficient": "1.386294"},
        {"odds_ratio": "4", "coefficient": ""},
        {"odds_ratio": "", "coefficient": str(np.log(4))},
    ],
)
def test_a_csv_file_takes_an_edit_of_either_number(table, typed):
    row = table.row(term="age", above="60")
    assert (row["odds_ratio"], float(row["coefficient"])) == ("1.25", pytest.approx(np.log(1.25)))
    row.update(typed)
    with pytest.warns(EditedFileWarning):
        assert odds(table.load(), age=70) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ({"odds_ratio": "4", "coefficient": "1"}, "is not that of the coefficient"),
        ({"relativity": "4"}, "clear its relativity"),
        ({"odds_ratio": "-1"}, "odds ratio is -1, which is not positive"),
        ({"odds_ratio": "10%"}, "a share or a loading"),
    ],
)
def test_numbers_that_disagree_or_are_impossible_are_refused(table, typed, message):
    table.row(term="age", above="60").update(typed)
    with pytest.raises(ValueError, match=f"row 5: .*{message}"):
        table.load()


def test_a_band_that_was_cut_anew_never_takes_the_stale_number(table):
    table.row(term="age", up_to="25")["up_to"] = table.row(term="age", above="25")["above"] = "28"
    table.row(term="age", up_to="28")["odds_ratio"] = "1"  # as its neighbour's was
    with pytest.raises(ValueError, match="clear the one that is not meant"):
        table.load()
    table.row(term="age", up_to="28")["odds_ratio"] = "3"
    with pytest.warns(RatesmithWarning):
        assert odds(table.load(), age=27, zone="Diesel") == pytest.approx(0.3)


def test_odds_ratios_beside_version_1_coefficients_are_notes(tmp_path):
    book = Book(FIXTURES / "logit-v1.xlsx", tmp_path / "edited.xlsx")
    book.book["age"]["H4"], book.book["age"]["H5"] = "Odds ratio", 7
    book.book["age"]["C7"] = 0.5
    with pytest.warns(RatesmithWarning) as caught:
        loaded = book.load()
    assert "no price: 7 (sheet 'age', cell H5)" in str(caught[1].message)
    assert_allclose(loaded["age"].coefficients[:3], [np.log(2), 0, 0.5])

    header, base, *others = (FIXTURES / "logit-v1.csv").read_text("utf-8-sig").splitlines()
    (path := tmp_path / "t.csv").write_text(
        "\n".join([f"{header},odds ratio", f"{base},7", *others])
    )
    with pytest.warns(RatesmithWarning, match=r"no price: 7 \(row 2, column 'odds_ratio'\)"):
        assert Tariff.from_csv(path).intercept == pytest.approx(np.log(0.1))
