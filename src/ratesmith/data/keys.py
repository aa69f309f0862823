"""A key for each row, from its contents, so that random choices do not depend on the rows' order.

Keys are well-mixed unsigned numbers. They stay the same when the rows are shuffled, when the
columns are renamed, reordered or given another dtype, and when `y`, the weights or the offset
change their unit. Dropping a row leaves the others' keys, unless it alone held the least or the
greatest value of a column, or tips the order of two columns that are all but alike.
"""

from collections.abc import Iterator
from typing import Any
from zlib import crc32

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints
from ratesmith.data.labels import loose_key
from ratesmith.data.parts import Parts
from ratesmith.data.schema import Schema

# Outcomes count in steps of this share of their range, which the rounding of a unit does not reach.
_STEP = 2.0**-30
# The multipliers of the SplitMix64 generator, and its increment.
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


def content_hashes(parts: Parts[Any], schema: Schema) -> Parts[Ints]:
    """A hash of the features and outcomes of each coded row. Equal rows share one."""
    labels = {name: _label_numbers(f.levels) for name, f in schema.items() if not f.is_numeric}
    names = sorted(schema)
    surveys = list(parts.results(_survey, names, labels))
    summaries = np.array([columns for columns, _ in surveys], dtype=np.uint64)
    least, most, total = summaries.reshape(len(surveys), len(names), 3).transpose(2, 0, 1)
    least, most, total = least.min(axis=0), most.max(axis=0), total.sum(axis=0)
    # Columns are hashed in an order that their values give them. Names only break exact ties.
    ordered = [names[j] for j in np.lexsort((total, most, least)) if least[j] < most[j]]
    ends = np.array([outcomes for _, outcomes in surveys])
    ranges = np.column_stack([ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0)])
    return parts.map(_hashes, ordered, labels, ranges)


def keys_of(hashes: Ints) -> Ints:
    """A key for each hash, which differs between the first, second, ... rows that share it."""
    n_slots = 1 << (3 * len(hashes) // 2).bit_length()
    latest = np.full(n_slots, -1, dtype=np.int32 if len(hashes) < 2**31 else np.int64)
    keys = np.empty_like(hashes)
    _number_repeats(hashes, latest, keys)
    return keys


def draws_of(keys: Ints, seed: int) -> Floats:
    """A uniform number in [0, 1) for each key. Each seed gives independent ones."""
    draws = np.empty(len(keys))
    _draw(keys, np.uint64(int(seed) % 2**64), draws)
    return draws


def _label_numbers(levels: tuple[str, ...]) -> Floats:
    """A number for each level, then for missing. A code would move when another level goes."""
    numbers: dict[int, None] = {}
    for level in levels:
        number = crc32(loose_key(level).encode(errors="replace"))
        while number in numbers:
            number += 1
        numbers[number] = None
    return np.array([*numbers, np.nan])


def _features(rows: Any, names: list[str], labels: dict[str, Floats]) -> Iterator[Floats]:
    for name in names:
        column = rows.columns[name]
        yield labels[name].take(column) if name in labels else np.ascontiguousarray(column, float)


def _outcomes(rows: Any) -> list[Floats]:
    return [values for values in (rows.y, rows.weight, rows.offset) if values is not None]


def _survey(rows: Any, names: list[str], labels: dict[str, Floats]) -> tuple[list[Any], list[Any]]:
    columns = [_summary(values) for values in _features(rows, names, labels)]
    return columns, [(values.min(), values.max()) for values in _outcomes(rows)]


def _hashes(rows: Any, names: list[str], labels: dict[str, Floats], ranges: Floats) -> Ints:
    hashes = np.zeros(len(rows), dtype=np.uint64)
    for values in _features(rows, names, labels):
        _stir(hashes, values)
    for values, (low, high) in zip(_outcomes(rows), ranges, strict=True):
        if low < high:
            _stir(hashes, np.rint((values - low) / (high - low) / _STEP))
    return hashes


@kernel
def _mixed(number: Any) -> Any:
    """A one-to-one map under which each bit of the input changes half of the output's."""
    number += _INCREMENT
    number = (number ^ (number >> np.uint64(30))) * _FIRST
    number = (number ^ (number >> np.uint64(27))) * _SECOND
    return number ^ (number >> np.uint64(31))


@kernel
def _bits(value: float) -> Any:
    # NaN and zero each have several patterns of bits. No feature is infinite.
    return np.float64(value + 0.0 if value == value else np.inf).view(np.uint64)


@kernel
def _summary(values: Floats) -> tuple[Any, Any, Any]:
    """The least, greatest and total of the values' bits: integers, whose sum has no rounding."""
    least, most, total = _bits(values[0]), _bits(values[0]), np.uint64(0)
    for row in range(len(values)):
        bits = _bits(values[row])
        least, most = min(least, bits), max(most, bits)
        total += bits >> np.uint64(32)
    return least, most, total


@kernel
def _stir(hashes: Ints, values: Floats) -> None:
    for row in range(len(hashes)):
        hashes[row] = _mixed(hashes[row] ^ _bits(values[row]))


@kernel
def _number_repeats(hashes: Ints, latest: Ints, keys: Ints) -> None:
    """Each repeat's key is the mixed key of the one before. `latest` is a hash table of rows."""
    last_slot = len(latest) - 1
    for row in range(len(hashes)):
        slot = np.int64(hashes[row] >> np.uint64(24)) & last_slot
        while latest[slot] >= 0 and hashes[latest[slot]] != hashes[row]:
            slot = (slot + 1) & last_slot
        keys[row] = _mixed(hashes[row] if latest[slot] < 0 else keys[latest[slot]])
        latest[slot] = row


@kernel
def _draw(keys: Ints, seed: Any, draws: Floats) -> None:
    salt = _mixed(seed)
    for row in range(len(keys)):
        draws[row] = (_mixed(keys[row] ^ salt) >> np.uint64(11)) * 2.0**-53
