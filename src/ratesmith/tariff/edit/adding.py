"""One more factor, whose features the tariff may know already, with other levels."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ratesmith.data.unseen import ALL_OTHERS, Fallback, fallback_of
from ratesmith.tariff.core import is_tariff
from ratesmith.tariff.edit import product
from ratesmith.tariff.edit.factors import inner_values
from ratesmith.tariff.edit.product_features import join_feature
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Bands, Polyline, Polynomial, Rule, Table

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

Kind = TypeVar("Kind", bound="Tariff")


def with_factor(tariff: Kind, piece: Tariff) -> Kind:
    """With the one factor of `piece`. Every effect stays what it is in its own tariff."""
    tariffs = (tariff, piece)
    joint = {name: join_feature(name, tariffs) for name in tariff.features | piece.features}
    factors = [product.restated(one, factor, joint) for one in tariffs for factor in one.factors]
    fallbacks = {name: one.fallback for name, one in joint.items()}
    return replace(tariff, factors=tuple(factors), fallbacks=fallbacks, intercept_error=None)


def borrowed_piece(tariff: Tariff, factor: Any, source: Any) -> Tariff:
    """A Factor, a name and a Factor, or a name and a tariff, as a tariff of that factor alone."""
    if not (source is None if isinstance(factor, Factor) else isinstance(factor, str)):
        raise TypeError("give a Factor alone, or a name and then the Factor or its tariff")
    if is_tariff(source):
        if source.family.link.name != tariff.family.link.name:
            raise ValueError(
                f"{factor!r} has link={source.family.link.name!r}, and this tariff "
                f"link={tariff.family.link.name!r}; take it from a tariff with the same link"
            )
        return alone(tariff, source[factor], source.fallbacks)
    own = factor if source is None else replace(source, name=factor)
    return alone(tariff, own, neutral_values(own))


def alone(tariff: Tariff, factor: Factor, fallbacks: dict[str, Fallback]) -> Tariff:
    """A factor as a tariff of its own. Its exposure and errors are another fit's, so they go."""
    unknown = np.zeros(factor.term.n_cells)
    bare = replace(factor, exposure=unknown, actual=unknown, covariance=None, unmerged=None)
    return type(tariff)(tariff.family, 0.0, (bare,), fallbacks, 0.0, 0.0)


def neutral_values(factor: Factor) -> dict[str, Fallback]:
    """For each feature of a factor, its row for other levels, or its base, or its least effect."""
    term = factor.term
    cell = int(np.abs(factor.coefficients).argmin()) if factor.base is None else factor.base
    if isinstance(term, Polynomial):
        return {term.feature.name: term.center}
    if isinstance(term, Polyline):
        return {term.feature.name: [*term.knots, None][cell]}
    if isinstance(term, Rule):
        axes = [condition.axis() for condition in term.conditions]
        bins = [c.holds(a.examples()).argmin() for c, a in zip(term.conditions, axes, strict=True)]
    else:
        assert isinstance(term, Table)
        axes, bins = list(term.axes), list(np.unravel_index(cell, term.shape))
    values = [
        [*inner_values(axis.edges), np.nan] if isinstance(axis, Bands) else axis.examples()
        for axis in axes
    ]
    found = {
        axis.feature.name: fallback_of(axis.feature, own[at])
        for axis, own, at in zip(axes, values, bins, strict=True)
    }
    return found | {each.name: ALL_OTHERS for each in term.features if ALL_OTHERS in each.levels}
