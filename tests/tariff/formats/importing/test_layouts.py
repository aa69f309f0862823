"""One tariff, laid out in the ways that files and workbooks have it."""

import datetime
import io
import sys

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.exceptions import RatesmithWarning

POLICIES = {"age": [20, 20, 70, 70], "fuel": ["Diesel", "Petrol"] * 2}
PRICES = [360, 300, 240, 200]
LONG = (
    "factor,level,relativity\nbase,,200\nage,18-25,1.5\nage,26+,1\nfuel,Diesel,1.2\nfuel,Petrol,1\n"
)
BASE = [["Base rate", 200]]
AGE = [["18-25", 1.5], ["26+", 1]]
FUEL = [["Diesel", 1.2], ["Petrol", 1]]
GRID = [["18-25", 1.8, 1.5], ["26+", 1.2, 1]]


@pytest.fixture
def from_text(tmp_path):
    def load(text, saved_as="utf-8", **options):
        (path := tmp_path / "table.csv").write_bytes(text.encode(saved_as))
        return Tariff.from_csv(path, **options)

    return load


@pytest.fixture
def from_sheets(tmp_path):
    def load(sheets, change=lambda book: None, **options):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        change(book)
        book.save(path := tmp_path / "table.xlsx")
        return Tariff.from_excel(path, **options)

    return load


TEXTS = {
    "plain": LONG,
    "semicolons and decimal commas": LONG.replace(",", ";").replace(".", ","),
    "tabs under a title": "Motor rates, in force\n\n" + LONG.replace(",", "\t"),
    "a declared separator": "sep=|\r\n" + LONG.replace(",", "|"),
    "other headings": LONG.replace("factor,level,relativity", "Variable, BAND ,Factor"),
    "brackets without quotes": LONG.replace("18-25", "(-inf, 26)").replace("26+", "[26,99]"),
    "a value": LONG.replace("relativity", "Value"),
    "two spellings": LONG.replace("age,18-25", "AGE,<18,2\nage,18-25").replace(
        "base", "Base premium"
    ),
    "notes": LONG.replace("relativity", "relativity,Notes").replace("1.5", "1.5,new in 2024")
    + "\nThese rates exclude any tax\n* provisional\n",
    "merged cells": LONG.replace("age,26", ",26").replace("fuel,P", ",P"),
    "a factor above its rows": "factor,level,relativity\n,Base rate,200\nage\n,18-25,1.5\n,26+,1\n"
    "\nfuel\n,Diesel,1.2\n,Petrol,1\n",
    "the base above the table": "Base rate:,200\n" + LONG.replace("base,,200\n", ""),
    "a repeated header": LONG.replace("fuel,D", "factor,level,relativity\nfuel,D"),
    "columns in another order": "relativity,level,factor\n1,26+,age\n1.2,Diesel,fuel\n200,,base\n"
    "1,Petrol,fuel\n1.5,18-25,age\n",
    "limits in columns": "factor,level,from,to,relativity\nbase,,,,200\nage,,18,25,1.5\n"
    "age,,26,and over,1\nfuel,Diesel,,,1.2\nfuel,Petrol,,,1\n",
    "percentages in the heading": "factor,level,Relativity (%)\nbase,,200\nage,18-25,150\n"
    "age,26+,100\nfuel,Diesel,120\nfuel,Petrol,100\n",
    "a pair": "factor,level,relativity\nbase,,200\nage x fuel,18-25 & Diesel,1.8\n"
    ",18-25 & Petrol,1.5\n,26+ & Diesel,1.2\n,26+ & Petrol,1\n",
    "a pair in columns": "factor,level,factor_2,level_2,relativity\nbase,,,,200\n"
    "age,18-25,fuel,Diesel,1.8\n,18-25,,Petrol,1.5\n,26+,,Diesel,1.2\n,26+,,Petrol,1\n",
    "a grid": "base,200\n\nage \\ fuel,Diesel,Petrol\n18-25,1.8,1.5\n26+,1.2,1\n",
    "a grid under a list": "factor,level,relativity\nbase,,200\nage,18-25,1.5\nage,26+,1\n\n"
    "fuel / age,<=40,>40\nDiesel,1.2,1.2\nPetrol,1,1\n",
}


