"""What users keep: objects in enough settings to hold every class that a pickle can contain.

Every release runs this file, so it uses the public interface alone.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from xgboost import XGBRegressor

import ratesmith as rs
from ratesmith import metrics

PAIRS = [("age", "zone"), ("age", "power")]
# A report takes seconds, so one case of each kind writes it.
REPORTED = {
    "glm",
    "tariff-default",
    "tariff-controlled",
    "maidrr",
    "guided-calibrated",
    "aglm-polylines",
    "rules",
    "stepwise",
    "iblm-default",
    "pipeline",
    "table-edited",
    "classifier",
    "review-limited",
    "zones",
}
# The second release added the classifier, rate reviews, zones, typed tables and the command.
HAS_REVIEWS = hasattr(rs, "TariffClassifier")
TYPED = [
    ("base", "", 0.5),
    ("age", "18-25", 1.9),
    ("age", "26-64", 1.0),
    ("age", "65+", 1.7),
    ("zone", "N, NA", 1.6),
    ("zone", "other", 1.0),
]


@dataclass
class Case:
    """An object, with the rows that it was made from, and new ones."""

    subject: Any
    X: Any
    y: Any
    new: Any
    is_reported: bool = False


def portfolio(family, seed, n_rows=2_000):
    """Every kind of feature, with missing values, two interactions, exposure and an offset."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n_rows),
            "power": rng.lognormal(4.2, 0.3, n_rows).round(1),
            "zone": pd.Categorical(rng.choice(["N", "NA", "é", "01"], n_rows)),
            "cover": pd.Categorical.from_codes(rng.choice(3, n_rows), ["a", "b", "c"], True),
            "garaged": rng.random(n_rows) < 0.4,
            "years": rng.uniform(0.5, 2, n_rows),
            "shift": rng.normal(0, 0.1, n_rows),
        }
    )
    effect = ((X["age"] - 50) / 30) ** 2 + 0.01 * (X["power"] - 70) + 0.3 * X["cover"].cat.codes
    effect += 0.5 * X["zone"].eq("N") + 1.2 * (X["zone"].eq("NA") & (X["age"] < 45))
    effect += 0.8 * ((X["age"] > 60) & (X["power"] > 70)) - 0.3 * X["garaged"] + X["shift"] - 1
    mean = np.exp(effect.to_numpy())
    X["power"] = X["power"].mask(rng.random(n_rows) < 0.1)
    X["zone"] = X["zone"].mask(rng.random(n_rows) < 0.1)
    rates = {
        "poisson": rng.poisson(mean * X["years"]) / X["years"],
        "gamma": rng.gamma(3, mean / 3),
        "tweedie": rng.gamma(2 * rng.poisson(mean), 50),
        "inverse_gaussian": rng.wald(mean, 10),
        "gaussian": rng.normal(effect, 0.5),
        "binomial": rng.random(n_rows) < mean / (1 + mean),
    }
    return X, (rates[family] * X["years"]).to_numpy()


def fitted(model, family="poisson", *, offset=False):
    """The model fitted to totals. A pipeline's steps are set alike."""
    (X, y), (new, _) = portfolio(family, 0), portfolio(family, 1, 60)
    new.loc[:1, "age"] = [5, 120]
    settings = {"family": family, "exposure": "years", "offset": "shift" if offset else None}
    for key in model.get_params():
        if (name := key.rpartition("__")[2]) in settings and not key.startswith("base__"):
            model.set_params(**{key: settings[name]})
    if not offset:
        X, new = X.drop(columns="shift"), new.drop(columns="shift")
    return Case(model.fit(X, y), X, y, new)


def booster(**settings):
    return LGBMRegressor(n_estimators=30, num_leaves=6, verbose=-1, n_jobs=1, **settings)


def rate_by_formula(frame):
    return np.exp(((frame["age"] - 50) / 30) ** 2 + 0.5 * frame["zone"].eq("N") - 0.3)


