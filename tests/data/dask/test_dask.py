"""Each test runs in this process, and as a slow test on a cluster of processes, on loopback."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from estimators import accepts, make, slow_unless
from numpy.testing import assert_allclose
from samples import outcomes, policies
from sklearn.model_selection import KFold

from ratesmith import GLMRegressor, MaidrrSurrogate, RuleEnsemble
from ratesmith.data.dask.parts import DaskParts
from ratesmith.data.dask.portfolio import read_dask_portfolio
from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio

dd = pytest.importorskip("dask.dataframe")
distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.usefixtures("client")


@pytest.fixture(scope="module", params=slow_unless(["no cluster"], ["no cluster", "cluster"]))
def client(request):
    if request.param == "no cluster":
        yield None
        return
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    cluster = distributed.LocalCluster(n_workers=2, **settings)
    with cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def book():
    X, effect = policies(2_400, missing=True)
    X["zone"] = X["zone"].astype("string")
    X.loc[2_300:, "zone"] = "last partition only"
    rates, years = outcomes(effect + 0.8 * ((X["age"] <= 30) & (X["cover"] == "high")))
    years[::50] = 0
    return X.assign(years=years, shift=np.linspace(-0.1, 0.1, len(X)), claims=rates * years)


def spread(book):
    """Uneven partitions, of which one is empty and one has no exposure."""
    cuts = [0, 1, 900, 900, 2_000, len(book)]
    pieces = [book.iloc[start:stop] for start, stop in pairwise(cuts)]
    data = dd.from_map(lambda piece: piece, pieces, meta=book.head(0))
    return data.drop(columns="claims"), data["claims"]


@pytest.fixture(scope="module")
def black_box():
    def rate(frame):
        young, rank = frame["age"] <= 30, frame["cover"].cat.codes
        zone = frame["zone"].map({"E": 0.5, "S": -0.5}).astype(float).fillna(0)
        return np.exp(young * (0.7 + 0.8 * (rank == 2)) + 0.3 * rank + zone)

    return rate


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("GLMRegressor", {"family": "tweedie"}),
        ("GLMRegressor", {"alpha": "cv", "n_alphas": 3, "cv": KFold(2)}),
        ("AGLMRegressor", {"n_alphas": 4, "cv": 2}),
        ("GuidedGLMRegressor", {"n_alphas": 4, "cv": 2}),
        ("MaidrrSurrogate", {"n_lambdas": 3, "cv": 2, "max_rows": 500}),
        ("TariffRegressor", {"cv": 2, "excluded_features": ["power"]}),
    ],
)
@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
@pytest.mark.slow
def test_the_tariff_is_the_same_as_in_memory(name, settings, book, black_box):
    if accepts(name, "estimator"):
        settings = settings | {"estimator": black_box}
    local, remote = (make(name, exposure="years", offset="shift", **settings) for _ in range(2))
    local.fit(book.drop(columns="claims"), book["claims"])
    X, y = spread(book)
    remote.fit(X, y)
    pd.testing.assert_frame_equal(remote.tariff_.to_frame(), local.tariff_.to_frame(), atol=1e-6)
    assert "last partition only" in remote.tariff_.features["zone"].levels
    prices = remote.predict(X)
    assert isinstance(prices, dd.Series)
    assert_allclose(prices.compute(), local.predict(book), rtol=1e-6)
    assert remote.score(X, y) == pytest.approx(local.score(book, book["claims"]))


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_a_rate_review_is_the_same_as_in_memory(book, black_box):
    X, y = book.drop(columns="claims"), book["claims"]
    roles = {"exposure": "years", "offset": "shift", "interactions": 0}
    prior = make(
        "TariffRegressor", estimator=black_box, excluded_features=["cover", "zone"], **roles
    )
    roles |= {"prior": prior.fit(X, y).tariff_, "max_change": 0.15}
    roles |= {"controls": {"zone": "average"}, "estimator": black_box}
    roles |= {"large_loss": 0.95, "large_loss_per": "row"}
    local, remote = (make("TariffRegressor", **roles).fit(*data) for data in ((X, y), spread(book)))
    pd.testing.assert_frame_equal(remote.tariff_.to_frame(), local.tariff_.to_frame(), atol=1e-6)
    assert remote.tariff_.loadings == pytest.approx(local.tariff_.loadings)
    assert (
        0.149
        < np.abs(remote.predict(X) / (roles["prior"].predict(X) * X["years"]) - 1).max()
        < 0.15
    )


@pytest.mark.filterwarnings("ignore::ratesmith.exceptions.BlackBoxWarning")
def test_the_classifier_is_the_same_as_in_memory(book):
    data = book.assign(claims=np.where(book["claims"] > 0, "yes", "no")).drop(columns="years")
    X, y = spread(data)
    local, remote = (make("TariffClassifier", estimator=lambda f: [0.5] * len(f)) for _ in range(2))
    local.fit(data.drop(columns="claims"), data["claims"])
    remote.fit(X, y)
    assert_allclose(remote.predict_proba(X).compute(), local.predict_proba(data), rtol=1e-6)
    assert remote.predict(X).compute().tolist() == local.predict(data).tolist()


def test_explain_and_the_tariff_are_lazy_too(book):
    model = GLMRegressor(exposure="years").fit(book.drop(columns="claims"), book["claims"])
    X, _ = spread(book)
    pd.testing.assert_frame_equal(model.explain(X).compute(), model.explain(book))
    assert_allclose(model.tariff_.predict(X).compute(), model.tariff_.predict(book))


def read_by_age(book):
    X, y = spread(book)
    return read_dask_portfolio(
        X,
        y,
        None,
        family=Family.named(),
        exposure="years",
        offset=None,
        categorical_features=None,
        cv=3,
        groups=X["age"],
        seed=0,
        n_jobs=None,
    )


def test_a_sample_never_passes_for_all_rows(book):
    data = read_by_age(book)
    for name in ("frame", "rows"):
        with pytest.raises(TypeError, match="stay on its workers"):
            getattr(data, name)
    assert data.columns == book.columns.drop("claims").tolist()
    assert 0 < len(data.frame_at_hand) < data.n_rows == (book["years"] > 0).sum()


def test_a_group_stays_in_one_fold_across_partitions(book):
    rows = read_by_age(book).sample(len(book), 0).rows
    folds = pd.Series(rows.stratum).groupby(rows.columns["age"])
    assert (folds.nunique() == 1).all()
    assert set(folds.first()) == {0, 1, 2}


def test_errors_name_the_partition_or_the_remedy(book):
    X, y = spread(book.assign(years=book["years"].mask(book.index == 905, -1.0)))
    with pytest.raises(ValueError, match=r"partition 3.*'years'.*first at row 5"):
        GLMRegressor(exposure="years").fit(X, y)
    X, y = spread(book)
    with pytest.raises(ValueError, match="y must be a Dask Series"):
        GLMRegressor().fit(X, book["claims"])
    with pytest.raises(ValueError, match="must be fitted already"):
        MaidrrSurrogate(exposure="years").fit(X, y)
    with pytest.raises(TypeError, match=r"X\.compute\(\)"):
        RuleEnsemble().fit(X, y)


@pytest.mark.slow
@pytest.mark.parametrize("client", ["cluster"], indirect=True)
def test_a_worker_killed_in_the_middle_of_a_fit_changes_nothing(client, book, monkeypatch):
    expected = GLMRegressor(exposure="years").fit(book.drop(columns="claims"), book["claims"])
    total, calls = DaskParts.total, []

    def kill_a_worker_once(parts, *arguments):
        calls.append(arguments[0].__name__)
        if calls[-1] == "loss_and_gradient" and calls.count("loss_and_gradient") == 2:
            holder = next(iter(client.who_has(distributed.futures_of(parts.items)).values()))[0]
            nanny = next(n for n in client.cluster.workers.values() if n.worker_address == holder)
            psutil.Process(nanny.pid).kill()
        return total(parts, *arguments)

    psutil = pytest.importorskip("psutil")
    monkeypatch.setattr(DaskParts, "total", kill_a_worker_once)
    before = set(client.scheduler_info()["workers"])
    model = GLMRegressor(exposure="years").fit(*spread(book))
    assert_allclose(model.coef_, expected.coef_, atol=1e-9)
    assert before - set(client.scheduler_info()["workers"])


def test_a_sample_of_groups_holds_whole_groups_as_in_memory(book):
    book = book.assign(row=np.arange(len(book)) + 0.5, fleet=np.arange(len(book)) % 400)
    settings = {"family": Family.named(), "exposure": "years", "offset": None, "cv": 2, "seed": 0}
    settings |= {"categorical_features": None, "n_jobs": None}
    X, y = spread(book)
    samples = [
        read_dask_portfolio(X, y, None, groups=X["fleet"], **settings),
        read_portfolio(
            book.drop(columns="claims"), book["claims"], groups=book["fleet"], **settings
        ),
    ]
    on_dask, in_memory = (each.sample_of_groups(600).frame for each in samples)
    assert on_dask["row"].tolist() == in_memory["row"].tolist()
    assert 450 < len(in_memory) < 750
    assert (in_memory["fleet"].value_counts() == 6).all()


@pytest.mark.parametrize("levels", [[1, 2, 3], [1.5, 2, None], ["a", "b", "c"]])
def test_categories_that_differ_by_partition_stay_levels(levels):
    frame = pd.DataFrame({"zone": [levels[n] for n in (0, 1, 0, 1, 2, 2)], "y": [1, 4, 1, 4, 2, 2]})
    lazy = dd.from_pandas(frame, npartitions=2)
    for X in (lazy.astype({"zone": "category"}), lazy.categorize("zone")):
        model = GLMRegressor().fit(X[["zone"]], X["y"])
        assert model.predict(X).compute().tolist() == pytest.approx(frame["y"].tolist())
    unordered = lazy.assign(zone=lazy["zone"].astype("category").cat.as_ordered())
    with pytest.raises(ValueError, match="'zone' has other ordered categories"):
        GLMRegressor().fit(unordered[["zone"]], unordered["y"])


def test_some_columns_of_a_categorised_frame_are_fitted():
    columns = {"zone": list("abab"), "use": list("uuvv"), "other": 0, "years": 2.0}
    frame = pd.DataFrame(columns | {"y": [2, 6, 2, 6]})
    lazy = dd.from_pandas(frame, npartitions=2).categorize(["zone", "use"])
    for X in (lazy[["zone", "years"]], lazy[["zone", "use", "years"]]):
        model = GLMRegressor(exposure="years").fit(X, lazy["y"])
        assert model.predict(X).compute().tolist() == pytest.approx([2, 6, 2, 6])
        assert model.score(X, lazy["y"]) == pytest.approx(1)


def test_samples_of_equal_rows_are_as_in_memory_and_need_no_y(book, monkeypatch):
    monkeypatch.setattr("ratesmith.data.dask.keys._ROWS_A_BUCKET", 900)
    book = book[["zone", "cover", "claims"]].assign(years=book["years"].round())
    settings = {"family": Family.named("gamma"), "exposure": "years", "offset": None}
    shuffled = book.sample(frac=1, random_state=0)
    on_dask = read_dask_portfolio(spread(shuffled)[0], None, None, needs_y=False, **settings)
    in_memory = read_portfolio(book.drop(columns="claims"), None, needs_y=False, **settings)
    assert on_dask.mean_rate == 0
    samples = [each.sample(400, 1).sample(90, 1).frame for each in (on_dask, in_memory)]
    assert sorted(samples[0].to_csv(index=False).split()) == sorted(
        samples[1].to_csv(index=False).split()
    )
    with pytest.raises(ValueError, match="y"):
        read_dask_portfolio(spread(book)[0], None, None, **settings)
