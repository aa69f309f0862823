"""Progress bars, shown with `verbose`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


def progress(items: Any, description: str, verbose: int) -> Any:
    """The items, with a progress bar if `verbose`."""
    if not verbose:
        return items
    from tqdm.auto import tqdm  # in a notebook without widgets, importing it warns

    return tqdm(items, desc=description, leave=False)


@contextmanager
def counting(description: str, verbose: int) -> Iterator[Callable[[Any], None]]:
    """A callback that moves a bar of unknown length on by one."""
    if not verbose:
        yield lambda _: None
        return
    with progress(None, description, verbose) as bar:
        yield lambda _: bar.update()
