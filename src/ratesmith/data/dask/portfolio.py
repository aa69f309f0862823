"""A portfolio whose rows stay on Dask workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from numbers import Integral
from operator import getitem
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Floats, Ints
from ratesmith.data.dask import parts as dask_parts
from ratesmith.data.dask.keys import row_keys
from ratesmith.data.dask.parts import DaskParts, call_with, compute, persist, unpack
from ratesmith.data.distribution import Distribution
from ratesmith.data.families import Family
from ratesmith.data.folds import Folds, deal_rows, group_hashes, make_folds
from ratesmith.data.frames import as_frame
from ratesmith.data.keys import keys_of
from ratesmith.data.outcomes import Outcomes, read_exposure, read_outcomes
from ratesmith.data.portfolio import (
    Portfolio,
    Roles,
    Rows,
    code_rows_of,
    refuse_impossible_mean,
)
from ratesmith.data.schema import MAX_LEVELS, Schema, infer_schema

_ROWS_AT_HAND = 1_000

#: From a partition's `X`, `y` and `sample_weight`.
_Reader = Callable[[pd.DataFrame, Any, Any], Outcomes]


def _refuse_rows(portfolio: Portfolio) -> NoReturn:
    raise TypeError(
        "the rows of a Dask frame stay on its workers; sum over portfolio.parts, take "
        "portfolio.sample, or fit on X.compute()"
    )


@dataclass(frozen=True)
class DaskPortfolio(Portfolio):
    """Its rows are reached through `parts` and `sample`. `frame` and `rows` raise."""

    frame: Any = field(default=property(_refuse_rows), init=False, repr=False, compare=False)
    rows: Any = field(default=property(_refuse_rows), init=False, repr=False, compare=False)
    coded: list[Any] = field(default_factory=list)
    #: The position of each part's first row, then the number of rows.
    starts: Any = None
    sampled_frame: Any = None

    @cached_property
    def parts(self) -> DaskParts[Rows]:
        return DaskParts(self.coded, self.n_jobs)

    @property
    def is_in_memory(self) -> bool:
        return False

    @property
    def n_rows(self) -> int:
        return int(self.starts[-1])

    @property
    def frame_at_hand(self) -> pd.DataFrame:
        return self.sampled_frame

    def sample(self, max_rows: int | None, seed: int) -> Portfolio:
        if max_rows is None:
            raise ValueError("max_rows=None would fetch every row of a Dask frame; give a number")
        return self.take(self._sample_positions(max_rows, seed))

    def draws(self, seed: int) -> Floats:
        _refuse_rows(self)

    def with_rows(self, change: Callable[..., Rows], *arguments: Any) -> Portfolio:
        return replace(self, coded=list(self.parts.map(change, *arguments).items))

    def take(self, rows: Ints) -> Portfolio:
        """The rows at some sorted positions, in memory. Their groups are known by hash."""
        pieces = compute(self._at(self.coded, Rows.take, rows))
        keys = np.concatenate(compute(self._at(self.keys, getitem, rows)))
        if not isinstance(rows, slice):  # as in memory, a sample of all the rows keeps their keys
            keys = keys_of(keys)
        columns = {
            name: np.concatenate([piece.columns[name] for piece in pieces])
            for name in pieces[0].columns
        }
        y, weight, stratum = (
            np.concatenate([getattr(piece, name) for piece in pieces])
            for name in ("y", "weight", "stratum")
        )
        offset = None if self.offset is None else np.concatenate([p.offset for p in pieces])
        coded = {
            name: columns[name].astype(float if feature.is_numeric else np.int32)
            for name, feature in self.schema.items()
        }
        raw = columns | {name: self.schema.decode(name, column) for name, column in coded.items()}
        frame = pd.DataFrame({name: raw[name] for name in self.columns})
        taken = Rows(coded, y, weight, offset, stratum)
        groups = columns.get(dask_parts.GROUPS)
        settings = self.exposure, self.offset, groups, self.folds, self.n_jobs
        return Portfolio(
            self.schema, self.family, frame, taken, *settings, left_out=self.left_out, keys=keys
        )

    @property
    def _key_parts(self) -> DaskParts[Ints]:
        return DaskParts(self.keys, self.n_jobs)

    def _in_groups_below(self, limit: np.uint64) -> Ints | None:
        shares = list(self.parts.results(_in_groups_below, limit))
        if shares[0] is None:
            return None
        return np.concatenate([own + at for own, at in zip(shares, self.starts, strict=False)])

    def _numbers(self, names: list[str], positions: Any) -> dict[str, Distribution]:
        pieces = compute(self._at(self.coded, Rows.distributions, positions, names))
        return {
            name: Distribution.of(
                np.concatenate([piece[name].values for piece in pieces]).astype(float),
                np.concatenate([piece[name].weight for piece in pieces]),
            )
            for name in names
        }

    def _at(self, parts: list[Any], function: Any, positions: Any, *arguments: Any) -> list[Any]:
        """A call for each part, with its share of some sorted positions, or of a whole slice."""
        if isinstance(positions, slice):
            return [call_with(function, part, positions, *arguments) for part in parts]
        shares = np.split(positions, np.searchsorted(positions, self.starts[1:-1]))
        return [
            call_with(function, part, share - start, *arguments)
            for part, share, start in zip(parts, shares, self.starts, strict=False)
        ]


def _in_groups_below(rows: Rows, limit: np.uint64) -> Ints | None:
    hashes = rows.columns.get(dask_parts.GROUPS)
    return None if hashes is None else np.flatnonzero(hashes < limit)


class _Survey(NamedTuple):
    n_rows: int
    weight: float
    mean: float
    #: The positions of the rows that carry no weight.
    idle: Ints
    #: For each feature, enough values to tell its kind and levels.
    values: dict[str, pd.Series]


def read_dask_portfolio(
    X: Any,
    y: Any,
    sample_weight: Any,
    *,
    family: Family,
    exposure: Any,
    offset: Any,
    categorical_features: Any = None,
    cv: Any = None,
    groups: Any = None,
    seed: int = 0,
    n_jobs: int | None = None,
    needs_y: bool = True,
) -> DaskPortfolio:
    """Read the partitions twice: once to find the levels, and once to code them.

    With `needs_y=False`, a `y` of None reads as zeros.
    """
    empty = as_frame(X._meta)
    roles = Roles.of(empty, exposure, offset, categorical_features)
    vectors = {dask_parts.Y: y, dask_parts.WEIGHT: sample_weight, dask_parts.GROUPS: groups}
    partitions = dask_parts.packed_partitions(X, vectors)
    is_split = cv is not None and not isinstance(cv, Integral)
    read = partial(read_outcomes, exposure=roles.exposure, family=family, needs_y=needs_y)
    surveys = compute(
        [call_with(_survey, part, n, roles, read, is_split) for n, part in enumerate(partitions)]
    )
    used = [number for number, survey in enumerate(surveys) if survey.n_rows]
    if not used:
        raise ValueError("X has no row with weight or exposure; give rows that carry weight")
    kept = [surveys[number] for number in used]
    starts = np.cumsum([0] + [survey.n_rows for survey in kept])
    values = {name: _joined([survey.values[name] for survey in kept]) for name in roles.features}
    schema = infer_schema(values, roles.categorical, int(starts[-1]), empty.columns)
    folds, dealers = _plan_folds(cv, groups is not None, surveys, starts, seed)
    coded = persist(
        [
            call_with(_code, partitions[number], number, roles, read, schema, dealer)
            for number, dealer in zip(used, dealers, strict=True)
        ]
    )
    settings = roles.exposure, roles.offset, None, folds, n_jobs
    if y is not None:
        mean = np.average([s.mean for s in kept], weights=[s.weight for s in kept])
        refuse_impossible_mean(float(mean), family)
    keys = row_keys(coded, schema, int(starts[-1]))
    idle = partial(_idle_rows, partitions, read)
    portfolio = DaskPortfolio(schema, family, *settings, coded, starts, empty, keys=keys, idle=idle)
    return replace(portfolio, sampled_frame=portfolio.sample(_ROWS_AT_HAND, seed).frame)


def _idle_rows(partitions: list[Any], read: _Reader) -> pd.DataFrame:
    return pd.concat(compute([call_with(_idle_in, part, read) for part in partitions]))


def _idle_in(packed: pd.DataFrame, read: _Reader) -> pd.DataFrame:
    frame, y, sample_weight, _ = unpack(packed)
    return frame[read(frame, y, sample_weight).weight == 0]


def _joined(pieces: list[pd.Series]) -> pd.Series:
    """The partitions' values as one column. pandas would drop categories that differ."""
    joined = pd.concat(pieces, ignore_index=True)
    kinds = [piece.dtype for piece in pieces if isinstance(piece.dtype, pd.CategoricalDtype)]
    if not kinds or isinstance(joined.dtype, pd.CategoricalDtype):
        return joined
    if any(kind.ordered for kind in kinds):
        raise ValueError(
            f"column {joined.name!r} has other ordered categories in each partition, so their "
            "order is unknown; give it one pandas.CategoricalDtype, with X.astype"
        )
    return joined.astype("category")


