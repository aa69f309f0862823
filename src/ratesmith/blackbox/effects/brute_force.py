"""Partial dependence for any model: predict every distinct row at every distinct point."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.families import Link
from ratesmith.data.schema import Schema

_CELLS_A_BATCH = 2_000_000
_ROWS_A_BATCH = 100_000
_SECONDS_A_ROW = 1e-6


class BruteForce:
    """Averages over weighted background rows. `rescale` takes the model's output to a link."""

    def __init__(
        self,
        black_box: BlackBox,
        schema: Schema,
        converted: pd.DataFrame,
        weight: Floats,
        rescale: Callable[[Floats, Link], Floats],
    ) -> None:
        self._black_box, self._schema, self._rescale = black_box, schema, rescale
        self._converted, self._weight = converted, weight / weight.sum()
        self._codes: dict[str, Ints] = {}
        self._batch = max(min(_CELLS_A_BATCH // max(converted.shape[1], 1), _ROWS_A_BATCH), 1)
        #: The relative size of rounding errors, as far as the model's output has shown it.
        self.precision = 1e-12

    def average(self, points: Columns, link: Link) -> Floats:
        """The mean prediction with the named features set to each point."""
        used = {name: self._convert(name, points[name]) for name in self._used(list(points))}
        return self._average(used, len(next(iter(points.values()))), link)

    def average_at_rows(self, names: Sequence[str], link: Link) -> Floats:
        """The same, where the points are the background rows' own values."""
        used = {name: self._converted[name] for name in self._used(names)}
        return self._average(used, len(self._weight), link)

    def moved(self, rows: Ints, name: str, coded: Column, link: Link) -> Floats:
        """The predictions for some background rows, each with one feature set to a new value."""
        points = {used: self._convert(used, coded) for used in self._used([name])}
        every = np.arange(len(rows))
        batches = np.split(every, range(self._batch, len(rows), self._batch))
        return np.concatenate([self._predict(rows[some], points, some, link) for some in batches])

    def seconds(self, n_points: int, n_rows: int, link: Link) -> float:
        """Roughly how long an average takes."""
        return n_points * n_rows * _SECONDS_A_ROW

    def _used(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name in self._converted.columns]

    def _convert(self, name: str, coded: Column) -> pd.Series:
        return self._black_box.inputs[name].convert(self._schema.decode(name, coded))

    def _average(self, points: dict[str, pd.Series], n_points: int, link: Link) -> Floats:
        others = [name for name in self._converted.columns if name not in points]
        for name in set(others) - set(self._codes):
            self._codes[name] = _codes_of(self._converted[name])
        rows, kind_of_row = distinct_rows(map(self._codes.__getitem__, others), len(self._weight))
        weight = np.bincount(kind_of_row, self._weight)
        examples, kind = distinct_rows(map(_codes_of, points.values()), n_points)
        means = np.zeros(len(examples))
        points_a_batch = max(self._batch // len(rows), 1)
        for first_row in range(0, len(rows), self._batch):
            some = slice(first_row, first_row + self._batch)
            for first in range(0, len(examples), points_a_batch):
                chosen = examples[first : first + points_a_batch]
                pairs = np.tile(rows[some], len(chosen)), np.repeat(chosen, len(rows[some]))
                curves = self._predict(pairs[0], points, pairs[1], link).reshape(len(chosen), -1)
                means[first : first + points_a_batch] += (curves * weight[some]).sum(axis=1)
        return means[kind]

    def _predict(
        self, rows: Ints, points: dict[str, pd.Series], chosen: Ints, link: Link
    ) -> Floats:
        index = pd.RangeIndex(len(rows))
        columns = {}
        for name, column in self._converted.items():
            source, places = (points[name], chosen) if name in points else (column, rows)
            values = source.array.take(places)
            columns[name] = pd.Series(values, index, dtype=source.dtype, copy=False)
        output = self._black_box.output(pd.DataFrame(columns, index, copy=False))
        if output.dtype == np.float32:
            self.precision = 1e-6
        return self._rescale(output.astype(float), link)


def _codes_of(column: pd.Series) -> Ints:
    try:
        return pd.factorize(column)[0] + 1
    except TypeError:  # lists, say, which cannot be hashed
        return np.arange(len(column))
