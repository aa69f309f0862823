"""The report, from its sections to the file."""

import warnings
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from ratesmith._files import PathLike, replacing
from ratesmith._optional import import_optional
from ratesmith.data.checks import check_number
from ratesmith.exceptions import RatesmithWarning
from ratesmith.plots._subject import Scored
from ratesmith.report import overview, record
from ratesmith.report.blocks import Block, readable
from ratesmith.report.findings import findings
from ratesmith.report.rating import Rating
from ratesmith.tariff.edit.balancing import read_book


def write_report(
    model: Any,
    X: Any,
    y: Any,
    path: PathLike,
    *,
    sample_weight: Any = None,
    exposure: str | None = None,
    black_box: Any = None,
    title: str = "Tariff review",
    max_levels: int = 200,
) -> None:
    """Write one HTML page for a reviewer. It needs no network, and prints well.

    It has the data, the accuracy beside the black box's, each factor's plot and table, pairs,
    rules, calibration, warnings, settings and versions. A failed write leaves any existing file
    as it was. This needs the `report` extra.

    Parameters
    ----------
    model : regressor, pipeline, search or Tariff
        Fitted. A pipeline or search must end in a ratesmith regressor.
    X : frame or array
        The policies, with the columns of training; best rows that the model was not fitted to.
    y : array-like
        Totals if there is an exposure column, and rates otherwise.
    path : str or path
    sample_weight : array-like, optional
        The weight of each rate: its exposure.
    exposure : str, optional
        The exposure column, which makes `y` a total. The default is the regressor's own; a
        `Tariff` has none.
    black_box : model, Tariff, function or array-like, optional
        What to compare with, or its rates. The default is the model's own black box; for an
        `IBLMRegressor`, its GLM.
    title : str, default="Tariff review"
    max_levels : int, default=200
        The most rows of a table. Of more, it shows the levels with most exposure, or the rules
        that matter most, and says so.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from ratesmith import GLMRegressor
    >>> policies, claims = {"zone": list("AABB")}, [0, 2, 3, 5]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "review.html")
    ...     write_report(GLMRegressor().fit(policies, claims), policies, claims, path)
    ...     "the training rows" in path.read_text("utf-8")
    True
    """
    check_number("max_levels", max_levels, 1, whole=True)
    if y is None:
        raise ValueError("y is None; a report needs the claims or costs of the rows")
    jinja = import_optional("jinja2")
    import_optional("matplotlib")
    environment = jinja.Environment(
        autoescape=True, undefined=jinja.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["readable"] = readable
    template = environment.from_string((files(__package__) / "page.html").read_text("utf-8"))

    with replacing(path) as temporary:  # first, so that a wrong folder is refused before the work
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RatesmithWarning)
            rows = Scored.of(model, X, y, sample_weight, exposure)
            sections = _sections(rows, black_box, max_levels)
        # Each step that prices the rows repeats a warning. The page and the user get it once.
        distinct = {str(one.message): one for one in caught}
        own = [text for text, one in distinct.items() if issubclass(one.category, RatesmithWarning)]
        sections["Warnings"] = findings(rows, own, black_box)
        for one in distinct.values():
            warnings.warn(one.message, stacklevel=2)
        page = template.render(
            title=title,
            date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
            sections={name: blocks for name, blocks in sections.items() if blocks},
        )
        temporary.write_bytes(page.encode("utf-8"))


def _sections(rows: Scored, black_box: Any, max_levels: int) -> dict[str, list[Block]]:
    book = read_book(rows.subject.tariff, rows.frame, rows.y, rows.weight, None)
    rating = Rating(rows, book, max_levels)
    return {
        "Summary": [overview.provenance(rows, rating.tallies), *overview.summary(rows)],
        "Warnings": [],
        "Data": overview.data(rows),
        "Accuracy": overview.scores(rows, black_box),
        "Factors": rating.factors(),
        "Pairs": rating.pairs(),
        "Rules": rating.rules(),
        "Booster": record.booster(rows),
        "Calibration": overview.calibration(rows, book),
        "Selection": record.selection(rows),
        "Settings": record.settings(rows.subject, black_box),
    }
