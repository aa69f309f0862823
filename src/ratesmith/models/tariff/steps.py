"""The method itself, from coded claims to tables of every size. Start reading here.

The manual's page on `TariffRegressor` describes these steps under the same numbers, and `tuning`
holds their constants. `review` prepares the problem and turns the tables into tariffs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.compression.draft import Limits
from ratesmith.models.tariff.compression.limits import make_limits
from ratesmith.models.tariff.compression.path import Compressed, compress
from ratesmith.models.tariff.evidence.coded import code_data
from ratesmith.models.tariff.evidence.features import FeatureTests, select_features
from ratesmith.models.tariff.evidence.levels import group_levels
from ratesmith.models.tariff.evidence.pairs import AllowedPairs, PairTests, select_pairs
from ratesmith.models.tariff.evidence.smooth_fit import SmoothFit, rough_fit
from ratesmith.models.tariff.settings import Settings
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.teacher import Teacher, make_teacher
from ratesmith.models.tariff.territory.coverage import Territory


@dataclass(frozen=True)
class Problem:
    """The claims to fit, each feature's fine cells and constraints, and the burden of proof."""

    portfolio: Portfolio
    specs: Sequence[FeatureSpec]
    pairs: AllowedPairs
    settings: Settings
    false_discovery_rate: float = tuning.FALSE_DISCOVERY_RATE
    #: The least that a table row must gain, as a multiple of the dispersion.
    last_price: float = tuning.LAST_PRICE

    @property
    def most_parameters(self) -> float:
        """The size beyond which no larger table is sought."""
        budget = self.settings.max_parameters
        return tuning.BEYOND_BUDGET * max(budget or np.inf, tuning.DEFAULT_BUDGET)


@dataclass(frozen=True)
class Result:
    """What each step found."""

    fit: SmoothFit
    features: FeatureTests
    pairs: PairTests
    territories: dict[str, Territory]
    teacher: Teacher
    limits: Limits
    tables: list[Compressed]


def run_steps(
    problem: Problem, black_box: Callable[[pd.DataFrame], Floats], only_beyond: bool
) -> Result:
    """Test, estimate and compress. `black_box` and `only_beyond` are as for `make_teacher`."""
    # 0. Code the policies in fine cells.
    data = code_data(problem.portfolio, problem.specs)

    # 1. Test. Each test is given the smooth fit of all that has passed so far.
    fit = rough_fit(data)
    fit, p_values, territories = group_levels(fit)
    fit, features = select_features(fit, p_values, problem.false_discovery_rate)
    fit, pairs = select_pairs(fit, problem.pairs)

    # 2. Estimate. The teacher is that fit, moved towards the black box.
    teacher = make_teacher(fit, black_box, only_beyond)

    # 3. Compress. Each table minimises its deviance from the teacher plus a price for its size.
    limits = make_limits(fit, teacher.rows, pairs.passed, problem.pairs.are_named, problem.settings)
    tables = compress(fit, teacher.rows, limits, problem.last_price, problem.most_parameters)
    return Result(fit, features, pairs, territories, teacher, limits, tables)
