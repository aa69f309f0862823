"""Partial dependence, accumulated local effects and H, on coded columns."""
