from xml.etree import ElementTree

from tariff.export_cases import awkward_tariff, every_tariff, large_tariff, level_tariff
from tariffs import full_tariff


def words(tariff):
    return [line.split() for line in str(tariff).splitlines()]


def test_a_pair_prints_as_a_grid_and_a_rule_as_one_line():
    lines = words(full_tariff())
    assert ["(-inf,", "30]", "1.0000", "1.1000", "1.2000"] in lines
    assert ["(25,", "60]", "60.0", "1.0000", "base"] in lines
    assert "(age <= 40 or missing) and zone in {10, NA} 10.0 0.80000" in map(" ".join, lines)


def test_coefficients_are_printed_where_the_link_is_not_log():
    lines = words(every_tariff()["identity"])
    assert ["age", "exposure", "coefficient"] in lines
    assert ["(-inf,", "25]", "10.0", "0.69315"] in lines


def test_a_large_tariff_is_cut_short_and_says_so():
    lines = str(large_tariff(500, 60)).splitlines()
    assert "  ... and 461 more: see to_frame()" in lines
    assert "  ... and 20 more: see to_frame()" in lines
    assert max(map(len, lines)) <= 100


def test_a_label_cannot_control_the_terminal():
    assert r"\x1b[2J" in str(level_tariff(["\x1b[2J"]))
    assert all(line.isprintable() for line in str(awkward_tariff()).split("\n"))


def test_a_notebook_gets_a_table_a_factor_with_labels_as_text():
    page = ElementTree.fromstring(awkward_tariff()._repr_html_())
    assert len(page.findall(".//table")) == 3
    assert "<b>bold</b>" in [cell.text for cell in page.iter("td")]
    assert not page.findall(".//td/*")
