"""The sheet that prices one policy, with formulas that follow edits of the tables.

Whatever `predict` or `from_excel` would refuse gives #N/A here, and never a price.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from ratesmith._optional import import_optional
from ratesmith.data.features import Feature
from ratesmith.tariff.core import CALIBRATION
from ratesmith.tariff.edit.factors import is_in_base, own_factor
from ratesmith.tariff.formats.sheets.cells import Label
from ratesmith.tariff.formats.sheets.factor_pages import Areas, number_heading
from ratesmith.tariff.formats.sheets.odds import as_shown, is_logit
from ratesmith.tariff.formats.sheets.page import Formula, Page
from ratesmith.tariff.formats.sheets.rows import NO_LIMIT, factors_by_title, number_column
from ratesmith.tariff.formats.sheets.workings import MISSING, Workings, as_text, literal
from ratesmith.terms import Polyline, Polynomial, Rule, Table, Term

if TYPE_CHECKING:
    from ratesmith.tariff.tariff import Tariff

_INSTRUCTIONS = (
    "Type a policy into the yellow cells, and leave a cell empty for a missing value. The formulas "
    "follow the tables, so make edits there. #N/A means that a value or a table cannot be priced."
)


@dataclass(frozen=True)
class Calculator:
    tariff: Tariff
    page: Page
    workings: Workings
    #: The tables of the factors and the calibration, by title.
    areas: Mapping[str, Areas]
    #: The cell that holds each feature's name, so that no formula holds a user's text.
    names: dict[str, str] = field(default_factory=dict)

    @cached_property
    def shown(self) -> Tariff:
        return as_shown(self.tariff)

    def write(self, base: str, fixed: Mapping[str, float]) -> None:
        """Fill the page. `base` refers to the base, and `fixed` to numbers that take no edit."""
        page, tariff = self.page, self.tariff
        page.note(_INSTRUCTIONS)
        page.add()
        price_row = page.add([("Probability" if is_logit(tariff) else "Rate", "section")])
        page.add()
        page.add([("Feature", "heading"), *[(h, "number heading") for h in ("Value", "Priced as")]])
        page.put(page.row, 4, None, "heading")
        first = page.row + 1
        values = {name: self._input(feature) for name, feature in tariff.features.items()}
        offset = "0"
        if tariff.offset is not None:
            typed = page.area(page.row + 1, 2)
            checked = Formula(f"IF(ISNUMBER({typed}),{typed},NA())")
            cells = [
                (0, "number input"),
                (checked, "limit"),
                ("  offset, on the link scale", "remark"),
            ]
            offset = page.area(page.add([(Label(tariff.offset), "text"), *cells]), 3)
        refused = f"SUMPRODUCT(--ISERROR({page.area(first, 3, page.add())}))>0"
        for cell, number in fixed.items():
            refused = self.workings.step(
                "refused", f"OR({refused},ABS({cell}-{literal(number)})>1E-9)"
            )
        rate = self.workings.step("rate", self._rate(self._factors(base, values), offset))
        possible = ["TRUE", f"{rate}>=0", f"AND({rate}>=0,{rate}<=1)"]
        is_possible = possible[(tariff.family.power > 0) + tariff.family.is_binomial]
        price = f"IF({refused},NA(),IF({is_possible},{rate},NA()))"
        page.put(price_row, 2, Formula(price), "price")
        page.sheet.protection.sheet = True  # with no password: it guards against slips
        page.sheet.protection.formatColumns = False

    def _input(self, feature: Feature) -> str:
        """Write a feature's row, and return a reference to the value that is priced."""
        page, fallback = self.page, self.tariff.fallbacks.get(feature.name)
        typed, priced = page.area(page.row + 1, 2), page.area(page.row + 1, 3)
        stand_in = MISSING
        if self.tariff.handle_unknown == "error":
            stand_in = "NA()"
        elif fallback is not None:
            shown = Label(fallback) if isinstance(fallback, str) else fallback
            row = self.workings.page.add([("fallback", "value"), (shown, "value")])
            stand_in = self.workings.page.area(row, 2)
        if self.tariff.handle_unknown == "base":
            stand_in = self._while_in_the_base(feature, stand_in)
        missing = MISSING if feature.has_missing else stand_in
        if feature.is_numeric:
            is_empty, start = f'TRIM({typed})=""', fallback
            value = f"IF(ISNUMBER({typed}),{typed},IF({is_empty},{missing},NA()))"
            is_unseen = "FALSE" if feature.has_missing else is_empty
        else:
            level, choices = self.workings.level(feature, typed, self._levels_in_a_table(feature))
            is_empty = f'{typed}&""=""'
            start = fallback if isinstance(fallback, str) and fallback.isprintable() else None
            if feature.is_banded:  # a number has yet to be put in its band
                stand_in = f"IF(ISNUMBER(VALUE({typed})),NA(),{stand_in})"
            value = f'IF({is_empty},{missing},IF({level}="",{stand_in},{level}))'
            is_unseen = f'AND({level}="",NOT({is_empty}))' if feature.has_missing else f'{level}=""'
            validation = import_optional("openpyxl.worksheet.datavalidation").DataValidation
            page.sheet.add_data_validation(validation("list", choices, sqref=f"B{page.row + 1}"))
        remark = (
            f'IF(ISERROR({priced}),"  cannot be priced",'
            f'IF({is_unseen},"  not seen in training: priced as the base level",""))'
        )
        style = "number input" if feature.is_numeric else "level input"
        cells = [(start, style), (Formula(value), "limit"), (Formula(remark), "remark")]
        page.add([(Label(feature.name), "text"), *cells])
        self.names[feature.name] = page.area(page.row, 1)
        return priced

    def _while_in_the_base(self, feature: Feature, stand_in: str) -> str:
        """#N/A once an edit takes the fallback out of the base: `from_excel` picks another."""
        own = own_factor(self.tariff, feature.name)
        for title, factor in factors_by_title(self.tariff).items():
            if factor is own and is_in_base(factor, self.tariff.fallbacks.get(feature.name)):
                areas, neutral = self.areas[title], int(self.shown.is_multiplicative)
                effect = self._effect(factor.term, areas, {feature.name: stand_in}, "")
                has_base = f"SUMPRODUCT(ISNUMBER({areas.numbers})*({areas.numbers}={neutral}))>0"
                has_left = f"AND({self.workings.step('its effect', effect)}<>{neutral},{has_base})"
                return self.workings.step("stand-in", f"IF({has_left},NA(),{stand_in})")
        return stand_in

    def _levels_in_a_table(self, feature: Feature) -> str | None:
        for title, factor in factors_by_title(self.tariff).items():
            if isinstance(factor.term, Table) and feature in factor.term.features:
                areas = self.areas[title]
                if feature.name in areas.members:
                    return areas.members[feature.name][1]
                return areas.keys[factor.term.features.index(feature)]["level"]
        return None

    def _factors(self, base: str, values: Mapping[str, str]) -> str:
        """Write the base and a row a factor, and return a reference to their calibrated total."""
        page, multiplies = self.page, self.shown.is_multiplicative
        heading = number_heading(self.tariff) if multiplies else "Effect"
        page.add([("Factor", "heading"), (heading, "number heading")])
        is_valid = f"AND(ISNUMBER({base}),{base}>0)" if multiplies else f"ISNUMBER({base})"
        first = page.add([("base", "text"), (Formula(f"IF({is_valid},{base},NA())"), "total")])
        for title, factor in factors_by_title(self.tariff).items():
            formula = self._effect(
                factor.term, self.areas[title], values, page.area(page.row + 1, 1)
            )
            page.add([(Label(title), "text"), (Formula(formula), "result")])
        total = f"{'PRODUCT' if multiplies else 'SUM'}({page.area(first, 2, page.row)})"
        label = "Odds" if is_logit(self.tariff) else "Product" if multiplies else "Sum"
        total = page.area(page.add([(label, "section"), (Formula(total), "total")]), 2)
        if self.tariff.calibration is None:
            return total
        areas = self.areas[CALIBRATION]
        margin = f"{self.tariff.calibration.margin:.3E}"
        lowered = f"({total}/EXP({margin}))" if multiplies else f"({total}-{margin})"
        value = Formula(_look_up(_in_band(areas.keys[0], lowered), areas.numbers, multiplies))
        return page.area(page.add([("After calibration", "section"), (value, "total")]), 2)

    def _rate(self, total: str, offset: str) -> str:
        if is_logit(self.tariff):
            return f"1/(1+EXP(-{offset})/{total})"
        return f"{total}*EXP({offset})" if self.shown.is_multiplicative else f"{total}+{offset}"

    def _effect(self, term: Term, areas: Areas, values: Mapping[str, str], title: str) -> str:
        multiplies = number_column(self.shown, term) == "relativity"
        if isinstance(term, Table):
            masks = [
                self._in_scope(keys, values[feature.name], areas.members.get(feature.name))
                for feature, keys in zip(term.features, areas.keys, strict=True)
            ]
            return _look_up("*".join(masks), areas.numbers, multiplies)
        if isinstance(term, Rule):
            return _look_up(self._outcome(term, areas, values, title), areas.numbers, multiplies)
        assert isinstance(term, Polyline | Polynomial)
        value, points = values[term.feature.name], areas.keys[0]["level"]
        missing = _look_up(f"EXACT({points},{MISSING})", areas.numbers, multiplies)
        if isinstance(term, Polyline):
            return f"IF(ISTEXT({value}),{missing},{self._polyline(term, areas, value)})"
        effect = f"IF(ISTEXT({value}),{missing},{self._polynomial(term, areas, value)})"
        return f"EXP({effect})" if self.shown.is_multiplicative else effect

    def _in_scope(self, keys: dict[str, str], value: str, members: Any) -> str:
        if "above" in keys:
            return f"({_in_band(keys, value)}+ISTEXT({value})*EXACT({keys['above']},{MISSING}))"
        if members is None:
            return f"EXACT({as_text(keys['level'])},{value})"
        heading, levels, groups = members
        is_level, depth = f"EXACT({as_text(levels)},{value})", f"(ROW({levels})-ROW({heading}))"
        group = f"INDEX({groups},1+SUMPRODUCT({is_level}*{depth}))"
        listed = f"IF(SUMPRODUCT({is_level}*({depth}>0))=1,{group},NA())"
        step = self.workings.step("group", f"IF(EXACT({value},{MISSING}),{MISSING},{listed})")
        return f"EXACT({as_text(keys['group'])},{as_text(step)})"

    def _outcome(self, rule: Rule, areas: Areas, values: Mapping[str, str], title: str) -> str:
        keys, tests = areas.keys[0], []
        own = f"EXACT({keys['term']},{title})"
        for feature in rule.features:
            value, rows = (
                values[feature.name],
                f"EXACT({keys['feature']},{self.names[feature.name]})",
            )
            met = f"EXACT({as_text(keys['level'])},{value})"
            if feature.is_numeric:
                met = f"({_in_band(keys, value)}+ISTEXT({value})*{met})"
            tests.append(self.workings.step("condition", f"SUMPRODUCT({own}*{rows}*{met})>0"))
        outcome = self.workings.step("outcome", f'IF(AND({",".join(tests)}),"yes","no")')
        return f'{own}*({keys["feature"]}="")*EXACT({keys["level"]},{outcome})'

    def _polyline(self, term: Polyline, areas: Areas, value: str) -> str:
        step, knots = self.workings.step, areas.keys[0]["level"]
        multiplies, number = self.shown.is_multiplicative, f"N({value})"
        below = f"SUMPRODUCT(ISNUMBER({knots})*({knots}<{number}))"
        piece = step("piece", f"MAX(1,MIN(COUNT({knots})-1,{below}))")
        left, right = (step("knot", f"SMALL({knots},{piece}+{n})") for n in (0, 1))
        low, high = (
            step("at the knot", _look_up(f"({knots}={knot})", areas.numbers, multiplies))
            for knot in (left, right)
        )
        share = f"({number}-{left})/({right}-{left})"
        share = step("share", f"MAX(0,MIN(1,{share}))" if term.extrapolation == "flat" else share)
        return f"{low}*({high}/{low})^{share}" if multiplies else f"{low}+({high}-{low})*{share}"

    def _polynomial(self, term: Polynomial, areas: Areas, value: str) -> str:
        held = f"N({value})"
        for function, limit in (("MAX", term.low), ("MIN", term.high)):
            held = f"{function}({held},{literal(limit)})" if abs(limit) < float("inf") else held
        scaled = self.workings.step("z", f"({held}-{literal(term.center)})/{literal(term.scale)}")
        powers = areas.keys[0]["level"]
        return "+".join(
            self.workings.step(
                "power", f"{_look_up(f'({powers}={n})', areas.numbers)}*{scaled}^{n}"
            )
            for n in range(1, term.degree + 1)
        )


def _in_band(keys: Mapping[str, str], value: str) -> str:
    low, high = keys["above"], keys["up_to"]
    return (
        f'ISNUMBER({value})*(ISNUMBER({low})*({low}<{value})+({low}="{NO_LIMIT}"))'
        f'*(ISNUMBER({high})*({high}>={value})+({high}="{NO_LIMIT}"))'
    )


def _look_up(mask: str, numbers: str, is_positive: bool = False) -> str:
    """The one number that the mask picks. A gap, an overlap or a wrong number gives #N/A."""
    valid = f"ISNUMBER({numbers})" + f"*({numbers}>0)" * is_positive
    once = f"SUMPRODUCT({mask}*ISNUMBER({numbers}))=1,SUMPRODUCT({mask}*{valid})=1"
    return f"IF(AND({once}),SUMPRODUCT({mask}*1,{numbers}),NA())"
