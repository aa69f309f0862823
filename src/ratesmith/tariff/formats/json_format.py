"""The JSON format. docs/file-formats.md specifies it."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import cycle
from typing import Any, TypeAlias, TypeVar, get_args

import numpy as np

from ratesmith._files import PathLike, loading, read_bytes, write_text
from ratesmith.data.checks import check_choice, check_known, listed
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.unseen import Fallback
from ratesmith.exceptions import warn
from ratesmith.tariff.core import CALIBRATION, Kind, Tariff
from ratesmith.tariff.factor import Calibration, Factor
from ratesmith.terms import Bands, Groups, OneOf, Polyline, Polynomial, Range, Rule, Table, Term

FORMAT, VERSION = "ratesmith-tariff", 3
_SINCE_VERSION_3: dict[str, type] = {"followed": str, "event": str, "fitted_with": dict}

Features: TypeAlias = dict[str, Feature]
Loaded = TypeVar("Loaded")

_ARRAYS = ("coefficients", "exposure", "actual")
_KINDS = {Table: "table", Rule: "rule", Polyline: "polyline", Polynomial: "polynomial"}
#: The fields of each term, axis and condition, with their types, in the order of the file.
_FIELDS: dict[type, dict[str, Any]] = {
    Table: {"axes": list},
    Rule: {"conditions": list},
    Polyline: {"feature": str, "knots": list[float], "extrapolation": str},
    Polynomial: {"feature": str, "degree": int}
    | dict.fromkeys(("center", "scale", "low", "high"), float),
    Bands: {"feature": str, "edges": list[float]},
    Groups: {"feature": str, "groups": list[list[str]]},
    Range: {"feature": str, "missing": bool, "low": float, "high": float},
    OneOf: {"feature": str, "missing": bool, "levels": list[str]},
}
#: The class of what these fields list: over a feature with levels, and over a numeric one.
_PARTS: dict[str, tuple[type, type]] = {"axes": (Groups, Bands), "conditions": (OneOf, Range)}
#: What null stands for.
_NO_LIMIT = {"low": -np.inf, "high": np.inf}


def write_document(path: PathLike, document: dict[str, Any]) -> None:
    """Write plain data as JSON, whole or not at all."""
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_document(path: PathLike, load: Callable[[Any], Loaded]) -> Loaded:
    """Parse a JSON file and `load` it. Any fault gives a ValueError that names the file."""
    content = read_bytes(path)
    with loading(path):
        try:
            text = content.decode(json.detect_encoding(content))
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

    def items(self, key: str, kind: Any) -> list[Any]:
        """A list of one type, which may be a list in turn, as in `list[float]`."""
        values = self.get(key, list)
        if inner := get_args(kind):
            return [Entry({key: value}, self.place).items(key, *inner) for value in values]
        return [self._checked(key, value, kind) for value in values]

    def entries(self, key: str) -> list[Entry]:
        values = self.get(key, list)
        return [Entry(value, f"{self.place}, {key}[{n}]") for n, value in enumerate(values)]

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
    if _edited(tariff) or any(getattr(tariff, name) is not None for name in _SINCE_VERSION_3):
        return 3
    return 2 if tariff.history or tariff.loadings else 1


def _edited(tariff: Tariff) -> list[str]:
    """The names in `edited` that the tariff has. A pickle may list rules that a grid replaced."""
    own = [f.name for f in tariff.factors] + [CALIBRATION] * (tariff.calibration is not None)
    return [name for name in tariff.edited if name in own]


def to_document(tariff: Tariff) -> dict[str, Any]:
    """The tariff as plain data."""
    steps, version = tariff.calibration, version_of(tariff)
    records = {"history": list(tariff.history), "loadings": dict(tariff.loadings)}
    return {
        "format": FORMAT,
        "version": version,
        **(records if version > 1 else {}),
        **({name: getattr(tariff, name) for name in _SINCE_VERSION_3} if version > 2 else {}),
        **({"edited": _edited(tariff)} if version > 2 else {}),
        "family": tariff.family.name,
        "power": tariff.family.power,
        "link": tariff.family.link.name,
        "offset": tariff.offset,
        "handle_unknown": tariff.handle_unknown,
        "intercept": tariff.intercept,
        "intercept_error": tariff.intercept_error,
        "total_exposure": tariff.total_exposure,
        "total_actual": tariff.total_actual,
        "features": dump_features(tariff.features, tariff.fallbacks),
        "factors": list(map(_dump_factor, tariff.factors)),
        "calibration": steps and {name: array.tolist() for name, array in vars(steps).items()},
    }


def from_document(kind: type[Kind], document: Any) -> Kind:
    """A tariff from plain data, with every field checked."""
    top = Entry(document)
    top.check_format(FORMAT, VERSION)
    features, fallbacks = load_features(top)
    calibration = None
    if (content := top.get("calibration", dict, optional=True)) is not None:
        steps = Entry(content, "the calibration")
        arrays = [np.array(steps.items(key, float)) for key in ("edges", "values", "exposure")]
        calibration = Calibration(*arrays)
    history, loadings = [], {}
    if top.get("version", int) > 1:
        history, amounts = top.items("history", str), Entry(top.get("loadings", dict), "loadings")
        loadings = {name: amounts.get(name, float) for name in amounts.content}
    later = {name: own for name, own in _SINCE_VERSION_3.items() if name in top.content}
    tariff = kind(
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
        edited=tuple(top.items("edited", str)) if "edited" in top.content else (),
        history=tuple(history),
        loadings=loadings,
        **{name: top.get(name, own, optional=True) for name, own in later.items()},
    )
    if lost := sorted({*tariff.edited} - {*_edited(tariff)}):
        raise ValueError(f"'edited' names {listed(lost)}, which is no factor of it; correct that")
    return tariff


def dump_features(features: Features, fallbacks: Mapping[str, Fallback]) -> list[dict[str, Any]]:
    return [
        {"name": name, "kind": feature.kind, "levels": list(feature.levels)}
        | {"has_missing": feature.has_missing, "fallback": fallbacks.get(name)}
        for name, feature in features.items()
    ]


def load_features(owner: Entry) -> tuple[Features, dict[str, Fallback]]:
    """The features that an object lists, and the fallback of each."""
    features: Features = {}
    fallbacks = {}
    for entry in owner.entries("features"):
        name, kind = entry.get("name", str), entry.get("kind", str)
        levels = tuple(entry.items("levels", str))
        _refuse_repeats([*features, name], "the feature")
        _refuse_repeats(levels, f"in {name!r}, the level")
        check_choice(f"kind of {name!r}", kind, ("numeric", "ordinal", "nominal"))
        features[name] = Feature(name, kind, levels, entry.get("has_missing", bool))
        fallbacks[name] = entry.get("fallback", float if kind == "numeric" else str, optional=True)
    return features, fallbacks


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


def _dump_factor(factor: Factor) -> dict[str, Any]:
    if (kind := _KINDS.get(type(factor.term))) is None:
        raise TypeError(f"a term of type {type(factor.term).__name__} cannot be saved")
    return {
        "name": factor.name,
        "term": {"kind": kind, **_dump_part(factor.term)},
        **{key: getattr(factor, key).tolist() for key in _ARRAYS},
        "base": factor.base,
        "n_parameters": factor.n_parameters,
        "covariance": None if factor.covariance is None else factor.covariance.tolist(),
    }


def _load_factor(entry: Entry, features: Features) -> Factor:
    name = entry.get("name", str)
    entry.place = f"the factor {name!r}"
    term = load_term(Entry(entry.get("term", dict), entry.place), features)
    if (covariance := entry.get("covariance", list, optional=True)) is not None:
        covariance = entry.items("covariance", float if term.is_discrete else list[float])
    coefficients, exposure, actual = (np.array(entry.items(key, float)) for key in _ARRAYS)
    base, n_parameters = entry.get("base", int, optional=True), entry.get("n_parameters", int)
    return Factor(name, term, coefficients, exposure, actual, base, n_parameters, covariance)


def load_term(entry: Entry, features: Features) -> Term:
    """The term of a factor, over features that were loaded."""
    classes = {kind: term_class for term_class, kind in _KINDS.items()}
    check_choice(f"kind of {entry.place}", kind := entry.get("kind", str), classes)
    term: Term = _load_part(classes[kind], entry, features)
    return term


def _dump_part(part: Any) -> dict[str, Any]:
    """The fields of a term, an axis or a condition."""
    fields = {}
    for key, kind in _FIELDS[type(part)].items():
        value = part.members() if key == "groups" else getattr(part, key)
        if key == "feature":
            value = value.name
        elif key in _PARTS:
            value = list(map(_dump_part, value))
        elif key in _NO_LIMIT:  # an empty range may lie at infinity
            value = 0.0 if part.low == part.high else value if np.isfinite(value) else None
        elif kind is bool or get_args(kind):
            value = kind(value)
        fields[key] = value
    return fields


def _load_part(part_class: type, entry: Entry, features: Features) -> Any:
    """A term, an axis or a condition, from its fields."""
    fields: dict[str, Any] = {}
    for key, kind in _FIELDS[part_class].items():
        if key == "feature":
            fields[key] = _feature_of(entry, features)
        elif key in _PARTS:
            fields[key] = tuple(
                _load_part(_PARTS[key][_feature_of(each, features).is_numeric], each, features)
                for each in entry.entries(key)
            )
        elif key in _NO_LIMIT:
            limit = entry.get(key, float, optional=True)
            fields[key] = _NO_LIMIT[key] if limit is None else limit
        elif inner := get_args(kind):
            fields[key] = tuple(entry.items(key, *inner))
        else:
            fields[key] = entry.get(key, kind)
    return Groups.of(*fields.values()) if part_class is Groups else part_class(**fields)


def _feature_of(entry: Entry, features: Features) -> Feature:
    check_known(entry.place, entry.get("feature", str), features)
    return features[entry.get("feature", str)]


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    _refuse_repeats((key for key, _ in pairs), "the key")
    return dict(pairs)


def _refuse_repeats(names: Iterable[str], what: str) -> None:
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{what} {listed(repeated)} is listed twice; remove one")
