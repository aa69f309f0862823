"""TariffRegressor: accuracy by printed rows, noise, stability, and the black box's part."""

import warnings
from itertools import combinations

import numpy as np
import pandas as pd
from accuracy import by_portfolio, case, delta, fit, t_boost
from portfolios import (
    SIX,
    THREADS,
    Sample,
    command_line,
    fit_black_box,
    read_split,
    show,
    timed,
    warm_up,
)
from sklearn.ensemble import RandomForestRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OrdinalEncoder
from tasks import BEYOND_FREQUENCY, read_task, with_booster

from ratesmith import TariffRegressor
from ratesmith.data.families import Family
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.exceptions import RatesmithWarning

SPLITS = (None, 11, 12, 13)
LIMITS = {"50 rows": 50, "100 rows": 100, "default": None}


def rows(model):
    return len(model.tariff_.to_frame())


def constant_of(train):
    mean = np.average(train.y, weights=train.weight)
    return lambda frame: np.full(len(frame), mean)


def sizes(folder):
    """The six portfolios, on the reference split and three others."""
    found = {}
    for seed in SPLITS:
        for name in SIX:
            train, test, booster, reference, _ = case.__wrapped__(folder, name, seed)
            model = fit(TariffRegressor(booster), train)[0]
            for label, limit in LIMITS.items():
                rates = model.with_max_table_rows(limit).predict(test.X)
                found[f"ΔD %, {label}", str(seed), name] = delta(test, rates, reference)
            found["rows, default", str(seed), name] = rows(model)
    table = by_portfolio(found)
    show("By split", table, 3)
    show("Mean of the splits", table.groupby(level=0, sort=False).mean(), 3)


def boxes(folder):
    """Useless black boxes on the six portfolios, and the true rate on the simulator."""
    found = {}
    for name in SIX:
        train, test, booster, reference, _ = case(folder, name)
        coding = OrdinalEncoder(encoded_missing_value=-1)
        forest = make_pipeline(coding, RandomForestRegressor(10, max_features=0.4, n_jobs=2))
        constant = constant_of(train)
        for label, box in {"booster": booster, "constant": constant, "forest": forest}.items():
            rates = fit(TariffRegressor(box), train)[0].predict(test.X)
            found[label, name] = delta(test, rates, reference)
    show("ΔD % by black box", by_portfolio(found), 3)

    found, test = {}, make_motor_portfolio(200_000, random_state=99)
    truth, unit_deviance = test["true_frequency"], Family.named().unit_deviance
    floor = test["exposure"] @ unit_deviance(test["claims"] / test["exposure"], truth)
    for seed in range(5):
        book = make_motor_portfolio(50_000, random_state=seed)
        train = Sample(book.loc[:, :"noise_2"], book["claims"] / book["exposure"], book["exposure"])
        known = book.set_index(["density", "noise_1", "noise_2"])["true_frequency"]
        known = known[~known.index.duplicated()]

        def true_rate(frame, known=known):
            return known.reindex(pd.MultiIndex.from_frame(frame[known.index.names])).to_numpy()

        booster = fit_black_box(train)[0]
        models = {"the booster itself": booster}
        for label, box in {"tariff of the booster": booster, "of the true rate": true_rate}.items():
            models[label] = fit(TariffRegressor(box), train)[0]
        for label, model in models.items():
            rates = model.predict(test[train.X.columns])
            found[label, seed] = 100 * test["exposure"] @ unit_deviance(truth, rates) / floor
    show("Simulator: expected deviance over the true rate's, %", by_portfolio(found), 3)


def noise(folder):
    """Noise columns, costs that depend on nothing, and another seed."""
    train, n_rated, spreads = read_split(folder, "bemtpl")[0], 0, []
    for rng in map(np.random.default_rng, range(20)):
        some = train[rng.permutation(len(train.y)) < 50_000]
        columns = {
            "noise_normal": rng.normal(size=50_000).round(2),
            "noise_whole": rng.integers(0, 50, 50_000),
            "noise_flag": rng.random(50_000) < 0.2,
            "noise_8": pd.Categorical(rng.integers(0, 8, 50_000)),
            "noise_60": pd.Categorical(rng.integers(0, 60, 50_000)),
        }
        model = fit(TariffRegressor(), Sample(some.X.assign(**columns), some.y, some.weight))[0]
        n_rated += len(columns.keys() & model.tariff_.features.keys())
        for n_rows, sigma in ((1_000, 2.0), (5_000, 1.5)):
            costs = Sample(some.X[:n_rows], rng.lognormal(7, sigma, n_rows), np.ones(n_rows))
            prices = fit(TariffRegressor(family="gamma"), costs)[0].predict(costs.X)
            spreads.append(prices.max() / prices.min())
    print(f"\nNoise columns rated: {n_rated} of 100")
    print(f"Flat severity: {np.sum(np.array(spreads) < 1.1)} of 40, at most {max(spreads):.2f}")

    train = read_task(folder, "fleets")[0]
    prices = [fit(TariffRegressor(random_state=s), train)[0].predict(train.X) for s in range(5)]
    moved = [np.mean(np.abs(one / other - 1) > 0.05) for one, other in combinations(prices, 2)]
    print(f"fleets, moved over 5% by a seed: {np.mean(moved):.1%}, at most {max(moved):.1%}")


