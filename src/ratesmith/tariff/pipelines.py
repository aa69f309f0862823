"""A transformer and the regressor after it, as one tariff on the raw columns."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from ratesmith._typing import Column, Columns, Floats
from ratesmith.data.checks import listed, unique_names
from ratesmith.data.unseen import Fallback
from ratesmith.tariff.core import RESERVED, Tariff
from ratesmith.tariff.edit.factors import cell_of, new_factor, regrouped, ties
from ratesmith.tariff.edit.records import RESTATED
from ratesmith.tariff.experience import coded_quietly
from ratesmith.tariff.factor import Factor
from ratesmith.terms import Axis, Rule, Table, Term
from ratesmith.terms.axes import by_feature, common_axis, every_combination, merged_slices
from ratesmith.terms.conditions import conditions_of
from ratesmith.terms.tally import Tally

# A factor over three or more raw features becomes a rule for each cell. These limits keep the
# result small enough to compute and to read.
_MAX_CELLS, _MAX_RULES = 1_000_000, 1_000


class Output(NamedTuple):
    """A column that a transformer makes: its value in each cell of a term over raw features."""

    term: Term
    #: Numbers or labels. For a polynomial: the column's coefficients, and then its constant.
    values: Any
    #: The training sums of the term's cells, if they were kept.
    sums: Tally | None = None


def composed(pipeline: Any) -> Tariff:
    """See `Tariff.from_pipeline`."""
    *before, last = steps = fitted_steps(pipeline)
    is_ours = hasattr(last, "_fit_tariff") and all(hasattr(step, "_outputs") for step in before)
    if not is_ours or len(before) > 1 or hasattr(last, "explain_policy"):
        raise ValueError(
            f"the steps {listed(type(step).__name__ for step in steps)} cannot be one tariff; give "
            "one ratesmith transformer, then a ratesmith regressor other than IBLMRegressor"
        )
    check_is_fitted(last, "tariff_")
    if not before:
        return last.tariff_
    tariff, (transformer,) = last.tariff_, before
    raw_name, made = _raw_names(transformer, last), transformer._outputs()
    outputs = {name: made[raw] for name, raw in raw_name.items() if raw in made}
    if passed := [raw_name[name] for name in tariff.features if name not in outputs]:
        raise ValueError(
            f"the regressor rates the column {listed(passed)} as a feature; give it the same "
            "exposure= and offset= as the transformer"
        )
    factors, shift = _Composition(tariff, outputs, transformer._fallbacks).raw_factors()
    used = {feature.name for factor in factors for feature in factor.term.features}
    has_errors = shift == 0 and all(factor.covariance is not None for factor in factors)
    # The regressor's controls and constraints name the transformer's columns, not the raw ones.
    names_columns = {"controls", "monotone", "locked"} & {*(tariff.fitted_with or ())}
    return replace(
        tariff,
        intercept=tariff.intercept + shift,
        intercept_error=tariff.intercept_error if has_errors else None,
        factors=factors,
        fallbacks={name: value for name, value in transformer._fallbacks.items() if name in used},
        offset=None if tariff.offset is None else raw_name[tariff.offset],
        handle_unknown=transformer.handle_unknown,
        edited=(),
        fitted_with=None if names_columns else tariff.fitted_with,
    )._recorded(f"{RESTATED} that {type(transformer).__name__} reads")


def exposure_of(pipeline: Any) -> str | None:
    """The raw column that the regressor takes as its exposure."""
    *before, last = fitted_steps(pipeline)
    if not before or last._exposure is None:
        return last._exposure
    return _raw_names(before[-1], last)[last._exposure]


def _raw_names(transformer: Any, regressor: Any) -> dict[str, str]:
    """The transformer's name for each column, which the regressor may know by position."""
    return dict(zip(regressor._columns, transformer.get_feature_names_out(), strict=True))


def fitted_steps(model: Any) -> list[Any]:
    """Every working step, from inside any nested pipeline, fitted search or frozen wrapper."""
    if isinstance(model, FrozenEstimator):
        return fitted_steps(model.estimator)
    if isinstance(model, Pipeline):
        working = (step for _, step in model.steps if step not in (None, "passthrough"))
        return [inner for step in working for inner in fitted_steps(step)]
    return fitted_steps(model.best_estimator_) if hasattr(model, "best_estimator_") else [model]


