"""The CSV format, and through it the checks that it shares with Excel."""

import random
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import portfolio
from tariff.edited_files import Table, content
from tariff.export_cases import awkward_tariff, every_tariff, large_tariff, level_tariff, tariff_of
from tariffs import POWER, factor, full_tariff, random_policies

from ratesmith import GLMRegressor, Tariff, terms
from ratesmith._files import MAX_FILE_BYTES
from ratesmith.exceptions import RatesmithWarning

TARIFFS = every_tariff() | {"awkward": awkward_tariff(), "large": large_tariff(300, 20)}
POLICY = {"age": 50, "zone": "10", "cover": "low", "power": 100, "value": 20, "shift": 0}


@pytest.fixture
def table(tmp_path):
    return Table(full_tariff(), tmp_path / "tariff.csv")


@pytest.fixture(scope="module")
def fitted():
    X, y, weight = portfolio()
    return GLMRegressor().fit(X, y, weight).tariff_


def relativity(tariff, **changes):
    """Against POLICY, which is at every base level."""
    return tariff.predict(POLICY | changes)[0] / 0.1


@pytest.mark.parametrize("name", TARIFFS)
def test_an_untouched_file_is_the_same_tariff(name, tmp_path):
    TARIFFS[name].to_csv(tmp_path / "tariff.csv")
    assert content(Tariff.from_csv(tmp_path / "tariff.csv")) == content(TARIFFS[name])


def test_a_version_1_file_still_opens():
    loaded = Tariff.from_csv(Path(__file__).parents[2] / "fixtures" / "tariff-v1.csv")
    X = random_policies()
    assert_allclose(loaded.explain(X), full_tariff(calibrated=True).explain(X), rtol=1e-14)


def test_the_file_shows_the_relativities(table):
    assert [row["relativity"] for row in table.find(term="age")] == ["2", "1", "1.25", "1.5"]
    assert table.row(term="age", up_to="60")["above"] == "25"
    assert table.row(term="zone", group=table.row(term="zone", level="01")["group"], level="")


def test_no_cell_can_become_a_formula(tmp_path):
    table = Table(awkward_tariff(), tmp_path / "tariff.csv")
    cells = [cell for row in table.rows for cell in row.values()]
    assert not [cell for cell in cells if re.search(r"(^|;)\s*[=+@-]", cell)]


