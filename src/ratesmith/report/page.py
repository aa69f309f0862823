"""The report, from its sections to the file."""

import warnings
from datetime import UTC, datetime
from importlib.resources import files
from typing import Any

from ratesmith._files import PathLike, replacing
from ratesmith._optional import import_optional
from ratesmith.data.checks import check_number
from ratesmith.evaluation import Scored, Subject
from ratesmith.evaluation.accuracy import Standing, are_training_rows
from ratesmith.evaluation.association import associations
from ratesmith.evaluation.factors import cell_sums
from ratesmith.evaluation.fidelity import Fidelity
from ratesmith.evaluation.periods import periods_of
from ratesmith.evaluation.scored import GLM_ALONE
from ratesmith.exceptions import RatesmithWarning
from ratesmith.report import fidelity, findings, misfit, overview, record, stability, verdict
from ratesmith.report.blocks import Block, readable
from ratesmith.report.change import Change
from ratesmith.report.controls import controls, unknown_controls
from ratesmith.report.rating import Rating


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
    current: Any = None,
    period: str | None = None,
) -> None:
    """Write one HTML page for a reviewer. It needs no network, and prints well.

    It opens with a verdict and the findings. Then come any change from the tariff in force, the
    data, the accuracy beside the black box's, each factor's plot and table, calibration, history
    and settings. A failed write leaves any existing file as it was. This needs the `report` extra.

    A tariff that was fitted with `fit_to="black_box"` is judged by its fidelity to that black box.
    Any claims are then shown as a check, and give no verdict or finding.

    Parameters
    ----------
    model : regressor, classifier, pipeline, search or Tariff
        Fitted. A pipeline or search must end in a ratesmith regressor or classifier.
    X : frame or array
        The policies, with the columns of training; best rows that the model was not fitted to.
    y : array-like or None
        Totals if there is an exposure column, and rates otherwise. For a classifier, its labels.
        A tariff that follows a black box needs none.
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
    current : Tariff, str or array-like, optional
        The tariff in force, for the price changes and for current, indicated and selected
        relativities. The default is the model's `prior`, if it has one. It may also be a column of
        current premiums, or its name: like `y`, totals if there is an exposure column.
    period : str, optional
        A column of `X`, such as the year, by which to show each factor's actual against expected.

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
    if y is None and Subject.of(model).tariff.followed is None:
        raise ValueError(
            "y is None; a report needs the claims or costs of the rows, unless the tariff was "
            "fitted with fit_to='black_box'"
        )
    if y is None and period is not None:
        raise ValueError(f"period={period!r} sets claims against prices; give y, or drop period")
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
            sections = _sections(rows, black_box, current, period, max_levels, caught)
        # Each step that prices the rows repeats a warning. The user gets it once.
        for one in {str(one.message): one for one in caught}.values():
            warnings.warn(one.message, stacklevel=2)
        page = template.render(
            title=title,
            date=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
            sections={name: blocks for name, blocks in sections.items() if blocks},
        )
        temporary.write_bytes(page.encode("utf-8"))


def _sections(
    rows: Scored, black_box: Any, current: Any, period: Any, limit: int, caught: list[Any]
) -> dict[str, list[Block]]:
    """The page's blocks, by heading. `caught` collects the warnings that making them raises."""
    periods = None if period is None else periods_of(rows.column(period, "period"))
    rating = Rating(rows, cell_sums(rows), limit)
    change, association = Change.of(rows, current), associations(rows)
    other, follows = rows.reference(black_box), rows.tariff.followed is not None
    closeness = None if other is None or other.name == GLM_ALONE else Fidelity(rows, other)
    details = {
        "Summary": overview.summary(rows),
        "Price changes": change.prices() if change else [],
        "Indications": change.relativities(limit) if change else [],
        "Controls": controls(rows, limit),
        "Data": overview.data(rows),
        "Accuracy": overview.scores(rows, other) if rows.has_claims else [],
        "Fidelity": fidelity.section(closeness),
        "Factors": rating.factors(),
        "Pairs": rating.pairs(),
        "Rules": rating.rules(),
        "Booster": record.booster(rows),
        "Periods": stability.by_period(rows, periods, limit) if periods else [],
        "Association": stability.association(association),
        "Calibration": overview.calibration(rows) if rows.has_claims else [],
        "Selection": record.selection(rows),
        "History": record.history(rows.tariff),
        "Settings": record.settings(rows.subject, black_box),
    }
    # The findings come first on the page, but are made last, since they list those warnings.
    messages = [str(one.message) for one in caught if issubclass(one.category, RatesmithWarning)]
    standing = None if follows else Standing.of(rows)
    found = [
        *verdict.worse_than_flat(standing),
        *(() if follows else misfit.of_total(rows)),
        *findings.of_the_fit(rows, dict.fromkeys(messages), other, black_box),
        *unknown_controls(rows),
        *(change.findings() if change else ()),
        *(() if follows else misfit.of_levels(rows)),
        *(misfit.of_periods(rows, periods) if periods and not follows else ()),
        *stability.overlaps(rows, association),
    ]
    is_training = are_training_rows(rows, rating.sums)
    if follows:
        opening = verdict.on_fidelity(rows, closeness, found, is_training)
    else:
        opening = verdict.on_claims(rows, standing, found, is_training)
    if change is not None:
        opening.insert(2, change.headline())
    return {"Verdict": opening, "Findings": findings.listing(found, rows.tariff), **details}
