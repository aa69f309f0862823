"""Reading and writing files without harm."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 100_000_000


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, which takes the place of `path` only if the writing succeeds."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {str(target.parent)!r} does not exist; create it")
    temporary = target.with_name(f".{secrets.token_hex(8)}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def loading(path: PathLike) -> Iterator[None]:
    """Puts the file's name before any fault that is found in it."""
    try:
        yield
    except (ValueError, RecursionError, OverflowError) as error:
        raise ValueError(f"cannot load {str(path)!r}: {error}") from error


def write_text(path: PathLike, text: str, encoding: str = "utf-8") -> None:
    """Write a whole file or nothing, with the text's own line ends."""
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode(encoding))


def read_bytes(path: PathLike, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, unless it is over the limit."""
    file = Path(path).expanduser()
    if (size := file.stat().st_size) > limit:
        raise ValueError(
            f"{str(path)!r} has {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f} MB; "
            "check that it is the right file"
        )
    with file.open("rb") as stream:  # a pipe or a device states no size
        content = stream.read(size) if size else stream.read(limit + 1)
    if len(content) > limit:
        raise ValueError(f"{str(path)!r} has over {limit / 1e6:,.0f} MB, the limit; check the file")
    return content
