import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ratesmith.data.distribution import Distribution
from ratesmith.data.features import Feature
from ratesmith.glm.cholesky import symmetric
from ratesmith.models.tariff.edges import round_bands
from ratesmith.models.tariff.grid import Grid, GridRows, Surcharge
from ratesmith.models.tariff.surcharges import column_of, quadrants
from ratesmith.terms import Groups


def test_sums_equal_those_of_the_matrix_that_is_never_built():
    rng = np.random.default_rng(0)
    axes = tuple(Groups.singletons(Feature(name, "nominal", tuple("abcde"))) for name in "wxyz")
    codes, (first, second) = rng.integers(0, 5, (300, 4)), rng.normal(size=(2, 300))
    rows = GridRows(codes.astype(np.uint8), first, second, None, np.zeros(300, dtype=int))
    pairs = [Surcharge({0: rng.random(5) < 0.5, 3: rng.random(5) < 0.5}) for _ in range(70)]
    grid = Grid(axes, (0, 2, 3), tuple(pairs))

    def holds(each):
        return each.conditions[0][codes[:, 0]] & each.conditions[3][codes[:, 3]]

    dummies = [np.eye(5)[codes[:, j]] for j in grid.used]
    matrix = np.column_stack([np.ones(300), *dummies, *map(holds, pairs)])
    values = rng.normal(size=len(grid))
    assert_array_equal(grid.indicators(codes), matrix.T)
    assert_allclose(rows.predictor(grid, values), matrix @ values)
    assert_allclose(rows.cell_sums(grid, first, second), [first @ matrix, second @ matrix])
    sums = symmetric(rows.pair_sums(grid, first, second)[:, :, 1])
    assert_allclose(sums, (matrix.T * second) @ matrix, atol=1e-12)
    for quadrant in quadrants(pairs[0]):
        assert_array_equal(matrix @ column_of(grid, quadrant), holds(quadrant))


@pytest.mark.parametrize(
    ("values", "edges"),
    [
        ([18, 19, 23, 140], (18, 20, 100)),
        ([0.55, 0.6, 0.72], (0.55, 0.7)),
        ([-3.2, -0.4, 7.15, 7.25], (-2, 0, 7.2)),
        ([0.1 + 0.2, 0.31], (0.305,)),
    ],
)
def test_an_edge_is_the_roundest_number_between_two_values(values, edges):
    distribution = Distribution(np.array(values, dtype=float), np.ones(len(values)))
    assert round_bands(Feature("x", "numeric"), distribution, 128).edges == edges
