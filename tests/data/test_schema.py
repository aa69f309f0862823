import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from ratesmith.data.frames import as_frame
from ratesmith.data.labels import UNSEEN
from ratesmith.data.schema import column_names, infer_schema


def schema_of(column, name="x", declared=False):
    return infer_schema(pd.DataFrame({name: column}), [name] if declared else [])


def from_polars(values, dtype=None):
    return as_frame(pl.Series("x", values, dtype=dtype).to_frame())["x"]


def arrow(array):
    return pd.Series(pd.arrays.ArrowExtensionArray(array))


def arrow_levels(ordered):
    return arrow(pa.DictionaryArray.from_arrays([0, None, 1], ["lo", "hi"], ordered=ordered))


NUMBER_TYPES = [float, "float32", object, "Int64", "UInt8", "Float32", "Sparse[float]"]
NUMBER_TYPES += ["int32[pyarrow]", "double[pyarrow]"]
NUMBERS = [
    *(pd.Series([40, None, 20], dtype=dtype) for dtype in NUMBER_TYPES),
    pd.Series([40, pd.NA, 20.0]),
    pd.Series([Decimal(40), None, Decimal(20)]),
    arrow(pa.array([Decimal(40), None, Decimal(20)])),
    arrow(pa.array([40, np.nan, 20])),
    from_polars([40, None, 20]),
    from_polars([40, None, 20], pl.Decimal(4, 0)),
]

TEXT_TYPES = [object, "str", "string[python]", "category", pd.ArrowDtype(pa.string())]
WORDS, TRUTHS, TENTHS = ["lo", None, "hi"], [True, None, False], [0.3, None, 0.1]
LEVELS = [
    *((pd.Series(WORDS, dtype=dtype), ("hi", "lo")) for dtype in TEXT_TYPES),
    *((from_polars(WORDS, dtype), ("hi", "lo")) for dtype in (pl.String, pl.Categorical)),
    (arrow_levels(ordered=False), ("hi", "lo")),
    *(
        (pd.Series(TRUTHS, dtype=dtype), ("False", "True"))
        for dtype in (object, "boolean", "bool[pyarrow]", "category")
    ),
    (from_polars(TRUTHS), ("False", "True")),
    *(
        (pd.Series(TENTHS, dtype=dtype), ("0.1", "0.3"))
        for dtype in (float, "float32", "Float32", "float[pyarrow]")
    ),
    (pd.Series(TENTHS, dtype="float32").astype("category"), ("0.1", "0.3")),
    (arrow(pa.array([0.3, np.nan, 0.1])), ("0.1", "0.3")),
    (pd.Series([2**53 + 1, None, 2**53], dtype="Int64"), (str(2**53), str(2**53 + 1))),
    (from_polars([2**53 + 1, None, 2**53]), (str(2**53), str(2**53 + 1))),
    (pd.Series(pd.cut([30, np.nan, 20], [18, 25, 99])), ("(18, 25]", "(25, 99]")),
]


@pytest.mark.parametrize("column", NUMBERS, ids=lambda column: str(column.dtype))
@pytest.mark.parametrize("name", ["age", "door_number"])
def test_every_number_dtype_is_coded_alike_and_decoded_again(column, name):
    schema = schema_of(column, name)
    feature, coded = schema[name], schema[name].encode(column)
    assert (feature.kind, feature.has_missing) == ("numeric", True)
    np.testing.assert_array_equal(coded, [40, np.nan, 20])
    np.testing.assert_array_equal(feature.encode(schema.decode(name, coded)), coded)


@pytest.mark.parametrize(("column", "levels"), LEVELS, ids=[str(each.dtype) for each, _ in LEVELS])
def test_a_level_has_one_code_alone_and_in_a_batch(column, levels):
    schema = schema_of(column, declared=True)
    feature = schema["x"]
    assert (feature.levels, feature.has_missing) == (levels, True)
    assert feature.encode(column).tolist() == [1, 2, 0]
    assert feature.encode(column.iloc[[0, 1, 2] * 10]).tolist() == [1, 2, 0] * 10
    assert feature.encode(pd.Series([levels[1]])).tolist() == [1]
    decoded = schema.decode("x", np.array([1, 2, 0]))
    assert decoded.dtype == column.dtype
    assert feature.encode(decoded).tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    "column",
    [
        pd.Series(pd.Categorical(["hi", None, "lo"], ["lo", "unused", "hi"], ordered=True)),
        from_polars(["hi", None, "lo"], pl.Enum(["lo", "unused", "hi"])),
        arrow_levels(ordered=True)[::-1],
    ],
)
def test_ordered_levels_keep_their_order(column):
    feature = schema_of(column)["x"]
    assert (feature.kind, feature.levels) == ("ordinal", ("lo", "hi"))
    assert feature.encode(column).tolist() == [1, 2, 0]


