"""The sheet that prices one policy, with formulas that follow edits of the tables.

Whatever `predict` or `from_excel` would refuse gives #N/A here, and never a price.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite

from ratesmith._optional import import_optional
from ratesmith.data.features import Feature
from ratesmith.data.unseen import ALL_OTHERS, is_strict
from ratesmith.tariff.core import CALIBRATION, Tariff
from ratesmith.tariff.edit.factors import is_in_base, own_factor
from ratesmith.tariff.formats.price import price_of
from ratesmith.tariff.formats.sheets.cells import Label
from ratesmith.tariff.formats.sheets.factor_pages import Areas, number_heading
from ratesmith.tariff.formats.sheets.odds import is_logit
from ratesmith.tariff.formats.sheets.page import Formula, Page
from ratesmith.tariff.formats.sheets.rows import factors_by_title
from ratesmith.tariff.formats.sheets.scopes import NO_LIMIT
from ratesmith.tariff.formats.sheets.workings import MISSING, Workings, as_text, literal
from ratesmith.terms import Condition, formula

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
    def multiplies(self) -> bool:
        """Whether the tables hold relativities or odds ratios, and not effects to add."""
        return self.tariff.family.link.name != "identity"

    @cached_property
    def titles(self) -> dict[str, str]:
        """The title of each factor's table, by the factor's name."""
        return {factor.name: title for title, factor in factors_by_title(self.tariff).items()}

    def write(self, base: str, fixed: Mapping[str, float]) -> None:
        """Fill the page. `base` is the base's cell, and `fixed` the cells that take no edit."""
        page, tariff, price = self.page, self.tariff, price_of(self.tariff)
        page.note(_INSTRUCTIONS)
        page.add()
        price_row = page.add([("Probability" if is_logit(tariff) else "Rate", "section")])
        page.add()
        page.add([("Feature", "heading"), *[(h, "number heading") for h in ("Value", "Priced as")]])
        page.put(page.row, 4, None, "heading")
        first = page.row + 1
        values = {name: self._input(feature) for name, feature in tariff.features.items()}
        offset = "0"
        if price.offset is not None:
            typed = page.area(page.row + 1, 2)
            checked = Formula(f"IF(ISNUMBER({typed}),{typed},NA())")
            remark = "  offset, on the link scale"
            cells = [(0, "number input"), (checked, "limit"), (remark, "remark")]
            offset = page.area(page.add([(Label(price.offset.feature.name), "text"), *cells]), 3)
        refused = f"SUMPRODUCT(--ISERROR({page.area(first, 3, page.add())}))>0"
        for cell, number in fixed.items():
            is_edited = f"ABS({cell}-{literal(number)})>1E-9"
            refused = self.workings.step("refused", f"OR({refused},{is_edited})")
        rate = self._rate(price, self._predictor(price.predictor, base, values), offset)
        page.put(price_row, 2, Formula(f"IF({refused},NA(),{rate})"), "price")
        page.sheet.protection.sheet = True  # with no password: it guards against slips
        page.sheet.protection.formatColumns = False

    def _input(self, feature: Feature) -> str:
        """Write a feature's row, and return a reference to the value that is priced."""
        page, fallback = self.page, self.tariff.fallbacks.get(feature.name)
        typed, priced = page.area(page.row + 1, 2), page.area(page.row + 1, 3)
        stand_in = MISSING
        if refuses := is_strict(self.tariff.handle_unknown, fallback):
            stand_in = "NA()"
        elif fallback is not None:
            shown = Label(fallback) if isinstance(fallback, str) else fallback
            row = self.workings.page.add([("fallback", "value"), (shown, "value")])
            stand_in = self.workings.page.area(row, 2)
        if not refuses and fallback != ALL_OTHERS:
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
        unlisted = "not seen in training: priced as the base level"
        if fallback == ALL_OTHERS:
            unlisted = "priced by the row for all others"
        remark = f'IF(ISERROR({priced}),"  cannot be priced",IF({is_unseen},"  {unlisted}",""))'
        style = "number input" if feature.is_numeric else "level input"
        cells = [(start, style), (Formula(value), "limit"), (Formula(remark), "remark")]
        page.add([(Label(feature.name), "text"), *cells])
        self.names[feature.name] = page.area(page.row, 1)
        return priced

    def _while_in_the_base(self, feature: Feature, stand_in: str) -> str:
        """The stand-in, or #N/A once an edit takes it out of the base level.

        `from_excel` then picks another fallback, which the calculator cannot know.
        """
        own = own_factor(self.tariff, feature.name)
        if own is None or not is_in_base(own, self.tariff.fallbacks.get(feature.name)):
            return stand_in
        areas, neutral = self.areas[self.titles[own.name]], int(self.multiplies)
        cells = TableFormulas(self.workings, areas, {feature.name: stand_in}, self.names)
        effect = cells.write(own.term.formula(own.coefficients), self.multiplies)
        has_base = f"SUMPRODUCT(ISNUMBER({areas.numbers})*({areas.numbers}={neutral}))>0"
        has_left = f"AND({self.workings.step('its effect', effect)}<>{neutral},{has_base})"
        return self.workings.step("stand-in", f"IF({has_left},NA(),{stand_in})")

    def _levels_in_a_table(self, feature: Feature) -> str | None:
        """The range in which the first table over the feature lists its levels, if there is one."""
        for factor in self.tariff.factors:
            term, areas = factor.term, self.areas[self.titles[factor.name]]
            if (term.sole_axis is not None or term.is_pair) and feature in term.features:
                if feature.name in areas.members:
                    return areas.members[feature.name][1]
                return areas.keys[term.features.index(feature)]["level"]
        return None

    def _predictor(
        self, node: formula.SumOfEffects | formula.Calibrated, base: str, values: Mapping[str, str]
    ) -> str:
        """Write the base, a row a factor and any calibration, and return the result's cell."""
        page, multiplies = self.page, self.multiplies
        if isinstance(node, formula.Calibrated):
            total, margin = self._predictor(node.total, base, values), f"{node.margin:.3E}"
            lowered = f"({total}/EXP({margin}))" if multiplies else f"({total}-{margin})"
            areas = self.areas[CALIBRATION]
            value = Formula(_look_up(_in_band(areas.keys[0], lowered), areas.numbers, multiplies))
            return page.area(page.add([("After calibration", "section"), (value, "total")]), 2)
        heading = number_heading(self.tariff) if multiplies else "Effect"
        page.add([("Factor", "heading"), (heading, "number heading")])
        is_valid = f"AND(ISNUMBER({base}),{base}>0)" if multiplies else f"ISNUMBER({base})"
        first = page.add([("base", "text"), (Formula(f"IF({is_valid},{base},NA())"), "total")])
        for name, effect in node.effects.items():
            title, title_cell = self.titles[name], page.area(page.row + 1, 1)
            cells = TableFormulas(self.workings, self.areas[title], values, self.names, title_cell)
            page.add([(Label(title), "text"), (Formula(cells.write(effect, multiplies)), "result")])
        total = f"{'PRODUCT' if multiplies else 'SUM'}({page.area(first, 2, page.row)})"
        label = "Odds" if is_logit(self.tariff) else "Product" if multiplies else "Sum"
        return page.area(page.add([(label, "section"), (Formula(total), "total")]), 2)

    def _rate(self, price: formula.Rate, total: str, offset: str) -> str:
        """The rate, or #N/A if it is not a possible one."""
        inverse_links = {
            "log": f"{total}*EXP({offset})",
            "identity": f"{total}+{offset}",
            "logit": f"1/(1+EXP(-{offset})/{total})",
        }
        rate = self.workings.step("rate", inverse_links[price.link.name])
        is_possible = f"{rate}>={price.lowest:g}" if isfinite(price.lowest) else "TRUE"
        if isfinite(price.highest):
            is_possible = f"AND({is_possible},{rate}<={price.highest:g})"
        return f"IF({is_possible},{rate},NA())"


