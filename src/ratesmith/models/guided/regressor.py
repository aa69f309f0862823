"""The black-box guided GLM of Lindholm and Palmquist."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._typing import Floats
from ratesmith.data.distribution import Distribution
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.bases import steps
from ratesmith.glm.design import Component, Design
from ratesmith.glm.inference import warn_of_imbalance
from ratesmith.glm.regrouping import fit_groups
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.glm.separation import fit_held
from ratesmith.grouping.claim_trees import ClaimTrees
from ratesmith.grouping.guided_groups import GuidedGrouper, check_grouping
from ratesmith.grouping.lambda_search import group_dummies
from ratesmith.grouping.profiles import Profiler
from ratesmith.models.assembly import assemble
from ratesmith.models.guided.autocalibration import auto_calibrate
from ratesmith.models.guided.pair_penalty import WEAKEST_PENALTY, PairPenalty, patience_of
from ratesmith.models.options import ElasticNetRegressor, check_dispersion, check_word_or_number
from ratesmith.preprocessing.binner import AutoCalibratedBinner
from ratesmith.tariff import Tariff
from ratesmith.terms import Partition
from ratesmith.terms.tally import tally


@parameters_from(AutoCalibratedBinner, SHARED)
@stores_arguments
class GuidedGLMRegressor(ElasticNetRegressor):
    """A lasso GLM on groups that a black box suggests and the observed claims confirm.

    Features and the strongest pairs are grouped as by `AutoCalibratedBinner`. A term with one
    group drops out, and a GLM on the others minimises::

        mean weighted deviance / 2 + alpha * sum(w * |b|) over features
                                   + alpha_pairs * sum(w * |b|) over pairs

    Each `b` is the step from one leaf of a tree to the next, or the effect of a level that was not
    grouped. `w` is the standard deviation of its column.

    Parameters
    ----------
    estimator
        None fits a LightGBM, unless `effect="quantiles"`.
    max_groups, max_bins, min_samples_leaf, min_exposure, interactions, barred_pairs
    group_categoricals, guard_features, effect, effect_scale, max_rows
    alpha : float or "cv", default="cv"
        The strength of the penalty. 0 keeps every group, and gives standard errors.
    l1_ratio : float or list of float, default=1
        1 is lasso and 0 is ridge. With `alpha="cv"`, a list is searched too.
    alpha_pairs : "auto", "same" or float, default="auto"
        The strength for pairs. With `alpha="cv"`, "auto" searches `alpha` without the pairs, and
        then this, down to `alpha`. Otherwise, and with "same", one penalty serves both.
    guard_pairs : bool, default=True
        Whether the search for `alpha_pairs` ends where the pairs outgrow those of the black box.
        Without this, cross-validation accepts noise that the black box memorised.
    alphas : array-like, optional
        The values of `alpha` to search, in place of an automatic path.
    n_alphas : int, default=30
        The length of an automatic path, which ends early once the deviance keeps rising.
    calibrate : bool, default=False
        Whether a last pruned tree, on the GLM's own predictor, replaces the prices by at most
        `max_groups` rates, each of which balances on its policies.
    family, power, link, exposure, offset, categorical_features, cv
    selection
        The trees use the same folds, and always take the minimum.
    dispersion
        Only `alpha=0` gives intervals.
    handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table.
    estimator_ : object or None
        The fitted black box.
    alpha_, alpha_pairs_, l1_ratio_ : float
        The penalties that were used.
    cv_results_, cv_results_pairs_ : DataFrame or None
        A row a penalty tried; None without a search. The groups have seen every fold, so the
        deviances are optimistic.
    effects_ : dict of DataFrame
        The effect, exposure and group of each fine cell, by feature or pair.
    groups_ : dict
        The labels of the groups that the lasso was given, by feature or pair.
    h_statistics_ : DataFrame or None
        The pairs' H², and which were candidates.
    importance_ : DataFrame
        A row a `term` of the tariff, largest first. `importance` is the sum of its groups' absolute
        coefficients, and `spread` the exposure-weighted standard deviation of its effect.
    held_ : list of str
        The cells without claims, or the terms, that were shrunk to keep a price from zero.
    dropped_ : dict
        The features that were left out, with the reason.

    References
    ----------
    Lindholm, M. and Palmquist, J. (2024). Black-box guided generalised linear model building with
    non-life pricing applications. *Annals of Actuarial Science* 18, 675-691.
    https://doi.org/10.1017/S1748499524000265

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.integers(18, 60, 5_000), "noise": rng.random(5_000)})
    >>> def black_box(frame):
    ...     return np.where(frame["age"] <= 25, 0.3, 0.1)
    >>> model = GuidedGLMRegressor(black_box).fit(policies, rng.poisson(black_box(policies)))
    >>> model.tariff_["age"].term.labels(), model.dropped_
    (['(-inf, 25]', '(25, inf)'], {'noise': 'not selected'})
    """

    estimator: Any = None
    _: KW_ONLY
    max_groups: int = 30
    max_bins: int = 50
    min_samples_leaf: int = 10
    min_exposure: float = 0.0
    interactions: Any = 5
    barred_pairs: Any = None
    group_categoricals: bool = False
    guard_features: bool = True
    effect: str = "pd"
    effect_scale: str = "link"
    max_rows: int | None = 10_000
    alpha: float | str = "cv"
    l1_ratio: Any = 1.0
    alpha_pairs: float | str = "auto"
    guard_pairs: bool = True
    alphas: Any = None
    n_alphas: int = 30
    calibrate: bool = False
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    cv: Any = 5
    selection: str = "min"
    dispersion: float | str | None = None
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    _fits_on_dask = True

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_dispersion(self.dispersion)
        check_grouping(self)
        check_word_or_number("alpha_pairs", self.alpha_pairs, ["auto", "same"])

    def _needs_folds(self) -> bool:
        return True  # to prune the trees, whatever the penalty

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        pieces = split_heavy_rows(portfolio, self.cv, self._seed)
        grouper = GuidedGrouper(self, pieces, self._seed, self.barred_pairs)
        partitions = [partition for partition in grouper.partitions() if partition.n_cells > 1]
        self.estimator_, self.h_statistics_ = grouper.estimator, grouper.h_statistics
        self.effects_ = grouper.effects
        self.groups_ = {partition.name: partition.labels() for partition in partitions}

        self.cv_results_ = None
        self.cv_results_pairs_: pd.DataFrame | None = None
        if self.alpha == 0 and self.alpha_pairs in ("auto", "same", 0):
            design, coefficients, covariance = self._fit_unpenalised(portfolio, partitions)
        else:
            design, coefficients = self._fit_lasso(pieces, partitions, grouper.profiler)
            covariance = None
        tariff = assemble(design, coefficients, self.handle_unknown, covariance)
        self.importance_ = _importance(design, coefficients)
        if not self.calibrate:
            return tariff
        trees = ClaimTrees(pieces, self.max_groups, self.min_samples_leaf, self.min_exposure)
        return auto_calibrate(tariff, trees)

    def _fit_unpenalised(
        self, portfolio: Portfolio, partitions: list[Partition]
    ) -> tuple[Design, Floats, Floats | None]:
        design = Design(portfolio, [group_dummies(portfolio, p) for p in partitions])
        self._choose_penalty(design)
        self.alpha_pairs_ = 0.0
        design, coefficients, found, self.held_ = fit_groups(design, self.dispersion)
        warn_of_imbalance(design, coefficients)
        return design, coefficients, found.covariance

    def _fit_lasso(
        self, portfolio: Portfolio, partitions: list[Partition], profiler: Profiler | None
    ) -> tuple[Design, Floats]:
        components = [self._component(portfolio, partition) for partition in partitions]
        design = Design(portfolio, components)
        mains = [component for component in components if len(component.term.features) == 1]
        in_turn = self.alpha == "cv" and self.alpha_pairs != "same" and len(mains) < len(components)
        first = Design(portfolio, mains) if in_turn else design
        path = self._choose_penalty(first, WEAKEST_PENALTY, patience_of(self.n_alphas))
        start = first.starting_point() if path is None else path.best.coefficients
        penalty = PairPenalty(design, self.alpha_, self.l1_ratio_)
        if in_turn and self.alpha_pairs == "auto":
            black_box = profiler.effects if profiler is not None and self.guard_pairs else None
            self.alpha_pairs_, start, self.cv_results_pairs_ = penalty.search(
                start, black_box, self.n_alphas, self.selection, self.verbose
            )
        else:
            is_shared = isinstance(self.alpha_pairs, str)
            self.alpha_pairs_ = self.alpha_ if is_shared else float(self.alpha_pairs)
            start = np.pad(start, (0, len(design) - len(start)))
        solution, runaways = fit_held(design, penalty.at(self.alpha_pairs_), start)
        self.held_ = runaways.names
        return design, design.balanced(solution.coefficients)

    def _component(self, portfolio: Portfolio, partition: Partition) -> Component:
        """Steps or dummies. One that is 1 on a share p of the exposure has variance p (1 - p)."""
        sums, is_pair = tally(portfolio, partition), len(partition.features) == 2
        share = sums.exposure / sums.exposure.sum()
        feature = partition.features[0]
        if is_pair or feature.is_numeric or self.group_categoricals:
            basis, share = steps(partition.n_cells, sums.heaviest), share.cumsum()[:-1]
        elif partition.n_cells == 2:  # two dummies would be one column twice
            basis, share = steps(2, sums.heaviest), share[:1]
        else:
            basis = np.eye(partition.n_cells)
        variances = (share * (1 - share)).clip(1e-15)
        return Component(partition, basis, np.sqrt(variances), ridge_weights=variances)


def _importance(design: Design, coefficients: Floats) -> pd.DataFrame:
    rows = []
    for term, values in design.effects(coefficients):
        if np.ptp(values) > 0:
            sums = tally(design.portfolio, term)
            spread = Distribution(values, sums.exposure).standard_deviation()
            importance = np.abs(np.unique(values) - values[sums.heaviest]).sum()
            rows.append((term.name, importance, spread))
    table = pd.DataFrame(rows, columns=["term", "importance", "spread"])
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)
