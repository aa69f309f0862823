"""Notes never stop a load, and no typed number or edit passes without a word."""

import datetime
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Book, Table, content
from tariff.export_cases import awkward_tariff, every_tariff, level_tariff, tariff_of
from tariffs import AGE, POWER, factor, full_tariff

from ratesmith import Tariff
from ratesmith.exceptions import EditedFileWarning, RatesmithWarning
from ratesmith.io import workbook
from ratesmith.tariff.formats.sheets import cells as cell_module
from ratesmith.tariff.formats.sheets import csv_format
from ratesmith.terms import Bands, Groups
from ratesmith.terms import Table as Grid


def with_levels():
    """`full_tariff`, and a list and a grid whose rows are single levels."""
    full, fuel = full_tariff(), level_tariff(["gas", "oil"], "fuel", has_missing=False)
    grid = Grid.over(Bands(POWER, (1.0, 2.0)), Groups.singletons(fuel.features["fuel"]))
    factors = (*full.factors, *fuel.factors, factor(grid, [1, 2, 3, 4, 5, 6], 0))
    return tariff_of(*factors, fallbacks=full.fallbacks | fuel.fallbacks)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    with_levels().to_excel(path := tmp_path_factory.mktemp("notes") / "saved.xlsx")
    return path


@pytest.fixture
def book(saved, tmp_path):
    return Book(saved, tmp_path / "edited.xlsx")


def told(load):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return load(), " ".join(str(each.message) for each in caught)


def test_notes_under_and_beside_every_table_change_nothing(book):
    for sheet in book.book.worksheets:
        bottom, right = sheet.max_row, sheet.max_column + 1
        for row in range(4, bottom + 1):
            sheet.cell(row, right, "Notes" if row < 7 else "see the 2026 review")
        sheet.cell(bottom + 1, 1, "Agreed by the committee")
        sheet.cell(bottom + 3, 1, "Provisional")
        sheet.cell(bottom + 5, 2, "=IF(1>2,1,0)")
    book.book["zone"]["A8"] = "Source: last year's filing"
    loaded, said = told(book.load)
    assert (content(loaded), said) == (content(with_levels()), "")


def test_sheets_are_known_under_other_titles(book):
    for name in ("Summary", "Calculator", "Rules", "Settings"):
        book.book[name]["A1"] = f"Motor, {name}"
    assert content(book.load()) == content(with_levels())


@pytest.mark.parametrize(
    ("sheet", "cells", "place"),
    [
        ("Summary", {"D5": "Expenses", "E5": 1.75}, "cell E5"),
        ("Summary", {"B9": 1.75}, "cell B9"),
        ("fuel", {"A8": "Moyenne", "B8": 1.75}, "row 8"),
        ("fuel", {"A7": "Average", "B7": 1.75}, "row 7"),
        ("fuel", {"B7": 1.75}, "row 7"),
        ("fuel", {"G4": "Proposed", "G6": "1.75"}, "cell G6"),
        ("age", {"D6": 1.75}, "cell D6"),
        ("age", {"A10": "Mean", "C10": 1.75}, "row 10"),
        ("zone", {"C9": "Policies", "C10": 1.75}, "cell C10"),
        ("power x fuel", {"F7": 1.75}, "cell F7"),
        ("power x fuel", {"E5": "Total", "E7": 1.75}, "row 7, column E"),
        ("power x fuel", {"C14": 1.75}, "cell C14"),
        ("Rules", {"A15": "Loading", "F15": 1.75}, "row 15"),
        ("New", {"A1": "Discount", "A2": 1.75}, "cell A2"),
        ("Summary", {"C4": "was", "D4": 1.75}, "cell D4"),
        ("Summary", {"D5": "Intercept", "E5": 1.75}, "cell E5"),
        ("Summary", {"A24": 1.75}, "cell A24"),
        ("Calculator", {"G4": 1.75}, "cell G4"),
        ("Calculator", {"B16": 1.75}, "cell B16"),
        ("fuel", {"A7": "Weighted average relativity", "B7": 1.75}, "row 7"),
        ("age", {"A10": 1.75, "B10": "was the old limit"}, "row 10"),
    ],
)
def test_a_number_that_sets_no_price_is_named(book, sheet, cells, place):
    page = book.book[sheet] if sheet in book.book else book.book.create_sheet(sheet)
    for cell, value in cells.items():
        page[cell] = value
    with pytest.warns(RatesmithWarning, match=rf"price: 1.75 \(sheet '{sheet}', {place}\)\."):
        assert content(book.load()) == content(with_levels())


