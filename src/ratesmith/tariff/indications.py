"""Current, indicated and selected relativities side by side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.checks import check_number
from ratesmith.tariff.common_rows import CommonRows, common_rows
from ratesmith.tariff.comparison import relative_change
from ratesmith.tariff.core import BASE, Tariff
from ratesmith.tariff.edit.balancing import predictor_of, read_book
from ratesmith.tariff.experience import Experience, control_effects
from ratesmith.tariff.tables import level_rows

_ON_LINK_SCALE = ["current", "indicated", "lower", "upper", "selected"]


def side_by_side(
    selected: Tariff,
    X: Any,
    y: Any = None,
    sample_weight: Any = None,
    *,
    current: Tariff | None = None,
    exposure: str | None = None,
    controls: Tariff | None = None,
    large_loss: float | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """Current, indicated and selected relativities, on common rows and a common base.

    The indicated relativity is what the claims alone say for a row, with every other factor as
    selected. With a log link it is `selected * (actual / expected) / (that ratio at the base)`.

    Parameters
    ----------
    selected : Tariff
        The new tariff.
    X : frame or array
        The policies, with the features of both tariffs.
    y : array-like, optional
        Totals if there is an exposure column, and rates otherwise. Without it nothing is indicated.
    sample_weight : array-like, optional
        The weight of each rate: its exposure.
    current : Tariff, optional
        The tariff in force, with the same link. Its edges, groups and factors may differ.
    exposure : str, optional
        The exposure column, which makes `y` a total.
    controls : Tariff, optional
        A model's `controls_`. Expected claims are then those of each row's own year or state.
    large_loss : float, optional
        The cap on the costs that indicate the relativities. By default, that of the tariff's fit.
    confidence : float, default=0.95
        The coverage of the intervals.

    Returns
    -------
    DataFrame
        The base rate, then the rows of each feature, pair and rule: `term`, `level`, `exposure`,
        `actual`, `expected`, `current`, `indicated` with `lower` and `upper`, `selected`, `change`
        from current to selected, and `is_base`. Values are relativities with a log link, odds
        ratios with a logit link, and otherwise coefficients, whose `change` is a difference. A
        curve is shown by its mean in bands. Below the base rate, `expected` is rebased to the
        actual total. The indicated base rate is the one that, with the selected relativities,
        prices the actual total.

    Examples
    --------
    >>> from ratesmith import GLMRegressor
    >>> policies = {"zone": list("AAB")}
    >>> old = GLMRegressor().fit(policies, [10, 10, 20]).tariff_
    >>> new = old.set_relativity("zone", "B", 2.5)
    >>> table = side_by_side(new, policies, [10, 10, 30], current=old)
    >>> table[["level", "current", "indicated", "selected"]].round(2)
      level  current  indicated  selected
    0  base     10.0      11.11      10.0
    1     A      1.0       1.00       1.0
    2     B      2.0       3.00       2.5
    """
    frame = selected._frame_of(X if current is None else current._frame_of(X))
    book = read_book(selected, frame, y, sample_weight, exposure)
    predictor = predictor_of(selected, book.rows)
    if controls is not None:
        predictor = predictor + control_effects(controls, book.frame, book.rows.weight)[0]
    claims = Experience(selected.family, book.rows.y, book.rows.weight, selected._rates(predictor))
    found = Indications(selected, current, book.frame, claims, large_loss, confidence).table
    if y is None:
        found[["actual", "expected", "indicated", "lower", "upper"]] = np.nan
    return found


@dataclass(frozen=True)
class Indications:
    """`side_by_side`, for rows that are priced already."""

    selected: Tariff
    current: Tariff | None
    frame: pd.DataFrame
    claims: Experience
    large_loss: float | None = None
    confidence: float = 0.95

    def __post_init__(self) -> None:
        if self.large_loss is not None:
            check_number("large_loss", self.large_loss, 0)
        links = [tariff.family.link.name for tariff in self._tariffs]
        if links[0] != links[-1]:
            raise ValueError(
                f"the current tariff has a {links[-1]} link and the new one a {links[0]} link, so "
                "their factors cannot stand side by side; compare their prices with Tariff.compare"
            )

    @cached_property
    def terms(self) -> list[CommonRows]:
        return common_rows(self._tariffs, self.frame, self.claims.weight)

    @cached_property
    def table(self) -> pd.DataFrame:
        table = pd.concat(self._pieces(), ignore_index=True)
        values, change = read_columns(self.selected, table[_ON_LINK_SCALE].to_numpy())
        table[_ON_LINK_SCALE] = values
        table.insert(table.shape[1] - 1, "change", np.where(np.isnan(values[:, 0]), np.nan, change))
        return table

    @property
    def _tariffs(self) -> list[Tariff]:
        return [self.selected] if self.current is None else [self.selected, self.current]

    def _pieces(self) -> Iterator[pd.DataFrame]:
        claims, cells = self.claims, self.claims.as_one
        bases = [
            np.array([tariff.intercept + sum(one.effects[at][one.base] for one in self.terms)])
            for at, tariff in enumerate(self._tariffs)
        ]
        shifts = [claims.shifts(*cells), *claims.bounds(*cells, self.confidence)]
        yield level_rows(BASE, [BASE], None, _columns(claims.sums(*cells), bases, shifts))

        claims = claims.capped(self.selected, self.large_loss).rebased()
        for rows in self.terms:
            cells, base = (rows.cells, rows.term.n_cells), rows.base
            own, error = claims.shifts(*cells), claims.errors(*cells)[base]
            # If the base level has no claims, no relativity can be measured against it.
            origin = own[base] if np.isfinite(own[base]) else np.nan
            shifts = [one - origin for one in (own, *claims.bounds(*cells, self.confidence, error))]
            shifts[1][base] = shifts[2][base] = np.nan
            effects = [one - one[base] for one in rows.effects]
            columns = _columns(claims.sums(*cells), effects, shifts)
            yield level_rows(rows.name, rows.term.labels(), base, columns)


def read_columns(tariff: Tariff, effects: Floats) -> tuple[Floats, Floats]:
    """Columns of effects as users read them, and the change from the first column to the last.

    The first row holds intercepts, which are read as base rates.
    """
    scale = tariff._scale
    with np.errstate(over="ignore"):
        values = np.vstack([tariff.family.link.inverse(effects[:1]), scale.read(effects[1:])])
    before, after = values[:, 0], values[:, -1]
    return values, relative_change(before, after) if scale.has_ratios else after - before


def _columns(sums: list[Floats], effects: list[Floats], shifts: list[Floats]) -> dict[str, Any]:
    """`effects` has one entry a tariff, and `shifts` lead from selected to what is indicated."""
    selected, current = effects[0], effects[1] if len(effects) > 1 else np.nan
    values = [current, *(selected + shift for shift in shifts), selected]
    names = ["exposure", "actual", "expected", *_ON_LINK_SCALE]
    return dict(zip(names, [*sums, *values], strict=True))
