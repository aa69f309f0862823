"""Training policies without exposure. They have no say in a fit, but `max_change` binds them."""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Column, Floats
from ratesmith.data.distribution import heaviest
from ratesmith.data.frames import as_numbers
from ratesmith.data.portfolio import Rows
from ratesmith.models.tariff.compression.draft import Limits
from ratesmith.models.tariff.review.preparation import Review
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.tariff import Tariff
from ratesmith.tariff.experience import coded_quietly


class IdlePolicies:
    """They may have levels that no other training policy has, so they are kept as they came."""

    def __init__(self, review: Review) -> None:
        assert review.prior is not None
        assert review.problem.start is not None
        self._portfolio = portfolio = review.original
        self._specs, self._start = review.problem.specs, review.problem.start
        self._frame = (
            portfolio.frame_at_hand.iloc[:0] if portfolio.idle is None else portfolio.idle()
        )
        self._offset = np.zeros(len(self._frame))
        if portfolio.offset is not None:  # it may be the logarithm of their exposure
            own = as_numbers(self._frame[portfolio.offset], f"offset column {portfolio.offset!r}")
            self._offset = np.where(np.isfinite(own), own, 0.0)
        #: The prior's linear predictor.
        self.before = self._predictor(review.prior.tariff)

    def rows(self, limits: Limits) -> Rows:
        """Coded, with the user's offset plus the start's effects as their offset."""
        specs = {spec.name: spec for spec in self._specs}
        specs |= {own.spec.name: own.spec for own in limits.features.values()}
        zeros = np.zeros(len(self._frame))
        offset = self._predictor(replace(self._start.tariff, intercept=0.0)) + self._offset
        columns = {name: self._coded(spec) for name, spec in specs.items()}
        return Rows(columns, zeros, zeros, offset, zeros.astype(np.int32))

    def are_within(self, tariff: Tariff, share: float) -> bool:
        """The check on a finished tariff, in which an unseen value has its final price."""
        before, after = map(tariff.family.link.inverse, (self.before, self._predictor(tariff)))
        return bool((np.abs(after - before) <= share * np.abs(before)).all())

    def _coded(self, spec: FeatureSpec) -> Column:
        """A value that training lacks counts as the one whose change it will get."""
        feature, column = spec.feature, self._frame[spec.name]
        coded, seen = feature.encode(column), self._portfolio.distribution(spec.name)
        if spec.name in self._start.tariff.features:
            stand_ins = self._start.stand_ins(spec.name, column, self._portfolio)
            coded = np.where(feature.is_unseen(coded), stand_ins, coded)
        usual = seen.quantile(0.5) if feature.is_numeric and len(seen) else heaviest(seen.weight)
        base = usual if spec.base is None else spec.axis.examples()[spec.base]
        return np.where(feature.is_unseen(coded), base, coded)

    def _predictor(self, tariff: Tariff) -> Floats:
        frame = self._frame
        columns = {name: coded_quietly(tariff, name, frame[name])[0] for name in tariff.features}
        return tariff._predictor(columns, len(frame)) + self._offset * (tariff.offset is not None)
