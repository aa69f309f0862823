"""What matters most: terms, pairs and rules, and the factors of one policy's price."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import check_known, check_number
from ratesmith.evaluation import Scored, Subject, factors
from ratesmith.evaluation.subject import result_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, FONT_SIZE, GREY, INK, ORANGE, PALE, Axes
from ratesmith.plots._levels import LevelSide
from ratesmith.tariff.tables import rule_table

_SPREAD = "standard deviation of the effect, link scale"


def importance(
    model: Any,
    X: Any = None,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    top: int = 20,
    ax: Axes = None,
) -> Axes:
    """How far each term moves prices: the exposure-weighted standard deviation of its effect.

    Parameters
    ----------
    model : regressor, pipeline, search, Tariff, DataFrame or Series
        A table is drawn as it is: that of `permutation_importance` or `split_gain_importance`,
        or a model's `importance_` or `feature_importances_`.
    X : frame or array, optional
        Rows over which to measure. Without them the training exposure serves, which is not enough
        for a curve, and leaves out IBLM's booster.
    sample_weight : array-like, optional
        The weight of each row of `X`.
    exposure : str, optional
        The exposure column of `X`. The default is the regressor's own.
    top : int, default=20
        The most bars.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `term` and `importance`, largest first.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor(family="gaussian").fit({"zone": list("AABB")}, [1, 1, 5, 5])
    >>> plots.table_of(plots.importance(model)).round(3).to_dict("list")
    {'term': ['zone'], 'importance': [2.0]}
    """
    scale, short = "importance", {}
    if isinstance(model, pd.Series):
        table = model.rename_axis("feature").reset_index(name="importance")
    elif isinstance(model, pd.DataFrame):
        check_known("importance", "importance", list(map(str, model)), "column of this table")
        table = model
    else:
        model = model if X is None else Scored.of(model, X, None, sample_weight, exposure)
        table, scale = factors.importance(model), _SPREAD
        short = factors.short_names(Subject.of(model).tariff)
    count, table = len(table), _largest(table, "importance", top)
    labels = [short.get(name, name) for name in table.iloc[:, 0]]
    ax = bars(ax, table, table["importance"].set_axis(labels), BLUE, width=60)
    if "std" in table:
        ends = table["importance"] - table["std"], table["importance"] + table["std"]
        ax.hlines(table.index, *ends, color=INK, linewidth=1)
    return canvas.name_axes(ax, _title("Importance", table, count), scale)


@parameters_from(importance)
def h_ranking(model: Any, *, statistic: str = "h2", top: int = 15, ax: Axes = None) -> Axes:
    """The pairs of features that interact most in the black box.

    Parameters
    ----------
    model : regressor, transformer, pipeline, search or DataFrame
        One that has `h_statistics_`, or the table of `h_statistics`.
    statistic : str, default="h2"
        The column to rank by. H² can be large between two weak features; "strength" cannot.
    top, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has the strongest rows of that table, and any weaker candidates unless all
        pairs are candidates.

    Examples
    --------
    >>> from ratesmith import h_statistics, plots
    >>> X = pd.DataFrame({"a": [-1, -1, 1, 1], "b": [-1, 1, -1, 1]})
    >>> ax = plots.h_ranking(h_statistics(lambda rows: rows.a * rows.b, X))
    >>> ax.get_yticklabels()[0].get_text()
    'a : b'
    """
    table = model
    if not isinstance(model, pd.DataFrame):
        _, table = result_of(model, "h_statistics_", remedy="pass the table of h_statistics")
    check_known("statistic", statistic, table.select_dtypes("number").columns, "statistic here")
    check_number("top", top, 1, whole=True)
    count, table = len(table), _largest(table, statistic, len(table) + 1)
    # Where every pair is a candidate, as when a black box is followed, that singles out none.
    is_chosen = np.asarray(table.get("candidate", False), dtype=bool)
    table = table[(table.index < top) | (is_chosen & ~is_chosen.all())].reset_index(drop=True)
    names = table.filter(regex="^feature").astype(str).to_numpy().tolist()
    is_candidate = np.asarray(table.get("candidate", np.ones(len(table))), dtype=bool)
    colors = np.where(is_candidate, BLUE, PALE).tolist()
    ax = bars(ax, table, table[statistic].set_axis([" : ".join(pair) for pair in names]), colors)
    if "candidate" in table:
        patch = canvas.library("patches").Patch
        keys = [patch(color=BLUE), patch(color=PALE)]
        canvas.legend(ax, ["candidate", "not a candidate"], keys, loc="lower right")
    scale = "H²" if statistic == "h2" else statistic
    title = "Interactions" if len(table) == count else f"Interactions: {len(table)} of {count:,}"
    return canvas.name_axes(ax, title, scale)


@parameters_from(importance)
def top_rules(model: Any, *, top: int = 15, ax: Axes = None) -> Axes:
    """The rules that move prices most, each with its relativity and its share of the exposure.

    Parameters
    ----------
    model : regressor, pipeline, search or Tariff
        One whose tariff has rules.
    top, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has the columns of `RuleEnsemble.rules_`.

    Examples
    --------
    >>> from ratesmith import RuleEnsemble, plots
    >>> policies, claims = {"age": [20, 40] * 200}, [3, 1] * 200
    >>> len(plots.table_of(plots.top_rules(RuleEnsemble().fit(policies, claims)))) <= 15
    True
    """
    tariff = Subject.of(model).tariff
    table = rule_table(tariff)
    if table.empty:
        raise ValueError("this tariff has no rules; draw its factors with plots.relativities")
    count, table = len(table), _largest(table, "importance", top)
    colors = np.where(table["coefficient"] > 0, ORANGE, BLUE).tolist()
    names = table["rule"].map(factors.short_names(tariff))
    ax = bars(ax, table, table["importance"].set_axis(names), colors, width=60)
    notes = [
        f"{tariff._scale.as_step(effect)} on {share:.1%}"
        for effect, share in zip(table["coefficient"], table["exposure_share"], strict=True)
    ]
    ax.bar_label(ax.containers[-1], notes, padding=3, fontsize=FONT_SIZE)
    ax.set_xlim(0, 1.4 * table["importance"].max() or 1)
    return canvas.name_axes(ax, _title("Rules", table, count), _SPREAD)


def policy(model: Any, X: Any, *, top: int = 15, ax: Axes = None) -> Axes:
    """A waterfall from the base rate to one policy's rate, the largest factor first.

    Parameters
    ----------
    model : regressor, pipeline, search or Tariff
    X : dict, or frame of one row
        The policy.
    top : int, default=15
        The most factors drawn one by one; the rest share a bar. Rules that do not apply have none.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `term`, the policy's `value`, the `effect` as in `explain`, and the
        `rate` so far.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> model = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [2, 2, 3])
    >>> plots.table_of(plots.policy(model, {"zone": "B"})).round(3)
       term value  effect  rate
    0  base           2.0   2.0
    1  zone     B     1.5   3.0
    """
    check_number("top", top, 1, whole=True)
    subject = Subject.of(model)
    table, tariff = factors.price_steps(subject, X, top), subject.tariff
    rates = table["rate"].to_numpy()
    short = factors.short_names(tariff)
    labels = [
        f"{term} = {value}" if value else short.get(term, term)
        for term, value in zip(table["term"], table["value"], strict=True)
    ]
    starts, ends = np.r_[0, rates[:-1], 0], np.r_[rates, rates[-1]]
    colors = [GREY, *np.where(np.diff(rates) > 0, ORANGE, BLUE).tolist(), INK]
    ax = bars(ax, table, pd.Series(ends - starts, [*labels, "rate"]), colors, starts, width=60)
    steps = np.arange(len(rates))
    ax.vlines(rates, steps - 0.35, steps + 1.35, color=GREY, linewidth=0.6)
    effects = np.log(table["effect"]) if tariff.is_multiplicative else table["effect"]
    moves = [tariff._scale.as_step(effect) for effect in effects.iloc[1:]]
    notes = [f"{rates[0]:.4g}", *moves, f"{rates[-1]:.4g}"]
    style = {"textcoords": "offset points", "va": "center", "fontsize": FONT_SIZE}
    for row, (note, right) in enumerate(zip(notes, np.maximum(starts, ends), strict=True)):
        ax.annotate(note, (right, row), (4, 0), **style)
    low, high = min(rates.min(), 0), max(rates.max(), 0)
    ax.set_xlim(low, high + 0.15 * ((high - low) or 1))
    remark = " (the steps multiply the odds)" if tariff.family.link.name == "logit" else ""
    return canvas.name_axes(ax, "One policy's rate", f"rate{remark}")


def bars(
    ax: Axes, table: pd.DataFrame, lengths: pd.Series, colors: Any, starts: Any = 0, width: int = 42
) -> Axes:
    """A bar a length, from the top, labelled by its index in lines of at most `width` letters."""
    side = LevelSide([str(label) for label in lengths.index])
    is_long = max(map(len, side.labels), default=0) > 30
    ax = canvas.start(ax, table, 9 if is_long else canvas.WIDTH, max(side.height + 0.5, 2.4))
    ax.barh(side.positions, lengths, 0.7, left=starts, color=colors or BLUE)
    side.down(ax, width)
    ax.tick_params(axis="y", length=0)
    return ax


def _largest(table: pd.DataFrame, column: str, top: int) -> pd.DataFrame:
    check_number("top", top, 1, whole=True)
    return table.sort_values(column, ascending=False, kind="stable", ignore_index=True).head(top)


def _title(name: str, table: pd.DataFrame, count: int) -> str:
    return name if len(table) == count else f"{name}: the top {len(table)} of {count:,}"
