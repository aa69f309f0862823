"""Trains a booster on what a linear predictor leaves unexplained."""

import json
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from joblib import effective_n_jobs
from sklearn import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline

from ratesmith._typing import Floats
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.calling.aliases import names_of, value_of
from ratesmith.blackbox.calling.libraries import library_of, working_steps
from ratesmith.blackbox.training import default as training
from ratesmith.blackbox.training.clones import fit_clone
from ratesmith.blackbox.training.rescaling import rescale
from ratesmith.blackbox.training.tree_count import stopping_splits
from ratesmith.data.checks import listed
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import Schema
from ratesmith.models.iblm.contributions import AnyBooster, Booster, TreeBooster, tree_table

# By link, the objectives whose raw score is on that scale.
_OBJECTIVES = {
    "log": ("poisson", "gamma", "tweedie", "count:poisson", "reg:gamma", "reg:tweedie"),
    "logit": ("cross_entropy", "xentropy", "reg:logistic", "binary:logistic"),
    "identity": (
        *("regression", "regression_l2", "l2", "mse", "mean_squared_error", "huber"),
        *("l2_root", "rmse", "root_mean_squared_error", "reg:squarederror", "reg:pseudohubererror"),
    ),
}
_XGBOOST_OBJECTIVES = {
    "poisson": "count:poisson",
    "gamma": "reg:gamma",
    "tweedie": "reg:tweedie",
    "cross_entropy": "reg:logistic",
    "regression": "reg:squarederror",
}
# These settings name columns by their position in a table that the user never sees, or make the
# score something other than a sum of leaf values.
_REFUSED = {
    "monotone_constraints": "use monotone=",
    "interaction_constraints": "use interactions=",
    "categorical_feature": "use categorical_features=",
    "feature_types": "use categorical_features=",
    "linear_tree": "its SHAP values cannot be computed",
    "reg_sqrt": "it changes the scale of the scores",
}
_READ_OR_SET = (
    *("n_estimators", "early_stopping_rounds", "objective", "metric"),
    *("random_state", "n_jobs", "verbose"),
)
# What a GLM leaves is faint and lies in interactions, which calls for small steps and deep trees.
_OWN_SETTINGS = {"learning_rate": 0.05, "num_leaves": 31, "subsample": 0.75, "subsample_freq": 1}
_BACKGROUND_ROWS = 20
_PATIENCE = 50


