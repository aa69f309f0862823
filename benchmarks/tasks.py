"""Tasks beyond the six portfolios: injuries, costs and charged premiums."""

import numpy as np
import pandas as pd
from portfolios import SIX, Sample, fit_black_box, read_split

#: The premiums that were charged for three covers and in all, by their column.
PREMIUMS = {"liability": "PremTPLM", "damage": "PremDamAll", "theft": "PremTheft", "all": "PremTot"}
COSTS = [
    f"{book} {kind}" for book in ("bemtpl", "fremtpl", "motor") for kind in ("severity", "cost")
]
CHARGED = [f"premium, {cover}" for cover in PREMIUMS]
BEYOND_FREQUENCY = ("mines", "injuries", *COSTS, *CHARGED)


def read_task(folder, name):
    """Training rows, holdout rows, and the family."""
    book, _, kind = name.partition(" ")
    if name in SIX:
        return *read_split(folder, name), "poisson"
    if name in ("mines", "fleets"):
        unused, halves = ["Year", "PolicyID", "YEAR"], read_split(folder, name)
        rows = (Sample(s.X.drop(columns=unused, errors="ignore"), s.y, s.weight) for s in halves)
        return *rows, "poisson"
    if name == "injuries":
        data = pd.read_parquet(folder / "injuries.parquet")
        holdout, amount = data.pop("holdout").to_numpy(), data.pop("amount").to_numpy()
        claims = Sample(data, amount, np.ones(len(data)))
        return claims[~holdout], claims[holdout], "gamma"
    family = "tweedie" if kind == "cost" else "gamma"
    if book in SIX:
        return *read_split(folder, book, target="premium" if kind == "cost" else kind), family
    rows, year = _motor(folder, kind)
    is_used = (rows.weight > 0) & ((rows.y > 0) | (kind == "cost"))
    return rows[is_used & (year == 2003)], rows[is_used & (year == 2004)], family


def with_booster(folder, name):
    """What `read_task` gives, and the reference black box of the training rows."""
    train, test, family = read_task(folder, name)
    return train, test, family, fit_black_box(train, family)[0]


def _motor(folder, kind):
    """Each policy-year of `motor_policies`, and its year. Payments of zero or less are left out."""
    keys = ["PolicyID", "Year"]
    policies = pd.read_parquet(folder / "motor_policies.parquet").drop_duplicates(keys)
    payments = pd.read_parquet(folder / "motor_claims.parquet").query("Payment > 0")
    totals = policies[keys].join(payments.groupby(keys)["Payment"].agg(["sum", "size"]), on=keys)
    cost, count = totals[["sum", "size"]].fillna(0).to_numpy().T
    X = policies.drop(columns=[*keys, *policies.filter(regex="^Prem")])
    if kind == "severity":
        rows = Sample(X, cost / count.clip(1), count)
    else:
        y = cost if kind == "cost" else policies[PREMIUMS[kind]].to_numpy(dtype=float)
        rows = Sample(X, y, np.ones(len(X)))
    return rows, policies["Year"].to_numpy()
