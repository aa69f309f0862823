"""From a table's rows to a tariff."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ratesmith.data.checks import check_known, unique_names
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.labels import loose_key
from ratesmith.data.unseen import ALL_OTHERS, Fallback, code_of, fallback_of
from ratesmith.exceptions import RatesmithWarning, warn
from ratesmith.io.cells import Cell, Sheet
from ratesmith.tariff.core import RESERVED, Kind, Tariff
from ratesmith.tariff.edit.factors import count_parameters
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.formats.importing import doubts, words
from ratesmith.tariff.formats.importing.blocks import find_rows
from ratesmith.tariff.formats.importing.definitions import Definitions, is_defined
from ratesmith.tariff.formats.importing.glm_output import neutral, read_terms
from ratesmith.tariff.formats.importing.numbers import Coefficients, figures, table_mark
from ratesmith.tariff.formats.importing.options import Options
from ratesmith.tariff.formats.importing.selection import picked
from ratesmith.tariff.formats.importing.typed import as_pairs, typed_tables
from ratesmith.tariff.formats.row_model import Row
from ratesmith.tariff.formats.row_terms import Listing, table_axes
from ratesmith.tariff.formats.sheets.cells import text_of

_USUAL_FAMILIES = {"logit": "binomial", "identity": "gaussian"}


def read_table(kind: type[Kind], sheets: Sequence[Sheet], options: Options, origin: str) -> Kind:
    """The tariff in sheets that ratesmith did not write, or that hold a frame of `to_frame`."""
    rows, remarks = find_rows(picked(sheets, options))
    base, groups = _base_and_factors(rows, options)
    defined = Definitions(kind, base) if is_defined(base) else None
    blank = _blank(kind, defined, rows, options)
    mark = options.decimal or table_mark(e.relativity for g in groups for e in g)
    on_numbers: list[Warning] = []
    values = Coefficients(blank.family.link, options.link is not None, rows, mark, on_numbers)
    calibration = None
    for group in groups.copy():
        if defined and (found := defined.calibration(group)):
            steps, order = found
            exposure = figures(group, "exposure", mark)[order]
            calibration = replace(steps, values=values.of(group)[order], exposure=exposure)
            groups.remove(group)
    listings, known = _listings(groups, defined, options, mark, remarks)
    names = unique_names([listing.name for listing in listings], RESERVED)
    read = [(x, _factor(name, x, values, mark)) for name, x in zip(names, listings, strict=True)]
    fallbacks = _choose_stand_ins(read, blank.fallbacks, known)
    if not options.features:
        remarks += doubts.of_references(read, {*known, *(options.base_levels or {})})
    elif "coefficient" not in (options.columns or {}) and blank.family.link.name != "identity":
        remarks += doubts.of_coefficients(rows)
    if options.base_rate is None:
        remarks += doubts.of_base(base)
    factors = tuple(_with_missing_priced(factor, listing, fallbacks) for listing, factor in read)
    tariff = kind(
        family=blank.family,
        intercept=values.of_base(base)
        if options.base_rate is None
        else _intercept(blank, options.base_rate),
        factors=factors,
        fallbacks=fallbacks,
        total_exposure=_total(base, factors, "exposure", mark),
        total_actual=_total(base, factors, "actual", mark),
        offset=blank.offset or text_of(base.others.get("offset")) or None,
        handle_unknown=blank.handle_unknown,
        calibration=calibration,
    )
    # The warnings come last, so that a table that is refused gives its error alone.
    for remark in [*map(RatesmithWarning, dict.fromkeys(remarks)), *on_numbers]:
        warn(str(remark), type(remark))
    return tariff._recorded(f"imported from {origin}")


def _intercept(blank: Tariff, rate: float) -> float:
    with np.errstate(all="ignore"):
        intercept = float(blank.family.link(rate))
    if not np.isfinite(intercept):
        raise ValueError(
            f"base_rate={rate!r} is impossible with a {blank.family.link.name} link; give the rate "
            "itself, not its coefficient"
        )
    return intercept


def _base_and_factors(rows: Sequence[Row], options: Options) -> tuple[Row, list[list[Row]]]:
    is_exact = any(map(is_defined, rows))

    @cache
    def key(names: tuple[str, ...]) -> tuple[str, ...]:
        """Equal for the rows of one factor, and empty for the base."""
        is_constant = options.features and names[0] == "const"  # statsmodels' add_constant
        if names[0] == "base" if is_exact else is_constant or words.is_base(names[0]):
            return ()
        return names if is_exact or options.features else tuple(map(words.plain, names))

    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row.names), []).append(row)
    if not (bases := groups.pop((), [])) and options.base_rate is None:
        raise ValueError(
            "the table has no base rate; add a row whose factor is 'base', with the rate (or 1) "
            "in the place of a relativity, or pass base_rate="
        )
    if len(bases) > 1:
        bases[1].refuse(
            f"a base rate is also in {bases[0].place}; keep one. Rates that differ by level are a "
            "factor, under a base rate of 1"
        )
    base = bases[0] if bases else Row.typed("base_rate", ("base",), (None,), options.base_rate)
    return base, [_spelled_alike(group) for group in groups.values()]


def _spelled_alike(rows: list[Row]) -> list[Row]:
    """The rows of one factor, all under the commonest spelling of its name."""
    names = Counter(row.names for row in rows).most_common(1)[0][0]
    return [row if row.names == names else row.with_labels(names, row.labels) for row in rows]


def _blank(
    kind: type[Tariff], defined: Definitions | None, rows: Sequence[Row], options: Options
) -> Tariff:
    """The settings, as a tariff with no factors."""
    if defined is None:
        if stray := next(filter(is_defined, rows), None):
            stray.refuse("this row has a definition, but the base row has lost its own; restore it")
        blank = kind(Family.named(), 0.0, (), {}, 0.0, 0.0)
    else:
        blank = defined.blank
    link = options.link or blank.family.link.name
    if options.family is not None or link != blank.family.link.name:
        name = options.family or _USUAL_FAMILIES.get(link, "poisson")
        blank = replace(blank, family=Family.named(name, options.power, link))
    return replace(blank, handle_unknown=options.handle_unknown or blank.handle_unknown)


def _listings(
    groups: list[list[Row]],
    defined: Definitions | None,
    options: Options,
    mark: str | None,
    remarks: list[str],
) -> tuple[list[Listing], Collection[str]]:
    """Each factor's term, by its definition or its labels; and the features that were defined."""
    exact: list[Listing | None]
    if options.features:
        typed, slopes = read_terms([row for rows in groups for row in rows], options, remarks)
        exact = [*[None] * len(typed), *slopes]
    else:
        exact = [defined.listing(group) if defined else None for group in groups]
        typed = [as_pairs(rows) for rows, listing in zip(groups, exact, strict=True) if not listing]
    _mark_base_levels(typed, options)
    known = {f.name: f for listing in exact if listing for f in listing.term.features}
    categorical = _categorical(typed, options, defined)
    tables = iter(typed_tables(typed, known, categorical, mark, remarks.append))
    return [listing or next(tables) for listing in exact], known


