import base64
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from estimators import REGRESSORS, accepts, make
from pages import lines
from samples import portfolio
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import PoissonRegressor
from sklearn.metrics import mean_poisson_deviance, mean_tweedie_deviance
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from tariffs import AGE, POWER, banded_tariff, factor, full_tariff, random_policies

from ratesmith import (
    GLMRegressor,
    MaidrrSurrogate,
    PDPartitioner,
    TariffRegressor,
    plots,
    write_report,
)
from ratesmith.data.features import Feature
from ratesmith.exceptions import RatesmithWarning, ThinDataWarning, UnseenValueWarning
from ratesmith.report.blocks import Picture
from ratesmith.terms import Bands, Groups, Range, Rule, Table

X, Y, WEIGHT = portfolio(n_rows=400)
X = X[["age", "zone"]]


def black_box(rows):
    return np.exp(0.7 * (rows["age"] <= 30) + 0.5 * (rows["zone"] == "E"))


def deviances(page):
    return {row[0]: float(row[1].replace(",", "")) for row in lines(page, "accuracy")[1:]}


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    """A whole report, whose labels would all be markup if they were not escaped."""
    name = "<img src=x onerror=alert(1)>$\\x$"
    levels = ["</td><script>alert(1)</script>", "{{ 7 * 7 }}", "_a\x00b", "東京"]
    rows, path = {name: levels}, tmp_path_factory.mktemp("report") / "report.html"
    model = GLMRegressor().fit(rows, [10, 20, 30, 40])
    write_report(model, rows, [10, 20, 30, 40], path, title="</title><script>")
    return path


