"""From a file and the options of `fit` to rating factors, a target and the other roles."""

from argparse import Namespace
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import pandas as pd

from ratesmith._typing import Bools
from ratesmith.cli import screening
from ratesmith.cli.console import caution, note
from ratesmith.cli.holdout import choose_holdout, read_periods
from ratesmith.cli.policies.cells import holds_no_number, is_nested, text_of
from ratesmith.cli.policies.columns import Columns, native
from ratesmith.cli.policies.inference import holds_dates, holds_numbers, infer
from ratesmith.data.checks import check_known, listed
from ratesmith.data.features import Feature
from ratesmith.data.labels import loose_key
from ratesmith.io.numbers import read_number

_ROLES = ("target", "exposure", "offset", "groups", "period")
#: By loose key, in which true is "1".
_MARKS = {"1": True, "yes": True, "0": False, "no": False}
_YES_OR_NO = _MARKS | {"y": True, "t": True, "n": False, "f": False}
_KEEP = "--keep rates on it"
_EMPTY = "is empty"
_DATES = "holds dates; to rate on them, give an age or a year"


@dataclass(frozen=True)
class Training:
    """The policies, with the file's row numbers for index."""

    #: The rating factors, then the exposure and the offset.
    X: pd.DataFrame
    y: pd.Series
    #: Of a target with two labels, the one that is 1 in `y`.
    event: str | None
    features: list[str]
    #: The features that the user has declared to be levels, however many they have.
    declared: list[str]
    exposure: str | None
    offset: str | None
    groups: pd.Series | None
    periods: pd.Series | None
    is_held_out: Bools
    #: How those rows were chosen, in words.
    holdout_rule: str
    #: By the name in an option, the name in `X`.
    names: dict[str, str]


def exposure_name(columns: Columns, given: str | None) -> str | None:
    """The column that --exposure names; without that option, any that is named so."""
    if given is None and not columns.file.has("exposure"):
        note("every row counts as one unit of exposure; if a column holds it, give --exposure")
        return None
    return "exposure" if given is None else given


def read_training(columns: Columns, options: Namespace, known: Mapping[str, Feature]) -> Training:
    """`known` has the features of a prior tariff, which are read as that tariff reads them."""
    file, plan = columns.file, _Plan(columns, options, known)
    raw = columns.whole([*plan.candidates, *plan.roles.values()])
    columns.marks.survey(raw.columns)
    cells = {role: raw[position] for role, position in plan.roles.items()}
    periods = read_periods(columns, cells["period"]) if "period" in cells else None
    groups = _groups(columns, cells["groups"]) if "groups" in cells else None

    values = {}
    for position in plan.candidates:
        is_period = position == plan.roles.get("period")
        values[position] = periods if is_period else plan.read(raw[position])
    target = file.position(options.target, "--target")
    y, event = _read_target(columns, raw[target], options.event)
    y = y.rename(file.names[target])
    X = {
        plan.names[position]: column
        for position, column in values.items()
        if column is not None
        and (position in plan.required.values() or not _is_outcome(column, plan.names[position], y))
    }
    stated = {plan.names[position] for position in (*plan.categorical, *plan.required.values())}
    for name in screening.policy_numbers(X):
        if name not in stated:
            del X[name]
            remedy = "--groups keeps each policy's rows together, and --categorical rates on it"
            note(f"left out column {name!r}, which repeats like a policy number; {remedy}")
    if not X:
        raise ValueError(f"no column is left to rate on; the file has {listed(file.names, 30)}")
    if repeated := [name for name in X if file.names.count(name) > 1]:
        raise ValueError(f"several columns are named {repeated[0]!r}; rename or delete one")

    named = {role: plan.names[position] for role, position in plan.roles.items()}
    beside = {named[x]: columns.numbers(cells[x]) for x in ("exposure", "offset") if x in cells}
    is_held_out, rule = choose_holdout(options, len(raw), groups, periods, _marked_rows(columns))
    return Training(
        X=pd.DataFrame(X | beside),
        y=y,
        event=event,
        features=list(X),
        declared=[name for name in X if name in stated and X[name].dtype == "category"],
        exposure=named.get("exposure"),
        offset=named.get("offset"),
        groups=groups,
        periods=periods,
        is_held_out=is_held_out,
        holdout_rule=rule,
        names={name: plan.names[position] for name, position in plan.required.items()},
    )


