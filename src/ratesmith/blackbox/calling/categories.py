"""The categories that a fitted model remembers from training, by position of the column."""

import json
import re
from itertools import pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import Pipeline

from ratesmith.blackbox.calling.libraries import native_booster, unwrap, working_steps
from ratesmith.data.labels import UNSEEN, LevelIndex, label_of

_ROWS_TO_COMPARE = 64


def lightgbm_categories(model: Any, columns: list[pd.Series]) -> dict[int, list[Any]]:
    """LightGBM keeps its lists of categories in order, but not which column each belongs to."""
    booster = native_booster(model)
    lists = booster.pandas_categorical or []
    if not lists:
        return {}
    dtypes = {
        place: column.dtype
        for place, column in enumerate(columns)
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    if [dtype.categories.tolist() for dtype in dtypes.values()] == lists:
        return dict(zip(dtypes, lists, strict=True))
    header = booster.model_to_string(num_iteration=1)
    ranges = re.findall(r"\nfeature_infos=(.*)", header)[0].split(" ")
    spare = len(columns) - len(lists)
    # Align the lists with the columns, in order, by dynamic programming. best[skipped] holds the
    # score and the places of the best alignment so far that passes over that many columns.
    best: list[tuple[float, list[int]]] = [(0.0, [])] * (spare + 1)
    for count, categories in enumerate(lists):
        index = LevelIndex([label_of(value) for value in categories])
        before = [max(best[: skipped + 1], key=itemgetter(0)) for skipped in range(spare + 1)]
        best = []
        for place, (score, chosen) in enumerate(before, count):
            may_hold = _may_hold(ranges[place], len(categories))
            fit = _resemblance(columns[place], ranges[place], index) if may_hold else -np.inf
            best.append((score + fit, [*chosen, place]))
    return dict(zip(max(best, key=itemgetter(0))[1], lists, strict=True))


def _may_hold(seen: str, n_categories: int) -> bool:
    """Whether what LightGBM saw of a column can be the codes of so many categories."""
    if seen == "none":
        return True
    numbers = [float(number) for number in seen.strip("[]").split(":")]
    return all(number.is_integer() and -1 <= number < n_categories for number in numbers)


def _resemblance(column: pd.Series, seen: str, index: LevelIndex) -> float:
    """A score for the evidence that the column is the one whose categories are in `index`."""
    values = column.iloc[:_ROWS_TO_COMPARE].dropna().unique()
    found = sum(index.find(value) != UNSEEN for value in values) / max(len(values), 1)
    split_by_level = seen != "none" and not seen.startswith("[")
    return 2 * found + split_by_level + 2 * (column.dtype.kind not in "fiub")


def xgboost_categories(model: Any, columns: list[pd.Series]) -> dict[int, list[Any]]:
    """XGBoost keeps its categories from version 3.1. Before that, the user's must serve."""
    booster = native_booster(model)
    places = [place for place, kind in enumerate(booster.feature_types or []) if kind == "c"]
    if not places or booster.feature_names is None:
        return {}
    trees = json.loads(booster.save_raw("json"))["learner"]["gradient_booster"]
    kept = trees.get("gbtree", trees)["model"].get("cats", {}).get("enc")
    found = {}
    for place in places:
        column = columns[place]
        if kept and kept[place]["values"]:
            found[place] = _decode(kept[place], column)
        elif column.dtype.kind not in "fiu":
            found[place] = column.astype("category").cat.categories.tolist()
    return found


def _decode(kept: dict[str, Any], column: pd.Series) -> list[Any]:
    if "offsets" not in kept:
        return kept["values"]
    content = bytes(value % 256 for value in kept["values"])
    spans = list(pairwise(kept["offsets"]))
    if content.isascii():
        return [content[start:stop].decode() for start, stop in spans]
    known = [str(value) for value in column.astype("category").cat.categories]
    by_bytes = [content[start:stop].decode(errors="replace") for start, stop in spans]
    # Some versions count characters for bytes, and so cut the end off the last labels.
    text = content.decode(errors="ignore")
    by_characters: list[str] = []
    for start, stop in spans:
        stem, length = text[start:stop], stop - start
        whole = (
            label
            for label in known
            if len(label) == length and label.startswith(stem) and label not in by_characters
        )
        stand_in = (stem + str(start).rjust(length, "?"))[:length]
        by_characters.append(stem if len(stem) == length else next(whole, stand_in))
    return max(by_bytes, by_characters, key=lambda labels: len(set(labels) & set(known)))


def histogram_categories(model: Any) -> dict[int, list[Any]]:
    """The categories of scikit-learn's histogram boosting, which has no public way to ask."""
    encoders = getattr(getattr(model, "_preprocessor", None), "named_transformers_", {})
    if "encoder" not in encoders:
        return {}
    places = np.flatnonzero(model.is_categorical_).tolist()
    lists = [values[~pd.isna(values)].tolist() for values in encoders["encoder"].categories_]
    return dict(zip(places, lists, strict=True))


def record_codes(model: Any, levels: dict[int, Any]) -> None:
    """Note on one of scikit-learn's other tree models which levels its codes stand for."""
    model._ratesmith_codes = model.feature_names_in_, {i: [*one] for i, one in levels.items()}


def recorded_codes(model: Any) -> dict[int, list[Any]]:
    """What `record_codes` noted, unless a later fit has replaced the model's names."""
    names, levels = getattr(model, "_ratesmith_codes", (None, {}))
    return levels if names is getattr(model, "feature_names_in_", None) else {}


def encoder_levels(model: Any) -> dict[str, Any]:
    """By column name, the levels known to the encoders that get a pipeline's raw columns."""
    model = unwrap(model)
    if isinstance(model, Pipeline):
        return encoder_levels(working_steps(model)[0])
    if isinstance(model, ColumnTransformer):
        found = [encoder_levels(step) for step in model.named_transformers_.values()]
        return {name: levels for each in found for name, levels in each.items()}
    if hasattr(model, "categories_") and hasattr(model, "feature_names_in_"):
        return dict(zip(model.feature_names_in_, model.categories_, strict=False))
    return {}
