"""Every page of the manual runs, prints what it shows, and gives the results that its text claims.

`manual.py` compares the output that a page shows. What a page claims in prose is asserted here,
by a function whose parameters name the page's variables that it needs, or the `page` itself. The
command lines are tested in `cli/test_manual.py`.
"""

import inspect
import os
import re
import runpy
import shutil
import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from estimators import slow_unless
from manual import ROOT, Page, pages_with_code, shows
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl import load_workbook
from pages import verdict
from pytest import approx  # noqa: PT013
from scipy.stats import poisson
from sklearn.base import clone
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance, mean_tweedie_deviance
from sklearn.model_selection import KFold, cross_val_score

from ratesmith import AGLMRegressor, GLMRegressor, Tariff, TariffRegressor, metrics, plots
from ratesmith.exceptions import UnseenValueWarning

pytestmark = pytest.mark.usefixtures("scratch_folder")

PAGES = pages_with_code()
# Each of these draws many plots, which takes a few seconds.
SLOW_PAGES = {"plots.md", "report.md", "tutorial.md", "tutorial-rate-review.md"}
CLAIMS = defaultdict(list)


def claims_of(page):
    return CLAIMS[page].append


@pytest.mark.parametrize("name", slow_unless(PAGES.keys() - SLOW_PAGES, PAGES))
def test_a_page_gives_the_results_that_it_shows_and_claims(name):
    page = Page(PAGES[name])
    names = page.run() | {"page": page}
    for check in CLAIMS.get(name, []):
        check(**{key: names[key] for key in inspect.signature(check).parameters})


def test_every_page_with_code_has_a_result_that_is_checked():
    unchecked = {name for name, path in PAGES.items() if not Page(path).checks_itself}
    assert unchecked - CLAIMS.keys() == set()
    assert CLAIMS.keys() | SLOW_PAGES <= PAGES.keys()


def test_a_page_fails_if_it_shows_another_output_or_drops_a_claim():
    path = Path("page.md")
    path.write_text("```python\nprint(3 / 2)\n```\n\n```text\n1.5\n```\n\nIt costs\n1,250.5.\n")
    page = Page(path)
    page.run()
    assert page.checks_itself
    assert page.figure("It costs #.") == 1250.5
    with pytest.raises(AssertionError, match="does not say"):
        page.figure("It pays #.")
    path.write_text(page.text.replace("1.5\n", "1.6\n"))
    with pytest.raises(AssertionError, match=r"shows\s+1\.6\s+but prints\s+1\.5"):
        Page(path).run()
    path.write_text("```python\nprint(3 / 2)\n```\n\nElsewhere:\n\n```text\n1.6\n```\n")
    assert not Page(path).checks_itself


def relativities(tariff, factor):
    table = tariff.to_frame()
    return table[table["term"] == factor].set_index("level")["relativity"]


def prices_along(tariff, X, feature, values):
    """A row for each value of the feature, and a column for each of 200 policies."""
    return np.array([tariff.predict(X.head(200).assign(**{feature: value})) for value in values])


def ratio(tariff, X, feature, value, base):
    """The first policy's price at one value of a feature, over its price at another."""
    prices = prices_along(tariff, X, feature, [value, base])
    return prices[0, 0] / prices[1, 0]


def rises_along(tariff, X, feature):
    prices = prices_along(tariff, X, feature, X[feature].drop_duplicates().sort_values())
    return (np.diff(prices, axis=0) > -1e-12).all() and (prices[-1] > prices[0]).all()


def expected_total(tariff, X):
    return tariff.predict(X) @ X["exposure"]


def sql_prices(tariff, X, **options):
    with closing(sqlite3.connect(":memory:")) as database:
        X.to_sql("policies", database, index=False)
        return pd.read_sql(tariff.to_sql("policies", "sqlite", **options), database)["prediction"]


def html(path):
    return Path(path).read_text("utf-8")


