"""History and loadings in each format."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Book, Table, content
from tariff.export_cases import recorded_tariff
from tariffs import full_tariff, random_policies

from ratesmith import IBLMRegressor, Tariff
from ratesmith.exceptions import EditedFileWarning, RatesmithWarning

FIXTURES = Path(__file__).parents[2] / "fixtures"
READERS = {"json": Tariff.from_json, "csv": Tariff.from_csv, "xlsx": Tariff.from_excel}
TARIFF = recorded_tariff()
LOADING = "Included loading: large losses"


@pytest.fixture
def table(tmp_path):
    return Table(TARIFF, tmp_path / "tariff.csv")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    TARIFF.to_excel(path := tmp_path_factory.mktemp("records") / "saved.xlsx")
    return path


@pytest.fixture
def book(saved, tmp_path):
    return Book(saved, tmp_path / "edited.xlsx")


@pytest.mark.parametrize("suffix", READERS)
def test_a_version_2_file_still_opens(suffix):
    loaded, X = READERS[suffix](FIXTURES / f"tariff-v2.{suffix}"), random_policies()
    assert_allclose(loaded.explain(X), TARIFF.explain(X), rtol=1e-14)
    assert loaded.history == TARIFF.history
    assert loaded.loadings == pytest.approx(TARIFF.loadings)


@pytest.mark.parametrize("suffix", READERS)
def test_a_version_1_file_has_no_history(suffix):
    loaded = READERS[suffix](FIXTURES / f"tariff-v1.{suffix}")
    assert (loaded.history, loaded.loadings) == ((), {})


def test_an_iblm_file_keeps_its_records(tmp_path):
    model = IBLMRegressor.from_json(FIXTURES / "iblm-v2.json")
    prices = model.predict({"age": [22, 50], "zone": ["E", None], "years": [1, 0.5]})
    assert_allclose(prices, [3.15410822965, 0.53009774747], rtol=1e-9)
    model.to_json(path := tmp_path / "model.json")
    tariff = IBLMRegressor.from_json(path).tariff_
    assert (tariff.history, tariff.loadings) == (("fitted", "checked"), {"large losses": 0.25})
    assert json.loads(path.read_text())["version"] == 2


@pytest.mark.parametrize(
    ("extra", "version"),
    [({}, 1), ({"history": ["a"]}, 2), ({"loadings": {"a": 0.1}}, 2), ({"followed": "a"}, 3)],
)
def test_a_file_has_the_lowest_version_that_describes_it(extra, version, tmp_path):
    tariff = replace(full_tariff(), **extra)
    tariff.to_json(path := tmp_path / "tariff.json")
    assert json.loads(path.read_text())["version"] == version
    assert Table(tariff, tmp_path / "t.csv").row(level="version")["value"] == str(version)


def test_the_files_show_the_records(table, book):
    assert table.row(level="record 1")["value"] == TARIFF.history[0]
    assert table.rows[1] == table.row(term="large losses", value="1.08", relativity="")
    assert table.row(term="base")["relativity"] == "0.1"
    assert book.cell("Tariff history", "record 2", 1).value == TARIFF.history[1]
    assert book.cell("Tariff history", "record 2", 1).data_type == "s"
    assert book.cell("Summary", LOADING, 1).value == 1.08


def test_edits_of_a_csv_file_join_the_history_once(table):
    table.row(term="base")["relativity"] = "0.12"
    table.row(term="age", above="60")["relativity"] = "1.3"
    with pytest.warns(EditedFileWarning):
        loaded = table.load()
    assert loaded.history == (
        *TARIFF.history,
        "edited in a CSV file: the base from 0.1 to 0.12",
        "edited in a CSV file: 'age' at '(60, inf)' from 1.25 to 1.3",
    )
    assert loaded.loadings == TARIFF.loadings
    assert Table(loaded, table.path).load().history == loaded.history


def test_edits_of_a_version_1_workbook_start_a_history(tmp_path):
    book = Book(FIXTURES / "tariff-v1.xlsx", tmp_path / "edited.xlsx")
    book.cell("age", 1.25).value = 1.3
    with pytest.warns(EditedFileWarning):
        loaded = book.load()
    assert loaded.history == ("edited in a workbook: 'age' at '(60, inf)' from 1.25 to 1.3",)
    loaded.to_excel(book.path)
    assert Tariff.from_excel(book.path).history == loaded.history


def test_a_loading_that_was_typed_over_is_refused_with_the_base_that_would_do_it(table, book):
    remedy = r"restore 1\.08, and for this loading set the base to 0\.125$"
    book.cell("Summary", LOADING, 1).value = 1.35
    with pytest.raises(ValueError, match=f"'Summary', row 5: .*{remedy}"):
        book.load()
    table.row(term="large losses")["value"] = "1.35"
    with pytest.raises(ValueError, match=f"row 3: .*{remedy}"):
        table.load()
    table.row(term="large losses").update(value="1.08", relativity="1.35")
    with pytest.raises(ValueError, match="row 3: the base already includes"):
        table.load()


def test_a_loading_that_was_renamed_is_still_in_the_base(book):
    book.cell("Summary", LOADING).value = "Included loading: expenses"
    with pytest.warns(RatesmithWarning) as caught:
        assert content(book.load()) == content(TARIFF)
    assert "no line for the loading 'large losses'" in str(caught[0].message)
    assert "no price: 1.08 (sheet 'Summary', row 5)" in str(caught[1].message)


def test_the_history_cannot_be_rewritten_or_lost(table, book):
    book.book["Tariff history"]["A1"] = "Audit trail"
    book.cell("Tariff history", "record 1", 1).value = "approved"
    with pytest.warns(RatesmithWarning, match=r"not kept \(sheet 'Tariff history', row 5\)"):
        assert book.load().history == TARIFF.history
    del book.book["Tariff history"]
    table.delete(kind="history")
    assert book.load().history == table.load().history == TARIFF.history


@pytest.mark.parametrize("encoding", ["cp1252", "cp1251", "ascii"])
def test_a_code_page_that_spoils_a_record_loses_nothing(encoding, tmp_path):
    tariff = replace(TARIFF, loadings={})._recorded("set 'Київ' and 'Köln'")
    assert content(Table(tariff, tmp_path / "t.csv").load(saved_as=encoding)) == content(tariff)


def test_a_record_that_is_too_long_for_a_cell_is_kept_whole(tmp_path):
    (tariff := TARIFF._recorded("x" * 40_000)).to_excel(path := tmp_path / "tariff.xlsx")
    assert Tariff.from_excel(path).history == tariff.history
