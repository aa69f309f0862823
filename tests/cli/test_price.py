import re
import tracemalloc
from datetime import datetime
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from numpy.testing import assert_allclose

from ratesmith import GLMRegressor
from ratesmith.cli import main

TEXTS = ["007", " padded ", "NA", "1e5", "1.50", "=1+1", "@A1", "-5", "#N/A", 'a,"b"\nc', "-"]


@pytest.fixture
def tariff(book):
    model = GLMRegressor(exposure="exposure").fit(book.drop(columns="claims"), book["claims"])
    model.tariff_.to_json("tariff.json")
    return model.tariff_


def price(file, out, *options, tariff="tariff.json"):
    main(["price", tariff, file, "--out", out, *options])


def load(path):
    if path.endswith(".parquet"):
        return pd.read_parquet(path)
    read = pd.read_excel if path.endswith(".xlsx") else pd.read_csv
    return read(path, dtype=str, keep_default_na=False)


def save(book, path):
    if path.endswith(".xlsx"):
        with pd.ExcelWriter(path) as writer:
            book.to_excel(writer, index=False)
            for cell in (cell for row in writer.sheets["Sheet1"] for cell in row):
                cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
    else:
        (book.to_csv if path.endswith(".csv") else book.to_parquet)(path, index=False)


@pytest.mark.parametrize("out", ["out.csv", "out.parquet", "out.xlsx"])
@pytest.mark.parametrize("file", ["in.csv", "in.parquet", "in.xlsx"])
def test_every_format_gives_the_tariffs_rates_and_keeps_the_text(book, tariff, file, out):
    book = book.assign(remark=np.resize(TEXTS, len(book))).sort_values("zone")
    save(book, file)
    price(file, out, "--exposure", "exposure", "--verbatim")
    found = load(out)
    assert list(found) == [*book, "prediction", "prediction_total"]
    assert found[["zone", "remark"]].to_dict("list") == book[["zone", "remark"]].to_dict("list")
    rates = tariff.predict(book)
    assert_allclose(found["prediction"].astype(float), rates, rtol=1e-14)
    assert_allclose(found["prediction_total"].astype(float), rates * book["exposure"], rtol=1e-14)


@pytest.mark.parametrize("for_typed_tables", [(), ("--tariff-decimal", ",")])
@pytest.mark.parametrize(("name", "write"), [("t.csv", "to_csv"), ("t.xlsx", "to_excel")])
def test_any_tariff_file_prices(book, tariff, name, write, for_typed_tables, capsys):
    getattr(tariff, write)(name)
    save(book, "in.csv")
    price("in.csv", "out.csv", *for_typed_tables, tariff=name)
    assert_allclose(pd.read_csv("out.csv")["prediction"], tariff.predict(book))
    assert "'prediction' is a rate" in capsys.readouterr().out


def test_a_typed_table_prices_once_its_decimal_mark_is_known():
    Path("table.csv").write_text("factor;level;relativity\nbase;;1.500\nage;<=25;2\nage;>25;1\n")
    Path("in.csv").write_text("age\n25\n26\n")
    with pytest.raises(SystemExit, match="--tariff-decimal"):
        price("in.csv", "out.csv", tariff="table.csv")
    price("in.csv", "out.csv", "--tariff-decimal", ",", tariff="table.csv")
    assert_allclose(pd.read_csv("out.csv")["prediction"], [3_000, 1_500])


def test_no_cell_becomes_a_formula(book, tariff, capsys):
    save(book[: len(TEXTS)].assign(**{"=name": TEXTS}), "in.parquet")
    price("in.parquet", "out.xlsx")
    assert {cell.data_type for cell in openpyxl.load_workbook("out.xlsx").active["G"]} == {"s"}
    price("in.parquet", "out.csv")
    assert load("out.csv")["'=name"].tolist() == [
        f"'{text}" if text in ("=1+1", "@A1") else text for text in TEXTS
    ]
    assert "apostrophe before 3 cells" in capsys.readouterr().err


def test_the_last_chunk_settles_the_decimal_mark_of_the_first(book, tariff):
    book["exposure"], book["value"] = 1, [12_500] * 199 + [950.5]
    written = book.assign(value=["12.500"] * 199 + ["950,5"])
    written.to_csv("in.csv", sep=";", index=False, encoding="cp1252")
    price("in.csv", "out.csv")
    lines = Path("out.csv").read_text("cp1252").splitlines()
    assert [line.rpartition(";")[0] for line in lines] == (
        Path("in.csv").read_text("cp1252").splitlines()
    )
    found = pd.read_csv("out.csv", sep=";", decimal=",", encoding="cp1252")
    assert_allclose(found["prediction"], tariff.predict(book))


