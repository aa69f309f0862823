import math
from datetime import date
from decimal import Decimal

import pytest

from ratesmith.io.cells import Formatted
from ratesmith.io.numbers import decimal_mark, number_in, read_number

#: A cell, and its value where the decimal mark is a point and where it is a comma.
READINGS = [
    (950, 950, 950),
    (Formatted(0.2, "0%"), 0.2, 0.2),
    ("950", 950, 950),
    ("-12.5", -12.5, None),
    ("12,5", None, 12.5),
    (",5", None, 0.5),
    ("12.500", 12.5, 12_500),
    ("-12,500", -12_500, -12.5),
    ("0.500", 0.5, None),
    ("1234.500", 1234.5, None),
    ("1,234.5", 1234.5, None),
    ("1.234.567", None, 1_234_567),
    ("1\u202f234,5", None, 1234.5),
    ("1 234", 1234, 1234),
    ("1\u2019234.5", 1234.5, None),
    ("1.5E-3", 0.0015, None),
    ("\ufeff \u22125\xa0", -5, -5),
    ("\u2013 5", -5, -5),
    ("\uff11\uff12", 12, 12),
    ("$950", 950, 950),
    ("-$950", -950, -950),
    ("$-950", -950, -950),
    ("($950)", -950, -950),
    ("$ (950)", -950, -950),
    ("950-", -950, -950),
    ("950- EUR", -950, -950),
    ("US$ 1,250.50", 1250.5, None),
    ("1.250,50 z\u0142", None, 1250.5),
    ("kr.500", 500, 500),
    ("Fr. 500.-", 500, None),
    ("\u20ac 1.250,-", None, 1250),
    ("15%", 0.15, 0.15),
    ("%15", 0.15, 0.15),
    ("+ 12,5 %", None, 0.125),
]


@pytest.mark.parametrize(("cell", "with_point", "with_comma"), READINGS)
def test_a_cell_is_read_under_each_decimal_mark(cell, with_point, with_comma):
    number = read_number(cell)
    assert (number.given("."), number.given(",")) == (with_point, with_comma)
    assert number.is_ambiguous == (len({with_point, with_comma} - {None}) == 2)


@pytest.mark.parametrize(
    "cell",
    [
        *(None, True, math.nan, date(2024, 1, 31), "", "-", ".", "nan", "inf", "1_000", "0x10"),
        *("1-2", "25+", "(5", "(-5)", "+5-", "1,23,4", "1.2.3", "1,234,5", "12 34", "31.01.2024"),
        *("75 kW", "$5%", "5%%", "12\u20ac50", "1.2\u00b9", "\u0665"),
    ],
)
def test_what_is_no_number_has_no_reading(cell):
    assert read_number(cell, is_expected=True) is None


@pytest.mark.parametrize(
    ("text", "value"), [("x1.1", 1.1), ("\u00d7 2", 2), ("4X", 4), ("EUR6", 6), ("200kr", 200)]
)
def test_what_may_be_a_code_is_read_only_where_a_number_is_expected(text, value):
    assert read_number(text) is None
    assert read_number(text, is_expected=True).value == value


def test_a_percentage_is_the_nearest_float_to_its_share():
    for tenths in range(1, 2_000):
        assert number_in(f"{tenths / 10}%") == float(Decimal(tenths) / 1_000)


def test_a_plain_number_has_no_currency_and_no_brackets():
    assert [number_in(cell) for cell in ("0", "1,250", "1.250.000", "-5%")] == [
        0,
        1.25,
        1.25e6,
        -0.05,
    ]
    assert {number_in(cell) for cell in ("$5", "5 EUR", "(5)", "5-", "5,-", "x5", "%5")} == {None}


def test_only_unambiguous_numbers_tell_the_decimal_mark():
    assert decimal_mark(["1.250", "1.500", "0,9", 1.5]) == ","
    assert decimal_mark(["1.250", "950"]) is None
    assert decimal_mark(["1.5", "1,5"]) is None
