"""The calculator's hidden steps: how what is typed becomes a number or a level of the tariff.

Text is compared with EXACT throughout: MATCH and its kin ignore case and take * and ? as wildcards.
"""

import re
from typing import Any

from ratesmith.data.features import Feature
from ratesmith.tariff.formats.matching import NUMBER_MARK, levels_by_key, spellings
from ratesmith.tariff.formats.sheets import titles
from ratesmith.tariff.formats.sheets.cells import Label
from ratesmith.tariff.formats.sheets.page import Formula, Page
from ratesmith.terms.axes import MISSING_LABEL

MISSING = f'"{MISSING_LABEL}"'

_FIRST_LIST_COLUMN = 4
_BLANKS = ("CHAR(9)", "CHAR(10)", "CHAR(13)", '"\u00a0"')
# Excel nests at most 64 calls.
_SUBSTITUTIONS_A_STEP = 20


def literal(number: float) -> str:
    return f"({float(number)!r})".upper()


def as_text(cells: str) -> str:
    """LibreOffice's EXACT takes a number in a range for empty text, so a level 20 needs this."""
    return f'{cells}&""'


class Workings:
    """A hidden sheet of steps, with each feature's levels to the right of them."""

    def __init__(self, book: Any) -> None:
        self.page = Page(book, "Workings", titles.WORKINGS, [24, 24])
        self.page.sheet.sheet_state = "hidden"
        self._column = _FIRST_LIST_COLUMN

    def step(self, what: str, formula: str) -> str:
        """Add a step, and return a reference to it."""
        return self.page.area(self.page.add([(what, "value"), (Formula(formula), "value")]), 2)

    def level(self, feature: Feature, typed: str, table: str | None) -> tuple[str, str]:
        """A step with the level as the tables write it, or "" if none; and the list of levels.

        `table` is a range of levels, with its heading, in which a person may have added some.
        """
        labels, keys, written = self._lists(feature)
        text = self.step(
            "as text",
            f'IF(ISLOGICAL({typed}),IF({typed},"True","False"),'
            f'IF(ISNUMBER({typed}),SUBSTITUTE({typed}&"",",","."),{typed}&""))',
        )
        position = f"(ROW({labels})-1)"
        exact = self.step(  # a number cannot choose between "01" and "1"
            "exact match", f"IF(ISNUMBER({typed}),0,SUMPRODUCT(EXACT({labels},{text})*{position}))"
        )
        key = self._key(feature, text)
        loose = self.step("loose match", f'SUMPRODUCT(EXACT({keys},"key "&{key})*{position})')
        added = '""'
        if table is not None:
            ranges = as_text(table), written
            listed, saved = (f"SUMPRODUCT(--EXACT({each},{text}))" for each in ranges)
            words = f"EXACT({text},{MISSING}),EXACT({text},INDEX({table},1))"
            added = f'IF(OR({listed}=0,{saved}>0,{words}),"",{text})'
        found = (
            f"IF({exact}>0,INDEX({written},{exact}),IF({loose}>0,INDEX({written},{loose}),{added}))"
        )
        return self.step("level", f'IF({text}="","",{found})'), labels

    def _lists(self, feature: Feature) -> list[str]:
        first, self._column = self._column, self._column + 3
        keys = {level: f"key {key}" for key, level in levels_by_key(feature.levels).items()}
        for row, level in enumerate(feature.levels, 2):
            for column, text in enumerate((level, keys.get(level, "")), first):
                if text and _is_storable(text):
                    self.page.put(row, column, text)
            self.page.put(row, first + 2, Label(level))
        return [self.page.area(2, first + n, max(len(feature.levels), 1) + 1) for n in range(3)]

    def _key(self, feature: Feature, text: str) -> str:
        """Steps that end in `portable_key` of the text."""
        spaced = self._substituted(text, [(blank, '" "') for blank in _BLANKS])
        bare = self.step("bare", f"LOWER({self._stripped(text, spaced, ' ')})")
        accents = [pair for pair in spellings(levels_by_key(feature.levels)).items() if pair[0][1:]]
        bare = self._substituted(bare, [(f'"{old}"', f'"{new}"') for old, new in accents])
        is_signed = f'OR(LEFT({bare},1)="+",LEFT({bare},1)="-")'
        digits = self.step("unsigned", f"IF({is_signed},MID({bare},2,LEN({bare})),{bare})")
        point = self._substituted(digits, [(f'"{digit}"', '""') for digit in range(10)])
        dotted = self.step("with a point", f'{digits}&IF({point}="",".","")')
        core = self._stripped(dotted, dotted, "0")
        is_text = f'OR({digits}="",EXACT({digits},"."),NOT(OR({point}="",EXACT({point},"."))))'
        number = f'"{NUMBER_MARK}"&IF(AND(LEFT({bare},1)="-",{core}<>"."),"-","")&{core}'
        return self.step(
            "key",
            f'IF(EXACT({bare},"true"),"{NUMBER_MARK}1.",IF(EXACT({bare},"false"),"{NUMBER_MARK}.",'
            f"IF({is_text},{bare},{number})))",
        )

    def _substituted(self, text: str, pairs: list[tuple[str, str]]) -> str:
        for start in range(0, len(pairs), _SUBSTITUTIONS_A_STEP):
            for old, new in pairs[start : start + _SUBSTITUTIONS_A_STEP]:
                text = f"SUBSTITUTE({text},{old},{new})"
            text = self.step("substituted", text)
        return text

    def _stripped(self, text: str, mask: str, character: str) -> str:
        """`text` less the positions at each end where `mask`, of equal length, has `character`.

        TRIM will not do, since it also shortens runs of spaces inside the text.
        """
        rest = self.step("kept", f'SUBSTITUTE({mask},"{character}","")')
        final = f"RIGHT({rest},1)"
        count = f'LEN({mask})-LEN(SUBSTITUTE({mask},{final},""))'
        first = f"FIND(LEFT({rest},1),{mask})"
        last = f"FIND(CHAR(1),SUBSTITUTE({mask},{final},CHAR(1),{count}))"
        return self.step("stripped", f'IF({rest}="","",MID({text},{first},{last}-{first}+1))')


def _is_storable(text: str) -> bool:
    """Whether a cell gives this text back as it is."""
    is_legal = re.sub("[\t\n\u00a0]", "", text).isprintable()
    return is_legal and not re.search("_x[0-9a-f]{4}_", text, re.IGNORECASE)
