import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from samples import portfolio

import ratesmith
from ratesmith import GLMRegressor, IBLMRegressor, MaidrrSurrogate, metrics, plots

X, Y, WEIGHT = portfolio(n_rows=1_000, missing=True)


def black_box(rows):
    young, east = rows["age"] <= 30, rows["zone"] == "E"
    return np.exp(0.7 * young + 0.5 * east + 0.2 * (young & east) + 0.001 * rows["age"])


def line(ax, label):
    return next(one for one in ax.lines if one.get_label().startswith(label))


@pytest.fixture(scope="module")
def maidrr():
    return MaidrrSurrogate(black_box, interactions=[("age", "zone")], n_lambdas=6).fit(X, Y, WEIGHT)


@pytest.fixture(scope="module")
def iblm():
    return IBLMRegressor(trim=0.05).fit(X, Y, WEIGHT)


def test_both_exposure_conventions_draw_the_tables_of_metrics():
    totals = X.assign(years=WEIGHT)
    model = GLMRegressor(exposure="years").fit(totals, Y * WEIGHT)
    rates, other = model.tariff_.predict(X), black_box(X).to_numpy()
    weighted = {"sample_weight": WEIGHT}
    for ax, table in [
        (plots.lift(model, totals, Y * WEIGHT), metrics.lift(Y, rates, **weighted)),
        (plots.lift(model.tariff_, X, Y, WEIGHT), metrics.lift(Y, rates, **weighted)),
        (
            plots.actual_vs_expected(model.tariff_, "power", totals, Y * WEIGHT, exposure="years"),
            metrics.actual_vs_expected(Y, rates, by=X["power"], n_bins=12, **weighted),
        ),
        (
            plots.double_lift(model, totals, Y * WEIGHT, reference=black_box),
            metrics.double_lift(Y, rates, other, **weighted),
        ),
    ]:
        assert_frame_equal(plots.table_of(ax), table)
        assert_allclose(line(ax, "actual").get_ydata(), table["actual_rate"])
        assert_allclose(line(ax, "model").get_ydata(), table["expected_rate"])
    assert_allclose(line(ax, "black box").get_ydata(), table["reference_rate"])


def test_thinned_curves_stay_on_the_whole_ones():
    model = GLMRegressor().fit(X, Y, WEIGHT)
    for plot, metric in [
        (plots.lorenz, metrics.lorenz_curve),
        (plots.concentration, metrics.concentration_curve),
    ]:
        whole = metric(Y, model.predict(X), sample_weight=WEIGHT).to_numpy().T
        across, up = line(plot(model, X, Y, WEIGHT), "model").get_data()
        assert (across[0], across[-1]) == (0, 1)
        assert len(across) < len(whole[0])
        assert_allclose(up, np.interp(across, *whole))


def test_fidelity_sets_each_rate_against_the_black_boxs(maidrr):
    ax = plots.fidelity(maidrr, X, max_points=100)
    rows = X.loc[plots.table_of(ax).index]
    assert len(rows) == 100
    assert_allclose(ax.collections[0].get_offsets(), np.c_[black_box(rows), maidrr.predict(rows)])


def test_an_effect_is_drawn_with_the_weighted_mean_of_each_group(maidrr):
    effects, ax = maidrr.effects_["age"], plots.effect(maidrr, "age")
    assert_allclose(line(ax, "black box").get_xydata(), effects[["value", "effect"]])
    youngest = effects[effects["group"] == 0]
    mean = np.average(youngest["effect"], weights=youngest["exposure"])
    assert_allclose(ax.collections[0].get_segments()[0][:, 1], mean)

    anew = plots.table_of(plots.effect(maidrr, "age", X, sample_weight=WEIGHT))
    assert_allclose(anew["effect"], effects["effect"])
    assert anew["group"].tolist() == effects["group"].tolist()

    ax = plots.effect(maidrr, "zone")
    labels = [label.get_text() for label in ax.get_xticklabels()]
    assert labels[line(ax, "black box").get_ydata().argmax()] == "E"
    drawn = plots.effect(maidrr, ("zone", "age")).collections[0].get_array()
    assert_allclose(drawn.T.ravel(), maidrr.effects_["age:zone"]["effect"])


