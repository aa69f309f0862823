"""Edits of a tariff, each of which returns a new one."""

from ratesmith.tariff.core import TariffCore


class EditableTariff(TariffCore):
    """The edits of a `Tariff`."""
