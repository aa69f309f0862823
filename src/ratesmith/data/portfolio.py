"""The checked and coded training data that every method starts from."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.data.families import Family
from ratesmith.data.folds import Folds, group_hashes, make_folds, read_groups
from ratesmith.data.frames import as_frame
from ratesmith.data.identifiers import is_identifier
from ratesmith.data.keys import content_hashes, draws_of, keys_of
from ratesmith.data.noise import Noise
from ratesmith.data.outcomes import Outcomes, read_offset, read_outcomes
from ratesmith.data.parts import Parts, bytes_in, row_slices
from ratesmith.data.schema import Schema, column_name, column_names, infer_schema
from ratesmith.exceptions import warn

# Edges and medians need no more rows than this, and sorting more would dominate a large fit.
_MAX_ROWS_TO_SORT = 500_000
# Enough for a dispersion within a few per cent, and for the rows of any table of cells.
_MAX_ROWS_FOR_NOISE = 100_000
# The name of an offset that is no column of the user's.
_OWN_OFFSET = "ratesmith: offset"


@dataclass(frozen=True)
class Rows:
    """Coded rows, each with a positive weight. `y` is a rate."""

    columns: dict[str, Column]
    y: Floats
    weight: Floats
    offset: Floats | None
    stratum: Ints

    def __len__(self) -> int:
        return len(self.y)

    def __sizeof__(self) -> int:
        # Dask spills parts to disk by their size.
        return bytes_in(*self.columns.values(), self.y, self.weight, self.offset, self.stratum)

    def distributions(self, rows: Any, names: list[str]) -> dict[str, Distribution]:
        """Of some numbers, over some rows."""
        weight = self.weight[rows]
        return {name: Distribution.of(self.columns[name][rows], weight) for name in names}

    def with_more_offset(self, effect: Callable[[Columns], Any]) -> "Rows":
        offset = np.zeros(len(self)) if self.offset is None else self.offset
        return replace(self, offset=offset + effect(self.columns))

    def take(self, rows: Any) -> "Rows":
        return Rows(
            {name: column[rows] for name, column in self.columns.items()},
            self.y[rows],
            self.weight[rows],
            None if self.offset is None else self.offset[rows],
            self.stratum[rows],
        )


@dataclass(frozen=True)
class Portfolio:
    """Training data without its rows of zero weight.

    Sums over rows go through `parts`. `frame` and `rows` serve the steps that need the rows
    themselves, such as training a black box, and raise if the rows are on Dask workers.
    """

    schema: Schema
    family: Family
    #: The user's columns as they came, exposure and offset included.
    frame: pd.DataFrame
    rows: Rows
    exposure: str | None = None
    offset: str | None = None
    groups: Any = None
    folds: Folds = field(default_factory=Folds.none)
    n_jobs: int | None = None
    verbose: int = field(default=0, kw_only=True)
    #: Features that no term may use.
    left_out: tuple[str, ...] = field(default=(), kw_only=True)
    #: From each row's contents as they were read (`data.keys`). None has them made when needed.
    keys: Any = field(default=None, kw_only=True, repr=False)
    #: Fetches the user's rows of zero weight, if there are any.
    idle: Callable[[], pd.DataFrame] | None = field(default=None, kw_only=True, repr=False)

    @cached_property
    def parts(self) -> Parts[Rows]:
        return Parts([self.rows.take(rows) for rows in row_slices(len(self.rows))], self.n_jobs)

    @cached_property
    def stratum_sums(self) -> Floats:
        """Row count, weight and weighted `y` of each stratum: 3 x strata."""
        return self.parts.total(_stratum_sums, self.folds.n_strata)

    @property
    def is_in_memory(self) -> bool:
        """Whether `frame` and `rows` are available."""
        return True

    @property
    def frame_at_hand(self) -> pd.DataFrame:
        """Rows that show the columns and dtypes: all of them in memory, and a sample with Dask."""
        return self.frame

    @property
    def columns(self) -> list[str]:
        """The names of the user's columns, exposure and offset included."""
        return self.frame_at_hand.columns.tolist()

    @property
    def n_rows(self) -> int:
        return int(self.stratum_sums[0].sum())

    @property
    def total_weight(self) -> float:
        return float(self.stratum_sums[1].sum())

    @property
    def mean_rate(self) -> float:
        return float(self.stratum_sums[2].sum()) / self.total_weight

    def distribution(self, name: str) -> Distribution:
        """A number's distinct values, or every level and then missing, with their weights."""
        return self._distributions[name]

    def varies(self, name: str) -> bool:
        """Whether a feature is not left out, and takes two values or more, missing being one."""
        feature = self.schema[name]
        n_values = len(self.distribution(name)) + (feature.is_numeric and feature.has_missing)
        return n_values > 1 and name not in self.left_out

    @cached_property
    def noise(self) -> Noise:
        """Whether the rows are counts or costs, and policies or cells."""
        features = {name: self.schema[name] for name in self.schema if name not in self.left_out}
        rows = self.sample(_MAX_ROWS_FOR_NOISE, 0).rows
        return Noise(rows, replace(self.schema, features=features), self.family)

    @cached_property
    def identifiers(self) -> list[str]:
        """The features that name a policy or customer, with a row for each of its periods."""
        return [
            name
            for name in self.schema
            if is_identifier(name, self.schema, self.distribution(name), self.parts, self.n_rows)
        ]

    def without_identifiers(self, required: Collection[str]) -> "Portfolio":
        """With those identifiers left out that are not required, and a warning for each."""
        for name in self.identifiers:
            if name in required:
                outcome = "it is used as a rating factor, so drop it from X"
            elif self.groups is None:
                outcome = "it is left out"
            else:
                continue
            warn(
                f"column {name!r} looks like an identifier that repeats, as over the years of a "
                f"policy; {outcome}. Pass it to fit as groups=, so that a policy's rows stay in "
                "one fold; if it is a rating factor, name it in categorical_features"
            )
        left_out = tuple(name for name in self.identifiers if name not in required)
        return replace(self, left_out=left_out) if left_out else self

    @cached_property
    def _distributions(self) -> dict[str, Distribution]:
        features = self.schema.values()
        numbers = [feature.name for feature in features if feature.is_numeric]
        found = self._numbers(numbers, self._sample_positions(_MAX_ROWS_TO_SORT, 0))
        # The sample may have missed a rare flag.
        if flat := [name for name in numbers if len(found[name]) < 2]:
            found |= self._numbers(flat, slice(None))
        counts = [(f.name, len(f.levels) + f.has_missing) for f in features if not f.is_numeric]
        for (name, count), sums in zip(counts, self.parts.totals(_level_sums, counts), strict=True):
            found[name] = Distribution(np.arange(count), sums)
        return found

    def _numbers(self, names: list[str], positions: Any) -> dict[str, Distribution]:
        return self.rows.distributions(positions, names)

    def with_rows(self, change: Callable[..., Rows], *arguments: Any) -> "Portfolio":
        """With `change(rows, *arguments)` in place of the rows, which keep their number."""
        return replace(self, rows=change(self.rows, *arguments))

    def with_more_offset(self, effect: Callable[[Columns], Any]) -> "Portfolio":
        """With a function of the coded columns added to the offset. `frame` stays as it is."""
        return replace(self.with_rows(Rows.with_more_offset, effect), offset=_OWN_OFFSET)

    def take(self, rows: Ints) -> "Portfolio":
        """Some of the rows, under the same schema and folds."""
        groups = None if self.groups is None else self.groups[rows]
        # New keys, since those of a sample all have low draws.
        keys = keys_of(self._keys[rows])
        frame = self.frame.iloc[rows]
        return replace(self, frame=frame, rows=self.rows.take(rows), groups=groups, keys=keys)

    def draws(self, seed: int) -> Floats:
        """A uniform number in [0, 1) for each row in memory, whatever the order of the rows."""
        return draws_of(self._keys, seed)

    def sample(self, max_rows: int | None, seed: int) -> "Portfolio":
        """At most `max_rows` rows, drawn evenly, whatever their order. They keep their weights."""
        if max_rows is None or len(self.rows) <= max_rows:
            return self
        return self.take(self._sample_positions(max_rows, seed))

    def sample_of_groups(self, n_rows: int) -> "Portfolio":
        """About `n_rows` rows in whole groups; an even sample if groups are absent or too large."""
        positions = None
        if self.n_rows > n_rows:
            positions = self._in_groups_below(np.uint64(n_rows / self.n_rows * 2**64))
        if positions is None or not n_rows / 2 <= len(positions) <= 2 * n_rows:
            return self.sample(n_rows, 0)
        return self.take(positions)

    @cached_property
    def _keys(self) -> Ints:
        return _row_keys(self.rows, self.schema, self.groups) if self.keys is None else self.keys

    @property
    def _key_parts(self) -> Parts[Ints]:
        return Parts([self._keys[rows] for rows in row_slices(len(self.rows))], self.n_jobs)

    def _sample_positions(self, max_rows: int, seed: int) -> Any:
        """Sorted positions of the rows with the lowest draws; a whole slice if rows are few."""
        if self.n_rows <= max_rows:
            return slice(None)
        # The count of draws below this falls short of `max_rows` less than once in 1e15 times.
        limit = (np.sqrt(max_rows) + 6) ** 2 / self.n_rows
        places, draws, sizes = zip(*self._key_parts.results(_low_draws, seed, limit), strict=True)
        starts = np.cumsum(sizes) - sizes
        positions = np.concatenate([own + at for own, at in zip(places, starts, strict=True)])
        return np.sort(positions[np.argpartition(np.concatenate(draws), max_rows - 1)[:max_rows]])

    def _in_groups_below(self, limit: np.uint64) -> Ints | None:
        """The rows whose group has a hash below `limit`."""
        return None if self.groups is None else np.flatnonzero(group_hashes(self.groups) < limit)


