"""What the importer does not understand is named, with the argument that settles it."""

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith import Tariff
from ratesmith.exceptions import RatesmithWarning

VALUES = "factor,level,relativity\nbase,,100\nvalue,0-9,1\nvalue,10+,2\n"
COVERS = (
    "coverage,factor,level,relativity\nTPL,base,,100\nTPL,age,<25,2\nTPL,age,25+,1\n"
    "casco,base,,50\ncasco,age,<25,3\ncasco,age,25+,1\n"
)


@pytest.fixture
def from_text(tmp_path):
    def load(text, **options):
        (path := tmp_path / "table.csv").write_text(text, encoding="utf-8")
        return Tariff.from_csv(path, **options)

    return load


def load(labels, first=1, **options):
    rows = [("base", None, 1), *(("x", label, n) for n, label in enumerate(labels, first))]
    table = pd.DataFrame(rows, columns=["factor", "level", "relativity"])
    return Tariff.from_frame(table, **options)


@pytest.mark.parametrize("heading", ["band (£000s)", "Level [k]", "band (Tausend)", "band (%)"])
def test_a_remark_on_the_levels_is_named_until_the_column_is(heading, from_text):
    text = VALUES.replace("level", heading)
    with pytest.warns(RatesmithWarning, match="row 1: .* is not understood.* columns="):
        from_text(text)
    assert_allclose(from_text(text, columns={"level": heading}).predict({"value": 10}), 200)


@pytest.mark.parametrize("remark", ["x100", "per mille", "log", "% change", "bps"])
def test_a_scale_on_the_relativities_is_refused(remark, from_text):
    with pytest.raises(ValueError, match=f"row 1: '{remark}' in the heading"):
        from_text(VALUES.replace("relativity", f"relativity ({remark})"))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Sums insured in thousands\n" + VALUES, "row 1, column A: .* gives a scale"),
        (VALUES + "\nNote: values in £m\n", "row 6, column A: .* gives a scale"),
        (VALUES.replace("ity", "ity,unit").replace("9,1", "9,1,€'000"), "gives a scale"),
        (VALUES.replace("ity", "ity,scale").replace("9,1", "9,1,1000"), "'1000' under 'scale'"),
        (VALUES.replace("base,,", "base,per $1000 insured,"), "gives a scale"),
        (VALUES.replace("base", "Base rate (%)"), "row 2: '%' beside the base rate"),
        ("Base rate (monthly),9\n" + VALUES.replace("base,,100\n", ""), "'monthly' beside"),
        ("base,9\n\nfactor,from (000s),to,relativity\nv,0,9,1\nv,10,,2\n", "'000s' in the head"),
    ],
)
def test_a_scale_elsewhere_gets_a_warning(text, doubt, from_text):
    with pytest.warns(RatesmithWarning, match=doubt):
        from_text(text)


def test_a_scale_in_a_factors_name_is_part_of_the_columns_name(from_text):
    tariff = from_text(VALUES.replace("value", "value (£000s)").replace("level", "band (GBP)"))
    assert [*tariff.features] == ["value (£000s)"]


@pytest.mark.parametrize(
    "labels",
    [["25 max", "26-64", "other"], ["18-64", "65 minimum"], ["25 ou moins", "26+"]],
)
def test_an_unknown_word_after_an_end_number_is_refused(labels):
    with pytest.raises(ValueError, match=r"no known unit.* categorical_features"):
        load(labels)


@pytest.mark.parametrize(
    ("labels", "doubt"),
    [
        (["0-9 grand", "10+ grand"], "the word 'grand', which is no known unit"),
        (["25 max", "40 max", "other"], "'25 max' is read as a name"),
        (["bis 25", "ab 65", "other"], "'bis 25' is read as a name"),
        *(
            ([f"taxi{mark}courier", "private"], "row 1: .* is read as one level")
            for mark in ("/", " + ", " & ", " and ", " or ", "\n", " - ", "\\", "_+_", "~", "、")
        ),
        (["['taxi', 'van']", "private"], "is read as one level"),
        *(([x, "other"], "is read as one level") for x in ("A-C", "AB*", "all but A", "U25")),
    ],
    ids=ascii,
)
def test_a_label_that_may_mean_more_is_named_until_it_is_confirmed(labels, doubt):
    with pytest.warns(RatesmithWarning, match=doubt):
        load(labels)
    assert_allclose(load(labels, categorical_features="x").predict({"x": labels[0]}), 1)


@pytest.mark.parametrize("mark", ["%,%", "_,_", "+;+"])
def test_a_list_with_marks_round_its_commas_is_refused(mark):
    with pytest.raises(ValueError, match=r"row 1: .* joins levels by a mark"):
        load([f"taxi{mark}courier", "private"])


def test_usual_names_need_no_confirmation():
    load(["Côte-d'Azur", "St. Louis", "A+, B+", "van_2", '"a/b"', "n/a", "Van (big/old)", "other"])


