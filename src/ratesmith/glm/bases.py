"""Small matrices from coefficients to a term's cells."""

from typing import Any

import numpy as np
from scipy import sparse

from ratesmith._typing import Ints


def indicators(groups: Ints, base: int | None = None) -> Any:
    """A coefficient for each group of cells but `base`. A cell in group -1 stays at zero."""
    cells = np.flatnonzero(groups >= 0)
    shape = (len(groups), int(groups.max(initial=-1)) + 1)
    basis = sparse.csr_array((np.ones(len(cells)), (cells, groups[cells])), shape=shape)
    return basis if base is None else basis[:, np.delete(np.arange(shape[1]), base)]


def steps(n_ordered: int, anchor: int, n_cells: int | None = None) -> Any:
    """A coefficient for the rise from each ordered cell to the next; cell `anchor` stays at zero.

    Any further cell, such as the one for missing values, gets a coefficient of its own, last.
    """
    cell, step = np.arange(n_ordered)[:, None], np.arange(n_ordered - 1)
    rises = (cell > step).astype(float) - (anchor > step)
    return with_own_cells(rises, n_cells or n_ordered)


def with_own_cells(basis: Any, n_cells: int) -> Any:
    """Extend a basis over the first cells with a coefficient for each further one."""
    further = sparse.csr_array(np.eye(n_cells - basis.shape[0]))
    return sparse.csr_array(sparse.block_diag([sparse.csr_array(basis), further]))
