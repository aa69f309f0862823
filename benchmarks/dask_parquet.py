"""Fits from Parquet on a local Dask cluster whose workers cannot hold the data."""

import argparse
import resource
import tempfile
from pathlib import Path

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from growth import black_box, simulate
from portfolios import THREADS, hardware, measured, show

import ratesmith as rs

FEATURES, LEVELS, ROWS_A_FILE = 13, 40, 1_000_000
METHODS = {
    "GLMRegressor": lambda: rs.GLMRegressor(),
    "TariffRegressor": lambda: rs.TariffRegressor(black_box(FEATURES, LEVELS), n_jobs=THREADS),
    "following": lambda: METHODS["TariffRegressor"]().set_params(fit_to="black_box"),
}


def write_files(folder, n_rows):
    """The size of all the rows in memory, in GB."""
    size = 0
    for number in range(-(-n_rows // ROWS_A_FILE)):
        X, claims = simulate(ROWS_A_FILE, FEATURES, LEVELS, seed=100 + number)
        book = X.assign(claims=claims)
        book.to_parquet(folder / f"part.{number}.parquet")
        size += book.memory_usage(deep=True).sum()
    return size / 1e9


def worker_peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1_024 / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=30_000_000)
    parser.add_argument("--worker-gb", type=float, default=1.2)
    parser.add_argument("--only", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as folder:
        size = write_files(Path(folder), options.rows)
        print(f"{size:.1f} GB in memory; {THREADS} workers of {options.worker_gb} GB each")
        for method in options.only:
            cluster = LocalCluster(
                n_workers=THREADS,
                threads_per_worker=1,
                memory_limit=int(options.worker_gb * 1e9),
                host="127.0.0.1",
                dashboard_address=None,
            )
            with cluster, Client(cluster) as client:
                data = dd.read_parquet(folder)
                model = METHODS[method]().set_params(exposure="exposure")
                _, seconds, peak = measured(model.fit, data.drop(columns="claims"), data["claims"])
                found = {"rows": options.rows, "seconds": seconds, "client GB": peak}
                found["worker GB"] = max(client.run(worker_peak).values())
                show(method, pd.Series(found | {"parameters": model.tariff_.n_parameters}))
