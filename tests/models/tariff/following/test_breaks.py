"""Bisection finds the jumps and bends of known functions."""

import numpy as np
import pytest

from ratesmith.models.tariff.following.breaks import find_breaks

LIMITS = np.array([0.0, 10, 20, 30, 50, 100])


def breaks_of(function, is_whole=False, n_policies=3, origin=0):
    def score(policies, features, values):
        return function(values - origin, policies)

    return find_breaks(score, [LIMITS + origin], [is_whole], n_policies)[0]


def test_a_jump_lies_on_the_side_that_the_function_has_it():
    assert breaks_of(lambda x, _: 1.0 * (x > 25.5)).idxmax() == 25.5
    assert 25.5 - 1e-9 < breaks_of(lambda x, _: 1.0 * (x >= 25.5)).idxmax() < 25.5


@pytest.mark.parametrize("origin", [0, 20_240_000, 1_700_000_000])
def test_each_jump_of_whole_numbers_is_found_and_the_larger_counts_for_more(origin):
    found = breaks_of(lambda x, _: 0.1 * (x > 37) - 0.6 * (x >= 73), True, origin=origin)
    assert found.idxmax() == origin + 72
    assert found[found.index < origin + 50].idxmax() == origin + 37


def test_a_bend_is_found_at_its_knot():
    assert breaks_of(lambda x, _: np.maximum(x - 62.5, 0)).idxmax() == 62.5


def test_a_jump_that_one_policy_in_fifty_meets_is_found():
    found = breaks_of(lambda x, policy: 1.0 * ((x > 41.3) & (policy == 37)), n_policies=50)
    assert found.idxmax() == 41.3


@pytest.mark.parametrize("slope", [0, 0.013])
def test_a_straight_line_has_no_break_even_in_single_precision(slope):
    assert breaks_of(lambda x, _: np.float32(1 + slope * x).astype(float)).empty
