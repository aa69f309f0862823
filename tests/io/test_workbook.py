import io
import zipfile
from contextlib import ExitStack
from datetime import datetime

import openpyxl
import pytest

from ratesmith.exceptions import RatesmithWarning
from ratesmith.io import workbook
from ratesmith.io.cells import Line, as_stored
from ratesmith.io.workbook import NO_RESULT, OUT_OF_DATE, Workbook, is_workbook, read_sheets


def make(*rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    return book


def saved(book, *changes):
    """The file, after replacing pieces of its XML and of its members' names."""
    book.save(original := io.BytesIO())
    with zipfile.ZipFile(original) as old, zipfile.ZipFile(result := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode().replace("<v />", "<v></v>").replace("<v/>", "<v></v>")
            for before, after in changes:
                name, text = name.replace(before, after), text.replace(before, after)
            new.writestr(name, text)
    return result.getvalue()


def records(content, name="Sheet"):
    with ExitStack() as stack:
        return [cells for _, cells in Workbook(io.BytesIO(content), stack).records(name)]


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        (0.2, "0%", "20%"),
        (0.07, "0%", "7%"),
        (0.125, "0%", "12.5%"),
        (1, "0.0%", "100%"),
        (0.8, "+0%;-0%;0%", "+80%"),
        (0.8, '[Red]"+"0%;0%', "+80%"),
        (-0.05, "+0%;-0%;0%", "-5%"),
        (0, "+0%;-0%;0%", "0%"),
        (20, '0"%"', "20%"),
        (20, r"0\%", "20%"),
        (1.25, "0.00_%", 1.25),
        (1.25, "0.0", 1.25),
        (-0.05, "0%;(0%)", "-5%"),
        (0.05, '"-"0.00', "-0.05"),
        (25, '0"-"', "25-"),
        (65, '0"+"', "65+"),
        (25, r"\<0", "<25"),
        (65, '[>=65]0" and over";0', "65 and over"),
        (64, '[>=65]0" and over";0', 64),
        (3, '"Zone "General', "Zone 3"),
        (0, '"Yes";;"No"', "No"),
        (1234, r"00\-000", "01-234"),
        (12_500, '0.0,"k"', "12.5k"),
        (1.25, '0.00"x"', 1.25),
        (0.95, "#.00", 0.95),
        (0.95, ".00", 0.95),
        (1250, "0.00E+00", 1250),
        (1250, "@", 1250),
        (1.5, "# ?/?", 1.5),
        (1250.5, "#,##0.00\\ [$\u20ac-407]", 1250.5),
        *((x, '_("$"* #,##0_);_("$"* \\(#,##0\\);_("$"* "-"??_);_(@_)', x) for x in (5, -5, 0)),
        (datetime(2024, 1, 31), "yyyy-mm-dd", datetime(2024, 1, 31)),
    ],
)
def test_a_cell_has_its_value_and_what_its_format_shows(value, number_format, shown):
    book = make([value])
    book.active["A1"].number_format = number_format
    content = saved(book)
    assert as_stored(records(content)[0][0]) == value
    assert [(x.name, x.lines) for x in read_sheets(content)] == [("Sheet", [Line(1, {1: shown})])]


@pytest.mark.parametrize(("shape", "shown"), [("#,##0,", "1250"), ('"$"0.0,,', "$1.25")])
def test_a_format_that_hides_thousands_counts_with_a_warning(shape, shown):
    book = make([1_250_000])
    book.active["A1"].number_format = shape
    with pytest.warns(RatesmithWarning, match="row 1, column A holds 1250000, but its format"):
        assert read_sheets(saved(book))[0].lines == [Line(1, {1: shown})]


def test_a_strict_workbook_gets_a_remedy():
    usual = "schemas.openxmlformats.org/officeDocument/2006", "purl.oclc.org/ooxml/officeDocument"
    for read in (read_sheets, records):
        with pytest.raises(ValueError, match="Strict Open XML workbook; save it as"):
            read(saved(make([1]), usual))


def test_a_code_keeps_the_zeros_that_its_format_shows():
    book = make([1234, 12.5, "a_x000D_"])
    book.active["A1"].number_format = book.active["B1"].number_format = "00000"
    assert records(saved(book)) == [["01234", 12.5, "a\r"]]


def test_a_formula_is_its_stored_result():
    book = make([1, "=A1+1", "=A1+2", '=""', "=text"])
    book.active["E1"].data_type = "s"
    results = ("+1</f><v>", "+1</f><v>2"), ('<c r="D1">', '<c r="D1" t="str">')
    assert records(saved(book, *results)) == [[1, 2, NO_RESULT, None, "=text"]]
    (sheet,) = read_sheets(saved(book, *results))
    assert sheet.lines == [Line(1, {1: 1, 2: 2, 3: NO_RESULT, 5: "=text"})]
    assert sheet.formulas == {(1, column) for column in (2, 3, 4)}
    book.calculation.calcMode = "manual"
    assert read_sheets(saved(book, *results))[0].lines[0].cells[2] == OUT_OF_DATE


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [('Target="/xl/', 'Target="')],
        [("worksheets/sheet2", "data/second"), ("workbook.xml", "book.xml")],
        [('<dimension ref="A1:B3"', '<dimension ref="A1"')],
    ],
    ids=["usual", "relative links", "other names", "wrong size"],
)
def test_a_merged_cell_holds_for_each_of_its_rows(changes):
    book = make(["cover"], ["note"])
    sheet = book.create_sheet("R&D")
    for row in (["a", 1], [None, 2], [None, 3]):
        sheet.append(row)
    sheet.merge_cells("A1:A2")
    content = saved(book, *changes)
    assert records(content, "R&D") == [["a", 1], ["a", 2], [None, 3]]
    assert records(content) == [["cover"], ["note"]]


def test_what_is_no_workbook_is_named():
    content = saved(make([1]))
    assert is_workbook(content)
    assert not is_workbook(b"PK,level")
    with pytest.raises(ValueError, match="without a password"):
        read_sheets(workbook.XLS_START)
    for damaged in (content[:-50], saved(make([1]), ("</row>", ""))):
        for read in (read_sheets, records):
            with pytest.raises(ValueError, match=r"^it is damaged"):
                read(damaged)


@pytest.mark.parametrize(
    ("limit", "row", "fault"),
    [
        ("MAX_FILE_BYTES", [1], "unpacks to"),
        ("MAX_CELLS", [1] * 20, "over 10 cells"),
        ("MAX_CELLS", {"Z": 1}, "over 10 cells"),
    ],
)
def test_a_workbook_that_is_read_whole_has_limits(limit, row, fault, monkeypatch):
    monkeypatch.setattr(workbook, limit, 10)
    with pytest.raises(ValueError, match=fault):
        read_sheets(saved(make(row)))
