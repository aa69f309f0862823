"""The JSON format. docs/file-formats.md specifies it."""

from __future__ import annotations

import codecs
import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import cycle
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ratesmith._files import PathLike, loading, read_bytes, write_text
from ratesmith.data.checks import check_choice, check_known, listed
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.exceptions import warn
from ratesmith.tariff.core import Tariff
from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.terms import (
    Axis,
    Bands,
    Condition,
    Groups,
    OneOf,
    Polyline,
    Polynomial,
    Range,
    Rule,
    Table,
    Term,
)

FORMAT, VERSION = "ratesmith-tariff", 2

Features: TypeAlias = dict[str, Feature]
Loaded = TypeVar("Loaded")
Kind = TypeVar("Kind", bound="Tariff")


def write_document(path: PathLike, document: dict[str, Any]) -> None:
    """Write plain data as JSON, whole or not at all."""
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_document(path: PathLike, load: Callable[[Any], Loaded], **limit: int) -> Loaded:
    """Parse a JSON file and `load` it. Any fault gives a ValueError that names the file."""
    content = read_bytes(path, **limit)
    with loading(path):
        try:
            text = codecs.decode(content, json.detect_encoding(content))
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except UnicodeError as error:
            raise ValueError(f"it is not UTF-8 ({error}); save it as UTF-8") from error
        except json.JSONDecodeError as error:
            raise ValueError(f"it is cut short, or not valid JSON ({error}); restore it") from error
        return load(document)


class Entry:
    """An object in a JSON document, whose fields are read with their types checked."""

    def __init__(self, content: Any, place: str = "the file") -> None:
        if not isinstance(content, dict):
            raise ValueError(f"{place} must be a JSON object")
        self.content, self.place = content, place

    def get(self, key: str, kind: type, *, optional: bool = False) -> Any:
        """A field of one type. An optional one may be null, but must be there."""
        if key not in self.content:
            raise ValueError(f"{self.place} lacks {key!r}")
        value = self.content[key]
        return None if value is None and optional else self._checked(key, value, kind)

    def items(self, key: str, kind: type) -> list[Any]:
        return [self._checked(key, value, kind) for value in self.get(key, list)]

    def entries(self, key: str) -> list[Entry]:
        return [
            Entry(item, f"{self.place}, {key}[{i}]") for i, item in enumerate(self.get(key, list))
        ]

    def check_format(self, name: str, newest: int) -> None:
        if self.content.get("format") != name:
            raise ValueError(f"it is not a {name} file: its 'format' says otherwise")
        check_version(self.get("version", int), newest)

    def _checked(self, key: str, value: Any, kind: type) -> Any:
        if kind is float and type(value) in (int, float) and np.isfinite(float(value)):
            return float(value)
        if kind is int and type(value) is float and value.is_integer():  # other tools write 2.0
            return int(value)
        if kind is float or type(value) is not kind:
            expected = {float: "finite number", int: "whole number"}.get(kind, kind.__name__)
            raise ValueError(f"{self.place} has {value!r:.60} in {key!r}; it must be a {expected}")
        return value


def check_version(version: int, newest: int) -> None:
    """Raise unless this release reads that version of a format."""
    if not 1 <= version <= newest:
        remedy = "upgrade ratesmith" if version > newest else "restore the file"
        raise ValueError(
            f"the format version is {version}, and this release reads up to {newest}; {remedy}"
        )


def version_of(tariff: Tariff) -> int:
    """The lowest version that describes the tariff, so that most releases can open its file."""
    return 2 if tariff.history or tariff.loadings else 1


def to_document(tariff: Tariff) -> dict[str, Any]:
    """The tariff as plain data."""
    steps, version = tariff.calibration, version_of(tariff)
    records = {"history": list(tariff.history), "loadings": dict(tariff.loadings)}
    return {
        "format": FORMAT,
        "version": version,
        **(records if version > 1 else {}),
        "family": tariff.family.name,
        "power": tariff.family.power,
        "link": tariff.family.link.name,
        "offset": tariff.offset,
        "handle_unknown": tariff.handle_unknown,
        "intercept": tariff.intercept,
        "intercept_error": tariff.intercept_error,
        "total_exposure": tariff.total_exposure,
        "total_actual": tariff.total_actual,
        "features": [
            {
                "name": name,
                "kind": feature.kind,
                "levels": list(feature.levels),
                "has_missing": feature.has_missing,
                "fallback": tariff.fallbacks.get(name),
            }
            for name, feature in tariff.features.items()
        ],
        "factors": [
            {
                "name": factor.name,
                "term": _dump_term(factor.term),
                "coefficients": factor.coefficients.tolist(),
                "exposure": factor.exposure.tolist(),
                "actual": factor.actual.tolist(),
                "base": factor.base,
                "n_parameters": factor.n_parameters,
                "covariance": None if factor.covariance is None else factor.covariance.tolist(),
            }
            for factor in tariff.factors
        ],
        "calibration": steps and {name: array.tolist() for name, array in vars(steps).items()},
    }


