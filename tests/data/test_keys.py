import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy.stats import kstest

from ratesmith.data import portfolio as portfolio_module
from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio

N_ROWS = 3_000
RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": RNG.integers(18, 80, N_ROWS),
        "power": np.where(RNG.random(N_ROWS) < 0.1, np.nan, RNG.normal(0, 9, N_ROWS).round(1)),
        "zone": ["alone", *RNG.choice(["north", "south", None], N_ROWS - 1)],
    }
)
WEIGHT = RNG.uniform(0.1, 1, N_ROWS)
Y = RNG.poisson(WEIGHT) / WEIGHT
# Eight kinds of row, of which some differ only in the column that holds a one.
FLAGS = pd.DataFrame((RNG.random((N_ROWS, 3)) < [0.2, 0.5, 0.6]).astype(int), columns=[*"abc"])


def read(X, y=None, weight=None, **options):
    return read_portfolio(X, y, weight, family=Family.named(), needs_y=False, **options)


def contents(portfolio):
    return sorted(map(repr, portfolio.frame.assign(y=portfolio.rows.y).to_numpy().tolist()))


def test_shuffling_permutes_the_draws_and_dropping_a_row_leaves_the_others():
    draws = read(X, Y, WEIGHT).draws(3)
    for rows in (np.random.default_rng(1).permutation(N_ROWS), np.arange(1, N_ROWS)):
        assert_array_equal(read(X.iloc[rows], Y[rows], WEIGHT[rows]).draws(3), draws[rows])


def test_names_dtypes_units_and_constant_columns_change_no_draw():
    draws = read(X, Y, WEIGHT).draws(0)
    renamed = X.iloc[:, ::-1].set_axis([*"abc"], axis=1).assign(same=7)
    narrow = X.astype({"age": "Int8", "power": "float32", "zone": "category"})
    for frame in (renamed, narrow, pl.from_pandas(X), X.assign(power=X["power"] + 0.0)):
        assert_array_equal(read(frame, Y / 365, WEIGHT * 1e3).draws(0), draws)
    by_column = read(X.assign(years=WEIGHT), Y * WEIGHT, exposure="years")
    assert_array_equal(by_column.draws(0), draws)


@pytest.mark.parametrize("frame", [X, FLAGS.astype(str)])
def test_the_names_of_levels_and_the_units_of_features_change_no_draw(frame):
    other = frame.replace({"north": "z", "south": "a", "0": "yes", "1": "no"})
    for name, unit in zip(frame.select_dtypes("number"), (1 / 735.5, 1e6), strict=False):
        other[name] *= unit
    other = other.iloc[:, ::-1].set_axis([*"abc"], axis=1)
    assert_array_equal(read(other, Y > 0).draws(0), read(frame, Y > 0).draws(0))


@pytest.mark.parametrize("frame", [X, FLAGS.astype(str)])
def test_dropping_any_one_row_seldom_moves_a_draw(frame):
    draws = read(frame, Y > 0).draws(0)
    for row in range(20):
        kept = np.delete(np.arange(N_ROWS), row)
        assert np.isin(read(frame.iloc[kept], Y[kept] > 0).draws(0), draws).all()


def test_rows_that_differ_only_in_their_levels_keep_their_draws_when_shuffled():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.choice([*"wxyz"], (500, 3)), columns=[*"abc"])
    first, second = (
        sorted(own.assign(draw=read(own).draws(0)).itertuples(index=False))
        for own in (frame, frame.iloc[rng.permutation(500)])
    )
    assert first == second


@pytest.mark.parametrize("frame", [X, FLAGS, FLAGS * 0])
def test_draws_are_uniform_and_independent_even_for_equal_rows_and_in_a_sample(frame):
    portfolio = read(frame)
    sample = portfolio.sample(1_000, 0)
    for each in (portfolio, sample, sample.sample(300, 0)):
        assert kstest(each.draws(0), "uniform").pvalue > 0.001
        assert abs(np.corrcoef(each.draws(0), each.draws(1))[0, 1]) < 3.3 / np.sqrt(each.n_rows)


@pytest.mark.parametrize("frame", [X, FLAGS])
def test_samples_do_not_depend_on_the_order_of_the_rows(frame, monkeypatch):
    monkeypatch.setattr(portfolio_module, "_MAX_ROWS_TO_SORT", 500)
    order, y = np.random.default_rng(1).permutation(N_ROWS), (Y > 0) * 1.0
    first, second = read(frame, y), read(frame.iloc[order], y[order])
    for choose in (
        lambda each: each.sample(500, 4),
        lambda each: each.sample(500, 0).sample(50, 0),
        lambda each: each.sample_of_groups(500),
    ):
        assert contents(choose(first)) == contents(choose(second))
    name = frame.columns[0]
    assert_array_equal(first.distribution(name).weight, second.distribution(name).weight)
    assert first.distribution(name).weight.sum() == 500


def test_a_sample_of_a_sample_of_few_kinds_of_row_is_even():
    sample = read(FLAGS).sample(1_500, 0).sample(600, 0)
    np.testing.assert_allclose(sample.frame.mean(), FLAGS.mean(), atol=0.06)
