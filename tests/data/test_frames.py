from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from ratesmith.data.frames import as_frame, as_numbers, as_vector, frame_with_columns, has_names

TABLE = {"age": [20, 40], "zone": ["N", "S"]}


@pytest.mark.parametrize(
    "X", [TABLE, pd.DataFrame(TABLE), pl.DataFrame(TABLE), pd.DataFrame(TABLE).to_dict("records")]
)
def test_every_named_table_gives_the_same_frame(X):
    assert as_frame(X).to_dict("list") == TABLE


def test_a_dict_of_single_values_is_one_row():
    assert as_frame({"age": "20", "zone": None}).shape == (1, 2)


def test_the_series_of_a_dict_are_matched_by_position():
    X = {"age": pd.Series([20, 40], index=[1, 0]), "zone": pd.Series(["N", "S"])}
    assert as_frame(X).to_dict("list") == TABLE


def test_a_mixed_list_keeps_its_numbers():
    assert as_frame([[20, "N"], [40, "S"]]).to_dict("list") == {"x0": [20, 40], "x1": ["N", "S"]}


def test_a_masked_cell_is_missing():
    assert as_frame(np.ma.array([[1, 2]], mask=[[0, 1]])).isna().values.tolist() == [[False, True]]


def test_naming_columns_leaves_the_users_frame_alone():
    X = pd.DataFrame([[1, 2]], columns=[7, 3])
    assert as_frame(X).columns.tolist() == ["7", "3"]
    assert X.columns.tolist() == [7, 3]


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), ValueError, "more than one column named '1'"),
        (np.arange(3), ValueError, "Reshape your data"),
        (sparse.eye(2), TypeError, "sparse"),
    ],
)
def test_an_unusable_table_is_refused(X, error, message):
    with pytest.raises(error, match=message):
        as_frame(X)


def test_a_missing_column_is_named():
    with pytest.raises(ValueError, match="lacks the column 'power'"):
        frame_with_columns(TABLE, ["age", "power"], "the tariff")
    with pytest.raises(ValueError, match="no column names, but the tariff"):
        frame_with_columns(np.eye(2), ["age", "power"], "the tariff")


def test_text_that_is_a_plain_number_is_read():
    column = pd.Series([" 1.5", "", None, "-2e3", Decimal("0.25")])
    np.testing.assert_array_equal(as_numbers(column, "age"), [1.5, np.nan, np.nan, -2000, 0.25])


@pytest.mark.parametrize("value", ["1,5", "1_000", "12 kW", pd.Timedelta(days=3), [1]])
def test_any_other_value_is_refused_with_its_row(value):
    with pytest.raises(ValueError, match=r"age has 2 non-numeric values \(first at row 1"):
        as_numbers(pd.Series(["1", value, value], index=[5, 0, 1]), "age")


@pytest.mark.parametrize(
    "values",
    [
        [3, None],
        [[3], [np.nan]],
        pd.Series([3, None], index=[1, 0], dtype="Int64"),
        pd.DataFrame({"y": [3, None]}, dtype="Int64"),
        pl.Series([3, None]),
        pl.DataFrame({"y": [3, None]}),
        np.ma.array([3, 4], mask=[False, True]),
    ],
)
def test_a_vector_is_read_by_position_with_its_missing_values(values):
    np.testing.assert_array_equal(as_vector(values, "y", 2), [3, np.nan])


@pytest.mark.parametrize("kind", ["Table", "RecordBatch", "records"])
def test_arrow_tables_and_record_arrays_have_names(kind):
    frame = pd.DataFrame({"b": [1.5, 2.5], "a": ["x", "y"]})
    table = frame.to_records(False) if kind == "records" else getattr(pa, kind).from_pandas(frame)
    assert has_names(table)
    assert as_frame(table).to_dict("list") == frame.to_dict("list")


def test_long_codes_in_an_arrow_table_stay_apart():
    codes = [2**60, 2**60 + 1]
    assert as_frame(pa.table({"code": [*codes, None]}))["code"].dropna().tolist() == codes


def test_a_lazy_frame_is_refused_with_the_remedy():
    with pytest.raises(TypeError, match=r"LazyFrame is not supported; pass X.collect\(\)"):
        as_frame(pl.LazyFrame({"a": [1]}))