def test_a_number_is_named_in_words_or_over_a_figure_that_another_row_has(book):
    typed = [
        ("Summary", "A24", "Expense loading: 25%"),
        ("Summary", "D14", 1),
        ("Summary", "F4", "25 EUR"),
        ("age", "D5", 1.25),
        ("age", "H5", "x1.1"),
    ]
    for sheet, cell, value in typed:
        book.book[sheet][cell] = value
    book.book["Calculator"]["B7"] = 33  # a policy's age
    _, said = told(book.load)
    assert said.count("(sheet") == len(typed)
    assert all(f"{value} (sheet '{sheet}', cell {cell})" in said for sheet, cell, value in typed)


def test_notes_that_look_like_rows_headings_or_titles_change_nothing(book):
    book.book["Summary"].insert_cols(1)
    notes = {
        "Summary": {"A4": "agreed", "D4": datetime.date(2027, 1, 1)},
        "age": {"H4": "Group", "H5": "young", "I4": "Rate", "I5": "high", "J4": "Value", "J5": "?"},
        "fuel": {"A7": "Source:", "B7": "2026 filing", "A8": "*provisional"},
        "zone": {"A14": "Checked by", "B14": "Pricing"},
        "power": {"A8": "Note", "B8": "2026 curve kept"},
        "power x fuel": {"A5": "see section 3.2"},
        "Settings": {"A40": "Checked", "D40": "by pricing"},
        "Cover": {"A1": "Tariff summary", "A2": "for the board"},
        "Minutes": {"A1": "Factor: age was capped"},
        "Views": {"A1": "Level", "B1": "Relativity", "A2": "young", "B2": "too high"},
    }
    for name, cells in notes.items():
        page = book.book[name] if name in book.book else book.book.create_sheet(name)
        for cell, value in cells.items():
            page[cell] = value
    loaded, said = told(book.load)
    assert (content(loaded), said) == (content(with_levels()), "")


def test_a_new_level_that_starts_like_a_note_is_a_level(tmp_path):
    level_tariff(["any"], "repairer", has_missing=False).to_excel(path := tmp_path / "t.xlsx")
    book = Book(path, path)
    book.book["repairer"]["A6"], book.book["repairer"]["B6"] = "Approved garage", 0.9
    loaded, _ = told(book.load)
    assert_allclose(loaded.explain({"repairer": "Approved garage"})["repairer"], 0.9)
    for broken in ("=1-0.1", "#VALUE!"):
        book.book["repairer"]["B6"] = broken
        with pytest.raises(ValueError, match="sheet 'repairer', row 6"):
            book.load()


def test_remarks_and_marks_in_a_csv_file(tmp_path):
    table = Table(with_levels(), tmp_path / "tariff.csv")
    table.rows[1]["is_base"] = "1.5"
    table.rows[3:3] = [
        {"term": "age", "value": "capped", "kind": "note"},
        {"term": "fuel", "level": "Average", "relativity": "1.2"},
    ]
    loaded, said = told(table.load)
    assert content(loaded) == content(with_levels())
    assert "set no price: 1.2 (row 6); 1.5 (row 3, column 'is_base')." in said


def test_numbers_that_were_surely_meant_as_prices_are_refused(book):
    book.book["zone"]["C11"] = 1.5
    with pytest.raises(ValueError, match=r"sheet 'zone', row 11: cell C11 holds 1\.5"):
        book.load()
    book.book["zone"]["C11"] = None
    for line in (["Garage", "Relativity"], ["yes", 0.9]):
        (book.book["New"] if "New" in book.book else book.book.create_sheet("New")).append(line)
    with pytest.raises(ValueError, match="sheet 'New', row 1: this looks like a factor's table"):
        book.load()


