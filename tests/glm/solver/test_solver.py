import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from samples import FAMILIES, portfolio

from ratesmith.data.families import Family
from ratesmith.data.portfolio import read_portfolio
from ratesmith.exceptions import ThinDataWarning
from ratesmith.glm import solver
from ratesmith.glm.bases import indicators, steps
from ratesmith.glm.design import Component, Design
from ratesmith.glm.regrouping import fit_groups, try_groups
from ratesmith.glm.selection.search import Search
from ratesmith.glm.solver.quadratic import aliased_columns
from ratesmith.terms import Bands, Groups, OneOf, Polyline, Polynomial, Range, Rule, Table


def every_kind_of_term(data):
    age, power, zone, cover = data.schema.values()
    bands = Bands(age, (25.0, 30.0, 45.0, 60.0))
    pair = Table.over(Bands(age, (30.0,)), Groups.singletons(cover))
    rule = Rule((Range(power, high=70.0, missing=True), OneOf(zone, ("E", "S"))))
    return [
        Component(Table.over(bands), steps(5, 2)),
        Component(Polyline(power, (40.0, 60.0, 80.0, 120.0)), steps(4, 1, 5)),
        Component(Polynomial(age, 2, 45.0, 20.0), np.eye(2)),
        Component(Table.over(Groups.singletons(zone)), np.eye(5)),
        Component(pair, indicators(np.array([0, 1, 2, -1, 1, 3]))),
        Component(rule, [[0], [1]]),
    ]


def dense(design):
    """The matrix that the solver never builds, a column at a time."""
    columns = design.portfolio.rows.columns
    return np.column_stack(
        [np.ones(len(design.portfolio.rows))]
        + [
            component.term.effect(columns, column)
            for component in design.components
            for column in component.basis.toarray().T
        ]
    )


def read(family="poisson", n_rows=400, seed=0, **options):
    rows = portfolio(family, n_rows, seed, missing=True)
    return read_portfolio(*rows, family=Family.named(family), **options)


@pytest.mark.parametrize("family", FAMILIES)
def test_histograms_equal_the_dense_matrix(family):
    data = read(family)
    design = Design(data, every_kind_of_term(data))
    point = design.starting_point() + np.random.default_rng(0).normal(0, 0.1, len(design))
    matrix, weight = dense(design), data.rows.weight / data.total_weight
    rate = data.family.link.inverse(matrix @ point)
    information = weight * data.family.link.slope(rate) ** 2 / data.family.variance(rate)
    half = design.half_gram(design.table(point), design.every_row, expected=True)
    assert_allclose(design.hessian(half), matrix.T * information @ matrix, atol=1e-12)
    deviance = weight @ data.family.unit_deviance(data.rows.y, rate)
    assert design.deviance(point, design.every_row) == pytest.approx(deviance, rel=1e-10)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    family=st.sampled_from(FAMILIES),
    seed=st.integers(0, 10_000),
    log_alpha=st.floats(-5, 0),
    l1_ratio=st.sampled_from([0.0, 0.3, 1.0]),
    constrained=st.booleans(),
)
def test_the_optimality_conditions_hold(family, seed, log_alpha, l1_ratio, constrained):
    data, rng = read(family, seed=seed), np.random.default_rng(seed)
    design = Design(
        data,
        [
            Component(
                component.term,
                component.basis,
                weights=rng.choice([0, 0.5, 1, 3], len(component)),
                signs=rng.choice([-1, 0, 1], len(component)) * constrained,
            )
            for component in every_kind_of_term(data)
        ],
    )
    penalty = solver.elastic_net(design, 10**log_alpha, l1_ratio)
    found = solver.fit(design, penalty).coefficients

    matrix, rows = dense(design), data.rows
    rate = data.family.link.inverse(matrix @ found)
    score = (rate - rows.y) * data.family.link.slope(rate) / data.family.variance(rate)
    gradient = matrix.T @ (rows.weight * score) / data.total_weight + penalty.ridge * found
    assert (found * design.signs >= 0).all()
    active = found != 0
    assert_allclose(gradient[active], -(penalty.lasso * np.sign(found))[active], atol=1e-6)
    pull = np.where(design.signs * gradient > 0, 0, np.abs(gradient))
    assert (pull <= penalty.lasso + 1e-6)[~active].all()


def test_threads_change_no_digit():
    fits = []
    for n_jobs in (1, 2):
        data = read(n_rows=25_000, n_jobs=n_jobs)
        design = Design(data, every_kind_of_term(data))
        fits.append(solver.fit(design, solver.elastic_net(design, 1e-4)).coefficients)
    assert len(data.parts.items) > 1
    assert_array_equal(*fits)


def test_aliasing_keeps_the_earlier_columns_across_panels():
    matrix = np.random.default_rng(0).normal(size=(600, 300))
    matrix[:, 5], matrix[:, 200], matrix[:, 299] = 0, matrix[:, :3] @ [1, 2, 3], matrix[:, 150]
    assert np.flatnonzero(aliased_columns(matrix.T @ matrix)).tolist() == [5, 200, 299]


def test_changing_basis_equals_fitting_each_fold_afresh():
    data = read(cv=3)
    term = Table.over(Bands(data.schema["age"], (25.0, 30.0, 45.0, 60.0)))
    groupings = [[0, 0, 0, 0, 0], [0, 0, 1, 1, 1], [0, 1, 1, 2, 3]]
    candidates = [[Component(term, indicators(np.array(groups), 0))] for groups in groupings]
    design = Design(data, candidates[0])
    cells, rows = term.locate(data.rows.columns), data.rows
    search = Search(design)
    for groups, components in zip(groupings, candidates, strict=True):
        trial = try_groups(search, design.with_components(components), has_claim_free=False)
        group = np.array(groups)[cells]
        for fold, found in enumerate(trial.deviances):
            test, weight = rows.stratum == fold, rows.weight * (rows.stratum != fold)
            rates = np.bincount(group, weight * rows.y) / np.bincount(group, weight)
            losses = data.family.unit_deviance(rows.y, rates[group])
            assert found == pytest.approx(np.average(losses[test], weights=rows.weight[test]), 1e-5)


def test_groups_that_together_isolate_claim_free_rows_keep_a_price():
    X = {"a": list("xxy") * 20, "b": list("uvv") * 20}
    data = read_portfolio(X, [1, 0, 1] * 20, family=Family.named())
    terms = [Table.over(Groups.singletons(feature)) for feature in data.schema.values()]
    with pytest.warns(ThinDataWarning, match="'a', 'b' can single out rows without claims"):
        fit = fit_groups(Design(data, [Component(term, [[0], [1]]) for term in terms]))
    assert fit.held == ["a", "b"]
    assert np.exp(dense(fit.design) @ fit.coefficients).min() > 0.15
