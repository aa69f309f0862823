"""A file as people save it gives the policies of the clean file, or says what is in doubt."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from ratesmith.cli.arguments import make_parser
from ratesmith.cli.fit import read_policies


def read(content, *options):
    if isinstance(content, str | bytes):
        Path("book.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    path = content if isinstance(content, Path) else "book.csv"
    data, _ = read_policies(make_parser().parse_args(["fit", str(path), *options]), None)
    return data.X.assign(claims=data.y).to_dict("list")


def csv(book, **options):
    return book.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(book, thousands, decimal):
    marks = str.maketrans({",": thousands, ".": decimal})
    return book.assign(value=[f"{value:,.2f}".translate(marks) for value in book["value"]])


def total(book, label="Total"):
    return f",{label},,,{book['exposure'].sum()},{book['claims'].sum()}\n"


def with_subtotals(book):
    parts = [book[:90], book[90:]]
    rows = [csv(part, header=False) + total(part, "Subtotal") for part in parts]
    return csv(book[:0]) + "".join(rows) + total(book, "Grand total")


SAVED = {
    "utf-16": (lambda b: csv(b, sep="\t").encode("utf-16"), ""),
    "byte-order mark": (lambda b: csv(b).encode("utf-8-sig"), ""),
    "code page": (lambda b: csv(b).encode("cp1252"), "read as cp1252"),
    "split accents": (lambda b: csv(b).replace("É", "E\u0301", 9), ""),
    "old line ends": (lambda b: csv(b, lineterminator="\r"), ""),
    "spaces": (lambda b: csv(b, quoting=1).replace(",", ", "), ""),
    "german": (lambda b: csv(grouped(b, ".", ","), sep=";", decimal=","), ""),
    "french": (lambda b: csv(grouped(b, "\u202f", ","), sep=";", decimal=","), ""),
    "swiss": (lambda b: csv(grouped(b, "'", "."), sep="|"), ""),
    "quoted commas": (lambda b: csv(b, decimal=","), ""),
    "dollars": (lambda b: csv(b.assign(value="$" + grouped(b, ",", ".")["value"])), ""),
    "title": (lambda b: '"Motor" claims, 2024\nBy;claims\n\n' + csv(b), "2 rows above the header"),
    "units": (lambda b: csv(b).replace("\n", "\nyears,,,EUR,years,\n", 1), "of units"),
    "one unit": (lambda b: csv(b).replace("\n", "\n-,,,$,-,-\n", 1), "of units"),
    "blank rows": (lambda b: csv(b).replace("\n", "\n\n", 2) + ",,,,,\n", "3 rows without"),
    "joined files": (lambda b: csv(b[:50]) + csv(b[50:]), r"repeating the header (line 52)"),
    "total": (lambda b: csv(b) + total(b), "1 row of totals: row 201 (line 202)"),
    "bare total": (lambda b: csv(b) + total(b, ""), "1 row of totals"),
    "stale total": (lambda b: csv(b) + total(b[:100]), "1 row of totals"),
    "total on top": (lambda b: csv(b[:0]) + total(b) + csv(b, header=False), "1 row of totals"),
    "subtotals": (with_subtotals, "3 rows of totals"),
    "footnote": (lambda b: csv(b) + total(b) + "\nSource: the ledger\n", "1 row of remarks"),
    "index": (lambda b: csv(b, index=True), "column 1, which has no name"),
    "R's index": (lambda b: csv(b.set_axis(b.index + 1), index=True)[1:], "has no name"),
    "counter": (lambda b: csv(b.assign(n=b.index + 7)), "'n', which has a value for each row"),
    "names": (lambda b: csv(b.assign(who=[f"P{n}" for n in b.index])), "like an identifier"),
    "dates": (lambda b: csv(b.assign(on="31.01.2024")), "'on', which holds dates"),
    "serial dates": (lambda b: csv(b.assign(start=45_000 + b["age"])), "holds dates"),
    "one small letter": (lambda b: csv(b).replace("Diesel", "diesel", 1), "'diesel' as 'Diesel'"),
    "cost": (lambda b: csv(b.assign(kosten=b["claims"] * b["age"])), "'kosten', which is filled"),
    "rare cost": (lambda b: csv(b.assign(bi=b["claims"] * b["age"] * (b["age"] > 55))), "'bi'"),
    "cause": (lambda b: csv(b.assign(why=np.where(b["claims"], "hail", "none"))), "'why'"),
}


@pytest.mark.parametrize(("save", "said"), SAVED.values(), ids=SAVED)
def test_a_saved_file_gives_the_clean_policies(book, capsys, save, said):
    assert read(save(book)) == book.to_dict("list")
    notes = capsys.readouterr().err
    assert said in notes if said else "note" not in notes


def test_a_count_is_no_factor_for_a_cost_though_some_claims_cost_nothing(book):
    book = book.assign(nb=book["claims"], claims=book["claims"] * 900 * (book["age"] > 30))
    assert "nb" not in read(csv(book))
    assert "nb" in read(csv(book), "--keep", "nb")


def test_a_column_that_may_be_an_outcome_is_questioned_and_a_history_is_not(book, capsys):
    found = read(csv(book.assign(premium=book["age"] * 3, prior_claims=book["age"] % 3)))
    assert {"premium", "prior_claims"} <= set(found)
    notes = capsys.readouterr().err
    assert "'premium' is offered as a rating factor" in notes
    assert "prior_claims" not in notes


def test_a_level_named_total_is_a_policy(book):
    book["fuel"] = book["fuel"].replace("Diesel", "Total")
    book.loc[199, ["fuel", "zone"]] = "Total", ""
    assert read(csv(book))["fuel"] == book["fuel"].tolist()


def test_a_last_policy_with_a_gap_may_have_the_level_average():
    text = "claims,credit,phones\n0,Good,1\n1,Average,1\n0,Poor,4\n3,Average,\n"
    assert read(text)["claims"] == [0, 1, 0, 3]
    assert read(text.replace("1,Average", "1,Fair"))["claims"] == [0, 1, 0]


def test_sparks_decimals_are_numbers():
    found = read("claims,ncd\n0E-10,1.0000000000\n1.0000000000,0E-10\n")
    assert found == {"ncd": [1, 0], "claims": [0, 1]}


def test_a_word_of_a_code_is_no_currency():
    found = read("claims,norm,kind,excess\n0,EUR5,x1,500 kr\n1,EUR6,x2,900 kr\n")
    assert [found[name][0] for name in ("norm", "kind", "excess")] == ["EUR5", "x1", "500 kr"]


def test_a_point_that_may_separate_thousands_needs_the_option():
    text = "value;exposure;claims\n12.500;1;1\n950;1;0\n"
    for content in (text, text.replace(";1;", ";0.5;"), text.replace(";", ",")):
        with pytest.raises(ValueError, match=r"'12\.500' in row 1 .* 12500 with --decimal ','"):
            read(content)
    assert read(text, "--decimal", ",")["value"] == [12_500, 950]
    assert read(text, "--decimal", ".")["value"] == [12.5, 950]
    assert read(text.replace(";1;", ";0,5;"))["value"] == [12_500, 950]


@pytest.mark.parametrize(
    ("content", "fault"),
    [
        ("", "it is empty"),
        ("age,claims\n", "no policies"),
        ("age,claims\n1,0\n2,5,1\n", r"row 2 \(line 3\) has 3 cells"),
        ("age,zone,claims\n1,A,0\n2,1\n3,A,0\n", r"row 2 \(line 3\) has 2 cells"),
        ('claims,zone\n1,"A\n0,B\n', "line 2: .* check its quotes"),
        ("age,age,claims\n1,2,0\n3,4,1\n", "several columns are named 'age'"),
        ("age;claims\n1,5;0\n2,5;0\n3.5;1\n", r"but '3\.5' in row 3"),
        ("sum,claims\n$5,0\n€6,1\n", "mixes units"),
        ("age,exposure,claims\n\n5,1,0\n6,-1,1\n", r"negative .* row 3 \(line 4\)"),
        ("age,claims\n5,0\n6,\n", r"column 'claims' has 1 missing .*line 3"),
        ("\n".join(["town,claims", "Пермь,0"]).encode("cp1251"), "give its --encoding"),
        ("town,claims\nŁódź,0\n".encode("cp1250"), "give its --encoding"),
        (b"PK\x03\x04broken", "damaged"),
    ],
)
def test_a_fault_is_named(content, fault):
    with pytest.raises(ValueError, match=fault):
        read(content)


def test_parquet_keeps_its_types_and_loses_its_index(book):
    book["zone"] = pd.Categorical(book["zone"], ["NA", "1", "01"], ordered=True)
    saved = book.assign(day=pd.Timestamp("2024-01-01"), drivers=[[1]] * 200)
    saved.to_parquet("book.parquet", index=True)
    assert read(Path("book.parquet")) == book.to_dict("list")
    options = make_parser().parse_args(["fit", "book.parquet"])
    assert list(read_policies(options, None)[0].X["zone"].cat.categories) == ["NA", "1", "01"]


def test_a_workbook_is_read_as_it_looks(book):
    book = book.sort_values("fuel")
    with pd.ExcelWriter("book.xlsx") as writer:
        pd.DataFrame({"Notes": ["for the review"]}).to_excel(writer, sheet_name="Notes")
        book.to_excel(writer, sheet_name="Data", startrow=2, index=False)
        sheet = writer.sheets["Data"]
        sheet["A1"] = "Motor, 2024"
        sheet.merge_cells("B4:B9")
        sheet.append(["Total", None, None, None, "=SUM(E4:E203)", "=SUM(F4:F203)"])
    assert read(Path("book.xlsx")) == book.to_dict("list")

    saved = openpyxl.load_workbook("book.xlsx")
    saved.copy_worksheet(saved["Data"])["A5"] = "=A4+1"
    saved.save("book.xlsx")
    with pytest.raises(ValueError, match="choose one with --sheet"):
        read(Path("book.xlsx"))
    with pytest.raises(ValueError, match=r"row 5 of sheet 'Data Copy' .* no stored result"):
        read(Path("book.xlsx"), "--sheet", "Data Copy")
