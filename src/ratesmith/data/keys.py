"""A key for each row, from its contents, so that random choices do not depend on the rows' order.

Keys are well-mixed unsigned numbers. They stay the same when the rows are shuffled, when columns or
levels are renamed or reordered, and when a column changes its dtype or its unit. So a number counts
as a share of its column's largest, and a level is known by the rows that have it.

Dropping a row leaves the others' keys, unless it alone held an extreme of a column or the least
hash of a level, or tips the order of two columns or levels that are all but alike.
"""

from typing import Any, NamedTuple

import numpy as np

from ratesmith._jit import kernel
from ratesmith._typing import Floats, Ints
from ratesmith.data.parts import Parts
from ratesmith.data.schema import Schema

# Outcomes count in steps of this share of their range, which the rounding of a unit does not reach.
_STEP = 2.0**-30
# Shares of a feature's largest number lose this many of their last bits, for the same reason.
_BLURRED_BITS = np.uint64(20)
# The multipliers of the SplitMix64 generator, and its increment.
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


class _Scales(NamedTuple):
    #: The largest absolute value of each numeric feature that varies, in the order of hashing.
    features: dict[str, float]
    #: The least and the greatest of each outcome.
    outcomes: Floats


def content_hashes(parts: Parts[Any], schema: Schema) -> Parts[Ints]:
    """A hash of the features and outcomes of each coded row. Equal rows share one.

    Columns are hashed in an order that their values give them. Names only break exact ties.
    """
    names = sorted(schema)
    scales = _scales(parts, [name for name in names if schema[name].is_numeric])
    sizes = {name: len(schema[name].levels) + 1 for name in names if not schema[name].is_numeric}
    surveys = list(parts.results(_survey_levels, scales, sizes)) if sizes else []
    levels = {name: _level_hashes(np.array([own[name] for own in surveys])) for name in sizes}
    ordered = sorted(levels.items(), key=lambda item: item[1][1])
    return parts.map(_hashes, scales, {name: own for name, (own, _) in ordered if np.ptp(own)})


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


def _scales(parts: Parts[Any], names: list[str]) -> _Scales:
    summaries, ends = (np.array(each) for each in zip(*parts.results(_survey, names), strict=True))
    units, places = {}, {}
    for name, own in zip(names, summaries.swapaxes(0, 1), strict=True):
        low, high, n_missing = own[:, 0].min(), own[:, 1].max(), own[:, 3].sum()
        if low < high or (low == high and n_missing):
            units[name] = unit = max(-low, high) or 1.0
            # Rounded, since the order of the rows moves the last digits of a sum.
            place = np.array([low / unit, own[:, 2].sum() / unit, n_missing], np.float32)
            places[name] = place.tolist()
    ranges = np.column_stack([ends[:, :, 0].min(axis=0), ends[:, :, 1].max(axis=0)])
    return _Scales({name: units[name] for name in sorted(units, key=places.__getitem__)}, ranges)


def _level_hashes(surveys: Ints) -> tuple[Ints, list[list[int]]]:
    """A hash for each level, from parts x (least hash, count, total hash) x levels.

    It is the least hash of the level's rows, which one row less seldom moves. Levels that share it
    are numbered from the largest down. Also what places the column among the others.
    """
    least, (count, total) = surveys[:, 0].min(axis=0), surveys[:, 1:].sum(axis=0)
    order = np.lexsort((total, count))[::-1][: np.count_nonzero(count)]
    hashes = np.empty_like(least)
    # Each such key is the mixed one before, which stirring two columns together would cancel.
    hashes[order] = keys_of(least[order]) * _FIRST
    hashes[count == 0] = hashes[order[0]]
    return hashes, [count[order].tolist(), total[order].tolist()]


def _outcomes(rows: Any) -> list[Floats]:
    return [values for values in (rows.y, rows.weight, rows.offset) if values is not None]


def _survey(rows: Any, names: list[str]) -> tuple[Floats, list[Any]]:
    columns = [_summary(np.ascontiguousarray(rows.columns[name], float)) for name in names]
    return np.reshape(columns, (-1, 4)), [(own.min(), own.max()) for own in _outcomes(rows)]


def _survey_levels(rows: Any, scales: _Scales, sizes: dict[str, int]) -> dict[str, Ints]:
    hashes = _hashes(rows, scales, {})
    return {
        name: _level_summary(hashes, rows.columns[name].astype(np.intp), size)
        for name, size in sizes.items()
    }


def _hashes(rows: Any, scales: _Scales, levels: dict[str, Ints]) -> Ints:
    hashes = np.zeros(len(rows), dtype=np.uint64)
    for name, unit in scales.features.items():
        _stir(hashes, _blurred(np.ascontiguousarray(rows.columns[name], float), unit))
    for values, (low, high) in zip(_outcomes(rows), scales.outcomes, strict=True):
        if low < high:
            _stir(hashes, np.rint((values - low) / (high - low) / _STEP).astype(np.uint64))
    for name, own in levels.items():
        _stir(hashes, own.take(rows.columns[name]))
    return hashes


@kernel
def _mixed(number: Any) -> Any:
    """A one-to-one map under which each bit of the input changes half of the output's."""
    number += _INCREMENT
    number = (number ^ (number >> np.uint64(30))) * _FIRST
    number = (number ^ (number >> np.uint64(27))) * _SECOND
    return number ^ (number >> np.uint64(31))


@kernel
def _blurred(values: Floats, unit: float) -> Ints:
    """The bits of each value in the unit, rounded."""
    words, half = np.empty(len(values), np.uint64), np.uint64(1) << (_BLURRED_BITS - np.uint64(1))
    for row, value in enumerate(values):
        # NaN and zero each have several patterns of bits. No feature is infinite.
        share = np.float64(value / unit + 0.0 if value == value else np.inf)
        words[row] = (share.view(np.uint64) + half) >> _BLURRED_BITS
    return words


@kernel
def _summary(values: Floats) -> tuple[float, float, float, float]:
    """The least and greatest value, the total of the absolute values, and the count of missing."""
    least, most, total, n_missing = np.inf, -np.inf, 0.0, 0.0
    for value in values:
        if value == value:
            least, most, total = min(least, value), max(most, value), total + abs(value)
        else:
            n_missing += 1
    return least, most, total, n_missing


@kernel
def _level_summary(hashes: Ints, codes: Ints, n_levels: int) -> Ints:
    """The least, count and total of each level's hashes: integers, whose sum has no rounding."""
    summary = np.zeros((3, n_levels), np.uint64)
    summary[0] = ~np.uint64(0)
    for row, level in enumerate(codes):
        summary[0, level] = min(summary[0, level], hashes[row])
        summary[1, level] += np.uint64(1)
        summary[2, level] += hashes[row]
    return summary


@kernel
def _stir(hashes: Ints, words: Ints) -> None:
    for row in range(len(hashes)):
        hashes[row] = _mixed(hashes[row] ^ words[row])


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
