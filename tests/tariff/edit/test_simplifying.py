from dataclasses import replace
from itertools import product

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import content
from tariff.export_cases import every_tariff, tariff_of
from tariffs import AGE, COVER, POWER, factor, random_policies

from ratesmith import Tariff, refit
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.exceptions import RatesmithWarning, UnseenValueWarning
from ratesmith.tariff import Calibration
from ratesmith.terms import Bands, Groups, OneOf, Polyline, Range, Rule, Table

TOWN = Feature("town", "nominal", tuple("abcdefghij"))
AGES = Table.over(Bands(AGE, tuple(map(float, range(20, 80, 4)))))
TOWNS = Table.over(Groups.singletons(TOWN))
EVERY_POLICY = pd.DataFrame(
    product([*range(18, 82, 2), np.nan], TOWN.levels, [*COVER.levels, None], range(-20, 130, 5)),
    columns=["age", "town", "cover", "power"],
)


def fine_tariff(seed, extrapolation="flat"):
    """Many rows that differ little. Age falls throughout, and the pair rises with power."""
    rng = np.random.default_rng(seed)

    def based(term, values, base):
        return factor(term, np.exp(np.ravel(values) - np.ravel(values)[base]), base)

    pair = Table.over(Bands(POWER, (20.0, 40.0, 60.0, 80.0)), Groups.singletons(COVER))
    line = Polyline(POWER, tuple(map(float, range(0, 101, 10))), extrapolation)
    rule = Rule((Range(AGE, high=28.0), OneOf(TOWN, ("a", "b")), Range(POWER, low=60.0)))
    return tariff_of(
        based(AGES, -rng.exponential(0.02, AGES.n_cells).cumsum(), 6),
        based(TOWNS, rng.normal(0, 0.04, 10), 2),
        based(pair, rng.exponential(0.01, pair.shape).cumsum(axis=0), 5),
        based(line, rng.normal(0.02, 0.01, 11).cumsum(), 3),
        factor(rule, [1, 1.004], 0),
        factor(Rule((Range(AGE, low=60.0), OneOf(COVER, ("high",)))), [1, 1.6], 0),
        fallbacks={"age": 42.0, "town": "c", "cover": "mid", "power": 30.0},
    )


def largest_move(new, old):
    return np.abs(new.predict(EVERY_POLICY) / old.predict(EVERY_POLICY) - 1).max()


STEPS = Calibration(np.linspace(-2.3, -1.7, 30), np.linspace(-2.2, -1.9, 31), np.ones(31))
KINDS = {
    "log": fine_tariff,
    "runs on": lambda seed: fine_tariff(seed, "linear"),
    "product": lambda seed: fine_tariff(seed) * fine_tariff(seed + 9),
    "logit": lambda seed: replace(fine_tariff(seed), family=Family.named("binomial")),
    "identity": lambda seed: replace(
        fine_tariff(seed), family=Family.named("gaussian"), intercept=1.5
    ),
    "calibrated": lambda seed: replace(fine_tariff(seed), calibration=STEPS),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("seed", "tolerance"), [(0, 0.01), (1, 0.05), (2, 0.2)])
@pytest.mark.slow
def test_no_price_moves_by_more_than_the_tolerance(kind, seed, tolerance):
    tariff = KINDS[kind](seed)
    simple = tariff.simplify(tolerance)
    assert tolerance / 4 < largest_move(simple, tariff) <= tolerance
    assert len(simple.to_frame()) < len(tariff.to_frame())
    assert simple.base_rate == tariff.base_rate


@pytest.mark.parametrize("name", [name for name in every_tariff() if "identity" not in name])
def test_every_kind_of_term_keeps_within_the_tolerance(name):
    tariff, X = every_tariff()[name], random_policies()
    assert_allclose(tariff.simplify(0.3).predict(X), tariff.predict(X), rtol=0.3)
    assert_allclose(tariff.simplify(0).predict(X), tariff.predict(X), rtol=1e-12)


def test_prices_that_can_reach_zero_stay_as_they_are():
    tariff = replace(fine_tariff(0), family=Family.named("gaussian"), intercept=0.05)
    with pytest.warns(RatesmithWarning, match="can reach zero"):
        assert largest_move(tariff.simplify(0.1), tariff) == 0


