"""Effects that the claims cannot divide between a control and the user's own bands or groups.

If a title determines the sex, any share of the effect of sex fits as well in the title's
relativities. The control must have all of it, so those relativities are kept uncorrelated with
each effect that the two have in common.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import linalg

from ratesmith._typing import Floats
from ratesmith.data.portfolio import Portfolio
from ratesmith.exceptions import warn
from ratesmith.glm.cholesky import symmetric
from ratesmith.models.tariff import tuning
from ratesmith.models.tariff.grid import Grid, GridRows
from ratesmith.models.tariff.specs import FeatureSpec
from ratesmith.terms import Axis

_ROUNDING = 1e-9


def shared_with_controls(
    portfolio: Portfolio, specs: Sequence[FeatureSpec], present: Mapping[str, Axis]
) -> dict[int, Floats]:
    """By given feature, shared effects x cells: what gives a table's covariance with each effect.

    It warns of each given feature, and each that the prior cuts as `present`, that shares one.
    """
    controls = [spec.axis for spec in specs if spec.is_control]
    given = {j: spec for j, spec in enumerate(specs) if spec.is_given and not spec.is_control}
    if not controls or not (given or present):
        return {}
    sample = portfolio.sample(tuning.SAMPLE_POLICIES, 0)
    named = {name: axis for name, axis in present.items() if len(axis) <= tuning.MAX_LEVELS}
    own = {spec.name: spec.axis for spec in given.values()}
    for name, axis in (named | own).items():
        for control in controls:
            closest = _canonical(sample, [control], [axis])[0].max(initial=0)
            if closest > tuning.NEARLY_DETERMINED:
                _warn(name, control.feature.name, closest > 1 - _ROUNDING, name in own)
    free = {j: spec.axis for j, spec in given.items() if not spec.locked}
    if not free:
        return {}
    squares, covariances = _canonical(sample, controls, list(free.values()))
    shared, ends = covariances[squares > 1 - _ROUNDING], np.cumsum(list(map(len, free.values())))
    return dict(zip(free, np.split(shared, ends[:-1], axis=1), strict=True)) if len(shared) else {}


def _canonical(sample: Portfolio, controls: list[Axis], axes: list[Axis]) -> tuple[Floats, Floats]:
    """Hotelling's squared canonical correlations between the cells of two sets of axes.

    Also, for each of the controls' canonical variates, its covariance with each cell of `axes`.
    """
    grid = Grid((*controls, *axes), tuple(range(len(controls) + len(axes))))
    rows = GridRows.of(sample.rows, grid.axes)
    shares = symmetric(rows.pair_sums(grid, rows.weight, rows.weight)[:, :, 0]) / rows.weight.sum()
    covariance = (shares - np.outer(shares[0], shares[0]))[1:, 1:]
    count, scale = sum(map(len, controls)), 1 / np.sqrt(shares[0, 1:] + 1e-300)

    def whitener(cells: slice) -> Floats:
        values, vectors = linalg.eigh((covariance * scale * scale[:, None])[cells, cells])
        kept = values > _ROUNDING
        return vectors[:, kept] / np.sqrt(values[kept]) * scale[cells, None]

    crossed = whitener(slice(count)).T @ covariance[:count, count:]
    variates, correlations, _ = np.linalg.svd(crossed @ whitener(slice(count, None)), False)
    return correlations**2, variates.T @ crossed


def _warn(name: str, control: str, is_exact: bool, is_given: bool) -> None:
    if not is_given:
        outcome = "the prior's relativities may hold the control's effect, and stay as they are"
    elif is_exact:
        outcome = "the control takes all that the two share, unless you lock those rows"
    else:
        outcome = "a few policies decide how much of that effect is priced"
    warn(
        f"the rows of {name!r} {'' if is_exact else 'nearly '}determine the control {control!r}, "
        f"or some of its levels, so {outcome}. Regroup {name!r}, or exclude it"
    )
