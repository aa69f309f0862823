"""Only what the claims show is rated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ratesmith import TariffRegressor
from ratesmith.exceptions import RatesmithWarning, ThinDataWarning
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.evidence.significance import discoveries

pytestmark = pytest.mark.filterwarnings(
    "ignore::ratesmith.exceptions.BlackBoxWarning", "ignore:one claim of"
)


def fit(X, y, weight=None, groups=None, **settings):
    def flat(frame):
        return np.full(len(frame), np.average(y, weights=weight))

    return TariffRegressor(flat, **settings).fit(X, y, weight, groups)


def noise(rng, n_rows):
    return pd.DataFrame(
        {
            "number": rng.normal(size=n_rows).round(1),
            "flag": rng.random(n_rows) < 0.1,
            "few": rng.choice(list("abcdef"), n_rows),
            "many": (rng.zipf(1.3, n_rows) % 60).astype(str),
        }
    )


def counts(rng):
    years = rng.uniform(0.05, 1, 2_000)
    return noise(rng, 2_000), rng.poisson(0.1 * years) / years, years, None, "poisson"


def heavy_tails(rng):
    return noise(rng, 2_000), rng.lognormal(6, 1.8, 2_000), None, None, "gamma"


def large_risks(rng):
    years = rng.lognormal(0, 1.8, 2_000)
    claims = rng.poisson(0.3 * years * rng.gamma(3, 1 / 3, 2_000))
    return noise(rng, 2_000), claims / years, years, None, "poisson"


def renewals(rng):
    """Five rows a policy, which differ in one feature and share a hidden risk."""
    policy = np.arange(2_000) // 5
    X = noise(rng, 400).iloc[policy].assign(renewal=np.arange(2_000) % 5)
    return X, rng.poisson(rng.gamma(1, 1, 400)[policy]), None, policy, "poisson"


@pytest.mark.parametrize("draw", [counts, heavy_tails, large_risks, renewals])
@pytest.mark.slow
def test_claims_that_depend_on_nothing_get_a_flat_rate_nine_times_in_ten(draw):
    cases = (draw(np.random.default_rng(seed)) for seed in range(30))
    models = [fit(*case[:4], family=case[4]) for case in cases]
    assert sum(bool(model.tariff_.factors) for model in models) <= 3


@pytest.mark.slow
def test_without_groups_a_policys_renewals_pass_for_evidence():
    cases = (renewals(np.random.default_rng(seed)) for seed in range(6))
    assert sum(bool(fit(*case[:2]).tariff_.factors) for case in cases) >= 4


def test_the_p_value_of_two_levels_is_the_textbook_one():
    rng = np.random.default_rng(0)
    flag, y = np.arange(4_000) % 2 == 0, rng.normal(size=4_000)
    model = fit(pd.DataFrame({"flag": flag}), y, family="gaussian")
    expected = stats.ttest_ind(y[flag], y[~flag]).pvalue
    assert model.p_values_["p_value"].item() == pytest.approx(expected, rel=0.02)
    assert model.dropped_["flag"].endswith(f"do not show it, p = {expected:.2g}")


def test_tests_pass_in_order_until_one_misses_its_critical_value():
    # Of eight, the critical values are 0.0062, and then a fifth of the rate.
    # Of 20: 0.0025, 0.0052, 0.0083.
    nulls = [0.5] * 4
    assert discoveries(dict(enumerate([0.0099, 0.006, 0.008, 0.011, *nulls])), 0.05) == {0, 1, 2}
    assert discoveries(dict(enumerate([0.0099, 0.007, 0.008, 0.009, *nulls])), 0.05) == set()
    assert discoveries(dict(enumerate([0.002, 0.005, 0.009, *[0.01] * 17])), 0.05) == {0, 1}


@pytest.mark.slow
def test_a_weak_trend_is_found_by_its_running_sums():
    """Over 100 values, the sum of their squares alone would miss it most of the time."""
    age, found = np.arange(10_000) % 100, 0
    for seed in range(8):
        y = np.random.default_rng(seed).poisson(0.1 * np.exp(0.0045 * age))
        found += "age" in fit(pd.DataFrame({"age": age}), y).tariff_
    assert found >= 7


@pytest.mark.slow
def test_one_of_two_twins_is_rated_and_their_proxy_seldom():
    n_proxies = 0
    for rng in map(np.random.default_rng, range(30)):
        age = rng.integers(18, 80, 2_000)
        X = pd.DataFrame({"licence": age - rng.integers(17, 35, 2_000), "age": age, "twin": age})
        rated = fit(X, rng.poisson(np.exp(-0.03 * age)), interactions=0).tariff_.features
        assert ("age" in rated) != ("twin" in rated) or "licence" in rated
        n_proxies += "licence" in rated
    assert n_proxies <= 4


def test_one_huge_claim_sets_no_relativity_and_the_total_still_balances():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 80, 3_000), "zone": rng.choice(list("ab"), 3_000)})
    y = rng.gamma(2, np.where(X["zone"] == "a", 500, 750))
    y[(X["zone"] == "a").argmax()] = 2e6
    model = fit(X, y, family="gamma")
    assert list(model.tariff_.features) == ["zone"]
    assert np.exp(np.diff(model.tariff_["zone"].coefficients)) == pytest.approx(1.5, rel=0.08)
    assert model.predict(X).sum() == pytest.approx(y.sum())


def few_claims(rng, is_dear):
    """The bound must not fall below one claim."""
    return rng.poisson(np.where(is_dear, 0.1, 0.012)), np.ones(len(is_dear)), "poisson"


def uneven_weights(rng, is_dear):
    """It must grow with a row's own standard deviation."""
    weight = rng.lognormal(0, 2.5, len(is_dear))
    return rng.normal(2 + 0.5 * is_dear, 3 / np.sqrt(weight)), weight, "gaussian"


