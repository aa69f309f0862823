"""The two ways in which fits sum the derivatives agree with the deviance itself."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.glm.design import Design
from ratesmith.glm.likelihood import Likelihood

FAMILIES = [
    *[(name, "log") for name in ("poisson", "gamma", "tweedie", "inverse_gaussian", "gaussian")],
    *[(name, "identity") for name in ("poisson", "gamma", "gaussian", "binomial")],
    ("binomial", "logit"),
    ("binomial", "log"),
]


@pytest.mark.parametrize(("name", "link"), FAMILIES)
def test_score_and_information_are_the_derivatives_of_the_deviance(name, link):
    family, (y, weight) = Family.named(name, link=link), np.random.default_rng(0).random((2, 40))
    portfolio = read_portfolio(pd.DataFrame({"x": y}), y, weight, family=family)
    at, h = family.link(0.3), 1e-4

    def half_deviances(outcomes):
        rates = family.link.inverse(at + np.array([[-h], [0], [h]]))
        return weight * family.unit_deviance(outcomes, rates) / 2

    score, information = Likelihood.of(portfolio).residuals(portfolio.rows, np.full(40, at))
    below, _, above = half_deviances(y)
    assert_allclose(score, (below - above) / (2 * h), rtol=1e-5, atol=1e-7)
    # The expected curvature is the curvature where the outcome equals its mean.
    assert_allclose(information, [1, -2, 1] @ half_deviances(0.3) / h**2, rtol=1e-4)

    design, table = Design(portfolio, []), np.array([at])
    gradient = design.evaluate(table, design.every_row).cell_gradient
    hessian = design.hessian(design.half_gram(table, design.every_row, expected=True))
    assert_allclose(weight.sum() * gradient, -score.sum())
    assert_allclose(weight.sum() * hessian, information.sum())