def test_notes_and_numbers_in_a_csv_file(tmp_path):
    table = Table(with_levels(), tmp_path / "tariff.csv")
    table.columns.insert(2, "proposed")
    table.row(term="fuel", level="oil")["proposed"] = "1.75"
    table.rows[3:3] = [{"term": "Agreed in May"}, {"term": "loading", "relativity": "1.2"}]
    loaded, said = told(table.load)
    assert content(loaded) == content(with_levels())
    assert "set no price: 1.2 (row 6); 1.75 (row 41, column 'proposed')." in said


def test_a_field_that_was_added_to_json_is_named(tmp_path):
    full_tariff().to_json(path := tmp_path / "tariff.json")
    document = json.loads(path.read_text()) | {"comment": "filed in May"}
    document["factors"][1]["loading"] = 1.1
    path.write_text(json.dumps(document))
    with pytest.warns(RatesmithWarning, match="no field 'loading', so"):
        Tariff.from_json(path)


def test_loading_lists_the_edits(tmp_path):
    table = Table(full_tariff(), tmp_path / "tariff.csv")
    table.row(term="base")["relativity"] = "0.12"
    table.row(term="age", above="60")["relativity"] = "1.3"
    with pytest.warns(EditedFileWarning) as caught:
        table.load()
    assert "the base from 0.1 to 0.12; 'age' at '(60, inf)' from 1.25 to 1.3." in str(
        caught[0].message
    )


def test_unseen_values_stay_in_the_base_when_their_stand_in_leaves_it(tmp_path):
    bands = factor(Grid.over(Bands(POWER, (25.0, 60.0))), [2, 1, 3], 1)
    tariff = tariff_of(bands, full_tariff()["zone"], fallbacks={"power": 50.0, "zone": "Diesel"})
    table = Table(tariff, tmp_path / "tariff.csv")
    table.row(kind="member", level="Diesel")["group"] = "group 3"
    table.row(kind="member", level='"NA"')["group"] = "group 2"
    table.row(up_to="60")["up_to"] = table.row(above="60")["above"] = "45"
    loaded, said = told(table.load)
    assert "'zone' at 'Diesel' from 1 to 3; 'zone' at 'NA' from 3 to 1" in said
    factors, _ = told(lambda: loaded.explain({"power": np.nan, "zone": "West"}))
    assert_allclose(factors[["power", "zone"]], 1)


@pytest.mark.parametrize("marker", ["NA", "NaN", "NULL"])
@pytest.mark.parametrize("name", ["calibrated", "logit", "other terms", "awkward"])
def test_a_file_that_r_or_pandas_rewrote_is_the_same_tariff(name, marker, tmp_path):
    tariff = (every_tariff() | {"awkward": awkward_tariff()})[name]
    tariff.to_csv(path := tmp_path / "tariff.csv")
    table = pd.read_csv(path, dtype={"level": str}).rename(columns={"term": "X.U.FEFF.term"})
    table.to_csv(path, na_rep=marker)
    assert content(Tariff.from_csv(path)) == content(tariff)


def test_the_work_of_reading_grows_in_proportion_to_the_bands(tmp_path, monkeypatch):
    edges = tuple(n / 7 for n in range(2_000))
    tariff = tariff_of(
        factor(Grid.over(Bands(AGE, edges)), np.ones(2_002), 0), fallbacks={"age": 0.0}
    )
    tariff.to_csv(path := tmp_path / "tariff.csv")
    distances = []
    monkeypatch.setattr(cell_module, "abs", lambda x: distances.append(x) or abs(x), raising=False)
    assert content(Tariff.from_csv(path)) == content(tariff)
    assert len(distances) < 20 * len(edges)


def test_a_file_in_a_code_page_is_read_once(tmp_path, monkeypatch):
    calls, read = [], csv_format.read_rows
    monkeypatch.setattr(csv_format, "read_rows", lambda *given: calls.append(1) or read(*given))
    tariff = level_tariff(["Київ", "Львів"])
    assert content(Table(tariff, tmp_path / "t.csv").load(saved_as="cp1251")) == content(tariff)
    assert calls == [1]


def test_oversized_files_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    (path := tmp_path / "file").write_bytes(b"no header\n" * 500_001)
    with pytest.raises(ValueError, match="over 500,000 rows"):
        Tariff.from_csv(path)
    monkeypatch.setattr(workbook, "MAX_CELLS", 10)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c r='not XML'" * 11)
    with pytest.raises(ValueError, match="over 10 cells"):
        Tariff.from_excel(path)
