import numpy as np
import pytest
from numpy.testing import assert_array_equal

from ratesmith.data.bitsets import from_bits, subset_sums, sum_over, to_bits


@pytest.mark.parametrize("n_rows", [1, 63, 64, 65, 200])
def test_a_set_keeps_its_rows_and_sums_their_values(n_rows):
    rng = np.random.default_rng(n_rows)
    holds, values = rng.random(n_rows) < 0.6, rng.normal(size=n_rows)
    bits = to_bits(holds)
    assert_array_equal(from_bits(bits, n_rows), holds)
    assert sum(map(sum_over, bits, subset_sums(values))) == pytest.approx(values[holds].sum())