@dataclass(frozen=True)
class Recipe:
    """How to train a booster. `groups` are the sets of features that may interact, if limited."""

    estimator: Any
    monotone: dict[str, int]
    groups: list[list[str]] | None
    early_stopping: bool
    seed: int

    def train(self, portfolio: Portfolio, start: Floats) -> Booster | None:
        """Boost from the linear predictor `start`. None if no feature varies."""
        features = tuple(f for name, f in portfolio.schema.items() if portfolio.varies(name))
        if not features:
            return None
        library = "lightgbm" if self.estimator is None else library_of(self.estimator)
        if library not in ("lightgbm", "xgboost"):
            return self._train_any(portfolio, features, start)
        train = self._train_lightgbm if library == "lightgbm" else self._train_xgboost
        return TreeBooster(train(_task(portfolio, start), features), features)

    def _constraints(self, features: tuple[Feature, ...]) -> dict[str, Any]:
        place = {feature.name: position for position, feature in enumerate(features)}
        found: dict[str, Any] = {}
        if self.monotone:
            found["monotone_constraints"] = tuple(self.monotone.get(name, 0) for name in place)
        if self.groups is not None:
            groups = [[place[name] for name in group if name in place] for group in self.groups]
            # LightGBM would not use a feature that is in no group at all.
            alone = [[i] for i in place.values() if not any(i in group for group in groups)]
            found["interaction_constraints"] = [group for group in groups if group] + alone
        return found

    def _train_lightgbm(self, task: Portfolio, features: tuple[Feature, ...]) -> Any:
        table = tree_table(features, task.rows.columns)
        settings = training.lightgbm_parameters(
            task.family, len(table), seed=self.seed, n_jobs=task.n_jobs
        )
        if self.estimator is None:
            settings, most = settings | _OWN_SETTINGS, training.MAX_TREES
        else:
            own = _settings_of(self.estimator, task.family)
            most = own.pop("n_estimators")
            shared = ["objective", "tweedie_variance_power", "random_state", "n_jobs", "verbose"]
            shared += ["deterministic"] + ["force_col_wise"] * ("force_row_wise" not in own)
            settings = {name: settings[name] for name in shared if name in settings} | own
            for name in ("early_stopping_rounds", "metric", "importance_type"):
                settings.pop(name, None)
        settings |= self._constraints(features)
        return training.train_booster(
            settings,
            table,
            task.rows.y,
            task.rows.weight,
            init_score=task.rows.offset,
            groups=task.groups,
            draws=task.draws(self.seed),
            max_trees=most,
            early_stopping=self.early_stopping,
            verbose=task.verbose,
        )

    def _train_xgboost(self, task: Portfolio, features: tuple[Feature, ...]) -> Any:
        import xgboost

        table, constraints = tree_table(features, task.rows.columns), self._constraints(features)
        own = _settings_of(self.estimator, task.family)
        loss = training.lightgbm_parameters(task.family, len(table), seed=self.seed, n_jobs=1)
        settings = {"random_state": self.seed, "n_jobs": effective_n_jobs(task.n_jobs)}
        if "objective" not in own:
            settings |= {name: loss[name] for name in loss if name.startswith("tweedie")}
            settings["objective"] = _XGBOOST_OBJECTIVES[loss["objective"]]
        if groups := constraints.get("interaction_constraints"):
            constraints["interaction_constraints"] = json.dumps(groups)  # a list must hold names
        model = clone(self.estimator).set_params(
            **{name: value for name, value in settings.items() if name not in own},
            **constraints,
            **dict.fromkeys(["early_stopping_rounds", "eval_metric", "callbacks"]),
            enable_categorical=True,
            missing=np.nan,
        )
        given = task.rows.y, task.rows.weight, task.rows.offset
        y, weight, start, factor = training.standard_task(model.objective, *given)
        fold_labels = task.draws(self.seed) if task.groups is None else task.groups
        splits = stopping_splits(y, fold_labels, self.seed)
        if self.early_stopping and splits:
            data = xgboost.DMatrix(
                table, y, weight=weight, base_margin=start, enable_categorical=True
            )
            losses = xgboost.cv(
                model.get_xgb_params(),
                data,
                model.get_num_boosting_rounds(),
                folds=splits,
                early_stopping_rounds=_PATIENCE,
                shuffle=False,
            )
            held_out = np.asarray(pd.DataFrame(losses).filter(regex="^test-.*-mean$"))
            model.set_params(n_estimators=1 + int(held_out[:, 0].argmin()))
        model.fit(table, y, sample_weight=weight, base_margin=start)
        if factor != 1:
            rescale(model, factor)
        return model

    def _train_any(
        self, portfolio: Portfolio, features: tuple[Feature, ...], start: Floats
    ) -> AnyBooster:
        if self.monotone or self.groups is not None:
            raise ValueError(
                f"monotone and interactions cannot be imposed on {type(self.estimator).__name__}; "
                "use LightGBM or XGBoost, or leave them out"
            )
        y, weight = _working_residuals(portfolio, start)
        is_multiplier = portfolio.family.link.name == "log"
        if is_multiplier:
            y = portfolio.rows.y / np.exp(start)
        names = [feature.name for feature in features]
        rows = replace(portfolio.rows, y=y, weight=weight / weight.mean(), offset=None)
        left_over = replace(portfolio, frame=portfolio.frame[names], rows=rows)
        model, inputs = fit_clone(self.estimator, left_over, self.seed)
        background = portfolio.sample(_BACKGROUND_ROWS, self.seed).rows.columns
        black_box = BlackBox(model, inputs)
        return AnyBooster(model, features, black_box, portfolio.schema, is_multiplier, background)


