"""Find the segments of a simulated motor portfolio that deserve a price of their own."""

from ratesmith import RuleEnsemble
from ratesmith.datasets import OUTCOME_COLUMNS, make_motor_portfolio

train, test = make_motor_portfolio(20_000), make_motor_portfolio(20_000, random_state=1)
X = train.drop(columns=list(OUTCOME_COLUMNS))

model = RuleEnsemble(exposure="exposure", max_rules=25, max_depth=3).fit(X, train["claims"])

print(f"{len(model.rules_)} rules out of {model.n_candidates_:,} candidates. The first ten:")
for rule in model.rules_.head(10).itertuples():
    print(f"  x{rule.relativity:.2f} on {rule.exposure_share:4.0%} of exposure: {rule.rule}")

print("\nLinear terms:", model.linear_terms_.round(4), sep="\n")
print("\nImportance by feature:", model.feature_importances_.round(3).to_string(), sep="\n")
print(f"\nDeviance explained on new policies: {model.score(test, test['claims']):.1%}")
