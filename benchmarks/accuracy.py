"""Holdout accuracy of every method, with its defaults, on the real portfolios."""

import json
import warnings
from functools import cache

import numpy as np
import pandas as pd
from portfolios import (
    SIX,
    THREADS,
    Sample,
    command_line,
    fit_black_box,
    hardware,
    measured,
    read_split,
    show,
    warm_up,
)
from sklearn.tree import DecisionTreeRegressor

import ratesmith as rs
from ratesmith import metrics
from ratesmith.datasets import make_motor_portfolio
from ratesmith.exceptions import RatesmithWarning

METHODS = {
    "TariffRegressor": lambda booster: rs.TariffRegressor(booster),
    "MaidrrSurrogate": lambda booster: rs.MaidrrSurrogate(booster),
    "GuidedGLMRegressor": lambda booster: rs.GuidedGLMRegressor(booster),
    "AGLMRegressor, steps": lambda booster: rs.AGLMRegressor(),
    "AGLMRegressor, L-variables": lambda booster: rs.AGLMRegressor(basis="lvariables"),
    "IBLMRegressor": lambda booster: rs.IBLMRegressor(),
    "RuleEnsemble": lambda booster: rs.RuleEnsemble(booster),
    "StepwiseGLMRegressor": lambda booster: rs.StepwiseGLMRegressor(booster),
    "GLMRegressor": lambda booster: rs.GLMRegressor(alpha=1e-5),
}


@cache
def case(folder, name, split_seed=None):
    train, test = read_split(folder, name, split_seed=split_seed)
    booster, seconds = fit_black_box(train)
    return train, test, booster, booster.predict(test.X), seconds


def fit(model, train):
    return measured(model.set_params(n_jobs=THREADS).fit, train.X, train.y, train.weight)


def delta(test, rates, reference, **family):
    """ΔD in per cent. Fails unless every row has a price."""
    return 100 * metrics.delta_deviance(
        test.y, rates, reference, sample_weight=test.weight, **family
    )


def by_portfolio(cells, with_mean=True):
    table = pd.Series(cells).unstack(sort=False)
    return table.assign(mean=table.mean(axis=1)) if with_mean else table


def baselines(train, test, booster):
    """The maidrr paper's two surrogates, fitted to the black box's predictions."""
    target = booster.predict(train.X)
    linear = rs.GLMRegressor(family="gaussian").fit(train.X, target, train.weight)
    columns = [pd.get_dummies(rows.X) for rows in (train, test)]
    tree = DecisionTreeRegressor(max_depth=4, random_state=0).fit(columns[0], target, train.weight)
    # A linear model can go below zero, where the deviance has no value.
    return {
        "linear surrogate": linear.predict(test.X).clip(target.min()),
        "depth-4 tree": tree.predict(columns[1]),
    }


def methods(folder, names=SIX):
    """Every method beside the black box."""
    found = {
        key: {}
        for key in ("ΔD %", "parameters", "rows", "seconds", "time / black box's", "peak GB")
    }
    fidelity, boosters = {}, {}
    for name in names:
        train, test, booster, reference, seconds = case(folder, name)
        boosters["trees", name], boosters["seconds", name] = booster.n_estimators, seconds
        boosters["deviance", name] = test.deviance(reference)
        prices = baselines(train, test, booster)
        for method, make in METHODS.items():
            model, own_seconds, peak = fit(make(booster), train)
            prices[method] = model.predict(test.X)
            found["parameters"][method, name] = model.tariff_.n_parameters
            found["rows"][method, name] = len(model.tariff_.to_frame())
            found["time / black box's"][method, name] = own_seconds / seconds
            found["seconds"][method, name] = own_seconds
            found["peak GB"][method, name] = peak
        for method, rates in prices.items():
            found["ΔD %"][method, name] = delta(test, rates, reference)
            if method not in METHODS or method == "MaidrrSurrogate":
                scores = metrics.fidelity(reference, rates, sample_weight=test.weight)
                fidelity |= {(f"{method}: {key}", name): value for key, value in scores.items()}
    show("The black box", by_portfolio(boosters, False), digits=5)
    for title, cells in found.items():
        show(title, by_portfolio(cells), digits=3 if title == "ΔD %" else 2)
    show("Fidelity to the black box", by_portfolio(fidelity))


