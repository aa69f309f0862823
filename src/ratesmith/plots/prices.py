"""One policy's price, factor by factor."""

from typing import Any

import numpy as np
import pandas as pd

from ratesmith.data.checks import check_number
from ratesmith.data.labels import label_of
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, FONT_SIZE, GREY, INK, ORANGE, Axes
from ratesmith.plots._subject import Subject
from ratesmith.plots._values import effect_text
from ratesmith.plots.rankings import bars, short_name
from ratesmith.tariff.tables import shown
from ratesmith.terms import Rule
from ratesmith.terms.axes import MISSING_LABEL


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
    table, tariff = _steps(subject, X, top), subject.tariff
    rates = table["rate"].to_numpy()
    short = {factor.name: short_name(factor) for factor in tariff.factors}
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
    moves = [effect_text(tariff, effect) for effect in effects.iloc[1:]]
    notes = [f"{rates[0]:.4g}", *moves, f"{rates[-1]:.4g}"]
    style = {"textcoords": "offset points", "va": "center", "fontsize": FONT_SIZE}
    for row, (note, right) in enumerate(zip(notes, np.maximum(starts, ends), strict=True)):
        ax.annotate(note, (right, row), (4, 0), **style)
    low, high = min(rates.min(), 0), max(rates.max(), 0)
    ax.set_xlim(low, high + 0.15 * ((high - low) or 1))
    is_logit = tariff.family.link.name == "logit"
    return canvas.name_axes(
        ax, "One policy's rate", "rate" + " (the steps multiply the odds)" * is_logit
    )


def _steps(subject: Subject, X: Any, top: int) -> pd.DataFrame:
    tariff, frame = subject.tariff, subject.frame(X)
    if len(frame) != 1:
        raise ValueError(f"X has {len(frame):,} rows; pass one, such as X.iloc[[0]]")
    effects = subject.last.explain(frame).iloc[0]
    effects = np.log(effects) if tariff.is_multiplicative else effects
    rules = [factor.name for factor in tariff.factors if isinstance(factor.term, Rule)]
    own = effects.iloc[1 : 1 + len(tariff.factors)]
    last = effects.iloc[1 + len(tariff.factors) :]
    own = own[~own.index.isin(rules) | (own != 0)]
    own = own.sort_values(key=np.abs, ascending=False, kind="stable")

    def value_of(name: str) -> str:
        values = [frame[feature.name].iloc[0] for feature in tariff[name].term.features]
        texts = [MISSING_LABEL if pd.isna(value) else label_of(value) for value in values]
        return "" if name in rules else ", ".join(texts)

    rows = [("base", "", effects.iloc[0])]
    rows += [(name, value_of(name), effect) for name, effect in own.iloc[:top].items()]
    if len(rest := own.iloc[top:]):
        rows.append((f"{len(rest)} more", "", rest.sum()))
    rows += [(name, "", effect) for name, effect in last.items()]
    table = pd.DataFrame(rows, columns=["term", "value", "effect"])
    on_link = table["effect"].to_numpy()
    rates = tariff.family.link.inverse(on_link.cumsum())
    return table.assign(effect=shown(tariff, on_link), rate=rates)
