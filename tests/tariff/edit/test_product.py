from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import portfolio
from tariffs import banded_tariff, factor, full_tariff

from ratesmith import GLMRegressor, Tariff
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.exceptions import UnseenValueWarning
from ratesmith.terms import Bands, Groups, OneOf, Polyline, Polynomial, Range, Rule, Table

pytestmark = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.UnseenValueWarning")

RNG = np.random.default_rng(0)
ANY_INPUT = pd.DataFrame(
    {
        "age": RNG.choice([*range(-2, 13), 4.5, np.nan, np.nan], 600),
        "zone": RNG.choice([*"ABCDE", " a", "new", "(other)", None], 600),
    }
)


def random_tariff(seed):
    """With its own levels, missing values, cuts and fallbacks, and some of every kind of term."""
    rng = np.random.default_rng(seed)
    levels = tuple(sorted(rng.choice(list("ABCDE"), rng.integers(3, 6), replace=False).tolist()))
    age = Feature("age", "numeric", has_missing=bool(rng.integers(2)))
    zone = Feature("zone", ["nominal", "ordinal"][rng.integers(2)], levels, bool(rng.integers(2)))

    def cuts():
        return tuple(np.sort(rng.choice(10, 2, replace=False)).astype(float).tolist())

    def groups():
        return Groups(zone, tuple(pd.factorize(rng.integers(0, 3, len(levels)))[0].tolist()))

    missing = rng.integers(2, size=2).astype(bool).tolist()
    terms = [
        Table.over(Bands(age, cuts())),
        Table.over(groups()),
        Table(((Bands(age, cuts()), groups()))[:: rng.choice([1, -1])]),
        Rule((Range(age, *cuts(), missing[0]), OneOf(zone, levels[:2], missing[1]))),
        Polyline(age, cuts(), ["flat", "linear"][rng.integers(2)]),
        Polynomial(age, int(rng.integers(1, 3)), cuts()[0], 9.0, high=rng.choice([10, np.inf])),
    ]
    factors = []
    for term in (term for term in terms if rng.random() < 0.6):
        base = None if isinstance(term, Polynomial) else 0
        values = rng.normal(0, 0.3, term.n_cells) * (np.arange(term.n_cells) != base)
        factors.append(replace(factor(term, np.exp(values), base), name=f"f{len(factors)}"))
    fallbacks = {
        "age": None if age.has_missing and rng.random() < 0.3 else float(rng.integers(10)),
        "zone": None if zone.has_missing and rng.random() < 0.3 else str(rng.choice(levels)),
    }
    return Tariff(Family.named(), rng.normal(), tuple(factors), fallbacks, 1.0, 1.0)


@pytest.mark.parametrize("first_seed", range(0, 120, 20))
def test_the_product_is_the_product_of_the_prices_for_every_input(first_seed):
    for seed in range(first_seed, first_seed + 20):
        first, second = random_tariff(seed), random_tariff(1_000 + seed)
        product = first * second
        expected = first.predict(ANY_INPUT) * second.predict(ANY_INPUT)
        assert_allclose(product.predict(ANY_INPUT), expected, rtol=1e-10, err_msg=str(seed))
        assert all(f.base is None or f.coefficients[f.base] == 0 for f in product.factors)
        assert product.n_parameters < first.n_parameters + second.n_parameters


def one_table(axis, relativities, base, fallback, **fields):
    own = factor(Table.over(axis), relativities, base)
    return Tariff(Family.named(), 0.0, (own,), {axis.feature.name: fallback}, 1.0, 1.0, **fields)


def zones(levels, relativities, base, **fields):
    axis = Groups.singletons(Feature("zone", "nominal", tuple(levels)))
    return one_table(axis, relativities, base, levels[base], **fields)


def test_bands_are_merged_into_one_table():
    age = Feature("age", "numeric")
    first = one_table(Bands(age, (25.0, 60.0)), [2, 1, 3], 1, 30.0)
    second = one_table(Bands(age, (40.0,)), [5, 1], 1, 70.0)
    (merged,) = (first * second).factors
    assert merged.term.labels() == ["(-inf, 25]", "(25, 40]", "(40, 60]", "(60, inf)"]
    assert_allclose(np.exp(merged.coefficients), [10, 5, 1, 3])
    assert merged.base == 2
    with pytest.warns(UnseenValueWarning):
        assert_allclose((first * second).predict({"age": [np.nan]}), 1)


def test_each_tariff_keeps_its_own_fallback():
    product = zones("ABC", [1, 2, 3], 0) * zones("AB", [5, 1], 1)
    with pytest.warns(UnseenValueWarning, match="'W'"):
        assert_allclose(product.predict({"zone": list("ABCW")}), [5, 2, 3, 1])
    assert product["zone"].term.labels() == ["A", "B", "C", "(other)"]


def test_a_code_written_in_two_ways_is_one_level():
    product = zones(["01", "02"], [1, 2], 0) * zones(["1", "2", "3"], [1, 5, 7], 0)
    assert_allclose(product.predict({"zone": [1, 2, 3]}), [1, 10, 7])
    assert product["zone"].term.n_cells == 3


def test_what_one_tariff_refuses_the_product_refuses():
    product = zones("ABC", [1, 2, 3], 0) * zones("AB", [5, 1], 1, handle_unknown="error")
    assert_allclose(product.predict({"zone": list("AB")}), [5, 2])
    with pytest.raises(ValueError, match="'C'"):
        product.predict({"zone": ["C"]})


def test_fitted_tariffs_multiply_and_take_a_portfolio_s_exposure(tmp_path):
    X, y, weight = portfolio(missing=True)
    frequency = GLMRegressor().fit(X, y, weight).tariff_.set_relativity("zone", "E", 1.5)
    severity = GLMRegressor(family="gamma").fit(*portfolio("gamma", 300, seed=3)).tariff_
    product = frequency.multiply(severity, X.assign(years=weight), 100 * y, exposure="years")
    assert [one.name for one in product.factors] == list(X)
    assert_allclose(product["cover"].exposure, np.bincount(X["cover"].cat.codes, weight))
    assert product.total_actual == pytest.approx(100 * y.sum())
    assert (product.edited, product.intercept_error) == (("zone",), None)
    product.to_json(tmp_path / "premium.json")
    loaded = Tariff.from_json(tmp_path / "premium.json")
    assert_allclose(loaded.predict(X), frequency.predict(X) * severity.predict(X), rtol=1e-12)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (replace(banded_tariff(), family=Family.named("gaussian")), "link='identity'"),
        (replace(full_tariff(calibrated=True), offset=None), "without_calibration"),
        (full_tariff(), "both tariffs have an offset"),
        (
            one_table(Bands(Feature("zone", "numeric"), (1.0,)), [1, 2], 0, 0.0),
            "'zone' is a number",
        ),
    ],
)
def test_a_product_that_no_tariff_can_hold_is_refused(other, message):
    with pytest.raises(ValueError, match=message):
        full_tariff() * other
