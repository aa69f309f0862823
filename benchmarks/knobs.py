"""What moves when one constant of TariffRegressor changes, on splits inside the training rows.

    python knobs.py DATA --set ROUGH_BANDS=8 PRIOR_FREEDOM=1e9 CAP_SHARE --tasks mines simulated

A bare name is halved and then doubled; without `--set`, so is every number in a `tuning` module.
A copy that was made on import, as for an argument's default or in a kernel, does not change.
"""

import sys
import time
import warnings
from ast import literal_eval
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd
from portfolios import SIX, Sample, command_line, fit_black_box, show, warm_up
from tasks import read_task

from ratesmith import TariffRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.exceptions import RatesmithWarning

TASKS = (*SIX, "fleets", "injuries", "mines", "simulated", "noise")


def simulated(n_rows, seed):
    """Policies with their claims, and with their true rates."""
    book = make_motor_portfolio(n_rows, random_state=seed)
    X, years = book.drop(columns=[*OUTCOME_COLUMNS, "exposure"]), book["exposure"].to_numpy()
    rates = book["claims"].to_numpy() / years, book["true_frequency"].to_numpy()
    return [Sample(X, each, years) for each in rates]


def draws(folder, task):
    """Training rows, test rows and the family of each of a task's fits."""
    if task == "simulated":
        test = simulated(50_000, 99)[1]
        return [(simulated(20_000, seed)[0], test, "poisson") for seed in range(3)]
    if task == "noise":  # heavy-tailed costs that depend on nothing, and their true mean
        X, ones = simulated(2_000, 0)[0].X, np.ones(2_000)
        costs = np.random.default_rng(0).lognormal(-(1.5**2) / 2, 1.5, (20, 2_000))
        return [(Sample(X, y, ones), Sample(X, ones, ones), "gamma") for y in costs]
    rows, _, family = read_task(folder, task)
    is_test = np.random.default_rng(0).random(len(rows.y)) < 0.25
    return [(rows[~is_test], rows[is_test], family)]


def measure(fits, options):
    """The means over a task's fits, and all their prices."""
    found, prices = [], []
    for train, test, family, booster in fits:
        start, model = time.process_time(), TariffRegressor(booster, family=family, **options)
        tariff = model.fit(train.X, train.y, sample_weight=train.weight).tariff_
        seconds = time.process_time() - start
        prices.append(model.predict(test.X))
        deviance = test.deviance(prices[-1], family=family)
        found.append((deviance, len(tariff.to_frame()), len(tariff.features), seconds))
    means = pd.DataFrame(found, columns=["deviance", "rows", "features", "CPU s"]).mean()
    return means, np.concatenate(prices)


def modules():
    """Those of the method, and that of its dispersion."""
    folders = "ratesmith.models.tariff.", "ratesmith.glm.dispersion."
    return [module for name, module in sys.modules.items() if name.startswith(folders)]


def settings(words):
    """Each name and value to try."""
    tunings = [module for module in modules() if module.__name__.endswith(".tuning")]
    every = [name for own in tunings for name, x in vars(own).items() if type(x) in (int, float)]
    for word in words or every:
        name, _, text = word.partition("=")
        if not (values := [vars(own)[name] for own in modules() if name in vars(own)]):
            raise SystemExit(f"no constant is named {name}")
        scaled = (type(values[0])(values[0] * factor) for factor in (0.5, 2))
        yield from ((name, value) for value in ([literal_eval(text)] if text else scaled))


def changes(tasks, before, options):
    """A row for each task in which some price moves."""
    found = {}
    for task, fits in tasks.items():
        (old, old_prices), (new, prices) = before[task], measure(fits, options)
        if (moves := 100 * np.abs(prices / old_prices - 1)).max() > 1e-6:
            own = dict(new - old, deviance=100 * (new["deviance"] / old["deviance"] - 1))
            found[task] = own | {"mean move %": moves.mean(), "largest %": moves.max()}
    return pd.DataFrame(found).T.rename(columns={"deviance": "deviance %"})


if __name__ == "__main__":
    parser = command_line(__doc__)
    parser.add_argument("--set", nargs="+", metavar="NAME[=VALUE]")
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--options", type=literal_eval, default={}, help="a dict of arguments")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", RatesmithWarning)
    warm_up()
    trials = list(settings(arguments.set))
    tasks = {
        task: [(*own, fit_black_box(own[0], own[2])[0]) for own in draws(arguments.data, task)]
        for task in arguments.tasks
    }
    before = {task: measure(fits, arguments.options) for task, fits in tasks.items()}
    show("As it is", pd.DataFrame({task: own[0] for task, own in before.items()}).T, 4)
    for name, value in trials:
        with ExitStack() as patches:
            for module in (own for own in modules() if name in vars(own)):
                patches.enter_context(patch.object(module, name, value))
            table = changes(tasks, before, arguments.options)
        if table.empty:
            print(f"\n{name} = {value}: no price moves")
        else:
            show(f"{name} = {value}: the changes", table, 3)
