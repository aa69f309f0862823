"""Bands, levels and numbers as people type them. Every price is worked out by hand."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.exceptions import RatesmithWarning, UnseenValueWarning

COLUMNS = ["factor", "level", "relativity"]


def load(labels, relativities=None, base=1, **options):
    """One factor, whose relativities are 1, 2, 3 and so on unless they are given."""
    relativities = range(1, len(labels) + 1) if relativities is None else relativities
    rows = [("x", *pair) for pair in zip(labels, relativities, strict=True)]
    return Tariff.from_frame(
        pd.DataFrame([("base", None, base), *rows], columns=COLUMNS), **options
    )


def prices(tariff, values):
    return tariff.predict(pd.DataFrame({"x": values})).round(9).tolist()


@pytest.mark.parametrize(
    "labels",
    [
        ["18-25", "26-64", "65+"],
        ["18 \u2013 25", "26\u201464", "65 +"],
        ["18 TO 25", "26 through 64", "65 and over"],
        ["<=25", "26..64", ">64"],
        ["\u2264 25", "between 26 and 64", "\u226565"],
        ["up to 25", "over 25 up to 64", "Over 64"],
        ["25 or less", "from 26 to 64", "65 or older"],
        ["25 and under", ">25 and <=64", "more than 64"],
        ["Ages 18-25", "aged 26 to 64", "x>64"],
        ["x <= 25", "25 < x <= 64", "x > 64"],
        ["(-inf, 25]", "(25,64]", "(64, \u221e)"],
        ["[18, 25]", "]25; 64]", "]64; +inf["],
        ["18-25 years", "26 years to 64 years", "65+ years"],
        ["18.0-25.0", "25.1-64.0", "64.1 plus"],
    ],
    ids=ascii,
)
def test_bands_end_at_their_upper_limit_and_the_end_bands_run_on(labels):
    assert prices(load(labels), [3, 25, 25.5, 26, 64, 64.5, 65, 120]) == [1, 1, 2, 2, 2, 3, 3, 3]


@pytest.mark.parametrize(
    "labels",
    [
        ["[18, 25)", "[25, 30)", "[30, inf)"],
        ["under 25", "25 to under 30", "30+"],
        ["<25", "25-<30", ">=30"],
        ["less than 25", "25 <= x < 30", "at least 30"],
        ["below 25", "[25; 30[", "from 30"],
    ],
)
def test_a_left_closed_band_holds_its_lower_limit_alone(labels):
    assert prices(load(labels), [24.5, 25 - 1e-11, 25, 30 - 1e-11, 30]) == [1, 1, 2, 2, 3]


@pytest.mark.parametrize(
    ("labels", "values", "expected"),
    [
        (["65+", "18-25", "26-64"], [20, 30, 70], [2, 3, 1]),
        (["-10--6", "-5 to -1", "0", "1-2"], [-6, -5, -1, 0, 1], [1, 2, 2, 3, 4]),
        (["<0", "[0, 0.5)", ">=0.5"], [-1e-9, 0, 0.4999, 0.5], [1, 2, 2, 3]),
        (["< \u22122.5", "\u22122.5 \u2013 2.5", ">2.5"], [-2.6, -2.5, 2.5, 2.6], [1, 2, 2, 3]),
        (["0-1,5", "1,6-2", ">2"], [1.5, 1.6, 2, 2.1], [1, 2, 2, 3]),
        ([0, 1.0, "2", "3+"], [0, 1, 2, 3, 9], [1, 2, 3, 4, 4]),
        (["1 year", "2 years", "3+ years"], [1, 2, 7], [1, 2, 3]),
        (["1, 3", "2", "4 or 5", "6+"], [1, 2, 3, 4, 5, 6], [1, 2, 1, 3, 3, 4]),
        (["1-2, 5-6", "3-4"], [2, 3, 5], [1, 2, 1]),
        (["$0-$9,999", "$10,000+"], [10, 9999, 10_000], [1, 1, 2]),
        (["0 - 9 999 \u20ac", "10 000 \u20ac and over"], [10, 9999, 10_000], [1, 1, 2]),
        (["0-999.99", "1,000.00-4,999.99", "5,000+"], [999.99, 1000, 5000], [1, 2, 3]),
        (["up to 1000cc", "1001-1600cc", "over 1600 cc"], [1000, 1001, 1601], [1, 2, 3]),
        (["1-3", "7-9", "other"], [0, 1, 3, 5, 7, 9, 10], [3, 1, 1, 3, 2, 2, 3]),
        (["<25", "25+", "Other"], [20, 30, np.nan], [1, 2, 3]),
        (["<25", "25+", "Not known"], [20, 30, np.nan], [1, 2, 3]),
        (["<25 or missing", "25+"], [20, 30, np.nan], [1, 2, 1]),
        (["A, B", "C;D", "E | F", "{G, H or I}"], [*"ABCDEFGHI"], [1, 1, 2, 2, 3, 3, 4, 4, 4]),
        (['"Paris, inner", Lyon', "Van (big, old)"], ["Paris, inner", "Van (big, old)"], [1, 2]),
        (["1, 2", "3,4,5", "06"], [2, 4, 6], [1, 2, 3]),
        (["Diesel", "NA", "MISSING"], ["diesel ", "NA", None], [1, 2, 3]),
        (["A", "Unknown"], ["A", "Unknown", None], [1, 2, 2]),
        (['"1-3"', '"other"', '"missing"'], ["1-3", "other", "missing"], [1, 2, 3]),
        (["Base", "Average", "Total", "2 doors"], ["Base", "Average", "2 doors"], [1, 2, 4]),
        (["$500", "$1,000", "$2,500"], [500, 1000, 2500], [1, 2, 3]),
        (["RS 3", "RS 4", "RS 6"], ["RS 6", "RS 3"], [3, 1]),  # models of car, and not rupees
        (["before 2015", "2015-2019", "2020 onwards"], [2014, 2015, 2020], [1, 2, 3]),
        ([True, False], [False, True], [2, 1]),
    ],
    ids=ascii,
)
def test_a_label_prices_the_values_that_it_names(labels, values, expected):
    assert prices(load(labels), values) == expected


@pytest.mark.parametrize(
    ("labels", "fault"),
    [
        (["18-25", "25-30"], r"row 2: '25-30' overlaps '18-25' \(row 1\): both hold 25\. Change"),
        (["up to 3", "up to 5"], "row 2: 'up to 5' overlaps 'up to 3'"),
        (["18-40", "30", "41+"], "row 2: '30' overlaps"),
        (["18-25", "27-30"], "row 2: '27-30' leaves a gap .* between 25 and 27"),
        (["18-64", "over 65"], "row 2: 'over 65' leaves a gap"),
        (["under 25", "26-64"], "row 2: '26-64' leaves a gap"),
        (["<25", ">25"], "no band holds 25"),
        (["0-1.5", "2-3"], "leaves a gap"),
        (["under 25", "missing"], "row 1: 'under 25' is the only band"),
        (["30-18", "31+"], "row 1: '30-18' holds no number"),
        (["18-25", "young"], "row 2: 'young' cannot be read as a band.*categorical_features"),
        (["0-10k", "10k+"], "row 1: '0-10k' cannot be read as a band"),
        (["0-1 million", "2+"], "row 1: '0-1 million' cannot be read as a band"),
        (["0-80%", ">80%"], "row 1: '0-80%' cannot be read as a band"),
        (["0-6 months", "7+ years"], "row 2: '7. years' is in another unit"),
        (["0-1.500", "1.501+"], r"row 1: '0-1.500' .* decimal='\.' or decimal=','"),
        (["1,2", "3"], "row 1: '1,2' may be one number or a list"),
        (["A, B and C", "D"], "row 1: 'A, B and C' ends in one level or two"),
        (["A, B", "b"], r"row 2: 'b' lists 'b', as 'A, B' does \(row 1\)"),
        (["A", "B", "A"], "row 3: 'A' of 'x' is also in row 1"),
        (["A", "other", "all others"], "row 3: 'all others' means the same as 'other'"),
        (["A", None], "row 2: the level of 'x' is empty"),
        (["0", pd.Timestamp("2024-03-01")], "row 2: .* date 2024-03-01, .* as '1 to 3'"),
        (["0", "01-Mar"], "row 2: .* is the date 01-Mar"),
        (["0", "1/3/2024"], "row 2: .* is the date"),
    ],
    ids=ascii,
)
def test_a_gap_an_overlap_or_a_doubt_names_the_row(labels, fault):
    with pytest.raises(ValueError, match=fault):
        load(labels)


def test_the_options_settle_what_the_labels_leave_open():
    assert prices(load(["0-1.500", "1.501+"], decimal=","), [2, 1501]) == [1, 2]
    assert prices(load(["0-1.500", "1.501+"], decimal="."), [1, 2]) == [1, 2]
    assert prices(load(["0-1.500", "1.501+"], ["1", "1,5"]), [2, 1501]) == [1, 1.5]
    assert prices(load(["9-3", "Golf"], categorical_features="x"), ["Golf", "9-3"]) == [2, 1]
    assert load(["A"], family="tweedie", power=1.3).family.power == 1.3
    with pytest.raises(ValueError, match="categorical_features names 'y'"):
        load(["A"], categorical_features=["y"])


def test_single_numbers_are_codes_so_that_another_is_not_priced_unnoticed():
    tariff = load([1, 2, 3], [0.8, 1, 1.3])
    with pytest.warns(UnseenValueWarning, match="with 7"):
        assert prices(tariff, [1, 3, 7]) == [0.8, 1.3, 1]
    with pytest.raises(ValueError, match="did not see"):
        prices(load([1, 2, 3], handle_unknown="error"), [7])


def test_relativities_stay_as_typed_and_unseen_values_take_that_nearest_to_one():
    tariff = load(["<25", "25-64", "65+"], [1.6, 0.95, 1.25], base=100)
    assert_allclose(tariff.to_frame()["relativity"], [100, 1.6, 0.95, 1.25])
    with pytest.warns(UnseenValueWarning):
        assert prices(tariff, [20, np.nan]) == [160, 95]


def test_a_row_for_others_prices_unlisted_levels_and_missing_values_without_a_row():
    assert prices(load(["A", "All other"]), ["A", "Z", "other", None]) == [1, 2, 2, 2]
    assert prices(load(["A", "B / other", "(blank)"]), ["B", "Z", None]) == [2, 2, 3]
    assert prices(load(["1-3", "other"]), [2, np.nan]) == [1, 2]
    assert prices(load(["A", "other"], handle_unknown="error"), ["A", "Z"]) == [1, 2]


@pytest.mark.parametrize(
    "typed",
    [
        ["112%", "100%", "95 %"],
        ["+12%", "0%", "\u20135%"],
        ["+ 12,0 %", 1, "-5%"],
        ["12%", "0%", "-5%"],
        ["112%", "1", "95%"],
        ["1,120", "1,000", ",95"],
        ["\uff0b12\uff05", "\uff11", "\uff0d5\uff05"],
        ["x1.12", "\u00d7 1", "0.95"],
    ],
    ids=ascii,
)
def test_a_relativity_may_be_a_percentage_or_a_change(typed):
    assert prices(load([*"ABC"], typed), [*"ABC"]) == [1.12, 1, 0.95]


@pytest.mark.parametrize(
    ("typed", "fault"),
    [
        (["12%", "5%"], "row 1: the relativity is 12%, which may mean 0.12 or a change"),
        (["0%", "60%"], "row 2: the relativity is 60%"),
        (["+12%", "95%"], "row 2: the relativity is 95%"),
        (["-5%", "112%"], "row 2: the relativity is 112%"),
        (["-100%", "0%"], "row 1: .* give one above zero"),
        ([1, 0], "row 2: .* give one above zero"),
        ([1, None], "row 2: the relativity is empty"),
        ([1, np.inf], "row 2: .* not a number"),
        (["1.5", "(5%)"], "row 2: .* not a number"),
        (["1.5", "5%-"], "row 2: .* not a number"),
        (["1.5", "$2"], "row 2: .* not a number"),
        (["1.5", "refer"], "row 2: .* not a number"),
    ],
)
def test_a_doubtful_relativity_is_refused(typed, fault):
    with pytest.raises(ValueError, match=fault):
        load(["A", "B"], typed)


def test_an_index_of_100_is_kept_with_a_warning():
    with pytest.warns(RatesmithWarning, match="by about 100"):
        assert prices(load(["A", "B"], [100, 112], base_levels={"x": "A"}), ["B"]) == [112]


@pytest.mark.parametrize(
    ("typed", "relativity"),
    [
        *(("\u00a31,250.00", 1), ("1.250,00 \u20ac", 1), ("CHF 1\u2019250.-", 1), ("1 250 kr", 1)),
        *(("US$1,250", "1.0"), ("EUR\u00a01.250", "1,0"), ("1250,0", 1)),
    ],
    ids=ascii,
)
def test_the_base_rate_may_have_a_currency_and_thousands_marks(typed, relativity):
    assert load(["A", "B"], [relativity, 2], base=typed).base_rate == pytest.approx(1250)


def test_a_base_rate_whose_mark_nothing_settles_is_refused():
    with pytest.raises(ValueError, match=r"row 0: the base rate is '1,250'.* decimal="):
        load(["A"], base="1,250")


def test_polars_and_narrow_floats_give_the_typed_numbers():
    columns = [["Base", "x", None], [None, "<=3", ">3"], np.float32([350, 1.1, 1])]
    frame = pl.DataFrame(dict(zip(["FACTOR", "Level", " relativity"], columns, strict=True)))
    assert prices(Tariff.from_frame(frame), [3, 4]) == [385, 350]
