"""Every public estimator, for the suites that all of them must pass."""

import inspect

import ratesmith

TRANSFORMERS = [
    name for name in ratesmith.__all__ if name.endswith(("Partitioner", "Binner", "Encoder"))
]
REGRESSORS = [
    name for name in ratesmith.__all__ if name.endswith(("Regressor", "Surrogate", "Ensemble"))
]


def accepts(name, parameter):
    return parameter in inspect.signature(getattr(ratesmith, name)).parameters


def make(name, **settings):
    return getattr(ratesmith, name)(**settings)
