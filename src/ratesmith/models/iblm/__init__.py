"""`IBLMRegressor` and its steps."""
