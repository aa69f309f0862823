"""`ratesmith price`: a copy of a file of policies, with the rate of each."""

import sys
import warnings
from argparse import Namespace
from collections import Counter
from dataclasses import replace

import pandas as pd
from tqdm import tqdm

from ratesmith.cli.console import caution, counted
from ratesmith.cli.policies.columns import Columns
from ratesmith.cli.policies.file import PolicyFile, open_policies
from ratesmith.cli.policies.sources import Hints
from ratesmith.cli.policies.writers import check_destination, copying
from ratesmith.cli.tariffs import FeatureReader, inputs_of, load_tariff
from ratesmith.data.labels import label_of
from ratesmith.data.outcomes import read_exposure
from ratesmith.data.unseen import ALL_OTHERS
from ratesmith.exceptions import UnseenValueWarning
from ratesmith.tariff import Tariff

#: Of a column's unseen values, so many are counted and so many are shown.
_MOST_COUNTED, _MOST_SHOWN = 10_000, 8


def run(options: Namespace) -> None:
    check_destination(options.out, [options.file, options.tariff])
    tariff = load_tariff(options.tariff, options)
    is_strict = (options.unseen or tariff.handle_unknown) == "error"
    tariff = replace(tariff, handle_unknown="base")  # so that the whole file is reported at once
    warnings.simplefilter("ignore", UnseenValueWarning)
    features, exposure = inputs_of([tariff]), options.exposure
    added = [options.column, *[f"{options.column}_total"] * (exposure is not None)]

    with open_policies(options.file, Hints(options, features.values(), exposure)) as file:
        if file.has(options.column):
            raise ValueError(f"the file has a column {options.column!r}; give another --column")
        columns = Columns(file)
        inputs = FeatureReader(columns, features, exposure)
        unseen, total = _Unseen(tariff, file), 0.0
        bar = tqdm(total=file.n_rows, unit=" rows", leave=False, disable=not sys.stderr.isatty())
        with copying(columns, options.out, added, options.verbatim) as write, bar:
            for chunk in file.chunks():
                X = inputs.read(chunk)
                with columns.locating(chunk.index):
                    values = [tariff.predict(X)]
                    if exposure is not None:
                        values.append(values[0] * read_exposure(X, exposure))
                unseen.add(X)
                write(chunk, values)
                total += values[-1].sum()
                bar.update(len(chunk))
            if unseen and is_strict:
                raise ValueError(f"{unseen}. Correct them, or give --unseen base")

    if unseen:
        caution(f"{unseen}. They are priced as the base level; --unseen error refuses them")
    print(f"Wrote {counted(file.n_rows, 'policy', 'policies')} to {options.out}.")
    if exposure is None:
        print(
            f"{added[0]!r} is a rate, for one unit of exposure; its mean is "
            f"{total / file.n_rows:,.6g}. --exposure adds each row's total."
        )
    else:
        print(f"{added[0]!r} is a rate, for one unit of exposure.")
        print(f"{added[1]!r} is that rate times {exposure!r}; its sum is {total:,.2f}.")


class _Unseen:
    """The values that a tariff does not know, over all the chunks of a file."""

    def __init__(self, tariff: Tariff, file: PolicyFile) -> None:
        self._file = file
        self._features = {
            name: feature
            for name, feature in tariff.features.items()
            if tariff.fallbacks.get(name) != ALL_OTHERS
        }
        self._n_rows: Counter[str] = Counter()
        self._values: dict[str, Counter[str]] = {}
        self._first: dict[str, int] = {}

    def add(self, X: pd.DataFrame) -> None:
        for name, feature in self._features.items():
            found = X[name][feature.is_unseen(feature.encode(X[name]))]
            if len(found):
                self._n_rows[name] += len(found)
                self._first.setdefault(name, found.index[0])
                counts = self._values.setdefault(name, Counter())
                for value, count in found.value_counts(dropna=False).items():
                    text = "no value" if pd.isna(value) else repr(label_of(value))
                    if count and (text in counts or len(counts) < _MOST_COUNTED):
                        counts[text] += count

    def __bool__(self) -> bool:
        return bool(self._n_rows)

    def __str__(self) -> str:
        findings = []
        for name, counts in self._values.items():
            values = ", ".join(f"{text} ({n:,})" for text, n in counts.most_common(_MOST_SHOWN))
            findings.append(
                f"column {name!r} has {counted(self._n_rows[name], 'row')} "
                f"with {values}{' and others' * (len(counts) > _MOST_SHOWN)}, the first in "
                f"{self._file.place(self._first[name])}"
            )
        return f"values that the tariff does not know: {'; '.join(findings)}"
