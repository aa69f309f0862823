"""Group a booster's partial dependence into a tariff, and see how closely the two agree."""

from lightgbm import LGBMRegressor

from ratesmith import MaidrrSurrogate, metrics
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

train, test = make_motor_portfolio(20_000), make_motor_portfolio(20_000, random_state=1)
X = train.drop(columns=list(OUTCOME_COLUMNS))
booster = LGBMRegressor(objective="poisson", num_leaves=6, min_child_samples=200, verbose=-1)

model = MaidrrSurrogate(booster, exposure="exposure").fit(X, train["claims"])

print(model.tariff_)
print(f"\nlambdas {model.lambda_main_:.2g} and {model.lambda_pairs_:.2g}")
print(f"left out: {model.dropped_}")
rates = model.estimator_.predict(test[X.columns.drop("exposure")]), model.tariff_.predict(test)
print(metrics.fidelity(*rates, sample_weight=test["exposure"]).round(3))
