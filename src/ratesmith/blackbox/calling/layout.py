"""Works out which columns a model takes, and in what form."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ratesmith.blackbox.calling import categories
from ratesmith.blackbox.calling.inputs import Form, InputColumn, Inputs
from ratesmith.blackbox.calling.libraries import (
    BOOSTERS,
    TREE_LIBRARIES,
    call_model,
    last_step,
    library_of,
    main_reader,
    native_booster,
)
from ratesmith.data.checks import listed
from ratesmith.data.frames import positional_names
from ratesmith.data.labels import label_of
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import Schema
from ratesmith.exceptions import BlackBoxWarning, warn

_REFUSED_BY_BOOSTERS = re.compile(r'[\s",:\[\]{}<\x00]')
# What libraries call the columns of an array.
_NUMBERED = re.compile(r"(?:x|feature_|_col_|)(\d+)")
_ROWS_TO_TRY = 1_000


def feature_columns(portfolio: Portfolio) -> list[str]:
    """Every column but exposure and offset."""
    apart = (portfolio.exposure, portfolio.offset)
    return [name for name in portfolio.columns if name not in apart]


def booster_names(names: Sequence[str]) -> list[str]:
    """Distinct names that LightGBM and XGBoost accept. A name that they accept is kept."""
    taken, result = set(names), []
    for name in names:
        safe = _REFUSED_BY_BOOSTERS.sub("_", name) or "_"
        while safe != name and safe in taken:
            safe += "_"
        taken.add(safe)
        result.append(safe)
    return result


def inputs_of_fitted(estimator: Any, portfolio: Portfolio) -> Inputs:
    """What the model remembers of training; for the rest, the portfolio's columns as they are."""
    model = main_reader(estimator)
    library = library_of(model)
    names, count = _trained_columns(model, library)
    sources = _find_sources(names, count, portfolio)
    if names is not None and library in ("lightgbm", "xgboost"):
        _warn_of_namesakes(names, sources, portfolio.columns)
    if (
        names is None
        and portfolio.offset is not None
        and getattr(model, "offset", None) == portfolio.offset
    ):
        sources = [*sources, portfolio.offset]  # a `Tariff` adds its offset itself
    columns = [
        _as_in_portfolio(source, name, portfolio)
        for source, name in zip(sources, names or sources, strict=True)
    ]
    if library in TREE_LIBRARIES:
        columns = _for_trees(model, library, columns, portfolio.frame_at_hand)
    elif library == "glum":
        known, frame = getattr(model, "categorical_levels_", {}), portfolio.frame_at_hand
        columns = [
            _with_categories(one, known[one.name], frame[one.source]) if one.name in known else one
            for one in columns
        ]
    else:
        known = categories.encoder_levels(model)
        columns = [_for_encoder(column, known.get(column.name)) for column in columns]
    if library_of(last := last_step(model)) == "ratesmith":
        # Our own regressors predict totals when they are given an exposure.
        exposure = getattr(last, "_exposure", None)
        columns = [replace(one, form="ones") if one.name == exposure else one for one in columns]
    needs_frame = library in BOOSTERS and any(one.categories is not None for one in columns)
    takes_array = names is None and count is not None and not needs_frame
    inputs = Inputs(tuple(columns), "array" if takes_array else "pandas")
    return _with_flags(model, inputs, portfolio.frame_at_hand) if library == "catboost" else inputs


def inputs_for_clone(estimator: Any, original: Any, portfolio: Portfolio) -> Inputs:
    """The inputs of `original`, the fitted model that was cloned; without one, the features."""
    if original is not None:
        try:
            inputs = inputs_of_fitted(original, portfolio)
        except ValueError as error:
            warn(f"{error}. Its clone is trained on every feature of X")
        else:
            return _for_retraining(inputs, library_of(last_step(original)), portfolio)
    reader = main_reader(estimator)
    inputs = inputs_for_training(library_of(reader), portfolio)
    if library_of(reader) != "catboost":
        return inputs
    declared = {*reader.get_params().get("cat_features", ())}
    columns = [
        replace(one, form="flags" if _is_flag(portfolio.frame[one.source]) else "text")
        if {place, one.name} & declared
        else one
        for place, one in enumerate(inputs.columns)
    ]
    return Inputs(tuple(columns))


