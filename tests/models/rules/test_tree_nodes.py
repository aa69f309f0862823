import numpy as np
import pandas as pd
import pytest
from blackbox.black_box_cases import effects_of, lgbm

from ratesmith.models.rules.tree_nodes import Interval, LevelSet, walk_nodes


def test_a_split_on_codes_names_its_levels():
    X = pd.DataFrame({"zone": pd.Categorical([*"ZAM"] * 40, [*"ZAM"])})
    model = lgbm(n_estimators=1, num_leaves=2).fit(X, np.where(X.zone == "A", 1.0, 5.0))
    effects = effects_of(model, X.astype(str))
    labels = [*effects.background.schema["zone"].levels, None]
    root, *children = walk_nodes(effects.trees)
    assert (root.feature, root.conditions, root.depth) == ("zone", {}, 0)
    assert root.gain == pytest.approx(model.booster_.feature_importance("gain")[0])
    dear = max(children, key=lambda node: node.value).conditions["zone"]
    assert {labels[code] for code in dear.codes} - {None} == {"Z", "M"}


def test_conditions_on_one_feature_merge():
    assert Interval(-np.inf, 30, True) & Interval(20, 50, False) == Interval(20, 30, False)
    assert LevelSet(frozenset({0, 1})) & LevelSet(frozenset({1, 2})) == LevelSet(frozenset({1}))
