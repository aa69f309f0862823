import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from ratesmith.data.families import Link
from ratesmith.glm.balance import balancing_shift, shifts_to_totals


@pytest.mark.parametrize("name", ["log", "identity", "logit"])
@pytest.mark.parametrize(("spread", "mean"), [(1, 0.3), (1, 1e-9), (12, 0.5), (12, 0.999)])
def test_the_shift_is_the_root_that_bisection_finds(name, spread, mean):
    link, rng = Link(name), np.random.default_rng(0)
    predictor, weight = rng.normal(0, spread, 50), rng.random(50)
    total = mean * weight.sum()
    root = brentq(lambda shift: weight @ link.inverse(predictor + shift) - total, -90, 90)
    assert balancing_shift(link, predictor, weight, total) == pytest.approx(root, abs=1e-10)


def test_probabilities_that_round_to_one_are_brought_back():
    assert balancing_shift(Link("logit"), np.full(4, 50.0), np.ones(4), 2.0) == pytest.approx(-50)


def test_each_cell_gets_its_own_shift_or_none():
    cells, totals = np.array([0, 0, 1, 2]), np.array([1.5, 0.0, 1.0, 0.0])
    shifts = shifts_to_totals(Link("logit"), np.zeros(4), np.ones(4), totals, cells)
    assert_allclose(shifts[0], np.log(3))
    assert_array_equal(shifts[1:], [-np.inf, np.inf, np.nan])
