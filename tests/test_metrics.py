import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from estimators import skip_unless_searches_weigh_scores
from scipy import stats
from sklearn import metrics as reference
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import Pipeline

from ratesmith import metrics

RNG = np.random.default_rng(0)
YEARS = RNG.uniform(0.05, 2, 300)
TIMES = RNG.integers(1, 4, 300)
# Like a tariff, these have few distinct rates.
RATE = RNG.choice([0.3, 0.7, 1.1, 1.3, 1.9, 2.3], 300)
OTHER = RNG.choice([0.9, 1.7], 300)
CLAIMS = RNG.poisson(RATE * YEARS)

COMPARISONS = ["delta_deviance", "double_lift"]
FUNCTIONS = [name for name in metrics.__all__ if not name.lower().endswith("scorer")]
every_function = pytest.mark.parametrize("name", FUNCTIONS)


def call(name, y, prediction, other, **options):
    extra = [other] if name in COMPARISONS else []
    return np.asarray(getattr(metrics, name)(y, prediction, *extra, **options))


@every_function
def test_totals_equal_rates_whatever_the_row_order(name):
    rates = call(name, CLAIMS / YEARS, RATE, OTHER, sample_weight=YEARS * TIMES)
    order = np.argsort(CLAIMS)
    totals = [values[order] for values in (CLAIMS, RATE * YEARS, OTHER * YEARS)]
    shuffled = call(name, *totals, exposure=YEARS[order], sample_weight=TIMES[order])
    np.testing.assert_allclose(shuffled, rates)


@every_function
def test_a_weight_equals_repeated_rows(name):
    repeated = call(name, *(values.repeat(TIMES) for values in (CLAIMS, RATE, OTHER)))
    np.testing.assert_allclose(call(name, CLAIMS, RATE, OTHER, sample_weight=TIMES), repeated)


@every_function
def test_rows_without_exposure_are_ignored(name):
    padded = (np.r_[0, CLAIMS], np.r_[0, RATE], np.r_[np.nan, OTHER])
    np.testing.assert_array_equal(
        call(name, *padded, exposure=np.r_[0, YEARS]),
        call(name, CLAIMS, RATE, OTHER, exposure=YEARS),
    )


@pytest.mark.parametrize(
    ("family", "power"),
    [("gaussian", 0), ("poisson", 1), ("tweedie", 1.3), ("gamma", 2), ("inverse_gaussian", 3)],
)
def test_deviances_equal_those_of_scikit_learn(family, power):
    y = CLAIMS + (power >= 2) * 0.5
    shared = {"sample_weight": YEARS, "power": power}
    own, other = (reference.mean_tweedie_deviance(y, rate, **shared) for rate in (RATE, OTHER))
    explained = reference.d2_tweedie_score(y, RATE, **shared)
    shared["family"] = family
    assert metrics.deviance(y, RATE, **shared) == pytest.approx(own)
    assert metrics.deviance_explained(y, RATE, **shared) == pytest.approx(explained)
    assert metrics.delta_deviance(y, RATE, OTHER, **shared) == pytest.approx(own / other - 1)


def test_binomial_deviance_is_twice_the_log_loss():
    loss = reference.log_loss(CLAIMS > 0, RATE / 3, sample_weight=YEARS)
    own = metrics.deviance(CLAIMS > 0, RATE / 3, sample_weight=YEARS, family="binomial")
    assert own == pytest.approx(2 * loss)


def test_fidelity_equals_scipy_with_ties():
    surrogate = RATE * OTHER
    assert metrics.fidelity(
        RATE * YEARS, surrogate * YEARS, exposure=YEARS, sample_weight=1 / YEARS
    ).to_dict() == pytest.approx(
        {
            "r2_link": reference.explained_variance_score(np.log(RATE), np.log(surrogate)),
            "within_5": np.mean(abs(OTHER - 1) < 0.05 + 1e-9),
            "within_10": np.mean(abs(OTHER - 1) < 0.1 + 1e-9),
            "r2": reference.r2_score(RATE, surrogate),
            "pearson": stats.pearsonr(RATE, surrogate).statistic,
            "spearman": stats.spearmanr(RATE, surrogate).statistic,
        }
    )


def test_normalised_gini_of_a_binary_outcome_is_twice_the_auc_less_one():
    auc = reference.roc_auc_score(CLAIMS > 0, RATE, sample_weight=YEARS)
    own = metrics.gini(CLAIMS > 0, RATE, sample_weight=YEARS, normalize=True)
    assert own == pytest.approx(2 * auc - 1)


def test_gini_is_twice_the_area_above_the_concentration_curve():
    curve = metrics.concentration_curve(CLAIMS, RATE * YEARS, exposure=YEARS)
    area = reference.auc(curve["exposure_share"], curve["actual_share"])
    assert len(curve) == 7
    assert metrics.gini(CLAIMS, RATE * YEARS, exposure=YEARS) == pytest.approx(1 - 2 * area)


