"""Our own method: a small rating table that is as accurate as the black box."""

from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith.models.base import BaseRegressor
from ratesmith.models.tariff.method import TariffMethod


@parameters_from(SHARED)
class TariffRegressor(TariffMethod, BaseRegressor):
    """A rating table that rates what the claims show, or that follows a black box.

    With `fit_to="claims"` there are three steps.

    1. Test. A feature or a surcharge enters only if a score test on the claims shows it, given the
       others. The black box proposes edges and surcharges, and their test allows for its having
       seen the claims.
    2. Estimate. A penalised GLM smooths what passed. The "teacher" is that fit, moved towards the
       black box as far as the claims bear that out.
    3. Compress. Dynamic programming cuts each feature into bands or groups, and a stepwise search
       adds surcharges on a few conditions, to minimise

           deviance(teacher, table) + price * (table rows + small charges for what is hard to read)

       Each surcharge, change of direction and narrow band must pass a test on the claims. The price
       falls to a quarter of the dispersion, which gives the tables of `frontier_`.

    With `fit_to="black_box"` there is only the third step, without tests. It minimises the
    exposure-weighted squared error from the black box's predictions on the link scale.

    With a log link, total predicted equals total actual on the training rows.

    Parameters
    ----------
    estimator
        None fits a LightGBM.
    max_parameters : int, "auto" or None, default="auto"
        The most free coefficients, the intercept included. "auto" leaves the limit to
        `max_table_rows` if that is given. Otherwise it is 150, or 150 more than `prior` has if that
        alone has 150 or more.
    max_table_rows : int, optional
        The most rows in `tariff_.to_frame()`: the base, each band and group, and two a surcharge.
    min_step : float, default=0.01
        Neighbouring bands, and groups next to each other in price, differ by at least this share:
        of the odds with a logit link, and of the mean rate with an identity link. Your own
        `edges`, `level_groups` and `locked` are exempt.
    monotone : dict, optional
        "increasing" or "decreasing", by number or ordered feature. It holds for the price itself,
        whatever the other features are.
    min_exposure : float, default=0
        The least exposure of a band, a group or a surcharge. Missing values with less, like
        those without claims, keep their row but get no coefficient of their own.
    interactions : "auto", int or list of pairs, default="auto"
        The most sets of features that have surcharges: "auto" sets no limit, and 0 gives main
        effects only. Or the pairs that the tariff must have, each of which is printed as one grid.
    barred_pairs
    edges
        They are all kept, and fitted without a penalty.
    level_groups : dict, optional
        By feature, lists of levels that share a relativity. Other levels stand alone. The groups
        are all kept, and fitted without a penalty.
    base_levels : dict, optional
        By feature, the level, or a number inside the band, whose relativity is 1.
    locked : dict, optional
        By feature, a dict from a level, or a number inside one of your `edges`' bands, to its
        relativity against the base level; to its coefficient if the link is not log. None names
        the missing level. A locked feature joins only the pairs that you name.
    required_features, excluded_features : list of str, optional
        Features that the tariff must, or must not, use.
    prior : Tariff, optional
        The tariff in force. The result is one complete tariff that keeps its relativities, edges
        and groups except where the claims show a change. The base rate is fitted anew.
    max_change : float, optional
        With `prior`, the largest share by which any training policy's rate may move, such as 0.1.
        If the total then cannot balance, a warning says by how much.
    controls : dict, optional
        By feature, such as a year or a protected attribute, a value or "average". The feature is
        fitted, so that its effect cannot leak into the others, and is left out of the tariff. The
        prices then balance on the rows at that value, or with "average" on all rows.
    large_loss : float, optional
        The most that one claim counts for: an amount, or below 1 a quantile of the claims' costs.
        Relativities come from the capped costs, and the excess loads the base rate.
    large_loss_per : {"claim", "row"}, optional
        "claim" if the weight or exposure is a number of claims, whose mean cost is capped; "row" to
        cap each row's total cost. By default the data shows which, or a warning names the doubt.
    locations : dict, optional
        By feature, such as a postcode, a frame that is indexed by level and has `latitude` and
        `longitude`, or a dict from each level to its neighbours. The feature is smoothed over the
        map and cut into at most 15 zones, which cover these levels whether or not `X` has them.
    fit_to : {"claims", "black_box"}, default="claims"
        What the table is fitted to. "black_box" gives the closest table to its predictions that the
        limits allow, with no tests or intervals. If it is fitted already, `y` may be left out.
    curves : "auto" or list of str, optional
        Numeric features to rate by a curve in place of bands: straight lines on the link scale
        between knots, and flat beyond the ends. A knot is one row. "auto" chooses for each feature.
    false_discovery_rate : float, optional
        With `fit_to="claims"`, the expected share of noise among the features and pairs that enter.
        The default is 0.05, or 0.02 with a `prior`.
    max_rows
        Only `h_statistics_` uses it.
    family, power, link, exposure, offset, categorical_features
    cv
        The folds choose nothing here. They give `stability_`, and the standard errors in
        `frontier_`.
    selection : {"min", "1se"}, default="min"
        The table with the lowest expected deviance within the budgets, or the smallest within one
        standard error of it.
    handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table.
    frontier_ : DataFrame
        Rows and parameters against the expected deviance on new policies, for each table that no
        smaller one beats. `with_max_table_rows` and `with_max_parameters` take another of them.
        With `fit_to="black_box"` it has `r2_link`, `within_5` and `within_10` on policies that the
        tables were not fitted to, and the deviance is the variance of their gap on the link scale.
    p_values_ : DataFrame
        The test of each feature and of each set that was tried, and whether it passed. Like the
        next two, it is empty with `fit_to="black_box"`.
    black_box_weights_ : dict
        The black box's weight in the teacher: "within" what the smooth fit can express, and
        "beyond" it.
    stability_ : DataFrame
        For each relativity, its lowest and highest value and its standard deviation when each
        split's training claims set it, with the rest of the table as it is.
    h_statistics_ : DataFrame
        The pairs' strength in the black box, the chi-squared and p-value of each against the
        claims, and which were candidates for surcharges.
    controls_ : Tariff or None
        The controls' effects. With `tariff_`, they give each row's rate at its own value of them.
    large_loss_ : float or None
        The cap, as an amount. `tariff_.loadings` has the loading.
    off_balance_ : float
        By what share `max_change` leaves the total of the prices above the balanced one.
    locations_ : dict
        For each feature in `locations`, a frame of every level's coordinates, training `exposure`
        and smoothed `effect` on the link scale, before it was cut into zones.
    estimator_ : object
        The fitted black box.
    dropped_ : dict
        The features that were left out, with the reason and any p-value. If the black box relies on
        such a feature, or on a set of features that has no surcharge, the reason says so.

    References
    ----------
    The method is this library's own. It groups values by dynamic programming, as does:

    Henckaerts, R., Antonio, K. and Côté, M.-P. (2020). When stakes are high: balancing accuracy and
    transparency with Model-Agnostic Interpretable Data-driven suRRogates.
    https://doi.org/10.48550/arXiv.2007.06894

    Examples
    --------
    >>> from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
    >>> portfolio = make_motor_portfolio(5_000)
    >>> policies = portfolio.drop(columns=list(OUTCOME_COLUMNS))
    >>> model = TariffRegressor(
    ...     exposure="exposure", max_table_rows=20, monotone={"bonus_malus": "increasing"}
    ... ).fit(policies, portfolio["claims"])
    >>> len(model.tariff_.to_frame()) <= 20
    True
    >>> model.with_max_parameters(10).tariff_.n_parameters <= 10
    True

    A black box that is a table is recovered, without any claims:

    >>> import numpy as np
    >>> def quote(policies):
    ...     return np.where(policies["vehicle_power"] > 113, 450.0, 300.0)
    >>> mirror = TariffRegressor(quote, exposure="exposure", fit_to="black_box").fit(policies)
    >>> mirror.tariff_.to_frame()[["level", "relativity"]].round(4).values.tolist()
    [['base', 300.0], ['(-inf, 113]', 1.0], ['(113, inf)', 1.5]]
    """