@pytest.mark.parametrize("name", TEXTS)
def test_a_csv_file_may_be_laid_out_in_many_ways(name, from_text):
    assert_allclose(from_text(TEXTS[name]).predict(POLICIES), PRICES)


BOOKS = {
    "a long table": {"Rates": [["Motor"], [], *(row.split(",") for row in LONG.split())]},
    "named by sheets": {
        "Base": [["rate"], [200]],
        "age": [["Age of the driver"], ["Level", "Relativity"], *AGE],
        "fuel": [["Level", "Relativity", "Comment"], [*FUEL[0], "see the memo"], FUEL[1]],
        "Notes": [["Approved by the board"]],
    },
    "named by headings": {
        "Summary": [["Tariff summary"], ["Base premium (EUR)", None, 200]],
        "Table 1": [["age", "Factor"], *AGE],
        "Table 2": [[], [None, "fuel", "Multiplier"], *([None, *row] for row in FUEL)],
    },
    "named by titles": {
        "Rates": [
            *(*BASE, [], ["Factor: age"], ["Band", "Relativity"], *AGE),
            *([], ["fuel"], ["Level", "Relativity"], *FUEL),
        ]
    },
    "side by side": {
        "Rates": [
            ["age", "Relativity", "fuel", "Relativity", None, *BASE[0]],
            *(age + fuel for age, fuel in zip(AGE, FUEL, strict=True)),
        ]
    },
    "the base within a list": {
        "age": [["Level", "Relativity"], *BASE, *AGE],
        "fuel": [["Level", "Relativity"], *FUEL],
    },
    "a grid by its corner": {"Base": BASE, "Grid": [["age \\ fuel", "Diesel", "Petrol"], *GRID]},
    "a grid by its sheet": {"Base": BASE, "age x fuel": [[None, "Diesel", "Petrol"], *GRID]},
    "a grid turned": {"Base": BASE, "fuel by age": [["age", "Diesel", "Petrol", "Notes"], *GRID]},
    "a grid under its feature": {
        "Base": BASE,
        "Grid": [[None, "fuel"], ["age", "Diesel", "Petrol"], *GRID],
    },
    "a pair in columns": {
        "Base": BASE,
        "Pair": [
            ["age", "fuel", "Relativity"],
            *(["18-25", "Diesel", 1.8], [None, "Petrol", 1.5]),
            *(["26+", "Diesel", 1.2], [None, "Petrol", 1]),
        ],
    },
}


@pytest.mark.parametrize("name", BOOKS)
def test_a_workbook_may_be_laid_out_in_many_ways(name, from_sheets):
    tariff = from_sheets(BOOKS[name])
    assert_allclose(tariff.predict(POLICIES), PRICES)
    assert tariff.history == ("imported from 'table.xlsx'",)


def test_frames_may_be_sheets_or_have_a_title_or_an_index():
    long = pd.read_csv(io.StringIO(LONG))
    grid = pd.DataFrame(GRID, columns=["age", "Diesel", "Petrol"]).set_index("age")
    for table in (
        long.set_index(["factor", "level"]),
        long.to_dict("records"),
        pd.read_csv(io.StringIO("Motor rates,,\n" + LONG)),
        pd.read_csv(io.StringIO(LONG), header=None),
        {"base": pd.DataFrame({"base": [200]}), "grid": grid.rename_axis(columns="fuel")},
    ):
        assert_allclose(Tariff.from_frame(table).predict(POLICIES), PRICES)


