import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import portfolio
from sklearn.metrics import d2_tweedie_score, mean_poisson_deviance, roc_auc_score

import ratesmith
from ratesmith import GLMRegressor, TariffRegressor
from ratesmith.evaluation import Scored, accuracy, experience, factors, misfit

X, Y, WEIGHT = portfolio(n_rows=2_000)
X = X[["zone", "cover"]]
MODEL = GLMRegressor().fit(X, Y, WEIGHT)


def test_the_report_imports_nothing_private_from_plots():
    sources = [path.read_text("utf-8") for path in Path(ratesmith.__path__[0]).glob("report/*.py")]
    assert len(sources) > 5
    assert not re.search(r"from ratesmith\.plots(\._|\S* import (.*, )?_)", "\n".join(sources))


def test_any_mix_of_models_is_scored_as_scikit_learn_scores_it():
    def box(rows):
        return np.where(rows["zone"] == "E", 2.0, 1.0)

    totals = X.assign(years=WEIGHT)
    glm = GLMRegressor(exposure="years").fit(totals, Y * WEIGHT)
    capped, flat = MODEL.tariff_.cap(0.9, 1.1), np.full(len(X), 1.5)
    models = {"capped": capped, "glm": glm, "box": box, "flat": flat}
    table = accuracy.scores(accuracy.score_all(models, totals, Y * WEIGHT)[1])
    assert table.index.tolist() == list(models)
    for name, rates in zip(
        models, [capped.predict(X), MODEL.predict(X), box(X), flat], strict=True
    ):
        expected = [
            mean_poisson_deviance(Y, rates, sample_weight=WEIGHT),
            d2_tweedie_score(Y, rates, sample_weight=WEIGHT, power=1),
            WEIGHT @ rates,
        ]
        assert_allclose(table.loc[name, ["deviance", "deviance_explained", "expected"]], expected)


def test_a_binomial_model_has_an_auc():
    events = (Y > 1).astype(float)
    model = GLMRegressor(family="binomial").fit(X, events, WEIGHT)
    table = accuracy.scores({"model": Scored.of(model, X, events, WEIGHT)})
    area = roc_auc_score(events, model.predict(X), sample_weight=WEIGHT)
    assert table.loc["model", "auc"] == pytest.approx(area)


def test_rates_that_are_given_get_no_controls_and_skip_rows_without_weight():
    rows = X.assign(year=2011 + X.index % 2)
    y, weight = Y * (1 + X.index % 2), WEIGHT * (X.index > 0)
    model = TariffRegressor(lambda X: np.full(len(X), 2.0), controls={"year": 2011})
    scored = Scored.of(model.fit(rows, y, WEIGHT), rows, y, weight)
    assert not np.allclose(scored.rates, scored.prices)
    given = scored.reference(np.arange(1.0, 2_001))
    assert given.rates.tolist() == list(range(2, 2_001))
    assert_allclose(given.reference(MODEL).rates, MODEL.predict(X)[1:])
    assert Scored.of(MODEL, X, Y).reference() is None


def test_the_sums_of_a_level_are_those_of_its_rows():
    tariff = MODEL.tariff_.cap(0.9, 1.1)
    rows = Scored.of(tariff, X, Y, WEIGHT)
    own = {"exposure": WEIGHT, "actual": WEIGHT * Y, "expected": WEIGHT * tariff.predict(X)}
    sums = pd.DataFrame(own).groupby(X["zone"], observed=True).sum()
    assert_allclose(factors.cell_sums(rows)["zone"], sums)
    assert_allclose(experience.one_way(rows, rows.terms["zone"])[list(own)], sums)


def test_only_a_level_with_a_wrong_price_is_out_of_line():
    tariff = MODEL.tariff_.set_relativity("zone", "W", 0.6)
    found = dict(misfit.mispriced_levels(Scored.of(tariff, X, Y, WEIGHT)))
    west, expected = X["zone"] == "W", WEIGHT * tariff.predict(X)
    ratio = (WEIGHT * Y)[west].sum() / expected[west].sum() / (WEIGHT @ Y / expected.sum())
    assert found["zone"].to_dict() == {"W": pytest.approx(ratio)}
    assert found["cover"].empty