@claims_of("README.md")
def readme(model, policies, claims, portfolio):
    tariff = model.tariff_
    assert len(tariff.to_frame()) <= model.max_table_rows
    assert model.predict(policies).sum() == approx(claims.sum())
    assert not [name for name in tariff.features if name.startswith("noise")]
    truth = np.log(portfolio["true_frequency"])
    assert np.corrcoef(np.log(tariff.predict(policies)), truth)[0, 1] > 0.9
    assert_array_equal(Tariff.from_excel("tariff.xlsx").predict(policies), tariff.predict(policies))


@pytest.mark.slow
def test_the_readmes_belgian_tariff_is_the_one_that_a_fit_gives(real_portfolio):
    pytest.importorskip("lightgbm", minversion="4.7")  # for the benchmarks' black box
    real_portfolio("bemtpl").to_parquet("bemtpl.parquet")
    benchmarks = runpy.run_path(str(ROOT / "benchmarks" / "portfolios.py"))
    train, test = benchmarks["read_split"](".", "bemtpl")
    booster, _ = benchmarks["fit_black_box"](train)
    default = TariffRegressor(booster).fit(train.X, train.y, train.weight)
    page = Page(ROOT / "README.md")
    short = default.with_max_table_rows(int(page.figure("in # rows")))

    def per_cent_above_booster(model):
        gap = test.deviance(model.predict(test.X)) / test.deviance(booster.predict(test.X)) - 1
        return round(100 * gap, 1)

    assert shows("...\n" + page.block("text"), str(short.tariff_) + "\n"), str(short.tariff_)
    assert per_cent_above_booster(short) == page.figure("deviance is #% above a LightGBM's")
    n_rows, below = page.figures("has # rows, and is #% below")
    assert len(default.tariff_.to_frame()) == n_rows
    assert per_cent_above_booster(default) == -below


@claims_of("following.md")
def following(model, booster, copy, quote, X, years):
    assert len(model.tariff_.to_frame()) <= 30
    assert years @ model.predict(X) == approx(years @ booster.predict(X))
    assert "LGBMRegressor" in str(model.tariff_)
    assert_allclose(copy.predict(X), quote(X))
    assert copy.tariff_["driver_age <= 24 and vehicle_power > 113"].coefficients[1] == approx(
        np.log(1.4)
    )
    assert len(copy.tariff_.to_frame()) == 5


@claims_of("architecture.md")
def architecture(FusedQuantiles, X, data):
    model = FusedQuantiles(exposure="exposure").fit(X, data["claims"])
    tariff = model.tariff_
    assert 1 < len(relativities(tariff, "driver_age")) < model.n_bands  # some bands have fused
    assert_allclose(model.predict(X), tariff.predict(X) * X["exposure"])
    assert_allclose(sql_prices(tariff, X), tariff.predict(X))
    with pytest.raises(ValueError, match="'exposure'"):
        model.fit(X.assign(exposure=-1.0), data["claims"])


@claims_of("black-boxes.md")
def black_boxes(model, X, curve, pairs):
    assert list(curve) == ["age", "effect", "weight"]
    some = curve[::20]
    assert_allclose(some["effect"], [model.predict(X.assign(age=a)).mean() for a in some["age"]])
    assert pairs["strength"].is_monotonic_decreasing


@claims_of("data.md")
def data_page(caught):
    assert [warning.category for warning in caught] == [UnseenValueWarning]


@claims_of("difficult-data.md")
def difficult_data(page, model, cells):
    observed = np.array([4_500, 3_200, 8_400, 6_000]) / cells["years"]
    assert_allclose(model.tariff_.predict(cells), observed, rtol=0.01)

    expected_claims = page.figures("claims expected | # | # | # | # or more")
    listed = page.figures("before any penalty | # | # | # | # |")
    for n_claims, relativity in zip([*expected_claims, 30], [*listed, listed[-1]], strict=True):
        zones = np.repeat(["A", "B"], [20_000, int(2 * n_claims)])  # at a rate of a half
        y = (np.arange(len(zones)) % 2) * (zones == "A")
        usual, quiet = AGLMRegressor(alpha=0).fit({"zone": zones}, y).predict({"zone": ["A", "B"]})
        assert quiet / usual == approx(relativity, abs=0.005)


