"""One self-contained HTML page on a tariff, for whoever must review it."""

from ratesmith.report.page import write_report

__all__ = ["write_report"]
