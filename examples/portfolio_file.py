"""Reads a portfolio for the quickstart, from Parquet or from CSV as spreadsheets save it."""

import codecs
import io

import pandas as pd

MISSING_NUMBERS = ["", "na", "n/a", "#n/a", "nan", "null", "none"]
NUMBER_LIKE = "[-+$€£0-9.,%' ]+([eE][+-]?[0-9]+)?"
HEADER_REMEDY = "its first line must name each column once, with no title above it"


def read_portfolio_file(path, encoding=None, categorical=()):
    """A frame in which numbers are numbers, and codes such as "01" or "NA" stay text."""
    content = path.read_bytes()
    if content.startswith(b"PAR1"):
        return pd.read_parquet(io.BytesIO(content))
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode(encoding or ("utf-16" if is_utf16 else "utf-8-sig"))
    except (UnicodeDecodeError, LookupError) as error:
        raise ValueError(f"cannot decode {path} ({error}); give its --encoding") from error
    separator = max(",;\t|", key=text.lstrip().partition("\n")[0].count)
    try:
        options = {"sep": separator, "header": None, "dtype": str, "na_filter": False}
        cells = pd.read_csv(io.StringIO(text), **options)
    except ValueError as error:
        raise ValueError(f"cannot read {path} ({error}); {HEADER_REMEDY}") from error
    cells = cells.apply(lambda column: column.str.strip())
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any()]
    names, rows = cells.iloc[0].tolist(), cells.iloc[1:].reset_index(drop=True)
    if len(set(names)) < len(names):
        raise ValueError(f"the header of {path} is {names}; {HEADER_REMEDY}")
    has_commas = rows.apply(lambda column: column.str.fullmatch(r"-?\d+,\d+").any()).any()
    decimal = "," if separator != "," and has_commas else "."
    return pd.DataFrame(
        {n: typed(n, rows[c], decimal, n in categorical) for n, c in zip(names, rows, strict=True)}
    )


def typed(name, texts, decimal, is_code):
    """One column as booleans, numbers or labels."""
    if texts.str.lower().isin(["true", "false"]).all():
        return texts.str.lower() == "true"
    known = texts[~texts.str.lower().isin(MISSING_NUMBERS)].str.normalize("NFKC")
    is_number = known.str.fullmatch(rf"[+-]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][+-]?\d+)?")
    is_code = is_code or known.str.fullmatch(r"0\d+").any()
    if is_code or known.str.fullmatch(NUMBER_LIKE).mean() <= 0.5:
        return texts.mask(texts == "")
    if not is_number.all():
        row = is_number.idxmin()
        raise ValueError(
            f"column {name!r} holds numbers, but {texts[row]!r} in row {row + 1}; write each as a "
            f"plain number, with {decimal!r} for decimals, or name it in --categorical"
        )
    return pd.to_numeric(known.str.replace(",", ".")).reindex(texts.index)
