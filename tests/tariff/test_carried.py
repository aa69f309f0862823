"""What a tariff carries through edits and files: its event, its fit's arguments and its edits."""

import json
import pickle
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose
from tariff.edited_files import Book, Table
from tariffs import banded_tariff, full_tariff, random_policies

from ratesmith import Tariff, refit
from ratesmith.data.families import Family
from ratesmith.exceptions import EditedFileWarning

CONTROLLED = {"controls": {"year": 2024}, "edges": {"year": [2023.5]}, "locked": ["zone"]}
CAPPED = CONTROLLED | {"large_loss": 5000.0, "large_loss_per": "row"}
PLAIN, X = banded_tariff(), random_policies()
LAPSE = replace(PLAIN, family=Family.named("binomial"), event="Kündigung", fitted_with=CAPPED)


def carried(tariff):
    return tariff.event, tariff.fitted_with, tariff.edited


@pytest.mark.parametrize("kind", ["json", "csv", "excel"])
def test_files_and_pickles_keep_all_three(kind, tmp_path):
    tariff = LAPSE.set_relativity("zone", "NA", 2).cap(high=0.5, factors="age")
    path = tmp_path / f"tariff.{kind.replace('excel', 'xlsx')}"
    getattr(tariff, f"to_{kind}")(path)
    loaded = pickle.loads(pickle.dumps(getattr(Tariff, f"from_{kind}")(path)))
    assert carried(loaded) == ("Kündigung", CAPPED, ("zone", "age"))


def test_only_a_tariff_with_edited_factors_needs_version_3(tmp_path):
    versions = []
    for tariff in (PLAIN, PLAIN.move_base("zone", "NA"), PLAIN.set_relativity("zone", "NA", 2)):
        tariff.to_json(path := tmp_path / "tariff.json")
        versions.append(json.loads(path.read_text("utf-8"))["version"])
    assert versions == [1, 2, 3]


def test_edits_keep_the_event_and_the_arguments():
    tariff = LAPSE.merge_levels("zone", ["01", "NA"]).move_base("age", 20).round(1).simplify(0.05)
    tariff = tariff.add_factor("garage", {"yes": -0.1, "no": 0}).drop_factor(
        ["garage", "age:cover"]
    )
    assert carried(tariff.rebalance(X, total=50))[:2] == ("Kündigung", CAPPED)


def test_a_factor_that_is_changed_in_a_file_is_held_by_a_refit(tmp_path):
    table = Table(PLAIN.set_relativity("age", 20, 2.5), tmp_path / "t.csv")
    table.row(term="base")["relativity"] = "0.12"
    table.row(term="zone", relativity="3")["relativity"] = "7"
    with pytest.warns(EditedFileWarning):
        loaded = table.load()
    assert loaded.edited == ("age", "zone")
    again = refit(loaded, X, PLAIN.predict(X))
    assert_allclose(np.exp(again["zone"].coefficients), [0.5, 1, 7])


def test_an_edited_workbook_keeps_the_rest(tmp_path):
    replace(full_tariff(calibrated=True), fitted_with=CAPPED).to_excel(path := tmp_path / "t.xlsx")
    book = Book(path, path)
    book.cell("calibration", 0.3).value = 0.4
    with pytest.warns(EditedFileWarning):
        assert carried(book.load()) == (None, CAPPED, ("calibration",))


def test_a_grid_takes_the_place_of_its_rules_among_the_edited():
    rule = PLAIN.factors[-1].name
    tariff = PLAIN.set_relativity(rule, "yes", 0.7)
    assert tariff.set_relativity("age:zone", (20, "NA"), 2).edited == ("age:zone",)
    assert tariff.move_base("age:zone", (20, "NA")).edited == ("age:zone",)
    assert PLAIN.move_base("age:zone", (20, "NA")).edited == ()


def test_a_product_or_a_blend_keeps_only_the_arguments_that_describe_it():
    capped, controlled = (replace(PLAIN, fitted_with=own) for own in (CAPPED, CONTROLLED))
    products = [capped * capped, capped * PLAIN, controlled * PLAIN, controlled * controlled]
    assert [one.fitted_with for one in products] == [None, None, None, CONTROLLED]
    blends = [capped.blend(controlled, share) for share in (0, 0.3, 1)]
    assert [one.fitted_with for one in blends] == [CAPPED, None, CONTROLLED]
    assert capped.blend(capped.round(1), 0.3).fitted_with == CAPPED


def test_tariffs_of_opposite_events_do_not_mix():
    renewal = replace(LAPSE, event="renewal")
    with pytest.raises(ValueError, match="'Kündigung' and the other that of 'renewal'"):
        LAPSE.blend(renewal, 0.5)
    with pytest.raises(ValueError, match="fit both to the same event"):
        LAPSE.drop_factor("age:cover").add_factor("age:cover", renewal)
    assert replace(LAPSE, event=None).blend(renewal, 0.5).event == "renewal"


def test_every_view_names_the_event(tmp_path):
    LAPSE.to_pmml(pmml := tmp_path / "tariff.pmml")
    LAPSE.to_excel(path := tmp_path / "tariff.xlsx")
    summary = str(list(openpyxl.load_workbook(path)["Summary"].values))
    views = [repr(LAPSE), LAPSE._repr_html_(), pmml.read_text("utf-8"), summary, LAPSE.to_sql("t")]
    assert all("probability of" in view and "Kündigung" in view for view in views)
    table = Table(LAPSE, tmp_path / "t.csv")
    assert table.load(saved_as="cp1251").event == table.row(level="event")["value"] == "Kündigung"
    table.row(level="event")["value"] = "renewal"
    with pytest.raises(ValueError, match="settings cannot be edited"):
        table.load()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"fitted_with": {"large_los": 1}}, "did you mean 'large_loss'"),
        ({"fitted_with": {"large_loss": "5000"}}, "large_loss='5000'"),
        ({"fitted_with": {"large_loss": -1}}, "large_loss in fitted_with"),
        ({"fitted_with": {"large_loss": float("nan")}}, "plain JSON data"),
        ({"fitted_with": {"large_loss_per": "year"}}, "large_loss_per in fitted_with"),
        ({"fitted_with": {"locked": "zone"}}, "locked='zone'"),
        ({"fitted_with": {"edges": {"year": 2023}}}, "edges="),
        ({"event": 1}, "'event'"),
        ({"edited": ["zones"]}, "'edited' names 'zones'"),
        ({"edited": "zone"}, "'edited'"),
    ],
)
def test_damage_is_named(damage, message, tmp_path):
    LAPSE.to_json(path := tmp_path / "tariff.json")
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | damage))
    with pytest.raises(ValueError, match=message):
        Tariff.from_json(path)