@claims_of("editing.md")
def editing(data, X, fitted, edited, refitted, filed, extended, again, halfway, comparison):
    assert ratio(fitted, X, "fuel", "electric", "petrol") > 1  # the original stays
    for tariff in (edited, refitted, filed):
        assert ratio(tariff, X, "fuel", "electric", "petrol") == approx(0.9)
        assert ratio(tariff, X, "body", "coupe", "van") == 1
    assert edited.explain(X)["mileage"].between(0.7 - 1e-9, 1.8 + 1e-9).all()
    assert edited.n_parameters == fitted.n_parameters - 1
    assert_allclose(relativities(filed, "body"), relativities(refitted, "body").round(2))
    for tariff in (refitted, filed, again, halfway):
        assert expected_total(tariff, X) == approx(data["claims"].sum())

    assert extended.base_rate == filed.base_rate
    assert extended["claim_free_years"].term.labels() == ["(-inf, 2]", "(2, 5]", "(5, inf)"]
    assert relativities(extended, "body").equals(relativities(fitted, "body"))

    assert set(edited.edited) == {"fuel", "body", "mileage"}
    before, after = edited.explain(X), again.explain(X)
    moved = [name for name in edited.features if not np.allclose(before[name], after[name])]
    assert moved == ["body"]

    to_geometric_mean = halfway.predict(X) / np.sqrt(fitted.predict(X) * filed.predict(X))
    assert_allclose(to_geometric_mean, to_geometric_mean[0])
    steps = [record.split()[0] for record in filed.history]
    assert steps == ["fitted", "set", "merged", "capped", "refitted", "rounded", "rebalanced"]

    change = filed.predict(X) / fitted.predict(X) - 1
    assert comparison.summary["largest_rise"] == approx(change.max())
    assert comparison.summary["share_paying_more"] == approx(
        np.average(change > 0, weights=X["exposure"])
    )


@claims_of("editing.md")
def multiplying(data, X, filed, severity, premium, with_exposure):
    assert premium.family.name == "tweedie"
    assert_allclose(premium.predict(data), filed.predict(data) * severity.predict(data))
    assert premium["body"].exposure.sum() == 0
    assert with_exposure["body"].exposure.sum() == approx(X["exposure"].sum())


@claims_of("exposure.md")
def exposure(page, model, discounted, as_weight, as_offset):
    assert_allclose(model.explain(discounted)["offset"], [1, 0.8, 1, 0.8])
    assert list(model.tariff_.features) == ["zone"]
    assert as_weight.tariff_.base_rate == approx(page.figure("so the rate is #."))
    assert round(as_offset.tariff_.base_rate, 1) == page.figure("The offset gives #,")
    by_root_of_exposure = np.average([100 / 0.25, 0], weights=np.sqrt([0.25, 1]))
    assert as_offset.tariff_.base_rate == approx(by_root_of_exposure)


@claims_of("file-formats.md")
def file_formats(tariff, proposed, policies):
    for read, path, saved in [
        (Tariff.from_json, "tariff.json", tariff),
        (Tariff.from_excel, "tariff.xlsx", tariff),
        (Tariff.from_csv, "tariff.csv", tariff),
        (Tariff.from_excel, "review.xlsx", proposed),
    ]:
        assert_array_equal(read(path).predict(policies), saved.predict(policies))
        assert read(path).history == saved.history
    assert len(Tariff.from_csv("edited.csv").history) == len(tariff.history) + 1
    gained = set(load_workbook("review.xlsx").sheetnames) - set(
        load_workbook("tariff.xlsx").sheetnames
    )
    assert gained == {"Review", "Price changes"}


