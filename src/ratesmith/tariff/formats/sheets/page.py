"""A worksheet that is written from top to bottom, and the workbook's styles."""

import re
from collections.abc import Sequence
from typing import Any

from ratesmith._optional import import_optional
from ratesmith.io.cells import MAX_CELL_LENGTH, Cell, letter
from ratesmith.tariff.formats.sheets.cells import Label, as_written
from ratesmith.terms.edges import as_typed

_DARK, _GREY, _EDITABLE, _INPUT = "1F3864", "6B7280", "0000C0", "FFF8DC"
_NOTE_WIDTH = 100


class Formula(str):
    """The only text that is written as a formula. It has no leading "="."""


def new_workbook() -> Any:
    """An empty workbook with the named styles that pages use."""
    book, styles = import_optional("openpyxl").Workbook(), import_optional("openpyxl.styles")
    book.remove(book.active)
    line = styles.Border(bottom=styles.Side("thin", color="D9DDE3"))

    def add(name: str, shape: str = "General", align: str = "right", **look: Any) -> None:
        style = styles.NamedStyle(f"tariff {name}", number_format=shape)
        style.alignment = styles.Alignment(align, "top", wrap_text=look.pop("wrap", False))
        if look.pop("line", True):
            style.border = line
        if fill := look.pop("fill", None):
            style.fill = styles.PatternFill("solid", fgColor=fill)
        style.protection = styles.Protection(locked=fill != _INPUT)
        style.font = styles.Font(name="Calibri", **{"size": 11, **look})
        book.add_named_style(style)

    add("title", align="left", line=False, size=15, bold=True, color=_DARK)
    add("note", align="left", line=False, color=_GREY, wrap=True)
    add("section", align="left", line=False, bold=True, color=_DARK)
    add("heading", "@", "left", bold=True, color="FFFFFF", fill=_DARK)
    add("number heading", bold=True, color="FFFFFF", fill=_DARK)
    add("text", "@", "left", wrap=True)
    add("packed", "@", "fill", color=_GREY)
    add("link", align="left", color=_DARK, underline="single")
    add("value", align="left")
    add("limit")
    add("relativity", "0.0000", color=_EDITABLE)
    add("coefficient", "0.000000", color=_EDITABLE)
    add("amount", "#,##0.0", color=_GREY)
    add("figure", "0.0000", color=_GREY)
    add("small figure", "0.000000", color=_GREY)
    add("count", color=_GREY)
    add("mark", align="center", color=_GREY)
    add("remark", align="left", color=_GREY, wrap=True)
    add("aside", align="left", line=False, color=_GREY)
    add("result", "0.0000")
    add("total", "0.000000")
    add("whole", "#,##0", color=_GREY)
    add("money", "#,##0.00")
    add("share", "0.0%")
    add("change", "+0.0%;-0.0%;0.0%")
    add("price", "#,##0.000000", size=13, bold=True, color=_DARK)
    add("number input", fill=_INPUT, color=_EDITABLE)
    add("level input", "@", fill=_INPUT, color=_EDITABLE)
    return book


class Page:
    """A sheet with a title, and any note below it. `row` is the last row that was written."""

    def __init__(self, book: Any, name: str, title: str, widths: Sequence[float], note: str = ""):
        self.sheet = book.create_sheet(_sheet_name(name, book.sheetnames))
        self.widths, self.row = widths, 0
        self.sheet.sheet_view.showGridLines = False
        self.sheet.sheet_properties.pageSetUpPr.fitToPage = True
        self.sheet.page_setup.fitToHeight = 0
        self.sheet.page_setup.orientation = "landscape" if sum(widths) > 110 else "portrait"
        self.sheet.oddFooter.center.text = "&A, page &P of &N"
        for column, width in enumerate(widths, 1):
            self.sheet.column_dimensions[letter(column)].width = width
        self.add([(title, "title")])
        if note:
            self.note(note)
            self.add()

    def add(self, cells: Sequence[tuple[Cell, str] | None] = ()) -> int:
        """Write the next row, of values and their styles."""
        self.row += 1
        for column, cell in enumerate(cells, 1):
            if cell is not None:
                self.put(self.row, column, *cell)
        return self.row

    def put(self, row: int, column: int, value: Cell, style: str | None = None) -> None:
        cell = self.sheet.cell(row, column)
        if style is not None:
            cell.style = f"tariff {style}"
        if isinstance(value, Formula):
            cell.value = f"={value}"
        elif isinstance(value, str):
            text = as_written(value) if isinstance(value, Label) else value
            if len(text) > MAX_CELL_LENGTH:
                raise ValueError(f"the label {text:.40}... is too long for a cell; shorten it")
            cell.value, cell.data_type = str(text), "s"
            if text.startswith(("=", "+", "-", "@", "'")):
                cell.quotePrefix = True  # stays text when the cell is edited, too
        elif isinstance(value, float):  # as a float, openpyxl would write only 16 digits
            cell.value, cell.data_type = repr(float(value)), "n"
            if style in ("coefficient", "small figure") and 0 < abs(value) < 1e-3:
                cell.number_format = "0.000E+00"
            elif as_typed(value) != value and style == "limit":  # General would show 25
                cell.number_format = "0.0#############"
        else:
            cell.value = value

    def note(self, text: str) -> None:
        """A paragraph across the page."""
        row, width, span = self.add([(text, "note")]), 0.0, 0
        while width < _NOTE_WIDTH and (span < len(self.widths) or width < _NOTE_WIDTH * 0.7):
            width += self.widths[span] if span < len(self.widths) else 9
            span += 1
        self.sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=span)
        self.sheet.row_dimensions[row].height = 15 * (1 + len(text) // int(width)) + 2

    def keep_in_view(self, headings: int, first_column: str = "A") -> None:
        """Show the row of headings however far the sheet is scrolled, and on each printed page."""
        self.sheet.freeze_panes = f"{first_column}{headings + 1}"
        self.sheet.print_title_rows = f"{headings}:{headings}"

    def area(self, top: int, left: int, bottom: int | None = None, right: int | None = None) -> str:
        """A reference to a cell or a range, from any sheet."""
        end = "" if bottom is None else f":${letter(right or left)}${bottom}"
        return f"'{self.sheet.title}'!${letter(left)}${top}{end}"


def _sheet_name(name: str, taken: Sequence[str]) -> str:
    stem = " ".join(re.sub(r"[^\w()+-]|_(?=x)", " ", name.replace(":", " x ")).split())
    stem = stem.encode("utf-16-le")[:52].decode("utf-16-le", "ignore").strip() or "factor"
    # Excel keeps "History" for itself.
    used = {each.lower() for each in taken} | {"history"}
    candidates = [stem, *(f"{stem} {number}" for number in range(2, len(used) + 2))]
    return next(each for each in candidates if each.lower() not in used)
