"""Design, solver, penalty path, cross-validation and standard errors."""
