"""What `prior`, `max_change`, `controls` and `large_loss` do before and after the fit."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ratesmith._typing import Floats
from ratesmith.blackbox.adapter import BlackBox
from ratesmith.data.checks import check_number
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.tariff.balance import are_possible, balancing_shifts, shifted
from ratesmith.models.tariff.compression.draft import Draft, Limits
from ratesmith.models.tariff.compression.path import Step
from ratesmith.models.tariff.controls import Control, read_controls
from ratesmith.models.tariff.evidence.own_fit import OwnFit
from ratesmith.models.tariff.evidence.significance import FALSE_DISCOVERY_RATE
from ratesmith.models.tariff.review import changes
from ratesmith.models.tariff.review.controlled import described, read_controlled, without_controls
from ratesmith.models.tariff.review.large_losses import LOADING, LargeLosses, cap_large_losses
from ratesmith.models.tariff.review.max_change import ChangeLimit
from ratesmith.models.tariff.review.reading import Reading
from ratesmith.models.tariff.review.start import make_start, read_prior
from ratesmith.models.tariff.review.totals import split_effects, with_totals
from ratesmith.tariff import Tariff


class Priced(NamedTuple):
    """A step whose draft gives the prices themselves."""

    step: Step
    #: What the controls add to them, if there are any.
    controls: Draft | None
    #: By what share `max_change` leaves their total above the balanced one.
    off_balance: float = 0.0


class Review:
    """With none of the four arguments, it only balances the drafts.

    With a prior, the method fits the change: the prior's relativities are an offset.
    """

    def __init__(self, portfolio: Portfolio, settings: Mapping[str, Any]) -> None:
        self.original, self._settings = portfolio, settings
        self._controlled = read_controlled(portfolio, settings)
        self.large_losses: LargeLosses | None = None
        self.prior: Reading | None = None
        self.start: Reading | None = None
        self._bases: dict[str, Any] = {}
        if settings["large_loss"] is not None:
            self.large_losses = cap_large_losses(portfolio, settings["large_loss"])
        #: The rows with capped costs, and those that the method fits, whose offset has the start.
        self.capped = portfolio if self.large_losses is None else self.large_losses.capped
        self.fitted = self.capped
        if settings["prior"] is not None:
            self.prior = read_prior(settings["prior"], portfolio)
            self.start_without(())

    def start_without(self, names: Collection[str]) -> None:
        """Start from the prior, less these features and those that the new tariff may not rate."""
        assert self.prior is not None
        portfolio, settings = self.original, self._settings
        excluded = portfolio.schema.resolve_all("excluded_features", settings["excluded_features"])
        unrated = {*excluded, *self._controlled, *names}
        self.start, self._bases = make_start(self.prior, portfolio, settings, unrated)
        self.fitted = self.capped.with_more_offset(self.start.effect)

    @property
    def fates(self) -> dict[str, str]:
        """What becomes of each control, in words."""
        return described(self._controlled)

    @property
    def false_discovery_rate(self) -> float:
        return FALSE_DISCOVERY_RATE if self.start is None else changes.CHANGE_RATE

    def read_controls(self) -> list[Control]:
        """The cells of each feature, and the constraints on what is fitted to them."""
        start = self.start
        cuts = {} if start is None else start.cuts
        controls = read_controls(self.fitted, self._settings, self._controlled, cuts, self._bases)
        if start is None:
            return controls
        return changes.on_current_rows(self.fitted, changes.as_changes(controls, start), start)

    def has_pair(self, pair: tuple[str, ...]) -> bool:
        """Whether the start rates these features together."""
        factors = () if self.start is None else self.start.tariff.factors
        return any({f.name for f in factor.term.features} == set(pair) for factor in factors)

    def teaching(self, black_box: BlackBox) -> BlackBox:
        """The black box as a model of what is fitted."""
        if self.start is None:
            return black_box
        return _OverStart(black_box.estimator, black_box.inputs, black_box.rate_range, self.start)

    def limits(self, limits: Limits) -> Limits:
        return limits if self.start is None else changes.from_start(limits, self.start)

    def priced(self, fit: OwnFit, limits: Limits, steps: Sequence[Step]) -> list[Priced]:
        """Balanced, without the controls, loaded for large losses, and within `max_change`."""
        drafts = [step.draft for step in steps]
        drafts = shifted(drafts, balancing_shifts(fit, drafts))
        effects: Sequence[Draft | None] = [None] * len(drafts)
        if any(control.is_control for control in fit.controls):
            drafts, effects = without_controls(fit, limits, drafts, self._controlled)
        if self.large_losses is not None:
            drafts = shifted(drafts, np.full(len(drafts), self.large_losses.loading))
        found = zip(steps, drafts, effects, are_possible(fit, drafts), strict=True)
        priced = [Priced(replace(s, draft=draft), own) for s, draft, own, can in found if can]
        if not priced:
            raise ValueError(
                f"the edges, groups and locks give impossible rates with link="
                f"{fit.portfolio.family.link.name!r}; change them, or use the family's usual link"
            )
        share = self._settings["max_change"]
        return priced if share is None else self._within(fit, limits, priced, share)

    def _within(
        self, fit: OwnFit, limits: Limits, priced: list[Priced], share: float
    ) -> list[Priced]:
        assert self.prior is not None
        assert self.start is not None
        limit, kept = ChangeLimit(fit, limits, self.prior, self.start, share), []
        for step, controls, _ in priced:
            if (found := limit.applied(step.draft)) is not None:
                step = replace(step, draft=found.draft, deviance=step.deviance + found.deviance)
                kept.append(Priced(step, controls, found.off_balance))
        if not kept:
            raise ValueError(
                f"max_change={share!r} cannot be kept: the other arguments move some rates "
                "further, whatever the claims say. Raise it, or check what controls, offset, "
                "excluded_features, edges, level_groups, locked and monotone do to the prior"
            )
        return kept

    def completed(
        self, fitted: list[tuple[Tariff, Floats]], fit: OwnFit
    ) -> list[tuple[Tariff, Floats]]:
        """Whole tariffs, each with its rows by split, from those that were fitted."""
        tariffs = [replace(tariff, offset=self.original.offset) for tariff, _ in fitted]
        by_split = [own for _, own in fitted]
        if self.start is not None:
            history = self.start.tariff.history
            tariffs = [self.start.changed_by(tariff, self.original) for tariff in tariffs]
            tariffs = [replace(tariff, history=history) for tariff in tariffs]
            by_split = split_effects(tariffs, fit)
        if self.large_losses is not None:
            tariffs = [replace(t, loadings={LOADING: self.large_losses.loading}) for t in tariffs]
        if self.fitted is not self.original:
            tariffs = with_totals(tariffs, self.original)
        return list(zip(tariffs, by_split, strict=True))

    def record(self) -> list[str]:
        """For the tariff's history."""
        lines = [f"with {name!r} {fate}" for name, fate in self.fates.items()]
        if self.prior is not None:
            lines.insert(0, "starting from the tariff above")
        if self.large_losses is not None:
            lines.append(f"with costs capped at {self.large_losses.cap:,.6g} a claim")
        if (share := self._settings["max_change"]) is not None:
            lines.append(f"moving no rate by more than {100 * share:g}%")
        return lines


def check_max_change(max_change: Any, prior: Any) -> None:
    if max_change is None:
        return
    check_number("max_change", max_change, 1e-4)
    if prior is None:
        raise ValueError(
            f"max_change={max_change!r} limits the change from a prior; give prior=, the tariff "
            "in force"
        )


@dataclass(frozen=True)
class _OverStart(BlackBox):
    """Predicts what a black box adds to the start."""

    start: Reading | None = None

    def predict(self, frame: pd.DataFrame) -> Floats:
        assert self.start is not None
        start, link = self.start, self.start.tariff.family.link
        columns = {name: start.features[name].encode(frame[name]) for name in start.tariff.features}
        return link.inverse(link(super().predict(frame)) - start.effect(columns))
