"""Edits, products and balancing, each of which gives a new tariff."""
