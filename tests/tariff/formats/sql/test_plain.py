import sqlite3
from dataclasses import replace
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest
from numpy.testing import assert_allclose
from tariff.export_cases import (
    AWKWARD_LEVELS,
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
from tariffs import AGE, POWER, banded_tariff, factor, full_tariff

from ratesmith.terms import Bands, Groups, Polyline, Polynomial, Range, Rule, Table
from ratesmith.terms.edges import just_below


def check(engine, tariff, X, kind=None):
    expected = prices_or_nan(tariff, X)
    assert_allclose(engine.prices(tariff, X, kind, style="plain"), expected, rtol=1e-12, atol=1e-14)
    return expected


def with_nulls(X):
    """The engine stores a float's NaN as NaN, and plain SQL needs NULL."""
    return X.astype(dict.fromkeys(X.select_dtypes(float), "Float64"))


def test_it_reads_as_one_commented_case_a_factor():
    tariff = replace(banded_tariff(), factors=banded_tariff().factors[:2])
    assert tariff.to_sql("motor.policies", "postgresql", style="plain").splitlines()[2:] == [
        "SELECT p.*,",
        "  -- base rate",
        "  CAST(0.1 AS FLOAT8)",
        "  -- age",
        "  * CASE",
        '    WHEN p."age" <= 25 THEN 2.0',
        '    WHEN p."age" <= 60 THEN 1.0',
        '    WHEN p."age" > 60 THEN 1.25',
        "    ELSE 1.5  -- missing",
        "  END",
        "  -- zone",
        "  * CASE",
        "    WHEN p.\"zone\" = '01' THEN 0.5",
        "    WHEN p.\"zone\" IN ('10', 'Diesel') THEN 1.0",
        "    WHEN p.\"zone\" = 'NA' THEN 3.0",
        "    ELSE 1.0  -- any other, or missing, as Diesel",
        "  END",
        '  AS "prediction"',
        'FROM "motor"."policies" AS p',
    ]


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
@pytest.mark.parametrize("name", EDGE_CASES)
def test_it_equals_predict_on_edges_and_unseen_values(engine, name, handle_unknown):
    tariff, X, expected = edge_case(name, handle_unknown)
    assert_allclose(
        engine.prices(tariff, with_nulls(X), style="plain"), expected, rtol=1e-12, atol=1e-14
    )


def test_a_price_on_a_calibration_edge_falls_in_the_same_band(engine):
    X = pd.DataFrame({"age": [60.0], "zone": "NA", "cover": "low", "value": np.nan, "power": 100.0})
    X, tariff = with_nulls(X.assign(shift=0.0)), full_tariff(calibrated=True)
    for rounding, expected in [(0, 0.12), (8e-16, 0.12), (2e-9, 0.3)]:
        moved = replace(tariff, intercept=tariff.intercept + rounding)
        assert_allclose(check(engine, moved, X), expected)


def test_edges_of_many_digits_are_exact(engine):
    edges = [-1e-14, 0.1 + 0.2, 1 / 3, np.nextafter(1.6, 0), np.nextafter(25, 0)]
    bands = factor(Table.over(Bands(POWER, tuple(map(float, edges)))), np.arange(1, 7), 0)
    tariff = tariff_of(bands, fallbacks={"power": 1.0})
    near = [np.nextafter(edge, edge + step) for edge in edges for step in (-1, 0, 1)]
    assert len(set(check(engine, tariff, pd.DataFrame({"power": near})))) == 6


@pytest.mark.parametrize("style", ["plain", "robust"])
@pytest.mark.parametrize("edge", [0.7, 1.6, 25.0])
def test_a_float32_on_an_edge_is_in_the_band_that_holds_the_edge(engine, style, edge):
    if (engine.dialect, style) == ("sqlite", "plain"):
        pytest.skip("SQLite has no 4-byte floats")
    X = pd.DataFrame({"power": [edge - 1e-5, edge, edge + 1e-5]}, dtype="float32")
    for at, expected in [(edge, [1, 1, 2]), (just_below(edge), [1, 2, 2])]:
        bands = factor(Table.over(Bands(POWER, (at,))), [1, 2], 0)
        tariff = tariff_of(bands, fallbacks={"power": 0.0}, intercept=0.0)
        assert_allclose(tariff.predict(X), expected)
        assert_allclose(engine.prices(tariff, X, style=style), expected)


@pytest.mark.parametrize("style", ["plain", "robust"])
def test_an_imported_tariff_gives_the_prices_of_its_table(engine, style):
    tariff, X, expected = imported_case()
    assert_allclose(engine.prices(tariff, with_nulls(X), style=style), expected, rtol=1e-12)


@pytest.mark.parametrize("style", ["plain", "robust"])
@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_a_new_kind_of_term_needs_no_change_in_the_printers(engine, style, handle_unknown):
    tariff, X, expected = new_term_case(handle_unknown=handle_unknown)
    assert_allclose(engine.prices(tariff, with_nulls(X), style=style), expected, rtol=1e-12)


@pytest.mark.parametrize("kind", ["SMALLINT", "DECIMAL(18, 6)"])
def test_curves_do_not_round_integers_or_overflow_decimals(engine, kind):
    line = factor(Polyline(POWER, (-7.0, 50.0, 200.0), "linear"), [0.8, 1, 4], 1)
    cubic = replace(factor(Polynomial(POWER, 3, 20.0, 300.0), [1.2, 0.9, 1.01]), name="cubic")
    X = pd.DataFrame({"power": [-20, 0, 33, 50, 901]}, dtype="Int64")
    check(engine, tariff_of(line, cubic, fallbacks={"power": 1.0}), X, kind)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_awkward_names_and_levels_stay_text(engine, handle_unknown):
    X = awkward_policies()[: len(AWKWARD_LEVELS) + 6]  # the last six match no level, even loosely
    check(engine, awkward_tariff(handle_unknown=handle_unknown), X)


@pytest.mark.parametrize("n_more", [0, 150])
@pytest.mark.parametrize(
    ("levels", "values", "dtype"),
    [
        (["1", "07", "-2", "20000000"], [1, 7, -2, 20_000_000, 5, None], "Int64"),
        (["1", "07", "-2", "20000000"], [1, 7, -2, 20_000_000, 5.5, None], "Float64"),
        (["1", "07", "-2", "20000000"], ["1", "07", "-2", "new", None], "object"),
        (["1", "1.6", "0.0005"], [1, 1.6, 0.0005, 1.64, None], "Float64"),
        (["1", "1.6", "0.0005"], ["1", "1.6", "1.64", "new", None], "object"),
        (["other", "1", "2"], [1, 2, 3, None], "Int64"),
        (["other", "1", "2"], ["1", "other", "new", None], "object"),
    ],
)
def test_numbers_as_levels_are_found_in_short_and_long_tables(
    engine, levels, values, dtype, n_more
):
    tariff = level_tariff([*levels, *map(str, range(1000, 1000 + n_more))])
    check(engine, tariff, pd.DataFrame({"zone": pd.Series(values, dtype=dtype)}))


def test_levels_are_found_in_boolean_and_decimal_columns(engine):
    X = pd.DataFrame({"zone": [True, False, None]}, dtype="boolean")
    assert len(set(check(engine, level_tariff(["False", "True"]), X))) == 3
    assert len(set(check(engine, level_tariff(["other", "TRUE"]), X))) == 3
    X, tariff = pd.DataFrame({"zone": ["1.5", "10"]}), level_tariff(["2", "1.5", "10"])
    prices = engine.prices(tariff, X, "DECIMAL(9, 2)", style="plain")
    assert_allclose(prices, tariff.predict(X.map(Decimal)))


def test_levels_are_found_in_the_computed_column_of_a_view(engine):
    engine.connection.execute("CREATE TEMPORARY VIEW computed AS SELECT 1 + 1 AS zone")
    result = engine.run(level_tariff(["1", "2"]).to_sql("computed", engine.dialect, style="plain"))
    assert_allclose(result["prediction"], np.exp(-2) * (1 + 1 / 37))


def test_a_fractional_level_never_takes_an_integer(engine):
    tariff, X = level_tariff(["1", "1.6", "2"]), pd.DataFrame({"zone": [2]}, dtype="Int64")
    if engine.dialect == "postgresql":
        with pytest.raises(psycopg.errors.InvalidTextRepresentation, match=r"1\.6"):
            check(engine, tariff, X)
    else:
        check(engine, tariff, X)


def test_a_number_is_not_an_unseen_label_of_a_band(engine):
    tariff = level_tariff(["(-inf, 25]", "(25, inf)"])
    prices = check(engine, tariff, pd.DataFrame({"zone": ["(25, inf)", "45", "new", None]}))
    assert np.isnan(prices).tolist() == [False, True, False, False]


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_1000_levels_leave_postgresql_little_to_compile(engine, handle_unknown):
    tariff = replace(large_tariff(1_000, 20), handle_unknown=handle_unknown)
    X = pd.DataFrame({"zone": ["P0", "P999", "P207", "new", None], "age": 21})
    check(engine, tariff, X.astype({"age": "Int64"}))
    assert tariff.to_sql("policies", "postgresql", style="plain").count("WHEN") < 30


@pytest.mark.parametrize("n_groups", [3, 120])
def test_a_pair_with_many_awkward_levels(engine, n_groups):
    levels = [*AWKWARD_LEVELS, *(f"P{number}" for number in range(100))]
    groups = tuple(number % n_groups for number in range(len(levels)))
    axes = Groups(level_tariff(levels).features["zone"], groups), Bands(AGE, (30.0,))
    pair = Table(axes if n_groups > 100 else axes[::-1])  # the order that has to be turned round
    tariff = tariff_of(
        factor(pair, 1.0 + np.arange(pair.n_cells), 0), fallbacks={"zone": "P3", "age": 1.0}
    )
    X = pd.DataFrame({"zone": [*levels, "new", None]})
    check(engine, tariff, with_nulls(X.assign(age=np.resize([30, 31, np.nan], len(X)))))


def test_a_product_of_more_factors_than_an_engine_can_nest_runs(engine):
    rules = [factor(Rule((Range(AGE, high=n / 10),)), [1, 1.001], 0) for n in range(1_100)]
    tariff, X = tariff_of(*rules, fallbacks={"age": 1.0}), pd.DataFrame({"age": [0.0, 55.55]})
    prices = engine.prices(tariff, X, style="plain")
    assert_allclose(prices, np.exp(-2) * 1.001 ** np.array([1_100, 544]))


def test_history_and_loadings_are_comments(engine):
    check(engine, awkward_records_tariff(), pd.DataFrame({"zone": ["S"], "p": 1.0}))
    query = awkward_records_tariff().to_sql("policies", engine.dialect, style="plain")
    assert "large losses, x 1.08\n" in query
    assert "\n-- History 1: fitted\n" in query


def test_an_absent_column_is_an_error(engine):
    with pytest.raises((sqlite3.Error, duckdb.Error, psycopg.Error), match="zone"):
        check(engine, level_tariff(["zone", "S"]), pd.DataFrame({"region": ["S"]}))


def test_spark_text_cannot_end_a_string_or_a_comment_or_name_a_variable():
    query = level_tariff(["${env:HOME}\\", "O'Neil"], "a`b\\").to_sql("t", "spark", style="plain")
    assert r"p.`a``b\` = 'O\u0027Neil'" in query
    assert "${" not in query
    assert "\\\n" not in query


def test_an_unknown_style_is_refused():
    with pytest.raises(ValueError, match=r"style='short'.*'plain'"):
        full_tariff().to_sql("policies", style="short")