def test_the_curves_follow_rates_and_not_totals():
    arguments = {"y": [1, 4], "prediction": [3, 2], "exposure": [3, 1]}
    assert metrics.concentration_curve(**arguments).values.tolist()[1] == [0.75, 0.2]
    assert metrics.lorenz_curve(**arguments).values.tolist()[1] == [0.75, 0.6]


def test_a_constant_rate_has_no_gini_lift_or_correlation():
    assert metrics.gini(CLAIMS, 0.7 * YEARS, exposure=YEARS) == 0
    assert len(metrics.lift(CLAIMS, 0.7 * YEARS, exposure=YEARS)) == 1
    measures = metrics.fidelity(RATE * YEARS, 0.7 * YEARS, exposure=YEARS)
    assert measures.isna().tolist() == [False, True, True, False, False, False]


def test_fidelity_on_the_link_scale_is_weighted_and_needs_rates_that_the_link_takes():
    black_box, table, weight = np.array([0.1, 0.2, 0.4]), np.array([0.105, 0.22, 0.3]), [1, 2, 5]
    for options, link in [({}, np.log), ({"family": "binomial"}, stats.logistic.ppf)]:
        found = metrics.fidelity(black_box, table, sample_weight=weight, **options)
        assert found["r2_link"] == pytest.approx(
            reference.explained_variance_score(link(black_box), link(table), sample_weight=weight)
        )
        assert found[["within_5", "within_10"]].tolist() == [1 / 8, 3 / 8]
    found = metrics.fidelity([0, 1, 2, 4], [0, 1, -2, 4])
    assert np.isnan(found["r2_link"])
    assert found["within_5"] == 0.75
    assert metrics.fidelity([0, 1], [1, 2], link="identity")["r2_link"] == 1
    assert np.isnan(metrics.fidelity(0.7 * YEARS, RATE * YEARS, exposure=YEARS)["r2_link"])


def test_undefined_measures_are_nan():
    assert np.isnan(metrics.gini([0, 0], [1, 2]))
    assert np.isnan(metrics.deviance_explained([0, 0], [1, 2]))
    assert np.isnan(metrics.delta_deviance([1, 1], [1, 2], [1, 1]))
    assert metrics.concentration_curve([0, 0], [1, 2])["actual_share"].isna().all()


def test_lift_bins_hold_equal_exposure():
    table = metrics.lift([8, 1, 0, 2], [12, 1, 2, 3], exposure=[3, 1, 1, 1], n_bins=2)
    assert table.to_dict("list") == {
        "exposure": [3, 3],
        "actual": [3, 8],
        "expected": [6, 12],
        "actual_rate": [1, 8 / 3],
        "expected_rate": [2, 4],
        "ratio": [0.5, 8 / 12],
    }


def test_gaussian_double_lift_is_ordered_by_the_difference():
    own, other = np.array([-1, 0.1, 0.3]), np.array([-3, 0.1, 0.1 + 0.2])
    table = metrics.double_lift([5, -1, -2], own, other, family="gaussian")
    assert table["actual"].tolist() == [-3, 5]


def test_number_bands_hold_the_rows_that_their_labels_say():
    mileage = pd.Series(np.where(TIMES == 1, np.nan, YEARS * 1234.5), name="mileage")
    table = metrics.actual_vs_expected(CLAIMS, RATE, by=mileage, exposure=YEARS, n_bins=4)
    assert (table.index.name, len(table), table.index[-1]) == ("mileage", 5, "(missing)")
    assert table["actual"].iloc[-1] == pytest.approx(CLAIMS[TIMES == 1].sum())
    for label, row in table[:-1].iterrows():
        low, high = map(float, label[1:-1].split(", "))
        inside = mileage.between(low, high, inclusive="right")
        assert len(label) < 17
        assert row["expected"] == pytest.approx(RATE[inside].sum())
        assert row["exposure"] == pytest.approx(YEARS[TIMES > 1].sum() / 4, abs=2)


