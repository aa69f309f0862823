import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.glm.dispersion.units import Units


def units_of(y):
    X = pd.DataFrame({"x": np.arange(len(y))})
    return Units.of(read_portfolio(X, y, family=Family.named("gaussian")), 2)


def test_the_pooled_dispersion_of_least_squares_is_its_residual_variance():
    rng = np.random.default_rng(0)
    design, y = sm.add_constant(rng.normal(size=(200, 3))), rng.normal(5, 2, 200)
    fit = sm.OLS(y, design).fit()
    leverage = fit.get_influence().hat_matrix_diag
    noise = units_of(y).noise(y.var(), (fit.resid, np.ones(200)), 4, lambda rows: leverage[rows])
    assert (noise.dispersion, noise.freedom) == pytest.approx((fit.scale, fit.df_resid))


def test_row_order_does_not_choose_which_of_equal_rows_get_their_exact_leverage():
    rng = np.random.default_rng(0)
    y, variances = rng.normal(5, 2, 1_000), rng.exponential(0.01, 1_000)

    def leverage(order):
        residuals = y[order] - 5, np.ones(1_000)
        noise = units_of(y[order]).noise(4, residuals, 10, lambda rows: variances[order][rows])
        return noise.leverage[np.argsort(order)]

    assert leverage(rng.permutation(1_000)) == pytest.approx(leverage(np.arange(1_000)))


def test_a_cells_dispersion_is_the_jackknife_variance_of_its_mean_times_its_size():
    y, cells = np.random.default_rng(0).normal(5, 2, 60), np.arange(60) % 3
    noise = units_of(y).noise(y.var(), (y - y.mean(), np.ones(60)), 1)
    for cell, found in enumerate(noise.by_cell(cells, 3)):
        own = y[cells == cell]
        left_out = [np.delete(own, k).mean() for k in range(20)]
        assert found == pytest.approx(20 * 19 * np.var(left_out))


def test_four_copies_of_each_row_have_a_design_effect_of_about_four():
    y = np.repeat(np.random.default_rng(0).normal(5, 2, 500), 4)
    noise = units_of(y).noise(y.var(), (y - y.mean(), np.ones(2_000)), 1)
    effect = noise.design_effect(np.arange(2_000) // 4, np.zeros(2_000, dtype=int))
    assert effect == pytest.approx(4 * 1_999 / 1_996)
