"""How much each feature matters to a black box."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

from ratesmith.blackbox.calling.libraries import unwrap
from ratesmith.blackbox.calling.rates import RateRange
from ratesmith.blackbox.inspection.study import draw_background, fitted_black_box, read_rows
from ratesmith.blackbox.trees.reading import read_nodes
from ratesmith.data.checks import check_number
from ratesmith.data.families import Family
from ratesmith.data.frames import as_frame
from ratesmith.data.outcomes import read_outcomes
from ratesmith.data.schema import column_name, column_names


def permutation_importance(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    features: Any = None,
    family: str = "poisson",
    power: float = 1.5,
    exposure: Any = None,
    sample_weight: Any = None,
    n_repeats: int = 5,
    max_rows: int | None = 100_000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """The rise in mean deviance when a feature's values are shuffled among the rows.

    Parameters
    ----------
    estimator : fitted model, native booster, or function of a frame
        It predicts rates.
    X : pandas or polars frame, or array
        Preferably rows that the model was not trained on.
    y : array-like
        Totals if `exposure` is set, and rates otherwise.
    features : list of str, optional
        The default is all of the model's columns but the exposure.
    family, power : str, float
        Whose deviance to use.
    exposure : str, optional
        The column of `X` that holds the exposure.
    sample_weight : array-like, optional
        The weight of each rate.
    n_repeats : int
        How many times each feature is shuffled. Every feature gets the same permutations.
    max_rows : int or None
        How many rows to draw. None uses all.
    random_state : int, RandomState or None
        Seeds the draw and the shuffles.

    Returns
    -------
    DataFrame
        `feature`, `importance` and its `std` over the shuffles, most important first.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratesmith.blackbox import permutation_importance
    >>> X = pd.DataFrame({"colour": ["red", "blue"] * 4, "power": range(1, 9)})
    >>> table = permutation_importance(lambda rows: rows.power / 10, X, X.power / 10)
    >>> table.feature.tolist(), (table.importance > 0).tolist()
    (['power', 'colour'], [True, False])
    """
    check_number("n_repeats", n_repeats, 1, whole=True)
    frame, kind, rng = as_frame(X), Family.named(family, power), check_random_state(random_state)
    columns = frame.columns.tolist()
    exposure = None if exposure is None else column_name("exposure", exposure, columns)
    outcomes = read_outcomes(frame, y, sample_weight, exposure, kind)
    portfolio = read_rows(frame, outcomes.weight, y=outcomes.y, exposure=exposure)
    sample = draw_background(portfolio, max_rows, rng)
    black_box, rows = fitted_black_box(estimator, sample), sample.rows
    converted = black_box.inputs.convert(sample.frame)
    output = black_box.output(converted).astype(float)
    allowed = None if kind.is_rate(-1.0) else RateRange.of(output, rows.weight, kind.is_binomial)

    def deviance(output: Any) -> float:
        rates = output if allowed is None else allowed.bring_inside(output)
        return float(np.average(kind.unit_deviance(rows.y, rates), weights=rows.weight))

    used = [name for name in converted.columns if name != exposure]
    names = used if features is None else column_names("features", features, columns)
    rises, before = np.zeros((n_repeats, len(names))), deviance(output)
    for rise in rises:
        order = rng.permutation(len(rows))
        for place, name in enumerate(names):
            if name in converted.columns:
                shuffled = converted.copy(deep=False)
                shuffled[name] = converted[name].take(order).set_axis(converted.index)
                rise[place] = deviance(black_box.output(shuffled).astype(float)) - before
    return _ranking(names, rises.mean(axis=0), std=rises.std(axis=0))


def split_gain_importance(estimator: Any, X: Any) -> pd.DataFrame:
    """How much each feature's splits lowered the training loss of a tree model.

    Parameters
    ----------
    estimator : fitted LightGBM, XGBoost or scikit-learn tree model
        Trees past the best iteration do not count.
    X : pandas or polars frame, or array
        Serves only to name the features as you do.

    Returns
    -------
    DataFrame
        `feature`, `importance` (the share of all gain), `gain` and `n_splits`, most important
        first.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> from ratesmith.blackbox import split_gain_importance
    >>> X = pd.DataFrame({"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]})
    >>> split_gain_importance(DecisionTreeRegressor().fit(X, X.a + 2 * X.b), X)
      feature  importance  gain  n_splits
    0       b         0.8   4.0         1
    1       a         0.2   1.0         2
    """
    frame = as_frame(X)
    names = fitted_black_box(estimator, read_rows(frame, np.ones(len(frame)))).inputs.sources
    nodes = read_nodes(estimator)
    if nodes is None:
        raise ValueError(
            f"the splits of {type(unwrap(estimator)).__name__} cannot be read; pass a LightGBM, "
            "XGBoost or scikit-learn tree model without a pipeline, or use permutation_importance"
        )
    column = nodes.column[nodes.splits]
    gain = np.bincount(column, nodes.gain[nodes.splits], len(names))
    counts = np.bincount(column, minlength=len(names))
    return _ranking(names, gain / (gain.sum() or 1.0), gain=gain, n_splits=counts)


def _ranking(names: list[str], importance: Any, **others: Any) -> pd.DataFrame:
    table = pd.DataFrame({"feature": names, "importance": importance, **others})
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)
