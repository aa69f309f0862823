"""How closely features go together in a portfolio."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
import pandas as pd

from ratesmith._typing import Floats, Ints


def cramers_v(bins: Mapping[str, Ints], weight: Floats) -> pd.DataFrame:
    """Cramér's V of each pair, from shares of the weight; NaN beside a feature with one bin."""
    codes = {name: pd.factorize(own)[0] for name, own in bins.items()}
    share = weight / weight.sum()
    margins = {name: np.bincount(own, share) for name, own in codes.items()}
    table = pd.DataFrame(np.nan, index=list(bins), columns=list(bins))
    varying = [name for name in bins if len(margins[name]) > 1]
    for name in varying:
        table.loc[name, name] = 1.0
    for first, second in combinations(varying, 2):
        down, across = margins[first], margins[second]
        # Only the cells that occur, since two long features have millions.
        cells, keys = pd.factorize(codes[first] * len(across) + codes[second])
        independent = down[keys // len(across)] * across[keys % len(across)]
        phi_squared = max((np.bincount(cells, share) ** 2 / independent).sum() - 1, 0)
        value = np.sqrt(phi_squared / (min(len(down), len(across)) - 1))
        table.loc[first, second] = table.loc[second, first] = min(value, 1.0)
    return table
