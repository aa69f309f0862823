import numpy as np
import pandas as pd
import pytest
from blackbox.black_box_cases import effects_of, lgbm

from ratesmith.blackbox.trees.conditions import Interval, walk_nodes


def test_a_split_on_codes_names_its_levels():
    X = pd.DataFrame({"zone": pd.Categorical([*"ZAM"] * 40, [*"ZAM"])})
    model = lgbm(n_estimators=1, num_leaves=2).fit(X, np.where(X.zone == "A", 1.0, 5.0))
    effects = effects_of(model, X.astype(str))
    labels = [*effects.background.schema["zone"].levels, None]
    root, *children = walk_nodes(effects.trees)
    nodes = effects.trees.nodes
    assert (root.conditions, root.depth, root.gain) == ({}, 0, 0)
    for child in children:
        assert (list(child.conditions), child.depth) == (["zone"], 1)
        assert child.gain == pytest.approx(model.booster_.feature_importance("gain")[0])
    dear = max(children, key=lambda node: nodes.value[node.position]).conditions["zone"]
    assert {labels[code] for code in dear} - {None} == {"Z", "M"}


def test_conditions_on_one_feature_merge():
    assert Interval(-np.inf, 30, True) & Interval(20, 50, False) == Interval(20, 30, False)
    X = pd.DataFrame({"zone": pd.Categorical([*"ZAM"] * 40)})
    model = lgbm(n_estimators=1, num_leaves=3).fit(X, X.zone.cat.codes**2)
    effects = effects_of(model, X)
    leaves = [node for node in walk_nodes(effects.trees) if node.depth == 2]
    assert [len(node.conditions["zone"] & {0, 1, 2}) for node in leaves] == [1, 1]
