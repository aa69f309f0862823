"""From the user's arguments to the problem that the method's steps solve.

With a prior, the steps fit only the change: the prior's relativities become an offset. With
`large_loss` they fit capped costs. Without either, the problem is the user's own.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ratesmith.data.checks import check_number, listed
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import DIRECTIONS, Pair
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.following.asking import AskedBlackBox
from ratesmith.models.tariff.problem import Problem
from ratesmith.models.tariff.review.aliases import shared_with_controls
from ratesmith.models.tariff.review.changes import as_change, on_present_rows, with_room
from ratesmith.models.tariff.review.controlled import (
    check_controls,
    described,
    plain_value,
    with_fixed_cell,
)
from ratesmith.models.tariff.review.large_losses import LargeLosses, cap_large_losses
from ratesmith.models.tariff.review.start import make_start, read_prior
from ratesmith.models.tariff.review.zoning import judge_zones
from ratesmith.models.tariff.settings import Settings, refuse_both
from ratesmith.models.tariff.specs import FeatureSpec, read_specs, refined
from ratesmith.models.tariff.surcharges import AllowedSets
from ratesmith.models.tariff.territory.coverage import Territory
from ratesmith.models.tariff.territory.places import Places, read_locations


@dataclass(frozen=True)
class Review:
    """The problem, and what is needed to turn its tables into whole tariffs."""

    problem: Problem
    #: The user's own policies, with no cap and no offset of the prior's.
    original: Portfolio
    large_losses: LargeLosses | None
    #: The pairs that may have surcharges, by name.
    pairs: list[Pair]
    #: The tariff in force.
    prior: CodedTariff | None = None
    #: The features whose present zones stay.
    territories: dict[str, Territory] = field(default_factory=dict)

    @cached_property
    def loading(self) -> float:
        """For the large losses, on the link scale."""
        return 0.0 if self.large_losses is None else self.large_losses.loading(self.problem.specs)

    def with_edges_of(self, asked: AskedBlackBox) -> "Review":
        """With each numeric feature's final cells, which have the black box's own edges too."""
        problem, distribution = self.problem, self.original.distribution
        free = [s for s in problem.specs if s.feature.is_numeric and s.axis.n_known > 1]
        free = [spec for spec in free if not (spec.is_given or spec.is_coarsened)]
        if problem.settings.follows_black_box:
            edges = asked.edges(free, tuning.EDGES_TO_FOLLOW)
        else:  # where each value has a cell, the claims cannot tell one edge from another
            coarse = [spec for spec in free if len(distribution(spec.name)) > spec.axis.n_known]
            edges = asked.edges(coarse, tuning.EDGES_TO_TEST, tuning.SHARP_EDGE)
        finer = {s.name: refined(s, distribution(s.name), edges.get(s.name, {})) for s in free}
        specs = [finer.get(spec.name, spec) for spec in problem.specs]
        if problem.start is not None:
            specs = [with_room(spec, problem.start) for spec in specs]
        return replace(self, problem=replace(problem, specs=specs))

    def record(self) -> list[str]:
        """Phrases for the tariff's history."""
        settings = self.problem.settings
        lines = [f"with {name!r} {fate}" for name, fate in described(settings.controls).items()]
        if self.prior is not None:
            lines.insert(0, "starting from the tariff above")
        if (large := self.large_losses) is not None:
            lines.append(f"with costs capped at {large.cap:,.6g} a {large.per}")
        if settings.max_change is not None:
            lines.append(f"moving no rate by more than {100 * settings.max_change:g}%")
        return lines

    def for_refit(self) -> dict[str, Any] | None:
        """See `Tariff.fitted_with`. None if there is nothing to keep, and no history to doubt."""
        settings, schema, large = self.problem.settings, self.original.schema, self.large_losses
        controls = {n: plain_value(schema[n], value) for n, value in settings.controls.items()}
        groups = {s.name: s.axis.members() for s in self.problem.specs if s.is_control}
        ways = {sign: word for word, sign in DIRECTIONS.items()}
        arguments = {
            "large_loss": large and large.cap,
            "large_loss_per": large and large.per,
            "controls": controls,
            "edges": {n: list(own) for n, own in settings.edges.items() if n in controls},
            "level_groups": {n: own for n, own in groups.items() if n in settings.level_groups},
            "categorical_features": [name for name in controls if not schema[name].is_numeric],
            "monotone": {n: ways[own] for n, own in settings.monotone.items() if n not in controls},
            "locked": [name for name, locks in settings.locked.items() if locks],
            "max_change": settings.max_change and float(settings.max_change),
        }
        arguments = {name: value for name, value in arguments.items() if value}
        return arguments if arguments or self.prior is not None else None


