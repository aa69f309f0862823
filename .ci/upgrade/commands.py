"""Command lines that use every flag of a release. Today's code must take them all."""

import io
import re
import shlex
import shutil
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pandas as pd
from cases import TYPED, portfolio
from results import assert_same

import ratesmith as rs

FOLDER = "command"
_READING = "--encoding cp1252 --separator ';' --decimal , --tariff-encoding utf-8"
# A later release may fit another tariff, so these must only write one that rates the age.
FITS = [
    "fit policies.csv --exposure years --ignore id year --max-table-rows 20 --jobs 1 --traceback",
    "fit policies.parquet --target claims --no-exposure --offset shift --features age cover "
    "--categorical year --keep age --holdout 0.2 --groups id --family tweedie --power 1.3 "
    "--max-parameters 12 --monotone cover=increasing --large-loss 0.999",
    "fit policies.xlsx --sheet policies --exposure years --prior typed.csv --max-change 50% "
    "--control garaged=average --features age zone garaged --period quarter --holdout-from 2024Q3",
]
# These must write the same rates.
PRICES = [
    "price typed.csv policies.csv --exposure years --column rate --unseen base --verbatim",
    f"price typed.csv european.csv {_READING} --tariff-decimal . --tariff-categorical zone",
    "price saved.xlsx policies.xlsx --sheet policies --allow-deletions",
    "price saved.json policies.parquet",
    "compare typed.csv saved.csv policies.csv --exposure years --verbatim",
]
RATES = ["prediction", "rate", "rate_total", "old_rate", "new_rate", "rate_change"]


def run(line):
    """What the command prints."""
    from ratesmith.cli import main  # the first release has no command

    with redirect_stdout(io.StringIO()) as printed, redirect_stderr(io.StringIO()):
        try:
            main(shlex.split(line))
        except SystemExit as stop:
            if stop.code:  # --help exits too
                raise
    return printed.getvalue()


def flags():
    helps = {name: run(f"{name} --help") for name in ("fit", "price", "compare")}
    return {
        f"{name} {flag}" for name in helps for flag in re.findall(r"--[a-z][\w-]+", helps[name])
    }


def record(folder):
    """Run with a release's code: the input files, the flags, and the rates to expect."""
    folder.mkdir()
    X, y = portfolio("poisson", 0, 600)
    rows = np.arange(len(X))
    X = X.assign(claims=y.round(), id=rows // 2, year=2022 + rows % 3)
    X["quarter"] = [f"2024Q{1 + row % 4}" for row in rows]
    with chdir(folder):
        X.to_csv("policies.csv", index=False)
        X.to_csv("european.csv", index=False, sep=";", decimal=",", encoding="cp1252")
        X.to_parquet("policies.parquet")
        X.to_excel("policies.xlsx", sheet_name="policies", index=False)
        pd.DataFrame(TYPED, columns=["factor", "level", "relativity"]).to_csv(
            "typed.csv", index=False
        )
        tariff = rs.GLMRegressor().fit(X[["age", "zone", "garaged"]], y).tariff_
        for write, suffix in [
            (tariff.to_json, "json"),
            (tariff.to_csv, "csv"),
            (tariff.to_excel, "xlsx"),
        ]:
            write(f"saved.{suffix}")
        for line in FITS:  # the release must take them itself
            run(f"{line} --out fitted-by-release")
        for number, line in enumerate(PRICES):
            run(f"{line} --out rates-{number}.parquet")
        Path("flags.txt").write_text("\n".join(sorted(flags())))
    used = set(re.findall(r"--[\w-]+", " ".join([*FITS, *PRICES, "--out --help"])))
    assert not (unused := {line.split()[1] for line in flags()} - used), f"no line has {unused}"


def repeat(check, folder):
    """Run with today's code."""
    with check("the command's flags"):
        assert not (lost := set((folder / "flags.txt").read_text().splitlines()) - flags()), lost
    for line in FITS:
        with check(line):
            shutil.copytree(folder, ".", dirs_exist_ok=True)
            run(f"{line} --out fitted")
            assert "age" in rs.Tariff.from_json("fitted/tariff.json").features
            assert all(Path("fitted", name).exists() for name in ("tariff.xlsx", "report.html"))
    for number, line in enumerate(PRICES):
        with check(line):
            shutil.copytree(folder, ".", dirs_exist_ok=True)
            run(f"{line} --out today.parquet")
            today, released = map(pd.read_parquet, ["today.parquet", f"rates-{number}.parquet"])
            assert list(today) == list(released)
            assert_same(today, released.filter(RATES))
