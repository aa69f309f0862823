import re
import sys
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from samples import portfolio
from tariffs import banded_tariff, factor, full_tariff, random_policies

from ratesmith import GLMRegressor, plots
from ratesmith.terms import Groups, Table


def heights(ax):
    """Of the exposure bars."""
    return [bar.get_height() for bar in ax.figure.axes[-1].patches]


def texts(labels):
    return [label.get_text() for label in labels]


def test_levels_are_drawn_at_their_observed_ratios_with_wald_intervals():
    model = GLMRegressor(exposure="years").fit({"zone": ["A", "B"], "years": [10, 30]}, [4, 36])
    ax = plots.relativities(model, "zone")
    assert_allclose(ax.lines[0].get_ydata(), [1 / 3, 1])
    margin = 1.959964 * np.sqrt(1 / 4 + 1 / 36)
    interval = ax.collections[0].get_segments()[0][:, 1]
    assert_allclose(interval, np.exp([-margin, margin]) / 3, rtol=1e-5)
    assert heights(ax) == [10, 30]
    assert texts(ax.get_xticklabels()) == ["A", "B"]
    assert_allclose(plots.table_of(ax)[["lower", "upper"]].iloc[0], interval)


def test_bands_are_labelled_by_the_edges_between_them():
    ax = plots.relativities(banded_tariff(), "age")
    assert_allclose(ax.lines[0].get_ydata(), [2, 1, 1.25, 1.5])
    assert ax.get_xticks().tolist() == [0.5, 1.5, 3]
    assert texts(ax.get_xticklabels()) == ["25", "60", "(missing)"]


def test_curves_follow_their_formulas_over_the_range_of_the_rows():
    tariff, X = full_tariff(), random_policies()
    power, drawn = plots.relativities(tariff, "power").lines[0].get_data()
    assert_allclose(np.log(drawn), np.interp(power, [50, 100, 200], np.log([0.81, 1, 4])))

    ax = plots.relativities(tariff, "value", X, sample_weight=2.0)
    value, drawn = ax.lines[0].get_data()
    scaled = (np.minimum(value, 50) - 20) / 10
    assert (value.min(), value.max()) == (0, 80)
    assert_allclose(drawn, 1.1**scaled * 0.99 ** (scaled**2))
    assert_allclose(ax.lines[1].get_ydata(), [0.7])
    assert (sum(heights(ax)), heights(ax)[-1]) == (600, 2 * X["value"].isna().sum())


def test_a_polynomial_without_a_range_shows_its_coefficients():
    table = plots.table_of(plots.relativities(full_tariff(), "value"))
    assert_allclose(table["relativity"], [1.1, 0.99, 0.7])


def test_a_calibration_and_a_rule_are_drawn():
    tariff = full_tariff(calibrated=True)
    ax = plots.relativities(tariff, "calibration")
    assert_allclose(ax.lines[0].get_ydata(), [0.05, 0.12, 0.3])
    assert texts(ax.get_xticklabels()) == ["0.07", "0.21"]
    assert_allclose(
        plots.relativities(tariff, tariff.factors[3].name).lines[0].get_ydata(), [1, 0.8]
    )
    assert texts(plots.top_rules(tariff).texts) == ["\N{MULTIPLICATION SIGN}0.800 on 14.3%"]


@pytest.mark.parametrize("n_zones", [2, 5])
def test_each_cell_of_a_heat_map_lies_under_its_own_labels(n_zones):
    X = pd.DataFrame([(z, u) for z in "ABCDE"[:n_zones] for u in "xyz"], columns=["zone", "use"])
    plain = GLMRegressor().fit(X, np.arange(1, len(X) + 1)).tariff_
    table = Table.over(*map(Groups.singletons, plain.features.values()))
    model = replace(plain, factors=(factor(table, np.arange(1, len(X) + 1), 0),))
    ax = plots.pair(model, ("use", "zone"))
    drawn = pd.DataFrame(
        ax.collections[0].get_array(), texts(ax.get_yticklabels()), texts(ax.get_xticklabels())
    )
    drawn = drawn if ax.get_ylabel() == "zone" else drawn.T
    assert_allclose([drawn.loc[z, u] for z, u in X.to_numpy()], model.explain(X)["zone:use"])


@pytest.mark.parametrize("family", ["poisson", "gaussian", "binomial"])
def test_a_waterfall_runs_from_the_base_rate_to_the_price(family):
    X, y, weight = portfolio(family, 400)
    model = GLMRegressor(family=family).fit(X, y, weight)
    ax = plots.policy(model, X.iloc[[3]], top=2)
    *moves, total = ax.patches
    assert len(moves) == 4
    assert_allclose(moves[0].get_width(), model.tariff_.base_rate)
    price = model.predict(X)[3]
    assert_allclose([sum(bar.get_width() for bar in moves), total.get_width()], price)