def prepare(portfolio: Portfolio, settings: Settings) -> Review:
    """Cap the large losses, take out the prior, and lay out each feature's cells."""
    portfolio, places = read_locations(portfolio, settings.locations)
    check_controls(portfolio, settings.controls)
    cap, per = settings.large_loss, settings.large_loss_per
    large_losses = None if cap is None else cap_large_losses(portfolio, cap, per)
    capped = portfolio if large_losses is None else large_losses.capped

    def posed(fitted: Portfolio, specs: list[FeatureSpec], start: CodedTariff | None) -> Review:
        pairs, allowed = _pairs(portfolio, specs, settings, start)
        specs = [
            with_fixed_cell(portfolio, s, settings.controls[s.name]) if s.is_control else s
            for s in specs
        ]
        aliases = shared_with_controls(portfolio, specs, {} if start is None else start.cuts)
        problem = Problem(fitted, specs, allowed, settings, start, aliases)
        return Review(problem, portfolio, large_losses, pairs)

    if settings.prior is None:
        specs = [replace(s, places=places.get(s.name)) for s in read_specs(capped, settings)]
        return posed(capped, specs, None)

    def changes(redrawn: Collection[str]) -> tuple[CodedTariff, Portfolio, list[FeatureSpec]]:
        start, bases = make_start(prior, portfolio, settings, redrawn)
        fitted = capped.with_more_offset(start.effect)
        based = replace(settings, base_levels=bases | settings.base_levels)
        specs = [as_change(spec, start) for spec in read_specs(fitted, based, start)]
        if not settings.follows_black_box:
            specs = on_present_rows(fitted, specs, start, settings.false_discovery_rate)
        return start, fitted, [_on_map(s, places, start, s.name in redrawn) for s in specs]

    prior, kept = read_prior(settings.prior, portfolio), dict[str, Territory]()
    start, fitted, specs = changes(())
    if zoned := {n: own for n, own in places.items() if n in start.cuts and portfolio.varies(n)}:
        kept, redrawn = judge_zones(fitted, specs, start.tariff, zoned, settings)
        if redrawn:
            places |= {n: replace(own.places, current=own.effects) for n, own in redrawn.items()}
            start, fitted, specs = changes(redrawn)
    return replace(posed(fitted, specs, start), prior=prior, territories=kept)


def check_max_change(max_change: Any, prior: Any) -> None:
    if max_change is None:
        return
    check_number("max_change", max_change, 1e-4)
    if prior is None:
        raise ValueError(
            f"max_change={max_change!r} limits the change from a prior; give prior=, the tariff "
            "in force"
        )


def _on_map(
    spec: FeatureSpec, places: Mapping[str, Places], start: CodedTariff, is_redrawn: bool
) -> FeatureSpec:
    """A located feature stays on the start's zones if there are any, and otherwise gets its map."""
    if spec.name not in places:
        return spec
    if spec.name in start.cuts:
        return spec.coarsened_to(start.cuts[spec.name])
    return replace(spec, places=places[spec.name], is_required=spec.is_required or is_redrawn)


def _pairs(
    portfolio: Portfolio,
    specs: Sequence[FeatureSpec],
    settings: Settings,
    start: CodedTariff | None,
) -> tuple[list[Pair], AllowedSets]:
    """The pairs that may have surcharges, by name and by position."""
    choice, position = settings.pairs, {spec.name: j for j, spec in enumerate(specs)}
    named = [name for pair in choice.named or () for name in pair if portfolio.varies(name)]
    excluded = [name for name in named if name in settings.excluded_features]
    refuse_both("interactions", "excluded_features", excluded)
    if both := [name for name in named if name in settings.controls]:
        raise ValueError(
            f"interactions and controls both name {listed(both)}, but a control joins no pair"
        )
    free = {spec.name for spec in specs if not (spec.is_control or spec.locked)}
    pairs = choice.candidates([name for name in portfolio.schema if name in free])
    pairs = [pair for pair in pairs if set(pair) <= set(position)]
    # A named pair must have a surcharge, unless the start has one on it already.
    factors = () if start is None else start.tariff.factors
    present = [{feature.name for feature in factor.term.features} for factor in factors]
    lacking = [pair for pair in pairs if set(pair) not in present]
    are_forced = choice.named is not None and (bool(lacking) or not pairs)
    pairs = lacking if are_forced else pairs
    searched = frozenset(tuple(sorted(position[name] for name in pair)) for pair in pairs)
    return pairs, AllowedSets(
        searched, are_forced, np.inf if choice.count is None else choice.count
    )