@claims_of("importing.md")
def importing(current):
    assert "current.csv" in current.history[0]
    assert list(relativities(current, "age").index[:2]) == ["(-inf, 25]", "(25, 64]"]
    by_age = current.predict({"age": [17, 25, 25.5, 120], "fuel": ["Hybrid"] * 4})
    assert_allclose(by_age, 350 * np.array([1.6, 1.6, 1, 1.25]))
    with pytest.warns(UnseenValueWarning):
        assert current.predict({"age": [None], "fuel": ["Hydrogen"]}) == approx(350)


@claims_of("metrics.md")
def metrics_page(claims, expected, years, test, train, model, X, scorer):
    observed, rates = claims / years, expected / years
    explained = d2_tweedie_score(observed, rates, sample_weight=years, power=1)
    assert explained > 0
    assert metrics.deviance_explained(claims, expected, exposure=years) == approx(explained)
    assert metrics.deviance_explained(observed, rates, sample_weight=years) == approx(explained)

    table = metrics.actual_vs_expected(claims, expected, by=test["mileage"], exposure=years)
    bands = table.drop("(missing)")
    assert len(bands) == 10
    assert_allclose(bands["exposure"], bands["exposure"].mean(), rtol=0.05)
    assert table.loc["(missing)", "actual"] == claims[test["mileage"].isna()].sum()

    model.fit(X, train["claims"])
    on_rates = train["claims"] / X["exposure"], model.tariff_.predict(X)
    for score, power in [(metrics.deviance_scorer, 1), (scorer, 1.5)]:
        deviance = mean_tweedie_deviance(*on_rates, sample_weight=X["exposure"], power=power)
        assert score(model, X, train["claims"]) == approx(-deviance)


@claims_of("plots.md")
def plots_page(page, model, small):
    drawn = plots.table_of(page.values("ax")[0])
    assert_allclose(drawn["relativity"], relativities(model.tariff_, "driver_age"))
    assert Path("driver_age.png").read_bytes().startswith(b"\x89PNG")
    assert small.tariff_.n_parameters <= 5 < model.tariff_.n_parameters <= 30
    labels = " ".join(page.values("ax")[-1].get_legend_handles_labels()[1])
    assert re.search("30 parameters.* 5 parameters", labels)


@claims_of("pmml.md")
def pmml():
    root = ElementTree.parse("tariff.pmml").getroot()
    assert root.get("version") == "4.4"
    assert [field.get("name") for field in root.iterfind(".//{*}OutputField")] == ["prediction"]
    types = {field.get("name"): field.get("dataType") for field in root.iterfind(".//{*}DataField")}
    assert (types["zone"], types["age"]) == ("string", "double")


@pytest.mark.slow
def test_the_pmml_pages_check_in_java_prints_one_price_twice(capsys):
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        pytest.skip("pypmml needs Java; install it, as .ci/run does")
    page = Page(PAGES["pmml.md"])
    pytest.importorskip("pypmml").Model.close()  # Java stays in the folder where it was started
    exec(page.block("py"), page.run())
    in_java, in_python = map(float, re.findall(r"\d+\.\d+", capsys.readouterr().out))
    assert in_java == approx(in_python, abs=1e-8)  # numpy prints eight decimals


@claims_of("rate-review.md")
def rate_review(current, model, limited, moves, severity, X, claims, costs):
    assert_allclose(relativities(model.tariff_, "age"), relativities(current, "age"))
    assert ratio(model.tariff_, X, "fuel", "diesel", "petrol") == approx(1.1 * 1.3, rel=0.05)
    assert model.tariff_.to_frame()["lower"].isna().all()
    assert model.predict(X).sum() == approx(claims.sum())

    assert np.abs(moves).max() <= 0.1
    assert moves.max() == approx(0.1, abs=1e-3)
    assert limited.predict(X).sum() == approx(claims.sum())

    assert severity.large_loss_ == 20_000
    (loading,) = severity.tariff_.loadings.values()
    assert np.exp(loading) == approx(costs.sum() / np.minimum(costs, 20_000).sum())
    assert severity.predict(X.head(len(costs))).sum() == approx(costs.sum())
    assert f"{np.exp(loading):.4f}" in str(severity.tariff_)


