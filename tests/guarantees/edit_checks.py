"""Each function draws one edit, checks what docs/guarantees.md says of it, and returns the result.

It returns None if the tariff has nothing that the edit could apply to.
"""

from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd
from guarantees.books import INVERSES
from guarantees.cases import recorded_warnings
from guarantees.fit_checks import balancing_rows, with_a_larger_loss, worst_step
from guarantees.prices import (
    assert_close,
    coefficient,
    effect_along,
    effects,
    features_of,
    fine_grid,
    one_way_tables,
    scores,
)
from guarantees.priors import draw_prior, typed

from ratesmith import Tariff, refit
from ratesmith.exceptions import BalanceWarning, ThinDataWarning

EDITS, REFITS = [], []


def edit(function):
    EDITS.append(function)
    return function


def refitting(function):
    REFITS.append(function)
    return function


def as_typed(tariff, relativity):
    return relativity if tariff.is_multiplicative else np.log(relativity)


def level_of(policy, factor):
    """The name of the row of a table in which a policy lies."""
    values = [None if pd.isna(policy[name]) else policy[name] for name in features_of(factor)]
    return values[0] if len(values) == 1 else tuple(values)


def moves(case, before, after):
    return scores(after, case.policies) - scores(before, case.policies)


@edit
def set_relativity_changes_one_row(dice, case, tariff):
    paid = effects(tariff, case.policies)
    factors = [f for f in tariff.factors if f.term.is_discrete and paid[f.name].any()]
    if not factors:
        return None
    factor, value = dice.pick(factors), as_typed(tariff, dice.pick([0.7, 1.25]))
    own = paid[factor.name].to_numpy()
    row = dice.pick(np.flatnonzero(own))
    level = "yes" if factor.term.is_rule else level_of(case.policies.iloc[row], factor)
    edited = tariff.set_relativity(factor.name, level, value)
    moved, wanted = moves(case, tariff, edited), coefficient(tariff, value) - own[row]
    assert_close(moved[row], wanted, f"{factor.name!r} at {level!r}")
    assert_close(moved[own != own[row]], 0, f"the other rows of {factor.name!r}")
    return edited


@edit
def merge_levels_gives_their_weighted_mean(dice, case, tariff):
    if "zone" not in one_way_tables(tariff):
        return None
    zones, table = dice.several(case.book.values("zone"), 2), tariff.to_frame()
    rows, old = table[table["term"] == "zone"], effect_along(tariff, case.policies, "zone", zones)
    named = rows[np.abs(rows["coefficient"].to_numpy()[:, None] - old).min(axis=1) < 1e-12]
    if old[0] == old[1] or len(named) > 2 or tariff["zone"].unmerged is not None:
        return None
    edited, own = tariff.merge_levels("zone", zones), effects(tariff, case.policies)["zone"]
    weights = named["exposure"] if named["exposure"].any() else None
    mean = np.average(named["coefficient"], weights=weights)
    if tariff.is_multiplicative:
        mean = np.log(np.average(named["relativity"], weights=weights))
    assert_close(moves(case, tariff, edited), np.where(own.isin(old), mean - own, 0), f"{zones}")
    return edited


@edit
def move_base_changes_no_price(dice, case, tariff):
    factors = [f for f in tariff.factors if f.term.is_table]
    if not factors:
        return None
    factor, policy = dice.pick(factors), case.policies.iloc[[dice.pick(range(20))]]
    edited = tariff.move_base(factor.name, level_of(policy.iloc[0], factor))
    assert_close(effects(edited, policy)[factor.name], 0, f"the new base of {factor.name!r}")
    assert_close(moves(case, tariff, edited), 0, f"the prices, by {factor.name!r}")
    return edited


@edit
def cap_clips_each_factor(dice, case, tariff):
    limits = as_typed(tariff, np.array([dice.pick([0.7, 0.95]), dice.pick([1.1, 1.5])]))
    edited = tariff.cap(*limits)
    wanted = effects(tariff, case.policies).clip(*coefficient(tariff, limits))
    assert_close(effects(edited, case.policies), wanted, f"within {limits}")
    return edited


@edit
def round_gives_the_nearest_printed_value(dice, case, tariff):
    decimals = dice.pick([1, 2, 3])
    if tariff.is_multiplicative and tariff.to_frame()["relativity"][1:].min() < 0.06:
        decimals = 6  # or it would round to a price of zero
    edited = tariff.round(decimals)
    before, after = tariff.explain(case.policies), edited.explain(case.policies)
    for name in [factor.name for factor in tariff.factors if factor.term.is_discrete]:
        rounded = after[name] if name in after else as_typed(tariff, 1.0)
        assert_close(rounded, np.round(rounded, decimals), repr(name), 1e-12)
        assert_close(rounded, before[name], repr(name), 0.5 * 10.0**-decimals + 1e-12)
    assert edited.intercept == tariff.intercept
    return edited