def test_numbered_levels_are_found_however_numbers_are_written():
    X = {"excess": [1, 1.5, 1000]}
    GLMRegressor(categorical_features="excess").fit(X, [1, 2, 3]).tariff_.to_json("tariff.json")
    Path("in.csv").write_text("id;excess\na;1\nb;1,5\nc;1.000\n")
    price("in.csv", "out.parquet")
    assert_allclose(load("out.parquet")["prediction"], [1, 2, 3], rtol=1e-6)


def test_a_level_that_reads_like_an_amount_is_not_taken_for_its_number():
    GLMRegressor().fit({"class": ["2", "3", "CAD 2"]}, [1, 2, 3]).tariff_.to_json("tariff.json")
    Path("in.csv").write_text("id,class\na,2\nb,cad 2\n")
    price("in.csv", "out.parquet")
    assert_allclose(load("out.parquet")["prediction"], [1, 3], rtol=1e-6)
    Path("in.csv").write_text("id,class\na,CAD 3\n")
    with pytest.raises(SystemExit, match="1 row with 'CAD 3'"):
        price("in.csv", "out.parquet", "--unseen", "error")


@pytest.mark.parametrize(
    "levels", [("0%", "20.0%", "50 %"), ("0", "0.2", "0.5"), ("<0.1", "0.1 to <0.3", ">=0.3")]
)
def test_a_cell_that_shows_a_percentage_is_its_level_or_its_number(levels):
    rows = "".join(f"ncd,{level},{n}\n" for n, level in enumerate(levels, 1))
    Path("table.csv").write_text(f"factor,level,relativity\nbase,,100\n{rows}")
    book = openpyxl.Workbook()
    book.active.append(["id", "ncd"])
    for row, share in enumerate([0, 0.2, 0.5], 2):
        book.active.append([row, share])
        book.active.cell(row, 2).number_format = "0%"
    book.save("in.xlsx")
    for out in ("out.csv", "out.parquet", "out.xlsx"):
        price("in.xlsx", out, "--unseen", "error", tariff="table.csv")
        assert_allclose(load(out).astype(float), [[2, 0, 100], [3, 0.2, 200], [4, 0.5, 300]])


def test_formulas_that_are_calculated_on_request_get_a_warning(book, tariff, capsys):
    save(book[:3], "in.xlsx")
    saved = openpyxl.load_workbook("in.xlsx")
    saved.calculation.calcMode = "manual"
    saved.active["A3"] = "=A2+1"
    saved.save("in.xlsx")
    with pytest.raises(SystemExit, match="no stored result"):
        price("in.xlsx", "out.csv")
    assert "calculation is set to manual" in capsys.readouterr().err


def test_the_tariffs_levels_tell_the_code_page():
    towns = ["Москва", "Казань"]
    GLMRegressor().fit({"town": towns}, [1, 2]).tariff_.to_json("tariff.json")
    Path("in.csv").write_bytes("\n".join(["town", *towns]).encode("cp1251"))
    price("in.csv", "out.parquet")
    assert_allclose(load("out.parquet")["prediction"], [1, 2], rtol=1e-6)


def test_parquet_keeps_its_schema(book, tariff):
    book = book.astype({"fuel": "category", "age": "Int16", "value": "float32"})
    book = book.assign(day=datetime(2024, 1, 31), key=2**60 + book.index, drivers=[[1]] * 200)
    book.to_parquet("in.parquet")
    price("in.parquet", "out.parquet")
    before, after = map(pyarrow.parquet.read_table, ("in.parquet", "out.parquet"))
    assert after.drop_columns("prediction").to_pylist() == before.to_pylist()
    assert after.schema.types[:-1] == before.schema.types
    book.set_index("key").to_parquet("in.parquet")
    price("in.parquet", "out.xlsx")
    assert load("out.xlsx")["key"].tolist() == book["key"].astype(str).tolist()


def test_unseen_levels_are_reported_once_for_the_whole_file(book, tariff, capsys):
    book.loc[[3, 100, 199], "fuel"] = ["Gas", "Gas", ""]
    save(book, "in.csv")
    price("in.csv", "out.csv")
    (line,) = capsys.readouterr().err.splitlines()
    assert "'fuel' has 3 rows with 'Gas' (2), no value (1), the first in row 4 (line 5)" in line
    with pytest.raises(SystemExit, match="'fuel' has 3 rows"):
        price("in.csv", "strict.csv", "--unseen", "error")
    assert not Path("strict.csv").exists()