@pytest.mark.parametrize(
    ("by", "actual"),
    [
        (None, {"all": 7}),
        ([30, 20.5, None], {"20.5": 2, "30": 1, "(missing)": 4}),
        (["2024-02-01", "2024-01-01", "2024-02-01"], {"2024-01-01": 2, "2024-02-01": 5}),
        ([np.nan] * 3, {"(missing)": 7}),
        (pd.Series([True, False, True], index=[2, 2, 0]), {"False": 2, "True": 5}),
        (pd.Categorical(["hi", "lo", "hi"], ["lo", "mid", "hi"], True), {"lo": 2, "hi": 5}),
        (pl.Series(["hi", "lo", "hi"], dtype=pl.Enum(["lo", "hi"])), {"lo": 2, "hi": 5}),
        (["(missing)", None, "a"], {'"(missing)"': 1, "a": 4, "(missing)": 2}),
    ],
)
def test_each_level_has_a_row_in_its_own_order(by, actual):
    table = metrics.actual_vs_expected([1, 2, 4], [1, 1, 1], by=by)
    assert list(table["actual"].items()) == list(actual.items())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prediction": [1]}, "prediction has 1 values for 2 rows"),
        ({"prediction": [1, np.nan]}, "prediction has 1 missing or infinite value .first at row 1"),
        ({"prediction": [1, -2]}, "cannot predict .first at row 1: -2.0.*link scale"),
        ({"y": [-1, 1]}, "y has 1 negative value"),
        ({"exposure": "years"}, r"exposure=X\['years'\]"),
        ({"exposure": [1, 0]}, "zero value where y is not zero"),
        ({"sample_weight": [0, 0]}, "no row has any weight"),
        ({"family": "gamma"}, "family='gamma' does not allow"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        metrics.deviance(**{"y": [0, 1], "prediction": [1, 1], **arguments})


def test_a_name_in_place_of_a_feature_is_refused():
    with pytest.raises(ValueError, match="by is 'zone'; give a feature's 2 values"):
        metrics.actual_vs_expected([0, 1], [1, 1], by="zone")


class Known(RegressorMixin, BaseEstimator):
    """Predicts the first column as the rate, under either exposure convention."""

    def __init__(self, exposure=None, family="tweedie", power=1.2):
        self.exposure = exposure
        self.family = family
        self.power = power

    def fit(self, X, y, sample_weight=None):
        self.is_fitted_ = True
        return self

    def predict(self, X):
        X = pd.DataFrame(X)
        return X.iloc[:, 0] * (1 if self.exposure is None else X[self.exposure])


POLICIES = pd.DataFrame({"rate": RATE, "years": YEARS})
FOLDS = list(KFold(3).split(POLICIES))


def true_score(rows=slice(None), power=1.2, weight=YEARS):
    rates = (CLAIMS / YEARS)[rows], RATE[rows]
    return -reference.mean_tweedie_deviance(*rates, sample_weight=weight[rows], power=power)


def renaming_pipeline():
    columns = make_column_transformer(("passthrough", ["rate", "years"]))
    steps = [("columns", columns.set_output(transform="pandas")), ("nothing", "passthrough")]
    return Pipeline([*steps, ("model", Known("passthrough__years"))])


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (Known("years"), POLICIES),
        (Known(1), POLICIES.to_numpy()),
        (renaming_pipeline(), POLICIES),
        (FrozenEstimator(renaming_pipeline().fit(POLICIES, CLAIMS)), POLICIES),
        (GridSearchCV(renaming_pipeline(), {"model__power": [1.2]}, cv=2), POLICIES),
    ],
)
@pytest.mark.parametrize("routing", [False, True])
def test_a_scorer_finds_the_exposure_and_family_of_the_final_model(model, X, routing):
    scorer = pickle.loads(pickle.dumps(metrics.deviance_scorer))
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = cross_val_score(model, X, CLAIMS, scoring=scorer, cv=FOLDS)
    np.testing.assert_allclose(scores, [true_score(test) for _, test in FOLDS])


@pytest.mark.parametrize("several", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_the_weights_of_a_search_reach_the_scorer(routing, several):
    skip_unless_searches_weigh_scores(routing)
    scorers = {"score": metrics.deviance_scorer, "gini": metrics.gini_scorer}
    with sklearn.config_context(enable_metadata_routing=routing):
        model = Known().set_fit_request(sample_weight=True) if routing else Known()
        scoring = scorers if several else scorers["score"]
        search = GridSearchCV(model, {"power": [1.2]}, scoring=scoring, cv=FOLDS, refit="score")
        search.fit(POLICIES, CLAIMS / YEARS, sample_weight=YEARS)
    assert search.best_score_ == pytest.approx(np.mean([true_score(test) for _, test in FOLDS]))


def test_a_scorers_options_override_the_estimator():
    scorer = metrics.Scorer(metrics.deviance, greater_is_better=False, power=1.7)
    score = scorer(Known("years"), POLICIES, CLAIMS, sample_weight=TIMES)
    assert score == pytest.approx(true_score(power=1.7, weight=YEARS * TIMES))


def test_an_estimator_without_a_family_is_scored_as_poisson():
    model = PoissonRegressor().fit(POLICIES, CLAIMS)
    score = metrics.deviance_explained_scorer(model, POLICIES, CLAIMS, sample_weight=YEARS)
    assert score == pytest.approx(model.score(POLICIES, CLAIMS, sample_weight=YEARS))
