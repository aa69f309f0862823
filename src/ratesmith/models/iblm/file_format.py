"""The file that holds a fitted IBLM. docs/methods/iblm.md specifies it."""

import hashlib
import json
from typing import Any, NamedTuple

import numpy as np

from ratesmith.blackbox.calling.libraries import library_of, native_booster
from ratesmith.data.checks import check_choice
from ratesmith.data.features import Feature
from ratesmith.data.unseen import code_of
from ratesmith.models.iblm.contributions import TreeBooster
from ratesmith.models.iblm.pricing import BoostedTariff
from ratesmith.models.iblm.trim import Balance, read_trim
from ratesmith.tariff import Tariff
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.json_format import Entry

FORMAT, VERSION = "ratesmith-iblm", json_format.VERSION

_ARRAYS = ("exposure", "predictor", "correction")


class SavedIBLM(NamedTuple):
    """A fitted model, and how it finds its columns."""

    model: BoostedTariff
    trim: Any
    exposure: str | None
    columns: list[str]
    has_names: bool
    dropped: dict[str, str]


def to_document(saved: SavedIBLM) -> dict[str, Any]:
    """The model as plain data."""
    model, balance = saved.model, saved.model.balance
    sides = saved.trim if isinstance(saved.trim, tuple | list) else [saved.trim] * 2
    down, up = (None if side is None else float(side) for side in sides)
    content = {
        "columns": saved.columns,
        "has_names": saved.has_names,
        "exposure": saved.exposure,
        "dropped": saved.dropped,
        "trim": {"down": down, "up": up},
        "tariff": json_format.to_document(model.tariff),
        "intercept_error": model.intercept_error,
        "features": [
            {key: getattr(feature, key) for key in ("name", "kind", "has_missing")}
            | {"levels": list(feature.levels), "fallback": model.fallbacks[name]}
            for name, feature in model.features.items()
        ],
        "balance": {name: getattr(balance, name).tolist() for name in _ARRAYS}
        | {"total_actual": balance.total_actual},
        "booster": _dump_booster(model),
    }
    version = json_format.version_of(model.tariff)  # the versions differ only in their tariff
    return {"format": FORMAT, "version": version, "sha256": checksum(content), "model": content}


def from_document(document: Any) -> SavedIBLM:
    """A model from plain data. No booster's parser sees text that fails the checksum."""
    top = Entry(document)
    top.check_format(FORMAT, VERSION)
    if top.get("sha256", str) != checksum(top.get("model", dict)):
        raise ValueError(
            "its content does not match its checksum, so it was damaged or edited; restore the "
            "file, or save the model again"
        )
    entry = Entry(top.get("model", dict), "the model")
    tariff = json_format.from_document(Tariff, entry.get("tariff", dict))
    features, fallbacks = json_format.load_features(entry)
    for name, feature in features.items():
        code_of(feature, fallbacks[name])
    sums = Entry(entry.get("balance", dict), "the balance")
    arrays = {name: np.array(sums.items(name, float)) for name in _ARRAYS}
    balance = Balance(**arrays, total_actual=sums.get("total_actual", float))
    limits = Entry(entry.get("trim", dict), "the trim")
    down, up = (limits.get(side, float, optional=True) for side in ("down", "up"))
    trim = down if down == up else (down, up)
    read_trim(trim, tariff.family.link)
    booster = _load_booster(entry.get("booster", dict, optional=True), (*features.values(),))
    error = entry.get("intercept_error", float, optional=True)
    return SavedIBLM(
        BoostedTariff(tariff, error, booster, fallbacks, balance),
        trim,
        entry.get("exposure", str, optional=True),
        entry.items("columns", str),
        entry.get("has_names", bool),
        entry.get("dropped", dict),
    )


def checksum(content: dict[str, Any]) -> str:
    """Of the data and not of its spelling, so that re-indenting or re-encoding does no harm."""
    plain = json.loads(json.dumps(content), parse_int=_number, parse_float=_number)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def _number(text: str) -> float:
    return float(text) + 0.0  # other tools write 1.0 as 1, and -0.0 as 0


def _dump_booster(model: BoostedTariff) -> dict[str, str] | None:
    if model.booster is None:
        return None
    if not isinstance(model.booster, TreeBooster):
        raise TypeError(
            f"only a LightGBM or XGBoost booster can be saved as JSON, not "
            f"{type(model.booster.model).__name__}; use pickle for this model"
        )
    booster = native_booster(model.booster.model)
    if library_of(booster) == "lightgbm":
        return {"library": "lightgbm", "text": booster.model_to_string()}
    return {"library": "xgboost", "text": booster.save_raw("json").decode()}


def _load_booster(content: Any, features: tuple[Feature, ...]) -> TreeBooster | None:
    if content is None:
        return None
    entry = Entry(content, "the booster")
    library, text = entry.get("library", str), entry.get("text", str)
    check_choice("library", library, ("lightgbm", "xgboost"))
    if library == "xgboost":
        import xgboost

        # XGBoost's errors are ValueErrors already.
        return TreeBooster(xgboost.Booster(model_file=bytearray(text.encode())), features)
    import lightgbm

    try:
        return TreeBooster(lightgbm.Booster(model_str=text), features)
    except lightgbm.basic.LightGBMError as error:
        raise ValueError(f"LightGBM cannot read the booster ({error}); upgrade it") from error