@edit
def simplify_keeps_its_tolerance(dice, case, tariff):
    tolerance = dice.pick([0.02, 0.1, 0.3])
    edited = tariff.simplify(tolerance)
    ratios = edited.predict(case.policies) / tariff.predict(case.policies)
    assert_close(ratios, 1, f"the prices at {tolerance}", tolerance + 1e-9)
    assert len(edited.to_frame()) <= len(tariff.to_frame())
    for name in {"driver age", "power", "cover"} & set(one_way_tables(tariff)):
        grid = fine_grid(case.book, name)
        old, new = (np.diff(effect_along(t, case.policies, name, grid)) for t in (tariff, edited))
        for sign in (-1, 1):
            assert (sign * old < 0).any() or (sign * new >= 0).all(), f"{name!r} turns"
    return edited


@edit
def add_factor_moves_nothing_else(dice, case, tariff):
    name = next((n for n in ("garaged", "cover") if n in case.book.X and n not in tariff), None)
    if name is None:
        return None
    levels = case.book.values(name)
    values = typed(case.book.link, dict(zip(levels, [1, 0.9, 1.2, 1.3], strict=False)))
    edited = tariff.add_factor(name, values)
    wanted = coefficient(tariff, case.policies[name].astype(object).map(values).astype(float))
    assert_close(moves(case, tariff, edited), wanted, repr(name))
    return edited


@edit
def drop_factor_moves_nothing_else(dice, case, tariff):
    if not tariff.factors:
        return None
    name = dice.pick(tariff.factors).name
    edited = tariff.drop_factor(name)
    assert_close(moves(case, tariff, edited), -effects(tariff, case.policies)[name], repr(name))
    return edited


@edit
def blend_averages_on_the_link_scale(dice, case, tariff):
    other, weight = draw_prior(dice, case.book), dice.pick([0, 0.3, 1])
    edited = tariff.blend(other, weight)
    assert_close(moves(case, tariff, edited), weight * moves(case, tariff, other), "the blend")
    return edited


@edit
def a_product_multiplies_the_rates(dice, case, tariff):
    if not tariff.is_multiplicative:
        return None
    book = case.book
    other = draw_prior(dice, replace(book, X=book.X[book.features]))
    product = tariff.multiply(other, book.X, sample_weight=book.weights)
    assert_close(moves(case, tariff, product), scores(other, case.policies), "the product")
    table = product.to_frame()
    for name in one_way_tables(product):
        shown = table["exposure"][table["term"] == name].sum()
        assert_close(shown, book.weights.sum(), f"the exposure of {name!r}", 1e-6)
    return product


@edit
def rebalance_moves_only_the_base_rate(dice, case, tariff):
    book, (portfolio, exposure) = case.book, case.portfolio()
    edited = tariff.rebalance(*portfolio, **exposure)
    assert_close(
        book.weights @ edited.predict(book.X) / (book.weights @ book.rates), 1, "the total"
    )
    assert_close(effects(edited, case.policies), effects(tariff, case.policies), "the factors", 0)
    return edited


def an_edit_keeps_the_records(tariff, edited):
    assert edited.history[: len(tariff.history)] == tariff.history, "the history is rewritten"
    assert len(edited.history) > len(tariff.history), "the history has no record of it"
    for field in ("loadings", "followed", "event", "fitted_with"):
        assert getattr(edited, field) == getattr(tariff, field), f"{field} is lost"


def refitted(case, tariff, **arguments):
    portfolio, exposure = case.portfolio()
    with recorded_warnings() as caught:
        return refit(tariff, *portfolio, **exposure, **arguments), caught


@refitting
def refit_holds_what_was_edited_fixed_or_locked(dice, case, tariff):
    fixed = dice.some([factor.name for factor in tariff.factors], 0.2)
    new, _ = refitted(case, tariff, fixed=fixed)
    before, after = effects(tariff, case.policies), effects(new, case.policies)
    held = [name for name in before if name in (*fixed, *tariff.edited, *case.get("locked"))]
    assert_close(after[held], before[held], f"{held}", 1e-12)
    for name in one_way_tables(tariff):
        assert_close(after[name].groupby(before[name]).agg(np.ptp), 0, f"within a row of {name!r}")
        assert_close(after[name][before[name] == 0], 0, f"the base of {name!r}")
    assert new.followed is None
    return new