def test_a_workbooks_percentages_dates_and_formulas_are_seen_for_what_they_are(from_sheets):
    def as_percentages(book):
        book["age"]["B2"].number_format = book["age"]["B3"].number_format = "0.0%"

    def with_ages(*rows):
        return from_sheets({"Base": BASE, "age": [["age", "Relativity"], *rows]}, as_percentages)

    assert_allclose(with_ages(*AGE).predict({"age": [20, 30]}), [300, 200])
    assert_allclose(with_ages(["<9", 0.12], ["9+", -0.05]).predict({"age": [8, 9]}), [224, 190])
    with pytest.raises(ValueError, match="sheet 'age', row 2: the relativity is 12%, which may"):
        with_ages(["<9", 0.12], ["9+", 0])
    with pytest.raises(ValueError, match=r"sheet 'age', row 2: .* the date 2024-03-01"):
        with_ages([datetime.datetime(2024, 3, 1), 1.5], ["4+", 1])
    with pytest.raises(ValueError, match="row 2: the relativity is a formula that has no stored"):
        with_ages(["<9", "=B3*2"], ["9+", 1])


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        ("base,,200\n", "", "no base rate; add a row"),
        ("base,,200\n", "base,,200\nBase,,210\n", "row 3: a base rate is also in row 2"),
        ("base,,200", "base,,", "row 2: the base rate is empty"),
        ("base,,200", "base,,1,200", "row 2: the row has a number after its relativity"),
        ("1.5", "1,5", "row 3: the row has a number after its relativity"),
        ("fuel,Diesel", "fule,Diesel", "row 5: this is the only row of 'fule'"),
        ("1.5", "", "row 3: the relativity is empty"),
        ("age,18", ",18", "row 3: the factor is empty"),
        ("Petrol,1\n", "Petrol\n", "row 6: the relativity is empty"),
        ("Petrol,1\n", "Petrol,1\nexpenses,,1.25\n", "row 7: the level of 'expenses' is empty"),
        ("relativity", "relativity,Relativity (new)", "row 1: the columns .* may both be the"),
        ("relativity", "coefficient", "do not say what their link is"),
        ("relativity", "discount", "no table of relativities was found"),
        ("factor,", "risk,", "row 1: .* head them 'factor' and 'level'"),
        ("fuel,Petrol,1", "age:fuel,26+ & Petrol,1", "this table lacks"),
    ],
)
def test_a_faulty_file_is_refused_by_row(old, new, fault, from_text):
    with pytest.raises(ValueError, match=f"cannot load .*{fault}"):
        from_text(LONG.replace(old, new))


def test_a_pair_needs_every_cell(from_text):
    with pytest.raises(ValueError, match=r"'age:fuel' has no relativity for '26. & Petrol'"):
        from_text(TEXTS["a pair"].replace(",26+ & Petrol,1\n", ""))
    with pytest.raises(ValueError, match="row 5, column B: the relativity is empty"):
        from_text(TEXTS["a grid"].replace("1.2", ""))


def test_a_pair_prices_what_it_has_no_row_for_as_its_features_own_table_does(from_text):
    text = TEXTS["a grid"].replace("Petrol", "other") + "\nfuel,relativity\nDiesel,1\nLPG,3\n"
    tariff = from_text(text + "other,1\n\nage,relativity\n<=30,1\n>30,1.1\nmissing,2\n")
    assert_allclose(tariff.predict({"age": [20, None], "fuel": ["LPG", "Diesel"]}), [900, 480])
    assert_allclose(tariff.predict({"age": [20], "fuel": [None]}), 300)


def test_a_number_that_sets_no_price_is_reported(from_sheets, from_text):
    book = BOOKS["named by sheets"]
    with pytest.warns(RatesmithWarning, match=r"1.25 \(sheet 'Base', row 2, column B\)"):
        from_sheets(book | {"Base": [*BASE, ["Expense loading", 1.25]]})
    with pytest.warns(RatesmithWarning, match=r"1.1 \(sheet 'fuel', row 5"):
        tariff = from_sheets(book | {"fuel": [["Level", "Relativity"], *FUEL, [], ["Mean", 1.1]]})
    assert tariff.features["fuel"].levels == ("Diesel", "Petrol")
    with pytest.warns(RatesmithWarning, match="row 5: 'Expenses' follows a blank row"):
        from_sheets(book | {"fuel": [["Level", "Relativity"], *FUEL, [], ["Expenses", 1.1]]})
    with pytest.warns(RatesmithWarning, match=r"1.7 \(row 3, column D\)"):
        from_text(LONG.replace("relativity", "relativity,proposed").replace("1.5", "1.5,1.7"))
    with pytest.raises(ValueError, match="sheet 'NCD', row 2: these numbers may be a factor's"):
        from_sheets(book | {"NCD": [["Years", "Discount"], ["none", 0], ["some", 0.3]]})


