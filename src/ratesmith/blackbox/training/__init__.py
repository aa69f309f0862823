"""Train a black box: a clone of the user's, or the default LightGBM."""
