"""A tariff that follows a black box, in each view, file and edit."""

from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Table, content
from tariff.export_cases import followed_tariff
from tariffs import banded_tariff, random_policies

from ratesmith import Tariff, refit
from ratesmith.exceptions import EditedFileWarning

FIXTURES = Path(__file__).parents[1] / "fixtures"
READERS = {"json": Tariff.from_json, "csv": Tariff.from_csv, "xlsx": Tariff.from_excel}
WRITERS = {"json": Tariff.to_json, "csv": Tariff.to_csv, "xlsx": Tariff.to_excel}
TARIFF, X = followed_tariff(), random_policies()
WORDS = "follows the predictions of the function Prämie"


@pytest.mark.parametrize("suffix", READERS)
def test_a_version_3_file_still_opens(suffix):
    loaded = READERS[suffix](FIXTURES / f"tariff-v3.{suffix}")
    assert_allclose(loaded.explain(X), TARIFF.explain(X), rtol=1e-14)
    assert loaded.followed == TARIFF.followed


@pytest.mark.parametrize("suffix", READERS)
def test_saving_is_exact(suffix, tmp_path):
    WRITERS[suffix](TARIFF, path := tmp_path / f"tariff.{suffix}")
    assert content(READERS[suffix](path)) == content(TARIFF)


def test_every_view_names_the_black_box_and_shows_no_claims(tmp_path):
    TARIFF.to_pmml(pmml := tmp_path / "tariff.pmml")
    TARIFF.to_excel(path := tmp_path / "tariff.xlsx")
    cells = [x for sheet in openpyxl.load_workbook(path) for row in sheet.values for x in row]
    views = [repr(TARIFF), TARIFF._repr_html_(), pmml.read_text("utf-8"), str(cells)]
    assert all(WORDS in view for view in [*views, TARIFF.to_sql("policies", style="plain")])
    assert "Prämie &lt;b&gt;" in TARIFF._repr_html_()
    assert not {"Actual", "Lower 95%"} & set(cells)
    assert TARIFF.to_frame()[["actual", "lower"]].isna().all(axis=None)
    assert {row["actual"] for row in Table(TARIFF, tmp_path / "t.csv").rows} == {""}
    assert_allclose(Tariff.from_frame(TARIFF.to_frame()).predict(X), TARIFF.predict(X))


def test_claims_that_were_given_are_shown():
    assert replace(banded_tariff(), followed="a booster").to_frame()["actual"].iloc[0] == 10


def test_a_file_keeps_the_name_through_an_edit_and_a_code_page_but_refuses_another(tmp_path):
    table = Table(TARIFF, tmp_path / "t.csv")
    table.row(term="base")["relativity"] = "0.12"
    with pytest.warns(EditedFileWarning):
        assert table.load(saved_as="cp1251").followed == TARIFF.followed
    table.row(level="followed")["value"] = "the claims"
    with pytest.raises(ValueError, match="settings cannot be edited"):
        table.load()


def test_edits_keep_it_and_a_refit_ends_it():
    plain = banded_tariff()
    first, second = replace(plain, followed="A"), replace(plain, followed="B")
    edited = first.set_relativity("zone", "NA", 2).cap(high=1.8).round(1).simplify(0.05)
    assert edited.rebalance(X, total=50).drop_factor("age:cover").followed == "A"
    assert refit(first, X, first.predict(X), fixed=[]).followed is None
    mixed = first * plain
    products = [first * first, first * second, mixed, mixed * second, plain * plain]
    names = ["A", "A and B", "A, in part", "A and B, in part", None]
    assert [product.followed for product in products] == names
    assert [first.blend(plain, share).followed for share in (0, 0.5, 1)] == ["A", names[2], None]