@dataclass(frozen=True)
class Roles:
    """What each column of `X` is for."""

    exposure: str | None
    offset: str | None
    features: list[str]
    categorical: list[str]

    @classmethod
    def of(cls, frame: pd.DataFrame, exposure: Any, offset: Any, categorical: Any) -> "Roles":
        names = frame.columns.tolist()
        exposure = None if exposure is None else column_name("exposure", exposure, names)
        offset = None if offset is None else column_name("offset", offset, names)
        features = [name for name in names if name not in (exposure, offset)]
        declared = column_names("categorical_features", categorical, names)
        return cls(exposure, offset, features, declared)


def sample_positions(n_rows: int, max_rows: int, seed: int) -> Any:
    """Sorted positions of an even sample; a whole slice if the rows are few enough."""
    if n_rows <= max_rows:
        return slice(None)
    return np.sort(np.random.default_rng(seed).choice(n_rows, max_rows, replace=False))


def read_portfolio(
    X: Any,
    y: Any,
    sample_weight: Any = None,
    *,
    family: Family,
    exposure: Any = None,
    offset: Any = None,
    categorical_features: Any = None,
    cv: Any = None,
    groups: Any = None,
    seed: int = 0,
    n_jobs: int | None = None,
    needs_y: bool = True,
) -> Portfolio:
    """Check and code the arguments of `fit`.

    `cv=None` makes no folds. With `needs_y=False`, a `y` of None reads as zeros.
    """
    frame = as_frame(X)
    _refuse_empty(frame)
    roles = Roles.of(frame, exposure, offset, categorical_features)
    exposure, offset = roles.exposure, roles.offset
    has_y = needs_y or y is not None
    outcomes = read_outcomes(frame, y, sample_weight, exposure, family, needs_y)
    kept = np.flatnonzero(outcomes.weight > 0)
    if not len(kept):
        raise ValueError("every sample weight or exposure is zero; give rows that carry weight")
    if has_y:
        refuse_impossible_mean(float(np.average(outcomes.y, weights=outcomes.weight)), family)
    select: Any = slice(None) if len(kept) == len(frame) else kept

    counted = frame.iloc[select]
    features = {name: counted[name] for name in roles.features}
    schema = infer_schema(features, roles.categorical, columns=frame.columns)
    groups = read_groups(groups, len(frame))
    folds, stratum = make_folds(cv, frame, y, groups, kept, seed)
    rows = code_rows_of(frame, outcomes, select, schema, offset, stratum)
    groups = None if groups is None else groups[select]
    settings = exposure, offset, groups, folds, n_jobs
    keys = _row_keys(rows, schema, groups, n_jobs)
    idle = partial(frame.take, np.flatnonzero(outcomes.weight == 0)) if select is kept else None
    return Portfolio(schema, family, counted, rows, *settings, keys=keys, idle=idle)


