"""What the claims show: tests of features and pairs, and a smooth fit of those that pass."""
