"""The tariff itself: each factor's plot and table, the pairs and the rules."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import pandas as pd

from ratesmith import plots
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.plots._levels import heaviest
from ratesmith.plots._subject import Scored
from ratesmith.plots.factors import rows_of, value_name
from ratesmith.plots.rankings import rule_table
from ratesmith.report.blocks import Block, Grid, Picture, Text, amount, formatted, number, quotient
from ratesmith.tariff import Factor
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.tables import shape_of
from ratesmith.terms import Rule, Table
from ratesmith.terms.tally import Tally, tally

_MAX_PLOTS, _GRID_COLUMNS, _MAX_DRAWN_LEVELS = 40, 10, 80


@dataclass(frozen=True)
class Rating:
    """The factors, with the sums of the rows under review in each of their cells."""

    rows: Scored
    #: The same rows, coded by the tariff.
    book: Portfolio
    max_levels: int

    @cached_property
    def tallies(self) -> dict[str, Tally]:
        return {one.name: tally(self.book, one.term) for one in self.rows.subject.tariff.factors}

    def factors(self) -> list[Block]:
        """The factors over one feature, and a last calibration."""
        model, tariff = self.rows.subject.last, self.rows.subject.tariff
        how = {
            "log": "A rate is the base rate times the relativity of each factor.",
            "identity": "A rate is the base rate plus the coefficient of each factor.",
            "logit": f"The log odds are {tariff.intercept:.6g} plus each factor's coefficient.",
        }[tariff.family.link.name]
        blocks: list[Block] = [Text(how if tariff.factors else "The tariff has no factors.")]
        if isinstance(model, IBLMRegressor):
            text = "These factors are the GLM alone. The booster corrects each price."
            blocks.append(Text(text, "notice"))
        if tariff.factors:
            text = (
                "In the tables, exposure is that of training. Actual, expected and A/E, their "
                "ratio, are of the rows under review. Intervals are given the table's structure."
            )
            blocks += [Text(text, "note"), Picture.of(plots.importance, self.rows)]
        singles = [f for f in tariff.factors if not (isinstance(f.term, Rule) or _is_pair(f))]
        for position, factor in enumerate(singles):
            blocks += [*self._head(factor, position), *self._levels(factor)]
        if tariff.calibration is not None:
            steps = rows_of(self.rows.subject, CALIBRATION)
            what = "rate" if tariff.is_multiplicative else "linear predictor"
            columns = steps["level"], steps["exposure"], steps[value_name(tariff)]
            lines = [[a, amount(b), number(c, 5)] for a, b, c in zip(*columns, strict=True)]
            blocks += [
                Text("Calibration step", "heading"),
                Text(f"Last of all, the {what} is replaced by that of its band.", "note"),
                Picture.of(plots.relativities, tariff, CALIBRATION),
                Grid([f"{what} before", "exposure", f"{what} after"], lines),
            ]
        return blocks

    def pairs(self) -> list[Block]:
        """Each pair as a heat map, and as grids if it is narrow enough."""
        blocks: list[Block] = []
        for position, factor in enumerate(filter(_is_pair, self.rows.subject.tariff.factors)):
            assert isinstance(factor.term, Table)
            is_narrow = min(factor.term.shape) <= 3 * _GRID_COLUMNS
            blocks += self._head(factor, position)
            blocks += self._grid(factor, factor.term) if is_narrow else self._levels(factor)
        note = Text("A pair applies on top of its two features' own factors.", "note")
        return [note, *blocks] if blocks else []

    def rules(self) -> list[Block]:
        """The rules in one table, the most important first."""
        tariff = self.rows.subject.tariff
        table, value = rule_table(tariff), value_name(tariff)
        if table.empty:
            return []
        table = table.sort_values("importance", ascending=False, kind="stable")
        lines, has_intervals = [], tariff.intercept_error is not None
        for row in table.head(self.max_levels).itertuples():
            factor, applied = tariff[row.rule], rows_of(self.rows.subject, row.rule).iloc[1]
            interval = [_range(applied, "lower", "upper")] * has_intervals
            share, effect = f"{row.exposure_share:.1%}", number(getattr(row, value), 5)
            lines.append([row.rule, share, effect, *interval, *self._experience(factor)[1]])
        headings = ["rule", "exposure share", value, *["95% interval"] * has_intervals]
        headings += ["actual", "expected", "A/E"]
        return [
            Text("A policy gets every rule whose conditions it meets.", "note"),
            Picture.of(plots.top_rules, tariff, top=12),
            Grid(headings, lines),
            *self._rest(len(table), "rules that matter most"),
        ]

    def _head(self, factor: Factor, position: int) -> list[Block]:
        blocks: list[Block] = [Text(f"{factor.name} ({shape_of(factor.term)})", "heading")]
        if position < _MAX_PLOTS:
            limit = min(self.max_levels, _MAX_DRAWN_LEVELS)
            blocks.append(Picture.of(plots.relativities, self.rows, factor.name, max_levels=limit))
        return blocks

    def _levels(self, factor: Factor) -> list[Block]:
        subject = self.rows.subject
        table, value = rows_of(subject, factor.name), value_name(subject.tariff)
        spread = {}
        if table["lower"].notna().any():
            spread = {"95% interval": ("lower", "upper")}
        experience, lines = self._experience(factor), []
        for cell in heaviest(table["exposure"], self.max_levels):
            row = table.iloc[cell]
            ranges = [_range(row, *ends) for ends in spread.values()]
            effect = number(row[value], 5) + " (base)" * bool(row["is_base"] and not spread)
            lines.append(
                [row["level"], amount(row["exposure"]), effect, *ranges, *experience[cell]]
            )
        headings = ["level", "exposure", value, *spread, "actual", "expected", "A/E"]
        return [Grid(headings, lines), *self._rest(len(table), "levels with most exposure")]

    def _grid(self, factor: Factor, term: Table) -> list[Block]:
        subject = self.rows.subject
        values = rows_of(subject, factor.name)[value_name(subject.tariff)].to_numpy()
        (down, across), cells = term.axes, np.arange(term.n_cells).reshape(term.shape)
        if len(across) > len(down):
            down, across, cells = across, down, cells.T
        labels, kept = down.labels(), heaviest(factor.exposure[cells].sum(axis=1), self.max_levels)
        corner = f"{down.feature.name} \\ {across.feature.name}"
        grids: list[Block] = []
        # A few columns at a time, so that each grid fits a printed page.
        for columns in np.array_split(np.arange(len(across)), ceil(len(across) / _GRID_COLUMNS)):
            shown = values[cells[:, columns]]
            lines = [
                [labels[position], *(number(one, 5) for one in shown[position])]
                for position in kept
            ]
            grids.append(Grid([corner, *across.labels()[columns[0] : columns[-1] + 1]], lines))
        return [*grids, *self._rest(len(down), "rows with most exposure")]

    def _experience(self, factor: Factor) -> list[list[str]]:
        sums = self.tallies[factor.name].actual, tally(self._priced, factor.term).actual
        return [
            [amount(actual), amount(expected), formatted(quotient(actual, expected), ".2f")]
            for actual, expected in zip(*sums, strict=True)
        ]

    @cached_property
    def _priced(self) -> Portfolio:
        return replace(self.book, rows=replace(self.book.rows, y=self.rows.rates))

    def _rest(self, count: int, what: str) -> list[Block]:
        text = f"These are the {self.max_levels:,} {what}, of {count:,}. The workbook has all."
        return [Text(text, "note")] * (count > self.max_levels)


def _is_pair(factor: Factor) -> bool:
    return isinstance(factor.term, Table) and len(factor.term.axes) == 2


def _range(row: pd.Series, low: str, high: str) -> str:
    if row["is_base"]:
        return "base"
    return f"{number(row[low])} to {number(row[high])}" if pd.notna(row[low]) else number(np.nan)