def code_rows_of(
    frame: pd.DataFrame,
    outcomes: Outcomes,
    kept: Any,
    schema: Schema,
    offset: str | None,
    stratum: Ints,
) -> Rows:
    """The kept rows. All are coded, so that an error gives the row as the user counts it."""
    columns = {name: feature.encode(frame[name])[kept] for name, feature in schema.items()}
    offsets = None if offset is None else _kept_offsets(frame, offset, outcomes)[kept]
    return Rows(columns, outcomes.y[kept], outcomes.weight[kept], offsets, stratum)


def _refuse_empty(frame: pd.DataFrame) -> None:
    for count, unit in zip(frame.shape, ("sample", "feature"), strict=True):
        if count == 0:
            raise ValueError(
                f"X has 0 {unit}(s) (shape={frame.shape}) while a minimum of 1 is required."
            )


def refuse_impossible_mean(mean: float, family: Family) -> None:
    """Raise unless a model could predict the mean of `y`."""
    if mean == 0 and family.allows_zero:
        raise ValueError("there are no claims: y is zero in every row; give data with claims")
    if not family.is_rate(mean):
        raise ValueError(
            f"y averages {mean:g}, which family={family.name!r} with link={family.link.name!r} "
            "cannot predict; check y, or choose another family"
        )


def _kept_offsets(frame: pd.DataFrame, name: str, outcomes: Outcomes) -> Floats:
    # The log of a zero exposure is no fault in a row that is ignored anyway.
    return read_offset(frame[name].where(outcomes.weight > 0, 0).to_frame(), name)


def _row_keys(rows: Rows, schema: Schema, groups: Any, n_jobs: int | None = None) -> Ints:
    parts = Parts([rows.take(some) for some in row_slices(len(rows))], n_jobs)
    hashes = np.concatenate(content_hashes(parts, schema).items)
    return keys_of(hashes if groups is None else hashes ^ group_hashes(groups))


def _low_draws(keys: Ints, seed: int, limit: float) -> tuple[Ints, Floats, int]:
    """The positions of the draws below a limit, those draws, and the number of keys."""
    draws = draws_of(keys, seed)
    positions = np.flatnonzero(draws < limit)
    return positions, draws[positions], len(keys)


def _stratum_sums(rows: Rows, n_strata: int) -> Floats:
    summed = (None, rows.weight, rows.weight * rows.y)
    return np.array([np.bincount(rows.stratum, values, n_strata) for values in summed], dtype=float)


def _level_sums(rows: Rows, name: str, n_levels: int) -> Floats:
    return np.bincount(rows.columns[name], rows.weight, n_levels).astype(float)
