"""Run with today's code: opens what a release saved in the given folder, and uses it."""

import pickle
import sys
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import commands
import joblib
from cases import Case
from checks import Checks
from results import assert_same, results
from uses import FORMATS, draw, uses

import ratesmith as rs


def check_files(check, folder, expected):
    for file, prices in expected["prices"].items():
        with check(f"{folder.name}: {file}"):
            owner = rs.IBLMRegressor if file == "iblm.json" else rs.Tariff
            loaded = getattr(owner, f"from_{FORMATS[Path(file).suffix]}")(folder / file)
            assert_same(loaded.predict(expected["rows"]["new"]), prices)
            if owner is rs.IBLMRegressor:
                found = loaded.beta_corrections(expected["rows"]["new"][:3])
                assert_same(found, expected["results"]["beta_corrections"])


def check_pickles(check, folder, expected):
    with check(f"{folder.name}: pickle"):
        unused = pickle.loads((folder / "unused.pickle").read_bytes())
        assert_same(results(Case(unused, **expected["rows"])), expected["results"])
    with check(f"{folder.name}: joblib"):
        case = Case(joblib.load(folder / "used.joblib"), **expected["rows"])
        assert_same(results(case), expected["results"])
        lost = [name for name in expected["names"] if not hasattr(case.subject, name)]
        assert not lost, f"it has lost {lost}"
        with check(f"{folder.name}: pickled again"):
            again = replace(case, subject=pickle.loads(pickle.dumps(case.subject)))
            assert_same(results(again), expected["results"])
        for name, use in uses(case).items():
            with check(f"{folder.name}: {name}"):
                use()
        for name in expected["plots"]:
            with check(f"{folder.name}: plots.{name}"):
                draw(name, case)


def main(saved):
    check = Checks("Files, pickles, commands and module paths")
    for record in sorted(saved.glob("*/expected")):
        expected = pickle.loads(record.read_bytes())
        check_pickles(check, record.parent, expected)
        check_files(check, record.parent, expected)
    if (saved / commands.FOLDER).exists():
        commands.repeat(check, saved / commands.FOLDER)
    for module in (saved / "modules.txt").read_text().split():
        with check(f"import {module}"):
            import_module(module)
    check.finish()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
