"""Portfolios whose rows stay on Dask workers."""
