"""The sheets of a rate review, against figures worked out by hand."""

import warnings
from dataclasses import replace

import openpyxl
import pandas as pd
import pytest
from tariff.edited_files import Book, content
from tariff.export_cases import awkward_policies, awkward_tariff, every_tariff, tariff_of
from tariffs import POWER, factor, random_policies

from ratesmith import GLMRegressor, Tariff
from ratesmith.exceptions import EditedFileWarning, RatesmithWarning
from ratesmith.tariff.formats.sheets.notes import seal
from ratesmith.terms import Bands, Table


def banded(edge, relativity):
    own = factor(Table.over(Bands(POWER, (edge,))), [1, relativity], 0)
    return tariff_of(own, fallbacks={"power": 1.0}, intercept=0.0)


CURRENT, SELECTED = banded(100.0, 2), banded(50.0, 3)
POLICIES = pd.DataFrame({"power": [40, 70, 200], "years": [6.0, 3, 1], "paid": [6.0, 3, 2]})
CLAIMS = [6, 6, 4]


def rows(path, sheet, heading):
    """The table under a heading in the first column."""
    lines = list(openpyxl.load_workbook(path)[sheet].values)
    head, *body = lines[[line[0] for line in lines].index(heading) :]
    body = body[: [*(line[0] for line in body), None].index(None)]
    return pd.DataFrame(body, columns=head)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "review.xlsx"


def test_relativities_and_price_changes_are_shown(path):
    SELECTED.to_excel(path, current=CURRENT, X=POLICIES, y=CLAIMS, exposure="years")
    table = rows(path, "Review", "Term")[1:]
    assert table["Level"].tolist() == ["(-inf, 50]", "(50, 100]", "(100, inf)"]
    assert table["Current"].tolist() == pytest.approx([1, 1, 2])
    assert table["Indicated"].tolist() == pytest.approx([1, 2, 4])
    assert table["Selected"].tolist() == pytest.approx([1, 3, 3])
    sizes = rows(path, "Price changes", "Size of change")
    assert sizes["Size of change"].tolist() == ["unchanged", "rises over 20%"]
    assert sizes["Share"].tolist() == pytest.approx([0.6, 0.4])
    assert Book(path, path).cell("Price changes", "Overall change", 1).value == pytest.approx(
        7 / 11
    )
    assert content(Tariff.from_excel(path)) == content(SELECTED)


def test_without_policies_there_are_only_the_two_tariffs(path):
    SELECTED.to_excel(path, current=replace(CURRENT, intercept=-1.0))
    table = rows(path, "Review", "Term")
    assert table["Current"].tolist() == pytest.approx([0.36787944, 1, 1, 2])
    assert table["Change"][1:].tolist() == pytest.approx([0, 2, 0.5])
    assert "Indicated" not in table
    assert "Price changes" not in openpyxl.load_workbook(path)


@pytest.mark.parametrize("columns", [("Current", "Selected"), ("Selected", "Current")])
def test_without_policies_a_slope_and_bands_share_their_rows(path, columns):
    # Unseen missing values get the slope's centre, which is outside the base band.
    sloped = GLMRegressor(family="gamma").fit({"power": [200, 201, 202]}, [1, 2, 4]).tariff_
    tariffs = dict(zip(columns, (sloped, CURRENT), strict=True))
    tariffs["Selected"].to_excel(path, current=tariffs["Current"])
    table = rows(path, "Review", "Term").set_index("Level")
    slope = next(level for level in table.index if level.startswith("per "))
    shown = table.loc[["(-inf, 100]", "(100, inf)", slope]]
    assert shown[columns[0]].tolist() == pytest.approx([1, 1, 2])
    assert shown[columns[1]].tolist() == pytest.approx([1, 2, 1])


def test_a_column_of_premiums_stands_for_the_current_tariff(path):
    SELECTED.to_excel(path, current="paid", X=POLICIES, exposure="years")
    assert "Current" not in rows(path, "Review", "Term")
    assert Book(path, path).cell("Price changes", "Overall change", 1).value == pytest.approx(
        7 / 11
    )


@pytest.mark.parametrize(
    "name", ["calibrated", "identity", "recorded logit", "constant", "awkward"]
)
@pytest.mark.parametrize("has_policies", [pytest.param(False, marks=pytest.mark.slow), True])
def test_any_review_loads_without_a_word(name, has_policies, path):
    tariff = (every_tariff() | {"awkward": awkward_tariff()})[name]
    X = awkward_policies() if name == "awkward" else random_policies(60)
    with warnings.catch_warnings(action="ignore"):
        given = {"X": X, "y": tariff.predict(X)} if has_policies else {}
        tariff.to_excel(path, current=tariff.cap(high=1.5), **given)
    assert content(Tariff.from_excel(path)) == content(tariff)
    book = openpyxl.load_workbook(path)
    assert not [x for row in book["Review"].iter_rows() for x in row if x.data_type == "f"]


def test_a_seal_lists_the_same_labels_as_in_saved_workbooks():
    labels = ["$5", "X6", "7%", "8 kr", "+ 9", "\u20133", "\uff14", 1.5]
    assert seal(labels) == "figures as written: 5 6 0.07 1.5"


def test_a_selection_that_is_typed_on_the_review_is_named_and_one_on_a_factor_is_read(path):
    SELECTED.to_excel(path, current=CURRENT, X=POLICIES, y=CLAIMS, exposure="years")
    book = Book(path, path)
    book.book["Review"]["J8"] = book.book["Review"]["F8"].value  # back to the current one
    book.book["Review"]["N7"] = 2.5
    book.book["power"]["C6"] = 2.75
    with pytest.warns(RatesmithWarning) as caught:
        assert book.load().predict({"power": 200}) == pytest.approx(2.75)
    assert caught[0].category is EditedFileWarning
    assert "2.5 (sheet 'Review', cell N7); 2 (sheet 'Review', cell J8)." in str(caught[1].message)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"current": CURRENT, "y": CLAIMS}, "'y' cannot be used without policies"),
        ({"current": "paid"}, "current is a str"),
        ({"current": every_tariff()["logit"]}, "same link"),
    ],
)
def test_a_review_that_cannot_be_made_says_why_and_writes_nothing(given, message, path):
    with pytest.raises((ValueError, TypeError), match=message):
        SELECTED.to_excel(path, **given)
    assert not path.exists()
