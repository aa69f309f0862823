"""Which training rows meet each of many rules, at a bit a row for each distinct condition."""

from collections.abc import Sequence
from copy import copy
from typing import Any

import numpy as np

from ratesmith._jit import kernel
from ratesmith._threads import thread_map
from ratesmith._typing import Floats, Ints
from ratesmith.data.bitsets import by_word, count_words, fill_table, sum_over, to_bits
from ratesmith.data.parts import row_slices
from ratesmith.data.portfolio import Portfolio
from ratesmith.terms import Condition, Rule


class Membership:
    """Rules over a portfolio's rows. A rule's own rows are worked out when they are needed."""

    def __init__(self, portfolio: Portfolio, rules: Sequence[Rule]) -> None:
        self.rules, self.n_rows, self._n_jobs = list(rules), len(portfolio.rows), portfolio.n_jobs
        places: dict[Condition, int] = {}
        # Place 0 holds every row, and pads the shorter rules.
        width = max((len(rule.conditions) for rule in rules), default=1)
        self._places = np.zeros((len(rules), width), dtype=np.uint32)
        for row, rule in zip(self._places, rules, strict=True):
            for position, condition in enumerate(rule.conditions):
                row[position] = places.setdefault(condition, len(places) + 1)
        self.every_row = to_bits(np.ones(self.n_rows, dtype=bool))
        self._bits = np.empty((len(places) + 1, len(self.every_row)), dtype=np.uint64)
        self._bits[0] = self.every_row

        def fill(condition: Condition) -> None:
            column = portfolio.rows.columns[condition.feature.name]
            self._bits[places[condition]] = to_bits(condition.holds(column))

        list(thread_map(fill, list(places), self._n_jobs))

    def __len__(self) -> int:
        return len(self.rules)

    def take(self, chosen: Ints) -> "Membership":
        """Some of the rules."""
        fewer = copy(self)
        fewer.rules, fewer._places = [self.rules[rule] for rule in chosen], self._places[chosen]
        return fewer

    def bits(self, rule: int) -> Ints:
        """A rule's rows, 64 to a word."""
        return np.bitwise_and.reduce(self._bits[self._places[rule]])

    def sums(self, values: Floats) -> Floats:
        """For each rule, the sum of the values of its rows."""
        padded = by_word(values)

        def add(rows: slice) -> Floats:
            totals = np.zeros(len(self))
            first, last = count_words(rows.start), count_words(rows.stop)
            _add_members(self._bits, self._places, padded, first, last, totals)
            return totals

        return sum(thread_map(add, row_slices(self.n_rows), self._n_jobs), np.zeros(len(self)))


@kernel
def _add_members(bits: Any, places: Any, values: Any, first: int, last: int, totals: Any) -> None:
    table = np.empty((8, 256))  # one word's at a time, so that it stays in cache
    words = np.empty(len(bits), dtype=np.uint64)
    for word in range(first, last):
        fill_table(values[word], table)
        for place in range(len(bits)):
            words[place] = bits[place, word]
        for rule in range(len(places)):
            rows = words[places[rule, 0]]
            for position in range(1, places.shape[1]):
                rows &= words[places[rule, position]]
            totals[rule] += sum_over(rows, table)
