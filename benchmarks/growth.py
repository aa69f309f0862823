"""How TariffRegressor, given a fitted black box, grows with rows, features and levels."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import lightgbm
import pandas as pd
from portfolios import THREADS, hardware, measured, show, warm_up

from ratesmith import TariffRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

REAL_FEATURES = 11
SIZES = {
    "rows": [(n_rows, 20, 40) for n_rows in (1_000_000, 10_000_000)],
    "features": [(200_000, n_features, 40) for n_features in (10, 30, 100)],
    "levels": [(500_000, 20, n_levels) for n_levels in (100, 1_000, 10_000)],
}


def simulate(n_rows, n_features, n_levels, seed=0):
    """Features with the exposure, and claims."""
    noise = max(n_features - REAL_FEATURES, 0)
    book = make_motor_portfolio(
        n_rows, n_regions=n_levels, n_noise_features=noise, random_state=seed
    )
    surplus = ["fuel"] if n_features < REAL_FEATURES else []
    return book.drop(columns=[*OUTCOME_COLUMNS, *surplus]), book["claims"].copy()


def black_box(n_features, n_levels):
    X, claims = simulate(200_000, n_features, n_levels, seed=1)
    years = X.pop("exposure")
    settings = {"num_leaves": 8, "n_estimators": 200, "min_child_samples": 200, "verbose": -1}
    booster = lightgbm.LGBMRegressor(objective="poisson", n_jobs=THREADS, **settings)
    return booster.fit(X, claims / years, sample_weight=years)


def run(n_rows, n_features, n_levels):
    warm_up()
    model = TariffRegressor(black_box(n_features, n_levels), exposure="exposure", n_jobs=THREADS)
    _, seconds, peak = measured(model.fit, *simulate(n_rows, n_features, n_levels))
    sizes = {"rows": n_rows, "features": n_features, "levels": n_levels}
    return sizes | {"seconds": seconds, "peak GB": peak, "parameters": model.tariff_.n_parameters}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SIZES, default=list(SIZES))
    print(hardware())
    for growing in parser.parse_args().only:
        # A process a run, so that no peak holds what an earlier run left behind.
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            table = pd.DataFrame([pool.submit(run, *sizes).result() for sizes in SIZES[growing]])
        show(f"Growth in {growing}", table.assign(ratio=table["seconds"] / table["seconds"][0]))