def inputs_for_training(library: str | None, portfolio: Portfolio) -> Inputs:
    """The features in the form that a library can learn from."""
    sources = feature_columns(portfolio)
    names = booster_names(sources) if library in ("lightgbm", "xgboost") else sources
    columns = []
    for source, name in zip(sources, names, strict=True):
        column = _as_in_portfolio(source, name, portfolio)
        feature, levels = portfolio.schema[source], portfolio.schema.originals[source]
        is_flag = set(feature.levels) <= {"True", "False"}
        holds_booleans = is_flag and not any(isinstance(level, str) for level in levels)
        if library not in (*TREE_LIBRARIES, "glum"):
            columns.append(column)
        elif feature.is_numeric or holds_booleans:
            columns.append(replace(column, form="numbers"))
        elif library == "catboost":
            columns.append(replace(column, form="text"))
        else:
            values = levels.tolist()
            known = values if all(type(value) is int for value in values) else feature.levels
            dtype = pd.CategoricalDtype(known, ordered=feature.kind == "ordinal")
            form: Form = "codes" if library == "trees" else "values"
            columns.append(InputColumn(source, name, form=form).as_category(dtype))
    return Inputs(tuple(columns))


def with_booster_dtypes(inputs: Inputs, frame: pd.DataFrame) -> Inputs:
    """For a booster that ends a pipeline: text as categories, and nullable numbers as floats."""
    columns = []
    for column in inputs.columns:
        values = frame[column.source]
        if column.categories is None and values.dtype.kind in "OU":
            found = values.astype("category").cat.categories
            column = column.as_category(pd.CategoricalDtype(found))
        elif values.dtype.kind in "fiub" and not isinstance(values.dtype, np.dtype):
            column = replace(column, form="numbers")
        columns.append(column)
    return replace(inputs, columns=tuple(columns))


def _for_retraining(inputs: Inputs, library: str | None, portfolio: Portfolio) -> Inputs:
    """A fitted model's inputs, with room for the levels that it did not see."""
    columns = []
    for column in inputs.columns:
        if library == "ratesmith" and column.source not in portfolio.schema:
            continue  # its clone gets weighted rates, without exposure or offset
        known = column.categories
        if known is not None and len(new := column.lost_levels(portfolio.frame[column.source])):
            added = map(label_of, new.tolist()) if known.dtype.kind == "O" else new.tolist()
            column = column.as_category(pd.CategoricalDtype([*known, *added]))
        columns.append(column)
    return replace(inputs, columns=tuple(columns))


def _is_flag(column: pd.Series) -> bool:
    return {*map(label_of, column.dropna().unique())} <= {"True", "False"}


def _with_flags(model: Any, inputs: Inputs, frame: pd.DataFrame) -> Inputs:
    """Spell a boolean as 1 and 0 where the words "True" and "False" make no difference to CatBoost.

    It keeps only hashes of its levels, so the spelling of training can be found only by trial.
    """
    rows = frame.iloc[:_ROWS_TO_TRY]

    def knows_words(source: str) -> bool:
        tables = (inputs.convert(rows).assign(**{source: word}) for word in ("True", "False"))
        if_true, if_false = (call_model(model, inputs.pack(one)) for one in tables)
        return not np.array_equal(if_true, if_false)

    columns = [
        replace(one, form="flags")
        if one.form == "text" and _is_flag(frame[one.source]) and not knows_words(one.source)
        else one
        for one in inputs.columns
    ]
    return replace(inputs, columns=tuple(columns))


def _trained_columns(model: Any, library: str | None) -> tuple[list[str] | None, int | None]:
    """The names and the number of the columns of training, as far as the model remembers."""
    if library == "lightgbm":
        names = native_booster(model).feature_name()
        unnamed = names == [f"Column_{place}" for place in range(len(names))]
        return (None if unnamed else names), len(names)
    if library == "xgboost":
        booster = native_booster(model)
        return booster.feature_names, booster.num_features()
    if library == "catboost":
        return model.feature_names_, len(model.feature_names_)
    if library == "glum":
        if model.formula is not None:  # a formula finds its own columns
            return None, None
        names = list(dict.fromkeys(model.term_names_))
        return names, len(names)
    names = getattr(model, "feature_names_in_", None)
    if type(model).__module__.startswith("statsmodels") and not hasattr(model.model, "formula"):
        names = getattr(model.model.data.orig_exog, "columns", None)
    if names is not None:
        return [str(name) for name in names], len(names)
    return None, getattr(model, "n_features_in_", None)


