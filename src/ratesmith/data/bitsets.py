"""Sets of rows as bits, 64 to a word, so that an intersection is an AND.

A sum over a set goes a byte at a time, through a table of the sums over all 256 subsets of each
eight rows: the method of the Four Russians.
"""

from typing import Any

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Bools, Floats, Ints

#: The word that holds only row `i` of its 64.
BITS = np.uint64(1) << np.arange(64, dtype=np.uint64)


def count_words(n_rows: int) -> int:
    return -(-n_rows // 64)


def to_bits(holds: Bools) -> Ints:
    """Rows as bits, with zeros to the end of the last word."""
    packed = np.zeros(8 * count_words(len(holds)), dtype=np.uint8)
    packed[: -(-len(holds) // 8)] = np.packbits(holds, bitorder="little")
    return packed.view("<u8")


def from_bits(bits: Ints, n_rows: int) -> Ints:
    """A zero or a one for each row."""
    return np.unpackbits(bits.view(np.uint8), count=n_rows, bitorder="little")


def by_word(values: Floats) -> Floats:
    """Words x 64: a value a row, then zeros to the end of the last word."""
    padded = np.zeros((count_words(len(values)), 64))
    padded.reshape(-1)[: len(values)] = values
    return padded


def subset_sums(values: Floats) -> Floats:
    """Words x 8 x 256: each word's table for `sum_over`."""
    words = by_word(values)
    tables = np.empty((len(words), 8, 256))
    _fill_tables(words, tables)
    return tables


@kernel
def fill_table(values: Any, table: Any) -> None:
    """From a word's 64 values: for each of its 8 bytes, the sums over the 256 subsets."""
    for byte in range(8):
        table[byte, 0] = 0.0
        for bit in range(8):
            value = values[8 * byte + bit]
            for lower in range(1 << bit):
                table[byte, lower + (1 << bit)] = table[byte, lower] + value


@kernel
def sum_over(word: Any, table: Any) -> float:
    """The sum of the values of a word's rows."""
    total = 0.0
    for byte in range(8):
        total += table[byte, (word >> np.uint64(8 * byte)) & np.uint64(255)]
    return total


@kernel
def _fill_tables(words: Any, tables: Any) -> None:
    for word in range(len(words)):
        fill_table(words[word], tables[word])
