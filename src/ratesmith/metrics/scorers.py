"""Metrics as scikit-learn scorers that follow the estimator's exposure and family."""

from collections.abc import Callable
from typing import Any

from sklearn.base import is_classifier
from sklearn.utils.metadata_routing import MetadataRequest

from ratesmith.data.checks import check_flag
from ratesmith.data.frames import as_frame
from ratesmith.data.outcomes import read_exposure
from ratesmith.data.schema import column_name
from ratesmith.metrics._observed import events
from ratesmith.metrics.accuracy import deviance, deviance_explained
from ratesmith.metrics.ranking import gini
from ratesmith.tariff.pipelines import fitted_steps


class Scorer:
    """A metric for `scoring=`, which reads `exposure`, `family` and `power` from the estimator.

    In a pipeline it reads the last step, and in a fitted search the best estimator. An estimator
    without `exposure` is taken to predict rates, and one without `family` is scored as Poisson.
    A classifier's probabilities of its second class are scored as binomial.
    Under metadata routing it asks for `sample_weight`.

    Parameters
    ----------
    metric : callable
        A function with the arguments of `deviance` that returns a number.
    greater_is_better : bool, default=True
        If false, the score is the metric's negative.
    **options
        Passed to the metric, in place of the estimator's. Fix `family` and `power` here when a
        search varies them: deviances of different families cannot be compared.

    Examples
    --------
    >>> from sklearn.dummy import DummyRegressor
    >>> from ratesmith.metrics import Scorer, deviance
    >>> X, y = [[0], [0]], [1.0, 5.0]
    >>> scorer = Scorer(deviance, greater_is_better=False, family="gaussian")
    >>> scorer(DummyRegressor().fit(X, y), X, y)
    -4.0
    """

    def __init__(
        self, metric: Callable[..., float], *, greater_is_better: bool = True, **options: Any
    ) -> None:
        self.metric = metric
        check_flag("greater_is_better", greater_is_better)
        self.greater_is_better = greater_is_better
        self.options = options

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        *before, model = fitted_steps(estimator)
        for step in before:  # any of them may make, change or rename the exposure column
            X = step.transform(X)
        options = {"sample_weight": sample_weight}
        if hasattr(model, "classes_") and is_classifier(model):
            y, prediction = events(model, y), model.predict_proba(X)[:, 1]
            options["family"] = "binomial"
        else:
            prediction = model.predict(X)
        if hasattr(model, "family") and "family" not in options:
            options |= {"family": model.family, "power": getattr(model, "power", 1.5)}
        if getattr(model, "exposure", None) is not None:
            frame = as_frame(X)
            name = column_name("exposure", model.exposure, frame.columns.tolist())
            options["exposure"] = read_exposure(frame, name)
        value = self.metric(y, prediction, **(options | self.options))
        return value if self.greater_is_better else -value

    def __repr__(self) -> str:
        settings = {"greater_is_better": self.greater_is_better, **self.options}
        shown = ", ".join(f"{name}={value!r}" for name, value in settings.items())
        return f"Scorer({getattr(self.metric, '__name__', self.metric)}, {shown})"

    def get_metadata_routing(self) -> MetadataRequest:
        """The request for `sample_weight`, for scikit-learn's metadata routing."""
        request = MetadataRequest(owner=type(self).__name__)
        request.score.add_request(param="sample_weight", alias=True)
        return request

    def _accept_sample_weight(self) -> bool:
        # Without routing, a weighted search over several metrics calls this on every scorer.
        return True


#: The negative of `deviance`, as in ``cross_val_score(model, X, y, scoring=deviance_scorer)``.
deviance_scorer = Scorer(deviance, greater_is_better=False)
#: `deviance_explained` as a scorer.
deviance_explained_scorer = Scorer(deviance_explained)
#: `gini` as a scorer.
gini_scorer = Scorer(gini)
