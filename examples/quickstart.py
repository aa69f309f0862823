"""From a portfolio to a rating table, a workbook and a review report.

With no arguments the portfolio is simulated. With a CSV or Parquet file it is yours.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from portfolio_file import read_portfolio_file

from ratesmith import TariffRegressor, metrics, write_report
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("file", nargs="?", type=Path, help="a CSV or Parquet file, with a row a policy")
    add("--target", default="claims", help="the column of claim counts or costs")
    add("--exposure", default="exposure", help="the column of years at risk")
    add("--family", default="poisson", help="poisson, gamma, tweedie, ...")
    add("--ignore", nargs="+", default=[], help="columns that are not rating factors")
    add("--categorical", nargs="+", default=[], help="number columns that are codes")
    add("--max-parameters", type=int, default=150)
    add("--encoding", help="of a CSV file that is not UTF-8 or UTF-16, such as cp1252")
    add("--out", type=Path, default=Path("tariff_output"), help="the folder to write to")
    return parser.parse_args()


def main(options):
    if options.file is None:
        portfolio = make_motor_portfolio(45_000)
    else:
        portfolio = read_portfolio_file(options.file, options.encoding, options.categorical)
    for name in (options.target, options.exposure, *options.ignore, *options.categorical):
        if name not in portfolio:
            raise ValueError(f"there is no column {name!r}; the file has {list(portfolio)}")
    # Outcomes would give the answer away, so they are never rating factors.
    unused = {options.target, *options.ignore, *OUTCOME_COLUMNS, "holdout"} - {options.exposure}
    X, y = portfolio[[c for c in portfolio if c not in unused]], portfolio[options.target]
    labelled = {*X.select_dtypes(exclude=["number", "bool", "datetime"]), *options.categorical}
    X = X.assign(**{n: X[n].astype("category").cat.rename_categories(str) for n in labelled})
    holdout = np.random.default_rng(0).random(len(X)) < 1 / 3
    if "holdout" in portfolio and portfolio["holdout"].dtype == bool:
        holdout = portfolio["holdout"].to_numpy()
    print("Rating factors:", ", ".join(name for name in X if name != options.exposure))

    # Given no black box, the model first fits a LightGBM booster, and keeps it as estimator_.
    model = TariffRegressor(
        exposure=options.exposure,
        family=options.family,
        max_parameters=options.max_parameters,
        n_jobs=-1,
    ).fit(X[~holdout], y[~holdout])
    print(f"\n{model.tariff_}\n")

    X, y, years = X[holdout], y[holdout], X[options.exposure][holdout]
    booster_rates = model.estimator_.predict(X.drop(columns=options.exposure))
    prices = {"booster": booster_rates * years, "tariff": model.predict(X)}
    for name, totals in prices.items():
        deviance = metrics.deviance(y, totals, exposure=years, family=options.family)
        print(f"Holdout deviance of the {name}: {deviance:.5f}")

    options.out.mkdir(parents=True, exist_ok=True)
    model.tariff_.to_json(options.out / "tariff.json")
    try:
        model.tariff_.to_excel(options.out / "tariff.xlsx")
        write_report(model, X, y, options.out / "report.html")
    except ImportError as error:
        print(f"Wrote tariff.json in {options.out}. For the workbook and the report, {error}")
    else:
        print(f"Wrote tariff.json, tariff.xlsx and report.html in {options.out}")


if __name__ == "__main__":
    try:
        main(parse_arguments())
    except (ValueError, OSError, ImportError) as error:
        sys.exit(f"error: {error}")
