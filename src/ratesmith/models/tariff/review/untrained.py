"""The prior's rows that no training policy reaches, where a new factor has replaced its own.

They are its row for others, its row for missing values, and levels without policies. The claims say
nothing of them, so each keeps its price against the feature's exposure-weighted mean.
"""

from dataclasses import replace

import numpy as np

from ratesmith._typing import Bools, Column
from ratesmith.data.features import Feature
from ratesmith.data.labels import UNSEEN
from ratesmith.data.unseen import ALL_OTHERS, fallback_of
from ratesmith.models.tariff.coded_tariff import CodedTariff
from ratesmith.models.tariff.review.given import given_axis
from ratesmith.models.tariff.review.preparation import Review
from ratesmith.models.tariff.territory.places import Places
from ratesmith.tariff import Tariff
from ratesmith.tariff.edit.factors import new_factor, own_factor
from ratesmith.tariff.edit.product import restated
from ratesmith.tariff.edit.product_features import JointFeature, with_all_levels
from ratesmith.terms import Bands, Groups, Table, Term


def with_untrained_rows(tariff: Tariff, review: Review) -> Tariff:
    """With such rows for each feature that has them."""
    prior, start, settings = review.prior, review.problem.start, review.problem.settings
    if prior is None or start is None:
        return tariff
    for spec in review.problem.specs:
        old, kept = (own_factor(each.tariff, spec.name) for each in (prior, start))
        is_grouped = spec.name in settings.level_groups and spec.name in prior.tariff.features
        if not spec.is_control and kept is None and (old is not None or is_grouped):
            tariff = _with_rows_of(tariff, prior, review, spec.name, spec.places)
    return tariff


def _with_rows_of(
    tariff: Tariff, prior: CodedTariff, review: Review, name: str, places: Places | None
) -> Tariff:
    seen, known = review.original.distribution(name), prior.tariff.features[name]
    own = tariff.features.get(name, prior.features[name])
    feature = replace(with_all_levels(own, known), has_missing=own.has_missing or known.has_missing)
    codes, untrained = _untrained(feature, prior.features[name], places)
    if not untrained.any():
        return tariff
    usual = tariff.fallbacks.get(name, fallback_of(prior.features[name], seen.heaviest))
    has_others = prior.tariff.fallbacks[name] == ALL_OTHERS
    joint = JointFeature(feature, ALL_OTHERS if has_others else usual)

    def effects(source: Tariff) -> tuple[Column, float]:
        """Its own factor at the codes, and the mean of that over the training policies."""
        if (factor := own_factor(source, name)) is None:
            return np.zeros(len(codes)), 0.0
        trained = factor.effect(
            {name: CodedTariff(source, prior.features).recoded(name, seen.values)}
        )
        mean = float(np.average(trained, weights=seen.weight))
        return factor.effect({name: joint.for_tariff(source, codes)}), mean

    (values, mean), (before, mean_before) = effects(tariff), effects(prior.tariff)
    values = np.where(untrained, before - mean_before + mean, values)
    if not feature.is_numeric:  # a level that the user groups with a trained one takes its price
        groups = given_axis(feature, review.problem.settings).locate(codes)
        for code in np.flatnonzero(~untrained):
            values[untrained & (groups == groups[code])] = values[code]

    every = {key: JointFeature(one, tariff.fallbacks[key]) for key, one in tariff.features.items()}
    factors = {f.name: restated(tariff, f, every | {name: joint}) for f in tariff.factors}
    new = own_factor(tariff, name)
    if feature.is_numeric:  # the only such row is the last, for missing values
        term: Term = Table.over(Bands(feature, ())) if new is None else factors[new.name].term
        values = np.append([0.0] if new is None else new.coefficients, values)
    else:
        term, kept = Table.over(Groups.singletons(feature)).simplified(values)
        values = values[kept]
    base = new.base if new is not None and feature.is_numeric else int(np.abs(values).argmin())
    title = name if new is None else new.name
    factors[title] = new_factor(title, term, values, base, len(values) - 1)
    fallbacks = tariff.fallbacks | {name: joint.fallback}
    return replace(tariff, factors=tuple(factors.values()), fallbacks=fallbacks)


def _untrained(feature: Feature, seen: Feature, places: Places | None) -> tuple[Column, Bools]:
    """Codes of the feature, and which of them neither the training data nor a map has."""
    lacks_missing = [not seen.has_missing] * feature.has_missing
    if feature.is_numeric:
        return np.full(len(lacks_missing), np.nan), np.array(lacks_missing, dtype=bool)
    lacking = np.array([seen.index.find(level) == UNSEEN for level in feature.levels])
    if places is not None:
        lacking &= places.find(feature.levels) == UNSEEN
    return np.arange(len(lacking) + feature.has_missing), np.array([*lacking, *lacks_missing])
