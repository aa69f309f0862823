"""A stepwise GLM on a simulated motor portfolio, without and then with a black box."""

from lightgbm import LGBMRegressor

from ratesmith import StepwiseGLMRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

train, test = make_motor_portfolio(15_000), make_motor_portfolio(15_000, random_state=1)
X = train.drop(columns=list(OUTCOME_COLUMNS))
booster = LGBMRegressor(
    objective="poisson", num_leaves=6, min_child_samples=200, n_jobs=1, verbose=-1
)

for title, black_box in {"Baseline": None, "With a black box": booster}.items():
    model = StepwiseGLMRegressor(black_box, max_degree=3, exposure="exposure", max_rows=2_000)
    model.fit(X, train["claims"])
    print(f"{title}: AIC {model.criterion_:.1f}, {model.tariff_.n_parameters} parameters")
    print(f"  share of test deviance explained: {model.score(test, test['claims']):.3f}")

print(model.steps_.drop(columns="mean_deviance").round(1).to_string(index=False))
