"""The options that say how to read a tariff's file. Nothing heavy is imported, for --help."""

from argparse import ArgumentParser, ArgumentTypeError
from typing import Any

_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


def add_tariff_options(parser: ArgumentParser) -> None:
    """The arguments of `Tariff.from_csv`, for each command that loads a tariff."""
    add = parser.add_argument_group("where a tariff's file leaves a doubt").add_argument
    names: dict[str, Any] = _SEVERAL | {"metavar": "COLUMN"}
    pairs: dict[str, Any] = _SEVERAL | {"type": _pair}
    add("--tariff-encoding", metavar="ENCODING", help="of a CSV file")
    add("--tariff-decimal", choices=(".", ","), metavar="MARK", help="of a table that you typed")
    add("--tariff-categorical", **names, help="its factors whose labels are levels, not bands")
    add("--tariff-columns", **pairs, metavar="ROLE=HEADING", help="factor=var relativity=final")
    add("--tariff-where", **pairs, metavar="HEADING=VALUE", help="its rows to read: cover=TPL")
    add("--tariff-base-rate", type=float, metavar="RATE", help="in place of any that it has")
    add("--tariff-base-levels", **pairs, metavar="COLUMN=LEVEL", help="levels that it leaves out")
    add("--tariff-features", **names, help="of a GLM's output: the columns that its terms name")
    add("--tariff-link", choices=("log", "logit", "identity"), help="of its coefficients")
    add("--allow-deletions", action="store_true", help="a factor was deleted on purpose")


def _pair(text: str) -> tuple[str, str]:
    name, sign, value = text.partition("=")
    if not (name and sign):
        raise ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name, value
