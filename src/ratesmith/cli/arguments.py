"""The command line. It imports nothing heavy, so that --help is quick."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path
from typing import Any

from ratesmith._version import __version__
from ratesmith.cli.tariff_options import add_tariff_options

_POLICIES = "a CSV, Parquet or Excel file, or a folder of Parquet parts, with a row a policy"
_TARIFF = "a JSON, CSV or Excel file"
_FIT_TO = "black_box: mirror a booster that is first fitted to the target, with no tests (claims)"
_CURVES = "numbers to rate by a curve, not bands; with no column, wherever a curve does better"
_PER = "claim: the exposure counts claims, so cap their mean; row: cap each row's total cost"
_COLUMNS: dict[str, Any] = {"nargs": "+", "action": "extend", "default": [], "metavar": "COLUMN"}
_SETTINGS: dict[str, Any] = _COLUMNS | {"metavar": "COLUMN=VALUE"}


def make_parser() -> ArgumentParser:
    parser = ArgumentParser(prog="ratesmith", description="Fit, apply and compare rating tables.")
    parser.add_argument("--version", action="version", version=f"ratesmith {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    for name, add_options, purpose in (
        ("fit", _fit_options, "fit a tariff, and write it with a workbook and a report"),
        ("price", _price_options, "copy a file of policies, with the rate of each"),
        ("compare", _compare_options, "show what changes from one tariff to another"),
    ):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.")
        add_options(command)
        _reading_options(command)
        add_tariff_options(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def _fit_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", type=_path, help=f"{_POLICIES}; without one, a simulated portfolio")
    add("--out", type=_path, default="tariff_output", metavar="FOLDER", help="(tariff_output)")
    add("--jobs", type=int, metavar="N", help="threads (all, from 100,000 policies; else one)")

    add = parser.add_argument_group("columns").add_argument
    add("--target", default="claims", metavar="COLUMN", help="claim counts or costs (claims)")
    add("--event", metavar="LABEL", help="of a target's two labels, the one that counts as 1 (yes)")
    add("--exposure", metavar="COLUMN", help="years at risk (exposure, if there is one)")
    add("--no-exposure", action="store_true", help="count each row as 1, as for a yes or no")
    add("--offset", metavar="COLUMN", help="a known effect, on the link scale")
    add("--features", **_COLUMNS, help="rate on these alone")
    add("--ignore", **_COLUMNS, help="do not rate on these")
    add("--keep", **_COLUMNS, help="rate on these, though they look like outcomes or identifiers")
    add("--categorical", **_COLUMNS, help="numbers that are codes")

    add = parser.add_argument_group("the holdout").add_argument
    add("--holdout", type=_share, metavar="SHARE", help="drawn at random (a third); 0 for none")
    add("--groups", metavar="COLUMN", help="rows with one value, such as a policy, stay together")
    add("--period", metavar="COLUMN", help="years, quarters or dates; the last is held out")
    add("--holdout-from", metavar="PERIOD", help="hold out this period and all later ones")

    add = parser.add_argument_group("the tariff").add_argument
    add("--fit-to", choices=("claims", "black_box"), default="claims", help=_FIT_TO)
    add("--family", default="poisson", help="poisson, gamma, tweedie, binomial, ... (poisson)")
    add("--power", type=float, default=1.5, help="of the tweedie family (1.5)")
    add("--max-parameters", type=int, metavar="N", help="free coefficients")
    add("--max-table-rows", type=int, metavar="N", help="printed rows")
    add("--monotone", **_SETTINGS, type=_setting, help="age=decreasing, power=increasing")
    add("--curves", nargs="*", action="extend", metavar="COLUMN", help=_CURVES)
    add("--false-discovery-rate", type=_share, metavar="SHARE", help="lower needs more evidence")

    add = parser.add_argument_group("a rate review").add_argument
    add("--prior", type=_path, metavar="TARIFF", help=f"the tariff in force: {_TARIFF}")
    add("--max-change", type=_share, metavar="SHARE", help="the most that a policy's rate moves")
    add("--control", **_SETTINGS, type=_setting, help="fitted, then fixed: year=2025, sex=average")
    add("--large-loss", type=float, metavar="CAP", help="an amount a claim, or a quantile below 1")
    add("--large-loss-per", choices=("claim", "row"), help=_PER)


def _price_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("tariff", type=_path, help=_TARIFF)
    add("file", type=_path, help=_POLICIES)
    add("--out", type=_path, required=True, metavar="FILE", help=".csv, .parquet or .xlsx")
    add("--column", default="prediction", metavar="NAME", help="of the rate (prediction)")
    add("--exposure", metavar="COLUMN", help="also write NAME_total, the rate times this column")
    add("--unseen", choices=("base", "error"), help="what a level that the tariff lacks gets")
    _verbatim_option(parser)


def _compare_options(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("old", type=_path, help=f"the current tariff: {_TARIFF}")
    add("new", type=_path, help="the proposed tariff")
    add("file", nargs="?", type=_path, help=f"{_POLICIES}, to see who pays more or less")
    add("--exposure", metavar="COLUMN", help="years at risk (exposure, if there is one)")
    add("--out", type=_path, metavar="FILE", help="copy the policies here, with both rates")
    _verbatim_option(parser)


def _verbatim_option(parser: ArgumentParser) -> None:
    purpose = "in CSV, put no apostrophe before text that a spreadsheet would run as a formula"
    parser.add_argument("--verbatim", action="store_true", help=purpose)


def _reading_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("where the file of policies leaves a doubt").add_argument
    add("--encoding", help="such as cp1252")
    add("--separator", type=_separator, metavar="CHARACTER", help="between cells, or 'tab'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    add("--sheet", metavar="NAME", help="of a workbook")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _share(text: str) -> float:
    try:
        share = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        share = -1
    if not 0 <= share < 1:
        raise ArgumentTypeError(f"{text!r} is not a share below 1; give one such as 0.2 or 20%")
    return share


def _setting(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name and value):
        raise ArgumentTypeError(f"{text!r} is not of the form COLUMN=VALUE")
    return name, value


def _separator(text: str) -> str:
    if text.lower() in ("tab", r"\t"):
        return "\t"
    if len(text) != 1:
        raise ArgumentTypeError(f"{text!r} is not one character, or 'tab'")
    return text
