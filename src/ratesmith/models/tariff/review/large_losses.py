"""Costs capped at an amount a claim, and the loading that puts the excess back."""

from dataclasses import dataclass, replace

import numpy as np

from ratesmith._typing import Ints
from ratesmith.data import claim_costs
from ratesmith.data.checks import check_number
from ratesmith.data.distribution import Distribution
from ratesmith.data.portfolio import Portfolio, Rows
from ratesmith.exceptions import ThinDataWarning, warn
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.tariff import Tariff

LOADING = "large losses"


@dataclass(frozen=True)
class LargeLosses:
    cap: float
    capped: Portfolio
    #: What the excess over the cap adds to every price, on the link scale.
    loading: float


def cap_large_losses(portfolio: Portfolio, large_loss: float) -> LargeLosses:
    """`large_loss` is an amount, or if it is below 1, a quantile of the claims' costs."""
    check_number("large_loss", large_loss, 1e-12)
    family = portfolio.family
    if family.is_binomial:
        raise ValueError(
            f"large_loss={large_loss!r} caps costs, and a yes or a no has none; leave it out"
        )
    rows = portfolio.sample(tuning.QUANTILE_POLICIES, 0).rows
    is_total, _ = _read_signs(portfolio)
    sizes, counts = claim_costs.claim_sizes(rows.y, rows.weight, is_total)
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
    capped = portfolio.with_rows(_capped, float(cap), is_total)
    if not family.is_rate(capped.mean_rate):
        raise ValueError(f"large_loss={large_loss!r} leaves no positive mean cost; raise it")
    loading = family.link(portfolio.mean_rate) - family.link(capped.mean_rate)
    return LargeLosses(float(cap), capped, float(loading))


def _capped(rows: Rows, cap: float, is_total: bool) -> Rows:
    return replace(rows, y=claim_costs.capped(rows.y, rows.weight, cap, is_total))


def warn_of_a_large_claim(tariff: Tariff, portfolio: Portfolio) -> None:
    """Warn if one claim makes up much of all costs, or of those behind a table row."""
    noise, total = portfolio.noise, tariff.total_actual
    if portfolio.family.is_binomial or noise.claim_unit is not None or noise.is_table:
        return
    is_total, has_negative = _read_signs(portfolio)
    if has_negative:  # then y is no cost, and a share of its sum says nothing
        return
    counts, pieces = zip(*portfolio.parts.results(_largest, is_total), strict=True)
    found, coded = [], CodedTariff(tariff, dict(portfolio.schema))
    for rows in pieces:
        costs = rows.weight * rows.y
        mean = (total - costs) / max(sum(counts) - 1, 1)
        sizes = claim_costs.claim_sizes(rows.y, rows.weight, is_total)[0]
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


def _largest(rows: Rows, is_total: bool) -> tuple[float, Rows]:
    """The number of claims, and the rows that cost most."""
    costs, count = rows.weight * rows.y, min(tuning.CLAIMS_TO_CHECK, len(rows))
    claims = float(claim_costs.claim_sizes(rows.y, rows.weight, is_total)[1] @ (costs > 0))
    return claims, rows.take(np.argpartition(-costs, count - 1)[:count])


def _read_signs(portfolio: Portfolio) -> tuple[bool, bool]:
    """Whether the costs are rows' totals, and whether any is negative."""
    n_zero, n_negative = portfolio.parts.total(_count_signs).tolist()
    return claim_costs.are_totals(portfolio.family, n_zero / portfolio.n_rows), n_negative > 0


def _count_signs(rows: Rows) -> Ints:
    return np.count_nonzero([rows.y == 0, rows.y < 0], axis=1)
