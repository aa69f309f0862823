"""Type aliases shared by every layer."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]

#: A coded feature: float64 with NaN for a number, int32 codes for levels.
Column: TypeAlias = NDArray[Any]
Columns: TypeAlias = Mapping[str, Column]
