"""The rule ensemble of Friedman and Popescu."""

from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._progress import progress
from ratesmith._typing import Columns, Floats
from ratesmith.blackbox.adapter import prepare_black_box
from ratesmith.data.checks import check_limit, check_number
from ratesmith.data.distribution import Distribution
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Component, Design
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.glm.selection.path import alpha_grid
from ratesmith.grouping.claim_trees import has_noise_levels
from ratesmith.models.assembly import assemble
from ratesmith.models.base import BaseRegressor
from ratesmith.models.linear_terms import tie_thin_cells
from ratesmith.models.options import check_alpha
from ratesmith.models.rules.candidates import node_rules, readable_trees, sift
from ratesmith.models.rules.disjoint import disjoint_rules
from ratesmith.models.rules.lasso import RuleLasso
from ratesmith.models.rules.membership import Membership
from ratesmith.models.rules.path import search_rules
from ratesmith.preprocessing.base import BaseTransformer
from ratesmith.tariff import Factor, Tariff
from ratesmith.tariff.tables import rule_table
from ratesmith.terms import Polynomial

# A linear term is penalised as if it had this standard deviation, which is a typical rule's.
_RULE_SPREAD = 0.4
_WEAKEST_SHARE = 1e-4


@parameters_from(SHARED)
@stores_arguments
class RuleEnsemble(BaseRegressor, BaseTransformer):
    """A lasso GLM on the rules that a tree model found, and on linear terms.

    Every node of every tree, roots apart, is a candidate rule. Minimises::

        mean weighted deviance / 2
        + alpha * (sum(|rule coefficient|) + sum(|slope| * standard deviation / 0.4))

    `transform` gives a column of zeros and ones for each row of `rules_`.

    Parameters
    ----------
    estimator
        None fits a LightGBM. If the trees cannot be read, the rules come from a LightGBM that is
        trained to imitate the black box.
    max_rules : int or None, default=200
        Where the path first has more rules, this many of the most important stay, and no other
        enters from there on.
    max_depth : int or None, default=4
        The deepest nodes that give rules, and so the most conditions in one.
    max_candidates : int, default=20_000
        The most rules to choose from: those whose splits gained most.
    min_exposure : float, default=0
        A rule needs this much exposure both inside and outside it. No rule parts a
        level or band with less from its neighbour, or from the heaviest level.
    linear : bool, default=True
        Whether each number gets a linear term.
    winsorize : float, default=0.025
        The share of the weight at each end beyond which a linear term is flat.
    disjoint : bool, default=False
        Whether to cut the selected rules over the same features into disjoint ones. The prices stay
        the same, and the pieces may number more than `max_rules`.
    alpha : float or "cv", default="cv"
        The strength of the lasso, above zero.
    alphas : array-like, optional
        The penalties to search, in place of an automatic path.
    n_alphas : int, default=35
        The length of the automatic path. Any path ends early once it is past its best.
    guard : float, default=3
        The rules have seen every fold, so cross-validation flatters them. This many times the gap
        between the deviances on unseen and on seen rows is added to it, and no rule uses a feature
        of over ten unordered levels in which the claims alone show no effect. 0 turns both off.
    family, power, link, exposure, offset, categorical_features, cv, selection, handle_unknown
    random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table, with a factor a rule or linear term.
    estimator_ : object
        The fitted black box.
    rules_ : DataFrame
        `rule`, `exposure_share`, `coefficient`, `relativity` and `importance`, the most important
        first. Importance is the standard deviation of the effect on the link scale.
    linear_terms_ : DataFrame
        `feature`, the limits `low` and `high`, the `coefficient` of one unit, and `importance`.
    feature_importances_ : Series
        By column of `X`, the importance of its linear term and its even share of each rule's,
        scaled to sum to one. The exposure and the offset have none.
    n_candidates_ : int
        The distinct rules that the lasso chose from.
    alpha_ : float
        The penalty that was used.
    cv_results_ : DataFrame
        With `alpha="cv"`, a row a penalty. Its `mean_deviance` is too low to forecast anything.
    held_ : list of str
        The cells without claims, or the terms, that were shrunk to keep a price from zero.
    dropped_ : dict
        The features that were left out, with the reason.

    References
    ----------
    Tuttar, A. (2023). Extending generalized linear models in insurance with machine learning
    techniques. Master's thesis, University of Tartu. Sections 3.3 and 5.2, which credit the
    method to Friedman and Popescu (2008).

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame(rng.integers(18, 80, (5_000, 2)), columns=["age", "power"])
    >>> claims = rng.poisson(np.where((policies["age"] <= 30) & (policies["power"] > 60), 2, 0.2))
    >>> model = RuleEnsemble(DecisionTreeRegressor(max_leaf_nodes=3)).fit(policies, claims)
    >>> model.rules_["rule"][0]
    'age <= 30 and power > 60'
    """

    estimator: Any = None
    _: KW_ONLY
    max_rules: int | None = 200
    max_depth: int | None = 4
    max_candidates: int = 20_000
    min_exposure: float = 0.0
    linear: bool = True
    winsorize: float = 0.025
    disjoint: bool = False
    alpha: float | str = "cv"
    alphas: Any = None
    n_alphas: int = 35
    guard: float = 3.0
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    cv: Any = 5
    selection: str = "min"
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_alpha(self.alpha, self.selection, self.alphas)
        if self.alpha == 0 or (self.alphas is not None and min(self.alphas) == 0):
            raise ValueError("a penalty of 0 selects no rules; use alpha above zero, or 'cv'")
        check_limit("max_rules", self.max_rules)
        check_limit("max_depth", self.max_depth)
        check_number("max_candidates", self.max_candidates, 1, whole=True)
        check_number("min_exposure", self.min_exposure, 0)
        check_number("winsorize", self.winsorize, 0, 0.4)
        check_number("n_alphas", self.n_alphas, 2, whole=True)
        check_number("guard", self.guard, 0)

    def _needs_folds(self) -> bool:
        return self.alpha == "cv"

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        portfolio = split_heavy_rows(portfolio, self.cv, self._seed)
        members, linear = self._candidates(portfolio), self._linear_terms(portfolio)
        coefficients = self._fit_lasso(RuleLasso(portfolio, linear, members, self.max_rules))
        leading, of_rules = np.split(coefficients, [len(coefficients) - len(members)])
        rules = [(members.rules[rule], of_rules[rule]) for rule in np.flatnonzero(of_rules)]
        if self.disjoint:
            rules = disjoint_rules(rules)
        design = Design(portfolio, linear + [Component(rule, [[0], [1]]) for rule, _ in rules])
        tariff = assemble(design, np.r_[leading, [v for _, v in rules]], self.handle_unknown)
        self._describe(tariff, portfolio)
        return tariff

    def _candidates(self, portfolio: Portfolio) -> Membership:
        black_box = prepare_black_box(
            self.estimator, portfolio, seed=self._seed, n_jobs=self.n_jobs
        )
        self.estimator_ = black_box.estimator
        trees = readable_trees(black_box, portfolio, self._seed)
        is_guarded = self.alpha == "cv" and self.guard > 0
        names = filter(portfolio.varies, portfolio.schema)
        noise = [name for name in names if is_guarded and has_noise_levels(portfolio, name)]
        limits = self.max_depth, self.min_exposure, noise
        rules = [] if trees is None else node_rules(trees, portfolio, *limits)
        members = sift(portfolio, rules[: self.max_candidates], self.min_exposure)
        self.n_candidates_ = len(members)
        return members

    def _linear_terms(self, portfolio: Portfolio) -> list[Component]:
        components, ordinary = [], tempered(portfolio)
        for name in filter(portfolio.varies, portfolio.schema):
            feature = portfolio.schema[name]
            if not (self.linear and feature.is_numeric and len(portfolio.distribution(name)) > 1):
                continue
            values = ordinary.distribution(name)
            low, high = values.quantile(self.winsorize), values.quantile(1 - self.winsorize)
            if low == high or self.winsorize == 0:  # nothing would be left of a rare flag
                low, high = values.values[[0, -1]].tolist()
            if self.winsorize:
                low, high = np.clip([low, high], *values.usual_range()).tolist()
            term = Polynomial(feature, center=values.quantile(0.5), low=low, high=high)
            weights = np.array([_spread(ordinary, term) / _RULE_SPREAD, 1.0][: term.n_cells])
            components.append(Component(term, np.eye(term.n_cells), weights))
        return [tie_thin_cells(portfolio, one, self.min_exposure) for one in components]

    def _fit_lasso(self, lasso: RuleLasso) -> Floats:
        alphas = alpha_grid(lasso.design, 1.0, self.n_alphas, _WEAKEST_SHARE)
        if self.alpha == "cv":
            added = len(alphas) - self.n_alphas
            if self.alphas is not None:
                alphas = np.sort(np.asarray(self.alphas, dtype=float))[::-1]
            settings = self.guard, self.selection, self.verbose
            self.alpha_, self.cv_results_ = search_rules(lasso, alphas, added, *settings)
        else:
            self.alpha_ = float(self.alpha)
            for stronger in progress(alphas[alphas > self.alpha_], "penalties", self.verbose):
                lasso.approach(stronger)
            lasso.settle(self.alpha_, lasso.coefficients)
        self.held_ = lasso.finish(self.alpha_)
        return lasso.coefficients

    def _describe(self, tariff: Tariff, portfolio: Portfolio) -> None:
        rules = rule_table(tariff)
        of_rules = dict(zip(rules["rule"], rules["importance"], strict=True))
        importance = {
            factor: of_rules[factor.name] if factor.term.is_rule else _importance(portfolio, factor)
            for factor in tariff.factors
        }
        ranked = sorted(importance, key=lambda factor: -importance[factor])
        self.rules_ = rules.sort_values("importance", key=np.negative, kind="stable")
        self.rules_ = self.rules_.reset_index(drop=True)
        self.linear_terms_ = pd.DataFrame(
            [
                (f.term.name, f.term.low, f.term.high, f.coefficients[0], importance[f])
                for f in ranked
                if isinstance(f.term, Polynomial)
            ],
            columns=["feature", "low", "high", "coefficient", "importance"],
        )
        shares = dict.fromkeys(portfolio.columns, 0.0)
        for factor, value in importance.items():
            for feature in factor.term.features:
                shares[feature.name] += value / len(factor.term.features)
        self.feature_importances_ = pd.Series(shares, dtype=float) / (sum(shares.values()) or 1)
        self._rules = [factor.term for factor in ranked if factor.term.is_rule]
        self._names_out, self._fallbacks = self.rules_["rule"].tolist(), tariff.fallbacks
        self._used_features = list({one: 0 for rule in self._rules for one in rule.features})

    def _transform(self, columns: Columns, frame: pd.DataFrame) -> Any:
        matrix = np.empty((len(frame), len(self._rules)), order="F")
        for position, rule in enumerate(self._rules):
            matrix[:, position] = rule.lanes(columns)[0].cells
        return matrix


def _spread(portfolio: Portfolio, term: Polynomial) -> float:
    return portfolio.distribution(term.name).clipped(term.low, term.high).standard_deviation()


def _importance(portfolio: Portfolio, factor: Factor) -> float:
    """The standard deviation of a linear term's effect."""
    effect = factor.effect(portfolio.rows.columns)
    return Distribution(effect, portfolio.rows.weight).standard_deviation()
