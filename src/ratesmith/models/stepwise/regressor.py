"""Tuttar's stepwise GLM, with or without a black box's groups."""

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import Any

import numpy as np
import pandas as pd

from ratesmith._constructors import stores_arguments
from ratesmith._docstrings import parameters_from
from ratesmith._parameters import SHARED
from ratesmith._progress import progress
from ratesmith.data.checks import check_choice, check_number
from ratesmith.data.dominant_rows import tempered
from ratesmith.data.portfolio import Portfolio
from ratesmith.glm.design import Design
from ratesmith.glm.inference import warn_of_imbalance
from ratesmith.glm.regrouping import fit_groups
from ratesmith.grouping.pairs import PairChoice
from ratesmith.grouping.profiles import check_profiler
from ratesmith.models.assembly import assemble
from ratesmith.models.base import BaseRegressor
from ratesmith.models.maidrr import MaidrrSurrogate
from ratesmith.models.options import check_dispersion
from ratesmith.models.stepwise.forms import (
    Form,
    grouped_form,
    plain_form,
    polyline_forms,
    polynomial_forms,
)
from ratesmith.models.stepwise.search import StepSearch, estimate_dispersion
from ratesmith.tariff import Tariff
from ratesmith.terms import Partition

_MAX_DEGREE = 10
_FOR_MAIDRR = ["estimator", "max_groups", "min_exposure", "interactions", "barred_pairs"]
_FOR_MAIDRR += ["effect", "effect_scale", "max_rows", "cv", "verbose"]


