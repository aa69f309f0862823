from decimal import Decimal

import numpy as np
import pytest

from ratesmith.data.labels import UNSEEN, LevelIndex, format_number, natural_order


@pytest.mark.parametrize(
    ("levels", "value", "position"),
    [
        (["01", "10"], 1, 0),
        (["01", "10"], 10.0, 1),
        (["01", "10"], np.float32(10), 1),
        (["01", "10"], Decimal("10.00"), 1),
        (["1", "0"], Decimal("0E-10"), 1),
        (["1", "0"], "0E-10", 1),
        (["1.0000000000", "0E-10"], 0, 1),
        (["1.0000000000", "0E-10"], Decimal("0E-18"), 1),
        (["1", "0.0000001"], Decimal("1.000E-7"), 1),
        (["1", "0"], "0E10", UNSEEN),
        (["01", "10"], "10.0", 1),
        (["01", "10"], 100, UNSEEN),
        (["-1", "1"], -1.0, 0),
        (["0", "0.5"], -0.0, 0),
        (["01", "1"], "1", 1),
        (["01", "1"], 1, UNSEEN),
        (["100000"], "1E5", UNSEEN),
        (["9007199254740992", "9007199254740993"], 9007199254740993, 1),
        (["Diesel", "Petrol"], " diesel", 0),
        (["Diesel", "Petrol"], b"Petrol", 1),
        (["a", "A"], "A", 1),
        (["a", "A", " a"], "a ", UNSEEN),
        (["False", "True"], 1, 1),
        (["0", "1"], np.False_, 0),
        (["Citro\u00ebn"], "Citroe\u0308n", 0),
        (["Citro\u00ebn"], "Citroen", UNSEEN),
    ],
)
def test_a_value_is_matched_where_only_one_level_can_be_meant(levels, value, position):
    assert LevelIndex(levels).find(value) == position


def test_numbers_in_labels_sort_as_numbers():
    labels = ["-3", "0.5", "2", "10", "a", "B2", "b10"]
    assert sorted(["b10", "10", "a", "2", "B2", "0.5", "-3"], key=natural_order) == labels


@pytest.mark.parametrize("number", [0.1, 25.0, -3.0, 1 / 3, 1e-7, 1e22, np.inf])
def test_a_formatted_number_reads_back(number):
    text = format_number(np.float64(number))
    assert float(text) == number
    assert not text.endswith(".0")