def others(folder):
    """Fleets, injury costs and mines, with the reference black box and with the default one."""
    found = {}
    for name in ("fleets", "injuries", "mines"):
        train, test, family, booster = with_booster(folder, name)
        reference = booster.predict(test.X)
        model = fit(TariffRegressor(booster, family=family), train)[0]
        for label, limit in LIMITS.items():
            rates = model.with_max_table_rows(limit).predict(test.X)
            found[f"ΔD %, {label}", name] = delta(test, rates, reference, family=family)
        found["rows, default", name] = rows(model)
        rates = fit(TariffRegressor(family=family), train)[0].predict(test.X)
        found["ΔD %, no black box given", name] = delta(test, rates, reference, family=family)
    show("Other lines of business", by_portfolio(found, False), 3)


def beyond(folder):
    """What the booster adds to a constant, on injuries, costs and charged premiums."""
    found = {}
    for name in BEYOND_FREQUENCY:
        train, test, family, booster = with_booster(folder, name)
        reference = booster.predict(test.X)
        for label, box in {"booster": booster, "constant": constant_of(train)}.items():
            rates = fit(TariffRegressor(box, family=family), train)[0].predict(test.X)
            found[label, name] = delta(test, rates, reference, family=family)
    show("ΔD % by black box", by_portfolio(found).T, 2)


def steadiness(folder):
    """How far one row less moves the prices of 20,000 simulated policies, with defaults."""
    moves = []
    for seed in range(21):
        book = make_motor_portfolio(20_000, random_state=seed)
        X, claims = book.drop(columns=list(OUTCOME_COLUMNS)), book["claims"]
        whole, less = (
            TariffRegressor(exposure="exposure").fit(X.drop(index=gone), claims.drop(index=gone))
            for gone in ([], [np.random.default_rng(seed).integers(len(X))])
        )
        moves.append(np.mean(np.abs(less.predict(X) / whole.predict(X) - 1)))
    print(f"\nMean move: median {np.median(moves):.2%}, at most {max(moves):.2%}")
    print(f"Over 1% in {np.sum(np.array(moves) > 0.01)} of {len(moves)}")


def times(folder):
    """Seconds over the reference black box's, with one thread, and with as many as it has."""
    warm_up()
    found = {}
    for name in ("fremtpl", "pricingame"):
        train, _, booster, _, seconds = case.__wrapped__(folder, name)
        models = {
            "given the booster": TariffRegressor(booster),
            "with its own": TariffRegressor(),
            "following the booster": TariffRegressor(booster, fit_to="black_box"),
        }
        found["the booster, in seconds", name] = seconds
        for label, model in models.items():
            for threads in (1, THREADS):
                own = timed(model.set_params(n_jobs=threads).fit, train.X, train.y, train.weight)[1]
                found[f"{label}, n_jobs={threads}", name] = own / seconds
    show("Time", by_portfolio(found, False))


def literature(folder):
    """The split of Wüthrich and Merz: 100 times the mean deviance of a policy."""
    train, test = read_split(folder, "fremtpl_wm")
    booster = fit_black_box(train)[0]

    def by_policy(rates):
        return 100 * test.weight * Family.named().unit_deviance(test.y, rates)

    free = fit(TariffRegressor(booster), train)[0]
    rising = fit(TariffRegressor(booster, monotone={"BonusMalus": "increasing"}), train)[0]
    models = {"free": free, "free, 100 rows": free.with_max_table_rows(100), "monotone": rising}
    tables = {label: (model.predict(test.X), rows(model)) for label, model in models.items()}
    tables["t-boost"] = t_boost(train, test)[:2]
    reference = by_policy(booster.predict(test.X))
    found = {"the booster": {"deviance": reference.mean()}}
    for label, (rates, n_rows) in tables.items():
        own = by_policy(rates)
        error = np.std(own - reference) / np.sqrt(len(own))
        found[label] = {"deviance": own.mean(), "error of the gap": error, "rows": n_rows}
    show("fremtpl_wm", pd.DataFrame(found).T, 3)


PARTS = {
    part.__name__: part
    for part in (sizes, boxes, beyond, noise, steadiness, others, times, literature)
}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", RatesmithWarning)
    for part in options.only:
        PARTS[part](options.data)
