"""The report beside a black box, and that of a tariff which follows one."""

import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pages import body, findings, lines, verdict
from sklearn.metrics import explained_variance_score

from ratesmith import GLMRegressor, Tariff, TariffRegressor, plots

RANDOM = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "driver age": RANDOM.integers(20, 36, 2_000).astype(float),
        "zone": RANDOM.choice(list("ABC"), 2_000),
        "van": RANDOM.random(2_000) < 0.3,
        "years": RANDOM.uniform(0.5, 1, 2_000),
    }
)
TYPED = {
    "factor": ["base", "driver age", "driver age", *["zone"] * 3, "van", "van"],
    "level": [None, "20-25", "26-35", *"ABC", "False", "True"],
    "relativity": [0.1, 2, 1, 1, 1.5, 0.8, 1, 1.2],
}
TARIFF = replace(Tariff.from_frame(TYPED), followed="the function <quote>")
RATES = TARIFF.predict(X)
INSIDE = (X["driver age"] > 30) & X["van"]
QUOTES = RATES * np.where(INSIDE, 1.08, 1)
CLAIMS = RANDOM.poisson(RATES * X["years"] * np.where(X["zone"] == "A", 4, 1))
ABOUT_CLAIMS = re.compile(r"claim|actual|A/E|interval|deviance|flat rate|p-value|indicated", re.I)


def share(text):
    return float(text.rstrip("%")) / 100


def test_without_claims_the_page_gives_the_fidelity_and_says_nothing_of_claims(report):
    options = {"exposure": "years", "black_box": QUOTES, "current": TARIFF.cap(high=1.9)}
    page = report(TARIFF, X, None, **options)
    assert "follows the predictions of the function &lt;quote&gt;" in verdict(page)[1]
    assert not ABOUT_CLAIMS.search(page)
    _, measures, _, first, *_ = lines(page, "fidelity")
    weight = X["years"]
    r2 = explained_variance_score(np.log(QUOTES), np.log(RATES), sample_weight=weight)
    expected = [r2, np.average(~INSIDE, weights=weight), 1]
    assert list(map(share, measures[1:])) == pytest.approx(expected, abs=6e-4)
    assert set(first[0].split(" and ")) == {"driver age > 30", "van"}
    means = [np.average(rates[INSIDE], weights=weight[INSIDE]) for rates in (RATES, QUOTES)]
    figures = [float(first[column]) for column in (1, 3, 4)]
    assert figures == pytest.approx([weight[INSIDE].sum(), *means], rel=5e-3)


def test_claims_are_a_check_and_give_no_verdict_or_finding(report):
    page = report(TARIFF, X, CLAIMS, exposure="years", black_box=QUOTES)
    assert (verdict(page)[0], findings(page)) == ("neutral", {})
    assert f"they total {CLAIMS.sum()}," in body(page, "verdict")
    assert "A/E" in lines(page, "factors")[0]
    assert not re.search("interval|flat rate[.]", page, re.I)
    fitted = report(replace(TARIFF, followed=None), X, CLAIMS, exposure="years")
    assert ("mispriced", "zone") in findings(fitted)


def test_a_gap_in_the_total_alone_makes_no_segment(report):
    page = report(TARIFF, X, None, black_box=2 * RATES)
    assert lines(page, "fidelity")[1:] == [
        ["as priced", "100.0%", "0.0%", "0.0%"],
        ["at equal totals", "100.0%", "100.0%", "100.0%"],
    ]
    assert "No segment" in body(page, "fidelity")


@pytest.mark.parametrize(
    ("inside", "name"),
    [
        (X["driver age"].between(27, 29), "26 < driver age <= 29"),
        (X["zone"] == "B", "zone in {B}"),
        (X.index < 200, "mileage is missing"),
    ],
)
def test_a_segment_may_be_a_range_a_level_or_missing_values(report, inside, name):
    rows = X.drop(columns="years").assign(mileage=np.where(X.index < 200, np.nan, X.index % 7))
    model = GLMRegressor().fit(rows, RATES)
    page = report(model, rows, RATES, black_box=model.predict(rows) * np.where(inside, 1.3, 1))
    assert lines(page, "fidelity")[4][0] == name


def test_without_its_black_box_the_page_asks_for_it(report):
    assert "pass black_box=" in body(report(TARIFF, X, None), "verdict")


def test_periods_need_claims(report):
    with pytest.raises(ValueError, match="give y, or drop period"):
        report(TARIFF, X, None, period="zone")


def test_what_the_black_box_relies_on_and_the_tariff_drops_stands_in_the_verdict(report):
    model = GLMRegressor().fit(X[["zone"]], CLAIMS)
    model.dropped_ = {"a:b": "see fit_to='black_box'", "c": "not selected"}
    assert lines(report(model, X, CLAIMS), "verdict")[1:] == [["a:b", "see fit_to='black_box'"]]


@pytest.mark.parametrize("draws", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_model_that_follows_a_function_needs_no_y(report, draws):
    def quote(rows):
        return np.exp(-0.05 * rows["driver age"] + 0.4 * rows["van"])

    settings = {"fit_to": "black_box", "curves": ["driver age"], "exposure": "years"}
    model = TariffRegressor(quote, **settings).fit(X)
    page = report(model, X, None, draws=draws)
    assert "the function quote" in verdict(page)[1]
    assert "appear to be the training rows" in page
    assert not ABOUT_CLAIMS.search(re.sub(r'src="[^"]*"', "", page))
    assert lines(page, "fidelity")[1][2:] == ["100.0%", "100.0%"]
    ax = plots.frontier(model)
    drawn = model.frontier_[["n_table_rows", "r2_link"]]
    assert ax.lines[0].get_xydata().tolist() == drawn.to_numpy().tolist()
    plt.close(ax.figure)


@pytest.mark.parametrize("passed", [False, True])
def test_the_joint_test_of_pairs_is_shown_and_is_not_counted_as_a_pair(report, passed):
    model, joint = GLMRegressor().fit(X[["zone"]], CLAIMS), "(all other pairs together)"
    tests = [("zone", 1, 0.001, True), ("a:b", 2, 0.5, False), (joint, 2, 0.02, passed)]
    model.p_values_ = pd.DataFrame(tests, columns=["term", "n_features", "p_value", "passed"])
    page = report(model, X, CLAIMS)
    assert [line[0] for line in lines(page, "selection")] == ["term", "zone", joint]
    assert "1 more failed" in page
    assert ("passed together" in page) == passed
