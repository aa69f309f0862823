"""What must hold for every regressor, on random portfolios."""

import pickle
from dataclasses import dataclass

import duckdb
import numpy as np
import pandas as pd
import pytest
from estimators import REGRESSORS, accepts, quick
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import outcomes, policies
from sklearn.base import clone

from ratesmith import Tariff
from ratesmith.tariff.core import TariffCore

pytestmark = pytest.mark.parametrize("name", REGRESSORS)

# Each example is a fit or two, so a failure is reported as it is found, without shrinking.
few_examples = settings(
    max_examples=2, derandomize=True, database=None, deadline=None, phases=[Phase.generate]
)
LABELS = ["NA", "=1+1", "it's", "é", "10", "2", "a b", "Zz", "missing"]
OBJECTIVES = {"binomial": "cross_entropy", "gaussian": "regression"}


@dataclass(frozen=True)
class Case:
    """A portfolio with every kind of feature, and pairs of numbers and of unordered levels."""

    seed: int
    n_rows: int
    family: str
    has_missing: bool
    has_offset: bool

    def data(self):
        X, effect = policies(self.n_rows, self.seed, self.has_missing)
        rng = np.random.default_rng([self.seed, 1])
        X["use"], X["garaged"] = rng.choice(list("abc"), len(X)), rng.random(len(X)) < 0.4
        effect = effect + 1.0 * ((X["age"] < 45) & (X["zone"] == "E"))
        effect += 1.2 * ((X["use"] == "b") & (X["zone"] == "N"))
        if self.has_offset:
            X["shift"] = rng.normal(0, 0.2, len(X))
            effect += X["shift"]
        return X, *outcomes(effect.to_numpy() - 0.5, self.family, self.seed)

    def model(self, name, **options):
        if accepts(name, "cv"):
            options["cv"] = 2
        if accepts(name, "max_groups"):
            options["max_groups"] = 5
        if name == "AGLMRegressor":
            options["alpha"] = 0.003
        model = quick(name, family=self.family, offset="shift" if self.has_offset else None)
        if accepts(name, "estimator"):
            model.estimator.set_params(objective=OBJECTIVES.get(self.family, self.family))
        return model.set_params(**options)


cases = st.builds(
    Case,
    seed=st.integers(0, 10_000),
    n_rows=st.integers(300, 500),
    family=st.sampled_from(["poisson", "gamma", "tweedie", "binomial", "gaussian"]),
    has_missing=st.sampled_from([True, False]),
    has_offset=st.booleans(),
    # A black box of the user's cannot be trained from a binomial offset.
).filter(lambda case: not (case.family == "binomial" and case.has_offset))
units = st.sampled_from([12, 1 / 735.5, 1e6, 1e-3])


@few_examples
@given(case=cases, labels=st.permutations(LABELS), units=st.tuples(units, units), data=st.data())
def test_the_form_of_the_training_data_changes_no_price(name, case, labels, units, data):
    """A clone, with other column and category orders, level names, units and exposure convention.

    Prices are compared on the training rows: between two training values, an edge is the shortest
    number in the unit at hand. The unit of exposure is not varied, since leaf sizes and a booster's
    penalties are stated in it. The booster samples no rows: LightGBM chooses between equal splits
    by their codes, and a row outside its sample would show that.
    """
    X, y, weight = case.data()
    zones = X["zone"].cat.reorder_categories(data.draw(st.permutations("WSNE")))
    other = X.assign(
        age=X["age"] * units[0],
        power=X["power"] * units[1],
        zone=zones.cat.rename_categories(labels[:4]),
        cover=X["cover"].cat.rename_categories(labels[2:5]),
        use=X["use"].map(dict(zip("cab", labels[4:], strict=False))),
        years=weight,
    )
    other = other[data.draw(st.permutations(list(other)[::-1]))]
    # A stepwise polyline bends at those edges, so the unit moves its knots between training values.
    options = {"polylines": False} if accepts(name, "polylines") else {}
    model = case.model(name, **options).fit(X, y, weight)
    by_column = clone(model).set_params(exposure="years").fit(other, y * weight)
    assert_allclose(by_column.predict(other) / weight, model.predict(X), rtol=1e-5, atol=1e-7)


@few_examples
@given(case=cases, labels=st.permutations(LABELS))
def test_every_way_to_a_price_gives_the_same_one(name, tmp_path_factory, case, labels):
    X, y, weight = case.data()
    X["zone"] = X["zone"].cat.rename_categories(labels[:4])
    model = case.model(name).fit(X, y, weight)
    # New combinations of values, with ages on every edge and beyond the training range.
    rng = np.random.default_rng(case.seed)
    new = pd.DataFrame({key: rng.choice(X[key].to_numpy(), 150) for key in X})
    new["age"] = np.arange(150) / 2 + 10
    prices, tariff = model.predict(new), model.tariff_

    for size in (1, 7, 40):
        rows = rng.choice(len(new), size)
        assert_allclose(model.predict(new.iloc[rows, ::-1]), prices[rows], rtol=1e-12)
    parts = model.explain(new)
    if tariff.is_multiplicative:
        assert_allclose(parts.prod(axis=1), prices, rtol=1e-9)
    else:
        assert_allclose(tariff.family.link.inverse(parts.sum(axis=1)), prices, atol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(new), prices)

    if name == "IBLMRegressor":  # its tariff is the base GLM, without the booster
        prices = tariff.predict(new)
    folder = tmp_path_factory.mktemp("exports")
    for kind, file in [("json", "t.json"), ("csv", "t.csv"), ("excel", "t.xlsx")]:
        getattr(tariff, f"to_{kind}")(folder / file)
        assert_array_equal(getattr(Tariff, f"from_{kind}")(folder / file).predict(new), prices)
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("policies", new)
        found = database.sql(tariff.to_sql("policies")).df()["prediction"]
    assert_allclose(found, prices, rtol=1e-10, atol=1e-12)


def test_a_fit_that_is_interrupted_at_its_end_leaves_no_trace(name, monkeypatch):
    def interrupt(tariff):
        raise KeyboardInterrupt

    case = Case(0, 200, "poisson", has_missing=True, has_offset=False)
    X, y, weight = case.data()
    fitted = case.model(name).fit(X[["cover"]], y, weight)
    prices = fitted.predict(X)
    monkeypatch.setattr(TariffCore, "__post_init__", interrupt)
    for model in (clone(fitted), fitted):
        before = dict(vars(model))
        with pytest.raises(KeyboardInterrupt):
            model.fit(X[["use"]], 2 * y, weight)
        assert vars(model).keys() == before.keys()
        assert all(vars(model)[key] is value for key, value in before.items())
    monkeypatch.undo()
    assert_array_equal(fitted.predict(X), prices)
