import os
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff.export_cases import (
    AWKWARD_RECORD,
    EDGE_CASES,
    awkward_policies,
    awkward_records_tariff,
    awkward_tariff,
    edge_case,
    imported_case,
    large_tariff,
    level_tariff,
    new_term_case,
    prices_or_nan,
    tariff_of,
)
from tariffs import AGE, POWER, factor, full_tariff

from ratesmith.data.families import Family
from ratesmith.terms import Bands, Polyline, Range, Rule, Table


@pytest.fixture(scope="module")
def evaluate(tmp_path_factory):
    """Prices a frame with pypmml, with NaN for a row that gets no result."""
    if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
        pytest.skip("pypmml needs Java; install it, as .ci/run does")
    from pypmml import Model

    path = tmp_path_factory.mktemp("pmml") / "tariff.pmml"

    def prices(tariff, X, column="prediction"):
        tariff.to_pmml(path, column=column)
        model = Model.fromFile(str(path))
        assert model.outputNames == [column]
        # A frame would reach Java with only ten decimals.
        return np.array([model.predict(row)[column] for row in X.to_dict("records")], dtype=float)

    return prices


def check(evaluate, tariff, X, **options):
    expected = prices_or_nan(tariff, X)
    assert_allclose(evaluate(tariff, X, **options), expected, rtol=1e-12, atol=1e-14)
    return expected


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
@pytest.mark.parametrize("name", EDGE_CASES)
def test_pmml_equals_predict_on_edges_and_unseen_values(evaluate, name, handle_unknown):
    tariff, X, expected = edge_case(name, handle_unknown)
    assert_allclose(evaluate(tariff, X), expected, rtol=1e-12, atol=1e-14)


def test_a_price_on_a_calibration_edge_falls_in_the_same_band(evaluate):
    X = pd.DataFrame({"age": [60.0], "zone": "NA", "cover": "low", "value": np.nan, "power": 100.0})
    tariff = full_tariff(calibrated=True)
    for rounding, expected in [(0, 0.12), (8e-16, 0.12), (2e-9, 0.3)]:
        moved = replace(tariff, intercept=tariff.intercept + rounding)
        assert_allclose(check(evaluate, moved, X.assign(shift=0.0)), expected)


@pytest.mark.parametrize(("extrapolation", "ends"), [("flat", [2, 4]), ("linear", [4, 16])])
def test_a_spline_follows_its_extrapolation(evaluate, extrapolation, ends):
    spline = factor(Polyline(POWER, (0.0, 1.0, 2.0), extrapolation), [2, 1, 4], 1)
    tariff = tariff_of(spline, fallbacks={"power": 1.0}, intercept=0.0)
    X = pd.DataFrame({"power": [-1, 3, 0, 1, 1.5, 2]})
    assert_allclose(evaluate(tariff, X), [*ends, 2, 1, 2, 4], rtol=1e-12)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_awkward_names_and_levels_stay_text_and_match_as_in_python(evaluate, handle_unknown):
    check(evaluate, awkward_tariff(handle_unknown=handle_unknown), awkward_policies())


@pytest.mark.parametrize("base", ["", " ", "nul\0", "a&b\r"])
def test_levels_that_xml_cannot_hold_are_told_apart(evaluate, base):
    others = ["nul%0000", "nul", "a&b\n", "a&b\r\n", "]]>", "\x1b[0m", "\uffff", "\U0001f697", "%"]
    tariff = level_tariff([base, *others], has_missing=False)
    X = pd.DataFrame(
        {"zone": [base, *others, "\x1b[0M ", "%001B[0m", "new\x01", None]}, dtype=object
    )
    assert len(set(check(evaluate, tariff, X))) == 1 + len(others)


@pytest.mark.parametrize("has_missing", [False, True])
def test_levels_are_found_from_numbers_and_truth_values(evaluate, has_missing):
    levels = ["A", "False", "True", "07", "010", "0.30", "-2", ".5", "0.0005", "1e-05", "20000000"]
    tariff = level_tariff(
        [*levels, "12345678901234567"], "zone", has_missing, handle_unknown="error"
    )
    values = [0, 1, 7, 10, 100, -2, 20_000_000, 12345678901234567, 12345678901234568, True, False]
    values += [-0.0, 1.0, 7.0, 0.3, 0.1 + 0.2, 0.5, 2e7, 0.0005, 1e-5, np.inf, np.nan, None]
    check(evaluate, tariff, pd.DataFrame({"zone": values}, dtype=object))


def test_missing_is_not_a_level_that_java_would_print_for_it(evaluate):
    X = pd.DataFrame({"zone": ["null", "NaN", "", None]}, dtype=object)
    assert len(set(check(evaluate, level_tariff(["x\0", "null", "NaN", ""]), X))) == 4


