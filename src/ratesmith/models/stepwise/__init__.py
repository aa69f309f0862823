"""`StepwiseGLMRegressor` and its steps."""
