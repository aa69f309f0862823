"""`from_frame(tariff.to_frame())` gives the same prices, or refuses."""

import io
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from tariff.export_cases import (
    awkward_policies,
    awkward_tariff,
    every_tariff,
    level_tariff,
    tariff_of,
)
from tariffs import banded_tariff, factor, full_tariff, random_policies

from ratesmith import Tariff
from ratesmith.data.features import Feature
from ratesmith.exceptions import EditedFileWarning, UnseenValueWarning
from ratesmith.terms import Groups, Table

POLICIES = pd.concat([random_policies(), random_policies(20, 1).assign(zone="new", power=np.nan)])
AWKWARD_NAMES = ["Base", "a:b", "age x fuel", "Total", "* note", "relativity", "12", " a"]


def prices(tariff, X=POLICIES):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenValueWarning)
        return tariff.predict(X)


def through_csv(frame):
    return pd.read_csv(io.StringIO(frame.to_csv()))


ROUTES = {
    "as it is": lambda frame: frame,
    "through CSV": through_csv,
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "shuffled": lambda frame: frame.sample(frac=1, random_state=0),
}
KEEP_ATTRS = ("as it is", "shuffled")


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", every_tariff())
def test_every_kind_of_tariff_keeps_its_prices_and_its_table(name, route):
    tariff = every_tariff()[name]
    again = Tariff.from_frame(ROUTES[route](tariff.to_frame(definitions=route not in KEEP_ATTRS)))
    assert_allclose(prices(again), prices(tariff), rtol=1e-12)
    assert (again.family, again.offset) == (tariff.family, tariff.offset)
    if route != "shuffled":
        pd.testing.assert_frame_equal(again.to_frame(), tariff.to_frame())


@pytest.mark.parametrize("route", ["as it is", "through CSV", "polars"])
def test_awkward_levels_and_names_keep_their_prices(route):
    tariff, X = awkward_tariff(), awkward_policies()
    again = Tariff.from_frame(ROUTES[route](tariff.to_frame(definitions=route not in KEEP_ATTRS)))
    assert_allclose(prices(again, X), prices(tariff, X), rtol=1e-12)
    levels = ["18-25", "(25, 30]", "other", "missing", "Base rate", "Total", "relativity", "None"]
    terms = [Table.over(Groups.singletons(Feature(x, "nominal", levels))) for x in AWKWARD_NAMES]
    factors = [factor(term, 1 + np.arange(8) / (n + 3), 0) for n, term in enumerate(terms)]
    tariff = tariff_of(*factors, fallbacks=dict.fromkeys(AWKWARD_NAMES, "18-25"))
    X = pd.DataFrame(dict.fromkeys(AWKWARD_NAMES, (*levels, "new")))
    again = Tariff.from_frame(ROUTES[route](tariff.to_frame(definitions=route not in KEEP_ATTRS)))
    assert_allclose(prices(again, X), prices(tariff, X), rtol=1e-12)


@pytest.mark.parametrize("name", ["calibrated", "logit", "identity"])
def test_a_frame_that_was_saved_loads_from_its_file(name, tmp_path):
    tariff = every_tariff()[name]
    tariff.to_frame(definitions=True).to_csv(tmp_path / "frame.csv", sep=";", decimal=",")
    tariff.to_frame(definitions=True).to_excel(tmp_path / "frame.xlsx")
    for again in (
        Tariff.from_csv(tmp_path / "frame.csv"),
        Tariff.from_excel(tmp_path / "frame.xlsx"),
    ):
        assert_allclose(prices(again), prices(tariff), rtol=1e-12)


def test_a_definition_may_be_longer_than_a_usual_csv_cell(tmp_path):
    levels = [letter * 50_000 for letter in "ABC"]
    tariff = level_tariff(levels)
    tariff.to_frame(definitions=True).to_csv(tmp_path / "frame.csv")
    X = {"zone": levels}
    assert_allclose(Tariff.from_csv(tmp_path / "frame.csv").predict(X), tariff.predict(X))


def test_an_edited_relativity_sets_the_price_and_is_reported():
    frame = level_tariff(["A", "B"]).to_frame()
    frame.loc[frame["level"] == "B", "relativity"] = 2.0
    with pytest.warns(EditedFileWarning, match="row 2: the coefficient is not the log"):
        tariff = Tariff.from_frame(frame)
    assert_allclose(tariff.predict({"zone": ["A", "B"]}), np.exp(-2) * np.array([1, 2]))


def test_a_table_can_be_recut_or_added_in_a_frame_and_the_rest_stays():
    tariff = full_tariff()
    frame = tariff.to_frame(definitions=True).replace(
        {"(-inf, 25]": "(-inf, 20]", "(25, 60]": "(20, 60]"}
    )
    added = pd.DataFrame({"term": "fuel", "level": ["Diesel", "Petrol"], "relativity": [1.5, 1]})
    again = Tariff.from_frame(pd.concat([frame, added]))
    expected = prices(tariff) * 1.5 * np.where(POLICIES["age"].between(21, 25), 0.5, 1)
    assert_allclose(prices(again, POLICIES.assign(fuel="Diesel")), expected)


def test_tables_and_pairs_need_only_their_labels():
    tariff = replace(banded_tariff(), factors=banded_tariff().factors[:3])
    again = Tariff.from_frame(tariff.to_frame()[["term", "level", "relativity"]].to_dict("list"))
    assert_allclose(again.predict(random_policies()), tariff.predict(random_policies()))


@pytest.mark.parametrize("position", [3, 4, 5, None])
def test_a_rule_a_curve_or_a_calibration_is_refused_without_its_definition(position):
    full = full_tariff(calibrated=position is None)
    tariff = replace(full, factors=() if position is None else (full.factors[position],))
    with pytest.raises(ValueError, match=r"row 1: .*definitions=True"):
        Tariff.from_frame(through_csv(tariff.to_frame()))


@pytest.mark.parametrize("name", ["identity", "logit"])
def test_another_link_is_refused_without_its_definition(name):
    tariff = level_tariff(["A", "B"], family=every_tariff()[name].family)
    with pytest.raises(ValueError, match="do not say what their link is"):
        Tariff.from_frame(through_csv(tariff.to_frame()))


def test_a_frame_that_has_lost_a_part_is_refused():
    frame = full_tariff().to_frame(definitions=True)
    with pytest.raises(ValueError, match="the rows of 'power' are not those"):
        Tariff.from_frame(frame[frame["level"] != "at 200"])
    with pytest.raises(ValueError, match="no base rate"):
        Tariff.from_frame(frame[1:])
    with pytest.raises(ValueError, match="row 0: the definition is damaged"):
        Tariff.from_frame(frame.assign(definition=frame["definition"].str[:60]))
    with pytest.raises(ValueError, match="'age' is defined twice"):
        Tariff.from_frame(through_csv(frame.replace({"term": {"zone": "NA"}})))
    frame.loc[0, "definition"] = ""
    with pytest.raises(ValueError, match="the base row has lost its own"):
        Tariff.from_frame(frame)


def test_the_frame_hides_its_definitions_but_names_its_offset():
    assert "definition" not in full_tariff().to_frame()
    tariff = replace(level_tariff(["A", "B"]), offset="load")
    assert Tariff.from_frame(through_csv(tariff.to_frame())).offset == "load"
