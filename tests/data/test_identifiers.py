import numpy as np
import pandas as pd
import pytest
from estimators import REGRESSORS, make, quick

from ratesmith import GLMRegressor
from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.exceptions import RatesmithWarning


def panel(n_policies=600):
    """Up to three years of each policy, with codes and quantities that repeat as it does."""
    rng = np.random.default_rng(0)
    model = rng.zipf(1.2, n_policies) % 400
    policies = pd.DataFrame(
        {
            "age": rng.integers(18, 80, n_policies),
            "postcode": rng.integers(1000, 1250, n_policies),
            "vehicle": [f"V{code}" for code in model],
            "power": model % 9,
            "agent_id": rng.integers(150, size=n_policies),
            "sum_insured": rng.integers(5_000, 90_000, n_policies),
        }
    )
    policy = np.repeat(np.arange(n_policies), rng.choice([1, 2, 3], n_policies, p=[0.1, 0.2, 0.7]))
    X = policies.iloc[policy].reset_index(drop=True)
    X["year"] = X.groupby(policy).cumcount()
    X["age"] += X["year"]
    return X, rng.poisson(0.3 * rng.gamma(2, 0.5, n_policies)[policy]), policy


def identifiers(X, **options):
    return read_portfolio(X, np.ones(len(X)), family=Family.named(), **options).identifiers


@pytest.mark.parametrize("name", ["PolicyID", "customer_no", "IDpol", "risk", "mine_id"])
@pytest.mark.parametrize("form", [lambda n: n + 10_000, lambda n: [f"P{i}" for i in n]])
def test_an_identifier_is_found_by_its_name_or_its_pattern_and_no_code_is(name, form):
    X, _, policy = panel()
    X[name] = form(policy)
    assert identifiers(X.sample(frac=1, random_state=0)) == [name]
    assert identifiers(X, categorical_features=[name]) == []


def test_a_table_of_cells_has_no_identifier():
    cells = pd.MultiIndex.from_product(
        [range(300), range(4), [0, 1]], names=["place", "age", "use"]
    )
    assert identifiers(cells.to_frame(index=False).eval("density = place // 9")) == []


def test_an_identifier_is_found_across_dask_partitions():
    dd = pytest.importorskip("dask.dataframe")
    X, y, policy = panel()
    frame = X[["age", "year"]].assign(risk=policy, y=y).sort_values("year", ignore_index=True)
    lazy = dd.from_pandas(frame, npartitions=3)
    with pytest.warns(RatesmithWarning, match="'risk' looks like an identifier"):
        GLMRegressor().fit(lazy.drop(columns="y"), lazy["y"])


@pytest.mark.parametrize("name", REGRESSORS)
def test_automatic_methods_leave_an_identifier_out(name):
    X, y, policy = panel()
    X = X[["age"]].assign(PolicyID=policy)
    y = y + (policy < 200)
    with pytest.warns(RatesmithWarning, match="'PolicyID'.*groups="):
        model = make(name).fit(X, y)
    is_used = not np.allclose(model.predict(X), model.predict(X.assign(PolicyID=0)))
    assert is_used == (name == "GLMRegressor") == (model.dropped_.get("PolicyID") != "identifier")


def test_groups_silence_the_warning_and_a_required_identifier_stays():
    X, y, policy = panel()
    X, y = X[["age"]].assign(PolicyID=policy), y + (policy < 200)
    assert make("AGLMRegressor").fit(X, y, groups=policy).dropped_["PolicyID"] == "identifier"
    with pytest.warns(RatesmithWarning, match="'PolicyID'.*rating factor"):
        model = quick("TariffRegressor", required_features=["PolicyID"]).fit(X, y)
    assert "PolicyID" in model.tariff_
