"""Turn any black box into a rating table that an actuary can read, defend, edit and file."""

from ratesmith._version import __version__

__all__ = ["__version__"]
