"""Our own method for a yes-or-no outcome, with scikit-learn's classifier interface."""

from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d

from ratesmith._constructors import inherits_arguments
from ratesmith._docstrings import parameters_from
from ratesmith.data.checks import listed, refuse_rows
from ratesmith.data.dask.parts import lazily
from ratesmith.data.frames import is_dask
from ratesmith.data.labels import label_of
from ratesmith.data.outcomes import read_weights
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.tariff.method import TariffMethod
from ratesmith.models.tariff.regressor import TariffRegressor
from ratesmith.tariff import Tariff


@parameters_from(TariffRegressor)
@inherits_arguments(TariffMethod, without=("family", "power", "link", "exposure"))
class TariffClassifier(ClassifierMixin, TariffMethod):
    """A rating table of odds ratios for two classes, such as lapse or conversion.

    It is the method of `TariffRegressor` with the binomial family and the logit link. The tariff
    gives the probability of `classes_[1]`, and that is the rate of which the parameters speak.

    Parameters
    ----------
    estimator : classifier or function, optional
        The black box: a classifier of the same two classes, or any model that predicts the
        probability of the second. A fitted one is used as it is, an unfitted one is cloned and
        fitted, and None fits a LightGBM.
    max_parameters, max_table_rows, min_step, monotone, min_exposure, interactions, barred_pairs
    edges, level_groups, base_levels, locked, required_features, excluded_features
    prior, max_change, controls
    large_loss, large_loss_per : None, optional
        Any other value is an error, since a class has no cost to cap.
    locations, fit_to, curves, false_discovery_rate
    max_rows, offset, categorical_features, cv, selection
    handle_unknown, random_state, n_jobs, verbose

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The two labels, sorted.
    tariff_ : Tariff
        The rating table.
    frontier_, p_values_, stability_, h_statistics_ : DataFrame
        The tables of other sizes, the tests, the spread across folds, and the pairs' strength.
    black_box_weights_, dropped_ : dict
        The black box's weight in the teacher, and the features left out, with the reason.
    controls_ : Tariff or None
        What the controls add to the log odds.
    locations_ : dict
        For each feature in `locations`, every level's coordinates and smoothed effect.
    estimator_ : object
        The fitted black box.

    References
    ----------
    The method is this library's own. It groups values by dynamic programming, as does:

    Henckaerts, R., Antonio, K. and Côté, M.-P. (2020). When stakes are high: balancing accuracy and
    transparency with Model-Agnostic Interpretable Data-driven suRRogates.
    https://doi.org/10.48550/arXiv.2007.06894

    Examples
    --------
    >>> policies = {"channel": ["agent"] * 200 + ["online"] * 200}
    >>> outcome = ["lapsed"] * 20 + ["renewed"] * 180 + ["lapsed", "renewed"] * 100
    >>> model = TariffClassifier().fit(policies, outcome)
    >>> model.classes_.tolist()
    ['lapsed', 'renewed']
    >>> model.predict_proba({"channel": ["agent", "online"]}).round(1)
    array([[0.1, 0.9],
           [0.5, 0.5]])
    """

    family = "binomial"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Self:
        """Fit to rows of two classes. If that fails, the estimator stays as it was.

        Parameters
        ----------
        X : pandas, polars or Dask frame, or array
            The features, with the offset column if there is one.
        y : array-like, optional
            Any two labels. With `fit_to="black_box"` and a fitted black box it may be left out, and
            the classes are then the black box's, or 0 and 1 if it has none.
        sample_weight : array-like, optional
            The weight of each row.
        groups : array-like, optional
            Rows with the same label, such as one customer's, are not independent evidence.

        Returns
        -------
        self
        """
        return super().fit(X, y, sample_weight, groups)

    def _read(self, X: Any, y: Any, sample_weight: Any, groups: Any) -> Portfolio:
        if y is None and not self._needs_y():
            self.classes_, is_second = _own_classes(self.estimator), None
        else:
            self.classes_, is_second = _read_classes(y, sample_weight, is_dask(X))
            _check_classes(self.estimator, self.classes_)
        if super()._event() == label_of(self.classes_[0]):
            raise ValueError(
                f"prior gives the probability of {super()._event()!r}, and this fit would give "
                f"that of {self._event()!r}; pass y as 1 for the prior's event and 0 otherwise"
            )
        return super()._read(X, is_second, sample_weight, groups)

    def _event(self) -> str | None:
        """Zero and one, or False and True, need no name."""
        is_plain = self.classes_.tolist() == [0, 1]
        return super()._event() if is_plain else label_of(self.classes_[1])

    def _with_origin(self, tariff: Tariff) -> Tariff:
        self._origin += f", for the probability of {self.classes_.tolist()[1]!r}"
        return super()._with_origin(tariff)

    def decision_function(self, X: Any) -> Any:
        """The log odds of `classes_[1]`.

        Parameters
        ----------
        X : frame or array
            The columns of training, found by name. Others are ignored.

        Returns
        -------
        ndarray of shape (n_rows,)
            For a Dask frame, a lazy Series.
        """
        if is_dask(X):
            return lazily(copy(self).decision_function, X)
        frame = self._frame(X)
        tariff = self.tariff_
        return tariff._predictor(tariff._code(frame), len(frame)) + tariff._offsets(frame)

    @parameters_from(decision_function)
    def predict_proba(self, X: Any) -> Any:
        """The probability of each class.

        Parameters
        ----------
        X

        Returns
        -------
        ndarray of shape (n_rows, 2)
            In the order of `classes_`. For a Dask frame, a lazy frame with a column a class.
        """
        if is_dask(X):
            return lazily(copy(self)._probabilities, X)
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    @parameters_from(decision_function)
    def predict(self, X: Any) -> Any:
        """The likelier class. For a rare one, such as a lapse, use `predict_proba`.

        Parameters
        ----------
        X

        Returns
        -------
        ndarray of shape (n_rows,)
            For a Dask frame, a lazy Series.
        """
        if is_dask(X):
            return lazily(copy(self).predict, X)
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def _probabilities(self, X: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(self.predict_proba(X), X.index, self.classes_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.target_tags.positive_only = False
        return tags


def _read_classes(y: Any, sample_weight: Any, is_lazy: bool) -> tuple[Any, Any]:
    """The two labels, and whether each row has the second."""
    if y is None:
        raise ValueError("fit requires y to be passed, but the target y is None")
    is_lazy = is_lazy and hasattr(y, "compute")
    labels = column_or_1d(y.drop_duplicates().compute() if is_lazy else y, warn=True)
    refuse_rows(pd.isna(labels), labels, "y", "missing {values}")
    if labels.dtype == object and not isinstance(next(iter(labels), ""), str):
        labels = pd.Series(labels).infer_objects().to_numpy()
    check_classification_targets(labels)
    classes = np.unique(labels)
    if len(classes) > 2:
        raise ValueError(
            f"Only binary classification is supported. y has {len(classes):,} classes "
            f"({listed(classes.tolist())}); give one against the rest, such as y == "
            f"{classes.tolist()[-1]!r}"
        )
    if len(classes) == 2 and sample_weight is not None and not is_lazy:
        weighted = np.unique(labels[read_weights(sample_weight, len(labels)) > 0])
        classes = weighted if len(weighted) else classes
    if len(classes) < 2:
        found = f"only one class ({listed(classes.tolist())})" if len(classes) else "0 sample(s)"
        raise ValueError(f"y has {found}; give rows of two classes, each with some weight")
    return classes, ((y if is_lazy else labels) == classes[1]).astype(float)


def _own_classes(estimator: Any) -> Any:
    classes = np.asarray(getattr(estimator, "classes_", [0, 1]))
    if len(classes) != 2:
        raise ValueError(
            f"the black box has the classes {listed(classes.tolist())}; give one of two classes, "
            "or a function that returns the probability of one against the rest"
        )
    return classes


def _check_classes(estimator: Any, classes: Any) -> None:
    """A black box that knows the same labels in the other order would predict the wrong class."""
    own = np.asarray(getattr(estimator, "classes_", ())).tolist()
    if own == classes.tolist()[::-1]:
        raise ValueError(
            f"the black box has the classes {own}, and y the same in the other order; pass a "
            f"function that returns its probability of {own[0]!r}"
        )