class _Composition(NamedTuple):
    """A tariff over made columns, how each of those is made, and the raw features' fallbacks."""

    tariff: Tariff
    outputs: Mapping[str, Output]
    fallbacks: Mapping[str, Fallback]

    def raw_factors(self) -> tuple[tuple[Factor, ...], float]:
        """The factors over raw features, and what they leave for the intercept."""
        alike = defaultdict(list)
        for factor in self.tariff.factors:
            terms = [self.outputs[feature.name].term for feature in factor.term.features]
            names = frozenset(feature.name for term in terms for feature in term.features)
            curve = next((term for term in terms if not term.is_discrete), None)
            is_line = factor.term.degree == 1 and np.isinf(factor.term.corners).all()
            if curve is not None and not is_line:
                raise ValueError(
                    f"the factor {factor.name!r} bands, bends or pairs a column that is itself a "
                    "curve, which no factor on raw columns can do; end the pipeline in GLMRegressor"
                )
            alike[names, curve].append(factor)
        factors, shift = list[Factor](), 0.0
        for (_, curve), own in alike.items():
            made, constant = self._of_tables(own) if curve is None else self._of_curve(curve, own)
            factors, shift = [*factors, *made], shift + constant
        titles = unique_names((factor.name for factor in factors), RESERVED)
        return tuple(replace(f, name=name) for f, name in zip(factors, titles, strict=True)), shift

    def _of_curve(self, curve: Term, slopes: list[Factor]) -> tuple[list[Factor], float]:
        """A sum of multiples of a curve's columns is the same curve, with other coefficients."""
        values: Any = 0.0
        shift = 0.0
        for factor in slopes:
            line: Any = factor.term
            slope, output = factor.coefficients[0] / line.scale, self.outputs[line.name]
            values, shift = values + slope * output.values, shift - slope * line.center
        if curve.has_base:
            stand_in, knots = self.fallbacks[curve.name], curve.corners
            base = knots.index(stand_in) if stand_in in knots else curve.n_cells - 1
            values, shift = values - values[base], shift + values[base]
        else:
            base, values, shift = None, values[:-1], shift + values[-1]
        most = sum(factor.n_parameters for factor in slopes)
        return [new_factor(curve.name, curve, values, base, most, output.sums)], float(shift)

    def _of_tables(self, factors: list[Factor]) -> tuple[list[Factor], float]:
        outputs = [self.outputs[f.name] for factor in factors for f in factor.term.features]
        sources = {output.term: output for output in outputs}
        cuts = by_feature(axis for source in sources for axis in source.cuts)
        axes = [own[0] if len(own) == 1 else common_axis(own) for own in cuts.values()]
        _check_count(prod(map(len, axes)), _MAX_CELLS, axes)
        cells, shape = every_combination(axes), [len(axis) for axis in axes]
        values = np.zeros(prod(shape))
        for factor in factors:
            coded = {f.name: self._coded(f.name, cells) for f in factor.term.features}
            values += factor.effect(coded)
        if len(axes) > 2:
            return _as_rules(axes, values.reshape(shape))
        table = Table(tuple(axes))
        base = cell_of(table, self.fallbacks)
        if len(axes) == 2 and values[base] != 0 and (values == 0).any():
            base = int(np.argmax(values == 0))  # a pair keeps the regressor's own base
        shift = float(values[base])
        sums = outputs[-1].sums if len(sources) == 1 else None
        most = sum(factor.n_parameters for factor in factors)
        fine = new_factor(table.name, table, values - shift, base, most, sums)
        result = regrouped(fine, ties(fine.coefficients))
        if len(factors) == 1 and shift == 0 and factor.term.is_table:
            errors = factor.effect_errors(coded)[table.locate(result.term.examples())]
            result = replace(result, covariance=None if np.isnan(errors).any() else errors**2)
        return [result], shift

    def _coded(self, name: str, cells: Columns) -> Column:
        """A made column in some cells of raw values, as the regressor's tariff codes it."""
        term, values, _ = self.outputs[name]
        return coded_quietly(self.tariff, name, pd.Series(values))[0][term.locate(cells)]


def _as_rules(axes: list[Axis], grid: Floats) -> tuple[list[Factor], float]:
    """A rule for each block of the grid that differs from its commonest value."""
    conditions = []
    for side, axis in enumerate(axes):
        merged = merged_slices(axis, grid, side)
        grid = grid.take(axis.locate(merged.examples()), side)
        conditions.append([conditions_of(merged, one)[0] for one in np.eye(len(merged)) > 0])
    distinct, counts = np.unique(grid, return_counts=True)
    usual = float(distinct[counts.argmax()])
    _check_count(grid.size - counts.max(), _MAX_RULES, axes)
    factors = []
    for cell in np.argwhere(grid != usual):
        rule = Rule(tuple(own[at] for own, at in zip(conditions, cell, strict=True)))
        values = np.array([0, grid[tuple(cell)] - usual])
        factors.append(Factor(rule.name, rule, values, np.zeros(2), np.zeros(2), 0, 1))
    return factors, usual


def _check_count(count: int, limit: int, axes: list[Axis]) -> None:
    if count > limit:
        raise ValueError(
            f"the regressor joins {listed(axis.feature.name for axis in axes)} in {count:,} "
            f"cells, and the limit is {limit:,}; allow pairs in only one of the two steps"
        )
