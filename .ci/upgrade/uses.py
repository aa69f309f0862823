"""What must still work on a saved object, though a later release may give another result."""

from copy import deepcopy
from functools import partial
from inspect import signature
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

import ratesmith as rs
from ratesmith import plots

FORMATS = {".json": "json", ".csv": "csv", ".xlsx": "excel"}


def tariff_of(it):
    return it if isinstance(it, rs.Tariff) else getattr(it, "tariff_", None)


def uses(case):
    """By name, each use of the object as a function without arguments."""
    it = case.subject
    found = {"repr": partial(repr, it)}
    if hasattr(it, "fit"):
        found["clone and fit"] = lambda: fit_again(clone(it), case)
        found["fit again"] = lambda: fit_again(deepcopy(it), case)
    if (tariff := tariff_of(it)) is not None and isinstance(case.X, pd.DataFrame):
        found["exports"] = partial(export, tariff, case.new)
        found["edit and refit"] = partial(edit_and_refit, tariff, case)
    if case.is_reported:
        found["report"] = partial(report, case)
    return found


def fit_again(model, case):
    model.fit(case.X, case.y)
    method = model.predict if hasattr(model, "predict") else model.transform
    assert method(case.new).shape[0] == len(case.new)


def export(tariff, new):
    prices = tariff.predict(new)
    for suffix, kind in FORMATS.items():
        getattr(tariff, f"to_{kind}")(f"tariff{suffix}")
        loaded = getattr(rs.Tariff, f"from_{kind}")(f"tariff{suffix}")
        assert_array_equal(loaded.predict(new), prices)
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("policies", new)
        found = database.sql(tariff.to_sql("policies")).df()["prediction"]
    assert_allclose(found, prices, rtol=1e-10, atol=1e-12)
    tariff.to_pmml("tariff.pmml")


def edit_and_refit(tariff, case):
    tariff, y, exposure = tariff.without_calibration(), case.y, "years"
    if hasattr(case.subject, "classes_"):
        y, exposure = y == case.subject.classes_[1], None
    refitted = rs.refit(tariff, case.X, y, exposure=exposure, fixed=[])
    balanced = refitted.rebalance(case.X, y, exposure=exposure)
    assert np.isfinite(tariff.compare(balanced, case.new).policies["new"]).all()


def report(case):
    rs.write_report(case.subject, case.X, case.y, "report.html", **exposure_for(case))
    assert "age" in Path("report.html").read_text("utf-8")


def draw(name, case):
    """One of `plots`, with the arguments that it asks for."""
    plot = getattr(plots, name)
    wanted = signature(plot).parameters
    given = {"X": case.X, "y": case.y, "feature": "age", "factor": "age", "period": "age"}
    given |= exposure_for(case)
    if name == "pair":
        given["factor"] = ("age", "zone")
    if name == "map":
        del given["feature"]
    if "y" not in wanted:
        given["X"] = case.new[: 1 if name == "policy" else 10]
    ax = plot(case.subject, **{key: value for key, value in given.items() if key in wanted})
    assert len(plots.table_of(ax))
    return ax


def exposure_for(case):
    return {"exposure": "years"} if isinstance(case.subject, rs.Tariff) else {}
