"""The steps of `TariffRegressor`."""
