"""Parameters that are written once, and shown in full in every docstring that names them."""

import inspect
import re
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

Documented = TypeVar("Documented")

_SECTION = re.compile(r"(?<=Parameters\n----------\n).*?(?=\n\n|\Z)", re.DOTALL)
_ENTRY = re.compile(r"^(\S.*?)(?: : (.*))?$((?:\n .*)*)", re.MULTILINE)
_DEFAULT = re.compile(r"(, |^)(default=.*|optional)$")


def parameters_from(*sources: Any) -> Callable[[Documented], Documented]:
    """Complete each entry of a Parameters section that is only names, without a type.

    A name takes its type and description from the first source that has it, and its default from
    the signature. Lines under the names are added to the description. A source is a class, a
    function, or the text of a docstring.
    """

    def complete(owner: Any) -> Any:
        if owner.__doc__ is None:  # python -OO
            return owner
        known = {
            name: (kind, description)
            for source in reversed(sources)
            for name, kind, description in entries(source)
        }
        parameters = inspect.signature(owner).parameters

        def in_full(entry: re.Match[str]) -> str:
            names, kind, note = entry.groups()
            if kind is not None:
                return entry[0]
            return "\n".join(
                f"{name} : {_typed(known[name][0], parameters[name].default)}{known[name][1]}{note}"
                for name in names.split(", ")
            )

        text = inspect.cleandoc(owner.__doc__)
        owner.__doc__ = _SECTION.sub(lambda section: _ENTRY.sub(in_full, section[0]), text)
        return owner

    return complete


def entries(source: Any) -> Iterator[tuple[str, str, str]]:
    """The name, the type and the description of each parameter in a docstring."""
    text = inspect.cleandoc(source if isinstance(source, str) else source.__doc__)
    for section in _SECTION.findall(text):
        for names, kind, description in _ENTRY.findall(section):
            for name in names.split(", "):
                yield name, kind, description


def _typed(kind: str, default: Any) -> str:
    kind = _DEFAULT.sub("", kind)
    if default is inspect.Parameter.empty:
        return kind
    if default is None:
        return f"{kind}, optional"
    if isinstance(default, str):
        return f'{kind}, default="{default}"'
    return f"{kind}, default={default:_}" if type(default) is int else f"{kind}, default={default}"
