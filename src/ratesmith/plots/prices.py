"""One policy's price, factor by factor."""

from typing import Any

import numpy as np

from ratesmith.data.checks import check_number
from ratesmith.evaluation import Subject
from ratesmith.evaluation.factors import price_steps, short_names
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, FONT_SIZE, GREY, INK, ORANGE, Axes
from ratesmith.plots.rankings import bars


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
    table, tariff = price_steps(subject, X, top), subject.tariff
    rates = table["rate"].to_numpy()
    short = short_names(tariff)
    labels = [
        f"{term} = {value}" if value else short.get(term, term)
        for term, value in zip(table["term"], table["value"], strict=True)
    ]
    starts, ends = np.r_[0, rates[:-1], 0], np.r_[rates, rates[-1]]
    colors = [GREY, *np.where(np.diff(rates) > 0, ORANGE, BLUE).tolist(), INK]
    ax = bars(ax, table, [*labels, "rate"], ends - starts, colors, starts=starts, label_width=60)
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
