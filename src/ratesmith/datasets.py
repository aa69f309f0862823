"""Portfolios to try the methods on: a simulated one whose true rate is known, and a real one."""

from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from sklearn.datasets import fetch_openml

from ratesmith._typing import Floats, Ints
from ratesmith.data.checks import check_number

__all__ = ["OUTCOME_COLUMNS", "fetch_fremtpl2", "make_motor_portfolio"]

#: The columns of `make_motor_portfolio` that a model must not see.
OUTCOME_COLUMNS = ("claims", "amount", "true_frequency", "true_severity")

# For each level: its share of the policies, and its effects on log frequency and log severity.
_LEVELS = {
    "coverage": {
        "liability": (0.35, 0.0, -0.2),
        "partial": (0.25, 0.15, 0.0),
        "full": (0.4, 0.35, 0.25),
    },
    "fuel": {"diesel": (0.38, 0.3, 0.0), "electric": (0.1, 0.0, 0.25), "petrol": (0.52, 0.0, 0.0)},
    "body": {
        "coupe": (0.07, 0.45, 0.3),
        "estate": (0.15, -0.25, 0.0),
        "hatchback": (0.33, 0.0, 0.0),
        "saloon": (0.2, 0.0, 0.0),
        "suv": (0.16, 0.2, 0.15),
        "van": (0.09, 0.45, 0.15),
    },
}
_BASE_FREQUENCY, _BASE_SEVERITY = 0.047, 1_800.0
_COST_SHAPE = 1.5
_MAX_REGIONS = 10_000

_FREQUENCY_ID, _SEVERITY_ID = 41214, 41215


