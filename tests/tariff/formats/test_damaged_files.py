"""Damaged copies of our own files either load with the right prices, or raise our ValueError."""

import io
import json
import random
import re
import zipfile
from pathlib import Path

import pytest
from tariff.edited_files import Table, content
from tariffs import full_tariff

from ratesmith import Tariff

pytestmark = pytest.mark.filterwarnings("ignore:the file cuts", "ignore:these numbers in the file")

FIXTURES = Path(__file__).parents[2] / "fixtures"
READERS = {"json": Tariff.from_json, "csv": Tariff.from_csv, "xlsx": Tariff.from_excel}
LONG_RUNS = {"json": 200, "csv": 200, "xlsx": 15}
JUNK = [
    "",
    "?",
    "nan",
    "-inf",
    "1e999",
    "#REF!",
    "=A1",
    "02-Jan",
    "TRUE",
    '"',
    '"[',
    "\x00",
    "9" * 400,
]


def repeats(quick, long):
    """A few random faults in the default run, and many in the slow one."""
    return pytest.mark.parametrize("count", [quick, pytest.param(long, marks=pytest.mark.slow)])


def load(path, data):
    """The tariff's content, or None if it is refused as it should be."""
    path.write_bytes(data)
    try:
        return content(READERS[path.suffix[1:]](path))
    except ValueError as error:
        message = str(error)
    assert message.startswith(f"cannot load {str(path)!r}: ")
    return None


def original(suffix):
    path = FIXTURES / f"tariff-v1.{suffix}"
    return path.read_bytes(), content(READERS[suffix](path))


@pytest.mark.parametrize("suffix", READERS)
@repeats(5, 20)
def test_a_file_that_is_cut_short_or_has_lost_a_block_is_never_misread(suffix, count, tmp_path):
    (data, expected), rng = original(suffix), random.Random(0)
    for _ in range(count):
        start, end = sorted(rng.sample(range(len(data)), 2))
        zeroed = data[:start] + bytes(end - start) + data[end:]
        for damaged in (data[:end], data[start:], zeroed):
            assert load(tmp_path / f"damaged.{suffix}", damaged) in (None, expected)


@pytest.mark.parametrize(
    ("suffix", "count"),
    [
        *[("json", 40), ("csv", 40), ("xlsx", 3)],
        *(pytest.param(*x, marks=pytest.mark.slow) for x in LONG_RUNS.items()),
    ],
)
def test_a_changed_byte_is_never_misread_unless_it_is_an_edit(suffix, count, tmp_path):
    (data, expected), rng = original(suffix), random.Random(1)
    # A digit, sign or point in a number, or a letter in a name in JSON, makes another valid file.
    others = bytes(
        set(range(256)) - set(b"0123456789+-.eE \t\n\r\x0b\x0c\x1c\x1d\x1e\x1f\x85\xa0%")
    )
    text = re.sub(rb'"(name|offset|levels)": ("[^"]*"|\[[^]]*)', lambda m: b"\0" * len(m[0]), data)
    places = [n for n in range(len(data)) if suffix != "json" or text[n]]
    for place in rng.sample(places, count):
        damaged = data[:place] + bytes([rng.choice(others)]) + data[place + 1 :]
        assert load(tmp_path / f"damaged.{suffix}", damaged) in (None, expected), place


@repeats(40, 300)
def test_junk_in_a_cell_of_a_csv_file_is_never_misread(count, tmp_path):
    table, rng = Table(full_tariff(calibrated=True), tmp_path / "damaged.csv"), random.Random(2)
    expected, outcomes = content(table.load()), []
    for _ in range(count):
        row = rng.choice(table.rows)
        column = rng.choice([name for name in row if row[name] or rng.random() < 0.2])
        kept, row[column] = row[column], rng.choice(JUNK)
        outcomes.append(load(table.path, table.text().encode()))
        assert outcomes[-1] in (None, expected), row
        row[column] = kept
    assert None in outcomes
    assert expected in outcomes


@repeats(5, 40)
def test_a_workbook_that_has_lost_a_cell_a_row_or_a_part_is_never_misread(count, tmp_path):
    (data, expected), rng = original("xlsx"), random.Random(3)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    patterns = [rb"<c [^>]*[^/]>.*?</c>", rb"<row .*?</row>", rb"<v>.*?</v>", rb"(?s).+"]
    for _ in range(count):
        name = rng.choice([name for name in parts if "worksheets/sheet" in name])
        lost = rng.choice(list(re.finditer(rng.choice(patterns), parts[name])))
        damaged = io.BytesIO()
        with zipfile.ZipFile(damaged, "w") as archive:
            for each, part in parts.items():
                archive.writestr(each, part.replace(lost[0], b"") if each == name else part)
        assert load(tmp_path / "damaged.xlsx", damaged.getvalue()) in (None, expected), lost[0]


@repeats(40, 200)
def test_a_json_field_of_the_wrong_kind_is_refused(count, tmp_path):
    (data, expected), rng = original("json"), random.Random(4)
    for _ in range(count):
        owner = document = json.loads(data)
        while True:
            key = rng.choice(list(owner) if isinstance(owner, dict) else range(len(owner)))
            if not (isinstance(owner[key], dict | list) and owner[key]) or rng.random() < 0.15:
                break
            owner = owner[key]
        owner[key] = rng.choice([{}, [[None]], {"kind": 1}, 10**400, float("nan")])
        assert load(tmp_path / "damaged.json", json.dumps(document).encode()) in (None, expected)
