"""How well a model predicts an event that happens or does not."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import auc, roc_curve

from ratesmith import metrics
from ratesmith._docstrings import parameters_from
from ratesmith._typing import Floats
from ratesmith.data.checks import check_number
from ratesmith.metrics._ties import dense_ranks, equal_weight_bins
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREY, Axes
from ratesmith.plots._rates import SQUARE, draw_shares, rate_bounds
from ratesmith.plots._subject import Scored
from ratesmith.plots.accuracy import lift, lorenz


@parameters_from(lorenz)
def roc(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    label: str = "model",
    ax: Axes = None,
) -> Axes:
    """The share of the events against the share of the rest, from the highest probability down.

    Parameters
    ----------
    model, X, y, sample_weight, exposure
    label
        The legend adds the area under the curve.
    ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` has `false_positive_rate` and `true_positive_rate`, in up to 500 rows.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, lapsed = {"zone": list("AAAABBBB")}, [0, 0, 0, 1, 0, 1, 1, 1]
    >>> ax = plots.roc(GLMRegressor(family="binomial").fit(policies, lapsed), policies, lapsed)
    >>> ax.get_legend().get_texts()[0].get_text()
    'model, AUC 0.750'
    """
    rows = _binary(Scored.of(model, X, y, sample_weight, exposure))
    if not has_both_outcomes(rows):
        raise ValueError("every row has the same outcome; an ROC curve needs rows with each")
    return draw_roc(rows, label, rows.rates, ax)


@parameters_from(lift)
def calibration(
    model: Any,
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    exposure: str | None = None,
    n_bins: int = 10,
    ax: Axes = None,
) -> Axes:
    """The observed share of events against the predicted probability, in bins of equal weight.

    Parameters
    ----------
    model, X, y, sample_weight, exposure, n_bins, ax

    Returns
    -------
    matplotlib.axes.Axes
        Its `table_of` is that of `metrics.lift`, with the 95% interval of `actual_rate` in `lower`
        and `upper`.

    Examples
    --------
    >>> from ratesmith import GLMRegressor, plots
    >>> policies, lapsed = {"zone": list("AAAABBBB")}, [0, 0, 0, 1, 0, 1, 1, 1]
    >>> model = GLMRegressor(family="binomial").fit(policies, lapsed)
    >>> plots.table_of(plots.calibration(model, policies, lapsed))["actual_rate"].tolist()
    [0.25, 0.75]
    """
    check_number("n_bins", n_bins, 1, whole=True)
    rows = _binary(Scored.of(model, X, y, sample_weight, exposure))
    table = metrics.lift(rows.y, rows.rates, n_bins=n_bins, **rows.settings)
    bins = equal_weight_bins(rows.rates, rows.weight, n_bins)
    table[["lower", "upper"]] = np.transpose(rate_bounds(rows.claims.table(bins, len(table))))
    ax, predicted = canvas.start(ax, table, *SQUARE), table["expected_rate"]
    ends = 0, table[["expected_rate", "actual_rate", "upper"]].max(axis=None)
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    ax.plot(predicted, table["actual_rate"], "o", color=BLUE, markersize=4.5, label="observed")
    style = {"color": BLUE, "alpha": 0.45, "linewidth": 1.8, "label": "95% interval"}
    ax.vlines(predicted, table["lower"], table["upper"], **style)
    canvas.legend(ax, loc="upper left")
    return canvas.name_axes(ax, "Calibration", "predicted probability", "observed share of events")


def has_both_outcomes(rows: Scored) -> bool:
    return rows.subject.tariff.family.is_binomial and bool(rows.y.max() > 0 and rows.y.min() < 1)


def roc_table(rows: Scored, rates: Floats) -> pd.DataFrame:
    """The whole curve. A row whose `y` is a share counts partly as an event, and partly not."""
    weights = np.r_[rows.weight * rows.y, rows.weight * (1 - rows.y)]
    outcomes, scores = np.repeat([1, 0], len(rates)), np.tile(dense_ranks(rates), 2)
    across, up, _ = roc_curve(outcomes, scores, sample_weight=weights)
    return pd.DataFrame({"false_positive_rate": across, "true_positive_rate": up})


def area_under(table: pd.DataFrame) -> float:
    return float(auc(*table.to_numpy().T))


def draw_roc(rows: Scored, name: str, rates: Floats, ax: Axes) -> Axes:
    """`roc` of rates that are known already."""
    table = roc_table(rows, rates)
    ax = draw_shares(
        table, f"{canvas.fitted(name, 24)}, AUC {area_under(table):.3f}", ax, "lower right"
    )
    return canvas.name_axes(ax, "ROC curve", "false positive rate", "true positive rate")


def _binary(rows: Scored) -> Scored:
    if not (family := rows.subject.tariff.family).is_binomial:
        raise ValueError(
            f"the model's family is {family.name!r}, so it predicts no probability; draw it with "
            "plots.concentration or plots.lift"
        )
    return rows