def from_document(kind: type[Kind], document: Any) -> Kind:
    """A tariff from plain data, with every field checked."""
    top = Entry(document)
    top.check_format(FORMAT, VERSION)
    features: dict[str, Feature] = {}
    fallbacks = {}
    for entry in top.entries("features"):
        name, levels = entry.get("name", str), entry.items("levels", str)
        _refuse_repeats([*features, name], "the feature")
        _refuse_repeats(levels, f"in {name!r}, the level")
        check_choice(f"kind of {name!r}", entry.get("kind", str), ("numeric", "ordinal", "nominal"))
        feature = Feature(
            name, entry.get("kind", str), tuple(levels), entry.get("has_missing", bool)
        )
        features[name] = feature
        fallbacks[name] = entry.get("fallback", float if feature.is_numeric else str, optional=True)
    calibration = None
    if (content := top.get("calibration", dict, optional=True)) is not None:
        steps = Entry(content, "the calibration")
        arrays = [np.array(steps.items(key, float)) for key in ("edges", "values", "exposure")]
        calibration = Calibration(*arrays)
    history, loadings = [], {}
    if top.get("version", int) > 1:
        history, amounts = top.items("history", str), Entry(top.get("loadings", dict), "loadings")
        loadings = {name: amounts.get(name, float) for name in amounts.content}
    return kind(
        family=Family.named(top.get("family", str), top.get("power", float), top.get("link", str)),
        intercept=top.get("intercept", float),
        factors=tuple(_load_factor(entry, features) for entry in top.entries("factors")),
        fallbacks=fallbacks,
        total_exposure=top.get("total_exposure", float),
        total_actual=top.get("total_actual", float),
        offset=top.get("offset", str, optional=True),
        handle_unknown=top.get("handle_unknown", str),
        intercept_error=top.get("intercept_error", float, optional=True),
        calibration=calibration,
        history=tuple(history),
        loadings=loadings,
    )


def read_json(kind: type[Kind], path: PathLike) -> Kind:
    """See `Tariff.from_json`."""
    document, tariff = read_document(path, lambda data: (data, from_document(kind, data)))
    if added := list(_added_numbers(document, to_document(tariff))):
        warn(f"the format has no field {listed(added)}, so its numbers set no price; remove it")
    return tariff


def _added_numbers(given: Any, known: Any) -> Iterator[str]:
    """The fields that the format lacks, and that hold a number."""
    if isinstance(given, dict) and isinstance(known, dict):
        for key, value in given.items():
            if key in known:
                yield from _added_numbers(value, known[key])
            elif _holds_a_number(value):
                yield key
    elif isinstance(given, list) and isinstance(known, list) and dict in map(type, known[:1]):
        for item, like in zip(given, cycle(known)):
            yield from _added_numbers(item, like)


def _holds_a_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_holds_a_number, value.values() if isinstance(value, dict) else value))
    return type(value) in (int, float)


def _dump_term(term: Term) -> dict[str, Any]:
    for kind, (term_type, dump, _) in _KINDS.items():
        if isinstance(term, term_type):
            return {"kind": kind, **dump(term)}
    raise TypeError(f"a term of type {type(term).__name__} cannot be saved")


def _dump_table(term: Table) -> dict[str, Any]:
    return {"axes": [_dump_axis(axis) for axis in term.axes]}


def _dump_rule(term: Rule) -> dict[str, Any]:
    return {"conditions": [_dump_condition(condition) for condition in term.conditions]}


def _dump_polyline(term: Polyline) -> dict[str, Any]:
    shape = {"knots": list(term.knots), "extrapolation": term.extrapolation}
    return {"feature": term.feature.name, **shape}


def _dump_polynomial(term: Polynomial) -> dict[str, Any]:
    powers = {"degree": term.degree, "center": term.center, "scale": term.scale}
    return {"feature": term.feature.name, **powers, **_dump_range(term)}