def one_fleet(rng, is_dear):
    """It must let a large risk have three times the expected claims."""
    years = np.where(is_dear, 80, 1)
    return rng.poisson(np.where(is_dear, 0.9, 0.3) * years) / years, years, "poisson"


@pytest.mark.parametrize(
    ("draw", "n_dear"), [(few_claims, 200), (uneven_weights, 200), (one_fleet, 1)]
)
def test_ordinary_claims_are_not_bounded_as_large_losses(draw, n_dear):
    for rng in map(np.random.default_rng, range(3)):
        is_dear = np.arange(2_000) < n_dear
        y, weight, family = draw(rng, is_dear)
        X = noise(rng, 2_000).assign(is_dear=is_dear)
        assert "is_dear" in fit(X, y, weight, family=family, interactions=0).tariff_


def test_a_level_gets_its_rate_though_the_sample_lacks_its_claims(monkeypatch):
    monkeypatch.setattr(tuning, "SAMPLE_POLICIES", 300)
    X = pd.DataFrame({"zone": np.arange(6_000) % 12, "age": np.arange(6_000) / 100})
    y = np.where(X["zone"] < 6, np.arange(6_000) < 6, np.random.default_rng(0).poisson(1, 6_000))
    model = fit(X, y, edges={"zone": range(11)}, excluded_features=["age"])
    assert_allclose(model.predict(X[:12]), y.reshape(-1, 12).mean(axis=0), rtol=1e-6)


def test_rows_that_hold_most_of_the_exposure_hide_no_noise():
    rng = np.random.default_rng(0)
    X = noise(rng, 3_000).assign(fleet=["big", "huge", *["none"] * 2_998])
    years = np.array([1e5, 1e6, *np.ones(2_998)])
    rates = np.array([0.2, 0.05, *np.full(2_998, 0.1)])
    model = fit(X, rng.poisson(rates * years) / years, years)
    assert len(model.tariff_.features) <= 2
    assert_allclose(model.predict(X)[:2], rates[:2], rtol=0.03)


def test_one_row_with_most_of_the_exposure_hides_no_effect():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 80, 3_000), "is_diesel": rng.random(3_000) < 0.5})
    X.loc[0], years = [45, False], np.append(1e6, np.ones(2_999))
    rates = 0.5 * np.where(X["age"] < 26, 2, 1) * np.where(X["is_diesel"], 1.4, 1)
    model = fit(X, rng.poisson(rates * years) / years, years)
    assert set(model.p_values_.query("passed")["term"]) == {"age", "is_diesel"}


def test_a_few_rows_with_most_of_the_exposure_flatten_no_effect():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"km": rng.gamma(4, 3, 3_000), "is_diesel": rng.random(3_000) < 0.5})
    years = np.append(np.full(5, 1e6), np.ones(2_995))
    rates = 0.5 * np.exp(0.05 * (X["km"] - 12)) * np.where(X["is_diesel"], 1.4, 1)
    y = rng.poisson(rates * years) / years
    prices = fit(X, y, years).predict(X)
    assert np.polyfit(np.log(rates), np.log(prices), 1)[0] == pytest.approx(1, abs=0.15)
    assert years @ prices == pytest.approx(years @ y)


@pytest.mark.parametrize("family", ["poisson", "tweedie"])
def test_a_table_of_one_row_a_cell_gives_its_rates(family):
    rates = np.array([0.05, 0.06, 0.08, 0.10, 0.12, 0.15, 0.20, 0.30])
    X = pd.DataFrame({"zone": list("ABCDEFGH")})
    assert_allclose(fit(X, rates, np.full(8, 1e5), family=family).predict(X), rates, rtol=0.1)


def test_an_interaction_in_a_small_table_of_counts_is_no_dispersion():
    X = pd.DataFrame({"zone": np.repeat(list("ABC"), 3), "cover": list("xyz") * 3})
    rates = np.outer([1, 1.3, 2], [0.1, 0.15, 0.2]).ravel() * np.where(X.index == 8, 2, 1)
    assert_allclose(fit(X, rates, np.full(9, 1e5)).predict(X), rates, rtol=0.02)


