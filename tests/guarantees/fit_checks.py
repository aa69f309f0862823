"""A check for each guarantee of a fit in docs/guarantees.md."""

import pickle
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from guarantees.books import AGE, INVERSES, LINKS, POSTCODES, Dice
from guarantees.cases import DIRECTIONS, Case, recorded_warnings
from guarantees.prices import (
    assert_close,
    coefficient,
    effect_along,
    effects,
    features_of,
    fine_grid,
    interacting_sets,
    one_way_tables,
    rows_of,
    scores,
    scores_along,
    varied,
)

from ratesmith.exceptions import BalanceWarning, RatesmithWarning, UnseenValueWarning
from ratesmith.models.tariff import tuning

#: By check, whether it applies to a case. Those of the first kind run on tables of several sizes,
#: and those of the last kind fit again, so only some cases get one of them.
OF_EVERY_SIZE, OF_THE_FIT, OF_A_SECOND_FIT = {}, {}, {}


@dataclass(frozen=True)
class Fit:
    model: Any
    warnings: list

    def warned(self, text="", category=RatesmithWarning):
        return any(
            issubclass(w.category, category) and text in str(w.message) for w in self.warnings
        )


def check(kind, when=lambda case: True):
    def register(function):
        kind[function] = when
        return function

    return register


def given(*arguments):
    return lambda case: any(argument in case.arguments for argument in arguments)


def own_method(case):
    return case.is_own_method


def rated_by_prior(case):
    return set(case.get("prior").features) if "prior" in case.arguments else set()


def required_features(case):
    pairs = case.get("interactions") if isinstance(case.get("interactions"), list) else ()
    return set(case.get("required_features")).union(*pairs)


def balancing_rows(case):
    """The weights of the rows on which the prices balance."""
    weights = case.book.weights
    for name, value in case.get("controls", {}).items():
        weights = weights if value == "average" else weights * (case.book.X[name] == value)
    return np.asarray(weights)


def outcomes(case):
    return case.book.rates if case.has_claims else np.asarray(case.book.true_rates())


def capped_rates(book, cap):
    """A Tweedie's row is one claim, and another family's is the mean of several."""
    if book.family != "tweedie":
        return np.minimum(book.rates, cap)
    return np.minimum(book.rates, cap / np.where(book.weights > 0, book.weights, 1))


# Every estimator


@check(OF_THE_FIT)
def explain_gives_the_price(case, fit):
    tariff = fit.model.tariff_
    parts = coefficient(tariff, tariff.explain(case.policies))
    prices = INVERSES[case.book.link](parts.sum(axis=1))
    assert_close(prices / tariff.predict(case.policies), 1, "the parts over the price")


@check(OF_THE_FIT)
def a_price_depends_on_its_own_row_alone(case, fit):
    tariff, rows = fit.model.tariff_, [7, 3, 3]
    alone = scores(tariff, case.policies.iloc[rows, ::-1])
    assert_close(alone, scores(tariff, case.policies)[rows], "three rows alone", 1e-12)


@check(OF_THE_FIT)
def a_pickle_gives_the_same_prices(case, fit):
    X = case.policies.assign(years=1.0)
    assert (pickle.loads(pickle.dumps(fit.model)).predict(X) == fit.model.predict(X)).all()


@check(OF_THE_FIT)
def every_warning_is_our_own(case, fit):
    foreign = [w for w in fit.warnings if not issubclass(w.category, RatesmithWarning)]
    assert not foreign, f"{foreign[0].message!r} at {foreign[0].filename}:{foreign[0].lineno}"


@check(OF_EVERY_SIZE)
def seen_values_have_a_possible_price(case, fit):
    with recorded_warnings() as caught:
        prices = fit.model.tariff_.predict(case.policies)
    assert not caught, caught[0].message
    assert np.isfinite(prices).all()
    assert case.book.link == "identity" or (prices > 0).all()


def has_no_row_for_others(case):
    prior = case.get("prior", ())
    return "zone" not in prior or "(all others)" not in ", ".join(prior["zone"].term.labels())


@check(OF_THE_FIT, has_no_row_for_others)
def an_unseen_level_pays_the_base_levels_price(case, fit):
    tariff = fit.model.tariff_
    if "zone" in one_way_tables(tariff):
        zones = case.policies["zone"].unique()
        with recorded_warnings() as caught:
            unseen = scores(tariff, case.policies.assign(zone="moon"))
        assert [w.category for w in caught] == [UnseenValueWarning]
        bases = zones[effect_along(tariff, case.policies, "zone", zones) == 0]
        gaps = scores_along(tariff, case.policies, "zone", bases) - unseen[:, None]
        assert np.abs(gaps).max(axis=0).min() < 1e-12, "no base level has its prices"


