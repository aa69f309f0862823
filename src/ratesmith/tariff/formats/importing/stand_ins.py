"""The value that stands in for one that a table has no row for."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ratesmith.data.features import Feature
from ratesmith.data.unseen import ALL_OTHERS, Fallback, code_of, fallback_of
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.row_terms import Listing, table_axes


def choose_stand_ins(
    listings: Sequence[Listing],
    factors: Sequence[Factor],
    defined: Mapping[str, Fallback],
    known: Collection[str],
) -> dict[str, Fallback]:
    """The row for "other", or the stand-in that was defined, or the level nearest to 1.

    The features in `known` are as they were defined, so they have no new row for "other".
    """
    found: dict[str, Fallback] = {}
    one_way_first = sorted(
        zip(listings, factors, strict=True), key=lambda x: len(x[1].term.features)
    )
    for listing, factor in one_way_first:
        for side, feature in enumerate(factor.term.features):
            if feature.name in found:
                continue
            if ALL_OTHERS in feature.levels and feature.name not in known:
                found[feature.name] = ALL_OTHERS
            elif _is_defined(feature, defined):
                found[feature.name] = defined[feature.name]
            else:
                found[feature.name] = _nearest_to_one(listing, factor, side)
    return found


def with_missing_priced(factor: Factor, listing: Listing, fallbacks: dict[str, Fallback]) -> Factor:
    """Where only another table has a row for missing values, this one prices the stand-in."""
    if None not in listing.positions:
        return factor
    absent = np.array([n is None for n in listing.positions]).reshape(factor.term.shape)
    grid = factor.coefficients.reshape(factor.term.shape).copy()
    for side, axis in enumerate(factor.term.cuts):
        if np.moveaxis(absent, side, 0)[-1].all():
            code = code_of(axis.feature, fallbacks[axis.feature.name])
            view = np.moveaxis(grid, side, 0)
            view[-1] = view[axis.locate(np.array([code]))[0]]
    return replace(factor, coefficients=grid.ravel())


def _is_defined(feature: Feature, defined: Mapping[str, Fallback]) -> bool:
    with suppress(KeyError, ValueError):
        code_of(feature, defined[feature.name])
        return True
    return False


def _nearest_to_one(listing: Listing, factor: Factor, side: int) -> Fallback:
    if not (axes := table_axes(factor.term)):
        name = factor.term.features[side].name
        listing.rows[0].refuse(
            f"the base row's definition has no fallback for {name!r}; restore it"
        )
    axis = axes[side]
    bins = np.unravel_index(np.arange(factor.term.n_cells), factor.term.shape)[side]
    typed = [cell for cell, position in enumerate(listing.positions) if position is not None]
    best = min(
        typed,
        key=lambda n: (bins[n] == axis.n_known, n != factor.base, abs(factor.coefficients[n])),
    )
    return fallback_of(axis.feature, axis.inner_examples()[bins[best]])