def test_searches_are_drawn_from_their_tables(maidrr):
    results, ax = maidrr.cv_results_main_, plots.tuning(maidrr)
    assert_allclose(ax.lines[0].get_xydata(), results[["lambda", "mean_deviance"]])
    assert line(ax, "chosen").get_xdata() == [maidrr.lambda_main_]

    ax = plots.group_counts(maidrr)
    chosen = round(ax.patches[0].get_x() + 0.5)
    assert ax.collections[0].get_array()[0, chosen] == len(maidrr.groups_["age"])

    ax = plots.h_ranking(maidrr)
    assert [bar.get_width() for bar in ax.patches] == maidrr.h_statistics_["h2"].tolist()

    sizes, deviances = plots.frontier(maidrr).lines[0].get_data()
    assert_allclose(
        deviances, [results.query(f"n_parameters <= {n}").mean_deviance.min() for n in sizes]
    )


def test_a_coefficient_path_passes_through_the_fit():
    model = GLMRegressor(alpha="cv", l1_ratio=[0.5, 1.0], n_alphas=6).fit(X, Y, WEIGHT)
    *paths, _ = plots.coefficient_path(model).lines
    at = paths[0].get_xdata().tolist().index(model.alpha_)
    assert_allclose([path.get_ydata()[at] for path in paths], model.coef_, atol=1e-5)


def test_a_tariff_regressor_shows_its_frontier_and_its_intervals():
    model = ratesmith.TariffRegressor(black_box, interactions=0).fit(X, Y, WEIGHT)
    ax = plots.frontier(model)
    assert_allclose(ax.lines[0].get_xydata(), model.frontier_[["n_parameters", "mean_deviance"]])
    assert line(ax, "chosen").get_xdata() == [model.tariff_.n_parameters]
    ranges = np.array(plots.relativities(model, "age").collections[0].get_segments())[:, :, 1]
    assert_allclose(ranges, model.tariff_.to_frame().query("term == 'age'")[["lower", "upper"]])


def test_steps_and_rules_match_their_models():
    stepwise = ratesmith.StepwiseGLMRegressor(black_box, interactions=0).fit(X, Y, WEIGHT)
    assert_allclose(plots.steps(stepwise).lines[0].get_xdata(), stepwise.steps_["criterion"])
    ensemble = ratesmith.RuleEnsemble().fit(X, Y, WEIGHT)
    ax = plots.top_rules(ensemble, top=3)
    assert_frame_equal(plots.table_of(ax), ensemble.rules_.head(3), check_dtype=False)
    assert_allclose([bar.get_width() for bar in ax.patches], ensemble.rules_["importance"][:3])


def test_partial_residuals_leave_the_curve_by_the_bins_relative_error():
    model = ratesmith.AGLMRegressor(alpha=0.01).fit(X, Y, WEIGHT)
    sums = pd.DataFrame({"actual": Y * WEIGHT, "expected": model.predict(X) * WEIGHT})
    sums = sums.groupby(X["cover"], observed=True).sum()
    ax = plots.component(model, "cover", X, Y, WEIGHT)
    curve = line(ax, "component").get_ydata()
    assert_allclose(curve, model.curves_["cover"]["effect"])
    gaps = line(ax, "mean partial").get_ydata() - curve
    assert_allclose(gaps, sums["actual"] / sums["expected"] - 1, atol=1e-12)

    powers, curve = line(plots.component(model, "power", X, Y, WEIGHT), "component").get_data()
    rows = X.iloc[[0] * len(powers)].assign(power=powers)
    assert_allclose(curve, np.log(model.explain(rows)["power"]))


def test_corrected_coefficients_are_those_of_the_model(iblm):
    parts, known = iblm.decompose(X), X["power"].notna()
    ax = plots.corrected_coefficients(iblm, "power", X)
    assert_allclose(
        ax.collections[0].get_offsets(), np.c_[X["power"], parts.corrected["power"]][known]
    )
    across, up = plots.corrected_coefficients(parts, "cover").collections[0].get_offsets().T
    assert_allclose(
        np.c_[across.round(), up], np.c_[X["cover"].cat.codes, parts.corrected["cover"]]
    )

    east = X["zone"] == "E"
    for ax, name, rows in [
        (plots.coefficient_density(parts, "zone", level="E"), "zone", east),
        (plots.coefficient_density(parts, "age"), "age", X.index),
    ]:
        density, edges, _ = ax.patches[0].get_data()
        assert_allclose(density, np.histogram(parts.corrected[name][rows], edges, density=True)[0])
        assert_allclose(ax.lines[0].get_xdata()[0], parts.glm[name][rows].iloc[0])
        assert_allclose(ax.patches[1].get_width(), 2 * parts.standard_errors[name][rows].iloc[0])

    # A missing number has an intercept of its own, so only the corrections are comparable.
    edges = plots.corrected_intercept(parts).patches[0].get_data().edges
    assert_allclose(edges[[0, -1]], parts.corrections["intercept"].agg(["min", "max"]))
    edges = plots.corrected_intercept(iblm, X[known]).patches[0].get_data().edges
    assert_allclose(edges[[0, -1]], parts.corrected["intercept"][known].agg(["min", "max"]))