@check(OF_EVERY_SIZE)
def the_table_shows_the_exposure_of_its_rows(case, fit):
    tariff, book = fit.model.tariff_, case.book
    table, paid = tariff.to_frame(), effects(tariff, book.X)
    for name in [factor.name for factor in tariff.factors if factor.term.is_discrete]:
        rows = table[table["term"] == name]
        for value in rows["coefficient"].unique():
            shown = rows["exposure"][np.abs(rows["coefficient"] - value) < 1e-11].sum()
            held = book.weights @ (np.abs(paid[name].to_numpy() - value) < 1e-11)
            assert_close(shown, held, f"the exposure of {name!r}", 1e-6)


@check(OF_EVERY_SIZE, lambda case: case.name != "IBLMRegressor")
def a_feature_is_rated_or_has_a_reason_in_dropped(case, fit):
    rated, dropped = set(fit.model.tariff_.features), set(fit.model.dropped_)
    for name in case.book.features:
        assert (name in rated) != (name in dropped), f"rated {rated}, dropped {dropped}"


def must_balance(case):
    likeliest = ("GLMRegressor", "MaidrrSurrogate", "StepwiseGLMRegressor", "IBLMRegressor")
    family, link = case.book.family, case.book.link
    if case.is_own_method:
        return link != "identity" or family == "gaussian"
    return link == "log" and (family == "poisson" or case.name not in likeliest)


@check(OF_EVERY_SIZE, must_balance)
def the_prices_add_up_to_the_claims(case, fit):
    weights, off_balance = balancing_rows(case), getattr(fit.model, "off_balance_", 0)
    ratio = weights @ fit.model.tariff_.predict(case.book.X) / (weights @ outcomes(case))
    assert_close(ratio, 1 + off_balance, "prices over claims", 1e-6)
    if abs(off_balance) > 1e-5:
        assert "max_change" in case.arguments
        assert fit.warned("max_change", BalanceWarning), "no warning of the shortfall"


@check(OF_EVERY_SIZE, given("monotone"))
def monotone_holds_for_the_price(case, fit):
    priced = fit.model.tariff_ if case.name != "IBLMRegressor" else fit.model
    for name in case.get("monotone"):
        worst = worst_step(case, priced, name)
        assert worst > -1e-9, f"{name!r} goes {worst:.3g} the wrong way"


def worst_step(case, priced, name):
    """The least relative step of the price in the direction that `monotone` asks for."""
    grid, X = fine_grid(case.book, name), case.policies.head(40).assign(years=1.0)
    prices = priced.predict(varied(X, name, grid)).reshape(len(X), -1)
    sign = DIRECTIONS[case.get("monotone")[name]]
    return (sign * np.diff(prices) / np.abs(prices[:, 1:])).min()


@check(OF_EVERY_SIZE, given("barred_pairs"))
def barred_pairs_are_in_no_factor(case, fit):
    for names in interacting_sets(fit.model.tariff_):
        assert not any(names >= set(pair) for pair in case.get("barred_pairs")), set(names)


@check(OF_EVERY_SIZE, given("min_exposure"))
def every_row_has_min_exposure(case, fit):
    tariff, least = fit.model.tariff_, case.get("min_exposure")
    exempt = rated_by_prior(case) | set(case.get("locked"))
    for factor in tariff.factors:
        is_knotted = case.is_own_method and not factor.term.is_discrete
        is_covered = factor.term.is_rule or factor.name in one_way_tables(tariff) or is_knotted
        if is_covered and not exempt >= set(features_of(factor)):
            rows = rows_of(tariff, factor.name)
            thinnest = rows["exposure"].min()
            assert thinnest >= least * (1 - 1e-9), f"{factor.name!r} has a row of {thinnest:.4g}"


# TariffRegressor and TariffClassifier


@check(OF_EVERY_SIZE, own_method)
def the_budgets_are_hard(case, fit):
    model, tariff = fit.model, fit.model.tariff_
    size = [len(tariff.to_frame()), tariff.n_parameters]
    assert size[0] <= (model.max_table_rows or np.inf), size
    assert size[1] <= case.get("max_parameters", np.inf), size
    chosen = model.frontier_.query("chosen")[["n_table_rows", "n_parameters"]]
    assert chosen.to_numpy().tolist() == [size], f"frontier_ does not list {size}"


