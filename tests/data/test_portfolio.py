import numpy as np
import pandas as pd
import pytest

from ratesmith.data.distribution import Distribution
from ratesmith.data.families import Family
from ratesmith.data.parts import row_slices
from ratesmith.data.portfolio import read_portfolio

CLAIMS, YEARS = np.array([1, 0, 2, 4]), np.array([0.5, 1.5, 1, 2])


def policies(**changed):
    columns = {"zone": [*"AABB"], "age": [20.0, 30, 40, 50], "years": YEARS, **changed}
    return pd.DataFrame(columns, index=[3, 3, 0, 1])


def read(X, y=CLAIMS, sample_weight=None, family="poisson", exposure="years", **options):
    named = Family.named(family)
    return read_portfolio(X, y, sample_weight, family=named, exposure=exposure, **options)


def test_both_exposure_conventions_give_the_same_rows():
    by_column = read(policies(), pd.Series(CLAIMS, index=[0, 1, 3, 2]))
    by_weight = read(policies().drop(columns="years"), CLAIMS / YEARS, YEARS, exposure=None)
    for portfolio in (by_column, by_weight):
        assert list(portfolio.schema) == ["zone", "age"]
        assert portfolio.rows.y.tolist() == [2, 0, 2, 2]
        assert portfolio.rows.weight.tolist() == YEARS.tolist()
        assert portfolio.mean_rate == 7 / 5


def test_weights_multiply_the_exposure():
    rows = read(policies(), sample_weight=[2, 1, 1, 3]).rows
    assert (rows.y.tolist(), rows.weight.tolist()) == ([2, 0, 2, 2], [1, 1.5, 1, 6])


def test_a_row_without_exposure_leaves_no_trace():
    X = policies(zone=[*"AZBB"], age=[20, None, 40, 50], years=[1, 0, 1, 1], log=[1, -np.inf, 2, 3])
    portfolio = read(X, offset="log", groups=[7, 8, 9, 9])
    assert list(portfolio.schema) == ["zone", "age"]
    assert portfolio.schema["zone"].levels == ("A", "B")
    assert not portfolio.schema["age"].has_missing
    assert portfolio.rows.offset.tolist() == [1, 2, 3]
    assert portfolio.groups.tolist() == [7, 9, 9]
    assert portfolio.n_rows == len(portfolio.frame) == 3


@pytest.mark.parametrize("years", [[1, 1, 1, 1], [1, 0, 1, 1]])
def test_a_severity_of_zero_over_zero_claims_is_ignored(years):
    costs = [5.0, np.nan, 2.0, 8.0]
    portfolio = read(policies(years=years), costs, [1, 0, 2, 1], family="gamma")
    assert portfolio.mean_rate == 17 / 4


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"years": [1, 1, 0, 0]}, {}, "'years' has 2 zero values where y is not zero .* row 2"),
        ({"years": [1, -0.5, 1, 1]}, {}, "'years' has 1 negative value .first at row 1: -0.5"),
        ({"years": [1, 1, 1, None]}, {}, "'years' has 1 missing value .first at row 3"),
        ({"years": pd.to_timedelta([1] * 4, "D")}, {}, "'years' has 4 non-numeric values"),
        ({"years": [1, 0, 1, 1], "age": [1, 2, np.inf, 4]}, {}, "'age' has 1 infinite .* row 2"),
        ({"log": [0, 0, np.nan, 0]}, {"offset": "log"}, "offset column 'log' has 1 missing"),
        ({}, {"y": [1, -1, 0, 0]}, "y has 1 negative value .first at row 1"),
        ({}, {"y": [1, 0, None, 0]}, "y has 1 missing .* row 2"),
        ({}, {"y": [1, 0, np.inf, 0]}, "y has 1 infinite"),
        ({}, {"y": [1, 0]}, "y has 2 values for 4 rows"),
        ({}, {"y": None}, "requires y"),
        ({}, {"y": [0, 0, 0, 0]}, "there are no claims"),
        ({}, {"y": YEARS, "family": "binomial"}, "y averages 1"),
        ({}, {"family": "gamma"}, "family='gamma' does not allow .first at row 1"),
        ({}, {"sample_weight": [1, 1, -1, 1]}, "sample_weight has 1 negative"),
        ({}, {"sample_weight": 0}, "every sample weight or exposure is zero"),
        ({}, {"exposure": "year"}, "did you mean 'years'"),
        ({}, {"exposure": YEARS}, "exposure takes the name of a column of X, not its values"),
        ({}, {"groups": [1, 2]}, "groups has 2 values for 4 rows"),
    ],
)
def test_bad_input_names_the_column_the_count_and_the_first_row(columns, options, message):
    with pytest.raises(ValueError, match=message):
        read(policies(**columns), **options)


def test_inputs_are_untouched():
    X = policies(zone=pd.Categorical([*"AZBB"]), years=[1.0, 0, 1, 1], log=[0, np.nan, 0, 0])
    y, weight, before = np.array([1, np.nan, 2, 4]), np.array([1.0, 0, 2, 2]), X.copy(deep=True)
    y.flags.writeable = weight.flags.writeable = False
    read(X, y, weight, offset="log", categorical_features=["age"], cv=2)
    pd.testing.assert_frame_equal(X, before)


def test_a_sample_keeps_each_row_together():
    ages = np.arange(1.0, 51)
    portfolio = read(pd.DataFrame({"age": ages, "years": ages}), ages**2, groups=ages)
    sample = portfolio.sample(10, seed=0)
    assert sample.n_rows == 10
    for values in (sample.rows.columns["age"], sample.rows.y, sample.rows.weight, sample.groups):
        np.testing.assert_array_equal(values, sample.frame["age"])


def test_sums_over_parts_do_not_depend_on_the_threads():
    years = np.random.default_rng(0).random(30_001)
    X = pd.DataFrame({"age": 1, "years": years})
    one, two = (read(X, years**2, cv=3, n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.stratum_sums, two.stratum_sums)
    assert one.total_weight == pytest.approx(years.sum())


@pytest.mark.parametrize("n_rows", [1, 20_001, 500_001])
def test_parts_cover_every_row_once(n_rows):
    rows = np.arange(n_rows)
    np.testing.assert_array_equal(np.concatenate([rows[part] for part in row_slices(n_rows)]), rows)


def test_a_distribution_equals_that_of_repeated_values():
    values, times = np.array([3, np.nan, 1, 3, 7]), np.array([1, 5, 2, 3, 2])
    distribution, repeated = Distribution.of(values, times / 10), [1, 1, 3, 3, 3, 3, 7, 7]
    assert distribution.standard_deviation() == pytest.approx(np.std(repeated))
    for share in (0, 0.25, 0.3, 0.75, 1):
        assert distribution.quantile(share) == np.quantile(repeated, share, method="inverted_cdf")
