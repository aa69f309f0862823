import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import portfolio
from scipy.stats.contingency import association
from sklearn.calibration import calibration_curve
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from tariffs import banded_tariff, random_policies

from ratesmith import GLMRegressor, metrics, plots
from ratesmith.evaluation.periods import periods_of

X, Y, WEIGHT = portfolio(n_rows=1_000)
X = X[["zone", "cover"]]
MODEL = GLMRegressor().fit(X, Y, WEIGHT)


def test_one_chart_has_observed_fitted_and_relativity_over_exposure():
    y = Y[::-1]
    ax = plots.one_way(MODEL, "zone", X, y, WEIGHT)
    sums = pd.DataFrame({"y": y * WEIGHT, "mu": MODEL.predict(X) * WEIGHT, "w": WEIGHT})
    sums = sums.groupby(X["zone"]).sum()
    base = (sums.mu / sums.w)[sums.w.idxmax()]
    drawn = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_allclose(drawn["observed"], sums.y / sums.w / base)
    assert_allclose(drawn["fitted"], sums.mu / sums.w / base)
    assert_allclose(drawn["relativity"], np.exp(MODEL.tariff_["zone"].coefficients))
    assert_allclose([bar.get_height() for bar in ax.figure.axes[-1].patches], sums.w)


def test_bands_are_steps():
    across, up = plots.relativities(banded_tariff(), "age").lines[1].get_data()
    assert_allclose(across, [-0.5, 0.5, 0.5, 1.5, 1.5, 2.5])
    assert_allclose(up, [2, 2, 1, 1, 1.25, 1.25])


def test_actual_against_expected_has_poisson_error_bars_and_can_be_rebased():
    rows, years = {"zone": ["A", "B"]}, [100, 100]
    model = GLMRegressor().fit(rows, [1, 1], years)
    ax = plots.actual_vs_expected(model, "zone", rows, [1, 4], years, rebase=True)
    assert_allclose(plots.table_of(ax)["ratio"], [0.4, 1.6])
    bars = np.array(ax.collections[0].get_segments())[:, :, 1]
    assert_allclose(bars, [[1], [4]] * np.exp(np.outer([1 / 10, 1 / 20], [-1.96, 1.96])), 1e-4)


def test_the_interval_of_actual_over_expected_does_not_depend_on_the_unit_of_cost():
    costs, rates = np.random.default_rng(0).gamma(1, MODEL.predict(X)), MODEL.predict(X)
    options = {"by": X["zone"], "family": "gamma", "confidence": 0.9}
    small, large = (metrics.actual_vs_expected(k * costs, k * rates, **options) for k in (1, 1e4))
    assert_allclose(small[["lower", "upper"]], large[["lower", "upper"]])


def test_years_are_whole_numbers_on_an_axis():
    rows = {"year": [2011, 2012, 2013]}
    ax = plots.relativities(GLMRegressor().fit(rows, [10, 20, 30]), "year", rows)
    ax.figure.canvas.draw()
    labels = {label.get_text() for label in ax.get_xticklabels()}
    assert {"2011", "2012", "2013"} <= labels <= set(map(str, range(2010, 2015)))


@pytest.mark.parametrize(
    ("values", "codes", "labels"),
    [
        ([2012.0, None, 2011.0], [1, 2, 0], ["2011", "2012", "(missing)"]),
        (["Q10", "Q9"], [1, 0], ["Q9", "Q10"]),
        (pd.to_datetime(["2011-12-01", "2011-01-01"]), [1, 0], ["2011Q1", "2011Q4"]),
        (range(9), [0, 0, 1, 1, 2, 2, 3, 3, 4], ["0 to 1", "2 to 3", "4 to 5", "6 to 7", "8"]),
    ],
)
def test_periods_are_few_and_in_order(values, codes, labels):
    found = periods_of(pd.Series(values))
    assert (found[0].tolist(), found[1]) == (codes, labels)


def test_association_is_scipys_cramers_v_of_the_tariffs_own_cuts():
    rows, times = random_policies().dropna(subset="age"), 2
    rows["weight"] = 1 + times * (rows["age"] > 30) * (rows["zone"] == "NA")
    table = plots.table_of(plots.association(banded_tariff(), rows, exposure="weight"))
    bands = pd.cut(rows["age"], [0, 25, 30, 40, 60, 100])
    counts = pd.crosstab(bands, rows["zone"], rows["weight"], aggfunc="sum").fillna(0).astype(int)
    assert table.loc["zone", "age"] == pytest.approx(association(counts))


def test_roc_and_calibration_are_scikit_learns():
    rows, y, _ = portfolio("binomial", 1_000)
    y = (y > 0.3).astype(int)
    model = GLMRegressor(family="binomial").fit(rows, y)
    chances = model.predict(rows)
    label = plots.roc(model, rows, y, WEIGHT).get_legend().get_texts()[0].get_text()
    assert label == f"model, AUC {roc_auc_score(y, chances, sample_weight=WEIGHT):.3f}"
    table = plots.table_of(plots.calibration(model, rows, y))
    expected = calibration_curve(y, chances, n_bins=10, strategy="quantile")
    assert_allclose(table[["actual_rate", "expected_rate"]].T, expected, atol=0.011)
    with pytest.raises(ValueError, match="predicts no probability"):
        plots.roc(MODEL, X, Y)


def test_a_logit_tariff_is_drawn_in_odds_ratios():
    model = GLMRegressor(family="binomial").fit({"zone": ["A", "B"]}, [0.2, 0.5], [200, 100])
    ax = plots.relativities(model, "zone")
    assert ax.get_ylabel() == "odds ratio"
    assert_allclose(ax.lines[0].get_ydata(), [1, 4])
    notes = [text.get_text() for text in plots.policy(model, {"zone": "B"}).texts]
    assert notes == ["0.2", "\N{MULTIPLICATION SIGN}4.000", "0.5"]
    line = GLMRegressor(family="binomial").fit({"age": [20, 30]}, [0.2, 0.5], [200, 100])
    curve = plots.relativities(line, "age", {"age": [20, 30]}).lines[0].get_ydata()
    assert curve[-1] / curve[0] == pytest.approx(4)


def test_a_scorer_reads_a_classifiers_probabilities():
    rows, labels = np.c_[WEIGHT], np.where(Y > 0, "lapsed", "kept")
    model = LogisticRegression().fit(rows, labels)
    loss = log_loss(labels, model.predict_proba(rows))
    assert metrics.deviance_scorer(model, rows, labels) == pytest.approx(-2 * loss)


def test_price_changes_are_drawn_by_size_and_by_level():
    old, rows = banded_tariff(), {"age": [50] * 4, "cover": "mid", "zone": ["01", "10", "10", "10"]}
    found = old.compare(old.set_relativity("zone", "01", 0.575), rows)
    widths = [bar.get_width() for bar in plots.price_changes(found).patches]
    assert widths == [0] * 5 + [0.75, 0, 0, 0, 0.25, 0]
    widths = [bar.get_width() for bar in plots.price_changes(found, "zone").patches]
    assert_allclose(widths, [0.15, 0])
