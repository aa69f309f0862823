from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from tariffs import AGE, banded_tariff, factor, full_tariff, random_policies

from ratesmith import GLMRegressor
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.exceptions import RatesmithWarning
from ratesmith.tariff import Tariff
from ratesmith.tariff.indications import side_by_side
from ratesmith.terms import Bands, Groups, Table

RNG = np.random.default_rng(0)
X = pd.DataFrame({"zone": RNG.choice(list("AAABC"), 3_000), "use": RNG.choice(list("xy"), 3_000)})


def levels(name, relativities, base=0):
    feature = Feature(name, "nominal", tuple(relativities))
    return factor(Table.over(Groups.singletons(feature)), list(relativities.values()), base)


def tariff_of(rate, *factors, family="poisson", **fallbacks):
    named = Family.named(family)
    for feature in (feature for one in factors for feature in one.term.features):
        fallbacks.setdefault(feature.name, 40.0 if feature.is_numeric else feature.levels[0])
    return Tariff(named, float(named.link(rate)), factors, fallbacks, 0.0, 0.0)


def zones(family="poisson", rate=0.3):
    factors = levels("zone", {"A": 1, "B": 1.2, "C": 0.9}), levels("use", {"x": 1, "y": 2})
    return tariff_of(rate, *factors, family=family)


def test_tariffs_with_other_edges_groups_factors_and_bases_share_rows_and_keep_their_prices():
    age = factor(Table.over(Bands(replace(AGE, has_missing=False), (30.0,))), [1, 0.5], 0)
    zone = Feature("zone", "nominal", ("01", "10", "Diesel", "gone"))
    zone = factor(Table.over(Groups(zone, (0, 0, 1, 2))), [1, 4, 7], 0)
    old = tariff_of(0.2, age, zone, levels("use", {"x": 1, "y": 3}), age=20.0)
    new = replace(banded_tariff(), factors=banded_tariff().factors[:2])
    book = pd.DataFrame(
        {"age": [40, 40, 20], "zone": ["Diesel", "Diesel", "NA"], "use": list("xxy")}
    )
    table = side_by_side(new, book, current=old).set_index(["term", "level"])
    assert table[["current", "selected"]].round(9).T.to_dict("list") == {
        ("base", "base"): [0.4, 0.1],
        ("age", "(-inf, 25]"): [2, 2],
        ("age", "(25, 30]"): [2, 1],
        ("age", "(30, 60]"): [1, 1],
        ("age", "(60, inf)"): [1, 1.25],
        ("age", "(missing)"): [2, 1.5],
        ("zone", "01"): [0.25, 0.5],
        ("zone", "10"): [0.25, 1],
        ("zone", "Diesel"): [1, 1],
        ("zone", "NA"): [0.25, 3],
        ("zone", "gone"): [1.75, 1],
        ("use", "x"): [1, 1],
        ("use", "y"): [3, 1],
    }
    assert table.loc[("use", "y"), "change"] == pytest.approx(-2 / 3)
    assert table["indicated"].isna().all()


def test_pairs_rules_and_curves_account_for_the_mean_log_price():
    book, old, new = random_policies().assign(shift=0), banded_tariff(), full_tariff()
    table = side_by_side(new, book, new.predict(book), current=old)
    for column, tariff in [("current", old), ("selected", new)]:
        total = table["exposure"] @ np.log(table[column])
        assert total == pytest.approx(np.log(tariff.predict(book)).sum())
    seen = table[table["exposure"] > 0]
    assert_allclose(seen["indicated"], seen["selected"])


