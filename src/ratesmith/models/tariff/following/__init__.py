"""Asking the black box, and with `fit_to="black_box"` fitting the table to its answers alone."""
