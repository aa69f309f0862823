"""Unpenalised coefficients that the data cannot tell apart."""

from dataclasses import replace
from typing import Any

import numpy as np

from ratesmith._threads import single_threaded_blas
from ratesmith._typing import Bools
from ratesmith.glm.design import Component, Design
from ratesmith.glm.solver.quadratic import aliased_columns


def without_aliases(design: Design, is_penalised: bool = False) -> tuple[Design, Bools]:
    """The design without the free coefficients that earlier ones explain, and which those are.

    A penalty or a sign settles the others, so they all stay.
    """
    free = design.signs == 0
    if is_penalised:
        free &= (design.weights == 0) & (design.ridge_weights == 0)
    aliased = np.zeros(len(design), dtype=bool)
    if free.sum() > 1:
        table = design.table(design.starting_point())
        hessian = design.hessian(design.half_gram(table, design.every_row, expected=True))
        with single_threaded_blas():
            aliased[free] = aliased_columns(hessian if free.all() else hessian[np.ix_(free, free)])
    return (keep_coefficients(design, ~aliased) if aliased.any() else design), aliased


def keep_coefficients(design: Design, kept: Bools) -> Design:
    """The design with only some of its coefficients. The intercept always stays."""
    pairs = zip(design.components, design.slices, strict=True)
    return design.with_components([subset(component, kept[own]) for component, own in pairs])


def subset(component: Component, kept: Bools) -> Component:
    """The component with only some of its coefficients."""
    settings: dict[str, Any] = {
        name: np.broadcast_to(value, len(component))[kept]
        for name in ("weights", "signs", "ridge_weights")
        if (value := getattr(component, name)) is not None
    }
    return replace(component, basis=component.basis[:, np.flatnonzero(kept)], **settings)