@check(OF_EVERY_SIZE, own_method)
def neighbouring_rows_differ_by_min_step(case, fit):
    tariff, book, step = fit.model.tariff_, case.book, case.get("min_step", 0.01)
    least = np.log1p(step)
    if book.link == "identity":
        rates = (
            capped_rates(book, fit.model.large_loss_) if case.get("large_loss") else outcomes(case)
        )
        least = step * np.average(rates, weights=book.weights)
    exempt = rated_by_prior(case).union(*map(case.get, ["edges", "level_groups", "locked"]))
    if "max_change" in case.arguments:  # it can hold together rows that must not be merged
        exempt |= required_features(case)
    for name in set(one_way_tables(tariff)) - exempt:
        values = rows_of(tariff, name)["coefficient"].to_numpy()
        is_ordered = name == "cover" or pd.api.types.is_numeric_dtype(book.X[name])
        steps = np.abs(np.diff(values if is_ordered else np.sort(values)))
        assert (steps >= least * (1 - 1e-6)).all(), f"{name!r}: {steps.min():.4g} < {least:.4g}"


@check(OF_EVERY_SIZE, given("edges"))
def the_price_changes_only_at_your_edges(case, fit):
    for name, edges in case.get("edges").items():
        grid = np.union1d(fine_grid(case.book, name), edges)
        steps = np.diff(scores_along(fit.model.tariff_, case.policies.head(40), name, grid))
        assert_close(steps[:, ~np.isin(grid[:-1], edges)], 0, f"within a band of {name!r}")


@check(OF_EVERY_SIZE, given("level_groups"))
def the_levels_of_your_group_share_a_price(case, fit):
    for name, groups in case.get("level_groups").items():
        for group in groups:
            steps = np.diff(scores_along(fit.model.tariff_, case.policies, name, group))
            assert_close(steps, 0, f"within {group}")


@check(OF_EVERY_SIZE, given("edges", "level_groups"))
def your_bands_and_groups_are_all_kept(case, fit):
    book, cells = case.book, {}
    for name, edges in case.get("edges", {}).items():
        cells[name] = pd.cut(book.X[name], [-np.inf, *edges, np.inf])
    for name, groups in case.get("level_groups", {}).items():
        cells[name] = book.X[name].astype(object).replace({v: g[0] for g in groups for v in g})
    sums = pd.DataFrame({"exposure": book.weights, "claims": book.weights * outcomes(case)})
    for name in cells.keys() - set(case.get("monotone")):
        own = sums.groupby(cells[name], observed=True).sum().query("exposure > 0")
        is_thin = (own["claims"] <= 0) | (own["exposure"] < case.get("min_exposure", 0))
        is_certain = np.isclose(own["claims"], own["exposure"]) & (book.family == "binomial")
        # Against the black box, two rows may have one price, and are then printed as one.
        if case.get("fit_to") == "claims" and not (is_thin | is_certain).any():
            count = (rows_of(fit.model.tariff_, name)["exposure"] > 0).sum()
            assert count == len(own), f"{name!r} has {count} rows of {len(own)}"


@check(OF_EVERY_SIZE, given("base_levels"))
def your_base_level_has_a_relativity_of_one(case, fit):
    for name, level in case.get("base_levels").items():
        assert_close(effect_along(fit.model.tariff_, case.policies, name, [level]), 0, repr(name))


@check(
    OF_EVERY_SIZE, lambda case: case.get("fit_to") == "claims" or "base_levels" in case.arguments
)
def a_policy_at_every_base_level_pays_the_base_rate(case, fit):
    tariff = fit.model.tariff_
    bases = tariff.fallbacks | case.get("base_levels", {})
    for name in {"zone", "postcode"} & set(one_way_tables(tariff)) - set(case.get("base_levels")):
        levels = [bases[name], *case.book.values(name)]  # the first may be a row for others
        bases[name] = levels[np.abs(effect_along(tariff, case.policies, name, levels)).argmin()]
    policy = case.policies.head(1).assign(**bases)
    paid = effects(tariff, policy).iloc[0]
    if "prior" in case.arguments and "base_levels" in case.arguments:  # its rules stay as they are
        rules = [factor.name for factor in case.get("prior").factors if factor.term.is_rule]
        paid = paid.drop(rules, errors="ignore")
    assert_close(paid, 0, f"{paid[paid.abs() > 1e-8].index.tolist()}")


