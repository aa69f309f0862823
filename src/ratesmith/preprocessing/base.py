"""What the transformers share, and what the two that group values share besides."""

from collections.abc import Mapping
from itertools import combinations
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin

from ratesmith._typing import Column, Columns
from ratesmith.data.checks import check_choice, check_flag, unique_names
from ratesmith.data.distribution import heaviest
from ratesmith.data.estimator import PortfolioEstimator
from ratesmith.data.features import Feature
from ratesmith.data.frames import require_columns
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.settings import read_pairs, required_features
from ratesmith.data.unseen import Fallback, code_rows
from ratesmith.exceptions import warn
from ratesmith.glm.selection.heavy_rows import split_heavy_rows
from ratesmith.tariff.pipelines import Output
from ratesmith.terms import Partition, Term
from ratesmith.terms.fallbacks import choose_fallbacks
from ratesmith.terms.tally import Tally, tallies

ENCODINGS = ("onehot", "ordinal", "category")


class BaseTransformer(TransformerMixin, PortfolioEstimator):
    """A subclass's `_fit` sets the attributes below, and it implements the last three methods."""

    keep_exposure: bool | None = None

    _used_features: list[Feature]
    _fallbacks: dict[str, Fallback]
    #: The columns that the transformer makes, then any exposure and offset that it passes on.
    _names_out: list[str]
    #: The training sums of each term. An earlier release kept none.
    _sums: Mapping[Term, Tally] = MappingProxyType({})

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
            A frame if it holds labels, or passes on the exposure or offset.
        """
        frame = self._frame(X)
        columns = code_rows(frame, self._used_features, self._fallbacks, self.handle_unknown)
        made, passed_on = self._transform(columns, frame), self._passed_on
        if not passed_on:
            return made
        require_columns(frame, passed_on)
        result = pd.DataFrame(made, frame.index, self._names_out[: -len(passed_on)], copy=False)
        return result.assign(**{name: frame[name].array for name in passed_on})

    def get_feature_names_out(self, input_features: Any = None) -> Column:
        """The names of the columns of `transform`.

        Parameters
        ----------
        input_features : array-like of str, optional
            Checked against the columns of training. If those had no names, they take these.

        Returns
        -------
        ndarray of str
        """
        # scikit-learn's mixin checks `input_features`, and returns the names of the inputs.
        inputs = OneToOneFeatureMixin.get_feature_names_out(self, input_features)
        if input_features is None or hasattr(self, "feature_names_in_"):
            return np.array(self._names_out, dtype=object)
        names = dict(zip(self._columns, map(str, inputs), strict=True))
        passed_on = [names[name] for name in self._passed_on]
        return np.array(unique_names(self._names(names), passed_on) + passed_on, dtype=object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self._needs_y()
        return tags

    @property
    def _exposure_and_offset(self) -> list[str]:
        return [name for name in dict.fromkeys((self._exposure, self._offset)) if name is not None]

    @property
    def _passed_on(self) -> list[str]:
        return [name for name in self._names_out[-2:] if name in self._exposure_and_offset]

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.keep_exposure is not None:
            check_flag("keep_exposure", self.keep_exposure)

    def _name_columns(self, passes_on: bool) -> None:
        special = self._exposure_and_offset
        made = unique_names(self._names({name: name for name in self._columns}), special)
        self._names_out = made + special * passes_on

    def _transform(self, columns: Columns, frame: pd.DataFrame) -> Any:
        """The columns that it makes."""
        raise NotImplementedError

    def _names(self, names: Mapping[str, str]) -> list[str]:
        """The names of the columns that it makes, given a name for each column of training."""
        raise NotImplementedError

    def _outputs(self) -> dict[str, Output]:
        """The columns that it makes, by name, for `Tariff.from_pipeline`."""
        raise NotImplementedError


class GroupingTransformer(BaseTransformer):
    """A transformer that puts each feature, and some pairs, into groups."""

    encode: str
    features: Any
    barred_pairs: Any
    groups_: dict[str, list[str]]

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and transform the same rows.

        Parameters
        ----------
        X : frame or array
        y : array-like, optional
        **fit_params : dict
            `sample_weight` and `groups`, as for `fit`.

        Returns
        -------
        ndarray or DataFrame
        """
        result = self.fit(X, y, **fit_params).transform(X)
        is_lost = self._exposure is not None and not self._passed_on
        if is_lost and y is not None and self.keep_exposure is None:
            warn(
                f"the output has no column {self._exposure!r}, so a next step would fit totals "
                "with no exposure. Set keep_exposure=True and give that step exposure=; or set "
                "keep_exposure=False if it gets the exposure in another way"
            )
        return result

    def _fit_partitions(
        self, portfolio: Portfolio, names: list[str], barred: Any
    ) -> list[Partition]:
        """The groups of the named features, and of pairs that are not barred."""
        raise NotImplementedError

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice("encode", self.encode, ENCODINGS)

    def _fit(self, portfolio: Portfolio) -> None:
        schema, chosen = portfolio.schema, list(portfolio.schema)
        barred = read_pairs("barred_pairs", self.barred_pairs, schema)
        named = schema.resolve_all("features", self.features)
        if self.features is not None:
            chosen = [name for name in chosen if name in named]
            if not chosen:
                raise ValueError("features is empty; name the features to group, or use None")
            barred += [pair for pair in combinations(schema, 2) if not {*pair} <= {*chosen}]
        if portfolio.identifiers:
            required = required_features(self, schema)
            portfolio = portfolio.without_identifiers(required | set(named))
        pieces = split_heavy_rows(portfolio, self.cv, self._seed)
        partitions = self._fit_partitions(pieces, chosen, barred)
        names = unique_names((one.name for one in partitions), self._exposure_and_offset)
        self._partitions = dict(zip(names, partitions, strict=True))
        self.groups_ = {name: partition.labels() for name, partition in self._partitions.items()}
        tables = [partition.table for partition in partitions]
        self._sums = dict(zip(tables, tallies(portfolio, tables), strict=True))
        bases = [(one.table, _base_cell(one, self._sums[one.table])) for one in partitions]
        self._fallbacks = choose_fallbacks(portfolio, bases)
        self._used_features = [schema[name] for name in self._fallbacks]
        self._encode = self.encode
        keep = self.encode == "category" if self.keep_exposure is None else self.keep_exposure
        self._name_columns(bool(keep))

    def _transform(self, columns: Columns, frame: pd.DataFrame) -> Any:
        codes = {name: partition.locate(columns) for name, partition in self._partitions.items()}
        if self._encode == "category":
            labelled = {
                name: pd.Categorical.from_codes(codes[name], self.groups_[name], _is_ordered(each))
                for name, each in self._partitions.items()
            }
            return pd.DataFrame(labelled, index=frame.index)
        result, start = np.zeros((len(frame), len(self._names_out) - len(self._passed_on))), 0
        for position, (name, groups) in enumerate(codes.items()):
            if self._encode == "ordinal":
                result[:, position] = groups
            else:
                result[np.arange(len(frame)), start + groups] = 1
                start += len(self.groups_[name])
        return result

    def _names(self, names: Mapping[str, str]) -> list[str]:
        terms = [":".join(names[f.name] for f in one.features) for one in self._partitions.values()]
        if self._encode != "onehot":
            return terms
        groups = zip(terms, self.groups_.values(), strict=True)
        return [f"{term}={label}" for term, labels in groups for label in labels]

    def _outputs(self) -> dict[str, Output]:
        outputs = []
        for name, partition in self._partitions.items():
            groups, labels = partition.groups, np.array(self.groups_[name], dtype=object)
            columns: Any = [labels[groups] if self._encode == "category" else groups.astype(float)]
            if self._encode == "onehot":
                columns = [(groups == group).astype(float) for group in range(len(labels))]
            table = partition.table
            outputs += [Output(table, column, self._sums.get(table)) for column in columns]
        return dict(zip(self._names_out, outputs, strict=False))


def _base_cell(partition: Partition, sums: Tally) -> int:
    """The cell of the partition's table with most exposure, within the group with most."""
    return heaviest(sums.exposure * (partition.groups == sums.grouped(partition.groups).heaviest))


def _is_ordered(partition: Partition) -> bool:
    """Whether the groups are runs of one ordered feature, numbered in its order."""
    axis, *others = partition.table.axes
    in_order = (np.diff(partition.groups[: axis.n_known]) >= 0).all()
    return bool(not others and axis.feature.kind != "nominal" and in_order)
