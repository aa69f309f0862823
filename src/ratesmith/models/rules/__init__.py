"""`RuleEnsemble` and its steps."""
