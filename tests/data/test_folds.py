import numpy as np
import pandas as pd
import pytest
from sklearn import model_selection as splitters

from ratesmith.data.folds import make_folds

ROWS = np.arange(24)
FRAME, Y, GROUPS, KEPT = pd.DataFrame({"x": ROWS}), ROWS % 2.0, ROWS // 3, ROWS[ROWS % 5 > 0]


@pytest.mark.parametrize(
    "cv",
    [
        splitters.KFold(4, shuffle=True, random_state=0),
        splitters.RepeatedKFold(n_splits=3, n_repeats=30, random_state=0),
        splitters.StratifiedKFold(3),
        splitters.ShuffleSplit(4, train_size=0.5, test_size=0.2, random_state=0),
        splitters.TimeSeriesSplit(3, gap=1),
        splitters.PredefinedSplit(ROWS % 3 - 1),
        splitters.LeaveOneOut(),
        splitters.GroupKFold(3),
        [([1, 1, 1, 2, 7], [3, 4]), (ROWS < 9, ROWS >= 9)],
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_strata_rebuild_the_splits_of_any_splitter(cv):
    groups = GROUPS if isinstance(cv, splitters.GroupKFold) else None
    folds, stratum = make_folds(cv, FRAME, Y, groups, KEPT, seed=0)
    splits = cv if isinstance(cv, list) else list(cv.split(FRAME, Y, groups))
    assert set(stratum) == set(range(folds.n_strata))
    for split, *counts in zip(splits, folds.train, folds.test, strict=True):
        for rows, times in zip(split, counts, strict=True):
            expected = sorted(row for row in ROWS[rows] if row in KEPT)
            assert KEPT.repeat(times[stratum].astype(int)).tolist() == expected


def test_a_number_deals_even_folds_by_its_seed():
    (folds, first), (_, again), (_, other) = (
        make_folds(4, FRAME, Y, None, KEPT, seed) for seed in (0, 0, 1)
    )
    assert sorted(np.bincount(first)) == [4, 5, 5, 5]
    assert first.tolist() == again.tolist() != other.tolist()
    assert (folds.train + folds.test == 1).all()
    assert (folds.test.sum(axis=0) == 1).all()


def test_a_group_stays_in_one_fold():
    groups = np.array([*"abcdefg", None])[GROUPS]
    folds, stratum = make_folds(20, FRAME, Y, groups, KEPT, seed=0)
    assert len(folds) == len(set(zip(groups[KEPT], stratum, strict=True))) == 8


@pytest.mark.parametrize(
    ("cv", "groups", "message"),
    [(1, None, "cv=1"), ([], None, "no splits"), (3, [0] * 24, "1 group")],
)
def test_impossible_folds_are_refused(cv, groups, message):
    with pytest.raises(ValueError, match=message):
        make_folds(cv, FRAME, Y, groups, KEPT, seed=0)
