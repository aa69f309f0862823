import numpy as np
import pytest

from ratesmith.glm.selection.driver import follow_path
from ratesmith.glm.selection.search import Trial

LOSSES = [5, 3, 4, 4, 2, 6, 6, 6, 1]


def reached(losses, **settings):
    fitted = []

    def fit(loss):
        fitted.append(loss)
        return Trial(np.zeros(1), np.array([float(loss)]), np.ones(1))

    assert [trial.mean for trial in follow_path(losses, fit, **settings)] == fitted
    return len(fitted)


@pytest.mark.parametrize(("patience", "count"), [(1, 3), (2, 4), (3, 8), (4, 9), (None, 9)])
def test_a_path_ends_after_patience_trials_that_are_worse_than_the_best(patience, count):
    assert reached(LOSSES, patience=patience) == count


def test_a_flat_stretch_uses_up_no_patience():
    assert reached([3, 3 + 1e-9, 3 + 1e-9, 2], patience=1) == 4


def test_a_stopping_rule_ends_the_path_with_the_trial_that_met_it():
    assert reached(LOSSES, patience=None, stop=lambda trials: trials[-1].mean == 2) == 5
