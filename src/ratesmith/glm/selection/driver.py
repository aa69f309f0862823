"""The one loop of every cross-validated path: from simple to complex, with early stopping."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from ratesmith._progress import progress
from ratesmith.glm.selection.search import TIE, Trial

Candidate = TypeVar("Candidate")


def follow_path(
    candidates: Iterable[Candidate],
    fit: Callable[[Candidate], Trial],
    *,
    patience: int | None,
    stop: Callable[[list[Trial]], bool] | None = None,
    description: str = "penalties",
    verbose: int = 0,
) -> list[Trial]:
    """Cross-validate the candidates in order, and return the trial of each that was reached.

    The path ends once `patience` trials in a row have a higher mean deviance than the best, or
    `stop` holds for the trials so far. More patience costs the slowest fits of the path, and may
    find a second, lower minimum. With None, only `stop` ends a path early.
    """
    trials: list[Trial] = []
    for candidate in progress(candidates, description, verbose):
        trials.append(fit(candidate))
        if has_stalled([trial.mean for trial in trials], patience) or (stop and stop(trials)):
            break
    return trials


def has_stalled(losses: Sequence[float], patience: int | None) -> bool:
    """Whether the last `patience` losses were all worse than the best."""
    if patience is None or len(losses) <= patience:
        return False
    return min(losses[-patience:]) > min(losses) + TIE * abs(min(losses))