@pytest.mark.parametrize("draws", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", REGRESSORS)
def test_every_regressor_is_scored_as_scikit_learn_scores_it(report, name, draws):
    rows = X.assign(years=WEIGHT)
    model = make(name, exposure="years", **({"cv": 2} if accepts(name, "cv") else {}))
    page = report(model.fit(rows, Y * WEIGHT), rows, Y * WEIGHT, draws=draws)
    found = deviances(page)
    expected = mean_poisson_deviance(Y, model.predict(rows) / WEIGHT, sample_weight=WEIGHT)
    assert found.pop("model") == pytest.approx(expected, rel=1e-5)
    has_box = getattr(model, "estimator_", None) is not None
    assert list(found) == ["GLM alone" if name == "IBLMRegressor" else "black box"] * has_box
    assert "appear to be the training rows" in page


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
@pytest.mark.parametrize(
    ("family", "link", "power"),
    [("gamma", "log", 2), ("gaussian", "identity", 0), ("binomial", "logit", None)],
)
def test_the_black_box_gets_the_offset_on_the_links_scale(report, family, link, power):
    _, y, weight = portfolio(family, 400)
    rows = X.assign(shift=np.linspace(-0.5, 0.5, 400))
    model = MaidrrSurrogate(
        lambda frame: black_box(frame) / 5, family=family, offset="shift", lambda_main=0.01,
        lambda_pairs=1.0,
    )  # fmt: skip
    page = report(model.fit(rows, y, weight), rows, y, sample_weight=weight)
    plain, shift = black_box(X) / 5, rows["shift"]
    if link == "logit":
        rates = 1 / (1 + (1 / plain - 1) * np.exp(-shift))
        unit = sum(
            a * np.log(np.maximum(a, 1e-300) / b) for a, b in [(y, rates), (1 - y, 1 - rates)]
        )
        expected = 2 * np.average(unit, weights=weight)
    else:
        rates = plain * np.exp(shift) if link == "log" else plain + shift
        expected = mean_tweedie_deviance(y, rates, sample_weight=weight, power=power)
    assert deviances(page)["black box"] == pytest.approx(expected, rel=1e-5)


def test_a_black_box_that_reads_the_offset_does_not_get_it_twice(report):
    rows = X[["age"]].assign(shift=np.linspace(-0.5, 0.5, 400))
    box = PoissonRegressor(solver="newton-cholesky").fit(rows, Y)
    page = report(GLMRegressor(offset="shift").fit(rows, Y), rows, Y, black_box=box)
    expected = mean_poisson_deviance(Y, box.predict(rows))
    assert deviances(page)["black box"] == pytest.approx(expected, rel=1e-5)


def test_a_search_over_a_pipeline_is_set_beside_its_transformers_black_box(report):
    pipeline = make_pipeline(PDPartitioner(black_box, encode="category"), GLMRegressor())
    search = GridSearchCV(pipeline, {"glmregressor__alpha": [0.01]}, cv=2).fit(X, Y)
    expected = [mean_poisson_deviance(Y, rates) for rates in (search.predict(X), black_box(X))]
    assert list(deviances(report(search, X, Y, draws=True)).values()) == pytest.approx(
        expected, rel=1e-5
    )


def test_a_factors_table_has_training_exposure_and_the_experience_of_the_rows(report):
    model = GLMRegressor().fit({"zone": ["A", "B"]}, [2, 1], [10, 30])
    page = report(model, {"zone": ["A", "B", "B"]}, [3, 1, 9], sample_weight=[2, 4, 0])
    assert lines(page, "factors")[1:] == [
        ["A", "10", "2.0000", "1.136 to 3.522", "6", "4", "1.50"],
        ["B", "30", "1.0000", "base", "4", "4", "1.00"],
    ]
    assert "differ from the training rows" in page
    assert ["rows", "2 (1 more have no weight)"] in lines(page, "summary")
    assert lines(page, "warnings")[1][0] == "imbalance"


def test_equal_totals_alone_do_not_pass_for_the_training_rows(report):
    model = GLMRegressor().fit({"zone": list("AAB")}, [10, 20, 30])
    assert "differ from the training" in report(model, {"zone": list("ABB")}, [10, 20, 30])


def test_every_kind_of_term_of_a_bare_tariff_has_its_table(report):
    tariff, rows = full_tariff(calibrated=True), random_policies()
    page = report(
        tariff, rows.assign(years=2.0), 2 * tariff.predict(rows), draws=True, exposure="years"
    )
    assert deviances(page) == {"model": pytest.approx(0, abs=1e-12)}
    values = {row[0]: row[2] for row in lines(page, "factors")}
    assert (values["(-inf, 25]"], values["at 200"]) == ("2.0000", "4.0000")
    assert (values["per ((min(x, 50) - 20) / 10)^2"], values["(0.21, inf)"]) == (
        "0.99000",
        "0.30000",
    )
    assert lines(page, "pairs")[1] == ["(-inf, 30]", "1.0000", "1.1000", "1.2000"]
    assert lines(page, "rules")[1][1:3] == ["14.3%", "0.80000"]


def test_a_wide_pair_is_split_into_grids_that_hold_every_cell(report):
    edges = tuple(map(float, range(11)))
    table = Table.over(Bands(POWER, edges), Bands(replace(POWER, name="size"), edges))
    fallbacks = {"power": 0.0, "size": 0.0}
    tariff = replace(
        banded_tariff(), factors=(factor(table, range(1, 145), 0),), fallbacks=fallbacks
    )
    grids = np.array(lines(report(tariff, {"power": [1], "size": [2]}, [1]), "pairs"))
    whole = np.hstack([grids[:13, 1:], grids[13:, 1:]])
    assert whole[0].tolist() == table.axes[1].labels()
    assert whole[1:].astype(float).ravel().tolist() == list(range(1, 145))


def test_a_tariff_without_factors_and_rows_without_claims_are_reported(report):
    model = GLMRegressor().fit({"zone": ["A", "A"]}, [1, 3])
    page = report(model, {"zone": ["A", "A"]}, [0, 0], draws=True)
    assert deviances(page) == {"model": pytest.approx(4)}
    assert "no factors" in page


def test_weak_levels_and_unseen_values_are_named(report):
    with pytest.warns(ThinDataWarning):
        model = GLMRegressor().fit({"zone": ["big", "few", "none"]}, [50, 3, 0])
    with pytest.warns(UnseenValueWarning) as caught:
        page = report(model, {"zone": ["big", "new"]}, [50, 50])
    assert len(caught) == 1
    found = {row[0]: row[2] for row in lines(page, "warnings")[1:]}
    assert list(found) == ["unseen values", "claim-free", "thin"]
    for text, level in zip(found.values(), ["'new'", "'none'", "'few'"], strict=True):
        assert level in text
        assert "'big'" not in text


def test_tables_of_5000_levels_and_300_rules_are_cut_and_say_so(report):
    zone = Feature("zone", "nominal", tuple(f"z{number}" for number in range(5_000)))
    levels = factor(Table.over(Groups.singletons(zone)), np.linspace(0.5, 2, 5_000), 4_999)
    rules = [factor(Rule((Range(AGE, high=n / 3),)), [1, 1.001], 0) for n in range(300)]
    tariff = replace(
        banded_tariff(), factors=(levels, *rules), fallbacks={"zone": "z0", "age": 9.0}
    )
    page = report(tariff, pd.DataFrame({"zone": zone.levels, "age": 30}), np.ones(5_000))
    assert len(lines(page, "factors")) == len(lines(page, "rules")) == 201
    assert lines(page, "factors")[-1][0] == "z4999"
    assert "of 5,000" in page
    assert "of 300" in page
    assert len(page) < 200_000


def test_labels_stay_text_and_nothing_is_fetched(hostile):
    page = hostile.read_text("utf-8")
    assert page.startswith("<!DOCTYPE html>")
    assert "<script" not in page
    assert "<img src=x" not in page
    assert {row[0] for row in lines(page, "factors")} >= {"{{ 7 * 7 }}", "_a\\x00b", "東京"}
    assert all(re.match("#|data:", address) for address in re.findall('(?:src|href)="(.*?)"', page))
    images = [base64.b64decode(text) for text in re.findall(r'svg\+xml;base64,(.*?)"', page)]
    words = {word for image in images for word in ElementTree.fromstring(image).itertext()}
    assert {"</td><script>alert(1)</script>", "<img src=x onerror=alert(1)>$\\x$"} <= words


def test_a_failure_leaves_the_old_file_and_no_figure(tmp_path, monkeypatch):
    path, model, figures = tmp_path / "old.html", GLMRegressor().fit(X, Y), plt.get_fignums()
    path.write_text("old")
    with pytest.raises(ValueError, match="lacks the column 'zone'"):
        write_report(model, X[["age"]], Y, path)
    with pytest.raises(FileNotFoundError, match="does not exist"):
        write_report(model, X, Y, tmp_path / "absent" / "new.html")
    monkeypatch.setitem(sys.modules, "jinja2", None)
    with pytest.raises(ImportError, match=r"pip install .*\[report\]"):
        write_report(model, X, Y, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    assert Picture.of(plots.relativities, model, "zone").description == "zone"
    assert plt.get_fignums() == figures


@pytest.mark.slow
def test_chromium_shows_the_page_and_prints_it(hostile, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += [f"--user-data-dir={tmp_path / 'profile'}", f"--print-to-pdf={tmp_path / 'out.pdf'}"]
    shown = subprocess.run(
        [browser, *flags, hostile.as_uri()], capture_output=True, timeout=120, check=True
    ).stdout.decode()
    assert lines(shown, "factors") == lines(hostile.read_text("utf-8"), "factors")
    assert "<script" not in re.sub('alt=".*?"', "", shown)
    assert 2 <= len(re.findall(rb"/Type\s*/Page\b", (tmp_path / "out.pdf").read_bytes())) <= 8


def test_a_doubtful_black_box_gets_the_findings_of_the_fit(report):
    frame = X[["age"]].assign(years=WEIGHT)
    box = PoissonRegressor(alpha=0).fit(frame, 10 * Y * WEIGHT)
    with pytest.warns(RatesmithWarning) as caught:
        model = MaidrrSurrogate(box, exposure="years").fit(frame, Y * WEIGHT)
    found = [row[2] for row in lines(report(model, frame, Y * WEIGHT), "warnings")[1:]]
    assert len(caught) == 2
    assert found[:2] == [str(one.message) for one in caught]


def test_a_black_box_that_is_given_to_the_report_is_checked(report):
    policies, claims = pd.DataFrame({"zone": list("AB") * 200}), np.tile([1, 3], 200)
    model = GLMRegressor().fit(policies, claims)
    for level, is_named in [(2.0, False), (0.2, True)]:
        box = DummyRegressor(strategy="constant", constant=level).fit(policies, claims)
        page = report(model, policies, claims, black_box=box)
        assert ("black box" in str(lines(page, "warnings"))) == is_named


def test_each_features_p_value_is_listed(report):
    X = pd.DataFrame({"real": np.arange(800) % 2 == 0, "noise": np.arange(800) % 4 < 2})
    y = np.where(X["real"], 3, 1) * (np.arange(800) % 8 < 4)
    model = TariffRegressor(lambda rows: np.where(rows["real"], 1.5, 0.5)).fit(X, y)
    listed = lines(report(model, X, y), "selection")
    assert ["real", "< 1e-06", "yes"] in listed
    assert ["noise", "1", "no"] in listed


def test_an_identifier_that_the_fit_accepted_does_not_stop_the_report(report):
    rows = X[[]].assign(policy_id=np.arange(400) // 8)
    model = GLMRegressor().fit(rows, Y)
    many = pd.concat([rows] * 3, ignore_index=True).assign(policy_id=np.arange(1_200))
    with pytest.raises(ValueError, match="looks like an identifier"):
        GLMRegressor().fit(many, np.tile(Y, 3))
    page = report(model, many, np.tile(Y, 3), draws=True)
    assert 'alt="Plot: Actual and expected: policy_id"' in page
