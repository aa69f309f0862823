"""A table that could be filed: its size, steps, edges, shapes, surcharges and intervals."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from estimators import small_booster
from lightgbm import LGBMRegressor
from numpy.testing import assert_allclose, assert_array_equal
from samples import FAMILIES, outcomes, policies

from ratesmith import TariffRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
from ratesmith.terms import Bands, Rule, Table

pytestmark = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")


@cache
def motor(**settings):
    book = make_motor_portfolio(30_000)
    X, booster = book.drop(columns=list(OUTCOME_COLUMNS)), small_booster(n_estimators=60)
    return TariffRegressor(booster, exposure="exposure", **settings).fit(X, book["claims"])


def every_size(model):
    return [model.with_max_table_rows(size).tariff_ for size in model.frontier_["n_table_rows"]]


def tables(tariff):
    terms = [(factor, factor.term) for factor in tariff.factors if isinstance(factor.term, Table)]
    return [(factor, term.axes[0]) for factor, term in terms if len(term.axes) == 1]


def steps_of(factor, axis):
    known = factor.coefficients[: axis.n_known]
    return np.diff(np.sort(known) if axis.feature.kind == "nominal" else known)


def check_surcharges(tariff):
    """They apply to whole rows of their main effects, and never at the base levels."""
    mains = {axis.feature.name: (factor, axis) for factor, axis in tables(tariff)}
    for rule in (factor.term for factor in tariff.factors if isinstance(factor.term, Rule)):
        at_base = []
        for condition in rule.conditions:
            factor, axis = mains[condition.feature.name]
            cells = condition.axis().examples() if isinstance(axis, Bands) else None
            if cells is None:
                levels = np.arange(len(axis.feature.levels))
                assert (
                    len({*zip(axis.locate(levels), condition.holds(levels), strict=True)})
                    == axis.n_known
                )
            else:
                assert set(condition.axis().edges) <= set(axis.edges)
            at_base.append(condition.holds(axis.examples())[factor.base])
        assert not any(at_base)


@pytest.mark.slow
def test_the_limit_on_rows_is_hard_and_needs_no_refit():
    model, limited = motor(), motor(max_table_rows=30)
    assert [len(t.to_frame()) for t in every_size(model)] == model.frontier_[
        "n_table_rows"
    ].tolist()
    assert 27 <= len(limited.tariff_.to_frame()) <= 30
    pd.testing.assert_frame_equal(
        model.with_max_table_rows(30).tariff_.to_frame(), limited.tariff_.to_frame()
    )
    assert_array_equal(limited.with_max_table_rows(None).tariff_.intercept, model.tariff_.intercept)
    assert "too small an effect" in model.with_max_table_rows(5).dropped_["body"]


@pytest.mark.parametrize("min_step", [0.01, pytest.param(0.15, marks=pytest.mark.slow)])
def test_neighbours_differ_by_the_least_step_at_every_size(min_step):
    for tariff in every_size(motor(min_step=min_step) if min_step > 0.01 else motor()):
        for table in tables(tariff):
            assert (np.abs(steps_of(*table)) >= np.log1p(min_step)).all()


def test_surcharges_use_the_main_effects_rows_and_spare_the_base_policy(monkeypatch):
    with monkeypatch.context() as patch:  # before the rows of equal price are merged
        search = "ratesmith.models.tariff.compression.search"
        patch.setattr(f"{search}.without_small_steps", lambda draft, limits: draft)
        for tariff in every_size(motor.__wrapped__()):
            check_surcharges(tariff)
    assert sum(isinstance(factor.term, Rule) for factor in motor().tariff_.factors) == 2
    for tariff in every_size(motor())[1:]:
        policy = {name: [value] for name, value in tariff.fallbacks.items()}
        assert tariff.predict(policy) == pytest.approx(tariff.base_rate)


def test_the_edges_of_smooth_effects_are_round():
    edges = {
        axis.feature.name: axis.edges
        for _, axis in tables(motor().tariff_)
        if isinstance(axis, Bands)
    }
    assert all(edge.is_integer() for name in edges.keys() - {"mileage"} for edge in edges[name])
    wide = np.array([*edges["density"], *edges["vehicle_power"], *edges["bonus_malus"]])
    assert np.mean(wide % 5 == 0) > 0.8


@pytest.mark.parametrize(("bump", "is_real"), [(0.25, False), (1.0, True)])
@pytest.mark.slow
def test_a_reversal_that_only_the_black_box_shows_is_left_out(bump, is_real):
    """The black box is right about the trend, so it has much say."""
    age = np.arange(12_000) % 60

    def rate(frame, bump=bump):
        return 0.1 * np.exp(0.03 * frame["age"] + bump * frame["age"].between(30, 31))

    X = pd.DataFrame({"age": age})
    draws = (np.random.default_rng(seed).poisson(rate(X, bump * is_real)) for seed in range(1, 5))
    models = [TariffRegressor(rate).fit(X, y) for y in draws]
    assert models[0].black_box_weights_["within"] > 0.2
    for model in models:
        assert (np.diff(model.tariff_["age"].coefficients) < 0).any() == is_real


def test_a_sliver_that_only_the_black_box_shows_is_left_out():
    X = pd.DataFrame({"age": np.arange(12_000) % 100})

    def rate(frame, jump=0.4):
        return 0.1 * np.exp(0.02 * frame["age"] + jump * (frame["age"] == 99))

    model = TariffRegressor(rate).fit(X, np.random.default_rng(1).poisson(rate(X, 0)))
    assert model.tariff_["age"].exposure.min() >= 0.02 * len(X)


def test_an_interval_comes_from_the_claims_of_its_row_and_of_the_base():
    """With counts of 200, 50 and 5, and no spare rows, a Poisson's variance is 1 / count."""
    X = pd.DataFrame({"zone": list("ABC"), "years": [1_000, 100, 5]})
    model = TariffRegressor(exposure="years", level_groups={"zone": []}).fit(X, [200, 50, 5])
    errors = model.tariff_.to_frame()["standard_error"]
    assert_allclose(errors**2, [1 / 200, 0, 1 / 50 + 1 / 200, 1 / 5 + 1 / 200], rtol=1e-6)