@pytest.mark.parametrize("copies", [1, 10])
def test_levels_are_matched_by_label_and_never_by_code(copies):
    feature = schema_of(pd.Categorical(["N", "S"], ["N", "S"]))["x"]
    coded = feature.encode(pd.Series(pd.Categorical(["S", "W", None, "N"] * copies, [*"WSN"])))
    assert coded.tolist() == [1, UNSEEN, 2, 0] * copies
    assert feature.is_unseen(coded).tolist() == [False, True, True, False] * copies


def test_awkward_labels_are_levels_and_not_missing():
    labels = ["NA", "missing", "nan", "None", "", "=1+1", "a_b:c", "l'été", 'say "x"', "{0}"]
    feature = schema_of(labels)["x"]
    assert not feature.has_missing
    assert [feature.levels[code] for code in feature.encode(pd.Series(labels))] == labels


def test_training_values_that_cannot_be_told_apart_are_refused():
    with pytest.raises(ValueError, match=r"column 'x' has the number 1 .*as text"):
        schema_of([1, "01", "2A"], declared=True)


def test_integers_are_decoded_as_integers_unless_that_changes_them():
    schema = schema_of(np.array([20, 40], dtype=np.int8))
    assert schema.decode("x", np.array([30.0])).dtype == np.int8
    for value in (30.5, 300.0, np.nan):
        np.testing.assert_array_equal(schema.decode("x", np.array([value])), [value])


@pytest.mark.parametrize("dtype", [float, object, "string", "category", "null[pyarrow]"])
def test_a_column_that_is_all_missing_is_a_feature(dtype):
    column = pd.Series([None] * 20, dtype=dtype)
    feature = schema_of(column)["x"]
    assert feature.has_missing
    assert feature.is_missing(feature.encode(column)).all()


DAYS = pd.Series(pd.date_range("2020-01-01", periods=3))


@pytest.mark.parametrize(
    "column",
    [
        DAYS,
        DAYS.dt.tz_localize("UTC"),
        DAYS.dt.date,
        DAYS.dt.to_period("M"),
        DAYS - DAYS[0],
        DAYS.astype("category"),
        (DAYS - DAYS[0]).astype("category"),
        DAYS.astype("date32[pyarrow]"),
        DAYS.astype(str),
        ["31/12/2020", None],
        from_polars([datetime.date(2020, 1, 1)]),
    ],
)
def test_a_date_column_is_refused(column):
    with pytest.raises(ValueError, match=r"column 'start' holds dates.*turn it into a number"):
        schema_of(column, "start")


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("policy_number", np.arange(100)),
        ("PolicyID", pd.Series(range(100), dtype="int64[pyarrow]")),
        ("IDpol", np.arange(100.0)),
        ("contract", [f"P{number}" for number in range(100)]),
    ],
)
def test_an_identifier_is_refused(name, column):
    with pytest.raises(ValueError, match=f"column '{name}' looks like an identifier.*drop it"):
        schema_of(column, name)


@pytest.mark.parametrize(
    ("name", "column"), [("sum_insured", np.arange(100)), ("zone_id", np.arange(100) % 9)]
)
def test_a_quantity_or_a_repeated_code_is_no_identifier(name, column):
    assert schema_of(column, name)[name].is_numeric


def test_a_declared_column_may_have_a_level_a_row():
    column = [f"R{number}" for number in range(100)]
    with pytest.raises(ValueError, match="categorical_features"):
        schema_of(column)
    assert len(schema_of(column, declared=True)["x"].levels) == 100


@pytest.mark.parametrize(
    ("column", "error", "message"),
    [
        ([1.5, "1,5"], ValueError, "mixes kinds of value .1.5, '1,5'"),
        ([[1], [2]], TypeError, r"holds \[1\]"),
        ([1j, 2], ValueError, "Complex"),
        ([f"R{number}" for number in range(20_001)], ValueError, "20,001 levels"),
    ],
)
def test_an_unusable_column_is_refused(column, error, message):
    with pytest.raises(error, match=message):
        schema_of(column)


@pytest.mark.parametrize("names", ["zone", 1, [np.int64(1)], np.array([False, True])])
def test_a_column_is_named_by_name_position_or_mask(names):
    assert column_names("categorical_features", names, ["age", "zone"]) == ["zone"]


def test_a_misspelt_column_gets_a_suggestion():
    with pytest.raises(ValueError, match=r"categorical_features names 'zones'.*mean 'zone'"):
        column_names("categorical_features", ["zones"], ["age", "zone"])