@parameters_from(SHARED)
@stores_arguments
class StepwiseGLMRegressor(BaseRegressor):
    """An unpenalised GLM whose terms are added, dropped and swapped one at a time.

    From the constant model, each step takes the move that most lowers::

        total deviance / dispersion + 2 * number of parameters

    which is the AIC, a constant apart. The stages offer in turn: slopes and levels; polynomials;
    and given a black box, its groups and grouped pairs, then polylines on the groups' edges.

    Parameters
    ----------
    estimator
        None means no black box, and only the first two stages.
    criterion : {"aic", "bic"}, default="aic"
        "bic" prices a parameter at the log of the number of rows, and gives smaller models.
    dispersion : "pearson" or float, optional
        Held fixed throughout. "pearson" is Pearson's estimate under the richest model of the first
        two stages. That is the default too, but for poisson and binomial, which have 1.
    max_degree : int, default=6
        The highest power of a number. 1 leaves polynomials out.
    min_exposure : float, default=0
        The least exposure of a group or a level. A level with less is priced as its nearest
        ordered neighbour, or else as the base.
    max_groups : int, default=15
        The most groups that the black box gives a feature or pair.
    interactions : "auto", int or list of pairs, default="auto"
        The pairs whose groups are offered: the strongest up to three quarters of the total H²,
        this many of the strongest, or these.
    barred_pairs, effect, effect_scale, max_rows
    polylines : bool, default=True
        Whether the last stage is run.
    family, power, link, exposure, offset, categorical_features
    cv
        They tune the black box's groups. The search itself uses no folds.
    handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    tariff_ : Tariff
        The rating table. Its intervals take the terms as given, so they are optimistic.
    steps_ : DataFrame
        The constant model, then a row a move: `stage`, `action` ("add", "drop" or "replace"),
        `term`, `form`, `n_parameters`, the weighted `mean_deviance`, `criterion` and its `change`.
        Where the family has no likelihood, `criterion` lacks the constant: it is a quasi-AIC.
    forms_ : dict
        The form that each selected feature or pair ended with.
    criterion_, dispersion_ : float
        The last criterion, and the dispersion in it.
    estimator_ : object or None
        The fitted black box.
    effects_ : dict of DataFrame
        The black box's effect, exposure and group of each fine cell, by feature or pair.
    h_statistics_ : DataFrame or None
        The pairs' H², and which were candidates.
    held_ : list of str
        The cells without claims, or the terms, that were shrunk to keep a price from zero.
    dropped_ : dict
        The features that were left out, with the reason.

    References
    ----------
    Tuttar, A. (2023). Extending generalized linear models in insurance with machine learning
    techniques. Master's thesis, University of Tartu. Sections 4.2 and 5.1.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> policies = pd.DataFrame({"age": rng.integers(18, 80, 5_000), "noise": rng.random(5_000)})
    >>> claims = rng.poisson(0.2 * np.exp(((policies["age"] - 50) / 25) ** 2))
    >>> StepwiseGLMRegressor(criterion="bic").fit(policies, claims).forms_
    {'age': 'degree 2'}
    """

    estimator: Any = None
    _: KW_ONLY
    criterion: str = "aic"
    dispersion: float | str | None = None
    max_degree: int = 6
    max_groups: int = 15
    interactions: Any = "auto"
    barred_pairs: Any = None
    polylines: bool = True
    min_exposure: float = 0.0
    effect: str = "pd"
    effect_scale: str = "link"
    max_rows: int | None = 10_000
    family: str = "poisson"
    power: float = 1.5
    link: str = "auto"
    exposure: str | None = None
    offset: str | None = None
    categorical_features: Any = None
    cv: Any = 5
    handle_unknown: str = "base"
    random_state: Any = 0
    n_jobs: int | None = None
    verbose: int = 0

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("criterion", self.criterion, ("aic", "bic"))
        check_dispersion(self.dispersion)
        check_number("max_degree", self.max_degree, 1, _MAX_DEGREE, whole=True)
        check_number("max_groups", self.max_groups, 1, whole=True)
        check_number("min_exposure", self.min_exposure, 0)
        check_profiler(self.effect, self.effect_scale, self.max_rows)

    def _needs_folds(self) -> bool:
        return self.estimator is not None

    def _fit_tariff(self, portfolio: Portfolio) -> Tariff:
        names = list(filter(portfolio.varies, portfolio.schema))
        mains, pairs = self._black_box_groups(portfolio)
        least, degree = self.min_exposure, self.max_degree
        plain = [plain_form(portfolio, name, least) for name in names]
        curved = [f for name in names for f in polynomial_forms(portfolio, name, degree, least)]
        knotted = mains if self.polylines else []
        stages = {
            "linear": plain,
            "polynomial": plain + curved if curved else [],
            "groups": [grouped_form(portfolio, partition) for partition in mains + pairs],
            "polylines": [f for main in knotted for f in polyline_forms(portfolio, main, least)],
        }
        setting = self.dispersion or ("pearson" if portfolio.family.has_dispersion else 1.0)
        if setting == "pearson":
            setting = estimate_dispersion(tempered(portfolio), plain, curved)
        self.dispersion_ = float(setting)
        price = 2.0 if self.criterion == "aic" else float(np.log(portfolio.n_rows))
        search = StepSearch(portfolio, self.dispersion_, price)
        self.steps_ = pd.DataFrame(self._steps(search, stages))
        self.steps_["criterion"] += search.constant
        self.steps_["change"] = self.steps_["criterion"].diff()
        self.criterion_ = float(self.steps_["criterion"].iloc[-1])

        def place(form: Form) -> tuple[int, list[int]]:
            return len(form.subject), [names.index(name) for name in form.subject]

        forms = sorted(search.model.coefficients, key=place)
        self.forms_ = {form.component.term.name: form.label for form in forms}
        design = Design(portfolio, [form.component for form in forms])
        design, coefficients, found, self.held_ = fit_groups(design, self.dispersion)
        warn_of_imbalance(design, coefficients)
        return assemble(design, coefficients, self.handle_unknown, found.covariance)

    def _steps(self, search: StepSearch, stages: dict[str, list[Form]]) -> Iterator[dict[str, Any]]:
        def row(stage: str, action: str, form: Form | None) -> dict[str, Any]:
            return {
                "stage": stage,
                "action": action,
                "term": "intercept" if form is None else form.component.term.name,
                "form": "constant" if form is None else form.label,
                "n_parameters": search.model.n_parameters,
                "mean_deviance": search.model.deviance / search.portfolio.total_weight,
                "criterion": search.criterion(search.model),
            }

        yield row("start", "add", None)
        for stage, offered in stages.items():
            for left, entered in progress(search.run(offered), stage, self.verbose):
                action = "add" if left is None else "drop" if entered is None else "replace"
                yield row(stage, action, entered or left)

    def _black_box_groups(self, portfolio: Portfolio) -> tuple[list[Partition], list[Partition]]:
        """The features and the pairs of a maidrr surrogate with the same arguments."""
        if self.estimator is None:
            schema = portfolio.schema
            choice = PairChoice(self.interactions, self.barred_pairs, schema, allows_auto=True)
            if choice.named or choice.count:
                raise ValueError(
                    f"interactions={self.interactions!r} needs a black box to group the pairs; "
                    "pass one as estimator, or leave interactions out"
                )
            self.estimator_, self.h_statistics_, self.effects_ = None, None, {}
            return [], []
        maidrr = MaidrrSurrogate(**{name: getattr(self, name) for name in _FOR_MAIDRR})
        groups = maidrr._find_groups(portfolio, self._seed)
        self.estimator_, self.h_statistics_ = maidrr.estimator_, maidrr.h_statistics_
        self.effects_ = maidrr.effects_
        return groups