@pytest.mark.parametrize("name", ["calibrated", "awkward", "other terms"])
@pytest.mark.parametrize("dialect", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t"}])
def test_a_trip_through_pandas_in_any_order_changes_nothing(name, dialect, tmp_path):
    TARIFFS[name].to_csv(path := tmp_path / "tariff.csv")
    frame = pd.read_csv(path).sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    frame.to_csv(path, **dialect)
    assert content(Tariff.from_csv(path)) == content(TARIFFS[name])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_file_is_read_as_people_save_it(table, encoding):
    table.row(term="zone", level="01")["level"] = "1"
    table.row(term="zone", level="Diesel")["level"] = " DIESEL "
    for row in table.find(term="value", kind="polynomial"):
        row["coefficient"] = f"{float(row['coefficient']):.9f}"
    header, body = table.text(delimiter=";").replace(".", ",").split("\r\n", 1)
    header = header.upper().replace(";", " ; ").replace("_", " ")
    text = f'sep=;\nTarif prévu, "2027\n\n{header}\n;;;\n{body}\n\n'
    assert content(table.load(text, encoding)) == content(full_tariff())


@pytest.mark.parametrize(
    ("level", "page"), [("Île", "cp1252"), ("Plzeň", "cp1250"), ("東京", "cp932")]
)
def test_the_saved_labels_tell_the_code_page(level, page, tmp_path):
    table = Table(level_tariff(["N", level]), tmp_path / "tariff.csv")
    assert table.load(saved_as=page).features["zone"].levels == ("N", level)


def test_letters_lost_to_a_code_page_are_refused(tmp_path):
    table = Table(level_tariff(["N", "Київ"]), tmp_path / "tariff.csv")
    with pytest.raises(ValueError, match=r"row 4: '\?\?\?\?' is not a level.*no row has 'Київ'"):
        table.load(saved_as="cp1252")


def test_a_new_level_in_an_unknown_code_page_needs_its_name(tmp_path):
    table = Table(level_tariff(["N", "S"]), tmp_path / "tariff.csv")
    table.rows.append(table.row(level="S") | {"level": "Plzeň", "relativity": "3"})
    with pytest.raises(ValueError, match="encoding="):
        table.load(saved_as="cp1250")
    loaded = table.load(saved_as="cp1250", encoding="cp1250")
    assert_allclose(loaded.predict({"zone": ["Plzeň", None]}), np.exp(-2) * np.array([3, 39 / 37]))
    assert loaded["zone"].exposure.tolist() == [60, 10, 0, 10]


def test_edited_numbers_set_the_price(table):
    table.row(term="base")["relativity"] = "20%"
    table.row(term="age", up_to="25")["relativity"] = "1,75"
    table.row(term="age:cover", above="30", group_2="group 2")["relativity"] = "1.5"
    table.row(term="rule 1", level="yes")["relativity"] = "0.5"
    table.row(term="power", level="200")["relativity"] = "9"
    table.row(term="value", level="2")["coefficient"] = "0"
    loaded = table.load()
    assert_allclose(relativity(loaded), 2)
    assert_allclose(relativity(loaded, age=20), 2 * 1.75 * 0.5)
    assert_allclose(relativity(loaded, cover="high", power=150, value=40), 2 * 1.5 * 3 * 1.1**2)


def test_a_base_level_that_is_edited_is_no_longer_the_base(table):
    table.row(term="age", up_to="60")["relativity"] = "1.1"
    loaded = table.load()
    assert_allclose([relativity(loaded), relativity(loaded, age=70)], [1.1, 1.25])
    assert loaded["age"].base is None


def test_standard_errors_survive_only_an_untouched_file(fitted, tmp_path):
    table = Table(fitted, tmp_path / "tariff.csv")
    pd.testing.assert_frame_equal(table.load().to_frame(), fitted.to_frame())
    assert fitted.to_frame()["standard_error"].notna().all()
    table.row(term="zone", level="E")["relativity"] = "1.5"
    assert table.load().to_frame()[["standard_error", "lower", "upper"]].isna().all(axis=None)


def test_a_level_moves_between_groups(table):
    table.row(term="zone", level="Diesel")["group"] = "Group 3"
    with pytest.warns(RatesmithWarning, match="cuts 'zone' differently"):
        loaded = table.load()
    assert_allclose([relativity(loaded, zone="Diesel"), relativity(loaded)], [3, 1])
    assert loaded["zone"].exposure.tolist() == [10, 0, 0]


def test_merged_bands_add_up_their_exposure(table):
    table.delete(term="age", above="60")
    table.row(term="age", above="25")["up_to"] = "no limit"
    loaded = table.load()
    assert_allclose(relativity(loaded, age=70), 1)
    assert (loaded["age"].exposure.tolist(), loaded["age"].base) == ([10, 70, 10], 1)


def test_edges_knots_and_conditions_can_be_edited(table):
    table.row(term="age", up_to="60")["up_to"] = table.row(term="age", above="60")["above"] = "55"
    table.rows.append(table.row(term="power", level="200") | {"level": "150", "relativity": "7"})
    table.row(term="rule 1", up_to="40")["up_to"] = "45"
    with pytest.warns(RatesmithWarning, match="'age', .*'power'"):
        loaded = table.load()
    assert_allclose([relativity(loaded, age=age) for age in (45, 55, 56)], [0.8, 1, 1.25])
    assert_allclose(relativity(loaded, power=150), 7)
    assert loaded["age"].exposure.tolist() == [10, 0, 0, 10]
    assert "(age <= 45 or missing) and zone in {10, NA}" in loaded


def test_the_calibration_can_be_edited(tmp_path):
    table = Table(full_tariff(calibrated=True), tmp_path / "tariff.csv")
    low, middle, _ = table.find(term="calibration")
    low["up_to"], middle["above"], low["relativity"] = "0.11", "0.11", "0.06"
    with pytest.warns(RatesmithWarning, match="'calibration'"):
        assert_allclose(table.load().predict(POLICY), 0.06)


@pytest.mark.parametrize(
    ("saved", "shown"),
    [
        (0.1 + 0.2, "0.3"),
        (1234567890123.0, "1.23457E+12"),
        (25_000.0, "25,000"),
        (1 / 3, "0.333333333"),
    ],
)
def test_an_edge_gets_back_the_digits_that_a_spreadsheet_dropped(saved, shown, tmp_path):
    bands = factor(terms.Table.over(terms.Bands(POWER, (saved,))), [1, 1.5], 0)
    table = Table(tariff_of(bands, fallbacks={"power": 0.0}), tmp_path / "tariff.csv")
    low, high = table.find(term="power")
    low["up_to"] = high["above"] = shown
    assert table.load()["power"].term.axes[0].edges == (saved,)


YOUNG, DIESEL = {"term": "age", "up_to": "25"}, {"term": "zone", "level": "Diesel"}


@pytest.mark.parametrize(
    ("row", "edit", "message"),
    [
        (YOUNG, {"relativity": ""}, "row 3: the relativity is empty"),
        (YOUNG, {"relativity": "0"}, "row 3: .*not positive"),
        (YOUNG, {"relativity": "-1.2"}, "not positive"),
        (YOUNG, {"relativity": "nan"}, "not a number"),
        (YOUNG, {"relativity": "1e999"}, "not a number"),
        (YOUNG, {"relativity": "=2*1.1"}, "not a number"),
        (YOUNG, {"relativity": "01. Mai"}, "not a number"),
        (YOUNG, {"relativity": "10%"}, "share or a loading"),
        (YOUNG, {"relativity": "10\uff05"}, "share or a loading"),
        (YOUNG, {"relativity": "$2"}, "not a number"),
        (YOUNG, {"relativity": "1,250"}, "thousands separator"),
        (YOUNG, {"relativity": "12.345.678"}, "thousands separator"),
        (YOUNG, {"coefficient": "0.5"}, "by its relativity alone"),
        (YOUNG, {"value": "3"}, "'value' has no meaning"),
        (YOUNG, {"up_to": "24"}, r"row 4: there is a gap .*\(row 3\)"),
        (YOUNG, {"up_to": "26"}, "row 4: there is an overlap"),
        (YOUNG, {"up_to": ""}, "'up to' is empty"),
        (YOUNG, {"above": "18"}, "gap below 18"),
        (YOUNG, {"above": "30"}, "nothing is above 30 and up to 25"),
        (YOUNG, {"level": "young"}, "'level' has no meaning"),
        (YOUNG, {"feature": "power"}, "cannot change its features"),
        (YOUNG, {"term": "mileage"}, "'mileage' is not a term"),
        (YOUNG, {"kind": "rule"}, "the kind is 'rule'"),
        (DIESEL, {"level": "1"}, "listed twice .also at row 10"),
        (DIESEL, {"level": "02-Jan"}, "'02-Jan' is not a level of 'zone', and no row has 'Diesel'"),
        (DIESEL, {"group": "group 9"}, "'group 9' has no row"),
        (DIESEL, {"relativity": "1.3"}, "a member has no number of its own"),
        ({"term": "zone", "level": "01"}, {"group": "group 2"}, "'group 1' has no level"),
        ({"term": "rule 1", "level": "10"}, {"level": "11"}, "'11' is not a level"),
        ({"term": "power", "level": "50"}, {"level": "100"}, "listed twice"),
        ({"term": "power", "level": "50"}, {"level": "(missing)"}, "had no missing values"),
        ({"term": "value", "level": "2"}, {"level": "3"}, "the power is 3"),
        ({"term": "value", "level": "2"}, {"relativity": "1"}, "by its coefficient alone"),
        ({"level": "version"}, {"value": "4"}, "version is 4.*upgrade"),
        ({"level": "link"}, {"value": "identity"}, "'link' is 'identity' but was saved as 'log'"),
        ({"level": "center"}, {"value": "21"}, "settings cannot be edited"),
        ({"level": "saved copy 1"}, {"value": "xAAAA"}, "'saved copy' are absent, damaged"),
    ],
)
def test_a_wrong_edit_is_refused_with_its_row_and_cause(table, row, edit, message):
    table.row(**row).update(edit)
    with pytest.raises(ValueError, match=f"tariff.csv.*{message}"):
        table.load()


def test_a_decimal_point_taken_for_a_thousands_separator_is_refused(tmp_path):
    table = Table(level_tariff(["N", "S"]), tmp_path / "tariff.csv")
    table.row(level="S")["relativity"] = "1,02703E+14"
    with pytest.raises(ValueError, match="without its decimal mark"):
        table.load()


def test_three_decimals_are_read_by_the_mark_of_the_file(table):
    table.row(**YOUNG)["relativity"] = "1.125"
    assert_allclose(relativity(table.load(), age=20, zone="Diesel"), 1.125)
    commas = table.text(delimiter=";").replace(".", ",")
    assert_allclose(relativity(table.load(commas), age=20, zone="Diesel"), 1.125)
    with pytest.raises(ValueError, match="thousands separator"):
        table.load(commas.replace("1,125", "1.125"))


def test_missing_values_cannot_join_a_group(table):
    table.rows.append(table.row(term="age:cover", level="low") | {"level": "(missing)"})
    with pytest.raises(ValueError, match="join no group"):
        table.load()


def test_an_unquoted_decimal_comma_is_refused(table):
    with pytest.raises(ValueError, match=r"row 5: .*decimal comma"):
        table.load(table.text().replace("1.25", "1,25"))


def test_a_second_relativity_column_is_refused(table):
    table.columns.append("Relativity ")
    with pytest.raises(ValueError, match="'relativity' is there twice"):
        table.load()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"term": "age", "level": "(missing)"}, r"row 3: 'age' has no relativity for '\(missing"),
        ({"term": "value", "level": "2"}, "'value' has no coefficient for '2'"),
        ({"term": "rule 1", "level": "yes"}, "has no relativity for 'yes'"),
        (DIESEL, "row 7: this table lacks 'Diesel', .* add a row for each$"),
    ],
)
def test_a_lost_row_is_named(table, rows, message):
    table.delete(**rows)
    with pytest.raises(ValueError, match=message):
        table.load()


