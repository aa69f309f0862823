"""The tariff itself: each factor's plot and table, the pairs and the rules."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from ratesmith import plots
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.plots._levels import heaviest
from ratesmith.plots._subject import Scored
from ratesmith.plots._values import as_read, bound_names, value_label, value_name
from ratesmith.plots.factors import rows_of
from ratesmith.plots.maps import mapped_features
from ratesmith.plots.rankings import rule_table
from ratesmith.report.blocks import (
    MAX_DRAWN_LEVELS,
    MAX_PLOTS,
    Block,
    Grid,
    Picture,
    Text,
    amount,
    formatted,
    interval,
    left_out,
    number,
    quotient,
)
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.tables import shape_of, shown
from ratesmith.terms import Rule, Table
from ratesmith.terms.tally import Tally, tally

_GRID_COLUMNS = 10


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

    @cached_property
    def tariff(self) -> Tariff:
        """With the exposure of these rows wherever it has none of its own, as after an import."""
        tariff = self.rows.subject.tariff
        factors = [
            one if one.exposure.any() else replace(one, exposure=self.tallies[one.name].exposure)
            for one in tariff.factors
        ]
        return replace(tariff, factors=tuple(factors))

    def factors(self) -> list[Block]:
        """The factors over one feature, and a last calibration."""
        model, tariff = self.rows.subject.last, self.rows.subject.tariff
        how = {
            "log": "A rate is the base rate times the relativity of each factor.",
            "identity": "A rate is the base rate plus the coefficient of each factor.",
            "logit": f"The odds are the base odds, {as_read(tariff, tariff.intercept):.6g}, times "
            "the odds ratio of each factor. The probability is odds / (1 + odds).",
        }[tariff.family.link.name]
        blocks: list[Block] = [Text(how if tariff.factors else "The tariff has no factors.")]
        if isinstance(model, IBLMRegressor):
            text = "These factors are the GLM alone. The booster corrects each price."
            blocks.append(Text(text, "notice"))
        if tariff.factors:
            tables = (
                "Actual, expected and A/E, their ratio, are of the rows under review; so is any "
                "exposure that is not marked as that of training. Intervals take the table's "
                "bands and groups as given."
            )
            charts = (
                "Each chart is of the rows under review. Observed and fitted are a level's mean "
                "rates against the fitted rate of the base level, and should agree. They differ "
                f"from the {value_label(tariff)} where the mix of other factors differs."
            )
            blocks += [Text(tables, "note"), Text(charts, "note")]
            blocks.append(Picture.of(plots.importance, self.rows))
        singles = [f for f in tariff.factors if not (isinstance(f.term, Rule) or _is_pair(f))]
        for position, factor in enumerate(singles):
            blocks += [*self._head(factor, position), *self._levels(factor)]
        if tariff.calibration is not None:
            steps = rows_of(self.rows.subject, CALIBRATION)
            what = "rate" if tariff.is_multiplicative else "linear predictor"
            columns = steps["level"], steps["exposure"], shown(tariff, steps["coefficient"])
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
        tariff, table = self.tariff, rule_table(self.tariff)
        if table.empty:
            return []
        table = table.sort_values("importance", ascending=False, kind="stable")
        lines, has_intervals = [], tariff.intercept_error is not None
        for row in table.head(self.max_levels).itertuples():
            factor, applied = tariff[row.rule], rows_of(self.rows.subject, row.rule).iloc[1]
            bounds = [interval(*applied[list(bound_names(tariff))])] * has_intervals
            share, effect = f"{row.exposure_share:.1%}", number(as_read(tariff, row.coefficient), 5)
            lines.append([row.rule, share, effect, *bounds, *self._experience(factor)[1]])
        source = "training share" if self.rows.subject.tariff.total_exposure else "exposure share"
        headings = [
            "rule",
            source,
            value_label(tariff),
            *["95% interval"] * has_intervals,
        ]
        headings += ["actual", "expected", "A/E"]
        return [
            Text("A policy gets every rule whose conditions it meets.", "note"),
            Picture.of(plots.top_rules, tariff, top=12),
            Grid(headings, lines),
            *self._rest(len(table), "rules that matter most"),
        ]

    def _head(self, factor: Factor, position: int) -> list[Block]:
        blocks: list[Block] = [Text(f"{factor.name} ({shape_of(factor.term)})", "heading")]
        if position >= MAX_PLOTS:
            return blocks
        rows, limit = self.rows, min(self.max_levels, MAX_DRAWN_LEVELS)
        if factor.name in mapped_features(rows):
            blocks.append(Picture.of(plots.map, rows, factor.name))
        has_chart = factor.name in rows.terms and not _is_pair(factor)
        # A heat map, or the curve itself, which bands would hide.
        if not (has_chart and isinstance(factor.term, Table)):
            blocks.append(Picture.of(plots.relativities, rows, factor.name, max_levels=limit))
        if has_chart:
            blocks.append(
                Picture.of(plots.one_way, rows, factor.name, None, None, max_levels=limit)
            )
        return blocks

    def _levels(self, factor: Factor) -> list[Block]:
        tariff, table = self.tariff, rows_of(self.rows.subject, factor.name)
        exposure, (low, high) = tariff[factor.name].exposure, bound_names(tariff)
        has_intervals = bool(table[low].notna().any())
        experience, lines = self._experience(factor), []
        for cell in heaviest(exposure, self.max_levels):
            row = table.iloc[cell]
            bounds = [interval(row[low], row[high], row["is_base"])] * has_intervals
            effect = number(row[value_name(tariff)], 5)
            effect += " (base)" * bool(row["is_base"] and not has_intervals)
            lines.append([row["level"], amount(exposure[cell]), effect, *bounds, *experience[cell]])
        source = "training exposure" if factor.exposure.any() else "exposure"
        headings = ["level", source, value_label(tariff), *["95% interval"] * has_intervals]
        grid = Grid([*headings, "actual", "expected", "A/E"], lines)
        return [grid, *self._rest(len(table), "levels with most exposure")]

    def _grid(self, factor: Factor, term: Table) -> list[Block]:
        subject = self.rows.subject
        values = rows_of(subject, factor.name)[value_name(subject.tariff)].to_numpy()
        (down, across), cells = term.axes, np.arange(term.n_cells).reshape(term.shape)
        if len(across) > len(down):
            down, across, cells = across, down, cells.T
        exposure = self.tariff[factor.name].exposure[cells].sum(axis=1)
        labels, kept = down.labels(), heaviest(exposure, self.max_levels)
        corner = f"{down.feature.name} \\ {across.feature.name}"
        grids: list[Block] = []
        # A few columns at a time, so that each grid fits a printed page.
        for columns in np.array_split(np.arange(len(across)), ceil(len(across) / _GRID_COLUMNS)):
            part = values[cells[:, columns]]
            lines = [
                [labels[position], *(number(one, 5) for one in part[position])] for position in kept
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
        return left_out(count, self.max_levels, what)


def _is_pair(factor: Factor) -> bool:
    return isinstance(factor.term, Table) and len(factor.term.axes) == 2
