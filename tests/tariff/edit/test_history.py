"""What a tariff records of its edits, and the loadings in its base rate."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from tariffs import banded_tariff, full_tariff, random_policies

from ratesmith import IBLMRegressor, Tariff, refit
from ratesmith.data.families import Family

LOADINGS = {"large losses": float(np.log(1.08))}
START = replace(banded_tariff(), history=("typed in",), loadings=LOADINGS)
POLICY = {"age": [50], "zone": ["10"], "cover": ["low"]}  # at every base level


@pytest.mark.parametrize(
    ("edit", "record"),
    [
        (lambda t: t.set_relativity("age", 20, 1.8), "set 'age' at '(-inf, 25]' from 2 to 1.8"),
        (lambda t: t.set_relativity("base", "base", 0.2), "set the base rate from 0.1 to 0.2"),
        (
            lambda t: t.merge_levels("zone", np.array(["01", "NA"])),
            "merged the levels '01', 'NA' of 'zone'",
        ),
        (
            lambda t: t.move_base("zone", "NA"),
            "moved the base of 'zone' to 'NA', which took the base rate from 0.1 to 0.3",
        ),
        (lambda t: t.cap(high=2.5), "capped to at most 2.5, which changed 'zone'"),
        (lambda t: t.cap(0.1, 9), "capped to at least 0.1 and at most 9, which changed no factor"),
        (lambda t: t.round(1, factors="age"), "rounded to 1 decimal, which changed 'age'"),
        (
            lambda t: t.simplify(0.35, factors="age:cover"),
            "simplified within 35%, which removed 'age:cover'",
        ),
        (
            lambda t: t.rebalance(POLICY, total=1500),
            "rebalanced to a total of 1,500 on 1 row, which took the base rate from 0.1 to 1500",
        ),
    ],
)
def test_an_edit_adds_one_record_and_keeps_the_loadings(edit, record):
    edited = edit(START)
    assert edited.history == ("typed in", record)
    assert edited.loadings == LOADINGS
    assert START.history == ("typed in",)


def test_edits_of_a_calibration_are_recorded():
    edited = full_tariff(calibrated=True).set_relativity("calibration", 0.1, 0.15)
    assert edited.without_calibration().without_calibration().history == (
        "set 'calibration' at 0.1 from 0.12 to 0.15",
        "removed the calibration",
    )


def test_a_product_keeps_both_histories_and_adds_the_loadings():
    loadings = {"large losses": 0.25, "fees": 0.5}
    severity = replace(START, family=Family.named("gamma"), history=("a", "b"), loadings=loadings)
    product = START * severity
    assert product.history == (
        *("typed in", "a", "b"),
        "multiplied by a tariff of the gamma family, whose history is the 2 records above",
    )
    assert product.loadings == pytest.approx({"large losses": np.log(1.08) + 0.25, "fees": 0.5})


def test_a_refit_is_recorded():
    refitted = refit(START.cap(high=2.5), random_policies(), np.ones(300), large_loss=np.inf)
    assert refitted.history[2:] == ("refitted to 300 rows, holding 'zone'",)


def test_an_iblm_file_has_the_origin_of_its_tariff(tmp_path):
    X = random_policies()[["power", "zone"]]
    IBLMRegressor(random_state=0).fit(X, np.arange(300) % 3).to_json(path := tmp_path / "iblm.json")
    assert IBLMRegressor.from_json(path).tariff_.history == ("fitted by IBLMRegressor to 300 rows",)


def test_a_loading_is_not_applied_again():
    X = random_policies()
    assert_array_equal(START.predict(X), banded_tariff().predict(X))


def test_a_record_is_one_printable_line():
    assert START._recorded("two\nlines\u2028\x07 é ").history[-1] == "two lines \\x07 é"


@pytest.mark.parametrize(
    "wrong", [{"history": "fitted"}, {"loadings": {"fees": np.nan}}, {"loadings": {"": 0.1}}]
)
def test_a_wrong_history_or_loading_is_refused(wrong):
    with pytest.raises(ValueError, match=r"history|loading"):
        replace(START, **wrong)


def test_a_released_pickle_has_no_history_or_loadings():
    old = object.__new__(Tariff)
    vars(old).update({k: v for k, v in vars(START).items() if k not in ("history", "loadings")})
    loaded = pickle.loads(pickle.dumps(old))
    assert (loaded.history, loaded.loadings) == ((), {})
    assert len(loaded.cap(high=2).history) == 1
    assert pickle.loads(pickle.dumps(START)).loadings == LOADINGS
