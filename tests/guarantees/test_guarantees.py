"""Every guarantee in docs/guarantees.md, on combinations of arguments, data and edits.

A failure prints its seed, from which `draw_case(seed).fit()` gives the model again.
"""

import pytest
from estimators import slow_unless
from guarantees.trial import CHECKS, run_trial

#: Between them, these reach every check.
QUICK = [0, 6, 8, 13, 17, 18, 32, 35, 36, 44, 45, 46, 50, 60, 200]
#: The last few are combinations that are rarely drawn.
SLOW = [seed for seed in (*range(115), 146, 161, 216, 251, 277, 395) if seed not in QUICK]


@pytest.mark.parametrize("seeds", slow_unless([QUICK], [QUICK, SLOW]), ids=["quick", "slow"])
def test_the_guarantees_hold_together(seeds, tmp_path):
    trials = [run_trial(seed, tmp_path) for seed in seeds]
    if failed := [str(trial) for trial in trials if trial.failures]:
        pytest.fail("\n\n".join(failed), pytrace=False)
    assert sum(trial.was_fitted for trial in trials) >= 0.75 * len(trials)
    assert CHECKS.difference(*(trial.exercised for trial in trials)) == set()