@claims_of("report.md")
def report(model, current, test, side_by_side):
    review, filing, filed = map(html, ["review.html", "filing.html", "filed.html"])
    assert "<script" not in review
    assert not re.search(r'(src|href)="(https?:)?//', review)
    assert "flat rate" in verdict(review)[1]
    assert "differ from the training rows" in review
    for heading in ("Price changes", "Indications", "Periods"):
        assert [f">{heading}</h2>" in text for text in (review, filing)] == [False, True]
    assert "Motor frequency, as filed" in filed

    tariff = model.tariff_
    table = side_by_side(tariff, test, test["claims"], current=current, exposure="exposure")
    fuels = table[table["term"] == "fuel"].set_index("level")
    is_diesel = test["fuel"] == "diesel"
    diesel, base = (
        test.loc[rows, "claims"].sum() / expected_total(tariff, test[rows])
        for rows in (is_diesel, ~is_diesel)
    )
    selected = ratio(tariff, test, "fuel", "diesel", "petrol")
    assert fuels.loc["diesel", "current"] == approx(
        ratio(current, test, "fuel", "diesel", "petrol")
    )
    assert fuels.loc["diesel", "selected"] == approx(selected)
    assert fuels.loc["diesel", "indicated"] == approx(selected * diesel / base)


@claims_of("scaling.md")
def scaling(model, data, columns, dd):
    prices, in_memory = model.predict(data[columns]), data.compute()
    assert isinstance(prices, dd.Series)
    local = clone(model).fit(in_memory[columns], in_memory["claims"])
    assert_allclose(prices.compute(), local.predict(in_memory))
    assert prices.sum().compute() == approx(in_memory["claims"].sum())


@claims_of("scikit-learn.md")
def scikit_learn(page, search, tariff, columns, model, booster, X, claims, rates, years, sklearn):
    assert set(tariff.features) <= set(X)
    labels = search.best_estimator_[-1].tariff_.features["driver_age"].levels
    assert all(label.startswith("(") for label in labels)
    assert_allclose(sql_prices(tariff, X), tariff.predict(X))

    grouped = [name.split("=")[0] for name in columns.get_feature_names_out() if "=" in name]
    assert grouped == ["bands__driver_age"] * 3 + ["bands__bonus_malus"] * 3

    features, by_hand = X.drop(columns="exposure"), []
    for train, test in KFold().split(X):
        fold = GLMRegressor().fit(features.iloc[train], rates[train], years[train])
        predicted = fold.predict(features.iloc[test])
        by_hand.append(d2_tweedie_score(rates[test], predicted, sample_weight=years[test], power=1))
    with sklearn.config_context(enable_metadata_routing=True):
        routed = cross_val_score(GLMRegressor(), features, rates, params={"sample_weight": years})
    assert_allclose(routed, by_hand)

    assert clone(model).estimator.estimator is booster  # frozen
    assert not hasattr(clone(page.values("model")[0]).estimator, "booster_")


@claims_of("sql.md")
def sql(tariff, filed, policies):
    assert sql_prices(tariff, policies) @ policies["years"] == approx(10)  # the claims
    assert not tariff.to_sql("policies").rstrip().endswith(";")
    new = pd.DataFrame({"age": [25, 26, None], "fuel": ["Diesel", "Hybrid", "Hydrogen"]})
    assert_allclose(sql_prices(filed, new, style="plain"), [350 * 1.6 * 1.25, 350, 350])


@claims_of("territories.md")
def territories(page, model, postcodes, risk, X, ax):
    assert 1 < len(relativities(model.tariff_, "postcode")) <= page.figure("at most # zones")
    prices = pd.Series(
        model.predict(pd.DataFrame({"postcode": postcodes.index, "age": 40})), postcodes.index
    )
    without_policies = postcodes.index.difference(X["postcode"])
    assert 1399 in without_policies
    assert np.corrcoef(prices[without_policies], risk[without_policies])[0, 1] > 0.8
    distance = np.hypot(*((postcodes - postcodes.loc[1399]) * [1, 0.63]).T.to_numpy())
    assert prices[1399] in set(prices.iloc[np.argsort(distance)[1:4]])

    assert model.locations_["postcode"]["exposure"].sum() == len(X)
    drawn = plots.table_of(ax)
    assert len(drawn) == len(postcodes)
    assert_allclose(drawn["relativity"] / prices.to_numpy(), drawn["relativity"][0] / prices[1000])


