"""The steps of `RuleEnsemble`: from trees to candidates, and from candidates to a lasso."""
