"""Edits of one factor. Each gives the new factor, and some a constant for the intercept."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial as Powers

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_known
from ratesmith.data.labels import UNSEEN
from ratesmith.data.unseen import ALL_OTHERS, Fallback, code_of, fallback_of
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.edit.levels import bin_named, cell_named, is_number
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Polynomial, Term
from ratesmith.terms.tally import Tally

# Beyond this, a float cannot hold exp(slope), so there is no relativity to round.
_LARGEST_LOG = 700.0


def ties(coefficients: Floats) -> Ints:
    """A group for each cell: cells with one value move together."""
    return np.unique(coefficients.round(12), return_inverse=True)[1]


def count_parameters(term: Term, coefficients: Floats, most: int) -> int:
    """The number of distinct values less one, or of non-zero slopes; but at most `most`."""
    if term.has_slopes:
        return min(most, int(np.count_nonzero(coefficients)))
    return min(most, int(ties(coefficients).max()))


def new_factor(
    name: str, term: Term, values: Floats, base: int | None, most: int, sums: Tally | None = None
) -> Factor:
    """With at most `most` parameters. Without `sums`, its exposure and claims are unknown."""
    sums = sums or Tally(*np.zeros((2, term.n_cells)))
    count = count_parameters(term, values, most)
    return Factor(name, term, values, sums.exposure, sums.actual, base, count)


def on_other_cells(factor: Factor, term: Term, values: Floats, place: Ints, added: int) -> Factor:
    """Over another term, in which each former cell has its `place`. Sums and base follow it."""
    sums = Tally(factor.exposure, factor.actual).grouped(place, term.n_cells)
    base = None if factor.base is None else int(place[factor.base])
    return new_factor(factor.name, term, values, base, factor.n_parameters + added, sums)


def with_values(factor: Factor, values: Floats, added: int = 0) -> Factor:
    """With other coefficients, and at most `added` more parameters; unchanged if none differs."""
    if np.allclose(values, factor.coefficients, rtol=1e-14, atol=0):
        return factor
    count = count_parameters(factor.term, values, factor.n_parameters + added)
    return replace(factor, coefficients=values, n_parameters=count, covariance=None)


def merge(factor: Factor, levels: Any, along: str | None, is_log: bool) -> tuple[Factor, float]:
    """Give the levels their exposure-weighted mean, as one cell where the term allows it."""
    term, values = factor.term, factor.coefficients.copy()
    keys = np.arange(term.n_cells)
    for cells in _cells_to_merge(factor, levels, along):
        weight = factor.exposure[cells] if factor.exposure[cells].any() else None
        if np.ptp(values[cells]):
            mean = np.average(np.exp(values[cells]) if is_log else values[cells], weights=weight)
            values[cells] = np.log(mean) if is_log else mean
        keys[cells] = cells[0]
    shift = 0.0 if factor.base is None else float(values[factor.base])
    merged = with_values(factor, values - shift, added=1)
    return regrouped(merged, keys), shift


def regrouped(factor: Factor, keys: Any) -> Factor:
    """A table with the cells of equal keys, which must have equal values, merged.

    Rules and curves are returned as they are.
    """
    term = factor.term
    if not term.is_table:
        return factor
    smaller, kept = term.simplified(keys.astype(float))
    place = smaller.locate(term.examples())
    if len(np.unique(place)) < smaller.n_cells:
        return factor  # a group of ordered levels that are not neighbours would be split
    return on_other_cells(factor, smaller, factor.coefficients[kept], place, 0)


def without_equal_rows(factor: Factor) -> Factor:
    """With equal neighbours, and equal groups, as one row."""
    merged = regrouped(factor, ties(factor.coefficients))
    if merged.term.n_cells == factor.term.n_cells:
        return factor
    return replace(merged, unmerged=factor.unmerged or factor)


def by_former_rows(
    factor: Factor, edit: Callable[[Factor], tuple[Factor, float]]
) -> tuple[Factor, float]:
    """Apply an edit that names rows. If `round` merged some, try the rows from before it first."""
    if (former := factor.unmerged) is None:
        return edit(factor)
    place = factor.term.locate(former.term.examples())
    base = former.base
    if factor.base is not None and (base is None or place[base] != factor.base):
        base = int(np.argmax(place == factor.base))
    split = replace(former, coefficients=factor.coefficients[place], base=base, unmerged=None)
    try:
        edited, shift = edit(split)
    except ValueError:  # such as the label of a merged row
        return edit(factor)
    return without_equal_rows(edited), shift


def _cells_to_merge(factor: Factor, levels: Any, along: str | None) -> Ints:
    """A row for each set of cells that become one."""
    term = factor.term
    if term.has_slopes:
        raise ValueError(
            f"{factor.name!r} is a polynomial, which has no levels to merge; use cap or "
            "set_relativity"
        )
    named = [levels] if isinstance(levels, str) or not np.iterable(levels) else list(levels)
    if along is None:
        sets = np.array([sorted({cell_named(factor.name, term, level) for level in named})])
    else:
        axes = term.cuts if term.is_table else ()
        names = [axis.feature.name for axis in axes]
        check_known("along", along, names, f"side of the table {factor.name!r}")
        side = names.index(along)
        bins = sorted({bin_named(axes[side], level) for level in named})
        grid = np.arange(term.n_cells).reshape(term.shape)
        sets = np.moveaxis(grid, side, -1).reshape(-1, len(axes[side]))[:, bins]
    if sets.shape[1] < 2:
        raise ValueError(
            f"{levels!r} names fewer than two levels of {factor.name!r}; give a list of levels "
            "that are not yet one"
        )
    return sets


def rebase(factor: Factor, level: Any) -> tuple[Factor, float]:
    """The same effects, measured from another level."""
    term = factor.term
    if isinstance(term, Polynomial):
        if not (is_number(level) and term.low <= level <= term.high):
            raise ValueError(
                f"{level!r} cannot be the base of the polynomial {factor.name!r}; give a number "
                f"from {term.low:g} to {term.high:g}"
            )
        moved = replace(term, center=float(level))
        values, shift = recentred(term, factor.coefficients, moved)
        if moved == term:
            return factor, 0.0
        return replace(factor, term=moved, coefficients=values, covariance=None), shift
    cell = cell_named(factor.name, term, level)
    if cell == factor.base:
        return factor, 0.0
    if not term.has_base:
        raise ValueError(f"the base of the rule {factor.name!r} is always 'no'; it cannot be moved")
    shift = float(factor.coefficients[cell])
    values = factor.coefficients - shift
    return replace(factor, coefficients=values, base=cell, covariance=None), shift


def recentred(term: Polynomial, values: Floats, target: Polynomial) -> tuple[Floats, float]:
    """The cells of `target` and the constant that give the same curve. Missing is carried over."""
    inner = Powers([(target.center - term.center) / term.scale, target.scale / term.scale])
    composed = Powers([0.0, *values[: term.degree]])(inner).coef
    powers = np.pad(composed, (0, target.degree + 1 - len(composed)))
    return np.append(powers[1:], values[term.degree :] - powers[0]), float(powers[0])


def own_factor(tariff: Tariff, name: str) -> Factor | None:
    """The feature's own table or curve, whose base prices its unseen values."""
    own = [f for f in tariff.factors if [x.name for x in f.term.features] == [name]]
    curves_and_tables = (factor for factor in own if not factor.term.is_rule)
    return max(curves_and_tables, key=lambda factor: factor.term.has_base, default=None)