def estimators():
    X, y = portfolio("poisson", 0)
    poisson = booster(objective="poisson")
    trained = booster(objective="poisson").fit(X.iloc[:, :5], y / X["years"])
    xgboost = XGBRegressor(n_estimators=15, max_depth=3, objective="count:poisson", n_jobs=1)
    forest = HistGradientBoostingRegressor(max_iter=10, max_depth=3)
    controlled = rs.TariffRegressor(
        booster(objective="gamma"),
        max_parameters=40,
        monotone={"power": "increasing"},
        interactions=PAIRS[:1],
        edges={"age": [25, 45, 60]},
        level_groups={"cover": [["a", "b"]]},
        base_levels={"zone": "N"},
        locked={"garaged": {True: 0.8}},
        selection="1se",
        cv=3,
    )
    calibrated = rs.GuidedGLMRegressor(trained, max_groups=5, calibrate=True, n_alphas=8, cv=2)
    curved = rs.AGLMRegressor(
        basis={"age": "lvariables", "power": "ramps"}, extrapolation="linear", n_bins=8, alpha=1e-3
    )
    stepped = rs.AGLMRegressor(n_bins=10, interactions=PAIRS, n_pair_bins=3, n_alphas=8, cv=2)
    pipeline = make_pipeline(rs.PDPartitioner(poisson, encode="category"), rs.GLMRegressor())
    search = GridSearchCV(rs.GLMRegressor(), {"alpha": [0.01, 0.1]}, scoring=metrics.gini_scorer)
    numbers = X[["age", "power"]].to_numpy()
    return {
        "glm": fitted(rs.GLMRegressor(), offset=True),
        "glm-path": fitted(rs.GLMRegressor(alpha="cv", l1_ratio=1, n_alphas=8), "binomial"),
        "glm-array": Case(rs.GLMRegressor().fit(numbers, y), numbers, y, numbers[:60]),
        "tariff-default": fitted(rs.TariffRegressor(cv=3)),
        "tariff-controlled": fitted(controlled, "gamma", offset=True),
        "tariff-gaussian": fitted(rs.TariffRegressor(booster(), cv=2), "gaussian"),
        "tariff-function": fitted(rs.TariffRegressor(rate_by_formula, interactions=0, cv=2)),
        "maidrr": fitted(rs.MaidrrSurrogate(poisson, max_groups=5, n_lambdas=5, cv=2)),
        "maidrr-frozen": fitted(rs.MaidrrSurrogate(FrozenEstimator(trained), n_lambdas=3, cv=2)),
        "guided-calibrated": fitted(calibrated),
        "guided-xgboost": fitted(rs.GuidedGLMRegressor(xgboost, alpha=0.1, cv=2), "tweedie"),
        "aglm-steps": fitted(stepped),
        "aglm-polylines": fitted(curved, "inverse_gaussian", offset=True),
        "rules": fitted(rs.RuleEnsemble(poisson, max_rules=15, n_alphas=10, cv=2), offset=True),
        "rules-disjoint": fitted(rs.RuleEnsemble(trained, disjoint=True, alpha=0.03)),
        "stepwise": fitted(rs.StepwiseGLMRegressor(poisson, max_groups=4, cv=2)),
        "stepwise-polynomials": fitted(rs.StepwiseGLMRegressor(), "gaussian"),
        "iblm-default": fitted(rs.IBLMRegressor(trim=0.3), offset=True),
        "iblm-xgboost": fitted(rs.IBLMRegressor(xgboost, base=rs.AGLMRegressor(alpha=0.01))),
        "iblm-kernel-shap": fitted(rs.IBLMRegressor(forest, early_stopping=False), "gamma"),
        "partitioner": fitted(rs.PDPartitioner(n_groups=3, interactions=PAIRS)),
        "partitioner-ordinal": fitted(rs.PDPartitioner(trained.booster_, encode="ordinal")),
        "binner": fitted(rs.AutoCalibratedBinner(poisson, group_categoricals=True, cv=2)),
        "o-dummies": fitted(rs.ODummyEncoder(n_bins=5, linear=True), offset=True),
        "ramps": fitted(rs.ODummyEncoder(n_bins=5, basis="ramps").set_output(transform="pandas")),
        "l-variables": fitted(rs.LVariableEncoder(n_bins=5)),
        "pipeline": fitted(pipeline, offset=True),
        "search": fitted(search),
    }


