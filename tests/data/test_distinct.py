import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ratesmith.data.distinct import distinct_rows, few_distinct_rows


@pytest.mark.parametrize(("n_columns", "high"), [(1, 3), (3, 100), (80, 2), (6, 10**6)])
def test_kinds_of_integers_are_those_of_numpy(n_columns, high):
    rng = np.random.default_rng(0)
    matrix = rng.integers(-1, high, (40, n_columns))[rng.integers(40, size=300)]
    example, kind = distinct_rows(matrix.T, len(matrix))
    expected, inverse = np.unique(matrix, axis=0, return_inverse=True)
    assert_array_equal(matrix[example], expected)
    assert_array_equal(kind, inverse.ravel())


def test_missing_numbers_are_equal_and_so_are_both_zeros():
    _, kind = distinct_rows([np.array([np.nan, 0.0, 1.5, -0.0, np.nan])], 5)
    assert kind.tolist() == [0, 1, 2, 1, 0]


def test_no_rows_have_no_kind_and_rows_without_columns_have_one():
    assert [len(found) for found in distinct_rows([np.empty(0, dtype=int)], 0)] == [0, 0]
    assert distinct_rows([], 3)[1].tolist() == [0, 0, 0]


@pytest.mark.parametrize("dtype", [np.uint16, float])
def test_more_kinds_than_the_limit_give_none(dtype):
    column = np.array([7, 2, 7, 5], dtype=dtype)
    assert few_distinct_rows([column], 4, 3)[1].tolist() == [0, 1, 0, 2]
    assert few_distinct_rows([column], 4, 2) is None