class _Dealer(NamedTuple):
    """Gives a partition's rows their strata: these, or else dealt into `n_folds`."""

    strata: Ints | None = None
    n_folds: int = 1
    start: int = 0
    n_rows: int = 0
    seed: int = 0

    def __call__(self, count: int, hashes: Ints | None) -> Ints:
        if self.strata is not None:
            return self.strata
        if self.n_folds == 1:
            return np.zeros(count, dtype=np.int32)
        if hashes is None:
            return deal_rows(self.n_folds, self.n_rows, self.seed, self.start, self.start + count)
        # By hash, so that a group's fold does not depend on the partition.
        mixed = pd.util.hash_array(hashes + np.uint64(self.seed))
        return (mixed % np.uint64(self.n_folds)).astype(np.int32)


def _plan_folds(
    cv: Any, has_groups: bool, surveys: list[_Survey], starts: Ints, seed: int
) -> tuple[Folds, list[_Dealer]]:
    n_rows = int(starts[-1])
    if cv is None:
        return Folds.none(), [_Dealer()] * (len(starts) - 1)
    if isinstance(cv, Integral):
        folds = Folds.dealt(cv, n_rows, "sample")
        return folds, [_Dealer(None, len(folds), int(at), n_rows, seed) for at in starts[:-1]]
    if has_groups:
        raise ValueError("with a Dask frame and groups, cv must be a number of folds")
    counted = [~np.isin(np.arange(s.n_rows + len(s.idle)), s.idle) for s in surveys]
    is_kept = np.concatenate(counted)
    positions = pd.DataFrame(index=pd.RangeIndex(len(is_kept)))
    try:
        folds, strata = make_folds(cv, positions, None, None, np.flatnonzero(is_kept), seed)
    except (TypeError, ValueError) as error:
        error.add_note("With a Dask frame, a splitter sees only the number of rows.")
        raise
    return folds, [_Dealer(share) for share in np.split(strata, starts[1:-1])]