def test_a_table_without_a_reference_level_is_named_until_one_is_given():
    for labels in (["26-40", "41+"], ["<25", "25-40"], ["B", "C"]):
        with pytest.warns(RatesmithWarning, match=r"no relativity of 'x' is 1.* base_levels="):
            load(labels, first=2)
    added = load(["26-40", "41+"], first=2, base_levels={"x": "18-25"})
    assert_allclose(added.predict({"x": [20, 30, 50]}), [1, 2, 3])
    assert load(["B", "C"], first=2, base_levels={"x": "C"}).fallbacks == {"x": "C"}
    with pytest.raises(ValueError, match="base_levels names 'y'"):
        load(["B", "C"], base_levels={"y": "A"})


def test_an_omitted_base_level_is_added_to_its_pairs_too(from_text):
    text = "base,1\n\nage,relativity\n26-40,2\n41+,3\n\nage \\ fuel,D,P\n26-40,5,1\n41+,7,1\n"
    tariff = from_text(text, base_levels={"age": "18-25"})
    assert_allclose(tariff.predict({"age": [20, 30], "fuel": ["D", "D"]}), [1, 10])


def test_invisible_padding_is_no_part_of_a_level(from_text):
    tariff = from_text("base,1\n\nfuel,relativity\nD\0,2\n\u200bP,1\n")
    assert tariff.features["fuel"].levels == ("D", "P")


@pytest.mark.parametrize(("shape", "old_price"), [('0"+"', 3), ('">="0', 3), ("0", 4)])
def test_a_level_is_what_its_format_shows(shape, old_price, tmp_path):
    book = openpyxl.Workbook()
    for row in [("base", 1), (), ("age", "relativity"), ("18-64", 1), (65, 3), ("other", 4)]:
        book.active.append(row)
    book.active["A5"].number_format = shape
    book.save(path := tmp_path / "table.xlsx")
    assert_allclose(Tariff.from_excel(path).predict({"age": [65, 80]}), [3, old_price])


def test_where_picks_one_tables_rows(from_text):
    for cover, price in (("TPL", 200), ("Casco", 150)):
        assert_allclose(from_text(COVERS, where={"coverage": cover}).predict({"age": 20}), price)
    with pytest.raises(ValueError, match="no row has 'theft' as its 'coverage'; use one of 'TPL'"):
        from_text(COVERS, where={"coverage": "theft"})
    with pytest.raises(ValueError, match=r"where names 'coverge'.* did you mean 'coverage'"):
        from_text(COVERS, where={"coverge": "TPL"})
    shared = COVERS + ",fuel,Diesel,1.5\n,fuel,Petrol,1\n"
    with pytest.raises(ValueError, match="row 8, column A: the 'coverage' is empty"):
        from_text(shared, where={"coverage": "TPL"})
    tariff = from_text(shared, where={"coverage": ["TPL", ""]})
    assert_allclose(tariff.predict({"age": 20, "fuel": "Diesel"}), 300)


@pytest.mark.parametrize("options", [{}, {"columns": {"relativity": "relativity"}}])
def test_a_column_that_tells_tables_apart_is_never_passed_over(options, from_text):
    disjoint = COVERS.replace("casco,base,,50\n", "").replace("casco,age", "casco,value")
    for text in (COVERS, disjoint, COVERS.replace("coverage", "Sparte")):
        with pytest.raises(ValueError, match=r"may tell tables apart.* where=\{'\w+': 'TPL'\}"):
            from_text(text, **options)
    unknown = disjoint.replace("coverage", "Sparte")
    for text in (unknown, unknown.replace("TPL", "1").replace("casco", "2")):
        with pytest.warns(RatesmithWarning, match="'Sparte' may tell tables apart"):
            from_text(text, **options)
    both = from_text(disjoint, where={"coverage": ["TPL", "casco"]}, **options)
    assert_allclose(both.predict({"age": 20, "value": 20}), 600)


def test_columns_are_named_among_many_and_the_base_rate_is_given(from_text):
    text = (
        "var;class;base;exposure;relativity;final;capped\nage;<25;FALSE;10;2,5;2,25;TRUE\n"
        "age;25+;TRUE;90;1;1;FALSE\n"
    )
    columns = {"factor": "var", "relativity": "final"}
    tariff = from_text(text, columns=columns, base_rate=40)
    assert_allclose(tariff.predict({"age": [20, 30]}), [90, 40])
    assert tariff.total_exposure == 100
    wide = {"columns": {"level": "age", "relativity": "new"}, "base_rate": 2}
    assert_allclose(from_text("age,old,new\n<25,2,3\n25+,1,1\n", **wide).predict({"age": 20}), 6)
    assert from_text(VALUES, base_rate=7).base_rate == pytest.approx(7)
    for options, fault in (
        ({"columns": columns}, "no base rate.* base_rate="),
        ({"columns": columns, "base_rate": -2}, "base_rate=-2 is impossible"),
        ({"columns": {"relativity": "finall"}}, "did you mean 'final'"),
        ({"columns": {"final": "relativity"}}, "not a role"),
    ):
        with pytest.raises(ValueError, match=fault):
            from_text(text, **options)
