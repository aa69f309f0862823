"""Let a lasso find the bands and bends of a simulated motor portfolio, with no black box."""

from ratesmith import AGLMRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

train, test = make_motor_portfolio(20_000), make_motor_portfolio(20_000, random_state=1)
X = train.drop(columns=list(OUTCOME_COLUMNS))

model = AGLMRegressor(
    exposure="exposure",
    n_bins=30,
    basis={"driver_age": "lvariables"},
    monotone={"bonus_malus": "increasing"},
    interactions=[("business_use", "density")],
).fit(X, train["claims"])

print(model.tariff_)
print(f"\nalpha {model.alpha_:.2g}; left out: {model.dropped_}")
print(f"deviance explained on new policies: {model.score(test, test['claims']):.1%}")

print("\nThe curve of vehicle_age:")
print(model.curves_["vehicle_age"].round(3).to_string(index=False))

print("\nThe new policies that the tariff explains least:")
print(model.residuals(test, test["claims"]).nlargest(3, "deviance").round(3))
