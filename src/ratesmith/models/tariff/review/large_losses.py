"""Costs capped at an amount a claim, and the loading that puts the excess back."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ratesmith.data import claim_costs
from ratesmith.data.checks import check_number
from ratesmith.data.distribution import Distribution
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.tariff import Tariff
from ratesmith.terms import Table
from ratesmith.terms.tally import tally

LOADING = "large losses"


@dataclass(frozen=True)
class LargeLosses:
    cap: float
    #: One of `claim_costs.READINGS`.
    per: str
    original: Portfolio
    capped: Portfolio

    def loading(self, specs: Sequence[FeatureSpec]) -> float:
        """What the excess over the cap adds to every price, on the link scale.

        With the link g, it is L = g(mean cost) - g(mean capped cost). Prices balance on the rows at
        a fixed control's value, so each such control adds L on those rows, less L on all rows.
        """
        link, both = self.original.family.link, (self.original, self.capped)
        overall = total = float(link(both[0].mean_rate) - link(both[1].mean_rate))
        for spec in (spec for spec in specs if spec.fixed_at is not None):
            sums = (tally(each, Table.over(spec.axis)) for each in both)
            whole, capped = (
                own.actual[spec.fixed_at] / own.exposure[spec.fixed_at] for own in sums
            )
            total += float(link(whole) - link(capped)) - overall
        if link.name == "log" and overall - total > tuning.LOST_LOADING:
            warn(
                f"the large losses load the prices by {np.expm1(total):.1%}, as at the controls' "
                f"fixed values, but all the costs by {np.expm1(overall):.1%}; if the others could "
                "recur, raise the base rate, or use 'average'",
                ThinDataWarning,
            )
        return total


def cap_large_losses(portfolio: Portfolio, large_loss: float, per: str | None) -> LargeLosses:
    """`large_loss` is an amount, or if it is below 1, a quantile of the claims' costs."""
    check_number("large_loss", large_loss, 1e-12)
    family, is_certain = portfolio.family, True
    if family.is_binomial:
        raise ValueError(
            f"large_loss={large_loss!r} caps costs, and a yes or a no has none; leave it out"
        )
    if per is None:
        per, is_certain = _likely_reading(portfolio)
    rows = portfolio.sample(tuning.QUANTILE_POLICIES, 0).rows
    sizes, counts = claim_costs.claim_sizes(rows.y, rows.weight, per)
    if not (has_cost := sizes > 0).any():
        raise ValueError(f"large_loss={large_loss!r} caps costs, but no y is positive; check y")
    sizes, counts = sizes[has_cost], counts[has_cost]
    cap = Distribution.of(sizes, counts).quantile(large_loss) if large_loss < 1 else large_loss
    share = np.average(sizes > cap, weights=counts)
    if large_loss >= 1 and share > tuning.MOST_CAPPED:
        warn(
            f"large_loss={large_loss!r} caps {share:.0%} of the rows with claims. Give an amount "
            "in the unit of y, or a quantile below 1, such as 0.99; and give a row a policy or a "
            "claim, since a row's total cost is taken for one claim"
        )
    if not is_certain and (count := portfolio.parts.total(_n_capped_differently, float(cap))):
        warn(
            f"large_loss={large_loss!r} is taken with large_loss_per={per!r}, and the other "
            f"reading caps {count:,} rows differently. Set large_loss_per='claim' if the weight or "
            "exposure is a number of claims, or 'row' to cap each row's total cost"
        )
    capped = portfolio.with_rows(_capped, float(cap), per)
    if not family.is_rate(capped.mean_rate):
        raise ValueError(f"large_loss={large_loss!r} leaves no positive mean cost; raise it")
    return LargeLosses(float(cap), per, portfolio, capped)


def _likely_reading(portfolio: Portfolio) -> tuple[str, bool]:
    signs = portfolio.parts.total(claim_costs.signs_of_reading)
    return claim_costs.likely_reading(portfolio.family, signs)


def _capped(rows: Rows, cap: float, per: str) -> Rows:
    return replace(rows, y=claim_costs.capped(rows.y, rows.weight, cap, per))


def _n_capped_differently(rows: Rows, cap: float) -> int:
    first, second = (_capped(rows, cap, per).y for per in claim_costs.READINGS)
    return int(np.count_nonzero(first != second))


def warn_of_a_large_claim(tariff: Tariff, portfolio: Portfolio) -> None:
    """Warn if one claim makes up much of all costs, or of those behind a table row."""
    noise, total = portfolio.noise, tariff.total_actual
    if portfolio.family.is_binomial or noise.claim_unit is not None or noise.is_table:
        return
    if portfolio.parts.total(_n_negative):  # then y is no cost, and a share of its sum says nothing
        return
    per = _likely_reading(portfolio)[0]
    counts, pieces = zip(*portfolio.parts.results(_largest, per), strict=True)
    found, coded = [], CodedTariff(tariff, dict(portfolio.schema))
    for rows in pieces:
        costs = rows.weight * rows.y
        mean = (total - costs) / max(sum(counts) - 1, 1)
        sizes = claim_costs.claim_sizes(rows.y, rows.weight, per)[0]
        if not (is_large := (mean > 0) & (sizes > tuning.LARGE_CLAIM * mean)).any():
            continue
        costs, columns = costs[is_large], coded.columns(rows.take(is_large).columns)
        found += [(x / total / tuning.SHARE_OF_ALL_COSTS, x, total, "all costs") for x in costs]
        for factor in tariff.factors:
            if factor.term.is_discrete:
                labels = factor.term.labels()
                for cost, cell in zip(costs, factor.term.lanes(columns)[0].cells, strict=True):
                    own = max(factor.actual[cell], cost)
                    where = f"the costs in the row {labels[cell][:60]!r} of {factor.name!r}"
                    found.append((cost / own / tuning.SHARE_OF_A_ROWS_COSTS, cost, own, where))
    if found and (worst := max(found))[0] >= 1:
        _, cost, own, where = worst
        amount = f"{cost:,.0f}" if cost >= 100 else f"{cost:.3g}"
        warn(
            f"one claim of {amount} is {cost / own:.0%} of {where}, so chance may set that "
            "price; set large_loss, which caps such claims and shows their loading",
            ThinDataWarning,
        )


def _largest(rows: Rows, per: str) -> tuple[float, Rows]:
    """The number of claims, and the rows that cost most."""
    costs, count = rows.weight * rows.y, min(tuning.CLAIMS_TO_CHECK, len(rows))
    claims = float(claim_costs.claim_sizes(rows.y, rows.weight, per)[1] @ (costs > 0))
    return claims, rows.take(np.argpartition(-costs, count - 1)[:count])


def _n_negative(rows: Rows) -> int:
    return int(np.count_nonzero(rows.y < 0))
