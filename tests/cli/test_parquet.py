"""Unused columns pass through, whatever their Arrow type, and Spark's files are read."""

import uuid
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ratesmith import Tariff
from ratesmith.cli import main
from ratesmith.cli.arguments import make_parser
from ratesmith.cli.fit import read_policies

KEY = uuid.UUID(int=255)
#: A name, a value, its type, and its text in a CSV file.
UNUSED = [
    ("bytes", b"\xff\x00", pa.binary(), "ff00"),
    ("large bytes", b"\xff", pa.large_binary(), "ff"),
    ("fixed bytes", b"\xff\xfe", pa.binary(2), "fffe"),
    ("nothing", None, pa.null(), ""),
    ("flag", True, pa.bool_(), "True"),
    ("long", 2**64 - 1, pa.uint64(), "18446744073709551615"),
    ("half", np.float16(1.5), pa.float16(), "1.5"),
    ("money", Decimal("1.10"), pa.decimal256(50, 2), "1.10"),
    ("large text", "a", pa.large_string(), "a"),
    ("category", "a", pa.dictionary(pa.int32(), pa.string()), "a"),
    ("coded bytes", b"\xff", pa.dictionary(pa.int32(), pa.binary()), "ff"),
    ("day", date(9999, 12, 31), pa.date32(), "9999-12-31"),
    ("far day", 3_000_000, pa.date32(), "10183-09-21"),
    ("instant", datetime(2024, 1, 31, 9, tzinfo=UTC), pa.timestamp("ms", "UTC"), "2024-01-31 09"),
    ("far instant", 3 * 10**17, pa.timestamp("us"), "11476-08-15"),
    ("time", time(9, 30), pa.time64("ns"), "09:30:00"),
    ("fine time", 1, pa.time64("ns"), "00:00:00.000000001"),
    ("fine instant", 1, pa.timestamp("ns"), "1970-01-01 00:00:00.000000001"),
    ("last instant", datetime.max, pa.timestamp("us"), "9999-12-31 23:59:59.999999"),
    ("old day", date(1899, 12, 31), pa.date32(), "1899-12-31"),
    ("fine decimal", Decimal("1E-31"), pa.decimal128(38, 31), f"0.{1:031}"),
    ("long decimal", Decimal(10**30 + 1), pa.decimal128(38, 0), str(10**30 + 1)),
    ("far days", [{"a": 3_000_000}], pa.list_(pa.struct([("a", pa.date32())])), "[{'a': '10183"),
    ("duration", timedelta(days=2), pa.duration("s"), "2 days"),
    ("list", [1, 2], pa.large_list(pa.int8()), "[1, 2]"),
    ("record", {"a": 1}, pa.struct([("a", pa.int8())]), "{'a': 1}"),
    ("map", [("a", 1)], pa.map_(pa.string(), pa.int8()), "[('a', 1)]"),
    ("tensor", [1, 2], pa.fixed_shape_tensor(pa.int8(), [2]), "[1, 2]"),
]
if int(pa.__version__.partition(".")[0]) >= 21:
    UNUSED += [
        ("uuid", KEY.bytes, pa.uuid(), str(KEY)),
        ("short decimal", Decimal("1.5"), pa.decimal32(5, 1), "1.5"),
        ("json", "{}", pa.json_(), "{}"),
        ("text view", "a", pa.string_view(), "a"),
        ("bytes view", b"\xff", pa.binary_view(), "ff"),
    ]


@pytest.fixture(params=[False, True], ids=["plain", "with a total"])
def table(request):
    """Thirty policies, of which the first has a value in each unused column."""
    rows = [(20 + n, "ab"[n % 2], n % 3) for n in range(30)] + [(None, "Total", 30)] * request.param
    columns = dict(zip(["age", "zone", "claims"], zip(*rows, strict=True), strict=True))
    for name, value, kind, _ in UNUSED:
        rest = value if name == "tensor" else None  # Parquet has no missing list of a fixed size
        columns[name] = pa.array([value] + [rest] * (len(rows) - 1), kind)
    pq.write_table(pa.table(columns), "in.parquet")
    rates = {
        "factor": ["base", "age", "age"],
        "level": ["", "<=25", ">25"],
        "relativity": [1, 2, 1],
    }
    Tariff.from_frame(pd.DataFrame(rates)).to_json("tariff.json")
    return pq.read_table("in.parquet")[:30]


def price(out):
    main(["price", "tariff.json", "in.parquet", "--out", out])


def test_parquet_keeps_every_type(table):
    price("out.parquet")
    priced = pq.read_table("out.parquet")
    assert priced["prediction"].to_pylist() == [2] * 6 + [1] * 24
    assert priced.drop_columns("prediction").equals(table)