def test_a_repeated_band_names_both_rows(table):
    table.rows.insert(2, table.row(**YOUNG) | {"up_to": "25.0"})
    with pytest.raises(ValueError, match=r"row 4: '\(-inf, 25\]' of 'age' is also in row 3"):
        table.load()


def test_no_row_that_bears_on_a_price_can_be_lost_or_repeated_unnoticed(tmp_path):
    table = Table(full_tariff(calibrated=True), tmp_path / "tariff.csv")
    rows = table.rows
    for row in (row for row in rows if row["kind"] != "setting"):
        for damaged in ([each for each in rows if each is not row], [*rows, row]):
            table.rows = damaged
            with pytest.raises(ValueError, match="cannot load"):
                table.load()


@pytest.mark.filterwarnings("ignore:the file cuts")
@pytest.mark.parametrize(
    ("rows", "policy", "expected"),
    [
        ({"term": "age"}, {"age": 70}, 1),
        ({"term": "power", "level": "200"}, {"power": 150}, 1 / 0.81),
        ({"term": "rule 1", "level": "10"}, {"age": 35}, 1),
    ],
)
def test_a_deletion_that_leaves_no_gap_must_be_allowed(table, rows, policy, expected):
    table.delete(**rows)
    with pytest.raises(ValueError, match="allow_deletions=True"):
        table.load()
    assert_allclose(relativity(table.load(allow_deletions=True), **policy), expected)


def test_a_sorted_file_that_is_cut_short_is_refused(table):
    random.Random(0).shuffle(table.rows)
    table.rows.sort(key=lambda row: row["kind"] != "setting")
    text = table.text().rstrip()
    for lost in range(1, 120):
        with pytest.raises(ValueError, match="cannot load"):
            table.load(text[:-lost])


def test_other_files_are_refused_by_what_they_are(tmp_path):
    random_policies().to_csv(path := tmp_path / "other.csv")
    with pytest.raises(ValueError, match="no table of relativities was found"):
        Tariff.from_csv(path)
    with path.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="the limit is 100 MB"):
        Tariff.from_csv(path)


def test_a_relativity_that_no_cell_can_hold_leaves_the_old_file(table):
    before = table.path.read_bytes()
    with pytest.raises(ValueError, match="relativity of 'base' is inf"):
        replace(full_tariff(), intercept=800.0).to_csv(table.path)
    assert table.path.read_bytes() == before
