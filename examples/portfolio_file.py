"""Reads a portfolio for the quickstart, from Parquet or from CSV as spreadsheets save it."""

import codecs
import io

import pandas as pd

MISSING_NUMBERS = ["", "NA", "N/A", "#N/A", "NaN", "nan", "NULL", "null", "None"]


def read_portfolio_file(path, encoding=None):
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
    cells = pd.read_csv(io.StringIO(text), sep=separator, header=None, dtype=str, na_filter=False)
    cells = cells.apply(lambda column: column.str.strip())
    cells = cells.loc[(cells != "").any(axis=1), (cells != "").any()]
    names, rows = cells.iloc[0].tolist(), cells.iloc[1:].reset_index(drop=True)
    if len(set(names)) < len(names):
        raise ValueError(f"the header of {path} repeats a name: {names}; rename one")
    has_commas = rows.apply(lambda column: column.str.fullmatch(r"-?\d+,\d+").any()).any()
    decimal = "," if separator != "," and has_commas else "."
    return pd.DataFrame({n: typed(n, rows[c], decimal) for n, c in zip(names, rows, strict=True)})


def typed(name, texts, decimal):
    """One column as booleans, numbers or labels."""
    if texts.str.lower().isin(["true", "false"]).all():
        return texts.str.lower() == "true"
    known = texts[~texts.isin(MISSING_NUMBERS)]
    is_number = known.str.fullmatch(rf"[+-]?(\d+[{decimal}]?\d*|[{decimal}]\d+)([eE][+-]?\d+)?")
    if known.str.fullmatch(r"0\d+").any() or known.str.fullmatch(r"[-+$€£\d.,%' ]+").mean() < 0.9:
        return texts.mask(texts == "")
    if not is_number.all():
        row = is_number.idxmin()
        raise ValueError(
            f"column {name!r} holds numbers, but {texts[row]!r} in row {row + 1}; write each as a "
            f"plain number, with {decimal!r} for decimals, or save the file as Parquet"
        )
    return pd.to_numeric(known.str.replace(",", ".")).reindex(texts.index)