def test_every_type_has_a_text(table):
    price("out.csv")
    priced = pd.read_csv("out.csv", dtype=str, keep_default_na=False)
    for name, _, _, text in UNUSED:
        assert priced[name][0].startswith(text), name
        assert priced[name][1] == "" or name == "tensor", name
    price("out.xlsx")
    sheet = pd.read_excel("out.xlsx", dtype=object)
    assert sheet["prediction"].tolist() == [2] * 6 + [1] * 24
    for name in ("fine instant", "last instant", "old day", "long", "long decimal"):
        assert sheet[name][0] == priced[name][0]


def test_no_type_stops_a_fit(table):
    data, _ = read_policies(make_parser().parse_args(["fit", "in.parquet"]), None)
    assert data.X["age"].tolist() == list(range(20, 50))
    assert not {"list", "tensor", "far day", "far instant"} & set(data.X)


def test_sparks_open_ended_date_is_copied(table):
    end = pa.array([datetime(9999, 12, 31)], pa.timestamp("us"))
    options = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    pq.write_table(pa.table({"age": [20], "end": end}), "in.parquet", **options)
    price("out.csv")
    assert pd.read_csv("out.csv")["end"].tolist() == ["9999-12-31"]


@pytest.fixture
def by_year():
    rows = {"factor": ["base", "year", "year"], "level": ["", "<=9", ">9"], "relativity": [1, 1, 3]}
    Tariff.from_frame(pd.DataFrame(rows)).to_json("tariff.json")


def write_part(name, metadata=None, **columns):
    (path := Path("in.parquet", name)).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns, metadata=metadata), path)


def test_a_folder_is_one_table_with_the_columns_that_its_folders_name(by_year):
    write_part("year=10/zone=a%2Fb/part-0.parquet", id=[4], size=[1.6], note=["x"])
    write_part("year=9/zone=01/part-10.parquet", note=[None], size=np.float32([1.6]), id=[3])
    write_part("year=9/zone=01/part-2.parquet", id=np.int8([1, 2]), size=[1, 2], note=["a", "b"])
    write_part("year=10/zone=__HIVE_DEFAULT_PARTITION__/0", id=[0], size=[0.5], note=["y"])
    write_part("_temporary/part-0.parquet", id=[99])
    for marker in ("_SUCCESS", "year=9/zone=01/.part-2.parquet.crc"):
        Path("in.parquet", marker).touch()
    price("out.parquet")
    assert pq.read_table("out.parquet").sort_by("id").to_pydict() == {
        "id": [0, 1, 2, 3, 4],
        "size": [0.5, 1, 2, 1.6, 1.6],
        "note": ["y", "a", "b", None, "x"],
        "year": [10, 9, 9, 9, 10],
        "zone": [None, "01", "01", "01", "a/b"],
        "prediction": pytest.approx([3, 1, 1, 1, 3]),
    }
    with pytest.raises(SystemExit, match="outside their folder"):
        price("in.parquet/out.parquet")


@pytest.mark.parametrize(
    ("name", "columns", "fault"),
    [
        ("b.parquet", {"year": [1.0], "more": [1]}, "has the column 'more'"),
        ("b.parquet", {"year": ["1"]}, "one type in every part"),
        ("b.parquet", {"year": [1, np.inf]}, r"row 2 of 'in.parquet.b\.parquet'"),
        ("_delta_log/0.parquet", {"add": [1]}, "keeps old rows"),
        ("b.csv", None, r"'b\.csv' in it is not Parquet"),
    ],
)
def test_a_fault_in_a_folder_is_named(by_year, name, columns, fault):
    write_part("a.parquet", year=[1.0])
    write_part(name, **columns) if columns else Path("in.parquet", name).write_text("year\n1\n")
    with pytest.raises(SystemExit, match=fault):
        price("out.csv")


def test_sparks_list_of_columns_does_not_hide_the_prices(by_year):
    write_part("a.parquet", {"org.apache.spark.sql.parquet.row.metadata": "{}"}, year=[1])
    price("out.parquet")
    assert not pq.read_schema("out.parquet").metadata


def test_long_decimal_codes_stay_apart():
    codes = [Decimal(10**20), Decimal(10**20 + 1), Decimal(0)]
    rows = {"factor": ["base", *["code"] * 3], "level": ["", *map(str, codes)]}
    table = pd.DataFrame(rows).assign(relativity=[1, 1, 2, 3])
    Tariff.from_frame(table, categorical_features="code").to_json("tariff.json")
    write_part("a.parquet", code=pa.array(codes, pa.decimal128(38, 10)))
    price("out.csv")
    assert pd.read_csv("out.csv")["prediction"].tolist() == pytest.approx([1, 2, 3])
