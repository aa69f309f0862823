"""The `ratesmith` command."""

import sys
from collections.abc import Sequence
from importlib import import_module

from ratesmith.cli.arguments import make_parser
from ratesmith.cli.console import describe_error, reporting

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> None:
    """Run `ratesmith fit`, `price` or `compare`. A failure raises SystemExit with its message.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after `ratesmith`. The default is those of the command line.

    Examples
    --------
    >>> main(["price", "absent.json", "policies.csv", "--out", "prices.csv"])
    Traceback (most recent call last):
    SystemExit: error: absent.json: No such file or directory
    """
    options = make_parser().parse_args(arguments)
    try:
        with reporting():
            # Only now, so that --help need not wait for pandas.
            import_module(f"ratesmith.cli.{options.command}").run(options)
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        if options.traceback:
            raise
        sys.exit(f"error: {describe_error(error)}")