def test_a_whole_alphabet_of_accents_is_matched_in_any_encoding(evaluate):
    level = "".join(map(chr, range(0x1EA1, 0x1EFA, 2)))
    X = pd.DataFrame({"zone": pd.Series([level.upper()]).str.normalize("NFD")})
    assert_allclose(evaluate(level_tariff(["x", level]), X), np.exp(-2) * (1 + 1 / 37))


def test_a_number_is_not_an_unseen_label_of_a_band(evaluate):
    tariff = level_tariff(["(-inf, 25]", "(25, inf)"])
    X = pd.DataFrame({"zone": ["(25, inf)", 45, 22.5, "new", None]})
    assert np.isnan(check(evaluate, tariff, X)).tolist() == [False, True, True, False, False]


def test_an_infinite_number_gets_no_price(evaluate):
    tariff = tariff_of(
        factor(Table.over(Bands(AGE, (30.0,))), [1, 2, 3], 0), fallbacks={"age": 1.0}
    )
    prices = check(evaluate, tariff, pd.DataFrame({"age": [np.inf, -np.inf, 1e308]}))
    assert np.isnan(prices).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("family", "link"),
    [
        ("poisson", "log"),
        ("poisson", "identity"),
        ("binomial", "log"),
        ("binomial", "identity"),
        ("binomial", "logit"),
    ],
)
def test_a_row_that_predict_refuses_gets_no_price(evaluate, family, link):
    tariff = tariff_of(fallbacks={}, offset="shift", family=Family.named(family, link=link))
    check(evaluate, tariff, pd.DataFrame({"shift": [2.5, 0, 5, 1e4, -1e4, np.nan, np.inf]}))


def test_an_imported_tariff_gives_the_prices_of_its_table(evaluate):
    tariff, X, expected = imported_case()
    assert_allclose(evaluate(tariff, X), expected, rtol=1e-12)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_a_new_kind_of_term_needs_no_change_in_the_printer(evaluate, handle_unknown):
    tariff, X, expected = new_term_case(handle_unknown=handle_unknown)
    assert_allclose(evaluate(tariff, X), expected, rtol=1e-12)


@pytest.mark.slow
def test_5000_levels_and_200_rules(evaluate):
    X = pd.DataFrame({"zone": ["P0", "P4999", " p1007", "P3049"], "age": [18, 30, 25, np.nan]})
    check(evaluate, large_tariff(), X)


def test_1100_factors(evaluate):
    rules = [factor(Rule((Range(AGE, high=n / 10),)), [1, 1.001], 0) for n in range(1_100)]
    tariff, X = tariff_of(*rules, fallbacks={"age": 1.0}), pd.DataFrame({"age": [0.0, 55.55]})
    assert_allclose(evaluate(tariff, X), np.exp(-2) * 1.001 ** np.array([1_100, 544]), rtol=1e-12)


@pytest.mark.parametrize("name", ["prediction", "rate", "base (effect)", "predictor (checked)"])
def test_a_feature_may_have_the_name_of_any_other_field(evaluate, name):
    X = pd.DataFrame({name: ["N", "S", None]})
    check(evaluate, level_tariff(["N", "S"], name), X, column="<premium> 'rate'")


def test_the_header_holds_the_loadings_and_the_history(tmp_path):
    awkward_records_tariff().to_pmml(tmp_path / "tariff.pmml")
    root = ElementTree.parse(tmp_path / "tariff.pmml").getroot()
    assert (root.tag, root.get("version")) == ("{http://www.dmg.org/PMML-4_4}PMML", "4.4")
    notes = [note.text for note in root.findall("{*}Header/{*}Annotation")]
    assert notes[0] == "Loading, already in the base rate: large losses, x 1.08"
    assert AWKWARD_RECORD[:30] in notes[1]
    assert notes[2:] == ["History 1: fitted", f"History 2: {awkward_records_tariff().history[1]}"]


def test_a_loading_is_not_applied_twice(evaluate):
    assert_allclose(evaluate(awkward_records_tariff(), pd.DataFrame({"zone": ["N"]})), np.exp(-2))


@pytest.mark.parametrize(
    ("name", "column", "message"),
    [
        ("prediction", "prediction", "column named 'prediction'.*column="),
        ("bell\x07", "prediction", r"'bell\\x07' cannot be a name.*rename"),
        ("zone", "", "'' cannot be a name"),
        ("zone", None, "None cannot be a name"),
    ],
)
def test_a_name_that_pmml_cannot_hold_is_refused(tmp_path, name, column, message):
    with pytest.raises(ValueError, match=message):
        level_tariff(["N", "S"], name).to_pmml(tmp_path / "tariff.pmml", column=column)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_existing_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(path, content):
        path.write_text("<PM")
        raise OSError("No space left on device")

    path = tmp_path / "tariff.pmml"
    path.write_text("in force")
    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        full_tariff().to_pmml(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["in force"]
