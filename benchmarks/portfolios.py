"""The real portfolios and the reference black box, shared by the benchmarks."""

import argparse
import ctypes
import gc
import platform
import re
import time
from dataclasses import dataclass
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

from ratesmith import MaidrrSurrogate, RuleEnsemble, TariffRegressor, metrics
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

SIX = ("ausprivauto", "bemtpl", "frempl", "fremtpl", "norauto", "pricingame")
THREADS = 2


@dataclass(frozen=True)
class Sample:
    """Features, observed rates and their weights."""

    X: pd.DataFrame
    y: np.ndarray
    weight: np.ndarray

    def __getitem__(self, rows):
        return Sample(self.X[rows], self.y[rows], self.weight[rows])

    def deviance(self, rates, **family):
        return metrics.deviance(self.y, rates, sample_weight=self.weight, **family)


def read_split(folder, name, *, target="frequency", split_seed=None):
    """Training and holdout rows: the file's own split, or a random one of the same proportions."""
    data = pd.read_parquet(Path(folder) / f"{name}.parquet")
    holdout = data["holdout"].to_numpy()
    if split_seed is not None:
        holdout = np.random.default_rng(split_seed).permutation(holdout)
    total, weight = {
        "frequency": ("claims", "exposure"),
        "severity": ("amount", "claims"),
        "premium": ("amount", "exposure"),
    }[target]
    usable = ((data[weight] > 0) & ((data[total] > 0) | (target != "severity"))).to_numpy()
    X = data.drop(columns=["claims", "exposure", "amount", "holdout"], errors="ignore")
    rows = Sample(X, (data[total] / data[weight]).to_numpy(), data[weight].to_numpy(dtype=float))
    return rows[usable & ~holdout], rows[usable & holdout]


def fit_black_box(train, objective="poisson"):
    """The reference LightGBM, and the seconds that its two fits took."""
    settings = {
        "objective": objective,
        "learning_rate": 0.05,
        "num_leaves": 8,
        "min_child_samples": 200,
        "subsample": 0.75,
        "subsample_freq": 1,
        "colsample_bytree": 0.8,
        "cat_smooth": 50,
        "cat_l2": 50,
        "random_state": 0,
        "deterministic": True,
        "force_col_wise": True,
        "n_jobs": THREADS,
        "verbose": -1,
    }
    start = time.perf_counter()
    stopping = np.random.default_rng(0).random(len(train.y)) < 0.2
    inner, check = train[~stopping], train[stopping]
    probe = lightgbm.LGBMRegressor(n_estimators=3_000, **settings).fit(
        inner.X,
        inner.y,
        sample_weight=inner.weight,
        eval_X=check.X,
        eval_y=check.y,
        eval_sample_weight=[check.weight],
        callbacks=[lightgbm.early_stopping(100, verbose=False)],
    )
    model = lightgbm.LGBMRegressor(n_estimators=probe.best_iteration_, **settings)
    return model.fit(train.X, train.y, sample_weight=train.weight), time.perf_counter() - start


def timed(function, *arguments, **options):
    """A call's result and its seconds."""
    start = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - start


def command_line(description):
    """A parser that takes the data folder."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder with the portfolios' Parquet files")
    return parser


def hardware():
    """One line on the machine."""
    processor = platform.processor() or platform.machine()
    if (info := Path("/proc/cpuinfo")).exists():
        lines = [line for line in info.read_text().splitlines() if line.startswith("model name")]
        processor = lines[0].partition(": ")[2] if lines else processor
    return f"{processor}, {THREADS} threads, Python {platform.python_version()}"


def show(title, table, digits=2):
    """Print a table under its title."""
    print(f"\n{title}\n{table.round(digits).to_string()}", flush=True)


def measured(function, *arguments, **options):
    """A call's result, its seconds, and the peak memory of the process in GB (on Linux)."""
    gc.collect()
    status = Path("/proc/self/status")
    if not status.exists():
        return *timed(function, *arguments, **options), np.nan
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    result, seconds = timed(function, *arguments, **options)
    return result, seconds, int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1_024 / 1e9


def warm_up():
    """Compile or load the kernels, so that no timing includes that."""
    portfolio = make_motor_portfolio(3_000)
    X = portfolio.drop(columns=list(OUTCOME_COLUMNS))
    booster = lightgbm.LGBMRegressor(objective="poisson", n_estimators=20, verbose=-1)
    for method in (MaidrrSurrogate, TariffRegressor, RuleEnsemble):
        method(booster, exposure="exposure").fit(X, portfolio["claims"])
