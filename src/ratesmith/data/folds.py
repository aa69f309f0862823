"""Any cross-validation splitter as strata: sets of rows that every split treats alike."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import check_cv

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number

_RUN = 50_000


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
    def dealt(cls, cv: Any, n_units: int, unit: str) -> "Folds":
        """`cv` folds, each a stratum, or as many as there are rows or groups to deal."""
        check_number("cv", cv, 2, whole=True)
        if n_units < 2:
            raise ValueError(f"cross-validation cannot split 1 {unit}; give more data")
        held_out = np.eye(min(int(cv), n_units))
        return cls(1 - held_out, held_out)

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
    if cv is None:
        return Folds.none(), np.zeros(len(kept), dtype=np.int32)
    if isinstance(cv, Integral):
        return _deal(cv, None if groups is None else groups[kept], len(kept), seed)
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


def group_hashes(groups: Any) -> Ints:
    """A well-mixed unsigned number for each label, whatever other labels are beside it."""
    labels = pd.Series(groups).astype(float if groups.dtype.kind in "iuf" else object)
    return pd.util.hash_pandas_object(labels, index=False).to_numpy()


def deal_rows(n_folds: int, n_rows: int, seed: int, start: int, stop: int) -> Ints:
    """The folds of some consecutive rows.

    Rows are shuffled within long runs, so that a partition can deal its own without the others.
    """
    first = start - start % _RUN
    runs = [
        (at + np.random.default_rng([seed, at]).permutation(min(_RUN, n_rows - at))) % n_folds
        for at in range(first, stop, _RUN)
    ]
    return np.concatenate(runs, dtype=np.int32)[start - first : stop - first]


def _deal(cv: Any, groups: Any, n_rows: int, seed: int) -> tuple[Folds, Ints]:
    if groups is None:
        folds = Folds.dealt(cv, n_rows, "sample")
        return folds, deal_rows(len(folds), n_rows, seed, 0, n_rows)
    codes, labels = pd.factorize(groups, use_na_sentinel=False)
    folds = Folds.dealt(cv, len(labels), "group")
    return folds, deal_rows(len(folds), len(labels), seed, 0, len(labels))[codes]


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
