"""Fits a clone of the user's unfitted model on the portfolio's rates, with its weights."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import TargetEncoder

from ratesmith._typing import Ints
from ratesmith.blackbox.calling.aliases import value_of
from ratesmith.blackbox.calling.categories import record_codes
from ratesmith.blackbox.calling.inputs import Inputs
from ratesmith.blackbox.calling.layout import inputs_for_clone, with_booster_dtypes
from ratesmith.blackbox.calling.libraries import (
    TREE_LIBRARIES,
    column_readers,
    ends_in_booster,
    is_classifier,
    is_ebm,
    library_of,
    main_reader,
)
from ratesmith.blackbox.classifiers import class_labels, rows_by_class
from ratesmith.blackbox.training.histogram import absorb_unit
from ratesmith.blackbox.training.rescaling import rescale_checked
from ratesmith.blackbox.training.stopping import settle_tree_counts
from ratesmith.blackbox.training.target import target_without_offset
from ratesmith.blackbox.training.units import standard_target, standard_weights, warn_of_penalties
from ratesmith.blackbox.training.wrappers import fit_with_weights, learners_of, parts_of
from ratesmith.data.checks import listed
from ratesmith.data.cloning import unfitted_copy
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn


def fit_clone(
    estimator: Any, portfolio: Portfolio, seed: int, original: Any = None
) -> tuple[Any, Inputs]:
    """The fitted clone, and the inputs that it takes: those of any fitted `original`."""
    y, weight, offset = target_without_offset(portfolio)
    if offset is not None:
        warn(
            f"the offset {portfolio.offset!r} cannot be taken out of a binomial target, so the "
            "black box is fitted without it; pass a fitted model, or estimator=None"
        )
    learners = learners_of(estimator)
    if "ratesmith" not in map(library_of, learners):  # ours may count exposure
        weight = standard_weights(weight)
    rows: Ints = np.arange(len(y))
    if is_classifier(estimator):
        rows, classes, weight = rows_by_class(estimator, y, weight)
        y = class_labels(estimator, original)[classes]
    groups = None if portfolio.groups is None else portfolio.groups[rows]
    fold_labels = portfolio.draws(seed)[rows] if groups is None else groups

    def trained(model: Any, inputs: Inputs, table: Any, target: Any, scale: float = 1.0) -> Any:
        settle_tree_counts(model, table, target, weight, fold_labels, seed)
        fit_with_weights(model, table, target, scale * weight, groups, seed % 2**31)
        coded = {i: one.categories for i, one in enumerate(inputs.columns) if one.form == "codes"}
        if coded:  # the report and the plots call `estimator_` on raw columns
            record_codes(main_reader(model), coded)
        return model

    def fitted(inputs: Inputs) -> tuple[Any, Inputs]:
        table = inputs.pack(inputs.convert(portfolio.frame.iloc[rows]))
        if not portfolio.family.is_binomial and _learns_in_standard_units(estimator):
            is_signed = portfolio.family.power == 0 or y.min() < 0
            target, unit = standard_target(y, weight, is_signed=is_signed)
            model = _fresh_clone(estimator, table, seed)
            for part in parts_of(model):
                if library_of(part) == "xgboost":  # a start in the user's unit would be far off
                    part.set_params(base_score=None)
            if (scale := absorb_unit(model, unit)) is not None:
                result = trained(model, inputs, table, target * unit, scale)
            else:
                result = rescale_checked(trained(model, inputs, table, target), unit, table)
            if result is not None:
                for learner in learners_of(getattr(model, "best_estimator_", model)):
                    warn_of_penalties(learner, unit)
                return result, inputs
        return trained(_fresh_clone(estimator, table, seed), inputs, table, y), inputs

    inputs = inputs_for_clone(estimator, original, portfolio)
    try:
        return fitted(inputs)
    except Exception as error:
        text = [name for name in inputs.sources if portfolio.frame[name].dtype.kind in "OU"]
        if text and library_of(main_reader(estimator)) is None:
            if ends_in_booster(estimator) and isinstance(error, TypeError | ValueError):
                return fitted(with_booster_dtypes(inputs, portfolio.frame))
            error.add_note(
                f"The columns {listed(text)} hold levels. If the black box needs numbers, put it "
                "in a Pipeline after an encoder; CatBoost in a Pipeline needs their names in "
                "cat_features."
            )
        error.add_note(
            "The black box raised this in training. If it needs arguments in fit, fit it yourself "
            "and pass it in a FrozenEstimator."
        )
        raise


def _learns_in_standard_units(estimator: Any) -> bool:
    """Whether it has trees, and no part that needs the target in the user's own unit."""
    parts = list(parts_of(estimator))
    has_trees = any(library_of(part) in TREE_LIBRARIES or is_ebm(part) for part in parts)
    needs_unit = "ratesmith" in map(library_of, learners_of(estimator)) or any(
        isinstance(part, TransformedTargetRegressor | FrozenEstimator)
        or callable(value_of("objective", part.get_params(deep=False)))
        for part in parts
    )
    return has_trees and not needs_unit and not is_classifier(estimator)


def _fresh_clone(estimator: Any, table: Any, seed: int) -> Any:
    """An unfitted copy, seeded, and set up for the columns of levels in the table."""
    model = unfitted_copy(estimator)
    is_frame = isinstance(table, pd.DataFrame)
    levels = [name for name in table if table[name].dtype.kind == "O"] if is_frame else []
    readers = column_readers(model)
    for part in parts_of(model):
        library, settings = library_of(part), part.get_params(deep=False)
        if "random_state" in settings and value_of("random_state", settings) is None:
            part.set_params(random_state=seed % 2**31)
        if library == "xgboost" and levels:
            part.set_params(enable_categorical=True)
        elif library == "catboost":
            _prepare_catboost(part, table, levels if any(part is one for one in readers) else [])
        elif library == "ratesmith":  # it gets weighted rates, without the offset
            part.set_params(**dict.fromkeys({"exposure", "offset"} & {*settings}))
        elif isinstance(part, TargetEncoder) and not is_classifier(model):
            part.set_params(target_type="continuous")  # it would take whole numbers for classes
    return model


def _prepare_catboost(model: Any, table: Any, levels: list[str]) -> None:
    settings = model.get_params()
    if not {"train_dir", "allow_writing_files"} & {*settings}:
        model.set_params(allow_writing_files=False)
    declared = list(settings.get("cat_features", ()))
    if levels:
        prose = settings.get("text_features", ())
        declared = [
            name
            for place, name in enumerate(table)
            if name in levels and not {name, place} & {*prose}
        ]
    if declared:  # as a tuple, which a search or an ensemble can clone
        model.set_params(cat_features=tuple(declared))
