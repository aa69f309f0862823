"""`GuidedGLMRegressor` and its steps."""
