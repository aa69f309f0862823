"""`TariffRegressor` and its steps."""
