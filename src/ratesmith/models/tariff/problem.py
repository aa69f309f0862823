"""What the method is given and what it returns, whether it fits the claims or the black box."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ratesmith._typing import Column, Columns, Floats
from ratesmith.data.parts import Parts
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.path import Compressed
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.scoring import Target
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.surcharges import AllowedSets
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.tariff.edit.factors import own_factor


@dataclass(frozen=True)
class Problem:
    """The policies to fit, each feature's fine cells, and the user's constraints."""

    portfolio: Portfolio
    specs: Sequence[FeatureSpec]
    allowed: AllowedSets
    settings: Settings
    #: In a review, the part of the prior that the changes are added to. It is in the offset.
    start: CodedTariff | None = None
    #: See `review.aliases.shared_with_controls`.
    aliases: dict[int, Floats] = field(default_factory=dict)

    def start_effect(self, columns: Columns) -> Floats | float:
        return 0.0 if self.start is None else self.start.effect(columns)

    def present(self, name: str, coded: Column) -> Floats | float:
        """The effect of a feature's own factor in the start."""
        if self.start is None or (factor := own_factor(self.start.tariff, name)) is None:
            return 0.0
        return factor.effect({name: self.start.recoded(name, coded)})

    @property
    def largest(self) -> tuple[float, float]:
        """The parameters and the table rows beyond which no larger table is sought."""
        budget = self.settings.max_parameters
        most = 0 if isinstance(budget, str) else budget or np.inf
        n_parameters, n_rows = max(most, tuning.DEFAULT_BUDGET), self.settings.max_table_rows or 0
        return tuning.BEYOND_BUDGET * n_parameters, tuning.BEYOND_BUDGET * n_rows


@dataclass(frozen=True)
class Ledger:
    """The policies in the cells of the tables, for the steps that finish them."""

    portfolio: Portfolio
    #: The features that a table may use, without surcharges; and all policies in its cells.
    grid: Grid
    parts: Parts[GridRows]
    #: The policies whose `y` the prices must add up to: the claims, or else the black box's rates.
    totals: Target
    #: A sample, and the weight of each of its policies in the distance between two tables.
    rows: GridRows
    information: Floats
    dispersion: float

    def grid_of(self, draft: Draft) -> Grid:
        """The cells that a draft has values for."""
        return self.grid.with_surcharges(draft.surcharges)


@dataclass(frozen=True)
class Compression:
    """Tables of every size, before they are balanced and printed."""

    ledger: Ledger
    limits: Limits
    tables: list[Compressed]
    reach: tuple[int, int] | None
    territories: dict[str, Territory]
    #: With `fit_to="black_box"`, policies that they were not fitted to, whose `y` is its score.
    held_out: GridRows | None = None