def test_an_identifier_that_repeats_is_left_out_and_groups_the_rows():
    X, y, _, policy, _ = renewals(np.random.default_rng(0))
    with pytest.warns(RatesmithWarning, match="'policy_id' looks like an identifier.*groups="):
        model = fit(X.assign(policy_id=policy), y)
    assert model.dropped_["policy_id"] == "identifier"
    assert not model.tariff_.factors


def test_a_pair_is_found_though_neither_feature_has_an_effect_alone():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.random((6_000, 3)) < 0.5, columns=list("abc"))
    rates = np.where(X["a"] == X["b"], 0.6, 0.3)
    model = fit(X, rng.poisson(rates))
    assert model.p_values_.query("passed")["term"].tolist() == ["a:b"]
    assert_allclose(model.predict(X), rates, rtol=0.12)


def test_a_surcharge_can_have_three_conditions_unless_a_pair_is_barred():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 10, (20_000, 3)), columns=list("abc"))
    y = rng.poisson(np.where((X > 5).all(axis=1), 1.2, 0.3))
    assert "a > 5 and b > 5 and c > 5" in fit(X, y).tariff_
    barred = fit(X, y, barred_pairs=[("a", "c")]).tariff_
    assert max(len(factor.term.features) for factor in barred.factors) == 2


@pytest.mark.slow
def test_a_level_whose_claims_vary_more_is_judged_by_its_own_variance():
    """The pooled variance alone would rate it in about half of the fits."""
    X = pd.DataFrame({"is_wild": np.arange(4_000) < 100})
    draws = (np.random.default_rng(seed).uniform(-1, 1, 4_000) for seed in range(30))
    models = [fit(X, 10 + y * np.where(X["is_wild"], 3, 1), family="gaussian") for y in draws]
    assert sum(bool(model.tariff_.factors) for model in models) <= 3


@pytest.mark.slow
def test_rows_that_are_repeated_whole_count_once():
    def repeated(rng):
        X = noise(rng, 1_500).assign(number=rng.normal(size=1_500))
        rows = np.arange(4_500) // 3
        return X.iloc[rows], rng.poisson(0.3, 1_500)[rows]

    models = [fit(*repeated(np.random.default_rng(seed))) for seed in range(10)]
    assert sum(bool(model.tariff_.factors) for model in models) <= 2


@pytest.mark.slow
def test_among_few_claims_a_feature_cannot_pass_by_taking_up_the_largest():
    rngs = map(np.random.default_rng, range(30))
    models = [fit(noise(rng, 100), rng.lognormal(6, 1.8, 100), family="gaussian") for rng in rngs]
    assert sum(bool(model.tariff_.factors) for model in models) <= 3


@pytest.mark.parametrize("family", ["poisson", "tweedie", "binomial"])
def test_a_level_without_claims_is_rated_and_held_by_the_root_of_those_expected(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 80, 1_500), "zone": rng.choice(list("abc"), 1_500)})
    can_claim = X["zone"] != "a"
    y = can_claim * (rng.random(len(X)) < 0.4)
    model, mean = fit(X, y, family=family), y.mean()
    relativities = np.exp(model.tariff_["zone"].effect({"zone": np.arange(3)}))
    found = relativities[0] / relativities[1:].mean()
    if family == "tweedie":  # its count of claims rests on an estimated dispersion
        assert 0.05 < found < 0.1
    else:
        expected = (~can_claim).sum() * mean * (1 - mean if family == "binomial" else 1)
        assert found == pytest.approx(expected**-0.5, rel=0.03)


@pytest.mark.parametrize("family", ["poisson", "tweedie", "binomial"])
def test_a_number_that_singles_out_the_claim_free_rows_is_rated(family):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.integers(18, 80, 1_500), "zone": rng.choice(list("abc"), 1_500)})
    X["twin"] = 2 * X["age"]
    can_claim = X["age"] > 50
    y = can_claim * (rng.random(len(X)) < 0.4)
    with pytest.warns(ThinDataWarning, match="rows without claims"):
        rates = TariffRegressor(family=family).fit(X, y).predict(X)
    assert rates[can_claim].mean() == pytest.approx(y[can_claim].mean(), rel=0.03)
    assert 1e-5 < rates[~can_claim].min() < rates[~can_claim].mean() + 1e-9 < 0.01


def test_many_claim_free_rows_leave_information_for_the_test_of_their_feature():
    age = np.arange(20_000) % 62 + 18
    y = (age > 32) * (np.random.default_rng(0).random(20_000) < 0.4)
    with pytest.warns(ThinDataWarning, match="rows without claims"):
        model = fit(pd.DataFrame({"age": age}), y)
    assert model.predict(pd.DataFrame({"age": [25, 50]})) == pytest.approx([0, 0.4], abs=0.02)


def test_classes_that_a_feature_parts_exactly_are_not_priced_flat():
    X = pd.DataFrame({"age": np.tile(np.arange(18, 80), 20)})
    with pytest.warns(ThinDataWarning):
        model = TariffRegressor(family="binomial").fit(X, X["age"] > 50)
    assert model.tariff_["age"].term.axes[0].edges == (50,)
    assert np.abs(model.predict(X) - (X["age"] > 50)).max() < 0.01
