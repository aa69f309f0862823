"""From the rows of either format to a tariff: as it was saved, or as a person has edited it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, compress

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.checks import listed, unique_names
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN, LevelIndex
from ratesmith.data.unseen import Fallback
from ratesmith.exceptions import EditedFileWarning, warn
from ratesmith.io.numbers import decimal_mark
from ratesmith.tariff.comparison import changed_rows
from ratesmith.tariff.core import BASE, CALIBRATION, RESERVED, Kind, Tariff
from ratesmith.tariff.edit.factors import base_value, is_in_base, own_factor
from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.tariff.formats.json_format import to_document
from ratesmith.tariff.formats.row_model import DEFINING, RECORDS, SETTING, Row, Scope
from ratesmith.tariff.formats.row_terms import distinct_scopes, once_each, table_axes, table_of
from ratesmith.tariff.formats.sheets import odds, scopes, settings
from ratesmith.tariff.formats.sheets.carrying import NONE, Succession, table_succession
from ratesmith.tariff.formats.sheets.cells import SavedNumbers, is_percentage
from ratesmith.tariff.formats.sheets.notes import Unread, typed_numbers, without_notes
from ratesmith.tariff.formats.sheets.rows import factors_by_title, number_column
from ratesmith.tariff.formats.sheets.terms import EditedFile, rows_of
from ratesmith.tariff.tables import shown
from ratesmith.terms import Axis, Bands, Groups, Table, Term

_PRICE = Feature(CALIBRATION, "numeric")
_MOST_LISTED = 20


def read_rows(
    kind: type[Kind],
    rows: Sequence[Row],
    unread: Sequence[Unread],
    allow_deletions: bool,
    source: str = "a CSV file",
) -> Kind:
    """The tariff that the rows describe, with every row used, refused, or taken as a note."""
    original = settings.read_saved_copy(kind, rows)
    has_odds = odds.is_logit(original) and settings.read_version(rows) >= odds.ODDS_VERSION
    saved = odds.as_shown(original) if has_odds else original
    records = [row for row in rows if row.kind in RECORDS]
    rows, in_notes = without_notes(saved, [row for row in rows if row.kind not in RECORDS])
    found = _sort_rows(saved, rows)
    mark = decimal_mark(cell for row in rows for cell in (row.relativity, row.coefficient))
    file = EditedFile(_features(saved, found), mark, allow_deletions)
    reader = _FactorReader(saved, file, has_odds, {*saved.edited})
    factors, held = [], []
    for title, factor in factors_by_title(saved).items():
        file.check_deleted(not found[title], f"the factor {title!r} has no rows or sheet")
        if found[title]:
            factors.append(reader.factor(factor, found[title]))
            held.append(factor.name in reader.edited)
    intercept, calibration = reader.base(found[BASE]), reader.calibration(found.get(CALIBRATION))
    settings.check_settings(original, rows)
    names = unique_names((factor.name for factor in factors), RESERVED)
    tariff = replace(
        saved,
        intercept=intercept,
        factors=tuple(replace(f, name=name) for f, name in zip(factors, names, strict=True)),
        calibration=calibration,
    )
    changes = {}
    if to_document(tariff) != to_document(saved):  # any edit leaves no standard error valid
        plain = tuple(replace(factor, covariance=None) for factor in tariff.factors)
        fallbacks = {name: _fallback(saved, tariff, name) for name in tariff.features}
        tariff = replace(tariff, factors=plain, fallbacks=fallbacks, intercept_error=None)
        edited = [*compress(names, held), *(reader.edited & {CALIBRATION} if calibration else ())]
        tariff, changes = replace(tariff, edited=tuple(edited)), _describe_changes(saved, tariff)
    edits = (f"edited in {source}: {_in_short(phrases)}" for phrases in changes.values())
    # The warnings come last, so that a file that is refused gives none.
    in_records = settings.check_records(saved, records, mark)
    if changes:
        every = _in_short([*chain(*changes.values())])
        warn(f"the file was edited: {every}. Tariff.compare gives the effect", EditedFileWarning)
    if ignored := typed_numbers(saved, [*in_notes, *in_records, *unread]):
        warn(
            f"these numbers in the file set no price: {_in_short(ignored)}. To change a price, "
            "type over a relativity or the base rate; to add a level, put it directly under the "
            "others, within double quotes if it reads like 'Total'"
        )
    if reader.recut:
        warn(
            f"the file cuts {listed(reader.recut)} differently from the tariff that was saved, so "
            "the exposure and actual of the changed rows are unknown, and are set to 0. Prices "
            "follow the file"
        )
    return replace(tariff, family=original.family, history=(*saved.history, *edits))


def _describe_changes(saved: Tariff, edited: Tariff) -> dict[str, list[str]]:
    """By term, a phrase for each row whose number changed, or that was added or removed."""
    sides = [_groups(saved), _groups(edited)]
    regrouped = {name for name in sides[0] if sides[0][name] != sides[1].get(name, sides[0][name])}
    before, after = (
        replace(one, factors=tuple(_by_level(f) if f.name in regrouped else f for f in one.factors))
        for one in (saved, edited)
    )
    phrases = defaultdict(list)
    for term, level, old, new, status in changed_rows(before, after).itertuples(index=False):
        row = "the base" if term == BASE else f"{term!r:.80} at {level!r:.80}"
        change = {"changed": f"from {old:.9g} to {new:.9g}", "added": f"added at {new:.9g}"}
        phrases[term].append(f"{row} {change.get(status, status)}")
    for factor in edited.factors:
        if (name := factor.name) not in sides[0] and factor.former_names:
            phrases[name].append(f"no added level meets the rule that now reads {name!r:.200}")
    for name, value in edited.fallbacks.items():
        if value != saved.fallbacks.get(name):
            phrases[name].append(f"unseen values of {name!r} follow the base, now {value!r}")
    return phrases


def _groups(tariff: Tariff) -> dict[str, list[Axis]]:
    axes = {factor.name: table_axes(factor.term) for factor in tariff.factors}
    return {name: [a for a in own if not a.feature.is_numeric] for name, own in axes.items()}


def _by_level(factor: Factor) -> Factor:
    """A row a level, so that a level that moved is named, and the others of its group are not."""
    axes = [a if a.feature.is_numeric else Groups.singletons(a.feature) for a in factor.term.cuts]
    table = Table(tuple(axes))
    if table.n_cells > 10 * factor.term.n_cells + 20_000:
        return factor
    unknown = np.zeros(table.n_cells)
    return Factor(factor.name, table, factor.effect(table.examples()), unknown, unknown, None, 0)


def _in_short(phrases: list[str]) -> str:
    rest = len(phrases) - _MOST_LISTED
    return "; ".join(phrases[:_MOST_LISTED] + [f"and {rest:,} more"] * (rest > 0))


def _fallback(saved: Tariff, edited: Tariff, name: str) -> Fallback:
    """The saved stand-in for unseen values, unless an edit took it out of the base."""
    present = saved.fallbacks.get(name)
    before, after = own_factor(saved, name), own_factor(edited, name)
    if before is None or after is None or after.base is None or is_in_base(after, present):
        return present
    is_same = after.term == before.term and np.array_equal(after.coefficients, before.coefficients)
    return present if is_same else base_value(after, None, present)


def _sort_rows(saved: Tariff, rows: Sequence[Row]) -> dict[str, list[Row]]:
    """The rows of the base, of each factor and of the calibration, by title."""
    kinds: dict[str, tuple[str, ...]] = {BASE: (BASE,)}
    kinds |= {} if saved.calibration is None else {CALIBRATION: (CALIBRATION,)}
    kinds |= {title: rows_of(f.term).kinds for title, f in factors_by_title(saved).items()}
    titles = list(kinds)
    index, found = LevelIndex(titles), {title: list[Row]() for title in titles}
    for row in rows:
        if row.kind in (*DEFINING, SETTING) and row.has_number:
            row.refuse(f"a {row.kind} has no number of its own; clear it")
        if row.kind == SETTING:
            continue
        if (position := scopes.find(row.term, index)) == UNSEEN:
            row.refuse(
                f"{row.term!r:.60} is not a term of this tariff, and none can be added in the "
                f"file; use one of {listed(titles)}, or Tariff.add_factor"
            )
        title = titles[position]
        if row.kind not in (None, *kinds[title]):
            row.refuse(f"the kind is {row.kind!r}; a row of {title!r} takes {listed(kinds[title])}")
        if row.value is not None:
            row.refuse("'value' has no meaning in this row; clear it")
        found[title].append(row)
    return found


def _features(saved: Tariff, found: dict[str, list[Row]]) -> dict[str, Feature]:
    """The saved features, with any levels that the rows of their tables add."""
    placed = {name: list[Scope]() for name in saved.features}
    for title, factor in factors_by_title(saved).items():
        if any(not axis.feature.is_numeric for axis in table_axes(factor.term)):
            for name, own in scopes.by_feature(factor.term, found[title]).items():
                placed[name] += own
    return {
        name: feature if feature.is_numeric else scopes.with_new_levels(feature, placed[name])
        for name, feature in saved.features.items()
    }


@dataclass(frozen=True)
class _FactorReader:
    """Reads the numbers of the base, the factors and the calibration."""

    saved: Tariff
    file: EditedFile
    #: Whether `saved` is a logit tariff as its odds.
    has_odds: bool
    #: The saved names of the factors whose values were edited, before the saving or since.
    edited: set[str]
    recut: list[str] = field(default_factory=list)

    def base(self, rows: list[Row]) -> float:
        if not rows:
            raise ValueError("it has no base rate or intercept; restore that row")
        once_each((row.placed() for row in rows), BASE)
        scopes.expect(_without_feature(rows[0]))
        return float(self._coefficients(rows, None, np.array([self.saved.intercept]))[0])

    def factor(self, saved: Factor, rows: list[Row]) -> Factor:
        priced = [row for row in rows if row.kind not in DEFINING]
        defining = [row for row in rows if row.kind in DEFINING]
        if not priced:
            rows[0].refuse("this factor has lost the rows with its numbers; restore them")
        listing = rows_of(saved.term).read(self.file, priced, defining)
        term = listing.term
        cells = rows_of(saved.term).succession(term)
        before = np.where(cells.source == NONE, np.nan, saved.coefficients[cells.source])
        written = None if term == saved.term else saved.coefficients
        coefficients = self._coefficients(listing.by_cell(), term, before, written)
        is_same = cells.is_whole.all() and np.array_equal(coefficients, saved.coefficients)
        exposure, actual = self._carry(saved.name, cells, saved.exposure, saved.actual)
        if not is_same:
            self.edited.add(saved.name)
        if is_same and term == saved.term:
            return saved
        base = _base_cell(saved, cells, before, coefficients)
        n_values = len(set(coefficients.tolist()))
        n_parameters = np.count_nonzero(coefficients) if saved.base is None else n_values - 1
        edited = Factor(term.name, term, coefficients, exposure, actual, base, int(n_parameters))
        # An edit of a rule's conditions makes another rule, which its former names must not find.
        return edited.named_after(saved) if cells.is_whole.all() or not saved.aliases else edited

    def calibration(self, rows: list[Row] | None) -> Calibration | None:
        if (saved := self.saved.calibration) is None:
            return None
        self.file.check_deleted(not rows, "the calibration has no rows or sheet")
        if not rows:
            return None
        written_edges = shown(self.saved, saved.edges).tolist()
        exact = dict(zip(written_edges, saved.edges.tolist(), strict=True))
        bands = scopes.read_bands(_PRICE, map(_without_feature, rows), self.file.mark, exact)
        keys = [(band.text,) for band in bands]
        listing = table_of(rows, keys, [(_PRICE, distinct_scopes(bands))], is_typed=False)
        rows, limits = listing.by_cell(), listing.term.cuts[0].edges
        if self.saved.is_multiplicative and limits and limits[0] <= 0:
            rows[0].refuse("no rate is this low; give a positive limit")
        scale = np.log if self.saved.is_multiplicative else float
        edges = tuple(exact.get(limit, float(scale(limit))) for limit in limits)
        cells = table_succession((Bands(_PRICE, tuple(saved.edges)),), (Bands(_PRICE, edges),))
        written = None if edges == tuple(saved.edges) else saved.values
        values = self._coefficients(rows, None, saved.values[cells.source], written)
        if written is None or not np.array_equal(values, written):
            self.edited.add(CALIBRATION)
        (exposure,) = self._carry(CALIBRATION, cells, saved.exposure)
        return Calibration(np.array(edges), values, exposure)

    def _carry(self, name: str, cells: Succession, *sums: Floats) -> list[Floats]:
        if not cells.is_whole.all():
            self.recut.append(name)
        return [cells.carry(each) for each in sums]

    def _coefficients(
        self, rows: list[Row], term: Term | None, before: Floats, written: Floats | None = None
    ) -> Floats:
        """On the link scale, and exactly as `before` where the number was not edited.

        If the cells were cut anew, each row may have been copied from any of those `written`.
        """
        column, coefficients = number_column(self.saved, term), before.copy()
        any_row = None if written is None else odds.Written(written)
        for cell, (row, old) in enumerate(zip(rows, before.tolist(), strict=True)):
            own = column
            if self.has_odds and column == "relativity" and row.is_apart is None:  # as in CSV
                row = odds.with_one_number(row, self.file.mark, any_row or odds.Written([old]))
                own = column if row.coefficient is None else "coefficient"
            coefficients[cell] = self._coefficient(row, own, term is None, old)
        return coefficients

    def _coefficient(self, row: Row, column: str, is_rate: bool, before: float) -> float:
        multiplies = column == "relativity"
        ratio = "odds ratio" if self.has_odds else "relativity"
        name, other = (ratio, "coefficient") if multiplies else ("coefficient", ratio)
        if (row.coefficient if multiplies else row.relativity) is not None:
            row.refuse(f"this row is priced by its {name} alone; clear its {other}")
        what = "rate" if multiplies and is_rate and not self.has_odds else name
        written, old = getattr(row, column), float(np.exp(before)) if multiplies else before
        saved = SavedNumbers([] if np.isnan(old) else [old])
        new = scopes.number(row, what, written, self.file.mark, saved)
        if multiplies and new <= 0:
            row.refuse(f"the {what} is {written}, which is not positive; give one above 0")
        if new == old:
            return before
        if what == ratio and is_percentage(written):
            row.refuse(
                f"the {ratio} is {written}, which could be a share or a loading; write a plain "
                "number, such as 1.1 for 10% more"
            )
        return float(np.log(new)) if multiplies else new


def _without_feature(row: Row) -> Scope:
    if len(row.scopes) > 1 or row.scope.feature is not None:
        row.refuse("this row holds for every policy, and takes no feature; clear it")
    return row.placed()


def _base_cell(saved: Factor, cells: Succession, before: Floats, after: Floats) -> int | None:
    """The heir of the base cell if its coefficient is still 0; or else a cell that was set to 0."""
    if saved.base is None:
        return None
    heirs = [*np.flatnonzero(cells.source == saved.base), cells.target[saved.base]]
    if saved.term.has_base:
        heirs += [*np.flatnonzero(before != 0)]
    return next((int(cell) for cell in heirs if after[cell] == 0), None)