@check(OF_EVERY_SIZE, given("locked"))
def locked_relativities_reach_the_price(case, fit):
    tariff, pairs = fit.model.tariff_, case.get("interactions")
    for name, locks in case.get("locked").items():
        levels = [case.get("base_levels")[name], *locks]
        wanted = coefficient(tariff, np.array(list(locks.values())))
        assert_close(effect_along(tariff, case.policies, name, levels)[1:], wanted, repr(name))
        if not (isinstance(pairs, list) and any(name in pair for pair in pairs)):
            along = scores_along(tariff, case.policies, name, levels)
            assert_close(along[:, 1:] - along[:, :1], wanted, f"the price along {name!r}")


@check(OF_THE_FIT, own_method)
def what_you_require_is_there_or_a_warning_names_it(case, fit):
    tariff, pairs = fit.model.tariff_, case.get("interactions")
    for name in case.get("required_features"):
        assert name in tariff.features or fit.warned(repr(name)), name
    for first, second in pairs if isinstance(pairs, list) else ():
        is_named = fit.warned(f"{first}:{second}") or fit.warned(f"{second}:{first}")
        assert {first, second} in interacting_sets(tariff) or is_named, (first, second)


@check(OF_EVERY_SIZE, given("excluded_features", "controls"))
def excluded_features_and_controls_set_no_price(case, fit):
    absent = [*case.get("excluded_features"), *case.get("controls")]
    assert not set(absent) & set(fit.model.tariff_.features)
    fit.model.tariff_.predict(case.policies.drop(columns=absent))


@check(OF_EVERY_SIZE, lambda case: case.get("interactions", "auto") != "auto")
def interactions_limits_the_sets_of_features(case, fit):
    sets, allowed = interacting_sets(fit.model.tariff_), case.get("interactions")
    if "prior" in case.arguments:
        sets -= interacting_sets(case.get("prior"))
    if isinstance(allowed, list):
        assert sets <= set(map(frozenset, allowed)), sets
    else:
        assert len(sets) <= allowed, sets


@check(OF_EVERY_SIZE, lambda case: isinstance(case.get("curves"), list))
def a_curve_has_no_jump_and_is_flat_beyond_its_ends(case, fit):
    for name in case.get("curves"):
        pairs = interacting_sets(case.get("prior")) if "prior" in case.arguments else ()
        offsets_a_jump = name in case.get("monotone") and any(name in pair for pair in pairs)
        assert offsets_a_jump or name not in one_way_tables(fit.model.tariff_), (
            f"{name!r} has bands"
        )
        if name not in rated_by_prior(case):  # whose slope goes on
            far = np.array([-20, -10, 10, 20]) * case.book.values(name)[-1]
            ends = effect_along(fit.model.tariff_, case.policies, name, far)
            assert_close(ends[::2], ends[1::2], f"beyond the ends of {name!r}")


@check(OF_EVERY_SIZE, given("max_change"))
def no_training_policy_moves_beyond_max_change(case, fit):
    moves = np.abs(
        fit.model.tariff_.predict(case.book.X) / case.get("prior").predict(case.book.X) - 1
    )
    worst = moves.argmax()
    assert moves[worst] <= case.get("max_change") + 1e-9, f"row {worst} moves {moves[worst]:.4g}"


@check(OF_EVERY_SIZE, given("prior"))
def what_the_prior_prices_is_not_unseen(case, fit):
    for name, value in [("zone", "abroad"), ("zone", None), ("postcode", "P99"), (AGE, None)]:
        if name in rated_by_prior(case):
            policy = case.policies.head(1)
            if is_seen(case.get("prior"), policy, name, value):
                assert is_seen(fit.model.tariff_, policy, name, value), f"{name!r} at {value!r}"


def is_seen(tariff, policy, name, value):
    with recorded_warnings() as caught:
        tariff.predict(policy.assign(**{name: value}))
    return not any(repr(name) in str(warning.message) for warning in caught)


@check(OF_THE_FIT, lambda case: "large_loss" in case.arguments and balancing_rows(case).all())
def the_loading_is_total_over_capped_cost(case, fit):
    book, link = case.book, LINKS[case.book.link]
    means = [
        np.average(rates, weights=book.weights)
        for rates in (book.rates, capped_rates(book, fit.model.large_loss_))
    ]
    assert_close(sum(fit.model.tariff_.loadings.values()), link(means[0]) - link(means[1]), "it")


