"""A tariff as rows. Each number that bears on a price stands in one cell only."""

import math

import numpy as np

from ratesmith.data.checks import unique_names
from ratesmith.tariff.core import BASE, CALIBRATION, RESERVED, Tariff
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.row_model import Row, Scope
from ratesmith.tariff.formats.sheets.cells import Label
from ratesmith.tariff.formats.sheets.scopes import band_scopes
from ratesmith.tariff.formats.sheets.terms import rows_of
from ratesmith.tariff.tables import level_table, shown
from ratesmith.terms import Term

MAX_ROWS = 500_000

#: Figures of the fit, written for people to read and never read back.
NOTES = ("exposure", "actual", "lower", "upper", "is_base")


def number_column(tariff: Tariff, term: Term | None = None) -> str:
    """The column of a term's numbers. Slopes stay coefficients: exp(slope) could round to 1."""
    multiplies = tariff.is_multiplicative and not (term is not None and term.has_slopes)
    return "relativity" if multiplies else "coefficient"


def factors_by_title(tariff: Tariff) -> dict[str, Factor]:
    """A rule goes by a number, since its name would repeat its conditions."""
    rules = [factor.name for factor in tariff.factors if factor.term.is_rule]
    others = {factor.name for factor in tariff.factors} - set(rules)
    numbered = unique_names((f"rule {n + 1}" for n in range(len(rules))), [*others, *RESERVED])
    titles = dict(zip(rules, numbered, strict=True))
    return {titles.get(factor.name, factor.name): factor for factor in tariff.factors}


def rows_by_title(tariff: Tariff) -> dict[str, list[Row]]:
    """The rows of the base, of each factor and of the calibration."""
    table = level_table(tariff, 0.95)
    figures = iter(table.to_dict("records"))
    # A term whose sums are all zero does not know them, so their cells stay empty.
    is_known = table[["exposure", "actual"]].ne(0).groupby(table["term"]).any().to_dict("index")

    def priced(kind: str, title: str, scopes: tuple[Scope, ...], term: Term | None = None) -> Row:
        own, column = next(figures), number_column(tariff, term)
        if column == "relativity" and not 0 < own[column] < np.inf:
            raise ValueError(f"a relativity of {title!r} is {own[column]}; cap it, or use to_json")
        if column == "coefficient" and tariff.is_multiplicative:
            own["lower"], own["upper"] = np.log([own["lower"], own["upper"]]).tolist()
        notes = {name: own[name] for name in NOTES if math.isfinite(own[name])}
        notes |= {name: None for name, known in is_known[own["term"]].items() if not known}
        if column == "relativity":  # not 3.0000000000000004; the saved copy keeps every digit
            own[column] = float(f"{own[column]:.15g}")
        return Row(kind, Label(title), scopes, others=notes, **{column: own[column]})

    rows = {BASE: [priced(BASE, BASE, (Scope(),))]}
    for title, factor in factors_by_title(tariff).items():
        form = rows_of(factor.term)
        cells = [priced(form.kinds[0], title, scopes, factor.term) for scopes in form.cells()]
        rows[title] = form.rows(Label(title), cells)
    if tariff.calibration is not None:
        bands = band_scopes(None, shown(tariff, tariff.calibration.edges).tolist())
        rows[CALIBRATION] = [priced(CALIBRATION, CALIBRATION, (band,)) for band in bands]
    if (count := sum(map(len, rows.values()))) > MAX_ROWS // 2:
        raise ValueError(
            f"the tariff has {count:,} rows, and the limit is {MAX_ROWS // 2:,}; use to_json"
        )
    return rows