def _dump_condition(test: Condition) -> dict[str, Any]:
    values = _dump_range(test) if isinstance(test, Range) else {"levels": list(test.levels)}
    return {"feature": test.feature.name, "missing": bool(test.missing), **values}


def _dump_axis(axis: Axis) -> dict[str, Any]:
    cuts = {"edges": list(axis.edges)} if isinstance(axis, Bands) else {"groups": axis.members()}
    return {"feature": axis.feature.name, **cuts}


def _dump_range(owner: Range | Polynomial) -> dict[str, float | None]:
    if owner.low == owner.high:  # an empty range, which may lie at infinity
        return {"low": 0.0, "high": 0.0}
    limits = {"low": owner.low, "high": owner.high}
    return {key: limit if np.isfinite(limit) else None for key, limit in limits.items()}


def _load_factor(entry: Entry, features: Features) -> Factor:
    name = entry.get("name", str)
    entry.place = f"the factor {name!r}"
    term = load_term(Entry(entry.get("term", dict), entry.place), features)
    covariance = entry.get("covariance", list, optional=True)
    if covariance is not None and term.is_discrete:
        covariance = entry.items("covariance", float)
    elif covariance is not None:
        rows = [Entry({"covariance": row}, entry.place) for row in covariance]
        covariance = [row.items("covariance", float) for row in rows]
    arrays: dict[str, Any] = {
        key: np.array(entry.items(key, float)) for key in ("coefficients", "exposure", "actual")
    }
    return Factor(
        name,
        term,
        **arrays,
        base=entry.get("base", int, optional=True),
        n_parameters=entry.get("n_parameters", int),
        covariance=covariance,
    )


def load_term(entry: Entry, features: Features) -> Term:
    """The term of a factor, over features that were loaded."""
    check_choice(f"kind of {entry.place}", kind := entry.get("kind", str), _KINDS)
    _, _, load = _KINDS[kind]
    return load(entry, features)


def _load_table(entry: Entry, features: Features) -> Table:
    return Table(tuple(_load_axis(axis, features) for axis in entry.entries("axes")))


def _load_rule(entry: Entry, features: Features) -> Rule:
    return Rule(tuple(_load_condition(each, features) for each in entry.entries("conditions")))


def _load_polyline(entry: Entry, features: Features) -> Polyline:
    knots = tuple(entry.items("knots", float))
    return Polyline(_feature_of(entry, features), knots, entry.get("extrapolation", str))


def _load_polynomial(entry: Entry, features: Features) -> Polynomial:
    powers = entry.get("degree", int), entry.get("center", float), entry.get("scale", float)
    return Polynomial(_feature_of(entry, features), *powers, *_load_range(entry))


#: For each kind of term: its class, and how its fields are written and read.
_KINDS: dict[str, tuple[type[Term], Callable[[Any], dict[str, Any]], Callable[..., Term]]] = {
    "table": (Table, _dump_table, _load_table),
    "rule": (Rule, _dump_rule, _load_rule),
    "polyline": (Polyline, _dump_polyline, _load_polyline),
    "polynomial": (Polynomial, _dump_polynomial, _load_polynomial),
}


def _feature_of(entry: Entry, features: Features) -> Feature:
    check_known(entry.place, entry.get("feature", str), features)
    return features[entry.get("feature", str)]


def _load_axis(entry: Entry, features: Features) -> Axis:
    if (feature := _feature_of(entry, features)).is_numeric:
        return Bands(feature, tuple(entry.items("edges", float)))
    groups = [Entry({"groups": group}, entry.place) for group in entry.get("groups", list)]
    return Groups.of(feature, [group.items("groups", str) for group in groups])


def _load_condition(entry: Entry, features: Features) -> Condition:
    feature, missing = _feature_of(entry, features), entry.get("missing", bool)
    if feature.is_numeric:
        return Range(feature, *_load_range(entry), missing)
    return OneOf(feature, tuple(entry.items("levels", str)), missing)


def _load_range(entry: Entry) -> tuple[float, float]:
    low, high = entry.get("low", float, optional=True), entry.get("high", float, optional=True)
    return -np.inf if low is None else low, np.inf if high is None else high


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _refuse_repeats((key for key, _ in pairs), "the key")
    return dict(pairs)


def _refuse_repeats(names: Iterable[str], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} {listed(repeated)} is listed twice; remove one")
