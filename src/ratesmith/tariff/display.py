"""A tariff for the eye: text for a terminal, and tables for a notebook."""

import textwrap
from html import escape
from typing import NamedTuple

import numpy as np
import pandas as pd

from ratesmith._text import printable
from ratesmith.data.labels import format_number
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.tables import level_table
from ratesmith.terms import Term

#: How many columns of a pair's grid are shown.
_TEXT_COLUMNS, _HTML_COLUMNS = 5, 25
_LONGEST_RULE = 160
#: By link, the heading of a calibration's values.
_STEP_HEADINGS = {"log": "rate", "logit": "odds", "identity": "coefficient"}


class _PrintedTable(NamedTuple):
    """A table of text. Its first line holds the headings, and its first column the labels."""

    lines: list[list[str]]
    #: What was left out.
    footnote: str = ""


def as_text(tariff: Tariff, max_levels: int = 40, width: int = 56) -> str:
    """The tariff for a terminal. Long tables are cut short, and long labels wrapped."""
    lines = _headline(tariff)
    for block in _blocks(tariff, max_levels, _TEXT_COLUMNS):
        rows = [[printable(cell) for cell in line] for line in block.lines]
        rows[0][1:] = [_cut(heading, 13) for heading in rows[0][1:]]  # a grid's are long labels
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        # Labels wrap at the room that they may take. The column itself may be narrower than "...".
        room = min(width, max(20, 96 - sum(widths) - 2 * len(widths)))
        first = min(first, room)
        lines.append("")
        for position, (label, *cells) in enumerate(rows):
            *above, last = textwrap.wrap(label, room, max_lines=4, placeholder=" ...") or [""]
            indent = "  " * bool(position)
            numbers = "".join(f"  {cell:>{n}}" for cell, n in zip(cells, widths, strict=True))
            lines += [indent + text for text in above]
            lines.append(f"{indent + last:<{first + 2}}{numbers}".rstrip())
        lines += [f"  {block.footnote}"] * bool(block.footnote)
    return "\n".join(lines)


def as_html(tariff: Tariff, max_levels: int = 100) -> str:
    """The tariff for a notebook. Every label is escaped."""
    title, *lines = (_html_text(line.strip()) for line in _headline(tariff))
    base = "<br/>".join(lines)
    tables = []
    for block in _blocks(tariff, max_levels, _HTML_COLUMNS):
        head, *body = (
            _html_row(line, "td" if position else "th") for position, line in enumerate(block.lines)
        )
        footnote = f"<p>{escape(block.footnote)}</p>" if block.footnote else ""
        table = f"<table><thead>{head}</thead><tbody>{''.join(body)}</tbody></table>"
        tables.append(f"<div>{table}{footnote}</div>")
    layout = "display:flex;flex-wrap:wrap;gap:1em 2.5em;align-items:flex-start"
    # The two classes keep MathJax from typesetting a label that holds dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{title}</b><br/>{base}</p>'
        f'<div style="{layout}">{"".join(tables)}</div></div>'
    )


def what_it_follows(tariff: Tariff) -> str:
    """The words in which every view names the black box of a tariff that has `followed`."""
    return f"follows the predictions of {tariff.followed}"


def statements(tariff: Tariff) -> list[str]:
    """What every view says of a tariff's event and black box, each without its subject."""
    what = "probability" if tariff.family.is_binomial else "rate"
    said = [] if tariff.event is None else [f"gives the {what} of {tariff.event!r}"]
    return said + ([] if tariff.followed is None else [what_it_follows(tariff)])


def cap_in_words(tariff: Tariff, cap: float) -> str:
    """A cap on large losses, with what it applies to if the tariff knows that."""
    per = (tariff.fitted_with or {}).get("large_loss_per")
    return f"capped at {cap:,.10g}" + ("" if per is None else f" a {per}")


def rule_label(term: Term, name: str) -> str:
    """A long name loses the ends of its lists of levels, so that every condition stays in view."""
    return name if len(name) <= _LONGEST_RULE else term.shortened(name)