@claims_of("tutorial.md")
def tutorial(model, tariff, filed, loaded, X, y, X_test, y_test, expected, by_booster, years):
    assert len(tariff.to_frame()) <= 50
    assert rises_along(tariff, X, "bonus_malus")
    assert tariff.to_frame()["exposure"].min() >= 100
    assert_allclose(expected, tariff.predict(X_test) * years)
    assert_allclose(tariff.explain(X_test).prod(axis=1), tariff.predict(X_test))

    ours, boosters = (
        mean_poisson_deviance(y_test / years, totals / years, sample_weight=years)
        for totals in (expected, by_booster)
    )
    delta = metrics.delta_deviance(y_test, expected, by_booster, exposure=years)
    assert delta == approx(ours / boosters - 1)
    assert delta < 0
    assert set(model.dropped_) == {"noise_1", "noise_2"}
    assert model.with_max_table_rows(25).score(X_test, y_test) < model.score(X_test, y_test)

    factors = filed.explain(X).drop(columns="base").to_numpy()
    assert_allclose(factors, tariff.explain(X).drop(columns="base").clip(0.5, 2.5).round(2))
    assert expected_total(filed, X) == approx(y.sum())
    for copy in (loaded, Tariff.from_json("tariff.json")):
        assert_array_equal(copy.predict(X_test), filed.predict(X_test))
    assert "differ from the training rows" in html("report.html")


@claims_of("tutorial-rate-review.md")
def tutorial_rate_review(
    page, old_frequency, old_severity, frequency, severity, selected, comparison, book, amount
):
    assert amount.max() == page.figure("one claim costs #.")
    is_young = book["age"] < 26
    change = frequency.tariff_.explain(book) / old_frequency.explain(book)
    assert_allclose(change[["fuel", "region"]], 1)
    assert_allclose(change.loc[~is_young, "age"], 1)
    limit = 1 + page.figure("holds their rise to #%") / 100
    assert_allclose(change[is_young].prod(axis=1), limit, rtol=1e-4)
    by_year = frequency.controls_.predict({"year": [2023, 2024, 2025]})
    assert_allclose(by_year, 1.1 ** np.array([-2, -1, 0]), rtol=0.03)

    assert_allclose(relativities(severity.tariff_, "power"), relativities(old_severity, "power"))
    (loading,) = severity.tariff_.loadings.values()
    latest = amount[book["year"] == 2025]
    assert np.exp(loading) == approx(latest.sum() / np.minimum(latest, 25_000).sum(), rel=1e-3)

    in_severity = severity.tariff_.base_rate / old_severity.base_rate
    assert in_severity > 1
    assert 1 + comparison.summary["largest_rise"] == approx(limit * in_severity, rel=0.005)

    assert {"Review", "Price changes"} <= set(load_workbook("filing.xlsx").sheetnames)
    loaded = Tariff.from_excel("filing.xlsx")
    assert loaded.history == selected.history
    assert_array_equal(loaded.predict(book), selected.predict(book))
    assert ">Controls</h2>" in html("frequency.html")
    assert "These appear to be the training rows" in html("frequency.html")
    assert "so these may be among them" in html("premium.html")


@claims_of("tutorial-rate-review.md")
def ignoring_the_year_makes_diesel_too_cheap(book, claims, old_frequency):
    sums = book.assign(actual=claims, expected=old_frequency.predict(book) * book["exposure"])
    sums = sums.groupby("fuel")[["actual", "expected"]].sum()
    assert (sums["actual"] / sums["expected"]).idxmin() == "diesel"


