"""What a workbook's number format makes of a number, other than to round it."""

import operator
import re
from decimal import Decimal
from functools import lru_cache

_TOKEN = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|e[+-]0+|.', re.IGNORECASE | re.DOTALL)
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=) *(-?\d+\.?\d*)\]")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_TESTS |= {"=": operator.eq, "<>": operator.ne}
_DIGITS = ("0", "#", "?", "general", "@")


@lru_cache(maxsize=1_000)
def _sections(number_format: str) -> list[list[str]]:
    """The tokens of each section. Semicolons part those for positives, negatives, zero and text."""
    sections: list[list[str]] = [[]]
    for token in _TOKEN.findall(number_format):
        if token == ";":
            sections.append([])
        else:
            sections[-1].append("general" if token.lower() == "general" else token)
    return sections


def parts_shown(value: float, number_format: str) -> tuple[str, str, str]:
    """The text before the number, its digits without a sign, and the text after it.

    Each % multiplies by 100, and each comma after the last digit divides by 1,000.
    """
    tokens = _section(value, _sections(number_format))
    places = [n for n, token in enumerate(tokens) if token in _DIGITS]
    if not places:
        return _text(tokens), "", ""
    before, inner = tokens[: places[0]], tokens[places[0] : places[-1] + 1]
    after: list[str] = []
    commas = 0
    for token in tokens[places[-1] + 1 :]:
        if token == "," and not after:
            commas += 1
        elif token != "." or after:
            after.append(token)
    if "." in inner:
        commas += len(re.findall(r",(?=,*\.)", "".join(inner)))
    number = Decimal(f"{abs(value):.15g}").scaleb(2 * tokens.count("%") - 3 * commas)
    digits = f"{number.normalize():f}"
    if digits.isdigit() and not {".", ",", "/", "general"} & set(inner):
        digits = _as_code(digits, inner)
    return _text(before).removesuffix("." * (before[-1:] == ["."])), digits, _text(after)


def _section(value: float, sections: list[list[str]]) -> list[str]:
    """The first whose condition holds. Without one, the first is for x > 0 and the next x < 0."""
    sections = [each for each in sections[:3] if "@" not in each] or [["general"]]
    usual = [value > 0 or (value == 0 and len(sections) == 2), value < 0]
    for tokens, holds in zip(sections[:-1], usual, strict=False):
        if found := next(filter(None, map(_CONDITION.fullmatch, tokens)), None):
            holds = _TESTS[found[1]](value, float(found[2]))
        if holds:
            return tokens
    last = next(filter(None, map(_CONDITION.fullmatch, sections[-1])), None)
    return sections[-1] if not last or _TESTS[last[1]](value, float(last[2])) else ["general"]


def _as_code(digits: str, tokens: list[str]) -> str:
    """A whole number set into a pattern such as 00000 or 00-000, from the right."""
    shown, left = [], list(digits)
    for token in reversed(tokens):
        if token in _DIGITS:
            shown.append(left.pop() if left else "0" * (token == "0"))
        else:
            shown.append(_text([token]).strip())  # a space only separates thousands
    return "".join([*left, *reversed(shown)])


def _text(tokens: list[str]) -> str:
    """What is printed as it stands. Colours, currencies in brackets and padding are left out."""
    printed = (x for x in tokens if x[0] not in "[_*" and not re.fullmatch(r"[eE][+-]0+", x))
    return "".join(x[1:-1] if x[0] == '"' else x.removeprefix("\\") for x in printed)
