"""Boost a linear GLM, see where the booster disagrees with it, trim it, and save it."""

import tempfile
from pathlib import Path

from ratesmith import IBLMRegressor
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

train, test = (make_motor_portfolio(30_000, random_state=seed) for seed in (0, 1))
X, X_test = (data.drop(columns=list(OUTCOME_COLUMNS)) for data in (train, test))

model = IBLMRegressor(exposure="exposure").fit(X, train["claims"])

print("Corrections against the GLM's standard errors")
print(model.correction_summary(X_test.head(1_000)).round(4).to_string(index=False))

print("\nOne policy")
print(model.explain_policy(X_test.head(1)).round(4).to_string())

print("\nShare of the test deviance explained")
scores = {}
for name, trim in {"GLM": 0, "trimmed to 10%": 0.1, "IBLM": None}.items():
    scores[name] = model.set_params(trim=trim).score(X_test, test["claims"])
    print(f"{name:<15}{scores[name]:.2%}")

with tempfile.TemporaryDirectory() as folder:
    model.to_json(Path(folder) / "iblm.json")
    loaded = IBLMRegressor.from_json(Path(folder) / "iblm.json")
print("\nExpected claims from the saved model:", loaded.predict(X_test.head(3)).round(4))
