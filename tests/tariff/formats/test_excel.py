import datetime
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import portfolio
from tariff.edited_files import Book, content
from tariff.export_cases import (
    AWKWARD_LEVELS,
    awkward_tariff,
    every_tariff,
    level_tariff,
    tariff_of,
)
from tariffs import POWER, factor, full_tariff, random_policies

from ratesmith import GLMRegressor, Tariff
from ratesmith._files import MAX_FILE_BYTES
from ratesmith.exceptions import RatesmithWarning
from ratesmith.terms import Bands, Table

VERSION_1 = Path(__file__).parents[2] / "fixtures" / "tariff-v1.xlsx"
POLICY = {"age": 50, "zone": "10", "cover": "low", "power": 100, "value": 20, "shift": 0}


def named_like_the_workbook():
    names = ["Summary", "settings", "History", "Workings", "Rules", "x" * 40, "x" * 41, "[/]", "01"]
    levels = ["Relativity", "Level", "Group", "Exposure", "Factor: x", "group 1", "Tariff rules"]
    factors = [level_tariff(levels, name).factors[0] for name in names]
    return tariff_of(*factors, fallbacks=dict.fromkeys(names, "Level"))


TARIFFS = every_tariff() | {
    "awkward": awkward_tariff(),
    "names": named_like_the_workbook(),
    "close edges": tariff_of(
        factor(Table.over(Bands(POWER, (0.3, 0.1 + 0.2))), [1, 2, 3], 0), fallbacks={"power": 0.0}
    ),
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    full_tariff().to_excel(path := tmp_path_factory.mktemp("excel") / "saved.xlsx")
    return path


@pytest.fixture
def book(saved, tmp_path):
    return Book(saved, tmp_path / "edited.xlsx")


@pytest.mark.parametrize("name", TARIFFS)
def test_an_untouched_workbook_is_the_same_tariff(name, tmp_path):
    TARIFFS[name].to_excel(tmp_path / "tariff.xlsx")
    assert content(Tariff.from_excel(tmp_path / "tariff.xlsx")) == content(TARIFFS[name])


def test_a_version_1_workbook_still_opens():
    loaded, X = Tariff.from_excel(VERSION_1), random_policies()
    assert_allclose(loaded.explain(X), full_tariff(calibrated=True).explain(X), rtol=1e-14)


def test_there_is_a_sheet_a_factor_and_a_pair_is_a_grid(book):
    factors = ["age", "zone", "age x cover", "power", "value", "Rules"]
    assert book.book.sheetnames == ["Summary", "Calculator", *factors, "Settings", "Workings"]
    young = book.cell("age x cover", "no limit")
    assert [young.offset(column=n).value for n in range(1, 5)] == [30, 1, 1.1, 1.2]


def test_labels_are_text_and_no_formula_holds_one(tmp_path):
    awkward_tariff().to_excel(tmp_path / "tariff.xlsx")
    book = openpyxl.load_workbook(tmp_path / "tariff.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    formulas = [cell for cell in cells if cell.data_type in "fe"]
    assert {cell.parent.title for cell in formulas} == {"Calculator", "Workings"}
    assert not [cell for cell in formulas if "DROP" in cell.value or cell.value in AWKWARD_LEVELS]
    assert {"=1+1", "#N/A", "01"} <= {cell.value for cell in cells if cell.data_type == "s"}


def test_edited_numbers_set_the_price(book):
    book.cell("Summary", "Base rate", 1).value = 0.2
    book.cell("zone", "group 3", 1).value = "2,5"
    book.cell("age x cover", 1.1).value = 1.5
    book.cell("Rules", "yes", 3).value = 0.5
    policy = POLICY | {"age": 28, "zone": "NA", "cover": "high"}
    assert_allclose(book.load().predict(policy), 0.2 * 2.5 * 1.5 * 0.5)


def test_a_level_moves_and_a_pair_is_recut(book):
    book.cell("zone", "Diesel", 1).value = "group 1"
    for _ in range(2):
        book.cell("age x cover", 30).value = 33
    with pytest.warns(RatesmithWarning, match="'zone', 'age:cover'"):
        loaded = book.load()
    assert_allclose(loaded.predict(POLICY | {"age": 32, "zone": "Diesel", "cover": "high"}), 0.055)


def test_standard_errors_survive_only_an_untouched_workbook(tmp_path):
    X, y, weight = portfolio()
    tariff = GLMRegressor().fit(X, y, weight).tariff_
    tariff.to_excel(path := tmp_path / "tariff.xlsx")
    book = Book(path, path)
    pd.testing.assert_frame_equal(book.load().to_frame(), tariff.to_frame())
    book.cell("zone", "E", 1).value = 1.5
    assert book.load().to_frame()["standard_error"].isna().all()


def test_a_rearranged_workbook_is_the_same_tariff(book):
    book.cell("zone", "01").value = 1
    book.cell("age", "Up to").value = " UP  TO "
    book.cell("age", 1.25).number_format = "0%"
    book.cell("age", 1.25, 7).value = "=1+1"
    for name in ("age", "age x cover", "Summary"):
        sheet = book.book[name]
        sheet.merged_cells.ranges.clear()
        sheet.insert_rows(8)
        sheet.insert_rows(1, 2)
        sheet.insert_cols(1)
        sheet["A1"], sheet.title = "Motor, 2027", f"new {name}"
    book.book.create_sheet("Notes", 0).append(["Agreed by the committee", "=1/0"])
    del book.book["Calculator"]
    assert content(book.load()) == content(full_tariff())


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        (("age", 1.25), None, "sheet 'age', row 7: the relativity is empty"),
        (("age", 1.25), "=1.25*1.1", "row 7: the formula in column C has no stored result"),
        (("age", 1.25), "#REF!", "not a number"),
        (("age", 1.25), True, "not a number"),
        (("age", 1.25), datetime.date(2027, 5, 1), "not a number"),
        (("age", 1.25), "1,350", "thousands separator"),
        (("age", 25), 26, "sheet 'age', row 6: there is an overlap"),
        (("age", "Exposure"), "Relativity", "two headings mean the same"),
        (("age", "Relativity"), "New", "sheet 'age' has no table"),
        (("age x cover", "Factor: age:cover"), "Pair", "looks like a factor's table"),
        (("Summary", "Base rate", 2), 0.12, "the base rate has several numbers"),
        (("age", "Factor: age"), "Age", "looks like a factor's table"),
        (("zone", "Diesel"), datetime.date(2027, 1, 2), "2027-01-02.* is not a level"),
        (("zone", "10, Diesel"), "10", "'levels as saved' was edited"),
        (("age x cover", 1.2), -1, "'age x cover', row 7, column E: .*not positive"),
        (("age x cover", "group 2"), "group 1", "'group 2' has no row"),
        (("age x cover", "age: above"), None, "'above' is empty"),
        (("age x cover", "cover: group"), None, "lost its headings"),
        (("Summary", "Base rate"), None, "no base rate"),
        (("Summary", "log"), "identity", "settings cannot be edited"),
        (("Settings", "version", 3), 4, "version is 4.*upgrade"),
    ],
)
def test_a_wrong_edit_is_refused_with_its_sheet_row_and_cause(book, cell, value, message):
    book.cell(*cell).value = value
    with pytest.raises(ValueError, match=f"edited.xlsx.*{message}"):
        book.load()