def test_the_surcharges_of_a_pair_can_be_read_and_edited_as_one_grid():
    tariff, X = motor().tariff_, make_motor_portfolio(500, random_state=1)
    grid = tariff["driver_age:vehicle_power"]
    assert grid.term.shape == (2, 2)
    edited = tariff.set_relativity(grid.name, (20, 200), 1.5)
    ratios = edited.predict(X) / tariff.predict(X)
    applies = (X["driver_age"] <= grid.term.axes[0].edges[0]) & (
        X["vehicle_power"] > grid.term.axes[1].edges[0]
    )
    assert_allclose(ratios, np.where(applies, 1.5 / np.exp(grid.coefficients.max()), 1))
    assert len(edited.factors) == len(tariff.factors)


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 18))]
)
@pytest.mark.filterwarnings("ignore:the tariff lacks")
@pytest.mark.filterwarnings("ignore:one claim of")
@pytest.mark.slow
def test_all_the_limits_hold_together_at_every_size(seed):
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    X, effect = policies(2_500, seed, missing=True)
    effect = effect + 0.9 * ((X["age"] < 45) & (X["zone"] == "E")) - 0.5
    effect -= 0.8 * (X["power"].isna() & (X["cover"] == "high"))
    y, weight = outcomes(effect.to_numpy(), family, seed)
    options = {
        "monotone": {"age": "decreasing", "cover": "increasing"},
        "min_exposure": 60,
        "base_levels": {"zone": "S", "age": 20},
        "locked": {"zone": {"W": 1.1}},
        "edges": {"power": [50, 70, 90]},
        "interactions": [("age", "zone"), ("cover", "power")],
        "required_features": ["cover"],
    }
    options = {key: value for key, value in options.items() if rng.random() < 0.5}
    model = TariffRegressor(family=family, min_step=0.05, cv=2, **options).fit(X, y, weight)
    older = X.assign(age=X["age"] + 1)
    for tariff in every_size(model):
        if tariff.factors:  # `min_step` may have merged the rows that a surcharge cuts
            policy = {name: [value] for name, value in tariff.fallbacks.items()}
            assert tariff.predict(policy) == pytest.approx(tariff.base_rate)
        table, prices = tariff.to_frame(), tariff.predict(X)
        known = table[~table["level"].str.contains("missing")]
        assert known["exposure"].min() >= options.get("min_exposure", 0)
        if tariff.is_multiplicative:
            assert weight @ prices == pytest.approx(weight @ y, rel=1e-10)
        if "monotone" in options:
            assert (tariff.predict(older) <= prices + 1e-12).all()
        for factor, axis in tables(tariff):
            if family != "gaussian" and factor.name not in [
                *options.get("edges", []),
                *options.get("locked", []),
            ]:
                assert (np.abs(steps_of(factor, axis)) >= np.log(1.05)).all()
        if "locked" in options:
            locked = table.query("term == 'zone' and level == 'W'")["coefficient"].item()
            assert locked == pytest.approx(np.log(1.1) if tariff.is_multiplicative else 1.1)


@pytest.mark.slow
def test_a_boosters_own_noise_seldom_becomes_a_surcharge():
    """Each of three fits has one true surcharge."""
    X = pd.DataFrame({"a": np.arange(12_000) % 20, "b": np.arange(12_000) // 20 % 20})
    rates = 0.2 * np.exp(0.03 * X.sum(axis=1) + 0.8 * (X > 12).all(axis=1))
    booster = LGBMRegressor(objective="poisson", num_leaves=8, n_jobs=1, verbose=-1)
    draws = (np.random.default_rng(seed).poisson(rates) for seed in range(3))
    factors = [each for y in draws for each in TariffRegressor(booster).fit(X, y).tariff_.factors]
    assert 3 <= sum(isinstance(factor.term, Rule) for factor in factors) <= 4
