"""Errors that name the column, the value and the remedy."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

from ratesmith._typing import Bools


def refuse_rows(
    bad: Bools, values: Any, what: str, fault: str, remedy: str = "correct or drop these rows"
) -> None:
    """Raise if any row is bad, with the count and the first such row, by position."""
    if not bad.any():
        return
    count, first = int(bad.sum()), int(bad.argmax())
    value = values[first]
    shown = value.item() if isinstance(value, np.generic) else value
    noun = "value" if count == 1 else "values"
    raise ValueError(
        f"{what} has {count:,} {fault.format(values=noun)} "
        f"(first at row {first}: {shown!r}); {remedy}"
    )


def listed(values: Iterable[Any], limit: int = 8) -> str:
    """Quote a few values for a message."""
    items = list(values)
    shown = ", ".join(repr(item) for item in items[:limit])
    return shown if len(items) <= limit else f"{shown} and {len(items) - limit:,} more"


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Raise unless a parameter is one of its choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{name}={value!r} is not supported; use one of {listed(choices)}")


def check_flag(name: str, value: Any) -> None:
    """Raise unless a parameter is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name}={value!r} is not supported; use True or False")


def check_number(
    name: str, value: Any, low: float, high: float = np.inf, *, whole: bool = False
) -> None:
    """Raise unless a parameter is a finite number from `low` to `high`."""
    is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
    if not (is_number and np.isfinite(value) and low <= value <= high):
        kind = "a whole number" if whole else "a number"
        bounds = f"of at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise ValueError(f"{name}={value!r} is not supported; use {kind} {bounds}")


def check_limit(name: str, value: Any) -> None:
    """Raise unless a parameter is a whole number of at least 1, or None for no limit."""
    if value is not None:
        check_number(name, value, 1, whole=True)


def check_known(what: str, name: Any, known: Collection[str], kind: str = "feature") -> None:
    """Raise unless `name` is known, suggesting the nearest name that is."""
    if isinstance(name, str) and name in known:
        return
    close = get_close_matches(str(name), list(known), n=1)
    remedy = f"did you mean {close[0]!r}?" if close else f"use one of {listed(known, 20)}"
    raise ValueError(f"{what} names {name!r}, which is not a {kind}; {remedy}")


def unique_names(names: Iterable[str], reserved: Iterable[str] = ()) -> list[str]:
    """The names, with a number after any that is taken or reserved."""
    taken, unique = set(reserved), []
    for name in names:
        candidate, number = name, 1
        while candidate in taken:
            number += 1
            candidate = f"{name} ({number})"
        taken.add(candidate)
        unique.append(candidate)
    return unique
