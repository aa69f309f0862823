"""`AGLMRegressor` and its steps."""