def _headline(tariff: Tariff) -> list[str]:
    family, count = tariff.family, tariff.n_parameters
    power = f" {format_number(family.power)}" if family.name == "tweedie" else ""
    intercept = ""
    if family.link.name == "logit":
        intercept = f", odds {np.exp(tariff.intercept):.6g}, intercept {tariff.intercept:.6g}"
    offset = "" if tariff.offset is None else f", offset {tariff.offset!r}"
    size = f"{count} parameter{'' if count == 1 else 's'}"
    return [
        f"Tariff: {family.name}{power}, {family.link.name} link, {size}",
        f"base rate {tariff.base_rate:.6g}{intercept}{offset}",
        *(_loading(tariff, name, amount) for name, amount in tariff.loadings.items()),
        *statements(tariff),
    ]


def _loading(tariff: Tariff, name: str, amount: float) -> str:
    link = tariff.family.link.name
    effect = f"{amount:+.5g}" if link == "identity" else f"x {_number(np.exp(amount))}"
    return f"  includes {printable(name)} {effect}{' on the odds' if link == 'logit' else ''}"


def _blocks(tariff: Tariff, max_levels: int, max_columns: int) -> list[_PrintedTable]:
    value, heading = tariff._scale.column, tariff._scale.label
    terms = {factor.name: factor.term for factor in tariff.factors}
    table = level_table(tariff, 0.95).iloc[1:]
    # A rule is one line among the rules, unless an edit gave its "no" cell an effect.
    neutral = table["term"][table["is_base"] & (table["coefficient"] == 0)]
    is_rule = table["term"].isin([name for name in neutral if terms[name].is_rule])
    blocks = []
    for name, rows in table[~is_rule].groupby("term", sort=False):
        term = terms.get(name)
        if term is not None and term.is_pair:
            blocks.append(_grid(term, rows[value].to_numpy(), max_levels, max_columns))
        else:
            headings = name, _STEP_HEADINGS[tariff.family.link.name] if term is None else heading
            blocks.append(_list(headings, rows, value, max_levels))
    if is_rule.any():
        rules = table[is_rule & ~table["is_base"]]
        labels = [rule_label(terms[name], name) for name in rules["term"]]
        block = _list(("rules", heading), rules.assign(level=labels), value, max_levels)
        blocks.insert(len(blocks) - (tariff.calibration is not None), block)
    return blocks


def _list(
    headings: tuple[str, str], rows: pd.DataFrame, value: str, max_levels: int
) -> _PrintedTable:
    has_exposure = bool(rows["exposure"].any())  # not so in a product, or a typed factor
    lines = [[headings[0], *["exposure"] * has_exposure, headings[1], ""]]
    for row in rows.head(max_levels).itertuples():
        numbers = [f"{row.exposure:,.1f}"] if has_exposure else []
        numbers.append(_number(getattr(row, value)))
        lines.append([row.level, *numbers, "base" if row.is_base else ""])
    return _PrintedTable(lines, _footnote(len(rows), max_levels))


def _grid(term: Term, values: np.ndarray, max_levels: int, max_columns: int) -> _PrintedTable:
    (down, across), grid = term.cuts, values.reshape(term.shape)
    if len(across) > len(down):
        down, across, grid = across, down, grid.T
    lines = [[f"{down.feature.name} \\ {across.feature.name}", *across.labels()[:max_columns]]]
    for label, numbers in zip(down.labels()[:max_levels], grid, strict=False):
        lines.append([label, *map(_number, numbers[:max_columns])])
    return _PrintedTable(lines, _footnote(grid.size, grid[:max_levels, :max_columns].size))


def _number(number: float) -> str:
    return f"{number:#.5g}".removesuffix(".")


def _footnote(count: int, shown: int) -> str:
    return f"... and {count - shown:,} more: see to_frame()" if count > shown else ""


def _cut(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def _html_text(text: str) -> str:
    return escape(printable(_cut(text, 400)))


def _html_row(line: list[str], tag: str) -> str:
    styles = ["text-align:left;max-width:32em", *["text-align:right"] * (len(line) - 1)]
    cells = (
        f'<{tag} style="{style}">{_html_text(text)}</{tag}>'
        for text, style in zip(line, styles, strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"
