"""The choice among fits, by cross-validation."""
