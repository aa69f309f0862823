from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logit
from tariff.edit.test_product import ANY_INPUT, random_tariff, zones
from tariffs import banded_tariff, full_tariff, random_policies

from ratesmith.data.families import Family

pytestmark = pytest.mark.filterwarnings("ignore::ratesmith.exceptions.UnseenValueWarning")


@pytest.mark.parametrize(("family", "link"), [("poisson", np.log), ("gaussian", np.array)])
def test_a_blend_is_the_weighted_mean_on_the_link_scale_for_every_input(family, link):
    for seed in range(25):
        old, new = (replace(random_tariff(seed + n), family=Family.named(family)) for n in (0, 99))
        expected = 0.7 * link(old.predict(ANY_INPUT)) + 0.3 * link(new.predict(ANY_INPUT))
        assert_allclose(link(old.blend(new, 0.3).predict(ANY_INPUT)), expected, atol=1e-9)


def test_log_odds_are_blended_and_a_shared_offset_counts_once():
    old, X = replace(full_tariff(), family=Family.named("binomial")), random_policies()
    new = old.set_relativity("zone", "NA", 2.0).drop_factor("power")
    expected = (logit(old.predict(X)) + logit(new.predict(X))) / 2
    assert_allclose(logit(old.blend(new, 0.5).predict(X)), expected, atol=1e-9)


def test_the_two_ends_are_the_two_tariffs_and_need_only_their_own_columns():
    old, new, X = banded_tariff(), zones(["10", "x"], [1, 2], 0), random_policies()
    assert_array_equal(old.blend(new, 0).predict(X), old.predict(X))
    assert_allclose(old.blend(new, 1).predict({"zone": ["10", "x"]}), [1, 2])


def test_a_blend_keeps_both_histories_its_share_of_each_loading_and_the_edits():
    old = replace(banded_tariff(), history=("a",), loadings={"large losses": 0.2})
    new = replace(old, history=(), loadings={"large losses": 0.6, "fees": 0.4}).cap(high=2.5)
    blend = old.blend(new, 0.25)
    assert blend.history == (
        "a",
        *new.history,
        "blended 25% of the way to a tariff of the poisson family, whose history is the "
        "record above",
    )
    assert blend.loadings == pytest.approx({"large losses": 0.3, "fees": 0.1})
    assert (blend.edited, blend.family) == (("zone",), old.family)


def test_exposure_is_kept_where_the_rows_stay_and_comes_from_a_portfolio_otherwise():
    old = banded_tariff()
    new = old.merge_levels("age", [20, 40])
    assert old.blend(new, 0.5)["zone"].exposure.tolist() == [10, 60, 10]
    assert not old.blend(new, 0.5)["age"].exposure.any()
    assert old.blend(new, 0.5, random_policies(50))["age"].exposure.sum() == 50


@pytest.mark.parametrize(
    ("other", "weight", "message"),
    [
        (banded_tariff(), 30, "weight=30 .* from 0 to 1"),
        (replace(banded_tariff(), family=Family.named("gaussian")), 0.5, "same link"),
        (full_tariff(), 0.5, "offset='shift'.*prior="),
        (full_tariff(calibrated=True), 0.5, "without_calibration"),
        ("tariff.json", 0.5, "not a Tariff"),
    ],
)
def test_a_blend_that_is_no_tariff_is_refused(other, weight, message):
    with pytest.raises((ValueError, TypeError), match=message):
        banded_tariff().blend(other, weight)
