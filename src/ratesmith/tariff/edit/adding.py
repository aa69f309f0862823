"""Adding a factor to a tariff, and dropping one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith.data.checks import check_known, listed
from ratesmith.data.unseen import ALL_OTHERS, Fallback, fallback_of
from ratesmith.exceptions import warn
from ratesmith.tariff.core import CALIBRATION, Kind, Tariff, is_tariff
from ratesmith.tariff.edit import product, records
from ratesmith.tariff.edit.applying import without_factors
from ratesmith.tariff.edit.product_features import join_features
from ratesmith.tariff.edit.typed_factors import typed_factor
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.pair_grids import rules_on


def add_factor(tariff: Kind, factor: Any, source: Any, categorical: Any) -> Kind:
    """See `Tariff.add_factor`."""
    added, fallbacks = _new_factor(tariff, factor, source, categorical)
    # The factor's exposure and errors belong to another fit.
    unknown = np.zeros(added.term.n_cells)
    added = replace(added, exposure=unknown, actual=unknown, covariance=None, unmerged=None)
    alone = type(tariff)(tariff.family, 0.0, (added,), fallbacks, 0.0, 0.0)
    if added.name in tariff:
        raise ValueError(
            f"the tariff has {added.name!r} already; change it with set_relativity, or use "
            "drop_factor first"
        )
    if tariff.offset in alone.features:
        raise ValueError(f"{tariff.offset!r} is the tariff's offset; rate by another column")
    # The tariff may know the factor's features already, with other levels.
    both, joint = (tariff, alone), join_features(tariff, alone, {})
    factors = tuple(product.restated(one, f, joint) for one in both for f in one.factors)
    renamed = {
        old.name: new.name for old, new in zip((*tariff.factors, added), factors, strict=True)
    }
    return replace(
        tariff,
        factors=factors,
        fallbacks={name: one.fallback for name, one in joint.items()},
        intercept_error=None,
        edited=tuple(renamed.get(name, name) for name in (*tariff.edited, added.name)),
    )._recorded(f"added {added.name!r}: {records.rows_of(tariff, added)}")


def drop_factor(tariff: Kind, factor: Any) -> Kind:
    """See `Tariff.drop_factor`."""
    names = [factor] if isinstance(factor, str) or not np.iterable(factor) else list(factor)
    names = list(map(tariff._name_of, names))
    own, gone = [each.name for each in tariff.factors], set()
    for name in names:
        if name == CALIBRATION and tariff.calibration is not None:
            raise ValueError("the calibration is no factor; use without_calibration()")
        rules = [] if name in own else [rule.name for rule in rules_on(tariff.factors, name)]
        if not rules:
            check_known("drop_factor", name, own, "factor of this tariff")
        gone.update(rules or [name])
    result = without_factors(tariff, gone)._recorded(f"dropped {records.names(names)}")
    users = (f for f in result.factors if {x.name for x in f.term.features} & {*names})
    if kept := [f.term.shortened(f.name) for f in users]:
        warn(
            f"{listed(kept)} still {'rates' if len(kept) == 1 else 'rate'} by "
            f"{listed(name for name in names if name in result.features)}; to stop rating by a "
            "column, drop all its factors"
        )
    return result


def _new_factor(
    tariff: Tariff, factor: Any, source: Any, categorical: Any
) -> tuple[Factor, dict[str, Fallback]]:
    """A typed or borrowed factor, and the values that stand in for its unseen ones."""
    if not (isinstance(factor, Factor) or isinstance(source, Factor) or is_tariff(source)):
        typed = typed_factor(tariff, factor, source, categorical)
        return typed, neutral_values(typed) | {n: tariff.fallbacks[n] for n in tariff.features}
    if not (source is None if isinstance(factor, Factor) else isinstance(factor, str)):
        raise TypeError("give a Factor alone, or a name and then the Factor or its tariff")
    if is_tariff(source):
        if source.family.link.name != tariff.family.link.name:
            raise ValueError(
                f"{factor!r} has link={source.family.link.name!r}, and this tariff "
                f"link={tariff.family.link.name!r}; take it from a tariff with the same link"
            )
        records.check_events(tariff, source)
        return source[factor], source.fallbacks
    own = factor if source is None else replace(source, name=factor)
    return own, neutral_values(own)


def neutral_values(factor: Factor) -> dict[str, Fallback]:
    """A fallback for each feature: its level "other", or a value in the base or smallest cell."""
    term = factor.term
    cell = int(np.abs(factor.coefficients).argmin()) if factor.base is None else factor.base
    codes = zip(term.features, term.neutral_codes(cell), strict=True)
    found = {feature.name: fallback_of(feature, code) for feature, code in codes}
    return found | {each.name: ALL_OTHERS for each in term.features if ALL_OTHERS in each.levels}
