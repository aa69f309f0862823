"""What the black box proposes enters when the claims bear it out, and only then."""

import numpy as np
import pandas as pd
import pytest
from dense import problem
from estimators import slow_unless
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose
from scipy import sparse

from ratesmith import TariffRegressor
from ratesmith.models.tariff.compression.draft import Draft, FeatureCells, Limits
from ratesmith.models.tariff.compression.exchanges import Exchanges
from ratesmith.models.tariff.compression.relativities import solve
from ratesmith.models.tariff.findings import ALL_OTHER_PAIRS
from ratesmith.models.tariff.grid import Surcharge
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.models.tariff.surcharges import AllowedSets


def policies(count, seed=0):
    rng = np.random.default_rng(seed)
    ranges = {"age": (18, 80), "power": (40, 200), "km": (0, 30)}
    return pd.DataFrame({name: rng.integers(*own, count) for name, own in ranges.items()})


def claims_of(rates, seed=1):
    return np.random.default_rng([seed, 1]).poisson(rates)


def additive(X):
    return np.exp(-0.2 - 0.015 * X["age"] + 0.005 * X["power"] + 0.4 * (X["km"] > 14)).to_numpy()


def constant(X):
    return np.ones(len(X))


def sets_of(model):
    own = ({feature.name for feature in factor.term.features} for factor in model.tariff_.factors)
    return [names for names in own if len(names) > 1]


def p_value(model, term):
    return model.p_values_.set_index("term")["p_value"].get(term, 1.0)


def threshold(X):
    return np.where(X["power"] > 113, 0.9, 0.3)


def three_way(X):
    return np.where((X["age"] <= 48) ^ (X["power"] > 119) ^ (X["km"] > 14), 0.6, 0.3)


@pytest.mark.parametrize("truth", slow_unless([threshold], [threshold, three_way]))
def test_a_sharp_threshold_and_an_effect_without_a_pair_are_followed(truth):
    X = policies(20_000)
    model = TariffRegressor(truth).fit(X, claims_of(truth(X)))
    assert_allclose(model.predict(X), truth(X), rtol=0.15)
    assert not any("fit_to" in reason for reason in model.dropped_.values())


@pytest.mark.slow
def test_the_noise_that_a_booster_has_learnt_gives_no_surcharges():
    n_with_surcharges = 0
    for seed in range(10):
        X = policies(4_000, seed)
        claims = claims_of(additive(X), seed)
        booster = LGBMRegressor(objective="poisson", min_child_samples=5, n_jobs=1, verbose=-1)
        n_with_surcharges += bool(sets_of(TariffRegressor(booster.fit(X, claims)).fit(X, claims)))
    assert n_with_surcharges <= 2


def weak_effect(kind):
    """Policies, the name of an effect of theirs, and claims that show it at about p = 0.001."""
    X = policies(4_000)
    if kind == "feature":
        return X, "km", claims_of(np.exp(0.13 * (X["km"] > 14)))
    if kind == "pair":
        is_in = (X["age"] <= 48) & (X["power"] > 119)
        return X, "age:power", claims_of(additive(X) * np.exp(0.4 * is_in))
    codes = np.arange(len(X)) % 250
    X["model"] = [f"m{code}" for code in codes]
    return X, "model", claims_of(np.exp(0.3 * (codes % 2 - 0.5)))


@pytest.mark.parametrize("kind", slow_unless(["feature"], ["feature", "pair", "levels"]))
def test_the_false_discovery_rate_sets_the_burden_of_proof(kind):
    X, term, claims = weak_effect(kind)
    model = TariffRegressor(constant).fit(X, claims)
    p = p_value(model, term)
    assert 1e-12 < p < 0.02
    for rate, enters in ((min(100 * p, 0.2), True), (p / 10, False)):
        model.set_params(false_discovery_rate=rate).fit(X, claims)
        is_in = bool(sets_of(model)) if kind == "pair" else term in model.tariff_.features
        assert is_in == enters


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["feature", "pair", "levels"])
def test_a_review_asks_for_two_per_cent_of_every_kind_of_effect(kind, monkeypatch):
    X, term, claims = weak_effect(kind)
    present = additive if kind == "pair" else constant
    prior = TariffRegressor(present, fit_to="black_box", max_table_rows=25).fit(X).tariff_
    model = TariffRegressor(constant, prior=prior)
    by_default = model.fit(X, claims).predict(X)
    assert term in model.p_values_.query("passed")["term"].tolist()
    assert_allclose(
        model.set_params(false_discovery_rate=0.02).fit(X, claims).predict(X), by_default
    )
    # The default is in force in each test, since a far stricter one shuts the effect out.
    monkeypatch.setattr("ratesmith.models.tariff.tuning.CHANGE_RATE", 1e-15)
    model.set_params(false_discovery_rate=None).fit(X, claims)
    assert np.ptp(np.log(model.predict(X) / prior.predict(X))) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["poisson", "heavy tail", "groups"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_joint_test_of_pairs_holds_its_level(noise):
    p_values = []
    for seed in range(40):
        X, rng, groups = policies(2_000, seed), np.random.default_rng([seed, 2]), None
        model, y = TariffRegressor(additive, cv=2), claims_of(additive(X), seed)
        if noise == "heavy tail":
            y = additive(X) * rng.lognormal(-0.72, 1.2, len(X))
            model.set_params(family="gamma")
        elif noise == "groups":  # each policyholder has four years, and a risk of their own
            groups = np.arange(len(X)) // 4
            X = X.iloc[groups]
            y = rng.poisson(additive(X) * rng.gamma(2, 0.5, len(X))[groups])
        p_values.append(p_value(model.fit(X, y, groups=groups), ALL_OTHER_PAIRS))
    assert np.sum(np.array(p_values) < 0.05) <= 5
    assert 0.25 < np.median(p_values) < 0.85


@pytest.mark.slow
def test_the_joint_test_finds_many_weak_interactions():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 4, (8_000, 7)), columns=[*"abcdefg"])
    effects = X.to_numpy() / 1.5 - 1
    signs = np.triu(rng.choice([-1, 1], (7, 7)), 1)
    rates = np.exp(0.2 * effects.sum(axis=1) + 0.04 * np.sum(effects @ signs * effects, axis=1))
    assert p_value(TariffRegressor(constant).fit(X, claims_of(rates)), ALL_OTHER_PAIRS) < 0.001


