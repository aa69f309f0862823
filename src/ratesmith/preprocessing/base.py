"""What the transformers share, and what the two that group values share besides."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ratesmith._typing import Column, Columns
from ratesmith.data.checks import check_choice, listed, unique_names
from ratesmith.data.estimator import PortfolioEstimator
from ratesmith.data.features import Feature
from ratesmith.data.frames import require_columns
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.unseen import Fallback, code_rows
from ratesmith.terms import Partition
from ratesmith.terms.fallbacks import choose_fallbacks
from ratesmith.terms.tally import tally

ENCODINGS = ("onehot", "ordinal", "category")


class BaseTransformer(TransformerMixin, PortfolioEstimator):
    """A subclass's `_fit` sets the three attributes below, and it implements `_transform`."""

    _used_features: list[Feature]
    _fallbacks: dict[str, Fallback]
    _names_out: list[str]

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, groups: Any = None) -> Any:
        """Fit to a portfolio. If that fails, the transformer stays as it was.

        Parameters
        ----------
        X : pandas or polars frame, or array
            The features, with the exposure and offset columns if there are any.
        y : array-like, optional
            Totals if `exposure` is set, and rates otherwise.
        sample_weight : array-like, optional
            The weight of each rate: its exposure.
        groups : array-like, optional
            Rows with the same label stay together when the rows are split.

        Returns
        -------
        self
        """
        return super().fit(X, y, sample_weight, groups)

    def transform(self, X: Any) -> Any:
        """The columns that `get_feature_names_out` names.

        Parameters
        ----------
        X : frame or array
            The columns of training, found by name.

        Returns
        -------
        ndarray or DataFrame
        """
        frame = self._frame(X)
        columns = code_rows(frame, self._used_features, self._fallbacks, self.handle_unknown)
        return self._transform(columns, frame)

    def get_feature_names_out(self, input_features: Any = None) -> Column:
        """The names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Checked against the columns of training.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self, "n_features_in_")
        if input_features is not None:
            if hasattr(self, "feature_names_in_") and list(input_features) != self._columns:
                raise ValueError(
                    f"input_features is not equal to feature_names_in_: {listed(self._columns)}"
                )
            if len(input_features) != self.n_features_in_:
                raise ValueError(
                    f"input_features should have length equal to {self.n_features_in_}, "
                    f"not {len(input_features)}"
                )
        return np.array(self._names_out, dtype=object)

    def _transform(self, columns: Columns, frame: pd.DataFrame) -> Any:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_y()
        return tags


class GroupingTransformer(BaseTransformer):
    """A transformer that puts each feature, and some pairs, into groups."""

    encode: str
    groups_: dict[str, list[str]]

    def _fit_partitions(self, portfolio: Portfolio) -> list[Partition]:
        raise NotImplementedError

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("encode", self.encode, ENCODINGS)

    def _fit(self, portfolio: Portfolio) -> None:
        partitions = self._fit_partitions(portfolio)
        passed_on = [name for name in (self._exposure, self._offset) if name is not None]
        names = unique_names((partition.name for partition in partitions), passed_on)
        self._partitions = dict(zip(names, partitions, strict=True))
        self.groups_ = {name: partition.labels() for name, partition in self._partitions.items()}
        bases = [(partition, tally(portfolio, partition).heaviest) for partition in partitions]
        self._fallbacks = choose_fallbacks(portfolio, bases)
        self._used_features = [portfolio.schema[name] for name in self._fallbacks]
        self._encode, self._names_out = self.encode, names
        if self.encode == "category":
            self._names_out = list(dict.fromkeys(names + passed_on))
        elif self.encode == "onehot":
            self._names_out = unique_names(
                f"{name}={label}" for name, labels in self.groups_.items() for label in labels
            )

    def _transform(self, columns: Columns, frame: pd.DataFrame) -> Any:
        codes = {name: partition.locate(columns) for name, partition in self._partitions.items()}
        if self._encode == "category":
            passed_on = self._names_out[len(codes) :]
            require_columns(frame, passed_on)
            labelled = {
                name: pd.Categorical.from_codes(groups, self.groups_[name])
                for name, groups in codes.items()
            }
            extra = {name: frame[name].array for name in passed_on}
            return pd.DataFrame(labelled | extra, index=frame.index)
        result, start = np.zeros((len(frame), len(self._names_out))), 0
        for position, (name, groups) in enumerate(codes.items()):
            if self._encode == "ordinal":
                result[:, position] = groups
            else:
                result[np.arange(len(frame)), start + groups] = 1
                start += len(self.groups_[name])
        return result