class _Plan:
    """The columns that the options name, as positions in the file."""

    def __init__(self, columns: Columns, options: Namespace, known: Mapping[str, Feature]) -> None:
        self._columns, self._known, file = columns, known, columns.file
        given = {role: getattr(options, role) for role in _ROLES}
        if not options.no_exposure:
            given["exposure"] = exposure_name(columns, options.exposure)
        elif options.exposure is not None:
            raise ValueError("--exposure and --no-exposure are both given; keep one")
        if not file.has(options.target):  # reported after any fault in the cells
            del given["target"]
        self.roles = {role: file.position(one, f"--{role}") for role, one in given.items() if one}
        for position in self.roles.values():
            if len(both := [f"--{x}" for x in self.roles if self.roles[x] == position]) > 1:
                raise ValueError(f"{' and '.join(both)} name one column; give each its own")

        def positions(option: str, names: Iterable[str]) -> dict[str, int]:
            return {name: file.position(name, option) for name in names}

        ignored = set(positions("--ignore", options.ignore).values())
        self.categorical = set(positions("--categorical", options.categorical).values())
        of_prior = positions("the prior", known)
        controls = positions("--control", dict(options.control))
        #: The columns that are offered to the fit, whatever they look like.
        self.required = {
            **positions("--features", options.features),
            **positions("--keep", options.keep),
            **positions("--monotone", dict(options.monotone)),
            **positions("--curves", options.curves or ()),
            **controls,
            **of_prior,
        }
        taken = dict.fromkeys(ignored, "ignore") | {n: role for role, n in self.roles.items()}
        for name, position in self.required.items():
            if position in taken and not (taken[position] == "period" and name in controls):
                raise ValueError(f"{name!r} is to be rated on, but --{taken[position]} names it")
        others = set() if options.features else set(range(len(file.header))) - set(taken)
        self.candidates = sorted(others.union(self.required.values()))
        self.names = dict(enumerate(file.names)) | {n: name for name, n in of_prior.items()}

    def read(self, column: pd.Series) -> pd.Series | None:
        """A candidate's values; or None, after a line that says why it is left out."""
        columns, name = self._columns, self.names[column.name]
        is_categorical = column.name in self.categorical
        if feature := self._known.get(name):
            values = columns.as_feature(column, feature)
            return values if feature.is_numeric else infer(columns, values, True)
        if column.name in self.required.values():
            return infer(columns, column, is_categorical)
        if (reason := _reason_in_cells(columns, column, is_categorical)) is None:
            values = infer(columns, column, is_categorical)
            if not screening.counts_days(values, name):
                return values
            reason = _DATES
        if name or reason != _EMPTY:
            note(f"left out column {repr(name) if name else column.name + 1}, which {reason}")
        return None


def _read_target(
    columns: Columns, column: pd.Series, event: str | None
) -> tuple[pd.Series, str | None]:
    """Numbers, and of two labels the one that became 1, as the file spells it. By default, yes."""
    if event is None and holds_numbers(column):
        return columns.numbers(column), None
    name, labels = columns.file.names[column.name], columns.labels(column)
    keys = {label: loose_key(label) for label in labels.dropna().unique()}
    if event is not None:
        check_known("--event", loose_key(event), set(keys.values()), f"label in column {name!r}")
        if len(set(keys.values())) > 2:
            raise ValueError(f"--event needs two labels, but column {name!r} has {listed(keys)}")
    words = {key for label, key in keys.items() if not holds_no_number(label)}
    meanings = _YES_OR_NO if event is None else {x: x == loose_key(event) for x in keys.values()}
    if words <= meanings.keys():
        is_event = {label: meanings.get(key) for label, key in keys.items()}
        return labels.map(is_event).astype(float), next(filter(is_event.get, is_event), None)
    if len(set(keys.values())) == 2 and not any(map(read_number, keys)):
        raise ValueError(
            f"column {name!r} has the labels {listed(keys)}; name the one whose probability is "
            "wanted in --event, and give --family binomial"
        )
    return columns.numbers(column), None


def _is_outcome(values: pd.Series, name: str, y: pd.Series) -> bool:
    """Says so if it is, or may be."""
    target = y.fillna(0).to_numpy(float)
    if screening.follows_the_claims(values, target):
        reason = "is filled where there are claims, like an outcome"
        note(f"left out column {name!r}, which {reason}; {_KEEP}")
        return True
    if screening.may_be_an_outcome(values, name, target):
        caution(
            f"column {name!r} is offered as a rating factor, but may be an outcome or a price. If "
            "it is not known before the period starts, name it in --ignore; if it is, in --keep"
        )
    return False


def _reason_in_cells(columns: Columns, column: pd.Series, is_categorical: bool) -> str | None:
    """A reason to leave a column out that needs no reading of its numbers, which may fail."""
    name = columns.file.names[column.name]
    if is_nested(column):
        return "holds lists or records"
    if not is_categorical and str(column.dtype).startswith(("date", "time", "duration")):
        return _DATES
    column = native(column)
    if not any(map(text_of, column.unique())):
        return _EMPTY
    if not name:
        return "has no name, like a column of row numbers"
    if reason := screening.reason_in_name(name):
        return f"{reason}; {_KEEP}"
    if is_categorical:
        return None
    if holds_dates(column):
        return _DATES
    labels = columns.labels(column) if column.dtype.kind == "O" else column
    if screening.is_identifier(labels, name, holds_numbers(column)):
        return f"has a value for each row, like an identifier; {_KEEP}"
    return None


def _groups(columns: Columns, column: pd.Series) -> pd.Series:
    labels = columns.labels(column)
    if labels.isna().any():
        name, place = columns.file.names[column.name], columns.file.place(labels.isna().idxmax())
        raise ValueError(f"column {name!r} is empty in {place}; give every row its group")
    return labels


def _marked_rows(columns: Columns) -> pd.Series | None:
    """The column named holdout, if it has a yes or a no in every row."""
    if not columns.file.has("holdout"):
        return None
    position = columns.file.position("holdout", "")
    labels = columns.labels(columns.whole([position])[position])
    marks = labels.map(lambda label: _MARKS.get(loose_key(str(label))))
    return marks if marks.notna().all() else None
