"""The tariff itself: each factor's plot and table, the pairs and the rules."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np
import pandas as pd

from ratesmith import plots
from ratesmith.evaluation import Scored, factors
from ratesmith.evaluation.zones import has_map
from ratesmith.report.blocks import Block, Picture, Text, TextTable
from ratesmith.report.figures import amount, amounts, interval, number, ratios
from ratesmith.report.limits import MAX_DRAWN_LEVELS, MAX_PLOTS, heaviest_rows, left_out
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.tables import rule_table, shown

_GRID_COLUMNS = 10


@dataclass(frozen=True)
class Rating:
    """The factors, with the sums of the rows under review in each of their cells."""

    rows: Scored
    #: From `cell_sums`.
    sums: dict[str, pd.DataFrame]
    max_levels: int

    @cached_property
    def tariff(self) -> Tariff:
        """The tariff, with these rows' exposure in the factors that have none."""
        filled = [
            one if one.exposure.any() else replace(one, exposure=self.sums[one.name]["exposure"])
            for one in self.rows.tariff.factors
        ]
        return replace(self.rows.tariff, factors=tuple(filled))

    def factors(self) -> list[Block]:
        """The factors over one feature, and a last calibration."""
        tariff, scale = self.rows.tariff, self.rows.tariff._scale
        how = {
            "log": "A rate is the base rate times the relativity of each factor.",
            "identity": "A rate is the base rate plus the coefficient of each factor.",
            "logit": f"The odds are the base odds, {scale.read(tariff.intercept):.6g}, times "
            "the odds ratio of each factor. The probability is odds / (1 + odds).",
        }[tariff.family.link.name]
        blocks: list[Block] = [Text(how if tariff.factors else "The tariff has no factors.")]
        if self.rows.subject.iblm is not None:
            text = "These factors are the GLM alone. The booster corrects each price."
            blocks.append(Text(text, "notice"))
        if tariff.factors and self.rows.has_claims:
            tables = (
                "Actual, expected and A/E, their ratio, are of the rows under review; so is any "
                "exposure that is not marked as that of training."
            )
            if any(factor.covariance is not None for factor in tariff.factors):
                tables += " Intervals take the table's bands and groups as given."
            charts = (
                "Each chart is of the rows under review. Observed and fitted are a level's mean "
                "rates against the fitted rate of the base level, and should agree. They differ "
                f"from the {scale.label} where the mix of other factors differs."
            )
            blocks += [Text(tables, "note"), Text(charts, "note")]
        if tariff.factors:
            blocks.append(Picture.of(plots.importance, self.rows))
        singles = [f for f in tariff.factors if not (f.term.is_rule or f.term.is_pair)]
        for position, factor in enumerate(singles):
            blocks += [*self._head(factor, position), *self._levels(factor)]
        if tariff.calibration is not None:
            steps = factors.levels(self.rows.tariff, CALIBRATION)
            what = "rate" if tariff.is_multiplicative else "linear predictor"
            columns = steps["level"], steps["exposure"], shown(tariff, steps["coefficient"])
            lines = [[a, amount(b), number(c, 5)] for a, b, c in zip(*columns, strict=True)]
            blocks += [
                Text("Calibration step", "heading"),
                Text(f"Last of all, the {what} is replaced by that of its band.", "note"),
                Picture.of(plots.relativities, tariff, CALIBRATION),
                TextTable([f"{what} before", "exposure", f"{what} after"], lines),
            ]
        return blocks

    def pairs(self) -> list[Block]:
        """Each pair as a heat map, and as grids if it is narrow enough."""
        blocks: list[Block] = []
        for position, factor in enumerate(f for f in self.rows.tariff.factors if f.term.is_pair):
            is_narrow = min(factor.term.shape) <= 3 * _GRID_COLUMNS
            blocks += self._head(factor, position)
            blocks += self._grid(factor) if is_narrow else self._levels(factor)
        note = Text("A pair applies on top of its two features' own factors.", "note")
        return [note, *blocks] if blocks else []

    def rules(self) -> list[Block]:
        """The rules in one table, the most important first."""
        tariff, scale, whole = self.tariff, self.tariff._scale, rule_table(self.tariff)
        if whole.empty:
            return []
        table = whole.sort_values("importance", ascending=False, kind="stable")[: self.max_levels]
        is_own = all(self.rows.tariff[name].exposure.any() for name in table["rule"])
        source = "training share" if is_own else "exposure share"
        columns: dict[str, Iterable[str]] = {
            source: map("{:.1%}".format, table["exposure_share"]),
            scale.label: [number(scale.read(effect), 5) for effect in table["coefficient"]],
        }
        if tariff.intercept_error is not None:
            applied = (factors.levels(self.rows.tariff, name).iloc[1] for name in table["rule"])
            columns["95% interval"] = [interval(*row[scale.bounds]) for row in applied]
        sums = pd.DataFrame([self.sums[name].iloc[1] for name in table["rule"]])
        return [
            Text("A policy gets every rule whose conditions it meets.", "note"),
            Picture.of(plots.top_rules, tariff, top=12),
            TextTable.of({"rule": table["rule"]}, columns | self._experience(sums)),
            *left_out(len(whole), self.max_levels, "rules that matter most"),
        ]

    def _head(self, factor: Factor, position: int) -> list[Block]:
        rows, name, term = self.rows, factor.name, factor.term
        blocks: list[Block] = [Text(f"{name} ({term.description})", "heading")]
        if position >= MAX_PLOTS:
            return blocks
        limit = min(self.max_levels, MAX_DRAWN_LEVELS)
        if has_map(rows.subject, name):
            blocks.append(Picture.of(plots.map, rows, name))
        has_one_way = rows.has_claims and name in rows.terms and not term.is_pair
        # A one-way chart shows a table's relativities in full, but a curve only by its band means.
        if not (has_one_way and term.is_discrete):
            blocks.append(Picture.of(plots.relativities, rows, name, max_levels=limit))
        if has_one_way:
            blocks.append(Picture.of(plots.one_way, rows, name, None, None, max_levels=limit))
        return blocks

    def _levels(self, factor: Factor) -> list[Block]:
        scale, whole = self.tariff._scale, factors.levels(self.rows.tariff, factor.name)
        whole["exposure"] = self.tariff[factor.name].exposure
        table, note = heaviest_rows(whole, self.max_levels)
        source = "training exposure" if factor.exposure.any() else "exposure"
        values = [number(value, 5) for value in table[scale.column]]
        columns = {source: map(amount, table["exposure"]), scale.label: values}
        low, high = scale.bounds
        if whole[low].notna().any():
            columns["95% interval"] = map(interval, table[low], table[high], table["is_base"])
        else:
            for row in np.flatnonzero(table["is_base"]):
                values[row] += " (base)"
        columns |= self._experience(self.sums[factor.name].iloc[table.index])
        return [TextTable.of({"level": table["level"]}, columns), *note]

    def _grid(self, factor: Factor) -> list[Block]:
        term, table = factor.term, factors.levels(self.rows.tariff, factor.name)
        (down, across), cells = term.cuts, np.arange(term.n_cells).reshape(term.shape)
        if len(across) > len(down):
            down, across, cells = across, down, cells.T
        exposure = self.tariff[factor.name].exposure[cells].sum(axis=1)
        labels, kept = down.labels(), factors.most_exposed(exposure, self.max_levels)
        values = table[self.tariff._scale.column].to_numpy()[cells]
        corner = f"{down.feature.name} \\ {across.feature.name}"
        grids: list[Block] = []
        # A few columns at a time, so that each grid fits a printed page.
        for part in np.array_split(np.arange(len(across)), ceil(len(across) / _GRID_COLUMNS)):
            lines = [[labels[row], *(number(one, 5) for one in values[row, part])] for row in kept]
            grids.append(TextTable([corner, *across.labels()[part[0] : part[-1] + 1]], lines))
        return [*grids, *left_out(len(down), self.max_levels, "rows with most exposure")]

    def _experience(self, sums: pd.DataFrame) -> dict[str, Iterable[str]]:
        if not self.rows.has_claims:
            return {}
        return amounts(sums, "actual", "expected") | {"A/E": ratios(sums, ".2f")}
