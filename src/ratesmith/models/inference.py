"""What the regressors with a coefficient table share: its summary, tests and likelihood."""

import numpy as np
import pandas as pd
from scipy.special import ndtr
from sklearn.utils.validation import check_is_fitted

from ratesmith._typing import Floats
from ratesmith.glm import inference
from ratesmith.glm.design import Component, Design
from ratesmith.models.base import BaseRegressor
from ratesmith.terms.axes import MISSING_LABEL


class SummarisedRegressor(BaseRegressor):
    """A subclass's fit calls `_record_coefficients` and `_record_tests`."""

    def summary(self) -> pd.DataFrame:
        """The intercept and the coefficients, with standard errors, z scores and p-values.

        Returns
        -------
        DataFrame
        """
        check_is_fitted(self, "tariff_")
        check_is_fitted(
            self, "coef_", msg="this %(name)s was saved without a summary; fit it again"
        )
        table = pd.DataFrame(
            {
                "coefficient": [self.intercept_, *self.coef_],
                "standard_error": [self._intercept_error, *self.standard_errors_],
            },
            index=["intercept", *self.coef_names_],
        )
        table["z"] = table["coefficient"] / table["standard_error"]
        return table.assign(p_value=2 * ndtr(-table["z"].abs()))

    def _record_coefficients(
        self, design: Design, coefficients: Floats, covariance: Floats | None
    ) -> None:
        errors = np.full(len(design), np.nan)
        if covariance is not None:
            errors = np.sqrt(np.abs(covariance.diagonal()))
        self.intercept_, self.coef_ = float(coefficients[0]), coefficients[1:]
        self._intercept_error, self.standard_errors_ = errors[0], errors[1:]
        self.coef_names_ = coefficient_names(design)

    def _record_tests(
        self, design: Design, coefficients: Floats, found: inference.Inference | None
    ) -> None:
        """A penalised fit has no inference, so it records the deviance alone."""
        self.deviance_ = design.deviance(coefficients, design.every_row)
        self.dispersion_ = self.log_likelihood_ = self.aic_ = np.nan
        self.term_tests_ = None
        if found is None:
            return
        self.dispersion_ = found.dispersion
        in_likelihood = found.dispersion if design.portfolio.family.has_dispersion else 1.0
        self.log_likelihood_ = inference.log_likelihood(design, coefficients, in_likelihood)
        self.aic_ = 2 * (len(design) - self.log_likelihood_)
        if found.covariance is not None:
            self.term_tests_ = inference.wald_tests(design, coefficients, found.covariance)


def named_cells(component: Component) -> list[int]:
    """The cell that names each coefficient: its level, or the level that its step rises to."""
    basis = component.basis.tocsc()
    if basis.nnz == len(component) and (basis.data > 0).all():
        return basis.indices.tolist()
    return list(range(1, len(component) + 1))


def coefficient_names(design: Design) -> list[str]:
    """The name of each coefficient but the intercept: "age" for a slope, "zone[B]" for a level."""
    names = []
    for component in design.components:
        name, labels = component.term.name, component.term.labels()
        if component.term.has_slopes:
            names += [name, f"{name}[{MISSING_LABEL}]"][: len(component)]
        else:
            names += [f"{name}[{labels[cell]}]" for cell in named_cells(component)]
    return names
