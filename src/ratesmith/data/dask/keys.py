"""The rows' keys on Dask workers, equal to those in memory.

Equal rows may lie in any partitions, and must be numbered together. So the hashes are dealt into
buckets by their value, each bucket is numbered on one worker, and the keys return to their parts.
"""

from operator import getitem
from typing import Any

import numpy as np

from ratesmith._typing import Ints
from ratesmith.data.dask.parts import GROUPS, DaskParts, call, call_with, persist
from ratesmith.data.keys import content_hashes, keys_of
from ratesmith.data.portfolio import Rows
from ratesmith.data.schema import Schema

# A bucket then takes about 300 MB of its worker's memory.
_ROWS_A_BUCKET = 10_000_000


def row_keys(coded: list[Any], schema: Schema, n_rows: int) -> list[Any]:
    """The delayed keys of each delayed part."""
    contents = content_hashes(DaskParts(coded), schema).items
    hashes = [call(_with_groups, *pair) for pair in zip(contents, coded, strict=True)]
    n_buckets = -(-n_rows // _ROWS_A_BUCKET)
    buckets = [
        call(_keys_of_shares, *(call_with(_share, part, bucket, n_buckets) for part in hashes))
        for bucket in range(n_buckets)
    ]
    return persist(
        [
            call(_in_row_order, part, *(call_with(getitem, bucket, number) for bucket in buckets))
            for number, part in enumerate(hashes)
        ]
    )


def _with_groups(hashes: Ints, rows: Rows) -> Ints:
    return hashes ^ rows.columns[GROUPS] if GROUPS in rows.columns else hashes


def _share(hashes: Ints, bucket: int, n_buckets: int) -> Ints:
    return hashes[hashes % n_buckets == bucket]


def _keys_of_shares(*shares: Ints) -> list[Ints]:
    ends = np.cumsum([len(share) for share in shares])
    return np.split(keys_of(np.concatenate(shares)), ends[:-1])


def _in_row_order(hashes: Ints, *shares: Ints) -> Ints:
    keys, buckets = np.empty_like(hashes), hashes % len(shares)
    for bucket, share in enumerate(shares):
        keys[buckets == bucket] = share
    return keys