@claims_of("aglm.md")
def aglm(page, X, claims, curve, partial, residuals, pipeline):
    steps, model = page.values("model")
    assert steps.predict(X).sum() == approx(claims.sum())
    assert all(factor.term.is_discrete for factor in steps.tariff_.factors)

    tariff = model.tariff_
    assert not tariff["driver_age"].term.is_discrete  # a polyline
    assert set(tariff["vehicle_age"].term.sole_axis.edges) <= {2, 4, 8, 12, 16}
    assert rises_along(tariff, X, "bonus_malus")
    assert "driver_age:vehicle_power" in tariff
    results = model.cv_results_
    assert set(results["l1_ratio"]) == {0.5, 1.0}
    assert results.query("chosen")["mean_deviance"].item() == results["mean_deviance"].min()

    assert list(curve) == ["level", "value", "effect", "relativity", "exposure", "actual"]
    assert {"deviance", "pearson", "working"} <= set(residuals)
    assert_allclose(residuals["working"], claims / model.predict(X) - 1)
    assert_allclose(partial["partial_residual"], partial["effect"] + residuals["working"])
    assert not pipeline[0].transform(X)[:, 0].any()


@claims_of("glm.md")
def glm(model, lasso, X, claims):
    assert model.predict(X).sum() == approx(claims.sum())
    log_likelihood = poisson.logpmf(claims, model.predict(X)).sum()
    assert model.aic_ == approx(2 * len(model.summary()) - 2 * log_likelihood)
    assert model.term_tests_["term"].tolist() == list(X.columns.drop("exposure"))
    assert "mileage[(missing)]" in model.coef_names_
    heaviest = X.groupby("fuel", observed=True)["exposure"].sum().idxmax()
    levels = {f"fuel[{level}]" for level in X["fuel"].unique()}
    assert levels - set(model.coef_names_) == {f"fuel[{heaviest}]"}
    assert levels <= set(lasso.coef_names_)
    assert lasso.tariff_.to_frame()["lower"].isna().all()


@claims_of("guided-glm.md")
def guided_glm(model, plain, binner, X, claims):
    assert all(factor.term.is_discrete for factor in model.tariff_.factors)
    assert any(" | " in label for label in model.groups_["driver_age"])  # values that lie apart
    assert model.h_statistics_["candidate"].sum() == 5
    assert set(binner.transform(X)["driver_age"]) == set(model.groups_["driver_age"])

    assert plain.estimator_ is None
    by_price = (
        X.assign(claims=claims).groupby(plain.tariff_.predict(X))[["claims", "exposure"]].sum()
    )
    assert 1 < len(by_price) <= plain.max_groups
    assert_allclose(by_price.index, by_price["claims"] / by_price["exposure"])


@claims_of("iblm.md")
def iblm(model, loaded, X, data):
    policy = model.explain_policy(X.head(1))
    assert_allclose(policy["corrected"], policy["glm"] + policy["correction"])
    rate = model.predict(X.head(1)) / X["exposure"][0]
    assert np.exp(policy["contribution"].sum()) == approx(rate.item())
    summary = model.correction_summary(X.head(1_000)).set_index("term")
    assert summary.loc["driver_age", "is_outside"]  # its true effect is a curve
    assert_array_equal(loaded.predict(X), model.predict(X))

    by_glm = model.tariff_.predict(X) * X["exposure"]
    assert_allclose(loaded.set_params(trim=0).predict(X), by_glm)
    trimmed = loaded.set_params(trim=0.1).predict(X)
    assert trimmed.sum() == approx(data["claims"].sum(), rel=1e-4)
    low, high = loaded.trim_corridor()
    assert_allclose([min(trimmed / by_glm), max(trimmed / by_glm)], [low, high])
    assert high / low == approx(1.1 / 0.9)


