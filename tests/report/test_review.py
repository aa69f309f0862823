import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pages import body, findings, lines, verdict
from sklearn.metrics import roc_auc_score
from tariffs import banded_tariff, full_tariff, random_policies

from ratesmith import GLMRegressor, Tariff, TariffClassifier, TariffRegressor, plots
from ratesmith.evaluation import Scored
from ratesmith.evaluation.accuracy import Standing

CELLS = pd.DataFrame({"zone": list("AABB"), "use": list("xyxy")})
TRUTH = GLMRegressor().fit(CELLS, [0.2, 0.3, 0.4, 0.6], [4e3, 3e3, 2e3, 1e3]).tariff_
COLUMNS = ["factor", "level", "relativity"]


def book(n_rows=6_000, seed=0):
    rng = np.random.default_rng(seed)
    X = CELLS.sample(n_rows, replace=True, random_state=seed, ignore_index=True)
    return X.assign(year=rng.integers(2011, 2014, n_rows)), rng


def test_a_proper_holdout_opens_with_a_green_verdict(report):
    X, rng = book()
    page = report(TRUTH, X, rng.poisson(TRUTH.predict(X)), period="year")
    assert re.findall('<section id="(.*?)"', page)[:2] == ["verdict", "warnings"]
    assert verdict(page)[0] == "sound"
    assert 'class="notice"' not in page


def test_training_rows_never_get_a_green_verdict(report):
    X, rng = book()
    y = rng.poisson(TRUTH.predict(X))
    assert verdict(report(GLMRegressor().fit(X[list(CELLS)], y), X, y))[0] == "mixed"


def test_a_model_worse_than_a_flat_rate_is_the_first_finding(report):
    X, rng = book()
    y = rng.poisson(TRUTH.predict(X))
    page = report(TRUTH.set_relativity("zone", "B", 0.5).rebalance(X, y), X, y)
    assert verdict(page)[0] == "unsound"
    assert list(findings(page))[:2] == [("worse than flat", ""), ("mispriced", "zone")]
    assert ("mispriced", "use") not in findings(page)
    page = report(TRUTH.set_relativity("base", "base", 1), X, y)
    assert "The base rate is at fault" in findings(page)["worse than flat", ""]


@pytest.mark.slow
def test_the_standard_error_of_the_gain_is_its_spread_over_simulated_claims():
    X, rng = book(2_000)
    rates = TRUTH.predict(X)
    found = [Standing.of(Scored.of(TRUTH, X, rng.poisson(rates), None, None)) for _ in range(100)]
    spread = np.std([one.gain for one in found])
    assert np.mean([one.error for one in found]) == pytest.approx(spread, rel=0.2)


def test_a_factor_that_changes_in_one_year_is_named(report):
    X, rng = book(12_000)
    moved = 1 + ((X["zone"] == "B") & (X["year"] == 2013))
    y = rng.poisson(TRUTH.predict(X) * moved)
    page = report(TRUTH, X, y, period="year", draws=True)
    assert "B in 2013" in findings(page)["unstable", "zone"]
    assert ("unstable", "use") not in findings(page)
    table = lines(page, "periods")
    assert [row[0] for row in table[:4]] == ["year", "2011", "2012", "2013"]
    last = X.assign(y=y, mu=TRUTH.predict(X)).query("year == 2013")
    own = last.query("zone == 'B'")
    ratio = own.y.sum() / own.mu.sum() / (last.y.sum() / last.mu.sum())
    assert table[6][::3] == ["B", f"{ratio:.2f}*"]


def test_levels_are_not_blamed_for_rows_without_any_claims(report):
    X, rng = book()
    assert list(findings(report(TRUTH, X, np.zeros(6_000), period="year"))) == [("imbalance", "")]
    y = rng.poisson(TRUTH.predict(X)) * (X["zone"] == "A")
    assert ("unstable", "zone") not in findings(report(TRUTH, X, y, period="year"))


