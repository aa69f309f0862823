"""The value that stands in for an unseen one, so that it gets the price of the base level."""

from collections.abc import Iterable

from ratesmith.data.distribution import heaviest
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import Fallback, fallback_of
from ratesmith.terms.base import Term
from ratesmith.terms.binning import typical_values
from ratesmith.terms.curves import Polyline, Polynomial
from ratesmith.terms.tables import Partition, Table
from ratesmith.terms.tally import tally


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
            if isinstance(term, Partition) and len(term.features) == 1:
                typical = typical_values(term.table.axes[0], distribution)
                exposure = tally(portfolio, term.table).exposure
                codes[feature.name] = typical[heaviest(exposure * (term.groups == base))]
            elif isinstance(term, Table) and len(term.axes) == 1 and base is not None:
                codes[feature.name] = typical_values(term.axes[0], distribution)[base]
            elif isinstance(term, Polyline) and base is not None and base < len(term.knots):
                codes[feature.name] = term.knots[base]
            elif isinstance(term, Polynomial):
                codes[feature.name] = term.center
            elif feature.is_numeric:
                codes[feature.name] = distribution.quantile(0.5)
            else:
                codes[feature.name] = distribution.heaviest
    return {name: fallback_of(portfolio.schema[name], code) for name, code in codes.items()}


def _precedence(term: Term) -> int:
    if len(term.features) == 1 and term.has_base:
        return 0
    return 1 if isinstance(term, Polynomial) else 2