def typed_tariff():
    return rs.Tariff.from_frame(pd.DataFrame(TYPED, columns=["factor", "level", "relativity"]))


def mapped(seed, n_rows=4_000):
    """Policies in 70 of 80 postcodes, which are dearer in the north; and the map."""
    rng = np.random.default_rng(0)
    places = pd.DataFrame({"latitude": rng.uniform(50, 52, 80), "longitude": rng.uniform(3, 6, 80)})
    X, y = portfolio("poisson", seed, n_rows)
    X = X.drop(columns="shift").assign(postcode=rng.integers(0, 70, n_rows))
    return (
        X,
        y + rng.poisson(X["years"] * (places["latitude"] > 51).to_numpy()[X["postcode"]]),
        places,
    )


def second_release():
    """The estimators that the second release added, and the new arguments of the others."""
    poisson, prior = booster(objective="poisson"), typed_tariff()
    X, y, places = mapped(0)
    zoned = rs.TariffRegressor(poisson, exposure="years", locations={"postcode": places}, cv=2)
    redrawn = clone(zoned).set_params(prior=zoned.fit(X, y).tariff_)
    new = X[:60].assign(postcode=np.arange(20, 80))
    lapses, labels = X.drop(columns=["years", "postcode"]), np.where(y > 1, "lapsed", "kept")
    controls = {"cover": "b", "garaged": "average"}
    limited = rs.TariffRegressor(poisson, prior=prior, max_change=0.6, max_table_rows=30, cv=2)
    return {
        "classifier": Case(
            rs.TariffClassifier(cv=2).fit(lapses, labels), lapses, labels, lapses[:60]
        ),
        "review": fitted(rs.TariffRegressor(poisson, prior=prior, min_step=0.05, cv=2)),
        "review-limited": fitted(limited),
        "review-controls": fitted(rs.TariffRegressor(poisson, controls=controls), offset=True),
        "review-large-losses": fitted(rs.TariffRegressor(large_loss=0.95, cv=2), "tweedie"),
        "zones": Case(zoned, X, y, new),
        "zones-reviewed": Case(redrawn.fit(X, y), X, y, new),
    }


def cases():
    """The estimators, and what users get from them."""
    found = estimators() | (second_release() if HAS_REVIEWS else {})

    def beside(name, subject):
        return Case(subject, found[name].X, found[name].y, found[name].new)

    tariff, X = found["tariff-default"].subject.tariff_, found["tariff-default"].X
    edited = tariff.cap(0.7, 1.5).round(2)
    iblm = found["iblm-default"]
    found |= {
        "tariff-smaller": beside(
            "tariff-default", found["tariff-default"].subject.with_max_parameters(8)
        ),
        "table-edited": beside("tariff-default", edited),
        "table-product": beside("aglm-steps", found["aglm-steps"].subject.tariff_.multiply(edited)),
        "factor": beside("tariff-default", tariff["age"]),
        "comparison": beside("tariff-default", tariff.compare(edited, X, exposure="years")),
        "decomposition": beside("iblm-default", iblm.subject.decompose(iblm.new)),
        "deviance-scorer": beside("glm", metrics.deviance_scorer),
        "explained-scorer": beside("glm", metrics.deviance_explained_scorer),
        "own-scorer": beside("glm", metrics.Scorer(metrics.gini, normalize=True)),
    }
    if HAS_REVIEWS:
        model, pipeline = found["tariff-default"].subject, found["pipeline"].subject
        typed = typed_tariff().add_factor("cover", {"a": 1.0, "b": 1.3, "c": 1.8})
        found |= {
            "tariff-fewer-rows": beside("tariff-default", model.with_max_table_rows(12)),
            "table-typed": beside("tariff-default", typed),
            "table-blended": beside("tariff-default", typed.blend(tariff, 0.5).simplify(0.05)),
            "table-of-pipeline": beside("pipeline", rs.Tariff.from_pipeline(pipeline)),
        }
    return {name: replace(case, is_reported=name in REPORTED) for name, case in found.items()}
