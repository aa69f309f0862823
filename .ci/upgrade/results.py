"""What a saved object must give as its release did, in types that are not ratesmith's."""

from dataclasses import fields, is_dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import Pipeline

import ratesmith as rs

# Room for a sum in another order, and none for another price.
TOLERANCE = {"rtol": 1e-11, "atol": 1e-13}
ON_NEW_ROWS = ["predict", "transform", "explain", "overall_correction"]
ON_NEW_ROWS += ["predict_proba", "decision_function"]
# Kernel SHAP is slow, so these get a few rows.
ON_FEW_ROWS = ["decompose", "beta_corrections", "corrected_coefficients", "correction_summary"]
WITHOUT_ROWS = ["to_frame", "summary", "trim_corridor", "policy"]


def results(case):
    """By name, the object's public data and the result of each public method that it has."""
    it, X, y, new = case.subject, case.X, case.y, case.new
    arguments = {
        **dict.fromkeys(ON_NEW_ROWS, (new,)),
        **dict.fromkeys(ON_FEW_ROWS, (new[:3],)),
        **dict.fromkeys(WITHOUT_ROWS, ()),
        "explain_policy": (new[:1],),
        "score": (X, y),
        "residuals": (X, y),
        "partial_residuals": (X, y, "age"),
    }
    last = it[-1] if isinstance(it, Pipeline) else it
    if getattr(last, "offset", None) is not None:  # the first release credited it to the model
        del arguments["score"]
    if not hasattr(last, "coef_") and isinstance(last, rs.MaidrrSurrogate):
        del arguments["summary"]  # it needs a fit that recorded the coefficients
    found = {
        name: getattr(it, name)(*given)
        for name, given in arguments.items()
        if callable(getattr(it, name, None))
    }
    found |= {name: getattr(it, name) for name in dir(it) if is_fitted_attribute(it, name)}
    if is_dataclass(it):
        found["fields"] = it
    if hasattr(it, "get_params"):
        found["get_params"] = it.get_params()
    if hasattr(it, "transform"):
        found["get_feature_names_out"] = it.get_feature_names_out()
    if hasattr(it, "shap_explanation"):
        found["shap_explanation"] = it.shap_explanation(new[:3]).values
    if hasattr(it, "with_max_parameters"):
        least = int(it.frontier_["n_parameters"].min())
        for budget in (least, least + 6, None):
            other = it.with_max_parameters(budget)
            found[f"with_max_parameters({budget})"] = {
                name: getattr(other, name)
                for name in ("tariff_", "frontier_", "stability_", "dropped_")
            }
    if hasattr(it, "with_max_table_rows"):
        n_rows = len(it.with_max_parameters(least).tariff_.to_frame())
        found["with_max_table_rows"] = it.with_max_table_rows(n_rows + 6).tariff_
    if isinstance(it, rs.metrics.Scorer):
        found["call"] = it(ByAge(), X, y)
    return plain(found, new)


class ByAge:
    """A model for the scorers, with nothing to fit."""

    def predict(self, X):
        return X["age"].to_numpy() / 50


def is_fitted_attribute(it, name):
    return name.endswith("_") and name[0] != "_" and hasattr(it, name)


def plain(value, new):
    inner = partial(plain, new=new)
    if isinstance(value, rs.Tariff):
        return {"table": value.to_frame(), "size": value.n_parameters, "prices": value.predict(new)}
    if isinstance(value, dict):
        return {key: inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [inner(item) for item in value]
    if sparse.issparse(value):
        return value.toarray()
    if (
        value is None
        or np.isscalar(value)
        or isinstance(value, np.ndarray | pd.Series | pd.DataFrame)
    ):
        return value
    if type(value).__name__ in ("Comparison", "Decomposition", "Factor"):
        return {field.name: inner(getattr(value, field.name)) for field in fields(value)}
    # Inner classes may be renamed; a black box keeps its type.
    return "ours" if type(value).__module__.startswith("ratesmith") else type(value).__name__


def assert_same(today, released):
    """Today's result may have more keys or columns, but has each released one unchanged."""
    if isinstance(released, dict):
        for key, value in released.items():
            try:
                assert_same(today[key], value)
            except Exception as error:
                error.add_note(f"in {key!r}")
                raise
    elif isinstance(released, list):
        for pair in zip(today, released, strict=True):
            assert_same(*pair)
    elif isinstance(released, pd.DataFrame):
        pd.testing.assert_frame_equal(today[released.columns], released, **TOLERANCE)
    elif isinstance(released, pd.Series):
        pd.testing.assert_series_equal(today, released, **TOLERANCE)
    elif np.asarray(released).dtype.kind == "f":
        assert_allclose(today, released, strict=True, **TOLERANCE)
    else:
        assert_array_equal(today, released)
