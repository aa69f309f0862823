"""Numbers and CASE expressions as a person would set them out.

Expressions are lists of lines, since indenting a whole text would change a level that spans two.
"""

from collections.abc import Sequence
from typing import TypeAlias

from ratesmith.tariff.formats.sql.dialects import comment

Lines: TypeAlias = list[str]

_LIST_WIDTH = 72


def rounded(number: float) -> float:
    """To 15 digits, so that exp(log(1.1)) is 1.1 again."""
    return float(f"{number:.15g}") + 0.0


def figure(number: float) -> str:
    return repr(rounded(number))


def indented(lines: Lines) -> Lines:
    return [f"  {line}" for line in lines]


def joined(*parts: str | Lines) -> Lines:
    """Each part carries on the last line of the one before."""
    lines = [""]
    for part in parts:
        first, *rest = [part] if isinstance(part, str) else part
        lines[-1] += first
        lines += rest
    return lines


def listing(items: Sequence[str]) -> Lines:
    """A list in brackets, over several lines if it is long."""
    rows = [items[0]]
    for item in items[1:]:
        if len(rows[-1]) + len(item) > _LIST_WIDTH:
            rows[-1] += ","
            rows.append(item)
        else:
            rows[-1] += f", {item}"
    return [f"({rows[0]})"] if len(rows) == 1 else ["(", *indented(rows), ")"]


def case(
    branches: Sequence[tuple[str | Lines, str | Lines]],
    otherwise: Lines | None = None,
    reason: str = "",
) -> Lines:
    """A branch a line. `reason` says which rows are left for `otherwise`."""
    if not branches:
        return otherwise or ["NULL"]
    lines = [line for test, result in branches for line in joined("WHEN ", test, " THEN ", result)]
    if otherwise is not None:
        last = joined("ELSE ", otherwise)
        if reason and len(last) == 1:
            last = joined(last, "  ", comment(reason))
        elif reason:
            last = [comment(reason), *last]
        lines += last
    return ["CASE", *indented(lines), "END"]
