"""How the model came about: its searches, its settings, and the software."""

import platform
import re
import sys
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from ratesmith import plots
from ratesmith._version import __version__
from ratesmith.evaluation import Scored, Subject
from ratesmith.models.tariff.findings import ALL_OTHER_PAIRS
from ratesmith.report.blocks import Block, Picture, Text, TextTable
from ratesmith.tariff import Tariff

_PACKAGES = ("numpy", "scipy", "pandas", "scikit-learn", "lightgbm", "numba", "matplotlib")
_LONGEST_SETTING = 600


def history(tariff: Tariff) -> list[Block]:
    """Where the tariff came from, and what was done to it."""
    lines = [[str(step), text] for step, text in enumerate(tariff.history, 1)]
    return [TextTable(["step", "record"], lines, 2)] if lines else []


def selection(rows: Scored) -> list[Block]:
    """The model's tests, and a plot of each search that it made."""
    subject = rows.subject
    model = subject.steps[-1]

    def has(name: str) -> bool:
        """Whether the table is worth a plot. A search needs two rows, and a ranking one."""
        table = getattr(model, name, None)
        return isinstance(table, pd.DataFrame) and len(table) > (name != "h_statistics_")

    drawn: list[tuple[Any, dict[str, str], bool]] = [
        (plots.frontier, {}, has("frontier_")),
        (plots.tuning, {}, has("cv_results_") or has("cv_results_main_")),
        (plots.group_counts, {}, has("cv_results_main_")),
        (plots.tuning, {"stage": "pairs"}, has("cv_results_pairs_")),
        (plots.steps, {}, has("steps_")),
        (plots.h_ranking, {}, has("h_statistics_")),
    ]
    pictures = [Picture.of(plot, subject, **given) for plot, given, applies in drawn if applies]
    return [*_tests(model), *pictures]


def _tests(model: Any) -> list[Block]:
    """Every feature's test, any joint test, and those of the pairs and triples that passed."""
    table, rate = getattr(model, "p_values_", None), getattr(model, "false_discovery_rate", None)
    if table is None or table.empty:
        return []
    is_joint = table["term"] == ALL_OTHER_PAIRS
    shown = table[(table["n_features"] == 1) | table["passed"] | is_joint]
    columns = {
        "p-value": [f"{p:.2g}" if p >= 1e-6 else "< 1e-06" for p in shown["p_value"]],
        "shown by the claims": ["yes" if passed else "no" for passed in shown["passed"]],
    }
    burden = "the default false discovery rate"
    burden = burden if rate is None else f"a false discovery rate of {100 * rate:g}%"
    text = (
        f"Each feature was tested against the training claims, given the others, at {burden}. Of "
        f"the pairs and triples, {len(table) - len(shown):,} more failed."
    )
    if getattr(model, "prior", None) is not None:
        text += " The tests are of a change from the prior, not of the prior's own effects."
    if (is_joint & table["passed"]).any():
        text += (
            " Pairs that are too weak to pass alone passed together, so the tariff may have rules "
            "on any of its features. The claims do not show each of those rules by itself."
        )
    return [Text(text, "note"), TextTable.of({"term": shown["term"]}, columns)]


def booster(rows: Scored) -> list[Block]:
    """How far an IBLM's booster moves its GLM's prices."""
    if (model := rows.subject.iblm) is None:
        return []
    drawn = plots.overall_correction, plots.trim_corridor
    return [Picture.of(plot, model, rows.frame) for plot in drawn]


def settings(subject: Subject, black_box: Any) -> list[Block]:
    """Every parameter of every step, what the fit chose, and the versions in use."""
    blocks: list[Block] = []
    for step in subject.steps:
        if isinstance(step, Tariff):
            values = {"handle_unknown": step.handle_unknown, "offset": step.offset}
        else:
            values = step.get_params(deep=False) if hasattr(step, "get_params") else {}
            chosen = re.compile(r"(alpha|l1_ratio|lambda|estimator)\w*_")
            values |= {name: one for name, one in vars(step).items() if chosen.fullmatch(name)}
        lines = [[name, _described(value)] for name, value in values.items()]
        blocks += [Text(type(step).__name__, "heading"), TextTable([], lines, 2)]

    boxes = [black_box, *(getattr(step, "estimator_", None) for step in subject.steps)]
    packages = {type(box).__module__.partition(".")[0] for box in boxes} & {"xgboost", "catboost"}
    versions = [["ratesmith", __version__], ["Python", platform.python_version()]]
    for name in _PACKAGES:
        with suppress(PackageNotFoundError):
            versions.append([name, version(name)])
    versions += [[name, sys.modules[name].__version__] for name in sorted(packages)]
    note = Text("These wrote the report. A model loaded from a file may be older.", "note")
    return [*blocks, Text("Versions", "heading"), note, TextTable([], versions, 2)]


def _described(value: Any) -> str:
    if isinstance(value, Tariff):
        return f"a Tariff of {value.n_parameters:,} parameters"
    text = re.sub(r" at 0x[0-9a-fA-F]+", "", " ".join(repr(value).split()))
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]} …"