@pytest.mark.parametrize("out", ["out.csv", "out.parquet", "out.xlsx"])
def test_a_fault_in_the_last_chunk_leaves_the_output_whole(book, tariff, out):
    save(book.assign(age=[*book["age"][:-1], "old"]), "in.csv")
    Path(out).write_text("earlier")
    with pytest.raises(SystemExit, match=r"'age' holds numbers, but 'old' in row 200"):
        price("in.csv", out)
    assert Path(out).read_text() == "earlier"
    assert {path.name for path in Path().iterdir()} == {"tariff.json", "in.csv", out}


def test_nothing_is_overwritten(book, tariff):
    save(book.assign(prediction=1), "in.csv")
    with pytest.raises(SystemExit, match="is an input"):
        price("in.csv", "in.csv")
    with pytest.raises(SystemExit, match="give another --column"):
        price("in.csv", "out.csv")


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(book, tariff, monkeypatch):
    monkeypatch.setattr("ratesmith.cli.policies.file.CHUNK_CELLS", 6_000)
    monkeypatch.setattr("ratesmith.cli.policies.file._SPOOLED_BYTES", 1)
    monkeypatch.setattr("ratesmith.cli.policies.sources._SAMPLE_LENGTH", 10_000)
    monkeypatch.setattr("ratesmith.io.encodings._BLOCK", 10_000)
    peaks = []
    for copies in (10, 10, 60):
        save(pd.concat([book] * copies), "in.csv")
        tracemalloc.start()
        price("in.csv", "out.csv")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1]


def test_compare_shows_the_rows_and_the_policies_that_change(book, tariff, capsys):
    is_diesel = book["fuel"] == "Diesel"
    tariff = GLMRegressor().fit(book[["fuel"]], np.where(is_diesel, 2, 1)).tariff_
    tariff.to_json("old.json")
    GLMRegressor().fit(book[["fuel"]], np.where(is_diesel, 3, 1)).tariff_.to_csv("new.csv")
    main(["compare", "old.json", "old.json"])
    assert "0 rows of the tariff changed" in capsys.readouterr().out

    save(book, "in.csv")
    main(["compare", "old.json", "new.csv", "in.csv", "--out", "out.csv"])
    diesel, whole = book["exposure"][is_diesel].sum(), book["exposure"].sum()
    said = capsys.readouterr().out
    assert f"from {whole + diesel:.2f} to {whole + 2 * diesel:.2f}" in said
    assert f"{diesel / whole:.1%} pays more" in said
    assert_allclose(pd.read_csv("out.csv")["rate_change"], 0.5 * is_diesel, atol=1e-6)


@pytest.fixture
def by_age_and_zone():
    X = {"age": [20, 30, 40, 50], "zone": ["A", "B", "A", "B"]}
    GLMRegressor().fit(X, [1, 2, 2, 3]).tariff_.to_json("tariff.json")


def priced_rows(text):
    Path("in.csv").write_text(text)
    price("in.csv", "out.csv", "--verbatim")
    return load("out.csv")


HEADER = "name,age,zone,cover,cars,value\n"
POLICIES = "".join(f"P {n},30,{'AB'[n % 2]},Basic,1,100\n" for n in range(25))


@pytest.mark.parametrize(
    ("rows", "is_doubted"),
    [
        (POLICIES + "Fleet,30,A,Basic,25,2500\n", True),
        (POLICIES + "Fleet,,A,Basic,25,900\n", True),
        (POLICIES + "Last,,A,Average,1,100\n", True),
        (POLICIES + "Last,30,A,Total,1,9000\n", True),
        ("First,20,A,Basic,1,100\nNext,,B,Total,1,100\n" + POLICIES, True),
        (POLICIES + "Ann Lee,,,,,\n", False),
        (POLICIES + "#26,,,,,\n", False),
        ("First,,A,Basic,tbd,tbd\n" + POLICIES, False),
    ],
    ids=range(8),
)
def test_a_row_that_could_be_a_policy_is_priced(by_age_and_zone, capsys, rows, is_doubted):
    assert priced_rows(HEADER + rows)["name"].tolist() == [
        x.split(",")[0] for x in rows.splitlines()
    ]
    assert ("may hold totals" in capsys.readouterr().err) == is_doubted


