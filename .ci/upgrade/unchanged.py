"""Records fits, exports and reports for a spread of settings, or compares them with a record."""

import difflib
import pickle
import re
import sys
import warnings
from contextlib import chdir
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import openpyxl
from cases import cases
from checks import Checks
from results import assert_same, results
from uses import FORMATS, draw, exposure_for, tariff_of

import ratesmith as rs

DIALECTS = ["duckdb", "postgresql", "sqlite", "spark"]


def outcome(work):
    """Its result as text, or its refusal; with any warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            text = str(work())
        except (ValueError, TypeError, KeyError, AssertionError) as error:
            text = repr(error)
    ours = [each for each in caught if issubclass(each.category, rs.exceptions.RatesmithWarning)]
    return "\n".join([text, *(str(each.message) for each in ours)])


def written(write, name):
    """A file's text; of a workbook, each cell with its number format."""
    write(name)
    if not name.endswith(".xlsx"):
        return Path(name).read_text("utf-8")
    rows = (row for sheet in openpyxl.load_workbook(name) for row in sheet.iter_rows())
    cells = (cell for row in rows for cell in row if cell.value is not None)
    return "\n".join(f"{cell!r} {cell.value!r} {cell.number_format}" for cell in cells)


def exports(case):
    """By name, a function that gives the text of an export, or of an edit's result."""
    if (tariff := tariff_of(case.subject)) is None:
        return {}

    def as_json(make):
        return written(make().to_json, "other.json")

    found = {"print": partial(repr, tariff), "html": tariff._repr_html_}
    found["pmml"] = partial(written, tariff.to_pmml, "tariff.pmml")
    for suffix, kind in FORMATS.items():
        found[kind] = partial(written, getattr(tariff, f"to_{kind}"), f"tariff{suffix}")
        load = partial(getattr(rs.Tariff, f"from_{kind}"), f"tariff{suffix}")
        found[f"from_{kind}"] = partial(as_json, load)
    for dialect in DIALECTS:
        for style in ("robust", "plain"):
            found[f"{dialect} {style}"] = partial(tariff.to_sql, "policies", dialect, style=style)
    edits = {
        "from_frame": lambda: rs.Tariff.from_frame(tariff.to_frame()),
        "cap": lambda: tariff.cap(0.8, 1.3),
        "round": lambda: tariff.round(1, base_decimals=2),
        "simplify": lambda: tariff.simplify(0.2),
        "move_base": lambda: tariff.move_base("age", 70),
        "set_relativity": lambda: tariff.set_relativity("age", 20, 1.5),
        "merge_levels": lambda: tariff.merge_levels("zone", ["N", "01"]),
        "drop_factor": lambda: tariff.drop_factor("age"),
        "add_factor": lambda: tariff.add_factor("channel", {"agent": 1.0, "online": 0.9}),
        "multiply": lambda: tariff * tariff.round(1),
        "blend": lambda: tariff.blend(tariff.round(1), 0.3),
    }
    return found | {name: partial(as_json, edit) for name, edit in edits.items()}


def reports(case):
    """By name, a function that gives the text of the report, or of a plot's table."""
    if not case.is_reported:
        return {}

    def report():
        write = partial(rs.write_report, case.subject, case.X, case.y, **exposure_for(case))
        text = re.sub(r"data:image[^\"]*|<svg.*?</svg>", "", written(write, "r.html"), flags=re.S)
        return re.sub(r"Written by[^<]*", "", text)  # it has the time

    def table(name):
        return rs.plots.table_of(draw(name, case)).to_csv(float_format="%.8g")

    names = sorted(set(rs.plots.__all__) - {"table_of"})
    return {"report": report} | {name: partial(table, name) for name in names}


def record(folder):
    for name, case in cases().items():
        found = {"fits": results(case)}
        with TemporaryDirectory() as scratch, chdir(scratch):
            for part in (exports, reports):
                found[part.__name__] = {key: outcome(work) for key, work in part(case).items()}
                plt.close("all")
        (folder / f"{name}.pickle").write_bytes(pickle.dumps((case, found)))


def compare(folder, parts, wanted):
    check, fitted = Checks("Unchanged"), cases() if "fits" in parts else {}
    for file in sorted(file for file in folder.glob("*.pickle") if wanted in file.stem):
        case, recorded = pickle.loads(file.read_bytes())
        if fitted and file.stem != "search":  # its results hold times
            with check(f"{file.stem}: fits"):
                assert_same(results(fitted[file.stem]), recorded["fits"])
        for part in (part for part in (exports, reports) if part.__name__ in parts):
            with check(f"{file.stem}: {part.__name__}"):
                for key, work in part(case).items():
                    texts = recorded[part.__name__][key], outcome(work)
                    lines = difflib.unified_diff(*map(str.splitlines, texts), lineterm="", n=0)
                    assert texts[0] == texts[1], "\n".join([key, *lines])[:1500]
    check.finish()


if __name__ == "__main__":
    folder, action, *wanted = sys.argv[1:]
    if action == "record":
        record(Path(folder))
    else:
        compare(Path(folder), action.split(","), "".join(wanted))
