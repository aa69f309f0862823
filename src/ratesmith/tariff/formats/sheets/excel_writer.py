"""The workbook: a summary, a calculator, a sheet a factor, the rules, history and settings."""

from collections.abc import Mapping
from typing import Any

from ratesmith._files import PathLike, replacing
from ratesmith._optional import import_optional
from ratesmith.data.checks import listed
from ratesmith.tariff.core import BASE, CALIBRATION, Tariff
from ratesmith.tariff.display import rule_label, statements
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.sheets import settings, titles
from ratesmith.tariff.formats.sheets.calculator import Calculator
from ratesmith.tariff.formats.sheets.cells import Label, as_written, keyword
from ratesmith.tariff.formats.sheets.factor_pages import Areas, write_factor, write_rules
from ratesmith.tariff.formats.sheets.odds import as_shown
from ratesmith.tariff.formats.sheets.page import Page, new_workbook
from ratesmith.tariff.formats.sheets.review_pages import write_review
from ratesmith.tariff.formats.sheets.rows import factors_by_title, rows_by_title
from ratesmith.tariff.formats.sheets.workings import Workings
from ratesmith.tariff.review import ReviewTables

_FORMULAS = {
    "log": "The rate is the base rate times a relativity from each factor.",
    "identity": "The rate is the intercept plus an effect from each factor.",
    "logit": (
        "The odds are the base odds times an odds ratio from each factor, and the probability is "
        "odds / (1 + odds)."
    ),
}
_BASES = {"log": titles.BASE_RATE, "identity": titles.INTERCEPT, "logit": titles.BASE_ODDS}
_HISTORY = (
    "Where the tariff came from and what was done to it, oldest first. Edits of the tables join "
    "this record when the workbook is loaded."
)
_SETTINGS = (
    "Tariff.from_excel needs this sheet as it is. A fallback is the value that stands in for one "
    "that the tariff does not list. The saved copy is the tariff before any edit."
)
_RECORD_WIDTH = 110
_EDITING = (
    "Edit the blue numbers, the limits of bands and the groups of levels; the calculator follows, "
    "and Tariff.from_excel reads them. Grey figures describe the tariff as it was saved, and "
    "follow no edit."
)
_FILLED = " Exposure and actual of {} are those of the policies under review."


def write_excel(
    tariff: Tariff, path: PathLike, review: ReviewTables | None = None, filled: Tariff | None = None
) -> None:
    """See `Tariff.to_excel`. `filled` is from `with_lacking_sums`: it is shown, but not saved."""
    filled = tariff if filled is None else filled
    book, rows, factors = new_workbook(), rows_by_title(as_shown(filled)), factors_by_title(tariff)
    loadings = [f"{titles.LOADING} {name}" for name in tariff.loadings]
    names = min(max(map(len, [*factors, *tariff.features, *loadings, "x" * 18])) + 3, 50)
    rules = [title for title, factor in factors.items() if factor.term.is_rule]
    widths = [names, 48 if rules else 22, 13, 13, 13]
    summary = Page(book, "Summary", titles.SUMMARY, widths, _summary_note(tariff, filled))
    if review is not None:
        write_review(book, tariff, review)
    calculator = Page(book, "Calculator", titles.CALCULATOR, [names, 22, 22, 44])
    every_setting = settings.setting_rows(tariff)
    general = [row for row in every_setting if keyword(row.scope.level) in titles.GENERAL]
    last = [_write_history(book, tariff)] if tariff.history else []
    last += [_write_settings(book, tariff, general), (workings := Workings(book)).page]
    areas = {
        title: write_factor(book, tariff, factor.term, rows[title])
        for title, factor in factors.items()
        if title not in rules
    }
    if rules:
        lines = [row for title in rules for row in rows[title]]
        areas |= dict.fromkeys(rules, write_rules(book, tariff, factors[rules[0]].term, lines))
    if tariff.calibration is not None:
        areas[CALIBRATION] = write_factor(book, tariff, None, rows[CALIBRATION])
    for page in last:  # they were made first, so that no factor takes their names
        book.move_sheet(page.sheet, len(book.sheetnames) - 1 - book.index(page.sheet))
    base, fixed = _write_summary(summary, filled, rows[BASE][0], general)
    _list_factors(summary, tariff, rows, areas)
    Calculator(tariff, calculator, workings, areas).write(base, fixed)
    book.properties.creator = "ratesmith"
    with replacing(path) as temporary:
        book.save(temporary)


