from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from ratesmith.data.distribution import Distribution
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.portfolio import read_portfolio
from ratesmith.terms import Bands, Groups, OneOf, Polyline, Polynomial, Range, Rule, Table
from ratesmith.terms.binning import quantile_bands, short_edge
from ratesmith.terms.fallbacks import choose_fallbacks
from ratesmith.terms.tally import Tally, tally
from ratesmith.terms.thin import merge_thin_groups

AGE = Feature("age", "numeric", has_missing=True)
ZONE = Feature("zone", "nominal", ("A", "B, C", "(missing)"), has_missing=True)
COVER = Feature("cover", "ordinal", ("low", "mid", "high"))


@pytest.mark.parametrize("copies", [1, 1_000])
def test_bands_are_right_closed_and_missing_is_last(copies):
    bands = Bands(AGE, (25.0, 30.5))
    ages = np.tile([-1e9, 24.999, 25, 25.001, 30.5, 1e9, np.nan], copies)
    assert_array_equal(bands.locate(ages), np.tile([0, 0, 0, 1, 1, 2, 3], copies))
    assert bands.labels() == ["(-inf, 25]", "(25, 30.5]", "(30.5, inf)", "(missing)"]


def test_labels_that_could_be_misread_are_quoted():
    assert Groups(ZONE, (0, 0, 1)).labels() == ['A, "B, C"', '"(missing)"', "(missing)"]


def test_ordered_levels_merge_only_with_neighbours():
    keys = np.array([7, 3, 7])
    assert Groups.singletons(COVER).merged(keys).members() == [["low"], ["mid"], ["high"]]
    assert Groups.singletons(ZONE).merged(keys).members() == [["A", "(missing)"], ["B, C"]]


def test_a_simplified_pair_gives_the_same_effect():
    table = Table.over(Bands(AGE, (20.0, 30.0, 40.0)), Groups.singletons(COVER))
    values = np.array([[1, 1, 2], [1, 1, 2], [0, 0, 2], [1, 1, 2], [1, 1, 2]], dtype=float).ravel()
    smaller, kept = table.simplified(values)
    assert smaller.shape == (4, 2)
    assert_array_equal(smaller.effect(table.examples(), values[kept]), values)


@pytest.mark.parametrize(
    ("extrapolation", "expected"), [("flat", [1, 2, 3, 2, 9]), ("linear", [-1, 2, 3, 1.5, 9])]
)
def test_a_polyline_interpolates_and_extrapolates(extrapolation, expected):
    line = Polyline(AGE, (10.0, 20.0, 40.0), extrapolation)
    ages = {"age": np.array([0, 15, 20, 50, np.nan])}
    assert_allclose(line.effect(ages, np.array([1.0, 3, 2, 9])), expected)


def test_a_polyline_loses_the_knots_where_it_does_not_bend():
    line, kept = Polyline(AGE, (0.0, 1.0, 3.0, 4.0)).simplified(np.array([0, 0.1, 0.3, 0, 5]))
    assert (line.knots, kept.tolist()) == ((0, 3, 4), [0, 2, 3, 4])


def test_a_polynomial_is_clipped_centred_and_scaled():
    curve = Polynomial(AGE, 2, center=10.0, scale=2.0, high=16.0)
    ages = {"age": np.array([6, 99, np.nan])}
    assert_allclose(curve.effect(ages, np.array([1.0, 10, 7])), [38, 93, 7])
    assert curve.labels()[1] == "per ((min(x, 16) - 10) / 2)^2"


def test_a_rule_says_where_missing_goes():
    rule = Rule((Range(AGE, 20.0, 30.0, missing=True), OneOf(ZONE, ("A",))))
    columns = {"age": np.array([20, 30, np.nan, 25]), "zone": np.array([0, 0, 0, 3])}
    assert rule.holds(columns).tolist() == [False, True, True, False]
    assert rule.name == "(20 < age <= 30 or missing) and zone in {A}"


@pytest.mark.parametrize(
    ("below", "above", "edge"),
    [(25, 26, 25), (19, 26, 20), (0, 1, 0), (-3, 8, 0), (0.1, 0.2, 0.15), (1234.56, 1321.9, 1300)],
)
def test_edges_are_short(below, above, edge):
    assert short_edge(below, above) == edge


@settings(max_examples=300, derandomize=True)
@given(st.lists(st.floats(-1e300, 1e300), min_size=2, max_size=2, unique=True).map(sorted))
def test_an_edge_always_separates_its_neighbours(pair):
    assert pair[0] <= short_edge(*pair) < pair[1]


def test_a_heavy_value_does_not_use_up_the_bands():
    weight = np.array([1_000.0] + [1] * 90)
    bands = quantile_bands(AGE, Distribution(np.arange(91.0), weight), 10)
    assert np.bincount(bands.locate(np.arange(91.0))).tolist() == [1] + [10] * 9


