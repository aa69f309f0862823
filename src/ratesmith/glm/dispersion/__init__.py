"""Every estimate of the dispersion: the variance of an outcome over the variance function."""
