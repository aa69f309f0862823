"""The value that stands in for an unseen one, so that it gets the price of the base level."""

from collections.abc import Iterable

from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import Fallback, fallback_of
from ratesmith.terms.base import Term


def choose_fallbacks(
    portfolio: Portfolio, terms: Iterable[tuple[Term, int | None]]
) -> dict[str, Fallback]:
    """For each feature of the terms, a typical value within the base cell of its own term.

    A feature that only pairs or rules use takes its median or its heaviest level.
    """
    codes: dict[str, float] = {}
    for term, base in sorted(terms, key=lambda pair: _precedence(pair[0])):
        for feature in term.features:
            if feature.name in codes:
                continue
            distribution = portfolio.distribution(feature.name)
            code = term.base_value(base, distribution)
            if code is None:
                code = distribution.quantile(0.5) if feature.is_numeric else distribution.heaviest
            codes[feature.name] = code
    return {name: fallback_of(portfolio.schema[name], code) for name, code in codes.items()}


def _precedence(term: Term) -> int:
    """A feature's own table or polyline comes first, then its polynomial, then the rest."""
    if len(term.features) == 1 and term.has_base:
        return 0
    return 1 if term.has_slopes else 2
