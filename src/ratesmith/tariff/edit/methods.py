"""Edits of a tariff, each of which returns a new one."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ratesmith.data.checks import check_number
from ratesmith.tariff import comparison, tables
from ratesmith.tariff.core import BASE, CALIBRATION
from ratesmith.tariff.edit import balancing, records, simplifying
from ratesmith.tariff.edit import factors as edit_factors
from ratesmith.tariff.edit.caps import capped
from ratesmith.tariff.edit.combining import CombinableTariff
from ratesmith.tariff.edit.levels import cell_named, step_named
from ratesmith.tariff.factor import Factor
from ratesmith.tariff.pair_grids import rules_on


@dataclass(frozen=True, eq=False, repr=False)
class EditableTariff(CombinableTariff):
    """The edits of a `Tariff`.

    A level is named by its label in `to_frame`, by one level of its group, by a number in its band
    or at its knot, by None if it is the missing one, or in a pair by a tuple of two such names.
    Values are relativities with a log link, and coefficients with any other.
    """

    def set_relativity(self, factor: str, level: Any, relativity: float) -> Self:
        """Give one level, with the rest of its band or group, another relativity.

        Parameters
        ----------
        factor : str
            A term of `to_frame`: a factor, "base" or "calibration".
        level : object
            Any level but the factor's base.
        relativity : float
            Against the base level. Without a log link, the coefficient.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> tariff.set_relativity("zone", "C", 3).predict({"zone": list("ABC")}).round(6)
        array([1., 2., 3.])
        """
        value = self._on_link_scale("relativity", relativity)
        if factor == BASE:
            changed = replace(self, intercept=value, intercept_error=None)
            return changed._recorded(f"set {records.moved_base(self, changed)}")
        if factor == CALIBRATION and (steps := self.calibration) is not None:
            values, step = steps.values.copy(), step_named(tables.shown(self, steps.edges), level)
            label, old, values[step] = records.plain(level), values[step], value
            changed = replace(self, calibration=replace(steps, values=values))
        else:
            named = []

            def set_value(rows: Factor) -> tuple[Factor, float]:
                cell = cell_named(rows.name, rows.term, level)
                named.append((rows.term.labels()[cell], rows.coefficients[cell]))
                return edit_factors.set_value(rows, level, value), 0.0

            changed = self._with([edit_factors.by_former_rows(self[factor], set_value)[0]])
            label, old = named[-1]
        change = f"from {records.figure(self, old)} to {records.figure(self, value)}"
        changed = replace(changed, edited=tuple(dict.fromkeys([*self.edited, factor])))
        return changed._recorded(f"set {factor!r} at {label!r:.200} {change}")

    def merge_levels(self, factor: str, levels: Iterable[Any], *, along: str | None = None) -> Self:
        """Give several levels one relativity: their mean, weighted by exposure.

        Groups and neighbouring bands become one row; other levels keep their rows, and stay tied
        in `refit`. The prices of the levels that are not named do not change.

        Parameters
        ----------
        factor : str
        levels : list
            Two or more levels.
        along : str, optional
            A feature of a pair. `levels` are then its levels, and whole rows of the grid merge.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> tariff.merge_levels("zone", ["B", "C"])["zone"].term.labels()
        ['A', 'B, C']
        """
        levels = list(levels) if isinstance(levels, Iterator) else levels
        merged, shift = edit_factors.by_former_rows(
            self[factor],
            lambda rows: edit_factors.merge(rows, levels, along, self.is_multiplicative),
        )
        side = "" if along is None else f" along {along!r}"
        record = f"merged the levels {records.names(levels)} of {factor!r}{side}"
        return self._with([merged], shift)._recorded(record)

    def move_base(self, factor: str, level: Any) -> Self:
        """Measure a factor from another level. Only unseen values, which follow it, change price.

        Parameters
        ----------
        factor : str
            Any but a rule.
        level : object
            For a polynomial, any number.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> round(tariff.move_base("zone", "C").base_rate, 6)
        4.0
        """
        moved, shift = edit_factors.by_former_rows(
            self[factor], lambda rows: edit_factors.rebase(rows, level)
        )
        fallbacks, name = dict(self.fallbacks), moved.term.features[0].name
        if edit_factors.own_factor(self, name) is self[factor]:
            fallbacks[name] = edit_factors.base_value(moved, level, fallbacks[name])
        result = replace(self._with([moved], shift), fallbacks=fallbacks, edited=self.edited)
        return result._recorded(
            f"moved the base of {factor!r} to {records.names([level])}, which took "
            f"{records.moved_base(self, result)}"
        )

    def cap(
        self, low: float | None = None, high: float | None = None, *, factors: Any = None
    ) -> Self:
        """Hold each factor's relativity between two limits; a curve's at every value.

        Parameters
        ----------
        low, high : float, optional
            Limits on either side of the base's relativity.
        factors : str or list of str, optional
            By default, all.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [1, 1, 2, 4]).tariff_
        >>> tariff.cap(high=2.5).predict({"zone": list("ABC")}).round(6)
        array([1. , 2. , 2.5])
        """
        least = -np.inf if low is None else self._on_link_scale("low", low)
        most = np.inf if high is None else self._on_link_scale("high", high)
        if not least <= 0 <= most or (low is None and high is None):
            raise ValueError(
                f"low={low!r} and high={high!r} are not supported; give a limit or two that leave "
                f"room for the base level's {int(self.is_multiplicative)}"
            )
        result = self._with([capped(factor, least, most) for factor in self._chosen(factors)])
        limits = {"least": low, "most": high}
        within = " and ".join(f"at {end} {x:g}" for end, x in limits.items() if x is not None)
        return result._recorded(f"capped to {within}, which {records.outcome(self, result)}")

    def round(
        self, decimals: int = 2, *, factors: Any = None, base_decimals: int | None = None
    ) -> Self:
        """Round the relativities, and merge the rows that become equal.

        A polynomial keeps `decimals + 1` significant digits of each slope.

        Parameters
        ----------
        decimals : int, default=2
        factors : str or list of str, optional
            By default, all.
        base_decimals : int, optional
            For the base rate and any calibration's rates, which otherwise stay as they are.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AAB")}, [3, 3, 4]).tariff_
        >>> tariff.round(1).predict({"zone": ["B"]}).round(6)
        array([3.9])
        """
        check_number("decimals", decimals, 0, 15, whole=True)
        is_log, chosen = self.is_multiplicative, self._chosen(factors)
        result = self._with([edit_factors.rounded(factor, decimals, is_log) for factor in chosen])
        places = records.counted(decimals, "decimal")
        record = f"rounded to {places}, which {records.outcome(self, result)}"
        if base_decimals is None:
            return result._recorded(record)
        check_number("base_decimals", base_decimals, -15, 15, whole=True)
        steps = self.calibration
        rates = np.append(self.intercept, [] if steps is None else steps.values)
        rates = edit_factors.round_shown("a base rate", rates, base_decimals, is_log)
        steps = steps and replace(steps, values=rates[1:])
        result = replace(result, intercept=float(rates[0]), intercept_error=None, calibration=steps)
        also = "" if steps is None else ", with the calibration's rates"
        return result._recorded(f"{record}, and rounded {records.moved_base(self, result)}{also}")

    def simplify(self, tolerance: float, *, factors: Any = None) -> Self:
        """Fewer rows, with no policy's price moved by more than a share, over all factors together.

        Close bands and groups merge, and knots and factors that matter little go. The base rate
        and the other rows stay, and so does the direction of a monotone table. A calibrated
        price moves in steps, so there only the calibration's bands, and equal rows, merge.

        Parameters
        ----------
        tolerance : float
            0.02 allows 2%, for any policy that the tariff can price.
        factors : str or list of str, optional
            By default, all, and the calibration.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": list("AABC")}, [100, 100, 101, 150]).tariff_
        >>> tariff.simplify(0.02)["zone"].term.labels()
        ['A, B', 'C']
        """
        check_number("tolerance", tolerance, 0, 1)
        budget, steps = simplifying.link_budget(self, tolerance), self.calibration
        chosen = list(dict.fromkeys(self._chosen(factors)))
        smaller = simplifying.smallest(chosen, budget if steps is None else 0.0)
        result = self._with([factor for factor in smaller if factor is not None])
        if steps is not None and factors is None:
            result = replace(result, calibration=simplifying.smallest_calibration(steps, budget))
        gone = {old.name for old, new in zip(chosen, smaller, strict=True) if new is None}
        result = result._without(gone)
        record = f"simplified within {100 * tolerance:g}%, which {records.outcome(self, result)}"
        if steps is not None and (left := result.calibration) is not None:
            record += (
                f", and left {len(left.values)} of the calibration's {len(steps.values)} bands"
            )
        return result._recorded(record)

    def rebalance(
        self,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        *,
        exposure: str | None = None,
        total: float | None = None,
    ) -> Self:
        """Move the base rate, or a calibration's rates, so that the premium meets a total.

        Parameters
        ----------
        X, y, sample_weight, exposure
            The portfolio, as for a regressor: `y` is a rate, or with `exposure` a total.
        total : float, optional
            The premium to raise, in place of the claims in `y`.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> policies = {"zone": list("AAB")}
        >>> tariff = GLMRegressor().fit(policies, [1, 1, 2]).tariff_
        >>> tariff.rebalance(policies, total=6).predict(policies).round(6)
        array([1.5, 1.5, 3. ])
        """
        if (y is None) == (total is None):
            raise ValueError("rebalance needs one target; give either y or total")
        rows = balancing.read_book(self, X, y, sample_weight, exposure).rows
        total = float(rows.weight @ rows.y) if total is None else total
        check_number("total", total, -np.inf)
        balancing.check_total(self.family, total, float(rows.weight.sum()))
        predictor = balancing.predictor_of(self, rows)
        shift = balancing.balancing_shift(self.family.link, predictor, rows.weight, total)
        self._rates(predictor + shift)  # refuses impossible ones
        if (steps := self.calibration) is not None:
            result = replace(self, calibration=replace(steps, values=steps.values + shift))
            by = "a factor of " * self.is_multiplicative + records.figure(self, shift)
            effect = f"moved the calibration's rates by {by}"
        else:
            result = replace(self, intercept=self.intercept + shift, intercept_error=None)
            effect = f"took {records.moved_base(self, result)}"
        target = f"a total of {total:,.10g} on {records.counted(len(rows), 'row')}"
        return result._recorded(f"rebalanced to {target}, which {effect}")

    def without_calibration(self) -> Self:
        """The base and the factors alone, so that an edit moves prices in proportion."""
        edited = tuple(name for name in self.edited if name != CALIBRATION)
        result = replace(self, calibration=None, edited=edited)
        return result if self.calibration is None else result._recorded("removed the calibration")

    def compare(
        self, new: Any, X: Any, sample_weight: Any = None, *, exposure: str | None = None
    ) -> comparison.Comparison:
        """What changes from this tariff to a new one, and who pays more or less.

        Parameters
        ----------
        new : Tariff, str or array-like
            Or the premiums in force, as a column of `X` or its name. Those are then the old
            prices, and this tariff gives the new. Like `y`, they are each row's total if there is
            an exposure column, and rates otherwise.
        X, sample_weight, exposure
            The policies, and their exposure as weights or as a column.

        Returns
        -------
        Comparison
            With the tables `summary`, `changes`, `policies`, `bands` and `segments`.
            `plots.price_changes` draws it.

        Examples
        --------
        >>> from ratesmith import GLMRegressor
        >>> policies = {"zone": list("AAB")}
        >>> old = GLMRegressor().fit(policies, [1, 1, 2]).tariff_
        >>> float(old.compare(old.cap(high=1.5), policies).summary["change"].round(6))
        -0.125
        >>> float(old.compare([0.8, 0.8, 1.6], policies).summary["change"].round(6))
        0.25
        """
        return comparison.compare(self, new, X, sample_weight, exposure)

    def _with(self, factors: list[Factor], shift: float = 0.0) -> Self:
        changed = {factor.name: factor for factor in factors if factor is not self[factor.name]}
        own = {factor.name: factor for factor in self.factors}
        for pair in changed.keys() - own.keys():  # an edited grid takes the place of its rules
            for rule in rules_on(self.factors, pair):
                del own[rule.name]
        return replace(
            self,
            intercept=self.intercept + shift,
            intercept_error=None if changed else self.intercept_error,
            factors=tuple((own | changed).values()),
            edited=tuple(dict.fromkeys([*self.edited, *changed])),
        )

    def _chosen(self, factors: Any) -> list[Factor]:
        if factors is None:
            return list(self.factors)
        return [self[name] for name in ([factors] if isinstance(factors, str) else factors)]

    def _on_link_scale(self, what: str, value: Any) -> float:
        check_number(what, value, -np.inf)
        if self.is_multiplicative and value <= 0:
            raise ValueError(f"{what}={value!r} would give no price; use a number above zero")
        return float(np.log(value) if self.is_multiplicative else value)
