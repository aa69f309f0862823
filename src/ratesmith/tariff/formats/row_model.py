"""The rows of a rating table, whether ratesmith wrote them or a person typed them.

`sheets/` and `importing/` parse files into these rows, and `row_terms` makes terms of them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple, NoReturn, Self

from ratesmith.io.cells import Cell
from ratesmith.tariff.core import BASE, CALIBRATION
from ratesmith.tariff.formats.sheets.cells import Label, keyword
from ratesmith.terms.axes import MISSING_LABEL

#: The cells of a `Scope` that say which values it covers.
KEYS = ("level", "group", "above", "up_to")
#: The kinds of row that hold no relativity.
MEMBER, CONDITION, SETTING = "member", "condition", "setting"
LOADING, HISTORY = "loading", "history"
#: The rows that say where a factor's numbers apply, and those that only show the tariff's records.
DEFINING, RECORDS = (MEMBER, CONDITION), (LOADING, HISTORY)
KINDS = (BASE, "table", "polyline", "polynomial", "rule", CALIBRATION, SETTING, *DEFINING, *RECORDS)


class Span(NamedTuple):
    """The numbers from `low` to `high`, which keep the decimals that they were typed with."""

    low: Decimal
    high: Decimal
    has_low: bool = True
    has_high: bool = True
    unit: str = ""

    @property
    def is_point(self) -> bool:
        return self.low == self.high


class Scope(NamedTuple):
    """The values of one feature to which a row applies.

    The first five fields are cells as they stand in the file. A typed table has only a `level`,
    such as "18-25"; in our own files that cell may also hold a knot, a power or a setting's name.
    Parsing the cells fills in the other fields, from which alone axes are made.
    """

    feature: Cell = None
    level: Cell = None
    group: Cell = None
    above: Cell = None
    up_to: Cell = None
    #: Names the scope in messages. Within a table, scopes with equal text are the same scope.
    text: str = ""
    #: Where its row stands.
    place: str = ""
    spans: tuple[Span, ...] = ()
    levels: tuple[str, ...] = ()
    covers_missing: bool = False
    #: Whether it covers every value that no other row does.
    covers_others: bool = False
    #: Whether it is a word such as "unknown", which covers missing values if no other row does.
    is_unknown: bool = False

    @classmethod
    def of(cls, cells: Mapping[str, Cell], headings: Sequence[str] = ("feature", *KEYS)) -> Self:
        """From the cells of a line, under the headings of the feature and of each key."""
        own: list[Cell] = [cells.get(heading) for heading in headings]
        return cls(*own)

    @property
    def cells(self) -> tuple[Cell, Cell, Cell, Cell, Cell]:
        return self.feature, self.level, self.group, self.above, self.up_to

    @property
    def given(self) -> tuple[str, ...]:
        """The keys whose cells are not empty."""
        return tuple(key for key in KEYS if getattr(self, key) is not None)

    @property
    def is_missing(self) -> bool:
        """Whether its only key is "(missing)", as our own files mark the row of missing values."""
        cells = [cell for cell in self.cells[1:] if cell is not None]
        is_word = len(cells) == 1 and not isinstance(cells[0], Label)
        return is_word and keyword(cells[0]) == MISSING_LABEL

    def refuse(self, fault: str) -> NoReturn:
        """Once the scope is parsed, its text starts the sentence."""
        subject = f"{self.text!r:.80} " if self.text else ""
        raise ValueError(f"{self.place}: {subject}{fault}")


@dataclass(frozen=True)
class Row:
    """One fact of a tariff, such as a relativity, with a scope for each feature that it names.

    `kind` is None where the file does not state it: in a typed table, and for most rows of a
    workbook, whose sheet implies it.
    """

    kind: str | None
    term: Cell = None
    scopes: tuple[Scope, ...] = (Scope(),)
    relativity: Cell = None
    coefficient: Cell = None
    value: Cell = None
    #: The cells under further headings, such as "exposure".
    others: dict[str, Cell] = field(default_factory=dict)
    #: Where it was read, for messages.
    place: str = ""
    #: In our workbooks, whether a blank row or column separates it from the rest of its table.
    is_apart: bool | None = None

    @classmethod
    def typed(
        cls,
        place: str,
        names: Sequence[str],
        labels: Sequence[Cell],
        relativity: Cell,
        others: dict[str, Cell] | None = None,
    ) -> Self:
        """A row of a typed table: a name and a label for each feature, and a relativity."""
        scopes = tuple(map(Scope, names, labels))
        return cls(None, None, scopes, relativity, others=others or {}, place=place)

    def with_labels(self, names: Sequence[str], labels: Sequence[Cell]) -> Self:
        return self.typed(self.place, names, labels, self.relativity, self.others)

    @property
    def scope(self) -> Scope:
        return self.scopes[0]

    @property
    def has_number(self) -> bool:
        return self.relativity is not None or self.coefficient is not None

    @property
    def column(self) -> str:
        """The name of the field that holds its number."""
        return "coefficient" if self.has_number and self.relativity is None else "relativity"

    def placed(self, side: int = 0) -> Scope:
        """A scope that knows where its row stands."""
        return Scope(*self.scopes[side].cells, place=self.place)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple([scope.feature for scope in self.scopes])

    @property
    def labels(self) -> tuple[Cell, ...]:
        return tuple([scope.level for scope in self.scopes])

    def refuse(self, fault: str) -> NoReturn:
        raise ValueError(f"{self.place}: {fault}")