def test_years_have_no_thousands_separator(report):
    X, rng = book(300)
    y = rng.poisson(TRUTH.predict(X))
    page = report(GLMRegressor().fit(X, y), X, y)
    assert ["year", "2011 to 2013, mean 2012"] in [row[:2] for row in lines(page, "data")]


def test_the_change_from_the_current_tariff(report):
    X = {"zone": list("AB"), "use": list("xx"), "years": [3_000, 1_000]}
    new, y = TRUTH.set_relativity("zone", "B", 2.6), [600, 300]
    page = report(new, X, y, exposure="years", current=TRUTH, draws=True)
    assert lines(page, "price-changes")[1:3] == [
        ["unchanged", "1", "75.0%", "600", "600", "+0.0%"],
        ["rises over 20%", "1", "25.0%", "400", "520", "+30.0%"],
    ]
    margin = np.exp(1.96 * np.sqrt(1 / 600 + 1 / 300))
    bounds = f"{1.5 / margin:.3f} to {1.5 * margin:.3f}"
    assert lines(page, "indications")[4][4:] == ["2.000", "1.500", bounds, "2.600", "+30.0%"]
    assert {("against the claims", "zone"), ("large changes", "")} <= findings(page).keys()

    by_column = report(new, X | {"paid": [600, 400]}, y, exposure="years", current="paid")
    assert lines(by_column, "price-changes")[:3] == lines(page, "price-changes")[:3]
    assert "current" not in lines(by_column, "indications")[0]


def test_a_current_tariff_in_another_unit_is_also_shown_at_equal_totals(report):
    X, rng = book(300)
    premiums = TRUTH.set_relativity("base", "base", 350)
    page = report(TRUTH, X, rng.poisson(TRUTH.predict(X)), current=premiums)
    assert ("different units", "") in findings(page)
    sizes = [row[0] for row in lines(page, "price-changes")[1::2]]
    assert sizes == ["falls over 20%", "unchanged"]


def test_a_tariff_without_training_sums_is_shown_with_the_rows_exposure(report):
    tariff, X = full_tariff(), random_policies()
    empty = [replace(f, exposure=0 * f.exposure, actual=0 * f.actual) for f in tariff.factors]
    tariff = replace(tariff, factors=tuple(empty), total_exposure=0.0, total_actual=0.0)
    X["when"] = pd.date_range("2011-07-01", periods=300)
    page = report(tariff, X, tariff.predict(X), draws=True, current=banded_tariff(), period="when")
    assert lines(page, "factors")[1][:2] == ["(-inf, 25]", str((X["age"] <= 25).sum())]
    assert lines(page, "rules")[1][1] != "0.0%"
    assert [row[:2] for row in lines(page, "periods")[1:3]] == [["2011", "184"], ["2012", "116"]]


def test_loadings_and_history_have_their_own_lines(report):
    tariff = replace(TRUTH, loadings={"large losses": np.log(1.25)}, history=("one", "<b>two"))
    page = report(tariff, CELLS, [1, 1, 1, 1])
    facts = dict(lines(page, "summary"))
    assert facts["base rate before loadings"] == "0.160000"
    assert facts["loading: large losses"] == "\N{MULTIPLICATION SIGN}1.250"
    assert facts["base rate"] == "0.200000"
    assert lines(page, "history")[1:] == [["1", "one"], ["2", "<b>two"]]
    assert "<b>" not in body(page, "history")


def test_a_logit_tariff_has_odds_ratios_and_an_auc(report):
    X, y = {"zone": ["A"] * 60 + ["B"] * 40}, [1] * 20 + [0] * 40 + [1] * 30 + [0] * 10
    model = GLMRegressor(family="binomial").fit(X, y)
    page = report(model, X, y, draws=True)
    margin = np.exp(1.96 * np.sqrt(1 / 20 + 1 / 40 + 1 / 30 + 1 / 10))
    assert lines(page, "factors")[0][2] == "odds ratio"
    assert lines(page, "factors")[2][2:4] == ["6.0000", f"{6 / margin:.3f} to {6 * margin:.2f}"]
    assert lines(page, "accuracy")[1][-1] == f"{roc_auc_score(y, model.predict(X)):.3f}"
    assert {"ROC curve", "Calibration"} <= set(re.findall('alt="Plot: (.*?)"', page))