@claims_of("maidrr.md")
def maidrr(model, X, claims):
    ages = model.groups_["driver_age"]
    assert 1 < len(ages) <= model.max_groups
    assert not any("|" in label for label in ages)  # numbers join only their neighbours
    assert not {"noise_1", "noise_2"} & set(model.tariff_.features)
    assert len(model.summary()) == model.tariff_.n_parameters
    # Without a penalty, each group's claims balance.
    sums = pd.DataFrame({"actual": claims, "expected": model.predict(X)})
    by_group = sums.groupby(model.explain(X)["driver_age"]).sum()
    assert_allclose(by_group["expected"], by_group["actual"], rtol=1e-6)
    base = model.explain(X.head(1), intervals=True)["base"].iloc[0]
    assert base["lower"] < base["estimate"] < base["upper"]


@claims_of("rule-ensemble.md")
def rule_ensemble(model, pieces, X):
    rules, is_met = model.rules_, np.asarray(model.transform(X))
    assert 0 < len(rules) <= model.max_rules < len(pieces.rules_)
    assert_allclose(np.average(is_met, axis=0, weights=X["exposure"]), rules["exposure_share"])
    by_rules = np.prod(rules["relativity"].to_numpy() ** is_met, axis=1)
    slopes = model.explain(X)[model.linear_terms_["feature"]].prod(axis=1)
    assert_allclose(model.tariff_.predict(X), model.tariff_.base_rate * by_rules * slopes)

    results = model.cv_results_
    (chosen,) = results.index[results["chosen"]]
    assert chosen == results["guarded_deviance"].idxmin() < results["mean_deviance"].idxmin()
    assert_allclose(pieces.predict(X), model.predict(X), rtol=1e-12)


@claims_of("stepwise.md")
def stepwise(baseline, model):
    assert baseline.estimator_ is None
    assert baseline.steps_["stage"].unique().tolist() == ["start", "linear", "polynomial"]
    assert baseline.steps_["form"][0] == "constant"
    assert "groups" in set(model.steps_["stage"])
    for search in (baseline, model):
        assert (search.steps_["change"][1:] < 0).all()
    assert model.steps_["criterion"].min() < baseline.steps_["criterion"].min()


@claims_of("tariff-regressor.md")
def tariff_regressor(
    model, curved, severity, pure_premium, classifier, X, claims, policies, outcome
):
    tariff = model.tariff_
    assert len(tariff.to_frame()) <= 60
    assert rises_along(tariff, X, "bonus_malus")
    assert rises_along(tariff, X, "coverage")
    assert tuple(tariff["vehicle_age"].term.sole_axis.edges) == (4, 10)
    assert {"hatchback, saloon", "coupe, van"} <= set(relativities(tariff, "body").index)
    assert relativities(tariff, "fuel")["electric"] == approx(0.9)
    assert model.predict(X).sum() == approx(claims.sum())

    assert set(model.dropped_) == {"noise_1", "noise_2"}
    assert model.p_values_.query("not passed and n_features == 1")["term"].tolist() == ["noise_2"]

    frontier = model.frontier_
    assert frontier["n_table_rows"].is_monotonic_increasing
    assert frontier["mean_deviance"].is_monotonic_decreasing
    assert frontier.query("chosen")["n_table_rows"].item() == len(tariff.to_frame())
    largest_that_fits = frontier.query("n_table_rows <= 25")["n_table_rows"].max()
    assert len(model.with_max_table_rows(25).tariff_.to_frame()) == largest_that_fits

    assert not curved.tariff_["bonus_malus"].term.is_discrete

    assert_allclose(pure_premium.predict(X), tariff.predict(X) * severity.tariff_.predict(X))

    assert len(classifier.tariff_.to_frame()) <= 20
    assert classifier.classes_.tolist() == ["no", "yes"]
    probability = classifier.predict_proba(policies)[:, 1]
    assert_allclose(probability, classifier.tariff_.predict(policies))
    assert probability.mean() == approx((outcome == "yes").mean())
    assert "odds ratio" in str(classifier.tariff_)
    assert_array_equal(classifier.predict(policies) == "yes", probability > 0.5)
    assert (probability > 0.5).mean() < 0.001
