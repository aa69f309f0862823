"""The effects of features on a black box, over one weighted background."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ratesmith._typing import Column, Columns, Floats
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.blackbox.effects.ale import accumulate_local_effects
from ratesmith.blackbox.effects.brute_force import BruteForce
from ratesmith.blackbox.effects.friedman import HStatistics
from ratesmith.blackbox.trees.averages import TreeAverages
from ratesmith.blackbox.trees.ensemble import TreeEnsemble
from ratesmith.blackbox.trees.reading import match_output, probe_rows, read_ensemble
from ratesmith.data.families import Link
from ratesmith.data.portfolio import Portfolio

# Rough costs of calling a tree model: once a call, and for each row in each tree.
_SECONDS_A_CALL, _SECONDS_A_TREE = 1e-2, 8e-8
# The background of H is halved until the work fits this time, but never below so many rows.
_SECONDS_FOR_H = 20
_FEWEST_ROWS_FOR_H = 250


class Effects:
    """Partial dependence, ALE and H: from the trees where they can be read, else by brute force.

    Grids hold coded values. `link` is the scale on which predictions are averaged; on the log and
    logit scales an output at or past the edge of the range counts as a rate just inside it.
    Trees are checked on made-up rows and on the background, or `checked_rows` of it.
    """

    def __init__(
        self, black_box: BlackBox, background: Portfolio, *, checked_rows: int | None = None
    ) -> None:
        self.black_box, self.background = black_box, background
        self._schema, self._weight = background.schema, background.rows.weight
        self._brute_force = BruteForce(black_box, background)
        from_trees = self._read_trees(checked_rows)
        self._averages: TreeAverages | BruteForce = from_trees or self._brute_force
        #: The checked trees, or None if the model is not read.
        self.trees: TreeEnsemble | None = None if from_trees is None else from_trees.trees

    @property
    def predictions(self) -> Floats:
        """The rates of the background rows."""
        return self.black_box.as_rates(self._brute_force.output)

    def at_points(self, points: Columns, link: Link) -> Floats:
        """Partial dependence at any points: one coded column a feature, all of one length."""
        points = {name: self._as_coded(name, values) for name, values in points.items()}
        n_points = len(next(iter(points.values())))
        return self._averages_for(points, n_points, link).average(points, link)

    def one_way(self, name: str, grid: Column, link: Link) -> Floats:
        """The mean prediction with the feature set to each value of the grid."""
        return self.at_points({name: grid}, link)

    def two_way(self, pair: Sequence[str], grid_a: Column, grid_b: Column, link: Link) -> Floats:
        """The joint partial dependence, main effects included: `grid_a` x `grid_b`."""
        first, second = pair
        points = {first: np.repeat(grid_a, len(grid_b)), second: np.tile(grid_b, len(grid_a))}
        return self.at_points(points, link).reshape(len(grid_a), len(grid_b))

    def ale(self, name: str, grid: Column, link: Link) -> Floats:
        """Accumulated local effects, at the level of the mean prediction."""
        grid, values = self._as_coded(name, grid), self.background.rows.columns[name]
        predict = partial(self._averages_for({name: grid}, 1, link).moved, name, link)
        centred = accumulate_local_effects(self._schema[name], grid, values, self._weight, predict)
        return centred + np.average(self._averages.predictions(link), weights=self._weight)

    def h_statistics(
        self, pairs: Sequence[Sequence[str]], link: Link, *, may_thin: bool = True
    ) -> pd.DataFrame:
        """`feature_1`, `feature_2`, `h2`, `strength` and `h2_total`, strongest first.

        The work can grow with the square of the rows. Where it would be long, and `may_thin`
        allows, all the effects in these statistics come from one sample of the background.
        """
        n_rows = self._affordable_rows(pairs, link) if may_thin else len(self._weight)
        if n_rows < len(self._weight):
            thinned = Effects(self.black_box, self.background.sample(n_rows, 0))
            return thinned.h_statistics(pairs, link, may_thin=False)
        return HStatistics(self._averages, link, self._weight).pairs(pairs)

    def h_overall(self, names: Sequence[str], link: Link) -> pd.DataFrame:
        """`feature`, `h2` and `strength` of each feature against all others, strongest first."""
        statistics = HStatistics(self._averages, link, self._weight)
        return statistics.overall(names, self.black_box.inputs.sources)

    def _read_trees(self, checked_rows: int | None) -> TreeAverages | None:
        """Averages from the trees, if their leaves add up to the model's own output."""
        trees, converted = read_ensemble(self.black_box, self._schema), self._brute_force.converted
        if trees is None:
            return None
        cells = trees.cells_of_frame(converted)
        averages = TreeAverages(trees, cells, self._weight, self._brute_force.on_scale)
        step = 1 if checked_rows is None else -(-len(self._weight) // checked_rows)
        checked, probes = converted.iloc[::step], probe_rows(trees, converted)
        try:
            output = self.black_box.output(pd.concat([checked, probes], ignore_index=True))
        except Exception:  # it refuses a made-up row; brute force will meet any real fault again
            return None
        if step == 1:  # spares a second call on the same rows
            self._brute_force.output = output[: len(checked)].astype(float)
        sums = [averages.leaf_sums[::step], trees.leaf_sums(trees.cells_of_frame(probes))]
        return averages if match_output(trees, np.concatenate(sums), output) else None

    def _as_coded(self, name: str, values: Column) -> Column:
        return np.asarray(values, dtype=float if self._schema[name].is_numeric else np.int32)

    def _averages_for(
        self, points: Columns, n_passes: int, link: Link
    ) -> TreeAverages | BruteForce:
        """The trees, unless calling the model on the background `n_passes` times is better."""
        if self.trees is None:
            return self._brute_force
        missing = any(self._schema[name].is_missing(points[name]).any() for name in points)
        if missing and not self.trees.nodes.allows_missing:
            return self._brute_force  # so that the model gets to refuse
        # Reading visits every leaf. For a deep forest, a few calls of the model cost less.
        n_rows = len(self._weight)
        calling = _SECONDS_A_CALL + n_passes * n_rows * len(self.trees) * _SECONDS_A_TREE
        reading = self._averages.seconds(n_passes, n_rows, link)
        return self._brute_force if calling < reading else self._averages

    def _affordable_rows(self, pairs: Sequence[Sequence[str]], link: Link) -> int:
        """How many background rows the pairs' H can use. The estimate does not read a clock."""
        n_rows, columns = len(self._weight), self.background.rows.columns
        seconds = self._averages.seconds
        if len(pairs) * seconds(n_rows, n_rows, link) <= _SECONDS_FOR_H:
            return n_rows
        codes = {name: pd.factorize(x, use_na_sentinel=False)[0] for name, x in columns.items()}
        n_points = [
            len(pd.unique(codes[first] * n_rows + codes[second])) for first, second in pairs
        ]
        while n_rows >= 2 * _FEWEST_ROWS_FOR_H:
            if sum(seconds(min(n, n_rows), n_rows, link) for n in n_points) <= _SECONDS_FOR_H:
                break
            n_rows //= 2
        return n_rows
