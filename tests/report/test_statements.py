"""The report says no more than the tariff knows."""

from dataclasses import replace

import numpy as np
from pages import lines
from tariffs import banded_tariff, random_policies

from ratesmith import refit

TARIFF, X = banded_tariff(), random_policies()
Y = np.random.default_rng(0).poisson(10 * TARIFF.predict(X)).astype(float)


def findings(page, kind):
    return [row[-1] for row in lines(page, "warnings") if row[0] == kind]


def test_only_a_value_that_was_set_is_set_by_hand(report):
    typed = TARIFF.set_relativity("zone", "NA", 2.5)
    page = report(typed.cap(high=1.8, factors="age"), X, Y)
    assert findings(page, "edited") == [
        "with values set by hand: 'zone'",
        "see the History for: 'age'",
    ]
    freed = refit(typed, X, Y, free="zone").round(1).simplify(0.05).move_base("zone", "NA")
    assert "set by hand" not in report(freed, X, Y)


def test_a_bare_tariff_tells_of_its_event_its_cap_and_its_controls(report):
    arguments = {"large_loss": 5000.0, "large_loss_per": "row", "controls": {"year": 2024}}
    page = report(replace(TARIFF, event="lapse", fitted_with=arguments), X, Y)
    summary = dict(lines(page, "summary"))
    assert summary["event"] == "lapse"
    assert summary["large losses"].endswith("capped at 5,000 a row")
    assert findings(page, "control absent")
    assert "not selected" not in page


def test_unknown_sums_make_no_finding(report):
    page = report(TARIFF.multiply(TARIFF, X[:200]), X, Y)
    assert not findings(page, "claim-free")
    assert "differ from the training rows" not in page