def test_the_corridor_holds_every_price(iblm):
    ax = plots.trim_corridor(iblm, X)
    glm, rate = ax.collections[0].get_offsets().T
    assert_allclose(np.c_[glm, rate], np.c_[iblm.tariff_.predict(X), iblm.predict(X)])
    limits = [edge.get_ydata()[0] / edge.get_xdata()[0] for edge in ax.lines[1:]]
    assert_allclose(limits, [(rate / glm).min(), (rate / glm).max()])

    ax = plots.overall_correction(iblm, X)
    density, edges, _ = ax.patches[1].get_data()
    assert_allclose(density, np.histogram(rate / glm, edges, density=True)[0])
    assert_allclose([edge.get_xdata()[0] for edge in ax.lines[:2]], limits)


def test_several_models_share_one_plot_of_actual_against_expected(maidrr):
    totals = X.assign(years=WEIGHT)
    glm = GLMRegressor(exposure="years").fit(totals, Y * WEIGHT)
    models = {"tariff": maidrr.tariff_, "GLM": glm, "box": black_box, "flat": np.full(1_000, 2.0)}
    rates = [maidrr.predict(X), glm.tariff_.predict(X), black_box(X), 2.0]
    ax = plots.actual_vs_expected(models, "zone", totals, Y * WEIGHT, max_levels=3)
    table = plots.table_of(ax)
    zones = table.loc["GLM"].index
    assert len(zones) == 3
    for name, rate in zip([*models, "actual"], [*rates, Y], strict=True):
        sums = pd.DataFrame({"total": WEIGHT * rate, "years": WEIGHT}).groupby(X["zone"]).sum()
        assert_allclose(line(ax, name).get_ydata(), (sums.total / sums.years)[zones])
    assert_allclose(table.loc["flat", "expected_rate"], 2)
    with pytest.raises(ValueError, match="no model is a ratesmith regressor"):
        plots.actual_vs_expected({"box": black_box}, "zone", X, Y)


@pytest.mark.parametrize("feature", ["age", "zone"])
def test_each_policy_gets_the_color_of_its_own_second_feature(iblm, feature):
    rows = X.assign(number=np.arange(1_000.0), side=[*"LR", None, "R"] * 250).set_axis([0] * 1_000)
    ax = plots.corrected_coefficients(iblm, feature, rows, color_by="number", max_rows=200)
    table = plots.table_of(ax)
    positions = table["color"].astype(int)
    assert_allclose(table["corrected"], iblm.corrected_coefficients(X)[feature][positions])
    assert_allclose(ax.collections[0].get_array(), positions)

    ax = plots.corrected_coefficients(iblm, feature, rows, color_by="side", max_rows=200)
    sides = rows["side"].iloc[positions].fillna("(missing)")
    colors = [to_rgb(line(ax, f"side: {side}").get_color()) for side in sides]
    assert len(set(colors)) == 3
    assert_allclose(ax.collections[0].get_facecolors()[:, :3], colors)


def test_a_colored_density_gives_each_group_its_share(iblm):
    parts = iblm.decompose(X)
    table = plots.table_of(plots.corrected_intercept(parts, color_by="age"))
    shares = table.filter(like="age: ")
    assert_allclose(shares.sum(axis=1), table["density"])
    young = parts.values["age"] <= parts.values["age"].quantile(0.25, "lower")
    assert shares.iloc[:, 0] @ (table["right"] - table["left"]) == pytest.approx(young.mean())
    with pytest.raises(ValueError, match=r"color_by.*'agee'"):
        plots.trim_corridor(iblm, X, color_by="agee")


def test_where_every_pair_is_a_candidate_only_the_strongest_are_drawn():
    table = pd.DataFrame({"feature_1": "a", "feature_2": list("bcde"), "h2": [4, 3, 2, 1]})
    for candidate, shown in [(True, "bc"), ([False, False, False, True], "bce")]:
        ax = plots.h_ranking(table.assign(candidate=candidate), top=2)
        assert plots.table_of(ax)["feature_2"].tolist() == list(shown)
