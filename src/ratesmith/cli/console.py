"""What the command says. Results go to standard output, and all else to standard error."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

#: The library's messages name its arguments, and the command's user needs the options.
_OPTIONS = {
    r"(to fit )?as groups=": "as --groups",
    r"\bcategorical_features\b": "--categorical",
    r"\bfamily=": "--family ",
    r"\bencoding=": "--tariff-encoding ",
    r"\bdecimal=": "--tariff-decimal ",
    r"\ballow_deletions=True": "--allow-deletions",
    r"\bcontrols(?==| names)=?": "--control",
    r"\b(max_parameters|max_table_rows|max_change|large_loss(_per)?)\b=?": None,
}


def say(text: str) -> None:
    """A line of progress."""
    print(text, file=sys.stderr, flush=True)


def note(text: str) -> None:
    """A line on how a file was read, or on what was left out."""
    say(f"note: {text}")


def caution(text: str) -> None:
    """A line on something that may make a price wrong."""
    say(f"warning: {text}")


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


@contextmanager
def reporting() -> Iterator[None]:
    """Shows each warning once, as a plain line, and lets any label be printed in any locale."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    shown = set()

    def show(message: Any, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            caution(_with_options(str(message)))

    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield


def describe_error(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename2 or error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError):
        return _with_options(str(error))
    return f"{type(error).__name__}: {error}; --traceback shows where"


def _with_options(message: str) -> str:
    for pattern, option in _OPTIONS.items():
        message = re.sub(pattern, option or _as_option, message)
    return message


def _as_option(found: re.Match[str]) -> str:
    return "--" + found[0].replace("_", "-").replace("=", " ")