def test_a_feature_may_be_a_number_in_one_tariff_and_levels_in_the_other():
    old = tariff_of(1, levels("age", {"20": 2, "30": 1, "70": 1, "(other)": 5}, 1))
    new = replace(banded_tariff(), factors=banded_tariff().factors[:1])
    table = side_by_side(new, {"age": [20, 30, 30, 70]}, current=old).iloc[1:4]
    assert_allclose(table[["current", "selected"]], [[2, 2], [1, 1], [1, 1.25]])


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_the_indication_is_a_glm_of_one_factor_with_the_others_as_offset(family):
    tariff, rng = zones(family), np.random.default_rng(1)
    truth = tariff.set_relativity("zone", "B", 1.7).predict(X)
    y = rng.poisson(truth) if family == "poisson" else rng.binomial(1, truth)
    design = sm.add_constant(pd.get_dummies(X["zone"], drop_first=True, dtype=float))
    law = getattr(sm.families, family.title())()
    fit = sm.GLM(y, design, law, offset=np.log(2) * (X["use"] == "y")).fit()
    table = side_by_side(tariff, X, y).query("level in ['B', 'C']")
    assert_allclose(table["indicated"], np.exp(fit.params[1:]), rtol=1e-6)
    assert_allclose(table[["lower", "upper"]], np.exp(fit.conf_int()[1:]), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gamma", "tweedie", "gaussian"])
def test_intervals_cover_the_truth(family):
    tariff, rng, book = zones(family, 500), np.random.default_rng(2), X.head(1_000)
    mean, covered = tariff.predict(book), []
    for _ in range(60):
        shape = rng.poisson(1, 1_000) if family == "tweedie" else 1
        y = rng.normal(mean, 50) if family == "gaussian" else rng.gamma(shape, mean)
        table = side_by_side(tariff, book, y).dropna(subset="lower")
        covered += table["selected"].between(table["lower"], table["upper"]).tolist()
    assert 0.9 < np.mean(covered) < 0.99


def test_a_row_without_claims_gets_the_poisson_limit():
    tariff = tariff_of(1, levels("zone", {"A": 1, "B": 1}))
    table = side_by_side(tariff, {"zone": list("AAB")}, [1, 1, 0], [500, 500, 2])
    assert_allclose(table.loc[2, ["indicated", "lower", "upper"]].tolist(), [0, 0, 3.689 / 2], 1e-3)


def test_a_control_does_not_leak_into_the_indication():
    book = X.assign(year=np.where((X["zone"] == "B") | (X.index % 4 == 0), 2012, 2011))
    tariff, controls = zones(), tariff_of(0.5, levels("year", {"2011": 1, "2012": 2}))
    y = tariff.predict(book) * controls.predict(book)
    table = side_by_side(tariff, book, y, controls=controls)
    assert_allclose(table["indicated"], table["selected"])
    assert side_by_side(tariff, book, y).loc[2, "indicated"] > 1.7
    for later in (X, X.assign(year=2013)):
        table = side_by_side(tariff, later, y, controls=controls)
        assert table.loc[0, "expected"] == pytest.approx(tariff.predict(X).sum())


def test_a_large_loss_reaches_the_base_rate_and_not_its_row():
    tariff = tariff_of(100, levels("zone", {"A": 1, "B": 1}), family="gamma")
    book, costs = {"zone": list("AAAABB")}, [100, 100, 100, 100, 100, 9_100]
    assert_allclose(side_by_side(tariff, book, costs, large_loss=200)["indicated"], [1_600, 1, 1.5])


def test_other_links_are_refused():
    with pytest.raises(ValueError, match="logit link and the new one a log link"):
        side_by_side(zones(), X, current=zones("binomial"))


def test_premiums_are_totals_with_an_exposure_column_and_rates_without():
    old, new = zones(), zones().set_relativity("zone", "B", 1.5)
    years = np.r_[0, RNG.uniform(0.1, 1, 2_999)]
    book = X.assign(years=years, annual=old.predict(X), earned=old.predict(X) * years)
    whole = old.compare(new, book, exposure="years")
    for found in (
        new.compare("earned", book, exposure="years"),
        new.compare(book["annual"], book, years),
    ):
        assert_allclose(found.summary, whole.summary)
        pd.testing.assert_frame_equal(found.segments, whole.segments)
        assert found.changes.empty
    with pytest.warns(RatesmithWarning, match="multiply it by the exposure"):
        new.compare("annual", book, exposure="years")
    with pytest.warns(RatesmithWarning, match="divide it by the exposure"):
        new.compare("earned", book, years)
    with pytest.raises(ValueError, match=r"'earned' has 1 zero or negative value \(first at row 0"):
        new.compare("earned", book)
    with pytest.raises(TypeError, match="not a Tariff"):
        new.compare(GLMRegressor(), book)