@pytest.mark.parametrize("term", slow_unless(["km"], ["km", "age:power"]))
def test_what_the_black_box_relies_on_and_the_claims_do_not_show_is_named(term):
    def truth(X):
        return np.exp(0.5 * (X["age"] <= 48) - 0.5 * (X["power"] > 119)).to_numpy()

    def believes(X):
        more = X["km"] > 14 if term == "km" else (X["age"] <= 48) ^ (X["power"] > 119)
        return truth(X) * np.where(more, 1.2, 0.8)

    X = policies(2_000)
    for black_box, named in ((believes, [term]), (truth, [])):
        reasons = TariffRegressor(black_box).fit(X, claims_of(truth(X))).dropped_
        assert [name for name, why in reasons.items() if "fit_to='black_box'" in why] == named
        assert "km" in reasons


def test_exchanges_equal_refits_by_least_squares():
    effects = [np.array([0, 0.6, 0.3, 1]), np.array([0, -0.4, 0.5])]
    sides = [([0, 0, 1, 1], [0, 1, 0]), ([0, 1, 1, 1], [0, 0, 1]), ([0, 0, 0, 1], [0, 1, 1])]
    surcharges = [Surcharge(dict(enumerate(np.array(x, bool) for x in own))) for own in sides]
    target, grid, rows, matrix = problem(effects, surcharges)
    features = {}
    for j, axis in enumerate(grid.axes):
        spec, ones = FeatureSpec(axis, False, False, 0, 0, {}), np.ones(len(axis))
        features[j] = FeatureCells(spec, ones, ones, 0 * ones[1:], 0 * ones, ones, 0 * ones[1:])
    bins = {j: np.arange(len(own)) for j, own in enumerate(effects)}
    flat, free = ({j: np.zeros(len(own) - k) for j, own in bins.items()} for k in (0, 1))
    sums = target.sums(grid, grid.flat(0.0))
    limits = Limits(features, 0.0, 0.0, AllowedSets(frozenset()), 1.0)
    solved = solve(Draft(bins, flat, 0.0, {surcharges[0]: 0.0}, free), sums, limits)
    # Drop the surcharge, merge two bins, or merge a bin with the base.
    pairs = np.array([[6, -1], [2, 1], [4, -1]])
    columns = sparse.eye_array(len(grid), format="csr")[[-2, -1]]
    found = Exchanges.of(solved, sums, columns, pairs, np.zeros(len(grid)))

    def error(dropped=(), added=()):
        design = matrix @ solved.basis.T.toarray()
        for first, second in pairs[list(dropped)]:
            design[:, second] += design[:, first] * (second >= 0)
            design[:, first] = 0
        root = np.sqrt(rows.weight)
        design = np.column_stack([design, matrix[:, -2:][:, list(added)]]) * root[:, None]
        return np.sum((design @ np.linalg.lstsq(design, root * rows.y)[0] - root * rows.y) ** 2)

    sizes, seen, information = found.beside_each_candidate()
    added = [], [0], [1]
    losses = [[error([i], k) - error([], k) for k in added] for i in range(3)]
    assert_allclose(sizes**2 * information, losses, rtol=1e-6)
    assert_allclose(seen, sizes)
    gains = [[error(out) - error(out, [k]) for k in range(2)] for out in ([], [0], [1], [2])]
    assert_allclose(found.sizes**2 * found.information, gains, rtol=1e-6)
    first = [0, 2]
    further = [
        [error([own, i], [k]) - error([own], [k]) if i != own else np.inf for i in range(3)]
        for k, own in enumerate(first)
    ]
    assert_allclose(found.further_losses(np.array(first)).T, further, rtol=1e-6)
