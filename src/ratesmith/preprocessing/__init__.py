"""The transformers, and the groupings that they share with the regressors."""
