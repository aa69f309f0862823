"""A column that no tariff uses passes through, whatever its Arrow type."""

import uuid
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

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
    ("duration", timedelta(days=2), pa.duration("s"), "2 days"),
    ("list", [1, 2], pa.large_list(pa.int8()), "[1, 2]"),
    ("record", {"a": 1}, pa.struct([("a", pa.int8())]), "{'a': 1}"),
    ("map", [("a", 1)], pa.map_(pa.string(), pa.int8()), "[('a', 1)]"),
    ("tensor", [1, 2], pa.fixed_shape_tensor(pa.int8(), [2]), "[1, 2]"),
]
if int(pa.__version__.partition(".")[0]) >= 21:
    UNUSED += [
        ("uuid", KEY.bytes, pa.uuid(), str(KEY)),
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
    assert pd.read_excel("out.xlsx")["prediction"].tolist() == [2] * 6 + [1] * 24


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
