"""How strongly features interact, by Friedman and Popescu's H."""

from itertools import combinations
from numbers import Integral
from typing import Any

import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.blackbox.effects.background import Effects
from ratesmith.blackbox.inspection.study import effects_of, read_rows
from ratesmith.data.families import Link
from ratesmith.data.frames import as_frame
from ratesmith.data.outcomes import read_weights
from ratesmith.data.schema import column_names


def h_statistics(
    estimator: Any,
    X: Any,
    *,
    features: Any = None,
    link: str = "identity",
    sample_weight: Any = None,
    max_rows: int | None = 1_000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """For pairs of features, how much of their joint effect the two main effects leave out.

    Parameters
    ----------
    estimator : fitted model, native booster, or function of a frame
    X : pandas or polars frame, or array
    features : list of str, or list of pairs, optional
        Columns whose pairs to measure, or the pairs themselves. The default is every pair of the
        model's columns.
    link : {"identity", "log", "logit"}
        The scale on which effects should add up. Use "log" for a multiplicative tariff.
    sample_weight : array-like, optional
        The weight of each row, such as its exposure.
    max_rows : int or None
        How many rows to draw. The work grows with their square, except for a tree model on the
        scale of its own link.
    random_state : int, RandomState or None
        Seeds that draw.

    Returns
    -------
    DataFrame
        A row a pair, strongest first: `feature_1`, `feature_2`; `h2`, the variance of the pure
        interaction over that of the joint effect; `strength`, the pure interaction's standard
        deviation; and `h2_total`, its variance over that of the whole prediction.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratesmith.blackbox import h_statistics
    >>> X = pd.DataFrame({"a": [-1, -1, 1, 1], "b": [-1, 1, -1, 1]})
    >>> h_statistics(lambda rows: rows.a + rows.a * rows.b, X)
      feature_1 feature_2   h2  strength  h2_total
    0         a         b  0.5       1.0       0.5
    """
    scale = Link(link)
    effects = _effects(estimator, X, sample_weight, max_rows, random_state)
    return effects.h_statistics(_pairs(effects, features), scale, may_thin=False)


@parameters_from(h_statistics)
def h_statistics_overall(
    estimator: Any,
    X: Any,
    *,
    features: Any = None,
    link: str = "identity",
    sample_weight: Any = None,
    max_rows: int | None = 1_000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """For each feature, how much of the prediction comes from its interactions with all others.

    Parameters
    ----------
    estimator, X, link, sample_weight, max_rows, random_state
    features : list of str, optional
        The default is all of the model's columns.

    Returns
    -------
    DataFrame
        `feature`; `h2`, a share of the prediction's variance; and `strength`, the standard
        deviation of those interactions. Strongest first.

    Examples
    --------
    >>> import pandas as pd
    >>> from ratesmith.blackbox import h_statistics_overall
    >>> X = pd.DataFrame({"a": [-1, -1, 1, 1], "b": [-1, 1, -1, 1], "c": [0, 0, 0, 0]})
    >>> h_statistics_overall(lambda rows: rows.a + rows.a * rows.b + rows.c, X)
      feature   h2  strength
    0       a  0.5       1.0
    1       b  0.5       1.0
    2       c  0.0       0.0
    """
    scale = Link(link)
    effects = _effects(estimator, X, sample_weight, max_rows, random_state)
    return effects.h_overall(_names(effects, features), scale)


def _effects(
    estimator: Any, X: Any, sample_weight: Any, max_rows: int | None, random_state: Any
) -> Effects:
    frame = as_frame(X)
    portfolio = read_rows(frame, read_weights(sample_weight, len(frame)))
    return effects_of(estimator, portfolio, max_rows, random_state)


def _names(effects: Effects, features: Any) -> list[str]:
    if features is None:
        return effects.black_box.inputs.sources
    columns = effects.background.frame.columns.tolist()
    return list(dict.fromkeys(column_names("features", features, columns)))


def _pairs(effects: Effects, features: Any) -> list[Any]:
    given = None if features is None or isinstance(features, str | Integral) else list(features)
    if not given or not any(isinstance(item, tuple | list) for item in given):
        names = _names(effects, features if given is None else given)
        if features is not None and len(names) < 2:
            raise ValueError(f"features={features!r} makes no pair; name at least two columns")
        return list(combinations(names, 2))
    pairs = [_names(effects, item) for item in given]
    for item, pair in zip(given, pairs, strict=True):
        if len(pair) != 2:
            raise ValueError(f"features holds {item!r}; give pairs of two different columns")
    return pairs
