"""A guided GLM on a simulated motor portfolio, beside the booster that guides it."""

from lightgbm import LGBMRegressor

from ratesmith import GuidedGLMRegressor, metrics
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

train, test = make_motor_portfolio(20_000), make_motor_portfolio(20_000, random_state=1)
X = train.drop(columns=list(OUTCOME_COLUMNS))

booster = LGBMRegressor(
    objective="poisson", num_leaves=6, min_child_samples=200, n_jobs=1, verbose=-1
)
model = GuidedGLMRegressor(booster, exposure="exposure", max_rows=2_000).fit(X, train["claims"])

print(model.importance_.round(2).to_string(index=False))
print("\nLeft out:", model.dropped_)
print("Groups of driver_age:", model.groups_["driver_age"])
print("Parameters:", model.tariff_.n_parameters)

observed = test["claims"] / test["exposure"]
for name, rates in {
    "booster": model.estimator_.predict(test[X.columns.drop("exposure")]),
    "guided GLM": model.tariff_.predict(test),
    "true rate": test["true_frequency"],
}.items():
    deviance = metrics.deviance(observed, rates, sample_weight=test["exposure"])
    print(f"Test deviance, {name}: {deviance:.4f}")