def check_trainable(estimator: Any) -> None:
    """Raise unless `estimator` is None or a regressor that can be trained afresh."""
    last = estimator
    while isinstance(last, Pipeline):
        last = working_steps(last)[-1]
    if isinstance(last, FrozenEstimator):
        raise TypeError(
            "estimator is frozen, but the booster must be trained on what the GLM leaves; "
            "pass it unfrozen"
        )
    trainable = hasattr(last, "fit") and hasattr(last, "get_params") and not isinstance(last, type)
    if estimator is not None and (not trainable or hasattr(last, "predict_proba")):
        raise TypeError(
            f"estimator={estimator!r} is not a regressor that can be trained; pass one with "
            "scikit-learn's interface, such as LGBMRegressor() or XGBRegressor()"
        )


def read_interactions(interactions: Any, schema: Schema) -> list[list[str]] | None:
    """The sets of features that may interact; None where all may."""
    if interactions is None:
        return None
    groups = [] if isinstance(interactions, Integral) and not interactions else interactions
    if not (
        isinstance(groups, list | tuple) and all(isinstance(g, set | list | tuple) for g in groups)
    ):
        raise ValueError(
            f"interactions={interactions!r} is not supported; use None, 0, or a list of groups of "
            "features, such as [('age', 'region')]"
        )
    return [sorted({schema.resolve("interactions", name) for name in group}) for group in groups]


def _settings_of(estimator: Any, family: Family) -> dict[str, Any]:
    """The settings that the user gave a LightGBM or XGBoost model, checked, and without aliases."""
    own = {name: value for name, value in estimator.get_params().items() if value is not None}
    for setting, remedy in _REFUSED.items():
        for name in names_of(setting):
            if own.get(name, False) is not False:
                raise ValueError(f"the booster sets {name}; remove it: {remedy}")
    for setting in _READ_OR_SET:
        if (value := value_of(setting, own)) is not None:
            own = {name: own[name] for name in own if name not in names_of(setting)}
            own[setting] = value
    if own.get("objective") == "reg:squarederror":  # XGBoost's default is no choice
        del own["objective"]
    allowed = _OBJECTIVES[family.link.name]
    if own.get("objective", allowed[0]) not in allowed:
        is_xgboost = library_of(estimator) == "xgboost"
        fitting = [name for name in allowed if (":" in name) == is_xgboost]
        raise ValueError(
            f"the booster has objective={own['objective']!r}, whose scores cannot be added to this "
            f"GLM's; leave it unset, or use one of {listed(fitting)}"
        )
    return own


def _task(portfolio: Portfolio, start: Floats) -> Portfolio:
    """The problem in a family that boosters have. The offset is where their scores start."""
    family, y, weight = portfolio.family, portfolio.rows.y, portfolio.rows.weight
    if family.power == 0 or family.link.name != ("logit" if family.is_binomial else "log"):
        y, weight = _working_residuals(portfolio, start)
        family, start = Family.named("gaussian"), np.zeros(len(y))
    elif family.power > 2:  # under these weights the gamma loss has this family's gradient
        weight = weight * np.exp((2 - family.power) * start)
    rows = replace(portfolio.rows, y=y, weight=weight, offset=start)
    return replace(portfolio, family=family, rows=rows)


def _working_residuals(portfolio: Portfolio, start: Floats) -> tuple[Floats, Floats]:
    """The target and weights under which squared error takes a Newton step from `start`."""
    family, rows = portfolio.family, portfolio.rows
    rate = family.link.inverse(start)
    slope = family.link.slope(rate)
    return (rows.y - rate) / slope, rows.weight * slope**2 / family.variance(rate)
