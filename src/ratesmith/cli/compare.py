"""`ratesmith compare`: what changes from one tariff to another, and who pays more or less."""

from argparse import Namespace

import pandas as pd

from ratesmith.cli.console import counted
from ratesmith.cli.policies.columns import Columns
from ratesmith.cli.policies.file import open_policies
from ratesmith.cli.policies.sources import Hints
from ratesmith.cli.policies.writers import check_destination, copying
from ratesmith.cli.tariffs import FeatureReader, inputs_of, load_tariff
from ratesmith.cli.training import exposure_name
from ratesmith.tariff import Tariff
from ratesmith.tariff.comparison import Comparison, changed_rows

_ADDED = {"old_rate": "old", "new_rate": "new", "rate_change": "change"}
_LABEL_WIDTH = 60


def run(options: Namespace) -> None:
    if options.file is None and (options.out or options.exposure):
        raise ValueError("--out and --exposure need a file of policies, after the two tariffs")
    if options.out is not None:
        check_destination(options.out, [options.file, options.old, options.new])
    old, new = load_tariff(options.old, options), load_tariff(options.new, options)
    comparison = None if options.file is None else _compare(old, new, options)

    changes = changed_rows(old, new) if comparison is None else comparison.changes
    print(f"{counted(len(changes), 'row')} of the tariff changed.")
    if len(changes):
        shown = changes.to_string(
            index=False, na_rep="", float_format="{:.5g}".format, max_colwidth=_LABEL_WIDTH
        )
        print(f"\n{shown}")
    if comparison is not None:
        print(f"\n{describe(comparison)}")
    if options.out is not None:
        print(f"\nWrote {options.out}. Its rates are for one unit of exposure.")


def describe(comparison: Comparison) -> str:
    """The totals, and the policies by size of change."""
    summary = comparison.summary
    formats = dict.fromkeys(("exposure", "old", "new"), "{:,.2f}".format)
    formats |= {"policies": "{:,}".format, "share": "{:.1%}".format, "change": "{:+.1%}".format}
    return (
        f"The total of rate times exposure goes from {summary['old']:,.2f} to "
        f"{summary['new']:,.2f} ({summary['change']:+.2%}).\n"
        f"Of the exposure, {summary['share_paying_more']:.1%} pays more and "
        f"{summary['share_paying_less']:.1%} less. The largest rise is "
        f"{summary['largest_rise']:.1%}, and the largest fall {abs(summary['largest_fall']):.1%}."
        f"\n\n{comparison.bands.to_string(index=False, formatters=formats)}"
    )


def _compare(old: Tariff, new: Tariff, options: Namespace) -> Comparison:
    features = inputs_of([old, new])
    hints = Hints(options, features.values(), options.exposure or "exposure")
    with open_policies(options.file, hints) as file:
        columns = Columns(file)
        exposure = exposure_name(columns, options.exposure)
        X = pd.concat(map(FeatureReader(columns, features, exposure).read, file.chunks()))
        with columns.locating(X.index):
            comparison = old.compare(new, X, exposure=exposure)
        if options.out is not None:
            with copying(columns, options.out, list(_ADDED), options.verbatim) as write:
                for chunk in file.chunks():
                    rows = comparison.policies.loc[chunk.index]
                    write(chunk, [rows[name].to_numpy() for name in _ADDED.values()])
    return comparison
