"""Partial dependence for any model: predict every distinct row at every distinct point."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats, Ints
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.calling.rates import RateRange
from ratesmith.data.distinct import distinct_rows
from ratesmith.data.families import Link
from ratesmith.data.portfolio import Portfolio

_CELLS_A_BATCH = 2_000_000
_ROWS_A_BATCH = 100_000
_SECONDS_A_ROW = 1e-6


class BruteForce:
    """Averages over weighted background rows, found by calling the model."""

    def __init__(self, black_box: BlackBox, background: Portfolio) -> None:
        self._black_box, self._background = black_box, background
        #: The background's columns, in the form that the model takes.
        self.converted = black_box.inputs.convert(background.frame)
        self._weight = background.rows.weight / background.rows.weight.sum()
        self._codes: dict[str, Ints] = {}
        self._ranges: dict[str, RateRange] = {}
        self._batch = max(min(_CELLS_A_BATCH // max(self.converted.shape[1], 1), _ROWS_A_BATCH), 1)
        #: The relative size of rounding errors, as far as the model's output has shown it.
        self.precision = 1e-12

    @cached_property
    def output(self) -> Floats:
        """What the model returns for the background rows."""
        return self._black_box.output(self.converted).astype(float)

    def on_scale(self, output: Floats, link: Link) -> Floats:
        """The link of any output. A value that the link cannot take is first moved into range."""
        if link.name == "identity":
            return output
        if link.name not in self._ranges:
            known, is_logit = self._black_box.rate_range, link.name == "logit"
            if known is None or (is_logit and not known.is_probability):
                known = RateRange.of(self.output, self._background.rows.weight, is_logit)
            self._ranges[link.name] = known
        return link(self._ranges[link.name].bring_inside(output))

    def predictions(self, link: Link) -> Floats:
        """The background rows' own predictions."""
        return self.on_scale(self.output, link)

    def average(self, points: Columns, link: Link) -> Floats:
        """The mean prediction with the named features set to each point."""
        return self._average(self._convert(points), len(next(iter(points.values()))), link)

    def average_at_rows(self, names: Sequence[str], link: Link) -> Floats:
        """The same, where the points are the background rows' own values."""
        used = {name: self.converted[name] for name in names if name in self.converted}
        return self._average(used, len(self._weight), link)

    def moved(self, name: str, link: Link, rows: Ints, coded: Column) -> Floats:
        """The predictions for some background rows, each with one feature set to a new value."""
        points = self._convert({name: coded})
        batches = np.split(np.arange(len(rows)), range(self._batch, len(rows), self._batch))
        return np.concatenate([self._predict(rows[some], points, some, link) for some in batches])

    def seconds(self, n_points: int, n_rows: int, link: Link) -> float:
        """Roughly how long an average takes."""
        return n_points * n_rows * _SECONDS_A_ROW

    def _convert(self, points: Columns) -> dict[str, pd.Series]:
        """Those of the coded columns that the model takes, in its form."""
        inputs, decode = self._black_box.inputs, self._background.schema.decode
        used = [name for name in points if name in self.converted]
        return {name: inputs[name].convert(decode(name, points[name])) for name in used}

    def _average(self, points: dict[str, pd.Series], n_points: int, link: Link) -> Floats:
        others = [name for name in self.converted.columns if name not in points]
        for name in set(others) - set(self._codes):
            self._codes[name] = _codes_of(self.converted[name])
        rows, kind_of_row = distinct_rows(map(self._codes.__getitem__, others), len(self._weight))
        weight = np.bincount(kind_of_row, self._weight)
        examples, kind = distinct_rows(map(_codes_of, points.values()), n_points)
        means = np.zeros(len(examples))
        points_a_batch = max(self._batch // len(rows), 1)
        for first_row in range(0, len(rows), self._batch):
            some = slice(first_row, first_row + self._batch)
            for first in range(0, len(examples), points_a_batch):
                chosen = examples[first : first + points_a_batch]
                row, point = np.tile(rows[some], len(chosen)), np.repeat(chosen, len(rows[some]))
                curves = self._predict(row, points, point, link).reshape(len(chosen), -1)
                means[first : first + points_a_batch] += (curves * weight[some]).sum(axis=1)
        return means[kind]

    def _predict(
        self, rows: Ints, points: dict[str, pd.Series], chosen: Ints, link: Link
    ) -> Floats:
        """For each i: background row `rows[i]`, with the values of point `chosen[i]`."""
        index = pd.RangeIndex(len(rows))
        columns = {}
        for name, column in self.converted.items():
            source, places = (points[name], chosen) if name in points else (column, rows)
            values = source.array.take(places)
            columns[name] = pd.Series(values, index, dtype=source.dtype, copy=False)
        output = self._black_box.output(pd.DataFrame(columns, index, copy=False))
        if output.dtype == np.float32:
            self.precision = 1e-6
        return self.on_scale(output.astype(float), link)


def _codes_of(column: pd.Series) -> Ints:
    try:
        return pd.factorize(column)[0] + 1
    except TypeError:  # lists, say, which cannot be hashed
        return np.arange(len(column))