def test_a_waterfall_ends_with_the_calibration_and_the_offset():
    tariff, X = full_tariff(calibrated=True), random_policies().query("shift != 0").head(1)
    table = plots.table_of(plots.policy(tariff, X))
    assert table["term"].tolist()[-2:] == ["calibration", "offset"]
    assert_allclose([table["effect"].prod(), table["rate"].iloc[-1]], tariff.predict(X)[0])


def test_importance_is_the_weighted_spread_of_each_effect():
    X, y, weight = portfolio(n_rows=400)
    model = GLMRegressor().fit(X, y, weight)
    effects = np.log(model.explain(X)).drop(columns="base")
    expected = effects.apply(lambda one: np.sqrt(np.cov(one, aweights=weight, ddof=0)))
    ax = plots.importance(model, X, weight)
    expected = expected.astype(float).sort_values(ascending=False)
    assert texts(ax.get_yticklabels()) == expected.index.tolist()
    assert_allclose([bar.get_width() for bar in ax.patches], expected)
    with pytest.raises(ValueError, match="'age'; pass X"):
        plots.importance(model)
    assert texts(plots.importance(expected[::-1], top=1).get_yticklabels()) == [expected.index[0]]


@pytest.mark.parametrize("prefix", ["", "_a very long name of a district in $\\nonsense$ land "])
@pytest.mark.parametrize("size", [None, (5, 3)])
def test_80_labels_stay_text_and_never_overlap(prefix, size):
    name, levels = "_$\\nonsense$", [f"{prefix}{number}" for number in range(10, 90)]
    model = GLMRegressor(categorical_features=[name]).fit({name: levels}, np.arange(1, 81))
    given = size and plt.subplots(figsize=size, layout="constrained")[1]
    ax = plots.relativities(model, name, ax=given)
    ax.figure.canvas.draw()  # which would fail if the dollars were read as mathematics
    labels = ax.get_yticklabels() if prefix else ax.get_xticklabels()
    boxes = [label.get_window_extent().padded(-0.5) for label in labels]
    assert not any(first.overlaps(second) for first, second in pairwise(boxes))
    assert all(ax.figure.bbox.contains(*box.p0) for box in boxes)
    assert len(set(texts(labels))) == (len(labels) if size else 80) > 10
    assert ax.get_title("left") == name
    assert plots.table_of(ax)["level"].tolist() == levels


def test_a_legend_keeps_a_leading_underscore():
    X, y = {"zone": list("AABB")}, [0, 2, 3, 5]
    model = GLMRegressor().fit(X, y)
    ax = plots.lorenz(model, X, y, label="_$\\x$", ax=plots.lorenz(model, X, y))
    ax.figure.canvas.draw()
    assert texts(ax.get_legend().get_texts()) == ["model", "_$\\x$"]


def test_of_too_many_levels_the_heaviest_are_drawn_and_the_plot_says_so():
    model = GLMRegressor().fit({"zone": list("ABCD")}, [1, 2, 3, 4], [1, 9, 2, 8])
    ax = plots.relativities(model, "zone", max_levels=2)
    assert texts(ax.get_xticklabels()) == ["B", "D"]
    assert "2 of 4" in ax.get_xlabel()


def test_a_plot_draws_on_the_axes_it_is_given():
    figure, (left, right) = plt.subplots(1, 2)
    assert plots.relativities(banded_tariff(), "zone", ax=right) is right
    assert plt.get_fignums() == [figure.number]
    assert plt.gca() is right
    with pytest.raises(ValueError, match="no ratesmith plot"):
        plots.table_of(left)


def test_mistakes_name_their_remedy():
    tariff = banded_tariff()
    for call, message in [
        (lambda: plots.relativities(tariff, "zones"), "did you mean 'zone'"),
        (lambda: plots.relativities(GLMRegressor(), "zone"), "not fitted"),
        (lambda: plots.relativities("model", "zone"), "pass a fitted ratesmith regressor"),
        (lambda: plots.relativities(tariff, "zone", ax=[]), "one matplotlib Axes"),
        (lambda: plots.pair(tariff, "zone"), "no pair"),
        (lambda: plots.policy(tariff, random_policies(2)), "pass one"),
        (lambda: plots.tuning(tariff), "has no cv_results_"),
        (lambda: plots.fidelity(tariff, random_policies()), "pass reference="),
        (lambda: plots.trim_corridor(tariff, random_policies()), "pass an IBLMRegressor"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


def test_without_matplotlib_a_plot_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"pip install .*\[report\]"):
        plots.relativities(banded_tariff(), "zone")


def test_the_extras_are_never_imported_directly():
    sources = [path.read_text("utf-8") for path in Path(plots.__file__).parents[1].rglob("*.py")]
    assert not re.search(r"^ *(import|from) (matplotlib|jinja2)", "\n".join(sources), re.M)
