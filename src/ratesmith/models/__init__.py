"""The regressors, one file each."""