@contextmanager
def _in_partition(number: int) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"in partition {number}, {error}") from error


def _survey(
    packed: pd.DataFrame, number: int, roles: Roles, read: _Reader, lists_idle: bool
) -> _Survey:
    frame, y, sample_weight, _ = unpack(packed)
    with _in_partition(number):
        outcomes = read(frame, y, sample_weight)
    is_kept, weight = outcomes.weight > 0, float(outcomes.weight.sum())
    mean = float(outcomes.weight @ outcomes.y) / (weight or 1)
    values = {}
    for name in roles.features:
        column = frame[name][is_kept]
        is_number = column.dtype.kind in "fiu" and name not in roles.categorical
        shown = column.head(100) if is_number else column.drop_duplicates().head(MAX_LEVELS + 2)
        is_missing = column.isna().to_numpy() | pd.isna(column.to_numpy())
        values[name] = pd.concat([shown, column[is_missing].head(1)], ignore_index=True)
    return _Survey(int(is_kept.sum()), weight, mean, np.flatnonzero(~is_kept & lists_idle), values)


def _code(
    packed: pd.DataFrame, number: int, roles: Roles, read: _Reader, schema: Schema, deal: _Dealer
) -> Rows:
    frame, y, sample_weight, groups = unpack(packed)
    with _in_partition(number):
        outcomes = read(frame, y, sample_weight)
        is_kept = outcomes.weight > 0
        hashes = None if groups is None else group_hashes(groups[is_kept])
        strata = deal(int(is_kept.sum()), hashes)
        rows = code_rows_of(frame, outcomes, is_kept, schema, roles.offset, strata)
    columns = {name: _narrowed(column) for name, column in rows.columns.items()}
    if roles.exposure is not None:  # a black box may have been trained on it
        columns[roles.exposure] = read_exposure(frame, roles.exposure)[is_kept]
    if roles.offset is not None and rows.offset is not None:
        columns[roles.offset] = rows.offset
    if hashes is not None:
        columns[dask_parts.GROUPS] = hashes
    return replace(rows, columns=columns)


def _narrowed(column: Column) -> Column:
    """Whole numbers in two bytes each, where they fit."""
    with np.errstate(invalid="ignore"):
        narrow = column.astype(np.int16)
    return narrow if np.array_equal(narrow, column) else column