@check(OF_EVERY_SIZE, given("locations"))
def every_place_on_the_map_is_in_one_of_15_zones(case, fit):
    with recorded_warnings() as caught:
        zones = effect_along(fit.model.tariff_, case.policies, "postcode", POSTCODES.index)
    assert not caught, caught[0].message
    assert len(set(zones)) <= 15


# Two fits that must agree


def assert_same_prices(case, tariff, other):
    assert_close(scores(other, case.policies), scores(tariff, case.policies), "the prices", 1e-5)


def has_one_best_table(case):
    """The standard error of "1se" comes from folds, and two required twins share one effect."""
    has_twins = "twin" in (*case.get("required_features"), *case.get("base_levels"))
    return case.is_own_method and "selection" not in case.arguments and not has_twins


@check(OF_A_SECOND_FIT, has_one_best_table)
def the_order_of_the_rows_changes_nothing(case, fit):
    order = np.random.default_rng(0).permutation(len(case.book.X))
    shuffled = replace(case, book=case.book.take(order))
    assert_same_prices(case, fit.model.tariff_, shuffled.fit().tariff_)


@check(OF_A_SECOND_FIT, lambda case: not case.book.weights.all() and not case.get("max_change"))
def rows_without_exposure_change_nothing(case, fit):
    exposed = replace(case, book=case.book.take(np.flatnonzero(case.book.weights)))
    assert_same_prices(case, fit.model.tariff_, exposed.fit().tariff_)


@check(OF_A_SECOND_FIT, lambda case: case.has_exposure_column)
def weights_and_an_exposure_column_agree(case, fit):
    weighted = replace(case, has_exposure_column=False)
    assert_same_prices(case, fit.model.tariff_, weighted.fit().tariff_)


@check(OF_A_SECOND_FIT, own_method)
def a_smaller_size_is_what_a_fit_with_that_limit_gives(case, fit):
    # The guarantee is for budgets within the default one, which the other fits lower to save time.
    with patch.object(tuning, "DEFAULT_BUDGET", 35):
        model = case.fit()
        size = Dice(case.seed, 3).pick(sizes_within_budget(model))
        smaller = case.changed(max_table_rows=size).fit()
    assert_same_prices(case, model.with_max_table_rows(size).tariff_, smaller.tariff_)


def sizes_within_budget(model):
    frontier = model.frontier_
    chosen = frontier[frontier["chosen"]].iloc[0]
    is_within = (
        frontier[["n_table_rows", "n_parameters"]] <= chosen[["n_table_rows", "n_parameters"]]
    )
    return sorted(set(frontier["n_table_rows"][is_within.all(axis=1)].tolist()))


def with_a_larger_loss(case, cap):
    """The case with its capped claims doubled."""
    book = case.book
    is_capped = capped_rates(book, cap) < book.rates
    return replace(case, book=replace(book, rates=book.rates * (1 + is_capped)))


@check(OF_THE_FIT, lambda case: case.get("large_loss", 0) > 1 and not case.get("max_change"))
def costs_above_the_cap_move_no_relativity(case, fit):
    other = with_a_larger_loss(case, case.get("large_loss")).fit().tariff_
    moves = scores(other, case.policies) - scores(fit.model.tariff_, case.policies)
    assert_close(moves, moves[0], "the relativities", 1e-5)


def check_refusal(case: Case, error):
    """Only a budget and `max_change` can conflict with the other arguments that are drawn."""
    message = str(error)
    if "is too few" in message:
        roomy = case.changed(max_table_rows=None, max_parameters=case.get("max_parameters", 0) + 20)
        try:
            frontier = roomy.fit().frontier_
        except ValueError as other:
            return check_refusal(roomy, other)
        fits = frontier["n_table_rows"] <= case.get("max_table_rows", np.inf)
        fits &= frontier["n_parameters"] <= case.get("max_parameters", np.inf)
        assert not fits.any(), f"a table within the budgets exists, yet: {message}"
        return None
    assert "max_change" in message, f"refused: {message}"
    overruling = ["controls", "excluded_features", "edges", "level_groups", "monotone", "curves"]
    overruled = set().union(*map(case.get, overruling), *case.get("barred_pairs"))
    is_overruled = overruled & rated_by_prior(case) or case.get("locked")
    assert is_overruled, f"the prior itself keeps every constraint, yet: {message}"
    return None
