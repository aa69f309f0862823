"""The files in a real spreadsheet program, which is started once for each kind of file."""

import re
import shutil
import subprocess
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Book, content
from tariff.export_cases import (
    AWKWARD_NAME,
    awkward_policies,
    awkward_tariff,
    every_tariff,
    level_tariff,
    prices_or_nan,
)
from tariffs import full_tariff, random_policies

from ratesmith import Tariff

pytestmark = pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")

COPY_ROWS = 150
OWN_CELLS = re.compile(r"'(Calculator|Workings)'!(\$[ABC]\$\d+(:\$[ABC]\$\d+)?)")
POLICIES = random_policies(10)
# An empty cell is a missing value, and openpyxl cannot type the other two.
AWKWARD = awkward_policies()[~awkward_policies()[AWKWARD_NAME].isin(["", "bell\x07", "_x0041_"])]
CODES = pd.DataFrame({"zone": [1, 7, "7", 0.5, True, 10, 3, None]}, dtype=object)


def odd_policies():
    usual = {"age": 35, "zone": "NA", "cover": "low", "power": 75, "value": 30, "shift": 0}
    changes = [("zone", "W"), ("zone", None), ("zone", 1), ("cover", "Level"), ("power", None)]
    changes += [("age", "1,5"), ("shift", None), ("power", 1e9)]
    return pd.DataFrame([usual | dict([change]) for change in changes], dtype=object)


def on_a_calibration_edge():
    """A price of 0.21, but for an error of rounding."""
    tariff = full_tariff(calibrated=True)
    policy = {"age": 60, "zone": "NA", "cover": "low", "value": np.nan, "power": 100, "shift": 0}
    return replace(tariff, intercept=tariff.intercept + 1e-13), pd.DataFrame([policy])


SHAPES = ("calibrated", "identity", "recorded logit", "other terms")
CASES = {
    **{name: (tariff, POLICIES) for name, tariff in every_tariff().items() if name in SHAPES},
    "on an edge": on_a_calibration_edge(),
    "odd": (full_tariff(), odd_policies()),
    "odd, refused": (replace(full_tariff(), handle_unknown="error"), odd_policies()[:5]),
    "labels": (
        level_tariff(["(0, 25]", "(25, 99]"]),
        pd.DataFrame({"zone": [30, "30", "x", None]}),
    ),
    "awkward": (awkward_tariff(), AWKWARD[::6]),
    "codes": (level_tariff(["A", "01", "07", "7", ".50", "010"], handle_unknown="error"), CODES),
}


def convert(folder, target, paths, *options):
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", *options, "--convert-to", target, "--outdir"]
    subprocess.run([*command, folder / "out", *paths], check=True, capture_output=True, timeout=300)
    return folder / "out"


def add_calculators(book, tariff, X):
    """Copies of the calculator and its steps, one a policy, so that one run prices them all."""
    names = [*tariff.features, *filter(None, [tariff.offset])]
    copies, starts = book.create_sheet("Copies"), {"Calculator": 0, "Workings": 40}
    cells = [
        (starts[name] + cell.row, cell)
        for name, last in (("Calculator", 3), ("Workings", 2))
        for row in book[name].iter_rows(min_row=2, max_col=last)
        for cell in row
        if cell.value is not None and (name == "Calculator" or cell.column == 2)
    ]
    for number, policy in enumerate(X.to_dict("records")):
        top = number * COPY_ROWS

        def moved(found, top=top):
            shift = top + starts[found[1]]
            return "Copies!" + re.sub(r"\d+", lambda digits: str(int(digits[0]) + shift), found[2])

        for row, cell in cells:
            value = OWN_CELLS.sub(moved, cell.value) if cell.data_type == "f" else cell.value
            copies.cell(top + row, cell.column, value).data_type = cell.data_type
        for row, name in enumerate(names, top + 7):
            copies.cell(row, 2).value = None if pd.isna(policy[name]) else policy[name]
            if isinstance(policy[name], str):
                copies.cell(row, 2).data_type = "s"


def edit(book):
    book.cell("Summary", "Base rate", 1).value = "=0.1*1.5"
    book.cell("age", 2).value = 2.5
    edge = book.cell("age", 60)
    edge.value = edge.offset(row=1, column=-1).value = 35
    book.cell("zone", "Diesel", 1).value = "group 3"
    book.cell("zone", "Diesel").offset(row=3).value = 20
    book.cell("zone", 20, 1).value = "group 3"
    below = book.cell("zone", "Diesel").offset(row=2)
    below.value, below.offset(column=1).value = "West", "group 1"
    last = book.cell("power", 200)
    for row, knot in enumerate([60, 140, 230], 1):
        last.offset(row).value, last.offset(row, 1).value = knot, 1 + row
    book.cell("Rules", 40).value = 24


