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
    NEAR_LEVELS,
    awkward_policies,
    awkward_records_tariff,
    awkward_tariff,
    every_tariff,
    large_tariff,
    level_tariff,
    prices_or_nan,
    tariff_of,
)
from tariffs import AGE, POWER, factor, full_tariff, random_policies

from ratesmith import Tariff
from ratesmith.data.families import Family
from ratesmith.terms import Bands, Groups, Polyline, Range, Rule, Table


@pytest.mark.parametrize("name", every_tariff())
def test_sql_equals_predict(engine, name):
    tariff, X = every_tariff()[name], random_policies(200)
    assert_allclose(engine.prices(tariff, X), tariff.predict(X), rtol=1e-12, atol=1e-14)


def test_a_price_on_a_calibration_edge_falls_in_the_same_band(engine):
    X = pd.DataFrame({"age": [30.0, 60], "zone": ["10", "NA"], "cover": "low", "value": np.nan})
    X, tariff = X.assign(power=100.0, shift=0.0), full_tariff(calibrated=True)
    assert_allclose(full_tariff().predict(X)[1], np.exp(tariff.calibration.edges[1]))
    for rounding, expected in [(0, 0.12), (4e-16, 0.12), (-4e-16, 0.12), (1e-9, 0.3)]:
        moved = replace(tariff, intercept=tariff.intercept + 2 * rounding)
        assert moved.predict(X)[1] == pytest.approx(expected)
        assert_allclose(engine.prices(moved, X), moved.predict(X), rtol=1e-12)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
def test_awkward_levels_stay_text_and_match_as_in_python(engine, handle_unknown):
    tariff, X = awkward_tariff(handle_unknown=handle_unknown), awkward_policies()
    expected = prices_or_nan(tariff, X)
    assert np.isnan(expected).any() == (handle_unknown == "error")
    assert_allclose(engine.prices(tariff, X), expected, rtol=1e-12)


@pytest.mark.parametrize("has_missing", [False, True])
@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([0, 1, 7, 10, 100, -2, 20_000_000, 12345678901234567, 12345678901234568, None], "Int64"),
        ([-0.0, 1, 7, 10, 0.3, 0.1 + 0.2, -2, 2e7, 3e15, 0.0005, np.nan, np.inf], "float64"),
        ([7, 0.5, 0.3, 0.0005, np.nan], "float32"),
        ([True, False, None], "boolean"),
    ],
)
def test_levels_are_found_in_columns_of_any_type(engine, values, dtype, has_missing):
    levels = ["nan", "False", "True", "07", "7", "010", "0.30", "-2", ".5", "0.0005"]
    levels += ["20000000", "3000000000000000", "12345678901234567"]
    tariff = level_tariff(levels, has_missing=has_missing, handle_unknown="error")
    X = pd.DataFrame({"zone": pd.Series(values, dtype=dtype)})
    assert_allclose(engine.prices(tariff, X), prices_or_nan(tariff, X), rtol=1e-12)


@pytest.mark.parametrize("handle_unknown", ["base", "error"])
@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([0, 1, 3, 9, None], "Int64"),
        ([0.1, 2.5, np.nan, np.inf, -np.inf], "float64"),
        ([0.1, 2.5, np.nan, np.inf], "float32"),
        ([True, False, None], "boolean"),
        (["3", " 2.5 ", "1E0", "", "NaN", None, "1,5", "3 cars", "1_0", "inf", "true"], "object"),
    ],
)
def test_numbers_are_read_from_columns_of_any_type(engine, values, dtype, handle_unknown):
    tariff = tariff_of(
        factor(Polyline(POWER, (0.0, 4.0)), [1, 2], 0),
        replace(factor(Table.over(Bands(POWER, (0.1,))), [1, 3], 0), name="bands"),
        fallbacks={"power": 2.0},
        handle_unknown=handle_unknown,
    )
    X = pd.DataFrame({"power": pd.Series(values, dtype=dtype)})
    assert_allclose(engine.prices(tariff, X), prices_or_nan(tariff, X), rtol=1e-12)


def test_a_float32_on_an_edge_is_in_the_band_that_ends_there(engine):
    bands = factor(Table.over(Bands(POWER, (0.6, 0.7, 1.6))), [1, 2, 3, 4], 0)
    rule = factor(Rule((Range(POWER, low=2.2),)), [1, 10], 0)
    tariff = tariff_of(bands, rule, fallbacks={"power": 0.0}, intercept=0.0)
    X = pd.DataFrame({"power": [0.6, 0.7, 1.6, 1.6000001, 2.2, 2.3]}, dtype="float32")
    assert_allclose(tariff.predict(X), [1, 2, 3, 4, 4, 40])
    assert_allclose(engine.prices(tariff, X), [1, 2, 3, 4, 4, 40])