def _mark_base_levels(tables: list[list[Row]], options: Options) -> None:
    """A base level that its feature's first table does not list is added to each that lacks it."""
    names = sorted({name for rows in tables for name in rows[0].names})
    for name, level in (options.base_levels or {}).items():
        check_known("base_levels", name, names, "factor with levels")
        own = sorted((x for x in tables if name in x[0].names), key=lambda x: len(x[0].names))
        is_omitted = not _rows_of(own[0], name, level)
        for rows in own:
            if is_omitted and not _rows_of(rows, name, level):
                side = rows[0].names.index(name)
                cells = ((*row.labels[:side], level, *row.labels[side + 1 :]) for row in rows)
                rows[:0] = [neutral(rows[0], cell) for cell in dict.fromkeys(cells)]
        for row in _rows_of(own[0], name, level):
            row.others["is base"] = True


def _rows_of(rows: list[Row], name: str, level: Cell) -> list[Row]:
    side, key = rows[0].names.index(name), loose_key(text_of(level))
    return [row for row in rows if loose_key(text_of(row.labels[side]).strip('"')) == key]


def _categorical(
    tables: Iterable[list[Row]], options: Options, defined: Definitions | None
) -> Collection[str]:
    names = {name for rows in tables for name in rows[0].names}
    features = defined.features if defined else {}
    chosen, known = options.categorical_features or [], sorted({*names, *features})
    for name in chosen:
        check_known("categorical_features", name, known, "factor of the table")
    with_levels = {name for name, feature in features.items() if not feature.is_numeric}
    return with_levels | {name for name in names if name.casefold() in map(str.casefold, chosen)}


