"""Edits that change which factors a tariff has, each of which returns a new one."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from ratesmith.data.checks import check_known, check_number, listed
from ratesmith.data.families import Family
from ratesmith.exceptions import warn
from ratesmith.tariff.core import CALIBRATION, TariffCore
from ratesmith.tariff.edit import adding, balancing, blending, product, records
from ratesmith.tariff.edit.typed_factors import typed_piece
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.pair_grids import rules_on


@dataclass(frozen=True, eq=False, repr=False)
class CombinableTariff(TariffCore):
    """The products and blends of a `Tariff`, and the factors that it gains and loses."""

    #: The factors whose values were edited, which `refit` holds fixed. Files do not record them.
    edited: tuple[str, ...] = ()

    def add_factor(
        self, factor: Any, relativities: Any = None, *, categorical_features: Any = None
    ) -> Self:
        """Rate by one more factor: a table that you type, or a factor of another tariff.

        The base rate and the other factors stay, so the total premium moves; follow with
        `rebalance`. The factor counts as edited, and its exposure is unknown until a `refit`.

        Parameters
        ----------
        factor : str, pair of str or Factor
            The column to rate by, or the two of a pair; or a factor such as `other["zone"]`, from
            a tariff with the same link.
        relativities : dict, Series, DataFrame, Tariff or Factor, optional
            A relativity for each level or band, with the labels that `from_frame` reads; without a
            log link, a coefficient. A pair takes tuples as keys, or a grid. From a Tariff, its
            factor of that name is taken, and a Factor is given that name.
        categorical_features : str or list of str, optional
            The columns whose labels are levels, even if they look like bands.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AAB")}, [1, 1, 2]).tariff_
        >>> tariff = tariff.add_factor("bonus", {"0-2": 1.25, "3-5": 1, "6+": 0.8})
        >>> tariff.predict({"zone": ["B", "B"], "bonus": [2, 9]}).round(6)
        array([2.5, 1.6])
        """
        if isinstance(factor, Factor) or isinstance(relativities, Factor | TariffCore):
            piece = adding.borrowed_piece(self, factor, relativities)
        else:
            piece = typed_piece(self, factor, relativities, categorical_features)
        (added,) = piece.factors
        if added.name in self:
            raise ValueError(
                f"the tariff has {added.name!r} already; change it with set_relativity, or use "
                "drop_factor first"
            )
        if self.offset in piece.features:
            raise ValueError(f"{self.offset!r} is the tariff's offset; rate by another column")
        result = replace(adding.with_factor(self, piece), edited=(*self.edited, added.name))
        return result._recorded(f"added {added.name!r}: {records.rows_of(self, added)}")

    def drop_factor(self, factor: Any) -> Self:
        """Stop rating by a factor: every policy gets its base level's price.

        The base rate stays, so the total premium moves; follow with `rebalance` or `refit`. A pair
        that holds the same feature stays too.

        Parameters
        ----------
        factor : str or list of str

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AAB")}, [1, 1, 2]).tariff_
        >>> tariff.drop_factor("zone").predict({"zone": ["B"]}).round(6)
        array([1.])
        """
        names = [factor] if isinstance(factor, str) or not np.iterable(factor) else list(factor)
        own, gone = [each.name for each in self.factors], set()
        for name in names:
            if name == CALIBRATION and self.calibration is not None:
                raise ValueError("the calibration is no factor; use without_calibration()")
            rules = [] if name in own else [rule.name for rule in rules_on(self.factors, name)]
            if not rules:
                check_known("drop_factor", name, own, "factor of this tariff")
            gone.update(rules or [name])
        result = self._without(gone)._recorded(f"dropped {records.names(names)}")
        if kept := [f.name for f in result.factors if {x.name for x in f.term.features} & {*names}]:
            warn(
                f"{listed(kept)} still {'rates' if len(kept) == 1 else 'rate'} by "
                f"{listed(name for name in names if name in result.features)}; to stop rating by a "
                "column, drop all its factors"
            )
        return result

    def blend(
        self,
        other: TariffCore,
        weight: float,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        *,
        exposure: str | None = None,
    ) -> Self:
        """A tariff part of the way to another, on the link scale.

        With a log link the rate is `self ** (1 - weight) * other ** weight`. That lies a little
        below the arithmetic mean, so follow with `rebalance` if the total matters.

        Parameters
        ----------
        other : Tariff
            With the same link and offset, and no calibration. All else may differ.
        weight : float
            That of `other`: 0 gives this tariff's prices, and 1 the other's.
        X, y, sample_weight, exposure : optional
            A portfolio, to fill in each level's exposure and actual. Without one they are known
            only for the factors whose rows stay as they are.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> old = GLMRegressor().fit({"zone": list("AAB")}, [1, 1, 2]).tariff_
        >>> new = old.set_relativity("zone", "B", 8)
        >>> old.blend(new, 0.5).predict({"zone": list("AB")}).round(6)
        array([1., 4.])
        """
        check_number("weight", weight, 0, 1)
        blending.check_blend(self, as_tariff(other))
        if weight in (0, 1):  # needs none of the other one's columns
            result = replace(cast(Self, other) if weight else self, family=self.family)
        else:
            fields, sources = blending.blend(self, other, float(weight))
            held = {*self.edited, *getattr(other, "edited", ())}
            edited = tuple(name for name, own in sources.items() if held & set(own))
            result = type(self)(family=self.family, edited=edited, **fields)
        record = f"blended {100 * weight:g}% of the way to {records.other_tariff(other)}"
        result = replace(
            result,
            history=(*self.history, *other.history, record),
            loadings=records.joint_loadings((self, other), (1 - weight, weight)),
        )
        if X is None:
            return result
        return balancing.tallied(result, balancing.read_book(result, X, y, sample_weight, exposure))

    def multiply(
        self,
        other: TariffCore,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        *,
        exposure: str | None = None,
        power: float = 1.5,
    ) -> Self:
        """One tariff whose rate is the product of two, such as frequency and severity. Also `*`.

        Parameters
        ----------
        other : Tariff
            Both need a log link and no calibration, and at most one may have an offset.
        X, y, sample_weight, exposure : optional
            A portfolio with its costs, to fill in each level's exposure and actual. Without one
            they are zero, since neither tariff knows them for the merged bands.
        power : float, default=1.5
            The product is a Tweedie of this power, which matters only to `refit`.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> policies = {"zone": list("AAB")}
        >>> frequency = GLMRegressor().fit(policies, [1, 1, 2]).tariff_
        >>> severity = GLMRegressor(family="gamma").fit(policies, [100, 100, 300]).tariff_
        >>> (frequency * severity).predict(policies).round(6)
        array([100., 100., 600.])
        """
        fields, sources = product.multiply(self, as_tariff(other))
        held = [f for t in (self, other) for f in t.factors if f.name in getattr(t, "edited", ())]
        edited = tuple(name for name, own in sources.items() if set(own) & set(held))
        result = type(self)(
            family=Family.named("tweedie", power),
            edited=edited,
            history=(*self.history, *other.history, f"multiplied by {records.other_tariff(other)}"),
            loadings=records.joint_loadings((self, other), (1, 1)),
            **fields,
        )
        if X is None:
            return result
        return balancing.tallied(result, balancing.read_book(result, X, y, sample_weight, exposure))

    def __mul__(self, other: object) -> Self:
        return self.multiply(other) if isinstance(other, TariffCore) else NotImplemented

    def _without(self, gone: Collection[str]) -> Self:
        if not gone:
            return self
        result = replace(self, factors=tuple(f for f in self.factors if f.name not in gone))
        return replace(
            result,
            fallbacks={name: self.fallbacks.get(name) for name in result.features},
            intercept_error=None,
            edited=tuple(name for name in self.edited if name not in gone),
        )


def as_tariff(other: Any) -> TariffCore:
    if not isinstance(other, TariffCore):
        raise TypeError(
            f"a {type(other).__name__} is not a Tariff; pass one, such as model.tariff_"
        )
    return other
