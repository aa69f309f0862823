import numpy as np
import pytest
from statsmodels.genmod import families

from ratesmith.data.families import LINKS, Family, Link

RATE = np.array([0.2, 0.5, 0.9])


@pytest.mark.parametrize(
    ("name", "oracle", "y"),
    [
        ("poisson", families.Poisson(), [0, 0.5, 3]),
        ("tweedie", families.Tweedie(var_power=1.3), [0, 0.5, 3]),
        ("gamma", families.Gamma(), [0.1, 0.5, 3]),
        ("inverse_gaussian", families.InverseGaussian(), [0.1, 0.5, 3]),
        ("gaussian", families.Gaussian(), [-1, 0.5, 3]),
        ("binomial", families.Binomial(), [0, 0.3, 1]),
    ],
)
def test_deviance_and_variance_equal_those_of_statsmodels(name, oracle, y):
    family, y = Family.named(name, power=1.3), np.array(y)
    assert family.is_outcome(y).all()
    np.testing.assert_allclose(family.variance(RATE), oracle.variance(RATE))
    expected = oracle.resid_dev(y, RATE) ** 2
    np.testing.assert_allclose(family.unit_deviance(y, RATE), expected, atol=1e-12)


@pytest.mark.parametrize("name", LINKS)
def test_a_links_slope_is_the_derivative_of_its_inverse(name):
    link = Link(name)
    above, below = link.inverse(link(RATE) + 1e-6), link.inverse(link(RATE) - 1e-6)
    np.testing.assert_allclose(link.inverse(link(RATE)), RATE)
    np.testing.assert_allclose(link.slope(RATE), (above - below) / 2e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"family": "Poisson"}, "family='Poisson' is not supported; use one of 'poisson'"),
        ({"family": "tweedie", "power": 0.5}, "power=0.5"),
        ({"link": "logit"}, "needs family='binomial'"),
    ],
)
def test_an_impossible_family_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Family.named(**arguments)
