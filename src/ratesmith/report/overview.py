"""The rows under review, and how well the model prices them."""

import numpy as np
import pandas as pd

from ratesmith import metrics, plots
from ratesmith._typing import Floats
from ratesmith.data.labels import label_of
from ratesmith.plots import accuracy, binary
from ratesmith.plots._subject import Scored
from ratesmith.plots._values import effect_text
from ratesmith.report.blocks import Block, Grid, Picture, Text, amount, formatted, number, quotient
from ratesmith.tariff import Tariff
from ratesmith.tariff.tables import shape_of
from ratesmith.terms import Rule, Table

_MAX_COLUMNS, _MAX_PLOTS = 200, 30
_MEASURES = (
    "Deviance measures the error of the prices, and lower is better. The Gini index measures how "
    "well they sort low risks from high: a flat rate scores 0."
)
_AUC = " AUC is the chance that a row with the event is rated above one without."


def summary(rows: Scored) -> list[Block]:
    """The model and the rows in a few figures."""
    tariff, weight = rows.subject.tariff, rows.weight
    family, actual = tariff.family, float(weight @ rows.y)
    power = f" {family.power:g}" if family.name == "tweedie" else ""
    n_ignored = len(rows.kept) - len(weight)
    facts = {
        "model": " \N{RIGHTWARDS ARROW} ".join(type(step).__name__ for step in rows.subject.steps),
        "family and link": f"{family.name}{power}, {family.link.name}",
        "tariff": f"factors: {len(tariff.factors):,}; parameters: {tariff.n_parameters:,}",
        **_base_rate(tariff),
        "rows": f"{len(weight):,}" + f" ({n_ignored:,} more have no weight)" * (n_ignored > 0),
        "exposure": amount(weight.sum()),
        "actual total": amount(actual),
        "actual rate": number(actual / weight.sum()),
        "predicted rates": f"{number(rows.prices.min())} to {number(rows.prices.max())}",
    }
    if tariff.offset is not None:
        facts["offset"] = tariff.offset
    model, subject = rows.subject.steps[-1], rows.subject
    if hasattr(model, "classes_"):
        facts["event"] = f"{label_of(model.classes_[1])}, as against {label_of(model.classes_[0])}"
    if subject.large_loss is not None:
        facts["large losses"] = (
            f"relativities from costs capped at {amount(subject.large_loss)} a claim"
        )
    if subject.controls is not None:
        facts["controls"] = ", ".join(map(str, model.controls))
    if (limit := subject.max_change) is not None:
        facts["limit on changes"] = f"{100 * limit:g}% from the prior, for each training policy"
    return [Grid([], list(facts.items()), 2)]


def _base_rate(tariff: Tariff) -> dict[str, str]:
    """With a line for each loading that it includes."""
    whole = {"base rate": number(tariff.base_rate, 6)}
    if not tariff.loadings:
        return whole
    bare = tariff.family.link.inverse(tariff.intercept - sum(tariff.loadings.values()))
    loadings = {
        f"loading: {name}": effect_text(tariff, one) for name, one in tariff.loadings.items()
    }
    return {"base rate before loadings": number(bare, 6), **loadings, **whole}


def data(rows: Scored) -> list[Block]:
    """A line for each feature."""
    tariff, names = rows.subject.tariff, _features(rows)
    dropped = getattr(rows.subject.steps[-1], "dropped_", {})
    lines = []
    for name in names[:_MAX_COLUMNS]:
        own = [f.term for f in tariff.factors if name in [one.name for one in f.term.features]]
        n_rules = sum(isinstance(term, Rule) for term in own)
        uses = [
            shape_of(term) for term in own if len(term.features) == 1 and shape_of(term) != "rule"
        ]
        n_pairs = len(own) - n_rules - len(uses)
        uses += [f"{what}: {n}" for what, n in (("pairs", n_pairs), ("rules", n_rules)) if n]
        column = rows.frame[name]
        has_levels = name in tariff.features and not tariff.features[name].is_numeric
        missing = rows.weight @ column.isna().to_numpy() / rows.weight.sum()
        use = "; ".join(uses) or f"no ({dropped.get(name, 'not selected')})"
        lines.append([name, _values(column, rows.weight, has_levels), use, f"{missing:.1%}"])
    grid = Grid(["feature", "values", "in the tariff", "missing"], lines, 3)
    return [grid, *_rest(len(names), _MAX_COLUMNS, "features")]