def _find_sources(names: list[str] | None, count: int | None, portfolio: Portfolio) -> list[str]:
    """The user's column for each of the model's: by name if it has names, or else by position."""
    features, every = feature_columns(portfolio), portfolio.columns
    if names is not None:
        known = dict(zip(booster_names(every), every, strict=True))
        for name in every:
            for other in _spellings(name):
                known.setdefault(other, name)
        known |= {name: name for name in every}
        absent = [name for name in names if name not in known]
        if not absent:
            return [known[name] for name in names]
        numbers = [int(found[1]) for found in map(_NUMBERED.fullmatch, names) if found]
        numbered = numbers == list(range(len(names)))
        if not (numbered or every == positional_names(len(every))):
            raise ValueError(
                f"the black box was trained on the column {listed(absent)}, which X lacks; "
                f"add it, or rename one of {listed(every, 20)}"
            )
    if count is None:
        return features
    without_offset = [name for name in every if name != portfolio.offset]
    for candidate in (features, every, without_offset):
        if len(candidate) == count:
            return candidate
    raise ValueError(
        f"the black box was trained on {count} columns that cannot be matched by name, and X has "
        f"{len(features)} features; pass exactly its columns, in the order of training"
    )


def _spellings(name: str) -> list[str]:
    """What a booster may call a column: LightGBM replaces spaces, and can lose an outer "="."""
    spelt = name.replace(" ", "_")
    return [spelt, spelt.lstrip("="), spelt.rstrip("="), spelt.strip("="), *booster_names([name])]


def _warn_of_namesakes(names: list[str], sources: list[str], every: list[str]) -> None:
    """A booster keeps only the rewritten name, which two of the user's columns may share."""
    # If the booster has a column under its unchanged name, no other name was rewritten from it.
    exact = {*names} & {*every}
    spellings = {column: _spellings(column) for column in every}
    for name, source in zip(names, sources, strict=True):
        settled = exact | {*sources} if name == source else exact | {source}
        if rivals := [one for one in every if name in spellings[one] and one not in settled]:
            warn(
                f"the black box's column {name!r} is taken to be {source!r}, but may be "
                f"{listed(rivals)}, since a booster's names are rewritten in training; drop the "
                "one that it was not trained on, or give them distinct names and train it again",
                BlackBoxWarning,
            )


def _as_in_portfolio(source: str, name: str, portfolio: Portfolio) -> InputColumn:
    if source not in portfolio.schema:
        return InputColumn(source, name)
    feature, original = portfolio.schema[source], portfolio.schema.originals[source]
    if isinstance(original.dtype, pd.CategoricalDtype):
        return InputColumn(source, name).as_category(original.dtype)
    template = Schema({source: feature}, {source: original})
    if original.dtype != object:
        return InputColumn(source, name, template)
    values = portfolio.frame_at_hand[source]
    return InputColumn(source, name, template, missing=next(iter(values[values.isna()]), np.nan))


def _for_trees(
    model: Any, library: str | None, columns: list[InputColumn], frame: pd.DataFrame
) -> list[InputColumn]:
    if library == "catboost":
        text = {*model.get_cat_feature_indices(), *model.get_text_feature_indices()}
        return [
            _plain(column, "text" if place in text else "numbers")
            for place, column in enumerate(columns)
        ]
    raw = [frame[column.source] for column in columns]
    if library == "lightgbm":
        known = categories.lightgbm_categories(model, raw)
    elif library == "xgboost":
        known = categories.xgboost_categories(model, raw)
    elif library == "histogram":
        known = categories.histogram_categories(model)
    else:
        known = categories.recorded_codes(model)
    form: Form = "codes" if library == "trees" else "values"
    return [
        replace(_with_categories(column, known[place], raw[place]), form=form)
        if place in known
        else _plain(column, "numbers")
        for place, column in enumerate(columns)
    ]


def _plain(column: InputColumn, form: Form) -> InputColumn:
    """A column that the model does not take as a category, so unlisted values stay as they are."""
    if column.categories is not None:
        column = column.with_levels(pd.Series(column.categories))
    return replace(column, form=form)


def _with_categories(column: InputColumn, known: list[Any], raw: pd.Series) -> InputColumn:
    """A column that the model takes as a category with the `known` levels."""
    column = InputColumn(column.source, column.name)
    if isinstance(raw.dtype, pd.CategoricalDtype) and raw.dtype.categories.tolist() == known:
        return column.as_category(raw.dtype)
    column = column.as_category(pd.CategoricalDtype(known))
    present = raw.drop_duplicates().dropna()
    if known and 0 < len(present) == len(column.lost_levels(present)):
        raise ValueError(
            f"column {column.source!r} holds {listed(present.tolist(), 4)}, but the black box was "
            f"trained on {listed(known, 4)}; give the levels as they were in training"
        )
    return column


def _for_encoder(column: InputColumn, known: Any) -> InputColumn:
    """A column for a pipeline's encoder, which knows the raw values `known`, missing included."""
    if known is None:
        return column
    missing = pd.isna(known)
    levels, blank = known[~missing], next(iter(known[missing]), np.nan)
    if column.categories is not None and blank is not None and {*levels} <= {*column.categories}:
        return column
    return replace(column.with_levels(pd.Series(levels, dtype=levels.dtype)), missing=blank)
