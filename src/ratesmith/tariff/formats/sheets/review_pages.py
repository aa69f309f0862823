"""The sheets of a rate review: relativities side by side, and who pays more or less."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ratesmith._optional import import_optional
from ratesmith.io.cells import Cell, letter
from ratesmith.tariff.comparison import Comparison
from ratesmith.tariff.core import BASE, Tariff
from ratesmith.tariff.formats.sheets.cells import Label, as_written
from ratesmith.tariff.formats.sheets.notes import seal
from ratesmith.tariff.formats.sheets.page import Page
from ratesmith.tariff.review import ReviewTables
from ratesmith.terms.axes import MISSING_LABEL

_LONGEST_LABEL = 300
_NUMBERS = {
    "log": "The first row is the base rate, and the others are relativities",
    "logit": "The first row is the base's probability, and the others are odds ratios",
    "identity": "The first row is the intercept, and the others are effects",
}
_INDICATED = (
    "Indicated is what the claims alone say for a row, with the other factors as selected, and "
    "Expected is scaled to the actual total."
)
_NOT_READ = (
    "Nothing here sets a price or follows an edit: to select another, edit the factor's sheet."
)
_HEADINGS = {
    "term": "Term",
    "lower": "Indicated from",
    "upper": "Indicated to",
    "is_base": "",
    "band": "Size of change",
    "share": "Share",
    "old": "Current total",
    "new": "Selected total",
}
_SUMMARY = {
    "old": ("Total at current rates", "money"),
    "new": ("Total at selected rates", "money"),
    "change": ("Overall change", "change"),
    "share_paying_more": ("Exposure that pays more", "share"),
    "share_paying_less": ("Exposure that pays less", "share"),
    "share_unchanged": ("Exposure that pays the same", "share"),
    "largest_rise": ("Largest rise", "change"),
    "largest_fall": ("Largest fall", "change"),
}
_TOTALS = {
    "policies": "whole",
    "exposure": "amount",
    "share": "share",
    "old": "money",
    "new": "money",
    "change": "change",
}


def write_review(book: Any, tariff: Tariff, review: ReviewTables) -> None:
    """Add the sheets for which the review has the tables."""
    _write_relativities(book, tariff, review)
    if review.comparison is not None:
        _write_changes(book, review.comparison)


def _write_relativities(book: Any, tariff: Tariff, review: ReviewTables) -> None:
    table, link = review.relativities, tariff.family.link.name
    number = "total" if link == "identity" else "result"
    styles = {
        **{"term": "text", "level": "text"},
        **dict.fromkeys(["exposure", "actual", "expected"], "amount"),
        **{"current": number, "indicated": number, "lower": "figure", "upper": "figure"},
        **{"selected": number, "change": number if link == "identity" else "change"},
        "is_base": "mark",
    }
    styles = {k: style for k, style in styles.items() if k in table and table[k].notna().any()}
    widths = [_width(table["term"]), _width(table["level"]), *[14] * (len(styles) - 3), 7]
    notes = [f"{_NUMBERS[link]}, measured in each column from the rows marked 'base'."]
    notes += [f"{_INDICATED} Its interval is of 95%."] * ("indicated" in styles)
    page = _new_page(book, "Review", widths, " ".join([*notes, *review.remarks]))
    page.keep_in_view(_write_table(page, table, styles), "C")


def _write_changes(book: Any, comparison: Comparison) -> None:
    bands, segments = comparison.bands, comparison.segments
    widths = [max(28, _width(segments["feature"])), _width(segments["level"]), *[15] * len(_TOTALS)]
    note = "From the current rates to the selected ones, policy by policy."
    page = _new_page(book, "Price changes", widths, note)
    for name, (label, style) in _SUMMARY.items():
        _add_sealed(page, [(label, "text"), (_cell(comparison.summary[name]), style)])
    page.add()
    top = _write_table(page, bands.assign(level=None), {"band": "text", "level": "text"} | _TOTALS)
    page.put(top, 2, None)
    _draw_bands(page, top, 3 + list(_TOTALS).index("share"))
    page.add()
    _write_table(page, segments, {"feature": "text", "level": "text"} | _TOTALS)


def _draw_bands(page: Page, top: int, column: int) -> None:
    charts = import_optional("openpyxl.chart")
    chart = charts.BarChart()
    chart.add_data(charts.Reference(page.sheet, column, top + 1, column, page.row))
    chart.set_categories(charts.Reference(page.sheet, 1, top + 1, 1, page.row))
    chart.title = "Share of exposure, by change of price"
    chart.legend, chart.varyColors = None, False
    chart.x_axis.delete = chart.y_axis.delete = chart.title.overlay = False
    chart.y_axis.number_format, chart.gapWidth, chart.width, chart.height = "0%", 40, 22, 7.5
    chart.series[0].graphicalProperties.solidFill = "1F3864"
    page.sheet.add_chart(chart, f"A{page.row + 2}")
    page.row += 17  # the chart's height


def _new_page(book: Any, name: str, widths: list[float], note: str) -> Page:
    """With a hidden last column for the seals."""
    page = Page(book, name, f"Tariff {name.lower()}", widths, f"{note} {_NOT_READ}")
    page.sheet.column_dimensions[letter(len(widths) + 1)].hidden = True
    return page


def _write_table(page: Page, table: pd.DataFrame, styles: Mapping[str, str]) -> int:
    """Return the row of the headings."""
    top = page.add([_heading(name, style) for name, style in styles.items()])
    for values in table[list(styles)].itertuples(index=False):
        _add_sealed(page, list(zip(map(_cell, values), styles.values(), strict=True)))
    return top


def _heading(name: str, style: str) -> tuple[str, str]:
    text = _HEADINGS.get(name, name.capitalize())
    return text, "heading" if style == "text" else "number heading"


def _add_sealed(page: Page, cells: list[tuple[Cell, str]]) -> None:
    written = (as_written(cell) if isinstance(cell, Label) else cell for cell, _ in cells)
    page.put(page.add(cells), len(page.widths) + 1, seal(written))


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return BASE if value else None
    if isinstance(value, str):
        text = value if len(value) <= _LONGEST_LABEL else f"{value[:_LONGEST_LABEL]}..."
        return text if value == MISSING_LABEL else Label(text)
    return float(value) if value is not None and math.isfinite(value) else None


def _width(labels: pd.Series) -> float:
    return min(max([14, *(len(label) + 3 for label in labels)]), 45)