def scores(rows: Scored, black_box: object) -> list[Block]:
    """The model's accuracy beside the black box's, or whatever else it can be set against."""
    found, settings = rows.rival(black_box), rows.settings
    predictions = dict([("model", rows.rates), *([found] if found else [])])
    can_rank = rows.y.min() >= 0 < rows.y.max()
    lines = [
        [
            name,
            number(metrics.deviance(rows.y, rates, **settings), 6),
            formatted(metrics.deviance_explained(rows.y, rates, **settings), ".2%"),
            formatted(metrics.gini(rows.y, rates, **settings) if can_rank else np.nan, ".3f"),
            formatted(quotient(float(rows.weight @ rows.y), float(rows.weight @ rates)), ".3f"),
        ]
        for name, rates in predictions.items()
    ]
    headings = ["", "mean deviance", "deviance explained", "Gini", "actual / expected"]
    if is_binary := binary.has_both_outcomes(rows):
        headings.append("AUC")
        for line, rates in zip(lines, predictions.values(), strict=True):
            line.append(f"{binary.area_under(binary.roc_table(rows, rates)):.3f}")
    blocks: list[Block] = [Text(_MEASURES + _AUC * is_binary, "note"), Grid(headings, lines)]
    if found is None:
        blocks.append(Text("There is no black box to compare with on these rows.", "note"))
    else:
        name, other = found
        gap = metrics.delta_deviance(rows.y, rows.rates, other, **settings)
        if np.isfinite(gap):
            side = "above" if gap > 0 else "below"
            blocks.append(
                Text(f"The model's deviance is {abs(gap):.2%} {side} that of the {name}.")
            )
        if name == "black box" and rows.subject.tariff.offset is not None:
            text = "The offset is added to the black box's prediction, unless it learned it."
            blocks.append(Text(text, "note"))
        blocks.append(Picture.of(accuracy.draw_fidelity, rows, name, other, 3_000))

    def curves(ax: object) -> object:
        for name, rates in predictions.items():
            ax = (binary.draw_roc if is_binary else accuracy.draw_concentration)(
                rows, name, rates, ax
            )
        return ax

    if can_rank:
        blocks.append(Picture.of(curves))
    if found is not None:
        blocks.append(Picture.of(accuracy.draw_double_lift, rows, *found, 10))
    return blocks


def calibration(rows: Scored) -> list[Block]:
    """Actual against expected, by price and by feature."""
    table = metrics.lift(rows.y, rows.rates, **rows.settings)
    lines = [
        [
            str(row.Index),
            *map(amount, (row.exposure, row.actual, row.expected)),
            *map(number, (row.actual_rate, row.expected_rate)),
            formatted(quotient(row.actual, row.expected), ".3f"),
        ]
        for row in table.itertuples()
    ]
    headings = ["bin", "exposure", "actual", "expected", "actual rate", "expected rate", "A/E"]
    plot = plots.calibration if rows.subject.tariff.family.is_binomial else plots.lift
    text = "The rows are sorted by expected rate, and cut into bins of about equal exposure."
    blocks: list[Block] = [
        Text(text, "note"),
        Picture.of(plot, rows, None, None),
        Grid(headings, lines),
    ]
    # The tariff's own features first, in case there are too many to draw.
    rated = rows.subject.tariff.features
    names = sorted(_features(rows), key=lambda name: name not in rated)
    names = [name for name in names if not _has_a_row_a_level(rows, name)]
    names = [name for name in names if rows.frame[name].nunique(dropna=False) > 1]
    if names:
        text = "Features that the tariff leaves out, and those that it bands or groups."
        blocks += [Text("By feature", "heading"), Text(text, "note")]
    for name in names[:_MAX_PLOTS]:
        blocks.append(Picture.of(plots.actual_vs_expected, rows, name, None, None, max_levels=80))
    return [*blocks, *_rest(len(names), _MAX_PLOTS, "features")]


def _has_a_row_a_level(rows: Scored, name: str) -> bool:
    """Whether the factor's own chart shows all that one by feature would."""
    term = rows.terms[name].term if name in rows.terms else None
    return isinstance(term, Table) and term.axes[0].n_known == len(term.features[0].levels)


def _features(rows: Scored) -> list[str]:
    names = getattr(rows.subject.last, "_features", rows.subject.tariff.features)
    return [name for name in names if name in rows.frame.columns]


def _values(column: pd.Series, weight: Floats, has_levels: bool) -> str:
    known = column.notna().to_numpy()
    if not known.any():
        return "all missing"
    if column.dtype.kind in "fiu" and not has_levels:
        numbers = column[known].to_numpy(dtype=float)
        mean = np.average(numbers, weights=weight[known])
        if np.abs(numbers).max() < 10_000:  # without a separator, as a year is written
            return (
                f"{numbers.min():.7g} to {numbers.max():.7g}, mean {number(mean).replace(',', '')}"
            )
        return f"{numbers.min():,.7g} to {numbers.max():,.7g}, mean {number(mean)}"
    codes, levels = pd.factorize(column[known])
    shares = np.bincount(codes, weight[known]) / weight.sum()
    largest = f"{label_of(levels[shares.argmax()])} ({shares.max():.0%})"
    return f"levels: {len(levels):,}; largest: {largest}"


def _rest(count: int, limit: int, what: str) -> list[Block]:
    return [Text(f"{count - limit:,} more {what} are not shown.", "note")] * (count > limit)
