"""Steps 1 and 2: test what the claims show, and fit a smooth model of it."""