@refitting
def refit_balances_or_warns(dice, case, tariff):
    if case.book.link != "log":
        return None
    (new, caught), weights = refitted(case, tariff, fixed=[]), balancing_rows(case)
    ratio = weights @ new.predict(case.book.X) / (weights @ case.book.rates)
    if case.book.family == "poisson":
        assert_close(ratio, 1, "prices over claims", 1e-6)
    elif BalanceWarning not in [warning.category for warning in caught]:
        assert_close(ratio, 1, "prices over claims", 0.02)
    return new


@refitting
def refit_solves_the_likelihood_equations(dice, case, tariff):
    """Each free row's score, sum(w (y - m) m' / V(m)), is zero."""
    book, (new, caught) = case.book, refitted(case, tariff, fixed=[])
    is_thin = ThinDataWarning in [warning.category for warning in caught]
    if is_thin or case.get("controls") or case.get("large_loss") or "twin" in book.X:
        return None
    means = new.predict(book.X)
    variance = means * (1 - means) if book.family == "binomial" else means**new.family.power
    slope = {"log": means, "logit": variance, "identity": 1}[book.link]
    sums = pd.DataFrame({"score": (book.rates - means) * slope, "size": np.abs(means * slope)})
    sums = sums.mul(book.weights / variance, axis=0)
    held = {
        n
        for name in (*new.edited, *case.get("locked"))
        if name in new
        for n in features_of(new[name])
    }
    paid = effects(tariff, book.X)
    for name in set(one_way_tables(tariff)) - held:
        rows = sums.groupby(paid[name].round(10)).sum().query("size > 0")
        assert_close(rows["score"] / rows["size"], 0, f"the scores of {name!r}", 1e-4)
    return new


@refitting
def refit_keeps_the_controls_out_of_the_relativities(dice, case, tariff):
    """Claims that are the tariff's own prices, times an effect of the controls, give it back."""
    book = case.book
    if not case.get("controls") or case.get("large_loss"):
        return None
    shifts = sum(book.X[name] == book.values(name)[0] for name in case.get("controls"))
    rates = INVERSES[book.link](scores(tariff, book.X) - 0.4 * shifts.to_numpy())
    exact = replace(book, rates=rates * (book.weights > 0))
    new, _ = refitted(replace(case, book=exact), tariff, fixed=[])
    moved = moves(case, tariff, new)
    assert_close(moved, moved[0], "the relativities", 1e-4)
    return new


@refitting
def refit_caps_large_losses(dice, case, tariff):
    if case.get("large_loss", 0) < 1:
        return None
    larger = with_a_larger_loss(case, case.get("large_loss"))
    new, other = (refitted(each, tariff, fixed=[])[0] for each in (case, larger))
    moved = moves(case, new, other)
    assert_close(moved, moved[0], "the relativities", 1e-6)
    assert_close(
        moved[0], sum(other.loadings.values()) - sum(new.loadings.values()), "the loading", 1e-6
    )
    return new


@refitting
def refit_warns_of_the_limits_that_it_breaks(dice, case, tariff):
    if not (case.is_own_method and (case.get("monotone") or case.get("max_change"))):
        return None
    new, caught = refitted(case, tariff, fixed=[])
    said = " ".join(str(warning.message) for warning in caught)
    assert "max_change" in said or not case.get("max_change"), "no warning of max_change"
    for name in case.get("monotone"):
        held, holds = (worst_step(case, each, name) > -1e-9 for each in (tariff, new))
        assert holds or not held or "monotone" in said, f"no warning that {name!r} turns"
    return new


def a_file_gives_back_the_tariff(dice, case, tariff, folder):
    kind = dice.pick(["json", "json", "csv", "csv", "excel"])
    path = folder / f"tariff.{kind.replace('excel', 'xlsx')}"
    getattr(tariff, f"to_{kind}")(path)
    with recorded_warnings() as caught:
        loaded = getattr(Tariff, f"from_{kind}")(path)
    assert not caught, f"{kind}: {caught[0].message}"
    X = pd.concat([case.policies, case.policies.head(9).assign(zone="moon")])
    assert_close(loaded.predict(X), tariff.predict(X), f"the prices from {kind}", 0)
    for field in ("history", "loadings", "followed", "event", "fitted_with", "edited"):
        assert getattr(loaded, field) == getattr(tariff, field), f"{kind} loses {field}"
    return loaded


def sql_gives_the_same_prices(dice, case, tariff, folder):
    with duckdb.connect(config={"threads": 1}) as database:
        database.register("policies", case.policies)
        found = database.sql(tariff.to_sql("policies")).df()["prediction"]
    assert_close(found / tariff.predict(case.policies), 1, "the prices from SQL", 1e-10)
    return tariff


JOINS = [blend_averages_on_the_link_scale, a_product_multiplies_the_rates]
EXPORTS = [a_file_gives_back_the_tariff, sql_gives_the_same_prices]
