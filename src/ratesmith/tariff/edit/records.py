"""The words in which edits enter a tariff's history."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np

from ratesmith.data.checks import listed
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.tables import shown

_IN_PART = ", in part"
#: How the record of a product or a blend begins.
JOINS = ("multiplied by", "blended")
#: How the record of a tariff that was composed from a pipeline begins.
RESTATED = "restated on the raw columns"


def figure(tariff: Tariff, effect: float) -> str:
    """An amount on the link scale, as edits take it."""
    return f"{float(shown(tariff, np.array(effect))):.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def moved_base(before: Tariff, after: Tariff) -> str:
    old, new = figure(before, before.intercept), figure(after, after.intercept)
    return f"the {'base rate' if before.is_multiplicative else 'intercept'} from {old} to {new}"


def names(given: Iterable[object], limit: int = 20) -> str:
    """Names or levels as a person would type them, whatever numpy type they came in."""
    return listed(map(plain, given), limit)


def plain(level: object) -> object:
    if isinstance(level, tuple | list):
        return tuple(map(plain, level))
    return level.item() if isinstance(level, np.generic) else level


def rows_of(tariff: Tariff, factor: Factor, limit: int = 12) -> str:
    pairs = islice(zip(factor.term.labels(), factor.coefficients, strict=True), limit)
    rows = [f"{figure(tariff, value)} at {label!r:.80}" for label, value in pairs]
    rest = factor.term.n_cells - limit
    return ", ".join(rows) + f" and {rest:,} more" * (rest > 0)


def outcome(before: Tariff, after: Tariff) -> str:
    """Which factors an edit changed."""
    kept = set(before.factors) & set(after.factors)
    changed = [factor.name for factor in after.factors if factor not in kept]
    own = {factor.name for factor in after.factors}
    gone = [factor.name for factor in before.factors if factor.name not in own]
    parts = [f"changed {names(changed)}"] * bool(changed) + [f"removed {names(gone)}"] * bool(gone)
    return " and ".join(parts) or "changed no factor"


def was_typed(tariff: Tariff, name: str) -> bool:
    """Whether the history shows a value of a factor that a person set, and no refit replaced."""
    for record in reversed(tariff.history):
        if re.match(rf"(set|edited in [^:]+:) {re.escape(repr(name))} at ", record):
            return True
        if record.startswith("refitted") and repr(name) not in record:
            break
    return False


def joins_two(tariff: Tariff) -> bool:
    """Whether the history shows a product or a blend, whose sums are not those of one fit."""
    return any(record.startswith(JOINS) for record in tariff.history)


def other_tariff(other: Tariff) -> str:
    """Describes the second tariff of a product or blend, whose records come just before this."""
    count, kind = len(other.history), f"a tariff of the {other.family.name} family"
    if not count:
        return f"{kind}, which had no history"
    return f"{kind}, whose history is the {'record' if count == 1 else f'{count} records'} above"


def joint_followed(tariffs: Sequence[Tariff], weights: Sequence[float]) -> str | None:
    """The black boxes behind a weighted sum of linear predictors."""
    own = [tariff.followed for tariff, weight in zip(tariffs, weights, strict=True) if weight]
    boxes = dict.fromkeys(name.removesuffix(_IN_PART) for name in own if name is not None)
    is_whole = all(name is not None and not name.endswith(_IN_PART) for name in own)
    return " and ".join(boxes) + _IN_PART * (not is_whole) if boxes else None


def joint_fitted_with(tariffs: Sequence[Tariff], weights: Sequence[float]) -> dict[str, Any] | None:
    """The arguments behind a weighted sum of linear predictors, or None if they are in doubt."""
    first, *rest = (t.fitted_with for t, weight in zip(tariffs, weights, strict=True) if weight)
    # A cap on claims and a limit on changes hold for a mean of two tariffs, but not for a product.
    has_limit = bool({"large_loss", "max_change"} & {*(first or ())})
    is_lost = has_limit and not np.isclose(sum(weights), 1)
    return None if is_lost or any(own != first for own in rest) else first


def check_events(first: Tariff, second: Tariff) -> None:
    """Raise if the tariffs price opposite labels, so that their effects have opposite signs."""
    if None not in (first.event, second.event) and first.event != second.event:
        raise ValueError(
            f"one tariff gives the probability of {first.event!r} and the other that of "
            f"{second.event!r}; fit both to the same event"
        )


def joint_loadings(tariffs: Sequence[Tariff], weights: Sequence[float]) -> dict[str, float]:
    """The loadings in a weighted sum of linear predictors."""
    total: dict[str, float] = {}
    for tariff, weight in zip(tariffs, weights, strict=True):
        for name, amount in tariff.loadings.items() if weight else ():
            total[name] = total.get(name, 0.0) + weight * amount
    return total
