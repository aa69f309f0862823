"""The words by which a workbook's sheets and tables are recognised, whatever they are renamed."""

SUMMARY, CALCULATOR, WORKINGS = "Tariff summary", "Tariff calculator", "Tariff workings"
RULES, SETTINGS, HISTORY = "Tariff rules", "Tariff settings", "Tariff history"
#: Followed by the factor's name.
FACTOR = "Factor:"

BASE_RATE, BASE_ODDS, INTERCEPT = "Base rate", "Base odds", "Intercept"
ODDS_RATIO, CALIBRATED_ODDS = "Odds ratio", "Calibrated odds"
#: Followed by the loading's name.
LOADING = "Included loading:"
HISTORY_HEADINGS = ("Record", "What was done")
#: Ends the part of the summary that is read.
FACTOR_LIST = "Factor"
#: Starts a pair's second grid, which is not read.
EXPOSURE_GRID = "Exposure"
#: The settings that the summary shows.
GENERAL = ("family", "power", "link", "offset", "handle unknown")


def heading(name: str) -> str:
    """A field of a row as the heading of a column: "up_to" is "Up to"."""
    return name.replace("_", " ").capitalize()
