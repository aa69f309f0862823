"""The rows under review, and how well the model prices them."""

import numpy as np
import pandas as pd

from ratesmith import metrics, plots
from ratesmith._typing import Floats
from ratesmith.data.labels import label_of
from ratesmith.evaluation import Scored, accuracy
from ratesmith.evaluation.scored import BLACK_BOX, GLM_ALONE
from ratesmith.report.blocks import Block, Picture, Text, TextTable
from ratesmith.report.figures import amount, amounts, formatted, number, ratios
from ratesmith.report.limits import not_shown
from ratesmith.tariff import Tariff
from ratesmith.tariff.display import cap_in_words

_MAX_COLUMNS, _MAX_PLOTS = 200, 30
_MEASURES = (
    "Deviance measures the error of the prices, and lower is better. The Gini index measures how "
    "well they sort low risks from high: a flat rate scores 0."
)
_AUC = " AUC is the chance that a row with the event is rated above one without."


def summary(rows: Scored) -> list[Block]:
    """The model and the rows in a few figures."""
    tariff, weight = rows.tariff, rows.weight
    family, actual = tariff.family, float(weight @ rows.y)
    power = f" {family.power:g}" if family.name == "tweedie" else ""
    n_ignored = len(rows.kept) - len(weight)
    claims = {"actual total": amount(actual), "actual rate": number(actual / weight.sum())}
    facts = {
        "model": " \N{RIGHTWARDS ARROW} ".join(type(step).__name__ for step in rows.subject.steps),
        "family and link": f"{family.name}{power}, {family.link.name}",
        "tariff": f"factors: {len(tariff.factors):,}; parameters: {tariff.n_parameters:,}",
        **({} if tariff.followed is None else {"follows": tariff.followed}),
        **_base_rate(tariff),
        "rows": f"{len(weight):,}" + f" ({n_ignored:,} more have no weight)" * (n_ignored > 0),
        "exposure": amount(weight.sum()),
        **(claims if rows.has_claims else {}),
        "predicted rates": f"{number(rows.prices.min())} to {number(rows.prices.max())}",
    }
    if tariff.offset is not None:
        facts["offset"] = tariff.offset
    model, subject = rows.subject.steps[-1], rows.subject
    labels = [label_of(one) for one in getattr(model, "classes_", ())][::-1]
    if labels := [*dict.fromkeys(labels if tariff.event is None else [tariff.event, *labels])]:
        facts["event"] = ", as against ".join(labels)
    if subject.large_loss is not None:
        cap = cap_in_words(tariff, subject.large_loss)
        facts["large losses"] = f"relativities from costs {cap}"
    if subject.controls is not None:
        facts["controls"] = ", ".join(map(str, model.controls))
    if (limit := subject.max_change) is not None:
        facts["limit on changes"] = f"{100 * limit:g}% from the prior, for each training policy"
    return [TextTable([], list(facts.items()), 2)]


def _base_rate(tariff: Tariff) -> dict[str, str]:
    """With a line for each loading that it includes."""
    whole = {"base rate": number(tariff.base_rate, 6)}
    if not tariff.loadings:
        return whole
    bare = tariff.family.link.inverse(tariff.intercept - sum(tariff.loadings.values()))
    as_step = tariff._scale.as_step
    loadings = {f"loading: {name}": as_step(one) for name, one in tariff.loadings.items()}
    return {"base rate before loadings": number(bare, 6), **loadings, **whole}


def data(rows: Scored) -> list[Block]:
    """A line for each feature."""
    tariff, names = rows.tariff, rows.feature_names
    dropped = getattr(rows.subject.steps[-1], "dropped_", {})
    is_bare = isinstance(rows.subject.steps[-1], Tariff)  # it does not know what a fit was given
    lines = []
    for name in names[:_MAX_COLUMNS]:
        own = [f.term for f in tariff.factors if name in [one.name for one in f.term.features]]
        n_rules = sum(term.is_rule for term in own)
        uses = [term.description for term in own if not (term.is_rule or term.is_pair)]
        n_pairs = len(own) - n_rules - len(uses)
        uses += [f"{what}: {n}" for what, n in (("pairs", n_pairs), ("rules", n_rules)) if n]
        column = rows.frame[name]
        has_levels = name in tariff.features and not tariff.features[name].is_numeric
        missing = rows.weight @ column.isna().to_numpy() / rows.weight.sum()
        reason = dropped.get(name, "not selected")
        use = "; ".join(uses) or ("no" if is_bare else f"no ({reason})")
        lines.append([name, _values(column, rows.weight, has_levels), use, f"{missing:.1%}"])
    grid = TextTable(["feature", "values", "in the tariff", "missing"], lines, 3)
    return [grid, *not_shown(len(names), _MAX_COLUMNS, "features")]


