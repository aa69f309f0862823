"""The change from the tariff in force: who pays more or less, and each relativity's reasons."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratesmith import plots
from ratesmith._typing import Floats
from ratesmith.data.frames import as_vector
from ratesmith.data.outcomes import read_exposure
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.plots._canvas import fitted
from ratesmith.plots._levels import heaviest
from ratesmith.plots._subject import Scored
from ratesmith.plots._values import has_ratios, value_label
from ratesmith.plots.changes import draw_indications, indications_of, tariff_in_force
from ratesmith.report.blocks import (
    MAX_DRAWN_LEVELS,
    MAX_PLOTS,
    Block,
    Finding,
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
from ratesmith.tariff import Tariff
from ratesmith.tariff.comparison import Comparison, compare_rates, rates_in_force
from ratesmith.tariff.indications import Indications
from ratesmith.terms import Rule

# Totals that differ by more than this factor are likely to be in different units.
_OTHER_UNIT = 2.0
_LARGE_CHANGE, _ROUNDING = 0.2, 1e-6
# The levels listed as moving most: how many each way, and their least share of the exposure.
_N_SEGMENTS, _LEAST_SHARE = 5, 0.01


@dataclass(frozen=True)
class Change:
    """The rows under review, with the rates that they pay now."""

    rows: Scored
    #: None where only the premiums are known.
    current: Tariff | None
    before: Floats

    @classmethod
    def of(cls, rows: Scored, current: Any) -> "Change | None":
        """From a tariff, a model or a column of premiums; by default from the model's prior."""
        if isinstance(current, str):
            premiums = rows.column(current, "current")
        elif np.ndim(current) == 1 and not hasattr(current, "fit"):
            premiums = as_vector(current, "current", len(rows.kept))[rows.kept]
        elif (tariff := tariff_in_force(rows, current)) is None:
            return None
        else:
            return cls(rows, tariff, tariff.predict(rows.frames[0]))
        years = None
        if rows.exposure is not None:
            years = read_exposure(rows.column(rows.exposure).to_frame(), rows.exposure)
        return cls(
            rows, None, rates_in_force(premiums, rows.frame, rows.weight, years, rows.prices)
        )

    @cached_property
    def comparison(self) -> Comparison:
        return self._compared(self.before)

    @cached_property
    def indications(self) -> Indications | None:
        """None where the two tariffs have no rows in common."""
        if self.current is not None and not self._shares_columns:
            return None
        if self.current and self.current.family.link != self.rows.subject.tariff.family.link:
            return None
        return indications_of(self.rows, self.current)

    def headline(self) -> Text:
        total = self.comparison.summary
        return Text(
            f"Against the current prices, the total changes by {total['change']:+.1%}. Of the "
            f"exposure, {total['share_paying_more']:.1%} pays more and "
            f"{total['share_paying_less']:.1%} less. The largest rise is "
            f"{total['largest_rise']:.1%}, and the largest fall {abs(total['largest_fall']):.1%}."
        )

    def findings(self) -> Iterator[Finding]:
        total, sizes = self.comparison.summary, self.comparison.policies["change"].abs().to_numpy()
        shares = self.rows.weight / self.rows.weight.sum()
        if self._has_other_unit:
            text = (
                f"the current prices total {amount(total['old'])}, the new {amount(total['new'])}; "
                "check that both are the same thing, such as a premium or a claim frequency"
            )
            yield Finding("different units", "", text)
        elif self._limit is not None and (over := sizes > self._limit + _ROUNDING).any():
            text = (
                f"{over.sum():,} of these rows, with {shares @ over:.2%} of the exposure, move by "
                f"more than {100 * self._limit:g}%, the limit that the fit kept from its prior on "
                "the training rows"
            )
            yield Finding("over the limit", "", text)
        elif self._limit is None and (over := sizes > _LARGE_CHANGE + _ROUNDING).any():
            text = f"{shares @ over:.2%} of the exposure moves by more than {_LARGE_CHANGE:.0%}"
            yield Finding(
                "large changes", "", text, "caution" if shares @ over > _LEAST_SHARE else "minor"
            )
        if self.indications is None:
            return
        table = self.indications.table.iloc[1:]
        rises = (table["change"] > _ROUNDING) & (table["upper"] < table["current"])
        falls = (table["change"] < -_ROUNDING) & (table["lower"] > table["current"])
        for name, own in table[rises | falls].groupby("term", sort=False):
            levels = "; ".join(fitted(level, 80) for level in own["level"].head(12))
            text = f"the change goes one way and these claims clearly the other, at {levels}"
            yield Finding("against the claims", name, text)

    def prices(self) -> list[Block]:
        """The distribution of the price changes, and the levels that move most."""
        blocks: list[Block] = []
        if self._limit is not None:
            text = f"The fit kept each training policy within {100 * self._limit:g}% of its prior."
            blocks.append(Text(text))
        found = self.comparison
        blocks += _distribution(found)
        if self._has_other_unit:
            found = self._compared(self.before * found.summary["new"] / found.summary["old"])
            text = "The totals are far apart, so below, current prices are scaled to the new total."
            blocks += [
                Text("At equal totals", "heading"),
                Text(text, "note"),
                *_distribution(found),
            ]
        levels = found.segments[found.segments["share"] >= _LEAST_SHARE]
        levels = levels.sort_values("change", ascending=False, kind="stable")
        if levels["change"].round(6).nunique() < 2:
            return blocks
        levels = levels.drop(levels.index[_N_SEGMENTS:-_N_SEGMENTS])
        lines = [[row.feature, row.level, *_premiums(row)] for row in levels.itertuples()]
        text = f"The extremes among levels with at least {_LEAST_SHARE:.0%} of the exposure."
        headings = ["feature", "level", *_PREMIUMS]
        return [*blocks, Text("By level", "heading"), Text(text, "note"), Grid(headings, lines, 2)]

    def relativities(self, max_levels: int) -> list[Block]:
        """Current, indicated and selected: a plot and a table for each feature, pair and rule."""
        if (found := self.indications) is None:
            text = "The tariffs have different links or columns, so only prices are compared."
            return [Text(text, "note")]
        blocks: list[Block] = [Text(text, "note") for text in self._meanings()]
        by_term = dict(list(found.table.groupby("term", sort=False)))
        blocks += [Text("Base rate", "heading"), self._grid(found.table.head(1))]
        rules = [own.name for own in found.terms if isinstance(own.term, Rule)]
        for position, own in enumerate(own for own in found.terms if own.name not in rules):
            name, table = own.name, by_term[own.name]
            is_new, is_dropped = (not own.effects[at].any() for at in (-1, 0))
            status = "" if is_new == is_dropped else " (new)" if is_new else " (dropped)"
            blocks.append(Text(name + status, "heading"))
            if position < MAX_PLOTS:
                limit = min(max_levels, MAX_DRAWN_LEVELS)
                blocks.append(Picture.of(draw_indications, found, name, limit))
            blocks.append(self._grid(table.iloc[heaviest(table["exposure"], max_levels)]))
            blocks += left_out(len(table), max_levels, "levels with most exposure")
        if rules:
            table = found.table[found.table["term"].isin(rules) & ~found.table["is_base"]]
            labels = np.where(table["level"] == "yes", "", "not: ") + table["term"]
            table = table.assign(level=labels).iloc[heaviest(table["exposure"], max_levels)]
            blocks += [Text("Rules", "heading"), self._grid(table)]
            blocks += left_out(len(rules), max_levels, "rules with most exposure")
        return blocks

    def _meanings(self) -> Iterator[str]:
        subject = self.rows.subject
        yield (
            f"Selected is the {value_label(subject.tariff)} in the new tariff. Indicated is what "
            "the claims of these rows alone say for a level, with every other factor as selected: "
            "the value at which its actual and expected claims stand as the base level's do. It "
            "has no smoothing and no weight on the current tariff, so read it with its interval."
        )
        yield (
            "A factor is cut wherever either tariff cuts it, and all columns have the same base "
            "level. A curve is shown by its mean in bands. Below the base rate, A/E is rebased to "
            "the actual total. The indicated base rate gives that total with the selected factors."
        )
        if isinstance(subject.last, IBLMRegressor):
            yield "Selected is the GLM alone. Prices and expected claims include the booster."
        if subject.controls is not None:
            yield "The indications allow for the controls, as far as these rows have them."
        if subject.large_loss is not None:
            yield (
                f"The factors' indications use costs capped at {amount(subject.large_loss)} a "
                "claim. That of the base rate uses whole costs."
            )
        if subject.tariff.calibration is not None or (self.current and self.current.calibration):
            yield "A calibration step follows these factors, and only the price changes show it."

    def _grid(self, table: pd.DataFrame) -> Grid:
        form = "+.1%" if has_ratios(self.rows.subject.tariff) else "+.4g"
        columns = {
            "level": table["level"],
            "exposure": map(amount, table["exposure"]),
            "actual": map(amount, table["actual"]),
            "A/E": (formatted(quotient(r.actual, r.expected), ".2f") for r in table.itertuples()),
            "current": map(number, table["current"]),
            "indicated": map(number, table["indicated"]),
            "95% interval": map(interval, table["lower"], table["upper"], table["is_base"]),
            "selected": map(number, table["selected"]),
            "change": (formatted(change, form) if change else "none" for change in table["change"]),
        }
        if self.current is None:
            del columns["current"], columns["change"]
        return Grid(list(columns), list(zip(*columns.values(), strict=True)))

    def _compared(self, before: Floats) -> Comparison:
        rows, tariffs = self.rows, [self.rows.subject.tariff]
        if self.current is not None and self._shares_columns:
            tariffs.insert(0, self.current)
        return compare_rates(before, rows.prices, rows.frame, rows.weight, tariffs)

    @property
    def _shares_columns(self) -> bool:
        """Whether the new tariff reads the raw columns, and not what a pipeline makes of them."""
        return self.rows.subject.is_composed or not self.rows.subject.before

    @property
    def _limit(self) -> float | None:
        return self.rows.subject.max_change

    @property
    def _has_other_unit(self) -> bool:
        old, new = self.comparison.summary[["old", "new"]]
        return min(old, new) > 0 and not 1 / _OTHER_UNIT <= new / old <= _OTHER_UNIT


_PREMIUMS = ["rows", "share of exposure", "current total", "new total", "change"]


def _premiums(row: Any) -> list[str]:
    totals = amount(row.old), amount(row.new)
    return [f"{row.policies:,}", f"{row.share:.1%}", *totals, formatted(row.change, "+.1%")]


def _distribution(found: Comparison) -> list[Block]:
    lines = [[row.band, *_premiums(row)] for row in found.bands.itertuples()]
    return [Picture.of(plots.price_changes, found), Grid(["price", *_PREMIUMS], lines)]
