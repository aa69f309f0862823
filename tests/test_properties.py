"""What must hold for every regressor in every family, on seeded random portfolios."""

import pickle
from dataclasses import dataclass
from functools import cache
from zlib import crc32

import duckdb
import numpy as np
import pandas as pd
import pytest
from estimators import REGRESSORS, accepts, quick
from numpy.testing import assert_allclose, assert_array_equal
from samples import FAMILIES, outcomes, policies
from sklearn.base import clone

from ratesmith import Tariff

pytestmark = [
    pytest.mark.parametrize("name", REGRESSORS),
    # AGLM's fixed penalty is next to none on costs, and it rightly says so of a claim-free band.
    pytest.mark.filterwarnings("ignore:'power' single out"),
]

LABELS = ["NA", "=1+1", "it's", "é", "10", "2", "a b", "Zz", "missing"]
OBJECTIVES = {"binomial": "cross_entropy", "gaussian": "regression", "inverse_gaussian": "gamma"}
UNITS = [12, 1 / 735.5, 1e6, 1e-3]


@dataclass(frozen=True)
class Case:
    """A portfolio with every kind of feature, and pairs of numbers and of unordered levels."""

    seed: int
    n_rows: int
    family: str
    has_missing: bool
    has_offset: bool

    @classmethod
    def of(cls, name, family):
        """Missing values and offsets take turns, from another start for each regressor."""
        turn = FAMILIES.index(family) + crc32(name.encode())
        seed = crc32(f"{name} {family}".encode()) % 10_000
        # A black box of the user's cannot be trained from a binomial offset.
        has_offset = turn % 2 == 1 and family != "binomial"
        return cls(seed, 300 + seed % 200, family, turn % 3 > 0, has_offset)

    def data(self):
        X, effect = policies(self.n_rows, self.seed, self.has_missing)
        rng = np.random.default_rng([self.seed, 1])
        X["use"], X["garaged"] = rng.choice(list("abc"), len(X)), rng.random(len(X)) < 0.4
        effect = effect + 1.0 * ((X["age"] < 45) & (X["zone"] == "E"))
        effect += 1.2 * ((X["use"] == "b") & (X["zone"] == "N"))
        X["zone"] = X["zone"].cat.rename_categories(rng.permutation(LABELS)[:4].tolist())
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


@cache
def fitted(name, case, **options):
    return case.model(name, **options).fit(*case.data())


@pytest.mark.sweep
@pytest.mark.parametrize("family", FAMILIES)
def test_the_form_of_the_training_data_changes_no_price(name, family):
    """A clone, with other column and category orders, level names, units and exposure convention.

    Prices are compared on the training rows: between two training values, an edge is the shortest
    number in the unit at hand. The unit of exposure is not varied, since leaf sizes and a booster's
    penalties are stated in it. The booster samples no rows: LightGBM chooses between equal splits
    by their codes, and a row outside its sample would show that.
    """
    case = Case.of(name, family)
    X, y, weight = case.data()
    rng = np.random.default_rng(case.seed)
    labels, units = rng.permutation(LABELS).tolist(), rng.choice(UNITS, 2)
    if name == "TariffRegressor":  # it prefers round edges, which only a power of ten keeps round
        units = rng.choice([1e6, 1e-3], 2)
    zones = X["zone"].cat.reorder_categories(rng.permutation(X["zone"].cat.categories))
    other = X.assign(
        age=X["age"] * units[0],
        power=X["power"] * units[1],
        zone=zones.cat.rename_categories(labels[:4]),
        cover=X["cover"].cat.rename_categories(labels[2:5]),
        use=X["use"].map(dict(zip("cab", labels[4:], strict=False))),
        years=weight,
    )
    other = other[rng.permutation(other.columns)]
    # A stepwise polyline bends at those edges, so the unit moves its knots between training values.
    options = {"polylines": False} if accepts(name, "polylines") else {}
    model = fitted(name, case, **options)
    by_column = clone(model).set_params(exposure="years").fit(other, y * weight)
    assert_allclose(by_column.predict(other) / weight, model.predict(X), rtol=1e-5, atol=1e-7)


@pytest.mark.sweep
@pytest.mark.parametrize("family", FAMILIES)
def test_every_way_to_a_price_gives_the_same_one(name, family, tmp_path):
    case = Case.of(name, family)
    model, (X, _, _) = fitted(name, case), case.data()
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
    for kind, file in [("json", "t.json"), ("csv", "t.csv"), ("excel", "t.xlsx")]:
        getattr(tariff, f"to_{kind}")(tmp_path / file)
        assert_array_equal(getattr(Tariff, f"from_{kind}")(tmp_path / file).predict(new), prices)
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
    monkeypatch.setattr(Tariff, "__post_init__", interrupt)
    for model in (clone(fitted), fitted):
        before = dict(vars(model))
        with pytest.raises(KeyboardInterrupt):
            model.fit(X[["cover", "zone"]], y, weight)
        assert vars(model).keys() == before.keys()
        assert all(vars(model)[key] is value for key, value in before.items())
    monkeypatch.undo()
    assert_array_equal(fitted.predict(X), prices)
