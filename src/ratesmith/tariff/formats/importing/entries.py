"""The name under which `tariff.edit.typed_factors` makes its rows."""

from typing import Any

from ratesmith.tariff.formats.row_model import Row

Entry: Any = Row.typed
