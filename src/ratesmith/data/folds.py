"""Any cross-validation splitter as strata: sets of rows that every split treats alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold, KFold, check_cv

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number


@dataclass(frozen=True)
class Folds:
    """How often each stratum counts in each split's training and test rows: splits x strata."""

    train: Floats
    test: Floats

    @classmethod
    def none(cls) -> "Folds":
        """One stratum and no split."""
        return cls(np.empty((0, 1)), np.empty((0, 1)))

    @classmethod
    def leave_one_stratum_out(cls, n_strata: int) -> "Folds":
        return cls(1 - np.eye(n_strata), np.eye(n_strata))

    @property
    def n_strata(self) -> int:
        return self.train.shape[1]

    def __len__(self) -> int:
        return len(self.train)


def make_folds(
    cv: Any, frame: pd.DataFrame, y: Any, groups: Any, kept: Ints, seed: int
) -> tuple[Folds, Ints]:
    """The folds, and the stratum of each kept row.

    A number deals the kept rows into shuffled folds. A splitter, or a list of splits, refers to
    all of the user's rows, those without weight too.
    """
    groups = read_groups(groups, len(frame))
    if isinstance(cv, Integral):
        check_number("cv", cv, 2, whole=True)
        return _deal(int(cv), None if groups is None else groups[kept], len(kept), seed)
    labels = None if y is None else np.asarray(y).reshape(-1)
    return _strata_of(check_cv(cv).split(frame, labels, groups), len(frame), kept)


def read_groups(groups: Any, n_rows: int) -> Any:
    """Checked group labels, or None."""
    if groups is None:
        return None
    labels = np.asarray(groups).reshape(-1)
    if len(labels) != n_rows:
        raise ValueError(f"groups has {len(labels):,} values for {n_rows:,} rows; give one a row")
    return labels


def _deal(n_folds: int, groups: Any, n_rows: int, seed: int) -> tuple[Folds, Ints]:
    codes = None if groups is None else pd.factorize(groups, use_na_sentinel=False)[0]
    n_units = n_rows if codes is None else int(codes.max()) + 1
    if n_units < 2:
        unit = "sample" if groups is None else "group"
        raise ValueError(f"cross-validation cannot split 1 {unit}; give more data")
    n_folds = min(n_folds, n_units)
    splitter = (KFold if groups is None else GroupKFold)(n_folds, shuffle=True, random_state=seed)
    stratum = np.empty(n_rows, dtype=np.int32)
    for fold, (_, test) in enumerate(splitter.split(stratum, groups=codes)):
        stratum[test] = fold
    return Folds.leave_one_stratum_out(n_folds), stratum


def _strata_of(splits: Iterable[Any], n_rows: int, kept: Ints) -> tuple[Folds, Ints]:
    stratum = np.zeros(len(kept), dtype=np.int64)
    counts = np.empty((0, 1))
    every_row = np.arange(n_rows)
    for split in splits:
        for rows in split:
            times = np.bincount(every_row[rows], minlength=n_rows)[kept]
            width = int(times.max()) + 1
            stratum, keys = pd.factorize(stratum * width + times)
            counts = np.vstack([counts[:, keys // width], keys % width])
    if not len(counts):
        raise ValueError("cv gave no splits; pass a number, a splitter or a list of splits")
    train, test = np.ascontiguousarray(counts[0::2]), np.ascontiguousarray(counts[1::2])
    return Folds(train, test), stratum.astype(np.int32)
