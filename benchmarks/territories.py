"""Territory zones: accuracy on Belgian postcodes, and recovery and time on a simulated map."""

import time
import warnings
from itertools import product

import numpy as np
import pandas as pd
from portfolios import (
    THREADS,
    Sample,
    command_line,
    fit_black_box,
    hardware,
    read_split,
    show,
    warm_up,
)

from ratesmith import TariffRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.exceptions import UnseenValueWarning

# Of the training rows. The second is 40% of all rows.
SHARES_OF_ROWS, N_WITHHELD, N_DRAWS = (0.4, 0.6), 100, 5
N_POSTCODES, N_POLICIES = 20_000, 1_000_000


def fit(rows, estimator=None, **settings):
    model = TariffRegressor(estimator, n_jobs=THREADS, **settings)
    return model.fit(rows.X, rows.y, sample_weight=rows.weight)


def belgium(folder, share):
    """Each draw takes a share of the training rows, and withholds some postcodes altogether."""
    train, test = read_split(folder, "bemtpl_geo")
    places = pd.read_parquet(folder / "be_postcodes.parquet").set_index("postcode")

    def without(X):
        return X.drop(columns="postcode")

    def as_numbers(X):
        return without(X).assign(**places.loc[X["postcode"].astype(str)].set_axis(X.index))

    forms = {
        "no geography": (without, None),
        "plain levels": (pd.DataFrame.copy, None),
        "latitude and longitude": (as_numbers, None),
        "zones": (pd.DataFrame.copy, {"postcode": places}),
    }
    found = []
    for seed in range(N_DRAWS):
        rng = np.random.default_rng(seed)
        is_withheld = train.X["postcode"].isin(rng.choice(places.index, N_WITHHELD, replace=False))
        rows = train[(rng.random(len(train.y)) < share) & ~is_withheld.to_numpy()]
        deviances = {}
        for name, (form, locations) in forms.items():
            model = fit(Sample(form(rows.X), rows.y, rows.weight), locations=locations)
            deviances[name] = test.deviance(model.predict(form(test.X)))
        changes = 100 * (pd.Series(deviances) / deviances["no geography"] - 1)
        found.append({**changes[1:], "number of zones": model.tariff_["postcode"].term.n_cells})
    table = pd.DataFrame(found, dtype=float)
    table.loc["mean"] = table.mean()
    show(
        f"Holdout deviance against no geography, %, from {share:.0%} of the training rows", table, 3
    )


def simulated():
    """Waves, a slope and a city, on postcodes of very different sizes; then no effect at all."""
    rng = np.random.default_rng(0)
    east, north = rng.random((2, N_POSTCODES))
    places = pd.DataFrame({"latitude": 46 + 4 * north, "longitude": 6 * east})
    smooth = 0.25 * np.sin(5 * east) * np.cos(4 * north) + 0.2 * east
    smooth += 0.4 * np.exp(-((east - 0.3) ** 2 + (north - 0.7) ** 2) / 0.01)
    sizes = rng.lognormal(0, 1, N_POSTCODES)
    postcode = rng.choice(N_POSTCODES, N_POLICIES, p=sizes / sizes.sum())
    data = make_motor_portfolio(N_POLICIES)
    X, weight = data.drop(columns=[*OUTCOME_COLUMNS, "exposure"]), data["exposure"].to_numpy()
    found = {}
    for name, truth in {"smooth": smooth, "noise": 0 * smooth}.items():
        y = rng.poisson(data["true_frequency"] * weight * np.exp(truth[postcode])) / weight
        for n_features, label in product((X.shape[1], 3), ("fitted booster", "default booster")):
            plain = Sample(X.iloc[:, :n_features], y, weight)
            located = Sample(plain.X.assign(postcode=postcode), y, weight)
            box = fit_black_box(plain[:100_000])[0] if label == "fitted booster" else None
            start = time.process_time()
            fit(plain, box)
            middle = time.process_time()
            model = fit(located, box, locations={"postcode": places})
            seconds = middle - start, time.process_time() - middle
            effects = np.zeros(N_POSTCODES)
            if "postcode" in model.tariff_:
                effects = model.tariff_["postcode"].effect({"postcode": np.arange(N_POSTCODES)})
            found[name, n_features, label] = {
                "zones": len(set(effects)),
                "true sd": truth.std(),
                "error sd": (effects - truth).std(),
                "CPU s without": seconds[0],
                "CPU s with": seconds[1],
                "ratio": seconds[1] / seconds[0],
            }
    show(f"{N_POSTCODES:,} postcodes, {N_POLICIES:,} policies", pd.DataFrame(found).T, 3)


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--only", choices=["belgium", "simulated"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UnseenValueWarning)  # plain levels lack the withheld postcodes
    print(hardware())
    warm_up()
    if arguments.only != "simulated":
        for share in SHARES_OF_ROWS:
            belgium(arguments.data, share)
    if arguments.only != "belgium":
        simulated()
