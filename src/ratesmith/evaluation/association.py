"""How closely features go together in a portfolio."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints
from ratesmith.data.distribution import Distribution
from ratesmith.evaluation.scored import Scored
from ratesmith.tariff.experience import coded_quietly
from ratesmith.tariff.tables import cuts_of
from ratesmith.terms.axes import common_axis
from ratesmith.terms.binning import fine_axis


def associations(rows: Scored) -> pd.DataFrame:
    """Cramér's V between the features and controls, as the tariff cuts them; curves in tenths."""
    bins = {}
    for tariff in filter(None, [rows.tariff, rows.subject.controls]):
        for name, feature in tariff.features.items():
            if name in rows.frame.columns:
                coded = coded_quietly(tariff, name, rows.frame[name])[0]
                cuts = cuts_of(tariff, name)
                cuts = cuts or [fine_axis(feature, Distribution.of(coded, rows.weight), 10)]
                bins[name] = common_axis(cuts).locate(coded)
    return cramers_v(bins, rows.weight)


def cramers_v(bins: Mapping[str, Ints], weight: Floats) -> pd.DataFrame:
    """V = sqrt(phi² / (min(r, c) - 1)) for each pair of features, with r and c bins.

    phi² = sum(p_ij² / (p_i p_j)) - 1, over shares of the weight. V is NaN if r or c is 1.
    """
    codes = {name: pd.factorize(own)[0] for name, own in bins.items()}
    share = weight / weight.sum()
    margins = {name: np.bincount(own, share) for name, own in codes.items()}
    table = pd.DataFrame(np.nan, index=list(bins), columns=list(bins))
    varying = [name for name in bins if len(margins[name]) > 1]
    for name in varying:
        table.loc[name, name] = 1.0
    for first, second in combinations(varying, 2):
        down, across = margins[first], margins[second]
        # Only the cells that occur, since two features with many levels have millions.
        cells, keys = pd.factorize(codes[first] * len(across) + codes[second])
        independent = down[keys // len(across)] * across[keys % len(across)]
        phi_squared = max((np.bincount(cells, share) ** 2 / independent).sum() - 1, 0)
        value = np.sqrt(phi_squared / (min(len(down), len(across)) - 1))
        table.loc[first, second] = table.loc[second, first] = min(value, 1.0)
    return table
