"""The rows under review, and how well the model prices them."""

import numpy as np
import pandas as pd

from ratesmith import metrics, plots
from ratesmith._typing import Floats
from ratesmith.data.labels import label_of
from ratesmith.data.portfolio import Portfolio
from ratesmith.models.iblm.regressor import IBLMRegressor
from ratesmith.plots import accuracy
from ratesmith.plots._subject import Scored
from ratesmith.report.blocks import Block, Grid, Picture, Text, amount, formatted, number, quotient
from ratesmith.tariff.tables import shape_of
from ratesmith.terms import Rule
from ratesmith.terms.tally import Tally

_MAX_COLUMNS, _MAX_PLOTS = 200, 30


def provenance(rows: Scored, tallies: dict[str, Tally]) -> Text:
    """Whether these are the training rows, going by the sums that the model kept of those."""
    model, tariff = rows.subject.last, rows.subject.tariff
    own = [rows.weight.sum(), rows.weight @ rows.y]
    totals = [tariff.total_exposure, tariff.total_actual]
    is_same = np.allclose(own, totals, rtol=1e-9, atol=0) and all(
        np.allclose(tallies[factor.name].exposure, factor.exposure, rtol=1e-6, atol=0)
        for factor in tariff.factors
        if factor.exposure.any()
    )
    if isinstance(model, IBLMRegressor) and not is_same:  # its base may be from other rows
        balance = model._model.balance
        is_same = np.allclose(own, [balance.exposure.sum(), balance.total_actual], 1e-9, 0)
    if is_same:
        text = (
            "These appear to be the training rows: their exposure and actual total equal those "
            "of the fit. Accuracy on them is optimistic, most of all a black box's. Judge it on "
            "rows that were held out."
        )
    elif tariff.total_exposure <= 0:
        text = "The tariff keeps no record of its training rows, so these may be among them."
    else:
        text = (
            f"These rows differ from the training rows, which had an exposure of "
            f"{amount(totals[0])} and an actual total of {amount(totals[1])}. The model keeps no "
            "rows, so it cannot tell whether some of these were among them."
        )
    return Text(text, "notice")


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
        "base rate": number(tariff.base_rate, 6),
        "rows": f"{len(weight):,}" + f" ({n_ignored:,} more have no weight)" * (n_ignored > 0),
        "exposure": amount(weight.sum()),
        "actual total": amount(actual),
        "actual rate": number(actual / weight.sum()),
        "predicted rates": f"{number(rows.rates.min())} to {number(rows.rates.max())}",
    }
    if tariff.offset is not None:
        facts["offset"] = tariff.offset
    return [Grid([], list(facts.items()), 2)]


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
    blocks: list[Block] = [Grid(headings, lines)]
    if found is None:
        blocks.append(Text("This model has no black box to be compared with.", "note"))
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
            ax = accuracy.draw_concentration(rows, name, rates, ax)
        return ax

    if can_rank:
        blocks.append(Picture.of(curves))
    if found is not None:
        blocks.append(Picture.of(accuracy.draw_double_lift, rows, *found, 10))
    return blocks


def calibration(rows: Scored, book: Portfolio) -> list[Block]:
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
    blocks: list[Block] = [Picture.of(plots.lift, rows, None, None), Grid(headings, lines)]
    # The tariff's own features first, in case there are too many to draw.
    names = sorted(_features(rows), key=lambda name: name not in book.schema)
    if names:
        blocks.append(Text("By feature", "heading"))
    for name in names[:_MAX_PLOTS]:
        blocks.append(Picture.of(plots.actual_vs_expected, rows, name, None, None, max_levels=80))
    return [*blocks, *_rest(len(names), _MAX_PLOTS, "features")]


def _features(rows: Scored) -> list[str]:
    return list(getattr(rows.subject.last, "_features", rows.subject.tariff.features))


def _values(column: pd.Series, weight: Floats, has_levels: bool) -> str:
    known = column.notna().to_numpy()
    if not known.any():
        return "all missing"
    if column.dtype.kind in "fiu" and not has_levels:
        numbers = column[known].to_numpy(dtype=float)
        mean = np.average(numbers, weights=weight[known])
        return f"{numbers.min():,.7g} to {numbers.max():,.7g}, mean {number(mean)}"
    codes, levels = pd.factorize(column[known])
    shares = np.bincount(codes, weight[known]) / weight.sum()
    largest = f"{label_of(levels[shares.argmax()])} ({shares.max():.0%})"
    return f"levels: {len(levels):,}; largest: {largest}"


def _rest(count: int, limit: int, what: str) -> list[Block]:
    return [Text(f"{count - limit:,} more {what} are not shown.", "note")] * (count > limit)
