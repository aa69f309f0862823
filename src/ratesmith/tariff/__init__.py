"""The `Tariff`: price, explain, edit, and one file per format."""

from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.tariff.tariff import Tariff

__all__ = ["Calibration", "Factor", "Tariff"]
