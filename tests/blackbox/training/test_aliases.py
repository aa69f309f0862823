"""A booster's setting counts under each of its names, and the refit keeps the trial's settings."""

import inspect
import re

import catboost
import lightgbm
import numpy as np
import pandas as pd
import pytest
import xgboost
from blackbox.black_box_cases import black_box_of, lgbm, xgb
from sklearn.ensemble import BaggingRegressor, VotingRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from ratesmith import IBLMRegressor
from ratesmith.blackbox.calling.aliases import _ALIASES, names_of
from ratesmith.exceptions import BlackBoxWarning

RNG = np.random.default_rng(0)
X = pd.DataFrame({"age": RNG.integers(18, 60, 400), "noise": RNG.random(400)})
Y = RNG.poisson(2 + 2 * (X.age < 30)).astype(float)


def stopping(**changes):
    return lgbm(**{"n_estimators": 2, "n_iter_no_change": 3, "max_iter": 200} | changes)


def cat(**changes):
    return catboost.CatBoostRegressor(verbose=0, thread_count=1, depth=2, od_wait=5, **changes)


@pytest.mark.parametrize("setting", _ALIASES)
def test_every_name_in_the_libraries_sources_is_known(setting):
    groups = list(lightgbm.basic._ConfigAliases._get_all_param_aliases().values())
    source = inspect.getsource(catboost.core._process_synonyms_groups)
    groups += [re.findall(r"'(\w+)'", line) for line in source.splitlines()]
    known = {name for group in groups if setting in group for name in group}
    # CatBoost's ridge is compared with sums of weights, whatever the target's unit.
    assert known
    assert known - {"l2_leaf_reg"} <= {*names_of(setting)}


@pytest.mark.parametrize("name", ["max_iter", "nrounds", "num_tree", "num_iterations"])
def test_the_number_of_trees_is_chosen_under_any_name(name):
    plain = lgbm(n_estimators=200, early_stopping_round=3)
    aliased = lgbm(n_estimators=2, n_iter_no_change=3, **{name: 200})
    first, second = (black_box_of(one, X, Y).estimator.booster_ for one in (plain, aliased))
    assert 2 < first.num_trees() == second.num_trees() < 200


def test_iblm_reads_its_settings_under_any_name():
    plain = lightgbm.LGBMRegressor(n_estimators=7, objective="tweedie", random_state=3)
    aliased = lightgbm.LGBMRegressor(n_iter=7, loss="tweedie", seed=3, metrics="l1")
    first, second = (IBLMRegressor(one).fit(X, Y).predict(X) for one in (plain, aliased))
    np.testing.assert_array_equal(first, second)
    for settings in ({"app": "l2"}, {"linear_trees": True}, {"cat_feature": "0"}):
        with pytest.raises(ValueError, match=r"the booster (has|sets)"):
            IBLMRegressor(lightgbm.LGBMRegressor(**settings)).fit(X, Y)


def test_a_seed_under_another_name_is_not_replaced():
    assert black_box_of(xgb(seed=5), X, Y).estimator.random_state is None


def test_a_callback_derived_from_early_stopping_stops_early():
    class Patient(xgboost.callback.EarlyStopping):
        pass

    model = xgb(n_estimators=200, callbacks=[Patient(rounds=3)])
    assert black_box_of(model, X, Y).estimator.n_estimators < 200


@pytest.mark.parametrize("name", ["iterations", "num_trees"])
def test_catboost_is_refitted_with_the_settings_that_it_stopped_with(name, monkeypatch):
    fits, fit = [], catboost.CatBoostRegressor.fit

    def recorded(self, *arguments, **options):
        fits.append(fit(self, *arguments, **options).get_all_params())

    monkeypatch.setattr(catboost.CatBoostRegressor, "fit", recorded)
    black_box_of(cat(**{name: 300}), X.assign(zone=np.resize([*"abc"], len(X))), Y)
    trial, refit = fits
    assert refit["iterations"] < 200  # below which CatBoost would simplify its trees
    assert {key for key in trial if trial[key] != refit[key]} == {"iterations", "use_best_model"}


def test_catboost_gets_each_setting_under_the_name_in_the_grid():
    search = GridSearchCV(cat(), {"eta": [0.3], "iterations": [9]}, cv=2)
    assert black_box_of(search, X, Y).estimator.best_estimator_.tree_count_ == 9


def test_a_grids_candidate_and_a_bagged_booster_stop_early():
    search = GridSearchCV(Pipeline([("model", lgbm())]), {"model": [stopping()]}, cv=2)
    assert 2 < black_box_of(search, X, Y).estimator.best_estimator_[-1].n_estimators_ < 200
    bagged = black_box_of(BaggingRegressor(stopping(), 2), X, Y).estimator
    assert 2 < bagged.estimators_[0].n_estimators_ < 200


def test_a_frozen_part_keeps_its_settings():
    fitted = xgb(early_stopping_rounds=2).fit(X, Y, eval_set=[(X, Y)], verbose=False)
    before = fitted.get_params()
    black_box_of(VotingRegressor([("frozen", FrozenEstimator(fitted)), ("new", stopping())]), X, Y)
    assert fitted.get_params() == before


def test_a_rewritten_name_that_two_columns_share_is_pointed_out(recwarn):
    frame = X.set_axis(["car age", "car_age"], axis=1)
    black_box_of(black_box_of(lgbm(), frame, Y).estimator, frame[frame.columns[::-1]], Y)
    assert not recwarn.list
    with pytest.warns(BlackBoxWarning, match="taken to be 'car_age', but may be 'car age'"):
        black_box_of(lgbm().fit(frame[["car age"]], Y), frame, Y)