def test_large_tables_are_looked_up_and_leave_postgresql_little_to_compile(engine):
    levels = [*AWKWARD_LEVELS, *(str(30_000_000 + number) for number in range(300))]
    zones = level_tariff(levels)
    groups = Groups(zones.features["zone"], tuple(n % 40 for n in range(len(levels))))
    pair = Table.over(Bands(AGE, tuple(n / 2 for n in range(-9, 60))), groups)
    factors = (*zones.factors, factor(pair, 1 + np.arange(pair.n_cells) / 999, 0))
    tariff = replace(zones, factors=factors, fallbacks=zones.fallbacks | {"age": 1.0})
    texts = [*levels, *NEAR_LEVELS]
    X = pd.DataFrame(
        {"zone": texts, "age": np.resize([-9, -4.5, 0, 0.2, 29.5, 70, np.nan], len(texts))}
    )
    for policies in (X, X[:3].assign(zone=[30_000_007.0, 5.5, np.nan])):
        assert_allclose(
            engine.prices(tariff, policies), prices_or_nan(tariff, policies), rtol=1e-12
        )
    assert tariff.to_sql("policies", "postgresql").count("WHEN") < 100


def test_decimal_columns_are_numbers(engine):
    X = pd.DataFrame({"zone": ["1.5", "10", "7"]})
    tariff = level_tariff(["A", "1.5", "010", "7.00", "7"], handle_unknown="error")
    expected = prices_or_nan(tariff, X.map(Decimal))
    assert_allclose(engine.prices(tariff, X, "DECIMAL(9, 2)"), expected, rtol=1e-12)


def test_the_zero_of_a_decimal_is_the_level_zero(engine):
    rows = {"factor": ["base", "ncd", "ncd"], "level": ["", "0", "1"], "relativity": [100, 2, 1]}
    tariff = Tariff.from_frame(pd.DataFrame(rows), categorical_features="ncd")
    X = pd.DataFrame({"ncd": ["0E-10", "1.0000000000", "0e-7", "0E-", "0E-1x", "10E-1"]})
    assert_allclose(engine.prices(tariff, X), [200, 100, 200, 100, 100, 100])
    engine.connection.execute("DELETE FROM policies WHERE LENGTH(ncd) < 12")
    engine.connection.execute("INSERT INTO policies VALUES ('0')")
    decimals = "SELECT CAST(ncd AS DECIMAL(38, 10)) AS ncd FROM policies"
    engine.connection.execute(f"CREATE TEMPORARY TABLE decimals AS {decimals}")
    assert_allclose(engine.run(tariff.to_sql("decimals", engine.dialect))["prediction"], [100, 200])


@pytest.mark.parametrize("style", ["robust", "plain"])
def test_no_comment_holds_a_percent_sign(style):
    rows = {"factor": ["base", "ncd", "ncd"], "level": ["", "0%", "20%"], "relativity": [9, 1, 2]}
    tariff = Tariff.from_frame(pd.DataFrame(rows), categorical_features="ncd")
    query = replace(tariff, history=("raised by 5%",)).to_sql("t", "postgresql", style=style)
    comments = [line.partition("--")[2] for line in query.splitlines()]
    assert "raised by 5 percent" in query
    assert "%" not in "".join(comments)


def test_a_column_that_ignores_case_still_tells_levels_apart(engine):
    if engine.dialect == "postgresql":
        pytest.skip("PostgreSQL has no built-in collation that ignores case")
    tariff, X = level_tariff(["b", "a", "A"]), pd.DataFrame({"zone": ["a", "A", "B"]})
    assert_allclose(engine.prices(tariff, X, "TEXT COLLATE NOCASE"), tariff.predict(X))


@pytest.mark.parametrize(
    ("family", "link"),
    [("poisson", "log"), ("poisson", "identity"), ("binomial", "log"), ("binomial", "logit")],
)
def test_a_row_that_predict_refuses_gets_no_price(engine, family, link):
    tariff = tariff_of(fallbacks={}, offset="shift", family=Family.named(family, link=link))
    X = pd.DataFrame({"shift": [2.5, 0, 5, 1e4, -1e4, np.nan, np.inf]})
    assert_allclose(engine.prices(tariff, X), prices_or_nan(tariff, X), rtol=1e-12)


