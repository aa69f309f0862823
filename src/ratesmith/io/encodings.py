"""The encoding of a text file.

Unicode shows itself, by its byte-order mark or by decoding without a fault. A code page does not:
the same bytes are Czech in cp1250 and French in cp1252. So a page is chosen by the labels that the
caller expects, and without any, cp1252 is taken only if the text looks Western European.
"""

import codecs
import io
import json
import re
from collections.abc import Callable, Collection
from typing import IO

from ratesmith.io.delimited import SEPARATORS

WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN,
    *(f"cp{page}" for page in (1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)),
    *("cp850", "cp437", "mac_roman"),
)

_BLOCK = 1 << 20
_CELLS_TO_INSPECT = 2_000
_CELL_ENDS = re.compile(f'[{SEPARATORS}"\r\n]')
_UTF8_LETTER = re.compile(rb"[\xc3-\xd1][\x80-\xbf]")
_GARBLED = re.compile(
    r"(?![£°²³§µºª«»])[\ufffdƒ¡-¿]"  # a rare sign, which is a letter in another page
    r"|[£³][^\W\d]"  # a common sign before a letter: Polish
    r"|[^\0-\x7f]{3}"  # a run of accents: another alphabet
    r"|Ã[^\0-\x7fÀ-ÿ]|[Â-Ñ][¡-¿]"  # the two bytes of a letter in UTF-8
)
# Polish or Romanian in a tariff's label. Among policies it may be a title such as "Profª".
_SIGN_AFTER_LETTERS = re.compile(r"[a-zA-Z]{2}[ºª]|[a-zA-Z]{3}³")
# Such as š, ý and ð. Icelandic has some of them, but they are more often Czech or Turkish.
_RARE_IN_THE_WEST = re.compile(
    r"[^\0-\x7fÀ-ÏÑ-ÖØ-Üß-ïñ-öø-üŒœ€£°²³§µºª«»\xa0\u2013\u2014\u2018-\u201e]"
)


def find_encoding(stream: IO[bytes], stated: str | None, option: str = "encoding=") -> str | None:
    """The stated encoding or the form of Unicode, checked on the whole file; None for a code page.

    `option` is how the user states an encoding, for messages.
    """
    stream.seek(0)
    marked = json.detect_encoding(stream.read(4))  # by the byte-order mark, or where the zeros fall
    try:
        encoding = codecs.lookup(stated or marked).name
        "".encode(encoding)  # a codec such as "hex" is no encoding of text
    except LookupError:
        raise ValueError(f"{option}{stated!r} is not known; use one such as 'cp1252'") from None
    if marked.startswith(f"{encoding}-"):  # utf-8-sig or utf-16-le says more than utf-8 or utf-16
        encoding = marked
    if (row := _first_fault(stream, encoding)) is None:
        return encoding
    if stated is None and marked == "utf-8":
        return None
    raise ValueError(
        f"it is damaged, or not in {encoding}, near row {row:,}; type that row again and save the "
        f"file as 'CSV UTF-8', or name its encoding, as in {option}'cp1252'"
    )


def decoded(content: bytes, stated: str | None) -> str | None:
    """The text of a small file, or None if it is in a code page that nothing names."""
    encoding = find_encoding(io.BytesIO(content), stated)
    return None if encoding is None else content.decode(encoding)


def likeliest_pages(cells: Collection[bytes], is_known: Callable[[str], bool]) -> list[str]:
    """The code pages under which most of these cells are known labels, the commonest first."""
    counts = {
        page: sum(is_known(cell.decode(page, "replace")) for cell in cells) for page in CODE_PAGES
    }
    return [page for page in CODE_PAGES if counts[page] == max(counts.values())]


def is_garbled(text: str) -> bool:
    """Whether a label that was read as cp1252 is unlike any Western European language."""
    return bool(_GARBLED.search(text) or _SIGN_AFTER_LETTERS.search(text))


def find_code_page(
    stream: IO[bytes], is_known: Callable[[str], bool], option: str
) -> tuple[str, str]:
    """The page of a file that is not Unicode, and a cell as it spells it, for the user to check.

    The user sees that one cell only, so any letter that is rare in the West counts as a doubt.
    """
    cells = _accented_cells(stream)
    page = likeliest_pages(cells, is_known)[0]
    texts = {cell: cell.decode(page, "replace") for cell in cells}
    doubtful = {
        cell
        for cell, text in texts.items()
        if _GARBLED.search(text) or _RARE_IN_THE_WEST.search(text) or _UTF8_LETTER.search(cell)
    }
    is_mixed = any(is_known(cell.decode("utf-8", "replace")) for cell in cells)
    is_in_doubt = doubtful and not any(map(is_known, texts.values()))
    not_utf8 = [cell for cell in cells if "\ufffd" in cell.decode("utf-8", "replace")]
    example = next((cell for cell in not_utf8 if cell in doubtful), (not_utf8 or [*cells])[0])
    shown = f"line {cells[example]} has {texts[example][:60]!r}"
    if is_mixed or is_in_doubt or _first_fault(stream, page):
        raise ValueError(
            f"it is not UTF-8, and in {page} {shown}; save it as 'CSV UTF-8', or give its "
            f"{option.strip()}, such as cp1252 (Western), cp1250 (Central European), cp1251 "
            "(Cyrillic), gbk, cp932 or cp949"
        )
    return page, shown


def _first_fault(stream: IO[bytes], encoding: str) -> int | None:
    """The row of the first bytes that are not text in this encoding."""
    decoder, row = codecs.getincrementaldecoder(encoding)(), 1
    stream.seek(0)
    try:
        while block := stream.read(_BLOCK):
            row += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return row + getattr(error, "object", b"").count(b"\n", 0, getattr(error, "start", 0))
    return None


def _accented_cells(stream: IO[bytes]) -> dict[bytes, int]:
    """The first distinct cells that are not ASCII, and the line of each."""
    cells: dict[bytes, int] = {}
    stream.seek(0)
    lines = io.TextIOWrapper(stream, "latin-1")  # a character a byte
    for number, line in enumerate(lines, 1):
        if not line.isascii():
            for cell in _CELL_ENDS.split(line):
                if not cell.isascii():
                    cells.setdefault(cell.encode("latin-1"), number)
        if len(cells) > _CELLS_TO_INSPECT:
            break
    lines.detach()  # or it would close the stream
    return cells