def is_in_base(factor: Factor, value: Fallback) -> bool:
    """Whether a one-feature factor has a base, and prices this value as it."""
    feature = factor.term.features[0]
    coded = {feature.name: np.array([code_of(feature, value)])}
    return factor.base is not None and factor.effect(coded)[0] == 0


def base_value(factor: Factor, level: Any, present: Fallback) -> Fallback:
    """A value in the base of a one-feature factor: the present one, the one named, or any."""
    term, feature, base = factor.term, factor.term.features[0], factor.base or 0
    if present == ALL_OTHERS:  # its row prices unseen levels, wherever the base is
        return present
    if (axis := term.sole_axis) is not None and base < axis.n_known:
        if cell_of(term, {feature.name: present}) == base:
            return present
        if feature.is_numeric and is_number(level):
            return float(level)
        if (code := feature.index.find(level)) != UNSEEN and axis.group_of_level[code] == base:
            return feature.levels[code]
    return fallback_of(feature, term.neutral_codes(base)[0])


def cell_of(term: Term, values: Mapping[str, Fallback]) -> int:
    """The cell of one policy, given as a fallback for each feature."""
    columns = {f.name: np.array([code_of(f, values[f.name])]) for f in term.features}
    return int(term.locate(columns)[0])


def rounded(factor: Factor, decimals: int, is_log: bool) -> Factor:
    values, count = factor.coefficients, factor.term.degree
    digits, slopes = np.full(len(values), decimals), np.abs(values[:count])
    # A slope keeps significant digits: rounding 1.0004 a unit to 1.00 would remove its effect.
    digits[:count] -= np.floor(np.log10(np.where(slopes > 0, slopes, 1))).astype(int).clip(max=0)
    if is_log:  # a steep fall is a relativity near zero, whose leading zeros are no digits
        digits[:count] += np.where(values[:count] < -1, np.ceil(slopes / np.log(10)), 0).astype(int)
    is_shown = np.abs(values) < (_LARGEST_LOG if is_log else np.inf)
    values = values.copy()
    what = f"a level of {factor.name!r}"
    values[is_shown] = round_shown(what, values[is_shown], digits[is_shown], is_log)
    return without_equal_rows(with_values(factor, values))


def round_shown(what: str, values: Floats, digits: Any, is_log: bool) -> Floats:
    """Values on the link scale that are round numbers as the user sees them."""
    shown = np.exp(values) if is_log else values
    places = np.broadcast_to(digits, len(values)).tolist()
    result = np.array([round(*pair) for pair in zip(shown.tolist(), places, strict=True)])
    if is_log and not result.all():
        raise ValueError(
            f"{what} is {shown[result == 0][0]:.3g}, which would round to a price of zero; keep "
            "more decimals"
        )
    return np.log(result) if is_log else result