def _factor(name: str, listing: Listing, values: Coefficients, mark: str | None) -> Factor:
    term, rows = listing.term, listing.rows
    positions = np.array([-1 if n is None else n for n in listing.positions])
    coefficients = np.append(values.of(rows), np.nan)[positions]
    if term.is_table and term.n_cells == 1 and coefficients.any() and not is_defined(rows[0]):
        rows[0].refuse(
            f"this is the only row of {name!r}, and would price every policy; add the rest, or a "
            "row for 'other'. Name a reference level with base_levels=, and a slope with features="
        )
    # A row that prices several cells cannot say how its exposure is shared among them.
    is_first = np.isin(np.arange(len(positions)), np.unique(positions, return_index=True)[1])
    exposure, actual = (
        np.append(figures(rows, column, mark), 0)[positions] * is_first
        for column in ("exposure", "actual")
    )
    is_marked = [n >= 0 and _is_marked(rows[n]) for n in positions]
    at_zero = np.flatnonzero(coefficients == 0).tolist()
    base = max(at_zero, key=lambda cell: (is_marked[cell], exposure[cell]), default=None)
    if not term.has_base:  # a rule's base is "no", and a polynomial has none
        base = 0 if term.is_discrete and coefficients[0] == 0 else None
    coefficients = np.nan_to_num(coefficients)
    count = count_parameters(term, coefficients, term.n_cells)
    return Factor(name, term, coefficients, exposure, actual, base, count)


def _is_marked(row: Row) -> bool:
    return words.plain(row.others.get("is base")) == "true"


def _total(base: Row, factors: Sequence[Factor], column: str, mark: str | None) -> float:
    sums = [getattr(factor, column).sum() for factor in factors]
    return float(figures([base], column, mark)[0] or max(sums, default=0.0))


def _choose_stand_ins(
    read: Sequence[tuple[Listing, Factor]], defined: Mapping[str, Fallback], known: Collection[str]
) -> dict[str, Fallback]:
    """The row for "other", or the stand-in that was defined, or the level nearest to 1.

    The features in `known` are as they were defined, so they have no new row for "other".
    """
    found: dict[str, Fallback] = {}
    for listing, factor in sorted(read, key=lambda x: len(x[0].term.features)):  # pairs last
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


def _with_missing_priced(
    factor: Factor, listing: Listing, fallbacks: dict[str, Fallback]
) -> Factor:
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
    if factor.term.has_slopes and not is_defined(listing.rows[0]):
        return factor.term.center
    if not (axes := table_axes(factor.term)):
        name = factor.term.features[side].name
        listing.rows[0].refuse(
            f"the base row's definition has no fallback for {name!r}; restore it"
        )
    axis = axes[side]
    bins = np.unravel_index(np.arange(factor.term.n_cells), factor.term.shape)[side]
    typed = [cell for cell, position in enumerate(listing.positions) if position is not None]
    marked = [n for n, row in zip(typed, listing.by_cell(), strict=True) if _is_marked(row)]
    best = min(
        marked or typed,
        key=lambda n: (bins[n] == axis.n_known, n != factor.base, abs(factor.coefficients[n])),
    )
    return fallback_of(axis.feature, axis.inner_examples()[bins[best]])