def test_a_relativity_typed_as_a_percentage_is_refused(book):
    cell = book.cell("age", 1.25)
    cell.value, cell.number_format = 0.1, "0%"
    with pytest.raises(ValueError, match="10%, which could be a share or a loading"):
        book.load()


def test_a_formula_is_not_trusted_under_manual_calculation(book):
    book.cell("age", 1.25).value = "=1.1"
    book.book.calculation.calcMode = "manual"
    with pytest.raises(ValueError, match="may be out of date"):
        book.load()


def test_a_deleted_sheet_must_be_allowed(book):
    del book.book["age"]
    with pytest.raises(ValueError, match=r"'age' has no rows or sheet.*allow_deletions"):
        book.load()
    assert "age" not in book.load(allow_deletions=True)


def test_a_copied_sheet_is_refused(book):
    copy = book.book.copy_worksheet(book.book["age"])
    with pytest.raises(ValueError, match="'age' and 'age Copy' are both titled"):
        book.load()
    copy["A1"] = "Factor: mileage"
    with pytest.raises(ValueError, match="'mileage' is not a term"):
        book.load()


def test_files_that_are_too_large_or_no_workbooks_are_refused(saved, tmp_path):
    with zipfile.ZipFile(
        path := tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        archive.writestr("sheet.xml", bytes(MAX_FILE_BYTES + 1))
    with pytest.raises(ValueError, match=r"unpacks to .* the limit is 100 MB"):
        Tariff.from_excel(path)
    with pytest.raises(ValueError, match="use from_csv"):
        Tariff.from_excel(VERSION_1.with_suffix(".csv"))
    with pytest.raises(ValueError, match="use from_excel"):
        Tariff.from_csv(saved)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def fill_the_disk(book, path):
        path.write_text("PK")
        raise OSError("no space left")

    (target := tmp_path / "tariff.xlsx").write_text("the filed tariff")
    monkeypatch.setattr(openpyxl.Workbook, "save", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        level_tariff(["N"]).to_excel(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["the filed tariff"]


def test_without_the_extra_the_error_gives_the_install_command(saved, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[report\]"'):
        full_tariff().to_excel(tmp_path / "tariff.xlsx")
    with pytest.raises(ImportError, match="openpyxl"):
        Tariff.from_excel(saved)