@dataclass(frozen=True)
class TableFormulas:
    """Prints one factor's formula. Its coefficients print as references into its table."""

    workings: Workings
    areas: Areas
    #: By feature, the cell that holds the value that is priced, and the cell that holds the name.
    values: Mapping[str, str]
    names: Mapping[str, str]
    #: The cell that holds the factor's title, by which a rule finds its rows.
    title: str = ""

    def write(self, node: formula.Expression, as_relativity: bool = False) -> str:
        """The node's value, or with `as_relativity` its exponential.

        A table then holds relativities, but that of a power series always holds coefficients.
        """
        numbers, points = self.areas.numbers, self.areas.keys[0].get("level")
        match node:
            case formula.Lookup(axes):
                sides = zip(axes, self.areas.keys, strict=True)
                masks = [self._in_scope(axis.feature.name, keys) for axis, keys in sides]
                return _look_up("*".join(masks), numbers, as_relativity)
            case formula.IfAll(conditions):
                return _look_up(self._outcome(conditions), numbers, as_relativity)
            case formula.PowerSeries() if as_relativity:
                return f"EXP({self.write(node)})"
            case formula.Interpolation(feature) | formula.PowerSeries(feature):
                value = self.values[feature.name]
                missing = _look_up(f"EXACT({points},{MISSING})", numbers, as_relativity)
                if isinstance(node, formula.Interpolation):
                    known = self._interpolated(node, f"N({value})", as_relativity)
                else:
                    known = self._series(node, f"N({value})")
                return f"IF(ISTEXT({value}),{missing},{known})"
        # Both sides of an `Arithmetic` would read the factor's one table, and so misprice.
        raise TypeError(f"a workbook has no table for a formula of type {type(node).__name__}")

    def _in_scope(self, name: str, keys: dict[str, str]) -> str:
        """A mask of the table's rows or columns that hold the feature's value."""
        value = self.values[name]
        if "above" in keys:
            return f"({_in_band(keys, value)}+ISTEXT({value})*EXACT({keys['above']},{MISSING}))"
        if name not in self.areas.members:
            return f"EXACT({as_text(keys['level'])},{value})"
        heading, levels, groups = self.areas.members[name]
        is_level, depth = f"EXACT({as_text(levels)},{value})", f"(ROW({levels})-ROW({heading}))"
        group = f"INDEX({groups},1+SUMPRODUCT({is_level}*{depth}))"
        listed = f"IF(SUMPRODUCT({is_level}*({depth}>0))=1,{group},NA())"
        step = self.workings.step("group", f"IF(EXACT({value},{MISSING}),{MISSING},{listed})")
        return f"EXACT({as_text(keys['group'])},{as_text(step)})"

    def _outcome(self, conditions: Sequence[Condition]) -> str:
        """A mask of the rule's "yes" row if the policy meets it, and otherwise of its "no" row."""
        keys, tests = self.areas.keys[0], []
        own = f"EXACT({keys['term']},{self.title})"
        for feature in (condition.feature for condition in conditions):
            value = self.values[feature.name]
            rows = f"EXACT({keys['feature']},{self.names[feature.name]})"
            met = f"EXACT({as_text(keys['level'])},{value})"
            if feature.is_numeric:
                met = f"({_in_band(keys, value)}+ISTEXT({value})*{met})"
            tests.append(self.workings.step("condition", f"SUMPRODUCT({own}*{rows}*{met})>0"))
        outcome = self.workings.step("outcome", f'IF(AND({",".join(tests)}),"yes","no")')
        return f'{own}*({keys["feature"]}="")*EXACT({keys["level"]},{outcome})'

    def _interpolated(self, curve: formula.Interpolation, number: str, multiplies: bool) -> str:
        """Between the knots as the table has them, since a person may have added some."""
        step, knots = self.workings.step, self.areas.keys[0]["level"]
        below = f"SUMPRODUCT(ISNUMBER({knots})*({knots}<{number}))"
        piece = step("piece", f"MAX(1,MIN(COUNT({knots})-1,{below}))")
        left, right = (step("knot", f"SMALL({knots},{piece}+{n})") for n in (0, 1))
        low, high = (
            step("at the knot", _look_up(f"({knots}={knot})", self.areas.numbers, multiplies))
            for knot in (left, right)
        )
        share = f"({number}-{left})/({right}-{left})"
        share = step("share", f"MAX(0,MIN(1,{share}))" if curve.is_flat else share)
        return f"{low}*({high}/{low})^{share}" if multiplies else f"{low}+({high}-{low})*{share}"

    def _series(self, series: formula.PowerSeries, number: str) -> str:
        for function, limit in (("MAX", series.low), ("MIN", series.high)):
            number = f"{function}({number},{literal(limit)})" if isfinite(limit) else number
        step, powers = self.workings.step, self.areas.keys[0]["level"]
        z = step("z", f"({number}-{literal(series.center)})/{literal(series.scale)}")
        return "+".join(
            step("power", f"{_look_up(f'({powers}={n})', self.areas.numbers)}*{z}^{n}")
            for n in range(1, len(series.coefficients) + 1)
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