def test_exposure_is_kept(from_text):
    text = "factor,level,relativity,exposure\nbase,,9\nfuel,Diesel,1.2,30\nfuel,Petrol,1,70\n"
    assert from_text(text).to_frame()["exposure"].tolist() == [100, 30, 70]


def test_a_code_page_is_asked_for_only_where_a_name_depends_on_it(from_text):
    for encoding in ("utf-8-sig", "utf-16", "utf-32", "cp1252", "cp1250"):
        tariff = from_text(LONG.replace("-", "\u2013").replace("200", "\u20ac200"), encoding)
        assert_allclose(tariff.predict(POLICIES), PRICES)
    with pytest.warns(RatesmithWarning, match="read as cp1252, which spells 'Électrique'"):
        from_text(LONG.replace("Diesel", "Électrique"), "cp1252")
    with pytest.raises(ValueError, match="name its code page"):
        from_text(text := LONG.replace("Diesel", "Дизель"), "cp1251")
    assert "Дизель" in from_text(text, "cp1251", encoding="cp1251").features["fuel"].levels


@pytest.mark.parametrize("level", ["per m² rented", "£500 excess", "§ 12", "25° slope"])
def test_a_common_western_sign_is_read_in_cp1252_with_a_warning(level, from_text):
    with pytest.warns(RatesmithWarning, match=f"read as cp1252, which spells '{level}'"):
        tariff = from_text(LONG.replace("Diesel", level), "cp1252", categorical_features="fuel")
    assert_allclose(tariff.predict({"age": 70, "fuel": level}), 240)


def test_a_percentage_in_a_workbook_counts_as_what_it_shows(from_sheets):
    def as_percentages(book):
        for level, relativity in book["ncd"]["A2:B4"]:
            level.number_format, relativity.number_format = "0%", "+0%;-0%;0%"

    rows = [["ncd", "Relativity"], [0, 0.8], [0.2, 0], [0.5, -0.25]]
    tariff = from_sheets({"Base": BASE, "ncd": rows}, as_percentages, handle_unknown="error")
    assert_allclose(tariff.predict({"ncd": ["0%", "20%", "50%"]}), [360, 200, 150])


def test_a_code_that_could_be_read_as_a_number_may_head_a_table(from_text):
    tariff = from_text("base,200\n\nX5,relativity\nyes,1.5\nno,1\n")
    assert_allclose(tariff.predict({"X5": "yes"}), 300)


def test_a_cell_of_a_csv_file_is_named_without_openpyxl(from_text, monkeypatch):
    for name in ("openpyxl", "openpyxl.utils"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.warns(RatesmithWarning, match=r"1.7 \(row 1, column AB\)"):
        from_text("," * 27 + "1.7\n" + LONG)


def test_a_damaged_file_of_our_own_is_never_read_as_a_typed_table(from_text, from_sheets, tmp_path):
    from_text(LONG).to_csv(path := tmp_path / "own.csv")
    own = pd.read_csv(path)
    tables = own[own["term"].isin(["base", "fuel"])]
    for damaged in (tables, tables.drop(columns="kind"), own[["term", "level", "relativity"]]):
        with pytest.raises(ValueError, match=r"'version' setting|check that to_csv wrote"):
            from_text(damaged.to_csv(index=False))
    with pytest.raises(ValueError, match="use from_csv"):
        Tariff.from_frame(own)
    with pytest.raises(ValueError, match="it has its own settings; drop 'family'"):
        Tariff.from_csv(path, family="gamma")

    from_text(LONG).to_excel(path := tmp_path / "own.xlsx")
    for kept in (["Summary", "fuel"], ["fuel"]):
        book = openpyxl.load_workbook(path)
        for name in set(book.sheetnames) - set(kept):
            del book[name]
        book.save(tmp_path / "damaged.xlsx")
        with pytest.raises(ValueError, match="no 'version' setting"):
            Tariff.from_excel(tmp_path / "damaged.xlsx")