def _summary_note(tariff: Tariff, filled: Tariff) -> str:
    steps = ["the calibration"] * (tariff.calibration is not None)
    steps += ["the offset"] * (tariff.offset is not None)
    after = f" Last comes {', then '.join(steps)}." if steps else ""
    origin = "".join(f"This tariff {text}. " for text in statements(tariff))
    names = [title for title, one in factors_by_title(filled).items() if one not in tariff.factors]
    source = _FILLED.format(listed(names)) if names else ""
    return f"{origin}{_FORMULAS[tariff.family.link.name]}{after} {_EDITING}{source}"


def _write_summary(
    page: Page, tariff: Tariff, base: Row, general: list[Row]
) -> tuple[str, dict[str, float]]:
    """Return a reference to the base, and one to each loading with its number."""
    label, shown, loadings = _BASES[tariff.family.link.name], as_shown(tariff), {}
    row = page.add([(label, "text"), (getattr(base, base.column), "coefficient")])
    for loading in settings.loading_rows(shown):
        name = f"{titles.LOADING} {as_written(loading.term)}"
        remark = f"  already in the {label.lower()}"
        line = page.add([(name, "text"), (loading.value, "small figure"), (remark, "aside")])
        loadings[page.area(line, 2)] = loading.value
    for setting in general:
        page.add([(titles.heading(setting.scope.level), "text"), (setting.value, "limit")])
    page.add([("Parameters", "text"), (tariff.n_parameters, "count")])
    for name in ("exposure", "actual"):
        if base.others.get(name) is not None:
            page.add([(titles.heading(name), "text"), (base.others[name], "amount")])
    return page.area(row, 2), loadings


def _list_factors(
    page: Page, tariff: Tariff, rows: Mapping[str, list[Row]], areas: Mapping[str, Areas]
) -> None:
    link = import_optional("openpyxl.worksheet.hyperlink").Hyperlink
    column, factors = rows[BASE][0].column, factors_by_title(tariff)
    page.add()
    headings = [(name, "number heading") for name in ("Parameters", "Lowest", "Highest")]
    page.add([(titles.FACTOR_LIST, "heading"), ("Shape", "heading"), *headings])
    for title in list(rows)[1:]:
        numbers = [n for row in rows[title] if (n := getattr(row, column)) is not None]
        shape, count = f"{len(numbers)} bands", len(numbers)
        if (factor := factors.get(title)) is not None:
            term, count = factor.term, factor.n_parameters
            shape = Label(rule_label(term, term.name)[:300]) if term.is_rule else term.description
            numbers = [] if term.has_slopes else numbers
        ends = [(end(numbers, default=None), "figure") for end in (min, max)]
        row = page.add([(Label(title), "link"), (shape, "remark"), (count, "count"), *ends])
        page.sheet.cell(row, 1).hyperlink = link(f"A{row}", areas[title].page.area(1, 1))


def _write_history(book: Any, tariff: Tariff) -> Page:
    page = Page(book, titles.HISTORY, titles.HISTORY, [12, _RECORD_WIDTH], _HISTORY)
    page.add([(name, "heading") for name in titles.HISTORY_HEADINGS])
    for row in settings.history_rows(tariff):
        line = page.add([(row.scope.level, "remark"), (row.value, "text")])
        n_lines = 1 + len(row.value) // _RECORD_WIDTH
        page.sheet.row_dimensions[line].height = min(15 * n_lines, 400)
    return page


def _write_settings(book: Any, tariff: Tariff, general: list[Row]) -> Page:
    page = Page(book, "Settings", titles.SETTINGS, [18, 24, 24, 30], _SETTINGS)
    page.add([(name, "heading") for name in ("Setting", "Term", "Feature", "Value")])
    own = [row for row in settings.setting_rows(tariff) if row not in general]
    for rows, style in ((own, "value"), (settings.saved_copy_rows(tariff), "packed")):
        for row in rows:
            names = [(name, "text") for name in (row.scope.level, row.term, row.scope.feature)]
            page.add([*names, (row.value, style)])
            page.sheet.row_dimensions[page.row].hidden = style == "packed"
    return page
