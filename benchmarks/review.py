"""A rate review on simulated and real portfolios, and TariffClassifier on lapses."""

import warnings

import lightgbm
import numpy as np
import pandas as pd
from accuracy import by_portfolio, delta, fit
from portfolios import SIX, Sample, command_line, fit_black_box, read_split, show
from sklearn.metrics import log_loss

from ratesmith import TariffClassifier, TariffRegressor
from ratesmith.datasets import make_motor_portfolio
from ratesmith.exceptions import RatesmithWarning


def simulated(n_rows, seed, rate_of=None):
    """Policies of the simulator, whose claims follow `rate_of` if it is given."""
    book = make_motor_portfolio(n_rows, random_state=seed)
    X, years, claims = book.loc[:, :"noise_2"], book["exposure"], book["claims"]
    if rate_of is not None:
        claims = np.random.default_rng(10_000 + seed).poisson(rate_of(X) * years)
    return Sample(X, (claims / years).to_numpy(), years.to_numpy())


def changed_factors(prior, tariff):
    before, after = (each.to_frame().iloc[1:] for each in (prior, tariff))
    rows = [
        {*zip(t["term"], t["level"], t["relativity"].round(9), strict=True)}
        for t in (before, after)
    ]
    return {term for term, _, _ in rows[0] ^ rows[1]}


def truth(_):
    """How often a right prior is changed, and a moved factor is found."""
    prior = fit(TariffRegressor(), simulated(100_000, 0))[0].tariff_
    print(f"\nThe prior has {len(prior.to_frame())} rows")
    reviews = (simulated(5_000, seed, prior.predict) for seed in range(1, 101))
    tariffs = [fit(TariffRegressor(prior=prior), rows)[0].tariff_ for rows in reviews]
    print(f"Unchanged on 5,000 rows: {sum(not changed_factors(prior, t) for t in tariffs)} of 100")

    def moved(X):
        return prior.predict(X) * np.where(X["fuel"] == "diesel", 1.4, 1)

    reviews = (simulated(100_000, seed, moved) for seed in range(1, 21))
    tariffs = [fit(TariffRegressor(prior=prior), rows)[0].tariff_ for rows in reviews]
    alone = sum(changed_factors(prior, tariff) == {"fuel"} for tariff in tariffs)
    policies = simulated(100, 0).X.iloc[[0, 0]].assign(fuel=["petrol", "diesel"])
    moves = [np.divide(*(t.predict(policies) / prior.predict(policies))[::-1]) for t in tariffs]
    print(f"Diesel up 40% on 100,000 rows: found as {min(moves):.2f} to {max(moves):.2f}")
    print(f"No other factor changed: {alone} of 20")


def real(folder):
    """A prior from four fifths of the training rows, reviewed on the last fifth."""
    found = {}
    for name in SIX:
        train, test = read_split(folder, name)
        reference = fit_black_box(train)[0].predict(test.X)
        is_new = np.random.default_rng(0).random(len(train.y)) < 0.2
        prior = fit(TariffRegressor(), train[~is_new])[0].tariff_
        tariffs = {
            "the prior": prior,
            "its review": fit(TariffRegressor(prior=prior), train[is_new])[0].tariff_,
            "the last fifth alone": fit(TariffRegressor(), train[is_new])[0].tariff_,
        }
        for label, tariff in tariffs.items():
            found[label, name] = delta(test, tariff.predict(test.X), reference)
    show("ΔD %", by_portfolio(found), 3)


def lapses(folder):
    """TariffClassifier beside the reference LightGBM with a binary objective."""
    data = pd.read_parquet(folder / "lapse.parquet")
    holdout, y = data.pop("holdout").to_numpy(), data.pop("lapse").to_numpy()
    rows = Sample(data, y, np.ones(len(y)))
    train, test = rows[~holdout], rows[holdout]
    settings = fit_black_box(train, "binary")[0].get_params()
    booster = lightgbm.LGBMClassifier(**settings).fit(train.X, train.y)
    reference, found = log_loss(test.y, booster.predict_proba(test.X)), {}
    for label, box in {"the booster as black box": booster, "the default": None}.items():
        model = TariffClassifier(box).fit(train.X, train.y)
        loss = log_loss(test.y, model.predict_proba(test.X))
        size = len(model.tariff_.to_frame())
        found[label] = {"log loss": loss, "over the booster's, %": 100 * (loss / reference - 1)}
        found[label]["rows"] = size
    show(f"lapse: the booster's log loss is {reference:.5f}", pd.DataFrame(found).T, 5)


PARTS = {part.__name__: part for part in (truth, real, lapses)}

if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    warnings.simplefilter("ignore", RatesmithWarning)
    for part in options.only:
        PARTS[part](options.data)
