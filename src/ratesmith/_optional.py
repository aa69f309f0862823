"""Packages that come with an extra, imported when they are first needed."""

from importlib import import_module
from types import ModuleType


def import_optional(name: str, extra: str = "report") -> ModuleType:
    """The module `name`, or an ImportError that says how to install the extra that holds it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"this needs the package {name.partition('.')[0]}, which cannot be imported; install "
            f'it with: pip install ".[{extra}]" (in a clone of ratesmith)',
            name=name,
        ) from error