EDITED_POLICIES = pd.concat([POLICIES, *(POLICIES[:1].assign(zone=z) for z in ("West", 20, "20"))])


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("libreoffice")


@pytest.fixture(scope="module")
def recalculated(folder):
    cases = CASES | {
        "edited": (full_tariff(), EDITED_POLICIES),
        "broken": (full_tariff(), POLICIES),
        "new code": (level_tariff(["01", "10"], has_missing=False), pd.DataFrame({"zone": [20]})),
        "other loading": (every_tariff()["recorded"], POLICIES[:1]),
        "left the base": (full_tariff(), odd_policies()[:1]),
    }
    for name, (tariff, X) in cases.items():
        tariff.to_excel(path := folder / f"{name}.xlsx")
        book = Book(path, path)
        if name in ("edited", "left the base"):
            edit(book)
        if name == "new code":
            below = book.cell("zone", "10").offset(row=1)
            below.value, below.offset(column=1).value = 20, 2
        if name == "other loading":
            book.cell("Summary", 1.08).value = 1.1
        if name == "broken":
            book.cell("age", 25).value = 18
        add_calculators(book.book, tariff, X)
        book.book.save(path)
    return convert(folder, "xlsx", list(folder.glob("*.xlsx")))


def rates(path):
    book = openpyxl.load_workbook(path, data_only=True, read_only=True)
    column = [
        value for (value,) in book["Copies"].iter_rows(min_col=2, max_col=2, values_only=True)
    ]
    found = column[3::COPY_ROWS]
    book.close()
    return np.array([np.nan if str(rate).startswith("#") else rate for rate in found])


@pytest.mark.slow
def test_the_calculator_prices_as_predict_does(recalculated):
    for name, (tariff, X) in CASES.items():
        found = rates(recalculated / f"{name}.xlsx")
        assert_allclose(found, prices_or_nan(tariff, X), rtol=1e-12, atol=1e-14, err_msg=name)


@pytest.mark.slow
def test_the_calculator_matches_every_awkward_level_as_predict_does(tmp_path):
    tariff, path = awkward_tariff(), tmp_path / "awkward.xlsx"
    tariff.to_excel(path)
    book = openpyxl.load_workbook(path)
    add_calculators(book, tariff, AWKWARD)
    book.save(path)
    found = rates(convert(tmp_path, "xlsx", [path]) / path.name)
    assert_allclose(found, prices_or_nan(tariff, AWKWARD), rtol=1e-12, atol=1e-14)


def test_a_workbook_that_libreoffice_saved_is_the_same_tariff(recalculated):
    for name in ("calibrated", "codes", "recorded logit"):
        assert content(Tariff.from_excel(recalculated / f"{name}.xlsx")) == content(CASES[name][0])


def test_the_calculator_and_the_reader_agree_on_edits_and_formulas(recalculated):
    with pytest.warns(UserWarning, match="cuts"):
        edited = Tariff.from_excel(recalculated / "edited.xlsx")
    assert edited.base_rate == pytest.approx(0.15)
    found = rates(recalculated / "edited.xlsx")
    assert_allclose(found, edited.predict(EDITED_POLICIES), rtol=1e-12)


def test_the_calculator_finds_a_level_that_was_added_as_a_number(recalculated):
    assert_allclose(rates(recalculated / "new code.xlsx"), 2 * np.exp(-2))


def test_an_unseen_level_gets_no_price_from_a_fallback_that_left_the_base(recalculated):
    assert np.isnan(rates(recalculated / "left the base.xlsx")).tolist() == [True]


def test_a_loading_that_was_typed_over_gives_no_price(recalculated):
    assert np.isnan(rates(recalculated / "other loading.xlsx")).tolist() == [True]


def test_a_gap_between_bands_gives_no_price(recalculated):
    in_the_gap = POLICIES["age"].between(18, 25, "right")
    assert in_the_gap.any()
    assert (np.isnan(rates(recalculated / "broken.xlsx")) == in_the_gap).all()


@pytest.mark.slow
def test_a_csv_file_that_libreoffice_saved_is_the_same_tariff(folder):
    tariffs = {name: CASES[name][0] for name in ("calibrated", "awkward", "recorded logit")}
    for name, tariff in tariffs.items():
        tariff.to_csv(folder / f"{name}.csv")
    # Dates, percentages and the like are detected on opening, and numbers are saved as shown.
    saved = convert(
        folder,
        "csv:Text - txt - csv (StarCalc):59,34,76",
        list(folder.glob("*.csv")),
        "--infilter=CSV:44,34,76,1,,1033,false,true",
    )
    for name, tariff in tariffs.items():
        assert content(Tariff.from_csv(saved / f"{name}.csv")) == content(tariff)