def test_a_classifier_is_reported_on_its_own_labels(report):
    X, rng = book(2_000)
    X, labels = X[list(CELLS)], np.where(rng.random(2_000) < TRUTH.predict(X), "lapsed", "kept")
    model = TariffClassifier(TRUTH.predict).fit(X, labels)
    page = report(model, X, labels, draws=True)
    area = roc_auc_score(labels, model.predict_proba(X)[:, 1])
    assert lines(page, "accuracy")[1][-1] == f"{area:.3f}"
    assert ["event", "lapsed, as against kept"] in lines(page, "summary")
    with pytest.raises(ValueError, match="use the labels 'kept', 'lapsed'"):
        report(model, X, labels == "lapsed")


@pytest.mark.slow
def test_the_year_does_not_leak_into_actual_against_expected(report):
    X, rng = book()
    X["year"] = np.where(rng.random(6_000) < np.where(X["zone"] == "B", 0.8, 0.2), 2012, 2011)
    y = rng.poisson(TRUTH.predict(X) * np.where(X["year"] == 2012, 2, 1))
    options = {"prior": TRUTH, "controls": {"year": 2011}, "max_change": 0.1}
    model = TariffRegressor(**options).fit(X, y)
    page = report(model, X, y, period="year", draws=True)
    assert list(findings(page)) == [("proxy", "zone")]
    assert float(lines(page, "indications")[4][5]) == pytest.approx(2, rel=0.1)
    assert lines(page, "controls")[1] == ["year", "fixed at 2011"]
    assert [row[0] for row in lines(page, "controls")[3:]] == ["2011", "2012"]
    assert "does not guarantee" in body(page, "controls")
    assert dict(lines(page, "summary"))["limit on changes"].startswith("10%")
    table = plots.table_of(plots.actual_vs_expected(model, "zone", X, y))
    assert table["ratio"].tolist() == pytest.approx([1, 1], rel=0.06)
    table = plots.table_of(plots.component(model, "zone", X, y))
    assert table["partial_residual"].tolist() == pytest.approx(table["effect"].tolist(), abs=0.06)
    leaked = findings(report(model, X.drop(columns="year"), y))
    assert {("control absent", "year"), ("mispriced", "zone")} <= leaked.keys()


def test_one_huge_claim_is_a_loading_and_no_indication(report):
    X, rng = book(2_000)
    X, costs = X[list(CELLS)], rng.gamma(4, 250, 2_000)
    costs[np.argmax(X["zone"] == "B")] = 1e6
    flat = Tariff.from_frame(
        pd.DataFrame([("base", "", 1_400), ("zone", "A", 1), ("zone", "B", 1)], columns=COLUMNS)
    )
    model = TariffRegressor(family="gamma", large_loss=5_000).fit(X, costs)
    page = report(model, X, costs, current=flat)
    assert list(findings(page)) == [("large loss", "")]
    assert [float(row[5]) for row in lines(page, "indications")[3:]] == pytest.approx([1, 1], 0.06)
    loading = costs.sum() / costs.clip(max=5_000).sum()
    assert dict(lines(page, "summary"))["loading: large losses"][1:] == f"{loading:.3f}"
    assert float(lines(page, "accuracy")[2][-1]) == pytest.approx(1, 0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "yaer"}, "period names 'yaer'.*did you mean 'year'"),
        ({"period": "one"}, "'one' has only the value '1'"),
        ({"current": "tariff.csv"}, "current names 'tariff.csv'"),
        ({"current": 3}, "pass a Tariff"),
        ({"current": banded_tariff()}, "lacks the column 'age'"),
    ],
)
def test_mistakes_name_their_remedy(report, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        report(TRUTH, book(20)[0].assign(one=1), np.ones(20), **options)
