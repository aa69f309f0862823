from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tariff.export_cases import awkward_tariff, every_tariff, large_tariff, level_tariff
from tariffs import full_tariff

from ratesmith import GLMRegressor, Tariff
from ratesmith.data.families import Family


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


def test_a_large_exposure_is_printed_in_full():
    model = GLMRegressor().fit({"zone": list("AB")}, [1, 2], sample_weight=[2.5e12, 1e9])
    assert ["A", "2,500,000,000,000.0", "1.0000", "base"] in words(model.tariff_)
    assert ["B", "1,000,000,000.0", "2.0000"] in words(model.tariff_)


def test_a_label_cannot_control_the_terminal():
    assert r"\x1b[2J" in str(level_tariff(["\x1b[2J"]))
    assert all(line.isprintable() for line in str(awkward_tariff()).split("\n"))


def test_a_notebook_gets_a_table_a_factor_with_labels_as_text():
    page = ElementTree.fromstring(awkward_tariff()._repr_html_())
    assert len(page.findall(".//table")) == 3
    assert "<b>bold</b>" in [cell.text for cell in page.iter("td")]
    assert not page.findall(".//td/*")


def test_a_logit_tariff_shows_odds_ratios_beside_the_released_columns():
    tariff = level_tariff(["A", "B"], has_missing=False, family=Family.named("binomial"))
    zone = replace(tariff["zone"], coefficients=np.log([1, 3]), covariance=np.array([0, 0.01]))
    tariff = replace(tariff, intercept=np.log(0.25), factors=(zone,))
    lines, row = words(tariff), tariff.to_frame().iloc[2]
    assert lines[1][:5] == ["base", "rate", "0.2,", "odds", "0.25,"]
    assert ["zone", "exposure", "odds", "ratio"] in lines
    assert ["B", "10.0", "3.0000"] in lines
    assert np.isnan(row["relativity"])
    limits = np.log(3) + np.array([0, -0.195996, 0.195996])
    assert_allclose([*row[["coefficient", "lower", "upper"]]], limits, rtol=1e-5)
    odds_ratios = row[["odds_ratio", "odds_ratio_lower", "odds_ratio_upper"]]
    assert_allclose([*odds_ratios], np.exp(limits), rtol=1e-5)


def test_each_loading_is_a_line_under_the_base_rate_and_no_row_of_the_frame():
    plain = level_tariff(["A", "B"])
    tariff = replace(plain, loadings={"large losses": np.log(1.08), "<b>": np.log(0.5)})
    assert str(tariff).splitlines()[2:4] == [
        "  includes large losses x 1.0800",
        "  includes <b> x 0.50000",
    ]
    assert "<br/>includes large losses x 1.0800<br/>includes &lt;b&gt;" in tariff._repr_html_()
    assert tariff.to_frame().equals(plain.to_frame())
    additive = replace(plain, family=Family.named("gaussian"), loadings={"fees": 12.5})
    assert words(additive)[2] == ["includes", "fees", "+12.5"]


def test_a_tariff_without_exposure_prints_none():
    tariff = Tariff.from_frame(level_tariff(["A", "B"]).to_frame().drop(columns="exposure"))
    assert words(tariff)[3:5] == [["zone", "relativity"], ["A", "1.0000", "base"]]


@pytest.mark.parametrize("name", ["x", "bm", "ncd", "zone"])
@pytest.mark.parametrize("levels", [["A", "B"], ["A1", "B2"]])
def test_names_and_levels_of_any_length_are_printed(name, levels):
    model = GLMRegressor().fit({name: levels}, [10, 12], [3, 1])
    assert words(model.tariff_)[3:] == [
        [name, "exposure", "relativity"],
        [levels[0], "3.0", "1.0000", "base"],
        [levels[1], "1.0", "1.2000"],
    ]
    assert (
        len({len(line.removesuffix("  base")) for line in str(model.tariff_).split("\n")[3:]}) == 1
    )