def t_boost(train, test):
    """t-boost with its defaults: its holdout rates, the cells of its tables, and its seconds."""
    import polars
    from t_boost import TBoostRegressor

    claims = (train.y * train.weight).round()
    table = polars.from_pandas(train.X.assign(claims=claims, years=train.weight))
    model = TBoostRegressor(objective="poisson", n_jobs=THREADS)
    _, seconds, _ = measured(model.fit, table, "claims", exposure="years")
    cells = sum(len(each["values"]) for each in json.loads(model.tables(table))["tables"])
    return np.asarray(model.predict(polars.from_pandas(test.X))), cells, seconds


def peers(folder):
    """A booster that yields rating tables, beside the black box."""
    found = {}
    for name in SIX:
        train, test, _, reference, seconds = case(folder, name)
        rates, found["cells", name], own_seconds = t_boost(train, test)
        found["ΔD %", name] = delta(test, rates, reference)
        found["time / black box's", name] = own_seconds / seconds
    show("t-boost", by_portfolio(found), digits=3)


def costs(folder):
    """Gamma severity and Tweedie pure premium, beside a booster with the same objective."""
    rows = {}
    for name in ("bemtpl", "fremtpl"):
        for target, family in (("severity", "gamma"), ("premium", "tweedie")):
            train, test = read_split(folder, name, target=target)
            booster = fit_black_box(train, family)[0]
            reference = booster.predict(test.X)
            tariff = fit(rs.TariffRegressor(booster, family=family), train)[0]
            linear = fit(rs.GLMRegressor(family=family, alpha=1e-5), train)[0]
            constant = np.full(len(test.y), np.average(train.y, weights=train.weight))
            prices = {"tariff": tariff.predict(test.X), "linear": linear.predict(test.X)}
            rows[name, family] = {
                "LightGBM's deviance": test.deviance(reference, family=family),
                **{
                    f"ΔD % {key}": delta(test, rates, reference, family=family)
                    for key, rates in (prices | {"constant": constant}).items()
                },
                "rows": len(tariff.tariff_.to_frame()),
            }
    show("Severity and pure premium", pd.DataFrame(rows).T, digits=3)


def postcode(folder):
    """A simulated 5,000-level postcode: as it is, and shuffled into pure noise."""
    samples = []
    for seed in (0, 1):
        book = make_motor_portfolio(200_000, n_regions=5_000, random_state=seed)
        X = book.loc[:, :"noise_2"]
        samples.append(Sample(X, (book["claims"] / book["exposure"]).to_numpy(), book["exposure"]))
    rng, rows = np.random.default_rng(0), {}
    noise = [
        Sample(s.X.assign(region=s.X["region"].array[rng.permutation(len(s.y))]), s.y, s.weight)
        for s in samples
    ]
    for label, (train, test) in {"true effect": samples, "pure noise": noise}.items():
        booster = fit_black_box(train)[0]
        model = fit(rs.TariffRegressor(booster), train)[0]
        without = fit(rs.TariffRegressor(booster, excluded_features=["region"]), train)[0]
        groups = model.tariff_["region"].term.n_cells if "region" in model.tariff_ else 1
        change = delta(test, model.predict(test.X), without.predict(test.X))
        rows[label] = {"groups": groups, "ΔD % against leaving it out": change}
    show("A postcode of 5,000 levels", pd.DataFrame(rows).T, digits=3)


def iblm(folder):
    """The IBLM paper's measure on its own target."""
    train, test = read_split(folder, "fremtpl_rate")
    models = {"GLMRegressor": rs.GLMRegressor(), "IBLMRegressor": rs.IBLMRegressor()}
    scores = {key: fit(model, train)[0].score(test.X, test.y) for key, model in models.items()}
    show("fremtpl_rate: % of holdout deviance explained", 100 * pd.Series(scores))


PARTS = {part.__name__: part for part in (methods, peers, costs, postcode, iblm)}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", RatesmithWarning)
    print(hardware())
    warm_up()
    for part in options.only:
        PARTS[part](options.data)