@pytest.mark.parametrize("seed", range(4))
def test_directions_bases_and_exposure_are_kept(seed):
    tariff = fine_tariff(seed)
    simple = tariff.simplify(0.06)
    assert (np.diff(simple["age"].coefficients) <= 0).all()
    pair = simple["power:cover"]
    assert (np.diff(pair.coefficients.reshape(pair.term.shape), axis=0) >= 0).all()
    for each in simple.factors:
        assert each.exposure.sum() == pytest.approx(tariff[each.name].exposure.sum())
    with pytest.warns(UnseenValueWarning):
        assert simple.explain(EVERY_POLICY[:1].assign(town="new"))["town"].item() == 1


def test_the_tolerance_goes_where_it_saves_most_rows():
    towns = factor(TOWNS, [1, 2, 2.02, 2.04, 2.06, 3, 3.03, 3.06, 3.09, 5], 0)
    rule = factor(Rule((Range(AGE, high=28.0),)), [1, 1.015], 0)
    tariff = tariff_of(towns, rule, fallbacks={"town": "a", "age": 40.0})
    simple = tariff.simplify(0.02)
    assert simple["town"].term.labels() == ["a", "b, c, d, e", "f, g, h, i", "j"]
    assert rule.name in simple
    assert list(tariff.simplify(0.02, factors=rule.name).features) == ["town"]
    with pytest.raises(ValueError, match="tolerance=5"):
        tariff.simplify(5)


@pytest.fixture
def rounded():
    ages = factor(Table.over(Bands(POWER, (25.0, 30.0, 60.0))), [1.503, 1.498, 1, 1.002], 2)
    towns = factor(TOWNS, [1, 1.001, 2, 2.001, *range(3, 9)], 0)
    return tariff_of(ages, towns, fallbacks={"power": 40.0, "town": "a"}).round(2)


def test_rounding_merges_the_rows_that_it_makes_equal(rounded):
    assert rounded["power"].term.labels() == ["(-inf, 30]", "(30, inf)"]
    assert rounded["power"].exposure.tolist() == [20, 70]
    assert rounded["town"].term.labels()[:3] == ["a, b", "c, d", "e"]


def test_a_name_means_after_rounding_what_it_meant_before(rounded):
    X = pd.DataFrame({"power": [20, 28, 40, 70], "town": list("abcd")})
    for edited, name, expected in [
        (rounded.set_relativity("power", "(25, 30]", 1.2), "power", [1.5, 1.2, 1, 1]),
        (rounded.cap(high=1.4).set_relativity("power", 70, 1.1), "power", [1.4, 1.4, 1, 1.1]),
        (rounded.set_relativity("power", "(-inf, 30]", 1.2), "power", [1.2, 1.2, 1, 1]),
        (rounded.set_relativity("town", "b", 1.1), "town", [1, 1.1, 2, 2]),
        (rounded.merge_levels("town", ["c", "d"]), "town", [1, 1, 2, 2]),
        (rounded.move_base("town", "c").set_relativity("town", "d", 3), "town", [0.5, 0.5, 1, 3]),
    ]:
        assert_allclose(edited.explain(X)[name], expected)


def test_a_float32_names_the_band_in_which_it_is_priced():
    bands = factor(Table.over(Bands(POWER, (1.6,))), [2, 1], 1)
    edited = tariff_of(bands, fallbacks={"power": 2.0}).set_relativity("power", np.float32(1.6), 3)
    assert_allclose(np.exp(edited["power"].coefficients), [3, 1])


def test_tables_and_rules_with_variances_pass_through_files_products_and_refits(tmp_path):
    plain = fine_tariff(0)
    banded = [f for f in plain.factors if not isinstance(f.term, Polyline)]
    factors = [replace(f, covariance=0.01 * (f.coefficients != 0)) for f in banded]
    tariff = replace(plain, factors=tuple(factors), intercept_error=0.1)
    for kind, suffix in (("json", "json"), ("csv", "csv"), ("excel", "xlsx")):
        getattr(tariff, f"to_{kind}")(path := tmp_path / f"tariff.{suffix}")
        assert content(getattr(Tariff, f"from_{kind}")(path)) == content(tariff)
    book = openpyxl.load_workbook(tmp_path / "tariff.xlsx")
    assert all("given the table's structure" in book[name]["A2"].value for name in ("age", "Rules"))
    rates = tariff.predict(EVERY_POLICY)
    assert_allclose((tariff * tariff).predict(EVERY_POLICY), rates**2)
    edited = tariff.set_relativity(factors[3].name, "yes", 2).move_base("town", "a")
    again = refit(edited, EVERY_POLICY, rates, free=factors[3].name)
    assert_allclose(again.predict(EVERY_POLICY), rates, rtol=1e-5)