def test_an_unseen_level_takes_a_missing_base(engine):
    tariff = replace(level_tariff(["N", "S"]), fallbacks={"zone": None})
    prices = engine.prices(tariff, pd.DataFrame({"zone": ["W", None]}))
    assert_allclose(prices, np.exp(-2) * (1 + 2 / 37))


@pytest.mark.slow
def test_5000_levels_and_200_rules_are_within_the_engines_limits(engine):
    X = pd.DataFrame({"zone": ["P0", "P4999", " p1007", "P3049"], "age": [18, 30, 25, np.nan]})
    assert_allclose(engine.prices(large_tariff(), X), large_tariff().predict(X), rtol=1e-12)


def test_a_pair_with_many_levels_is_looked_up(engine):
    zone = level_tariff([f"P{number}" for number in range(150)]).features["zone"]
    pair = factor(Table.over(Groups.singletons(zone), Bands(AGE, (30.0,))), np.arange(1, 454), 0)
    X = pd.DataFrame({"zone": ["P0", "P149", None], "age": [31, np.nan, 30]})
    prices = engine.prices(tariff_of(pair, fallbacks={"zone": "P0", "age": 1.0}), X)
    assert_allclose(prices, np.exp(-2) * np.array([2, 450, 451]))


def test_a_sum_of_more_factors_than_an_engine_can_nest_runs(engine):
    rules = [factor(Rule((Range(AGE, high=n / 10),)), [1, 1.001], 0) for n in range(1_100)]
    tariff, X = tariff_of(*rules, fallbacks={"age": 1.0}), pd.DataFrame({"age": [0.0, 55.55]})
    assert_allclose(engine.prices(tariff, X), np.exp(-2) * 1.001 ** np.array([1_100, 544]))


def test_a_whole_alphabet_is_matched_in_any_case(engine):
    alphabet = "".join(map(chr, range(0x430, 0x460)))
    tariff, X = level_tariff(["x", alphabet]), pd.DataFrame({"zone": [alphabet.upper()]})
    assert_allclose(engine.prices(tariff, X), np.exp(-2) * (1 + 1 / 37))


def test_an_absent_column_is_an_error(engine):
    with pytest.raises((sqlite3.Error, duckdb.Error, psycopg.Error), match="zone"):
        engine.prices(level_tariff(["zone", "S"]), pd.DataFrame({"region": ["S"]}))


def test_names_of_tables_and_columns_stay_names(engine):
    X = pd.DataFrame({"zone": ["S"], "predictor": 5.0, "ratesmith_policy": 1.0, "x1_zone": "N"})
    engine.load(X)
    engine.connection.execute('CREATE TEMPORARY TABLE "a.b""; --" AS SELECT * FROM policies')
    schema = "pg_temp" if engine.dialect == "postgresql" else "temp"
    tariff = level_tariff(["N", "S"])
    for table in ([schema, 'a.b"; --'], f"{schema}.policies"):
        result = engine.run(tariff.to_sql(table, engine.dialect, column='the "rate"'))
        assert_allclose(result['the "rate"'], tariff.predict(X))


def test_history_and_loadings_are_comments(engine):
    tariff, X = awkward_records_tariff(), pd.DataFrame({"zone": ["S"]})
    assert_allclose(engine.prices(tariff, X), tariff.predict(X))
    lines = tariff.to_sql("policies", engine.dialect).splitlines()
    assert lines[0] == "-- Loading, already in the base rate: large losses, x 1.08"
    assert lines[2] == "-- History 1: fitted"
    assert lines[3].startswith("-- History 2: it's 5 percent */")
    assert not any(line.endswith("\\") or "${" in line for line in lines)
    bare = replace(tariff, history=(), loadings={})
    assert lines[4:] == bare.to_sql("policies", engine.dialect).splitlines()


def test_spark_text_cannot_end_a_string_or_name_a_variable():
    query = level_tariff(["O'Neil\\", "${env:HOME}"], "a`b").to_sql("motor.policies", "spark")
    assert r"'O\u0027Neil\u005c'" in query
    assert "${" not in query
    assert "`a``b`" in query
    assert "FROM `motor`.`policies`" in query


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": "policies", "dialect": "oracle"}, "dialect='oracle'.*'duckdb'"),
        ({"table": ""}, "cannot be a name"),
        ({"table": pd.DataFrame()}, "name of a table or view"),
        ({"table": "policies", "column": "Zone"}, "cannot tell the columns 'zone', 'Zone' apart"),
    ],
)
def test_wrong_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        full_tariff().to_sql(**arguments)
