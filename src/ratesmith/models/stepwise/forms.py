"""The forms in which a stepwise search can offer a feature or a pair."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.aliasing import subset
from ratesmith.glm.bases import indicators, with_own_cells
from ratesmith.glm.design import Component
from ratesmith.glm.solver.quadratic import aliased_columns
from ratesmith.grouping.lambda_search import group_dummies
from ratesmith.models import linear_terms
from ratesmith.terms import Bands, Partition, Polyline, Polynomial, Table
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_light

# Curves are flat over this share of the exposure at each end, so that a few rows cannot bend them.
_TAIL = 0.005
# A curve is rejected if it falls to a thousandth of the typical rate, on a log or logit scale.
_DEEPEST_DIP = np.log(1_000)
# Over a claim-free stretch the limit is a twentieth. A claim-free level is held at about a fifth,
# so two of them together would price a policy about that low.
_DEEPEST_BARE_DIP = np.log(20)


@dataclass(frozen=True, eq=False)
class Form:
    """One way to code a feature or pair. A model holds at most one form of each."""

    label: str
    component: Component

    @property
    def subject(self) -> tuple[str, ...]:
        return tuple(feature.name for feature in self.component.term.features)

    def plunges(self, portfolio: Portfolio, coefficients: Floats) -> bool:
        """Whether a curve dives towards a price of zero, as it can over a claim-free stretch."""
        term, family = self.component.term, portfolio.family
        # A straight line has one coefficient for the known values, and cannot dip.
        is_curve = not term.is_discrete and term.n_cells - term.features[0].has_missing > 1
        if not (is_curve and family.allows_zero) or family.link.name == "identity":
            return False
        distribution = portfolio.distribution(term.name)
        curve = term.effect({term.name: distribution.values}, self.component.basis @ coefficients)
        dip = np.average(curve, weights=distribution.weight) - curve
        is_deep = dip > _DEEPEST_BARE_DIP
        if dip.max() > _DEEPEST_DIP or not is_deep.any():
            return bool(is_deep.any())
        edges = distribution.values[:-1][np.diff(is_deep)]
        stretches = Table.over(Bands(term.features[0], tuple(edges.tolist())))
        claims = tally(portfolio, stretches).actual[: len(edges) + 1]
        return not claims[int(not is_deep[0]) :: 2].all()  # deep and other stretches alternate

    def trimmed(self) -> "Form":
        """The same form, without the powers that only its higher-degree rivals use."""
        term, basis = self.component.term, self.component.basis
        if not isinstance(term, Polynomial):
            return self
        degree = 1 + int(basis[: term.degree].nonzero()[0].max(initial=0))
        if degree == term.degree:
            return self
        cells = np.r_[:degree, term.degree : term.n_cells]
        return Form(self.label, Component(replace(term, degree=degree), basis[cells]))


def plain_form(portfolio: Portfolio, name: str, min_exposure: float = 0.0) -> Form:
    """A slope for a number, and dummies for levels."""
    if not portfolio.schema[name].is_numeric:
        return _form(portfolio, min_exposure, "levels", linear_terms.dummies(portfolio, name))
    term = linear_terms.slope(portfolio, name, without_codes=True).term
    distribution = linear_terms.usual_values(portfolio, name)
    spread = distribution.standard_deviation() if len(distribution) > 1 else np.inf
    if len(distribution) == 2:  # a flag is two levels, and one of them may be light
        halves = Table.over(Bands(portfolio.schema[name], (float(distribution.values[0]),)))
        thin = is_light(tally(portfolio, halves).exposure, min_exposure)
        spread = np.inf if thin[:2].any() else spread
    basis = with_own_cells(np.array([[1 / spread]]), term.n_cells)
    return _form(portfolio, min_exposure, "linear", Component(term, basis))


def polynomial_forms(
    portfolio: Portfolio, name: str, max_degree: int, min_exposure: float = 0.0
) -> list[Form]:
    """A form for each degree from two up that the feature's distinct values can carry."""
    feature = portfolio.schema[name]
    if not feature.is_numeric:
        return []
    distribution = linear_terms.usual_values(portfolio, name)
    low, high = distribution.quantile(_TAIL), distribution.quantile(1 - _TAIL)
    values, center = distribution.values.clip(low, high), distribution.quantile(0.5)
    if low == high:
        return []
    scale = float(f"{max(high - center, center - low):.1g}")
    powers = np.vander((values - center) / scale, max_degree + 1, increasing=True)
    gram = powers.T @ (powers * (distribution.weight / distribution.weight.sum())[:, None])
    top = int(np.argmax([*aliased_columns(gram), True])) - 1
    if top < 2:
        return []
    # Orthonormal combinations of the powers, which the solver can tell apart.
    orthonormal = linalg.inv(linalg.cholesky(gram[: top + 1, : top + 1]))[1:, 1:]
    term = Polynomial(feature, top, center, scale, low, high)
    bases = {
        n: with_own_cells(np.triu(orthonormal)[:, :n], term.n_cells) for n in range(2, top + 1)
    }
    return [
        _form(portfolio, min_exposure, f"degree {n}", Component(term, basis))
        for n, basis in bases.items()
    ]


def grouped_form(portfolio: Portfolio, partition: Partition) -> Form:
    """A coefficient for each group but the base."""
    return Form(f"{partition.n_cells} groups", group_dummies(portfolio, partition))


def polyline_forms(
    portfolio: Portfolio, partition: Partition, min_exposure: float = 0.0
) -> list[Form]:
    """Straight lines between the edges of a number's groups, or between ordered groups."""
    axis = partition.table.axes[0]
    feature = axis.feature
    if feature.kind == "nominal":
        return []
    if feature.is_numeric:
        distribution = linear_terms.usual_values(portfolio, feature.name)
        low, high = distribution.quantile(_TAIL), distribution.quantile(1 - _TAIL)
        knots = np.unique(np.clip([low, *axis.edges, high], low, high))
        if len(knots) < 2:
            return []
        term = Polyline(feature, tuple(knots.tolist()))
        basis = indicators(np.arange(term.n_cells), tally(portfolio, term).heaviest)
        return [
            _form(portfolio, min_exposure, f"polyline, {len(knots)} knots", Component(term, basis))
        ]
    # Ordered levels stand one step apart, and the knots are the last level of each group.
    levels = np.arange(len(feature.levels))
    knots = np.unique([0, *np.flatnonzero(np.diff(axis.locate(levels))), levels[-1]])
    if len(knots) == len(levels):
        return []
    table = linear_terms.dummies(portfolio, feature.name).term
    hats = np.column_stack([np.interp(levels, knots, peak) for peak in np.eye(len(knots))[1:]])
    component = Component(table, with_own_cells(hats, table.n_cells))
    return [_form(portfolio, min_exposure, f"polyline, {len(knots)} knots", component)]


def _form(portfolio: Portfolio, min_exposure: float, label: str, component: Component) -> Form:
    """A form that prices no cell with too little exposure on its own."""
    tied = linear_terms.tie_thin_cells(portfolio, component, min_exposure)
    return Form(label, subset(tied, abs(tied.basis).sum(axis=0) > 0))