def make_motor_portfolio(
    n_policies: int = 50_000,
    *,
    n_regions: int = 40,
    n_noise_features: int = 2,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Simulate a motor portfolio whose true claim frequency and severity are known.

    Parameters
    ----------
    n_policies : int, default=50_000
        The number of rows.
    n_regions : int, default=40
        The number of levels of `region`, from 1 to 10,000.
    n_noise_features : int, default=2
        The number of features without any effect. It changes no other column.
    random_state : int, numpy.random.Generator or None, default=0
        Seeds the policies and their claims. The true rates are the same function of the features
        under every seed, so another seed gives a test set.

    Returns
    -------
    pandas.DataFrame
        The features below, then `exposure` (years, at most 1), `claims` (a Poisson count),
        `amount` (their total cost, each claim gamma with shape 1.5), `true_frequency` (claims a
        year, about 0.13 on average) and `true_severity` (mean cost of a claim).

    Notes
    -----
    Effects multiply. Those on frequency are:

    ================  ================  ======================================================
    feature           type              effect
    ================  ================  ======================================================
    `driver_age`      integer, 18-90    falls steeply until about 35, rises again after 68
    `bonus_malus`     integer, 50-200   rises ever more slowly; the young have higher values
    `vehicle_age`     integer, 0-30     flat up to 4 years, then falls until 16
    `vehicle_power`   integer, kW       an S-shaped rise around 100
    `mileage`         float, 1,000 km   a power law; missing in 8% of rows, which are riskier
    `density`         float, per km²    rises with its log, up to 5,000; varies by region
    `coverage`        ordered category  liability < partial < full
    `fuel`            category          diesel is higher; petrol and electric are equal
    `body`            category          estate < hatchback = saloon < suv < coupe = van
    `business_use`    boolean           higher when true
    `region`          category          one of five classes, unrelated to the label's order
    `noise_1`, ...    float             none
    ================  ================  ======================================================

    Exactly two pairs interact on the log scale:

    - `driver_age` and `vehicle_power`: 2.2 times the frequency for a driver of at most 30 with
      more than 90 kW.
    - `business_use` and `density`: 2 times the frequency for business use above 500 per km².

    Severity rises with `vehicle_power` and `coverage`, falls with `vehicle_age`, is higher for
    electric cars, coupes, SUVs and vans, and has no interaction.

    Examples
    --------
    >>> from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio
    >>> portfolio = make_motor_portfolio(1_000)
    >>> X, y = portfolio.drop(columns=list(OUTCOME_COLUMNS)), portfolio["claims"]
    >>> list(X.columns[-4:])
    ['region', 'noise_1', 'noise_2', 'exposure']
    """
    check_number("n_policies", n_policies, 1, whole=True)
    check_number("n_regions", n_regions, 1, _MAX_REGIONS, whole=True)
    check_number("n_noise_features", n_noise_features, 0, whole=True)
    rng = np.random.default_rng(random_state)
    regions = _regions(n_regions)
    features = _draw_features(rng, n_policies, regions)
    frequency, severity = _true_frequency(features, regions), _true_severity(features)
    part_year = rng.integers(7, 365, n_policies) / 365
    exposure = np.where(rng.random(n_policies) < 0.6, 1.0, part_year)
    claims = rng.poisson(frequency * exposure)
    amount = rng.gamma(_COST_SHAPE * claims, severity / _COST_SHAPE)
    noise = {
        f"noise_{number + 1}": rng.standard_normal(n_policies).round(2)
        for number in range(n_noise_features)
    }
    outcomes = dict(zip(OUTCOME_COLUMNS, (claims, amount, frequency, severity), strict=True))
    return pd.DataFrame({**features, **noise, "exposure": exposure, **outcomes}, copy=False)


def _regions(count: int) -> pd.DataFrame:
    # Multiples of irrational numbers spread evenly for any count, and need no seed.
    number = np.arange(1, count + 1)
    risk, size, urban = (number * np.sqrt(prime) % 1 for prime in (2, 3, 7))
    share = np.exp(2.5 * size)
    return pd.DataFrame(
        {"share": share / share.sum(), "effect": 0.2 * (risk // 0.2 - 2), "urban": 3 * urban},
        index=[f"R{each:0{len(str(count))}d}" for each in number],
    )


def _draw_features(rng: np.random.Generator, size: int, regions: pd.DataFrame) -> dict[str, Any]:
    def whole(values: Floats, low: int, high: int) -> Ints:
        return values.clip(low, high).round().astype(np.int64)

    age = whole(17.5 + 75 * rng.beta(1.7, 2.9, size), 18, 90)
    # New drivers start near 100 and earn their way down to the floor of 50.
    record = 42 + 55 * np.exp((18 - age) / 14) + rng.gamma(0.8, 18, size)
    business_use = rng.random(size) < 0.2
    mileage = rng.lognormal(2.4 + 0.25 * business_use, 0.5).round(1)
    mileage[rng.random(size) < 0.08] = np.nan
    region = rng.choice(len(regions), size, p=regions["share"].to_numpy())
    return {
        "driver_age": age,
        "bonus_malus": whole(record, 50, 200),
        "vehicle_age": whole(rng.gamma(2, 4, size) - 0.5, 0, 30),
        "vehicle_power": whole(rng.lognormal(4.45, 0.33, size), 35, 300),
        "mileage": mileage,
        "density": rng.lognormal(4.3 + regions["urban"].to_numpy()[region], 1.2).round(1),
        **{name: _draw_levels(rng, size, name) for name in _LEVELS},
        "business_use": business_use,
        "region": pd.Categorical.from_codes(region, regions.index),
    }


def _draw_levels(rng: np.random.Generator, size: int, name: str) -> pd.Categorical:
    levels = _LEVELS[name]
    codes = rng.choice(len(levels), size, p=[share for share, _, _ in levels.values()])
    return pd.Categorical.from_codes(codes, list(levels), ordered=name == "coverage")


def _level_effects(features: dict[str, Any], position: int) -> Any:
    return sum(
        np.array([level[position] for level in levels.values()])[features[name].codes]
        for name, levels in _LEVELS.items()
    )


def _true_frequency(features: dict[str, Any], regions: pd.DataFrame) -> Floats:
    age, power = features["driver_age"], features["vehicle_power"]
    mileage, density = features["mileage"], features["density"]
    effect = 0.8 * np.exp((18 - age) / 7) + 0.035 * np.maximum(age - 68, 0)
    effect += 0.9 * np.log(features["bonus_malus"] / 50)
    effect -= 0.05 * (features["vehicle_age"].clip(4, 16) - 4)
    effect += 0.2 * np.tanh((power - 100) / 25)
    effect += np.where(np.isnan(mileage), 0.5, 0.4 * np.log(mileage / 12))
    effect += 0.1 * np.log(density.clip(20, 5_000) / 300)
    effect += _level_effects(features, 1) + 0.1 * features["business_use"]
    effect += regions["effect"].to_numpy()[features["region"].codes]
    effect += np.log(2.2) * ((age <= 30) & (power > 90))
    effect += np.log(2.0) * (features["business_use"] & (density > 500))
    return _BASE_FREQUENCY * np.exp(effect)


def _true_severity(features: dict[str, Any]) -> Floats:
    effect = 0.5 * np.log(features["vehicle_power"] / 85) + _level_effects(features, 2)
    return _BASE_SEVERITY * np.exp(effect - 0.03 * features["vehicle_age"].clip(max=15))


def fetch_fremtpl2(*, data_home: str | PathLike[str] | None = None) -> pd.DataFrame:
    """Download the French motor third-party liability portfolio freMTPL2 from OpenML.

    Parameters
    ----------
    data_home : str or path, optional
        Where scikit-learn keeps the download; by default `~/scikit_learn_data`.

    Returns
    -------
    pandas.DataFrame
        A row a policy, indexed by `IDpol`: the features under their own names (`Area` is
        ordered), then `exposure`, `claims` and `amount`, the policy's total claim cost.

    Notes
    -----
    This joins OpenML's data sets 41214 (policies) and 41215 (claim costs), and caps nothing. The
    two do not agree in full: a policy with claims but no recorded cost has `amount` 0, so fit
    severity where `amount > 0`. Costs that belong to no policy are left out.

    Examples
    --------
    >>> from ratesmith.datasets import fetch_fremtpl2
    >>> portfolio = fetch_fremtpl2()  # doctest: +SKIP
    >>> X, y = portfolio.drop(columns=["claims", "amount"]), portfolio["claims"]  # doctest: +SKIP
    """
    policies, costs = (
        fetch_openml(data_id=data_id, data_home=data_home, as_frame=True, target_column=None)
        .data.astype({"IDpol": np.int64})
        .set_index("IDpol")
        for data_id in (_FREQUENCY_ID, _SEVERITY_ID)
    )
    portfolio = policies.drop(columns=["Exposure", "ClaimNb"])
    for name in portfolio.select_dtypes(exclude="number"):
        labels = portfolio[name].astype("string").str.strip("'\"").astype(object)
        portfolio[name] = pd.Categorical(labels, ordered=name == "Area")
    amounts = costs["ClaimAmount"].groupby("IDpol").sum()
    return portfolio.assign(
        exposure=policies["Exposure"].astype(float),
        claims=policies["ClaimNb"].astype(np.int64),
        amount=amounts.reindex(policies.index, fill_value=0).astype(float),
    )
