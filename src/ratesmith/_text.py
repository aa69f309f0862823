"""Users' labels, made safe and short enough to show."""

import textwrap
from typing import Any


def printable(text: Any) -> str:
    """Text on one line, with control characters spelled out so that they cannot act."""
    if (text := str(text)).isprintable():
        return text
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def fitted(text: Any, width: int, max_lines: int = 1) -> str:
    """Text within a box. It is cut in the middle, since long names often differ at their ends."""
    whole, room = str(text), width * max_lines
    whole = printable(whole if len(whole) <= 4 * room else whole[: 2 * room] + whole[-2 * room :])
    if len(whole) <= width:
        return whole
    for length in range(room, 0, -1):
        tail = length // 3
        start, end = whole[: length - tail - 1], whole[len(whole) - tail :]
        if "} and " in str(text):  # a cut in the middle could join two of a rule's lists
            start, end = whole[: length - 1], ""
        elif ", " in start and ", " in end:  # half a level would read as another level
            start, end = f"{start.rpartition(', ')[0]}, ", f", {end.partition(', ')[2]}"
        short = f"{start}…{end}"
        lines = textwrap.wrap(whole if len(whole) <= length else short, width)
        if len(lines) <= max_lines:
            break
    return "\n".join(lines)
