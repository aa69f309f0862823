"""How well a model predicts an event that happens or does not."""

from typing import Any

from ratesmith._docstrings import parameters_from
from ratesmith._text import fitted
from ratesmith.data.checks import check_number
from ratesmith.evaluation import Scored, accuracy
from ratesmith.plots import _canvas as canvas
from ratesmith.plots._canvas import BLUE, GREY, Axes
from ratesmith.plots._rates import SQUARE, draw_shares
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
    """The ROC curve: true against false positive rate, as the threshold on the probability falls.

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
    if not accuracy.has_both_outcomes(rows):
        raise ValueError("every row has the same outcome; an ROC curve needs rows with each")
    table, area = accuracy.roc(rows)
    ax = draw_shares(table, f"{fitted(label, 24)}, AUC {area:.3f}", ax, "lower right")
    return canvas.name_axes(ax, "ROC curve", "false positive rate", "true positive rate")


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
    table = accuracy.calibration(_binary(Scored.of(model, X, y, sample_weight, exposure)), n_bins)
    ax, predicted = canvas.start(ax, table, *SQUARE), table["expected_rate"]
    ends = 0, table[["expected_rate", "actual_rate", "upper"]].max(axis=None)
    ax.plot(ends, ends, color=GREY, linewidth=0.8)
    ax.plot(predicted, table["actual_rate"], "o", color=BLUE, markersize=4.5, label="observed")
    style = {"color": BLUE, "label": "95% interval", **canvas.INTERVAL}
    ax.vlines(predicted, table["lower"], table["upper"], **style)
    canvas.legend(ax, loc="upper left")
    return canvas.name_axes(ax, "Calibration", "predicted probability", "observed share of events")


def _binary(rows: Scored) -> Scored:
    if not (family := rows.tariff.family).is_binomial:
        raise ValueError(
            f"the model's family is {family.name!r}, so it predicts no probability; draw it with "
            "plots.concentration or plots.lift"
        )
    return rows
