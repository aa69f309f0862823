"""The change from the tariff in force: who pays more or less, and each relativity's reasons."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratesmith import plots
from ratesmith._text import fitted
from ratesmith._typing import Floats
from ratesmith.data.frames import as_vector
from ratesmith.data.outcomes import read_exposure
from ratesmith.evaluation import Scored, experience
from ratesmith.plots.changes import draw_indications
from ratesmith.report.blocks import Block, Finding, Picture, Text, TextTable
from ratesmith.report.figures import amount, amounts, formatted, interval, number, ratios
from ratesmith.report.limits import MAX_DRAWN_LEVELS, MAX_PLOTS, heaviest_rows
from ratesmith.tariff import Tariff
from ratesmith.tariff.comparison import Comparison, compare_rates, rates_in_force
from ratesmith.tariff.display import cap_in_words
from ratesmith.tariff.indications import Indications

# Totals that differ by more than this factor are likely to be in different units.
_OTHER_UNIT = 2.0
_LARGE_CHANGE, _ROUNDING = 0.2, 1e-6
# The levels listed as moving most: how many each way, and their least share of the exposure.
_N_SEGMENTS, _LEAST_SHARE = 5, 0.01
_COMMON_ROWS = (
    "A factor is cut wherever either tariff cuts it, and all columns have the same base level. A "
    "curve is shown by its mean in bands."
)


@dataclass(frozen=True)
class Change:
    """The rows under review, with the rates in force, `before`."""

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
        elif (tariff := experience.tariff_in_force(rows, current)) is None:
            return None
        else:
            return cls(rows, tariff, tariff.predict(rows.frames[0]))
        years = None
        if rows.exposure is not None:
            years = read_exposure(rows.column(rows.exposure).to_frame(), rows.exposure)
        before = rates_in_force(premiums, rows.frame, rows.weight, years, rows.prices)
        return cls(rows, None, before)

    @cached_property
    def comparison(self) -> Comparison:
        return self._compared(self.before)

    @cached_property
    def indications(self) -> Indications | None:
        """None if the two tariffs have different links, or read different columns."""
        if self.current is not None and not self._shares_columns:
            return None
        if self.current and self.current.family.link != self.rows.tariff.family.link:
            return None
        return experience.indications(self.rows, self.current)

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
        shares, limit = self.rows.weight / self.rows.weight.sum(), self.rows.subject.max_change
        if self._has_other_unit:
            text = (
                f"the current prices total {amount(total['old'])}, the new {amount(total['new'])}; "
                "check that both are the same thing, such as a premium or a claim frequency"
            )
            yield Finding("different units", "", text)
        elif limit is not None and (over := sizes > limit + _ROUNDING).any():
            text = (
                f"{over.sum():,} of these rows, with {shares @ over:.2%} of the exposure, move by "
                f"more than {100 * limit:g}%, the limit that the fit kept from its prior on "
                "the training rows"
            )
            yield Finding("over the limit", "", text)
        elif limit is None and (over := sizes > _LARGE_CHANGE + _ROUNDING).any():
            share = shares @ over
            text = f"{share:.2%} of the exposure moves by more than {_LARGE_CHANGE:.0%}"
            yield Finding("large changes", "", text, "caution" if share > _LEAST_SHARE else "minor")
        if self.rows.tariff.followed is not None or self.indications is None:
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
        if (limit := self.rows.subject.max_change) is not None:
            text = f"The fit kept each training policy within {100 * limit:g}% of its prior."
            blocks.append(Text(text))
        found = self.comparison
        blocks += _distribution(found)
        if self._has_other_unit:
            found = self._compared(self.before * found.summary["new"] / found.summary["old"])
            text = "The totals are far apart, so below, current prices are scaled to the new total."
            blocks += [Text("At equal totals", "heading"), Text(text, "note")]
            blocks += _distribution(found)
        levels = found.segments[found.segments["share"] >= _LEAST_SHARE]
        levels = levels.sort_values("change", ascending=False, kind="stable")
        if levels["change"].round(6).nunique() < 2:
            return blocks
        levels = levels.drop(levels.index[_N_SEGMENTS:-_N_SEGMENTS])
        labels = {"feature": levels["feature"], "level": levels["level"]}
        table = TextTable.of(labels, _premiums(levels))
        text = f"The extremes among levels with at least {_LEAST_SHARE:.0%} of the exposure."
        return [*blocks, Text("By level", "heading"), Text(text, "note"), table]

    def relativities(self, max_levels: int) -> list[Block]:
        """Current, indicated and selected: a plot and a table for each feature, pair and rule."""
        if (found := self.indications) is None:
            text = "The tariffs have different links or columns, so only prices are compared."
            return [Text(text, "note")]
        blocks: list[Block] = [Text(text, "note") for text in self._meanings()]
        by_term = dict(list(found.table.groupby("term", sort=False)))
        blocks += [Text("Base rate", "heading"), self._table(found.table.head(1))]
        rules = [own.name for own in found.terms if own.term.is_rule]
        for position, own in enumerate(own for own in found.terms if own.name not in rules):
            name, table = own.name, by_term[own.name]
            is_new, is_dropped = (not own.effects[at].any() for at in (-1, 0))
            status = "" if is_new == is_dropped else " (new)" if is_new else " (dropped)"
            blocks.append(Text(name + status, "heading"))
            if position < MAX_PLOTS and self.rows.has_claims:
                limit = min(max_levels, MAX_DRAWN_LEVELS)
                blocks.append(Picture.of(draw_indications, found, name, limit))
            table, note = heaviest_rows(table, max_levels)
            blocks += [self._table(table), *note]
        if rules:
            table = found.table[found.table["term"].isin(rules) & ~found.table["is_base"]]
            labels = np.where(table["level"] == "yes", "", "not: ") + table["term"]
            table, note = heaviest_rows(table.assign(level=labels), max_levels, "rules")
            blocks += [Text("Rules", "heading"), self._table(table), *note]
        return blocks

    def _meanings(self) -> Iterator[str]:
        subject = self.rows.subject
        if not self.rows.has_claims:
            yield f"Selected is the {subject.tariff._scale.label} in the new tariff. {_COMMON_ROWS}"
            return
        yield (
            f"Selected is the {subject.tariff._scale.label} in the new tariff. Indicated is what "
            "the claims of these rows alone say for a level, with every other factor as selected: "
            "the value at which its actual and expected claims stand as the base level's do. It "
            "has no smoothing and no weight on the current tariff, so read it with its interval."
        )
        yield (
            f"{_COMMON_ROWS} Below the base rate, A/E is rebased to the actual total. The "
            "indicated base rate gives that total with the selected factors."
        )
        if subject.iblm is not None:
            yield "Selected is the GLM alone. Prices and expected claims include the booster."
        if subject.controls is not None:
            yield "The indications allow for the controls, as far as these rows have them."
        if subject.large_loss is not None:
            cap = cap_in_words(subject.tariff, subject.large_loss)
            yield f"The factors' indications use costs {cap}, and the base rate's whole costs."
        if subject.tariff.calibration is not None or (self.current and self.current.calibration):
            yield "A calibration step follows these factors, and only the price changes show it."

    def _table(self, table: pd.DataFrame) -> TextTable:
        form = "+.1%" if self.rows.tariff._scale.has_ratios else "+.4g"
        columns = {
            **amounts(table, "exposure", "actual"),
            "A/E": ratios(table, ".2f"),
            "current": map(number, table["current"]),
            "indicated": map(number, table["indicated"]),
            "95% interval": map(interval, table["lower"], table["upper"], table["is_base"]),
            "selected": map(number, table["selected"]),
            "change": (formatted(change, form) if change else "none" for change in table["change"]),
        }
        if self.current is None:
            del columns["current"], columns["change"]
        if not self.rows.has_claims:
            del columns["actual"], columns["A/E"], columns["indicated"], columns["95% interval"]
        return TextTable.of({"level": table["level"]}, columns)

    def _compared(self, before: Floats) -> Comparison:
        rows, tariffs = self.rows, [self.rows.tariff]
        if self.current is not None and self._shares_columns:
            tariffs.insert(0, self.current)
        return compare_rates(before, rows.prices, rows.frame, rows.weight, tariffs)

    @property
    def _shares_columns(self) -> bool:
        """Whether the new tariff reads the raw columns, and not what a pipeline makes of them."""
        return self.rows.subject.is_composed or not self.rows.subject.before

    @property
    def _has_other_unit(self) -> bool:
        old, new = self.comparison.summary[["old", "new"]]
        return min(old, new) > 0 and not 1 / _OTHER_UNIT <= new / old <= _OTHER_UNIT


def _premiums(table: pd.DataFrame) -> dict[str, Iterable[str]]:
    return {
        "rows": map("{:,}".format, table["policies"]),
        "share of exposure": map("{:.1%}".format, table["share"]),
        "current total": map(amount, table["old"]),
        "new total": map(amount, table["new"]),
        "change": (formatted(change, "+.1%") for change in table["change"]),
    }


def _distribution(found: Comparison) -> list[Block]:
    table = TextTable.of({"price": found.bands["band"]}, _premiums(found.bands))
    return [Picture.of(plots.price_changes, found), table]
