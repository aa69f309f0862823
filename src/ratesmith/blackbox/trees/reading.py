"""Reads a model's trees, and trusts them only if they give the model's own predictions."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.calling.libraries import library_of, unwrap
from ratesmith.blackbox.trees.ensemble import TreeEnsemble
from ratesmith.blackbox.trees.from_lightgbm import read_lightgbm
from ratesmith.blackbox.trees.from_sklearn import read_histogram_boosting, read_sklearn_trees
from ratesmith.blackbox.trees.from_xgboost import read_xgboost
from ratesmith.blackbox.trees.nodes import Nodes
from ratesmith.data.families import LINKS, Link
from ratesmith.data.schema import Schema

_READERS: dict[str | None, Any] = {
    "lightgbm": read_lightgbm,
    "xgboost": read_xgboost,
    "histogram": read_histogram_boosting,
    "trees": read_sklearn_trees,
}
_FEWEST_PROBES, _MOST_PROBES = 128, 2_048


def read_nodes(estimator: Any) -> Nodes | None:
    """The nodes of a tree model, unchecked. None for any other model."""
    model = unwrap(estimator)
    reader = _READERS.get(library_of(model))
    try:
        return None if reader is None else reader(model)
    except (AttributeError, LookupError, ValueError):  # a version that keeps its trees otherwise
        return None


def read_ensemble(black_box: BlackBox, schema: Schema) -> TreeEnsemble | None:
    """The trees, still to be checked, if their leaves are constants."""
    nodes = read_nodes(black_box.estimator)
    if nodes is None or not nodes.has_constant_leaves:
        return None
    return TreeEnsemble(nodes, black_box.inputs, schema)


def probe_rows(trees: TreeEnsemble, converted: pd.DataFrame) -> pd.DataFrame:
    """Rows unlike the data: shuffled, with levels, missing values and both sides of thresholds."""
    rng = np.random.default_rng(0)
    edges = {name: _edge_values(trees, name) for name in trees.places if name in trees.schema}
    wanted = max(map(len, edges.values()), default=0)
    n_probes = int(np.clip(wanted, _FEWEST_PROBES, _MOST_PROBES))
    columns = {}
    for name in trees.places:
        if name in edges and len(edges[name]):
            coded = rng.permutation(np.resize(rng.permutation(edges[name]), n_probes))
            columns[name] = trees.inputs[name].convert(trees.schema.decode(name, coded))
        else:
            columns[name] = converted[name].array.take(rng.integers(len(converted), size=n_probes))
    return pd.DataFrame(columns, copy=False)


def _edge_values(trees: TreeEnsemble, name: str) -> Any:
    feature = trees.schema[name]
    if not feature.is_numeric:
        return np.arange(feature.missing_code + trees.nodes.allows_missing)
    cuts = trees.split_points(name)
    if cuts is None:
        return np.empty(0)
    missing = [np.nan] * trees.nodes.allows_missing
    return np.concatenate([cuts, np.nextafter(cuts, np.inf), [0.0], missing])


def match_output(trees: TreeEnsemble, leaf_sums: Floats, output: Floats) -> bool:
    """Find the link and the constant that turn the leaves' sums into the model's output.

    They are estimated and not read from the model, which covers custom objectives and starting
    scores too. Returns whether some link fits to within rounding, and notes it on `trees`.
    """
    # Each tree adds a rounding error.
    tolerance = max(10 * np.finfo(output.dtype).eps * np.sqrt(len(trees) + 25), 1e-11)
    output = output.astype(float)
    least = tolerance
    for link in map(Link, LINKS):
        with np.errstate(all="ignore"):
            gaps = link(output) - leaf_sums
            if not np.isfinite(gaps).any():
                continue
            base = float(np.median(gaps[np.isfinite(gaps)]))
            scale = {
                "identity": max(np.abs(output).max(), 1e-300),
                "log": np.abs(output) * (1 + np.abs(base + leaf_sums)),
                "logit": 1.0,
            }[link.name]
            error = np.max(np.abs(link.inverse(base + leaf_sums) - output) / scale)
        if error < least:
            least, trees.link, trees.base = error, link, base
    return bool(least < tolerance)