def test_thin_groups_join_the_nearest_effect_or_neighbour():
    data = read_portfolio({"x": [1]}, [1], family=Family.named())
    sums = Tally(np.array([500.0, 400, 2, 300]), np.array([50.0, 40, 1, 30]))
    groups, effect = np.arange(4), np.array([1.0, 5, 1.1, 4])
    assert merge_thin_groups(data, groups, sums, effect, 0, 10).tolist() == [0, 1, 0, 2]
    assert merge_thin_groups(data, groups, sums, effect, 4, 10).tolist() == [0, 1, 2, 2]
    assert merge_thin_groups(data, groups, sums, effect).tolist() == [0, 1, 2, 3]


@pytest.fixture(scope="module")
def five_ages():
    ages, years = [5, 10, 15, 40, np.nan], [1, 2, 4, 8, 16]
    return read_portfolio({"age": ages}, np.ones(5), years, family=Family.named())


@pytest.mark.parametrize(
    ("term", "exposure"),
    [
        (Table.over(Bands(AGE, (10.0,))), [3, 12, 16]),
        (Rule((Range(AGE, low=10.0),)), [19, 12]),
        (Polyline(AGE, (10.0, 20.0), "linear"), [5, 10, 16]),
        (Polynomial(AGE, 3), [15, 15, 15, 16]),
    ],
)
def test_a_row_counts_towards_the_cells_that_price_it(five_ages, term, exposure):
    sums = tally(five_ages, term)
    assert_allclose([sums.exposure, sums.actual], [exposure, exposure])


@pytest.mark.parametrize(
    ("terms", "fallback"),
    [
        ([(Rule((Range(AGE, low=10.0),)), 0)], 40),
        ([(Rule((Range(AGE, low=10.0),)), 0), (Polynomial(AGE, center=12.0), None)], 12),
        ([(Polynomial(AGE, center=12.0), None), (Table.over(Bands(AGE, (10.0,))), 0)], 10),
        ([(Table.over(Bands(AGE, (10.0,))), 2)], None),
        ([(Polyline(AGE, (7.0, 20.0)), 0)], 7),
        ([(Polyline(AGE, (7.0, 20.0)), 2)], 40),
    ],
)
def test_a_fallback_lies_in_the_base_of_the_features_own_term(five_ages, terms, fallback):
    assert choose_fallbacks(five_ages, terms) == {"age": fallback}


KINDS = {
    "2 bands": Table.over(Bands(AGE, (30.0,))),
    "2 groups": Table.over(Groups(ZONE, (0, 1, 0))),
    "pair, 3 x 3": Table.over(Bands(AGE, (30.0,)), Groups(ZONE, (0, 1, 0))),
    "rule": Rule((Range(AGE, high=40.0, missing=True), OneOf(ZONE, ("A",)))),
    "polyline, 3 knots": Polyline(AGE, (20.0, 40.0, 60.0)),
    "polynomial, degree 2": Polynomial(AGE, 2, 30.0, 10.0, 18.0, 70.0),
}
ROWS = {"age": np.tile([*range(100), np.nan], 4), "zone": np.repeat(range(4), 101)}


@pytest.mark.parametrize(("description", "term"), KINDS.items())
def test_a_term_knows_its_size_its_range_and_its_base(description, term):
    assert (term.description, np.prod(term.shape)) == (description, term.n_cells)
    values = np.random.default_rng(0).normal(size=term.n_cells)
    effects, (low, high) = term.effect(ROWS, values), term.effect_range(values)
    assert low - 1e-12 <= effects.min() < effects.max() <= high + 1e-12
    for base in range(term.n_cells if term.has_base else 1):
        codes = zip(term.features, term.neutral_codes(base), strict=True)
        effect = term.effect({feature.name: np.array([code]) for feature, code in codes}, values)
        assert_allclose(effect, 0 if term.has_slopes else values[base])


@pytest.mark.parametrize("term", KINDS.values())
def test_a_restated_term_sorts_rows_as_it_did_before(term):
    # The levels in reverse, after a new one that is read as the first of the old.
    wider, old_codes = replace(ZONE, levels=("new", *ZONE.levels[::-1])), np.array([0, 2, 1, 0, 3])
    restated = term.restated(
        {"age": AGE, "zone": wider}, lambda f, coded: coded if f.is_numeric else old_codes[coded]
    )
    rows = {"age": np.tile(ROWS["age"][:101], 5), "zone": np.repeat(range(5), 101)}
    before = term.locate(rows | {"zone": old_codes[rows["zone"]]})
    assert_array_equal(restated.locate(rows), before)
    assert set(restated.features) <= {AGE, wider}
