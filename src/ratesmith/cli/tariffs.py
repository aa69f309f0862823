"""Tariff files of any format, and the columns of a file of policies that they need."""

import re
import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ratesmith.cli.console import caution
from ratesmith.cli.policies.columns import Columns
from ratesmith.data.features import Feature
from ratesmith.io.workbook import is_workbook
from ratesmith.tariff import Tariff
from ratesmith.tariff.formats.importing.sources import OwnSettingsError

_JSON_START = re.compile(rb"[\xef\xbb\xbf\xfe\xff\0\s]*\{")
_ARGUMENT = re.compile(
    r"\b(columns|where|base_rate|base_levels|features|link)(?:=(\{.*?\}|'\w+'|)|(?= names))"
)


def load_tariff(path: Path, options: Namespace) -> Tariff:
    """From JSON, CSV or Excel, known by the content. It may be a table that a person typed."""
    with path.open("rb") as stream:
        start = stream.read(1_000)
    given = _table_arguments(options)
    read: Callable[..., Tariff] = partial(Tariff.from_csv, encoding=options.tariff_encoding)
    if is_workbook(start):
        read = Tariff.from_excel
    elif _JSON_START.match(start) or path.suffix.lower() == ".json":
        _say_unused(path, given)
        return Tariff.from_json(path)
    read = partial(read, path, allow_deletions=options.allow_deletions)
    try:
        with warnings.catch_warnings(record=True) as caught:
            codes = options.tariff_categorical or None
            tariff = read(decimal=options.tariff_decimal, categorical_features=codes, **given)
    except ValueError as error:
        if isinstance(error.__cause__, OwnSettingsError):  # the options are for the other tariff
            _say_unused(path, given)
            return read()
        raise ValueError(_as_options(str(error))) from error
    for each in caught:
        warnings.warn(_as_options(str(each.message)), each.category, stacklevel=1)
    return tariff


def _table_arguments(options: Namespace) -> dict[str, Any]:
    """Those of the options that can change the prices of a table that is read rightly."""
    where: dict[str, list[str]] = {}
    for heading, value in options.tariff_where:
        where.setdefault(heading, []).append(value)
    arguments = {
        "columns": dict(options.tariff_columns) or None,
        "where": where or None,
        "base_rate": options.tariff_base_rate,
        "base_levels": dict(options.tariff_base_levels) or None,
        "features": options.tariff_features or None,
        "link": options.tariff_link,
    }
    return {name: value for name, value in arguments.items() if value is not None}


def _say_unused(path: Path, given: dict[str, Any]) -> None:
    if given:
        flags = _as_options(", ".join(f"{name}=" for name in given))
        caution(f"ratesmith wrote {path.name}, so it is read without {flags}")


def _as_options(message: str) -> str:
    """With `--tariff-where cover=TPL` for `where={'cover': 'TPL'}`, and so on."""

    def option(found: re.Match[str]) -> str:
        key, _, values = (found[2] or "").strip("{}").rpartition("': ")
        prefix = f"{key[1:]}=" if key else ""
        items = [prefix + x.strip("'") for x in re.findall(r"'[^']*'|[\w.]+", values)]
        return " ".join([f"--tariff-{found[1].replace('_', '-')}", *map(shlex.quote, items)])

    return _ARGUMENT.sub(option, message).replace("categorical_features", "--tariff-categorical")


def inputs_of(tariffs: Sequence[Tariff]) -> dict[str, Feature]:
    """The features and offsets of these tariffs. A column that one takes as numbers is numbers."""
    found: dict[str, Feature] = {}
    for tariff in tariffs:
        offsets = [] if tariff.offset is None else [Feature(tariff.offset, "numeric")]
        for feature in [*tariff.features.values(), *offsets]:
            other = found.setdefault(feature.name, feature)
            if feature.is_numeric:
                found[feature.name] = feature
            elif not other.is_numeric and other != feature:
                levels = tuple(dict.fromkeys(other.levels + feature.levels))
                has_missing = other.has_missing or feature.has_missing
                found[feature.name] = Feature(feature.name, "nominal", levels, has_missing)
    return found


class FeatureReader:
    """Reads some features and the exposure from each chunk, in one way for the whole file."""

    def __init__(
        self, columns: Columns, features: dict[str, Feature], exposure: str | None
    ) -> None:
        if exposure is not None:
            columns.file.position(exposure, "--exposure")
            features = features | {exposure: Feature(exposure, "numeric")}
        self._columns, self._features = columns, features
        self.positions = {name: columns.file.position(name, "the tariff") for name in features}
        columns.marks.survey(self.positions[n] for n, one in features.items() if one.is_numeric)

    def read(self, chunk: pd.DataFrame) -> pd.DataFrame:
        values = {
            name: self._columns.as_feature(chunk[self.positions[name]], feature)
            for name, feature in self._features.items()
        }
        return pd.DataFrame(values, index=chunk.index)