@pytest.mark.parametrize(
    "rows",
    [
        POLICIES + "Total,,,,25,2500\n",
        POLICIES + ",,Total,,7,\n",
        POLICIES + "Total,750,,,,\n",
        POLICIES + ",750,,,25,2500\n",
        POLICIES + "Source: the ledger,,,,,\n",
        POLICIES + ",,,,,\nMade by the ledger,,,,,\nin May,,,,,\n",
        POLICIES + "Made by the ledger\n",
        ",years,,,,EUR\n" + POLICIES,
    ],
    ids=range(8),
)
def test_a_row_that_is_no_policy_is_left_out(by_age_and_zone, rows):
    assert len(priced_rows(HEADER + rows)) == 25


def test_a_total_includes_a_large_policy_just_above_it(by_age_and_zone):
    assert (
        len(priced_rows(HEADER + POLICIES + "Big,30,A,Basic,1,9000\nTotal,780,,,26,11500\n")) == 26
    )


def test_a_policy_above_the_header_is_refused(by_age_and_zone):
    with pytest.raises(SystemExit, match="line 1 may be a policy"):
        priced_rows("Ann,30,A,Basic,1,100\n" + HEADER + POLICIES)


def test_a_row_of_missing_values_is_a_policy_if_the_tariff_has_their_price():
    GLMRegressor().fit({"zone": ["A", None]}, [1, 2]).tariff_.to_json("tariff.json")
    rates = priced_rows("zone,cars\nA,1\n,\n\nA,1\n")["prediction"]
    assert_allclose(rates.astype(float), [1, 2, 1], rtol=1e-6)


@pytest.mark.parametrize(
    "cells",
    [
        {
            r'"say \"hi\""': 'say "hi"',
            "C:\\a\\": "C:\\a\\",
            r"\\host": r"\\host",
            r'"a,\\"': "a,\\",
        },
        {r'"5\""': '5"'},
        {r'"a\",b"': 'a",b'},
        {'"a\n\\"b\\", \\\\"': 'a\n"b", \\'},
        {r'"C:\a\"': "C:\\a\\", r'"\\b\"': "\\\\b\\"},
        {r'"a\""b"': r"a\"b"},
    ],
    ids=["spark", "inches", "comma", "two lines", "plain paths", "plain doubled quote"],
)
def test_a_backslash_escapes_a_quote_only_if_the_file_needs_it(by_age_and_zone, cells):
    rows = "".join(f"30,{cell},A\n" for cell in ["x"] * 150 + list(cells))
    assert priced_rows("age,note,zone\n" + rows)["note"][150:].tolist() == list(cells.values())


def test_a_row_for_all_others_is_not_unseen(capsys):
    Path("table.csv").write_text("factor,level,relativity\nbase,,100\nzone,A,1\nzone,other,2\n")
    Path("in.csv").write_text("zone\nA\nZ\n")
    price("in.csv", "out.csv", "--unseen", "error", tariff="table.csv")
    assert_allclose(pd.read_csv("out.csv")["prediction"], [100, 200])
    assert "warning" not in capsys.readouterr().err


def test_a_number_is_the_level_that_its_format_shows():
    X = {"cars": ["1", "3", "3+"] * 2, "age": [1, 1, 1, 3, 3, 3]}
    GLMRegressor().fit(X, [1, 2, 3, 2, 4, 6]).tariff_.to_json("tariff.json")
    book = openpyxl.Workbook()
    for row in (["cars", "age"], [3, 1], [3, 3], [1, 1]):
        book.active.append(row)
    for cell in ("A3", "B3", "A4"):
        book.active[cell].number_format = '0"+"'
    book.save("in.xlsx")
    price("in.xlsx", "out.csv", "--unseen", "error")
    assert_allclose(pd.read_csv("out.csv")["prediction"], [2, 6, 1], rtol=1e-6)


def test_a_strict_workbook_gets_a_remedy(book, tariff):
    save(book[:3], "plain.xlsx")
    usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    with ZipFile("plain.xlsx") as plain, ZipFile("in.xlsx", "w") as copy:
        for name in plain.namelist():
            copy.writestr(name, re.sub(usual, rb"purl.oclc.org/ooxml/\1", plain.read(name)))
    with pytest.raises(SystemExit, match="Strict Open XML workbook; save it as"):
        price("in.xlsx", "out.csv")
