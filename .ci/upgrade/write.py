"""Run with a release's code: saves every case in the given folder, with the results to expect."""

import pickle
import pkgutil
import sys
from contextlib import suppress
from pathlib import Path

import commands
import joblib
import matplotlib.pyplot as plt
from cases import HAS_REVIEWS, cases
from results import results
from uses import FORMATS, draw, tariff_of

import ratesmith as rs


def plots_of(case):
    """The plots that the release draws of this object. It refuses the others."""
    drawn = []
    for name in sorted(set(rs.plots.__all__) - {"table_of"}):
        with suppress(Exception):
            draw(name, case)
            drawn.append(name)
        plt.close("all")
    return drawn


def save(case, folder):
    it, prices = case.subject, {}
    if (tariff := tariff_of(it)) is not None:
        for suffix, kind in FORMATS.items():
            getattr(tariff, f"to_{kind}")(folder / f"tariff{suffix}")
            prices[f"tariff{suffix}"] = tariff.predict(case.new)
    if getattr(it, "prior", None) is not None:  # a workbook with the pages of a review
        review = {"current": it.prior, "X": case.X, "y": case.y, "exposure": "years"}
        tariff.to_excel(folder / "review.xlsx", **review)
        prices["review.xlsx"] = tariff.predict(case.new)
    # An IBLM file holds LightGBM or XGBoost alone.
    if isinstance(it, rs.IBLMRegressor) and not type(it.estimator_).__module__.startswith(
        "sklearn"
    ):
        it.to_json(folder / "iblm.json")
        prices["iblm.json"] = it.predict(case.new)
    rows = {"X": case.X, "y": case.y, "new": case.new, "is_reported": case.is_reported}
    expected = {"rows": rows, "prices": prices, "results": results(case), "plots": plots_of(case)}
    expected["names"] = [name for name in dir(it) if name[0] != "_" and hasattr(it, name)]
    (folder / "expected").write_bytes(pickle.dumps(expected))
    # After use, so with whatever the object has cached.
    joblib.dump(it, folder / "used.joblib")
    return expected


def main(saved):
    found, drawn = cases(), set()
    for name, case in found.items():
        (saved / name).mkdir()
        (saved / name / "unused.pickle").write_bytes(pickle.dumps(case.subject))
    for name, case in found.items():
        drawn.update(save(case, saved / name)["plots"])
    if HAS_REVIEWS:
        commands.record(saved / commands.FOLDER)
    modules = [module.name for module in pkgutil.walk_packages(rs.__path__, "ratesmith.")]
    (saved / "modules.txt").write_text("\n".join(m for m in modules if "conftest" not in m))

    classes = {name for name in rs.__all__ if isinstance(getattr(rs, name), type)}
    classes -= {type(case.subject).__name__ for case in found.values()}
    if absent := classes | set(rs.plots.__all__) - drawn - {"table_of"}:
        sys.exit(f"no case has {sorted(absent)}; add one to cases.py")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