def scores(rows: Scored, other: Scored | None) -> list[Block]:
    """The model's accuracy beside the black box's, or whatever else it can be set against."""
    models = {one.name: one for one in (rows, other) if one is not None}
    table = accuracy.scores(models)
    columns = {
        "mean deviance": [number(value, 6) for value in table["deviance"]],
        "deviance explained": [formatted(value, ".2%") for value in table["deviance_explained"]],
        "Gini": [formatted(value, ".3f") for value in table["gini"]],
        "actual / expected": ratios(table, ".3f"),
    }
    if is_binary := "auc" in table:
        columns["AUC"] = [f"{value:.3f}" for value in table["auc"]]
    note = Text(_MEASURES + _AUC * is_binary, "note")
    blocks: list[Block] = [note, TextTable.of({"": table.index}, columns)]
    if other is None:
        blocks.append(Text("There is no black box to compare with on these rows.", "note"))
    else:
        if np.isfinite(gap := rows.measure(metrics.delta_deviance, other.rates)):
            side = "above" if gap > 0 else "below"
            text = f"The model's deviance is {abs(gap):.2%} {side} that of the {other.name}."
            blocks.append(Text(text))
        if other.name == BLACK_BOX and rows.tariff.offset is not None:
            text = "The offset is added to the black box's prediction, unless it learned it."
            blocks.append(Text(text, "note"))
        if other.name == GLM_ALONE:  # a black box has a section of its own
            blocks.append(Picture.of(plots.fidelity, rows, None, reference=other, max_points=3_000))

    def curves(ax: object) -> object:
        plot = plots.roc if is_binary else plots.concentration
        for name, model in models.items():
            ax = plot(model, None, None, label=name, ax=ax)
        return ax

    if accuracy.can_rank(rows):
        blocks.append(Picture.of(curves))
    if other is not None:
        blocks.append(Picture.of(plots.double_lift, rows, None, None, reference=other))
    return blocks


def calibration(rows: Scored) -> list[Block]:
    """Actual against expected, by price and by feature."""
    table = rows.measure(metrics.lift)
    columns = {
        **amounts(table, "exposure", "actual", "expected"),
        "actual rate": map(number, table["actual_rate"]),
        "expected rate": map(number, table["expected_rate"]),
        "A/E": ratios(table, ".3f"),
    }
    plot = plots.calibration if rows.tariff.family.is_binomial else plots.lift
    text = "The rows are sorted by expected rate, and cut into bins of about equal exposure."
    bins = TextTable.of({"bin": map(str, table.index)}, columns)
    blocks: list[Block] = [Text(text, "note"), Picture.of(plot, rows, None, None), bins]
    # The tariff's own features first, in case there are too many to draw.
    rated = rows.tariff.features
    names = sorted(rows.feature_names, key=lambda name: name not in rated)
    names = [name for name in names if not _has_a_row_a_level(rows, name)]
    names = [name for name in names if rows.frame[name].nunique(dropna=False) > 1]
    if names:
        text = "Features that the tariff leaves out, and those that it bands or groups."
        blocks += [Text("By feature", "heading"), Text(text, "note")]
    for name in names[:_MAX_PLOTS]:
        blocks.append(Picture.of(plots.actual_vs_expected, rows, name, None, None, max_levels=80))
    return [*blocks, *not_shown(len(names), _MAX_PLOTS, "features")]


def _has_a_row_a_level(rows: Scored, name: str) -> bool:
    """Whether no two levels share a row, so that the factor's own chart shows every level."""
    axis = rows.terms[name].term.sole_axis if name in rows.terms else None
    return axis is not None and axis.n_known == len(axis.feature.levels)


def _values(column: pd.Series, weight: Floats, has_levels: bool) -> str:
    known = column.notna().to_numpy()
    if not known.any():
        return "all missing"
    if column.dtype.kind in "fiu" and not has_levels:
        numbers = column[known].to_numpy(dtype=float)
        mean = np.average(numbers, weights=weight[known])
        low, high = numbers.min(), numbers.max()
        if max(-low, high) < 10_000:  # without a separator, as a year is written
            return f"{low:.7g} to {high:.7g}, mean {number(mean).replace(',', '')}"
        return f"{low:,.7g} to {high:,.7g}, mean {number(mean)}"
    codes, levels = pd.factorize(column[known])
    shares = np.bincount(codes, weight[known]) / weight.sum()
    largest = f"{label_of(levels[shares.argmax()])} ({shares.max():.0%})"
    return f"levels: {len(levels):,}; largest: {largest}"
