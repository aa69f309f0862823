"""One seed's trial: a fit, some edits, a refit and a file, with every check that applies."""

import warnings
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from unittest.mock import patch

from guarantees import edit_checks, fit_checks
from guarantees.books import Dice
from guarantees.cases import Case, draw_case, recorded_warnings
from guarantees.edit_checks import EDITS, EXPORTS, JOINS, REFITS
from guarantees.fit_checks import OF_A_SECOND_FIT, OF_EVERY_SIZE, OF_THE_FIT, Fit

from ratesmith.models.tariff import tuning

#: Fewer made-up policies, and a search that ends soon after the budget, to save time.
SHORT_SEARCH = {"DEFAULT_BUDGET": 8, "POLICIES_TO_FOLLOW": 2_500, "PROBES": 2_000}
CHECKS = {
    check.__name__
    for check in (*OF_THE_FIT, *OF_EVERY_SIZE, *OF_A_SECOND_FIT, *EDITS, *REFITS, *EXPORTS)
}


@dataclass
class Trial:
    case: Case
    was_fitted: bool = False
    exercised: set = field(default_factory=set)
    failures: list = field(default_factory=list)

    @contextmanager
    def noting(self, name, where=""):
        """A failure is noted and the trial goes on, so that one fault hides no other."""
        try:
            yield
        except Exception as error:
            self.failures.append(f"{name}{where}: {type(error).__name__}: {error}")

    def run(self, checks, fit, where=""):
        for check, applies in checks.items():
            if applies(self.case):
                self.exercised.add(check.__name__)
                with self.noting(check.__name__, where):
                    check(self.case, fit)

    def __str__(self):
        return "\n  ".join([str(self.case), *self.failures])


def run_trial(seed, folder):
    with warnings.catch_warnings(), patch.multiple(tuning, **SHORT_SEARCH):
        warnings.simplefilter("ignore")  # the checks record those that they are about
        trial = Trial(draw_case(seed))
        with trial.noting("the fit"):
            if fit := fit_or_refuse(trial.case):
                trial.was_fitted = True
                check_fit(trial, fit, Dice(seed, 4))
                check_edits(trial, fit.model.tariff_, Dice(seed, 5), folder)
    return trial


def fit_or_refuse(case):
    book = deepcopy(case.book)
    try:
        with recorded_warnings() as caught:
            model = case.fit()
    except ValueError as error:
        return fit_checks.check_refusal(case, error)
    assert book.X.equals(case.book.X), "the fit changed X"
    assert (book.rates == case.book.rates).all(), "the fit changed y"
    assert (book.weights == case.book.weights).all(), "the fit changed the weights"
    return Fit(model, caught)


def check_fit(trial, fit, dice):
    case = trial.case
    trial.run(OF_THE_FIT | OF_EVERY_SIZE, fit)
    sizes = fit_checks.sizes_within_budget(fit.model)[:-1] if case.is_own_method else []
    for size in sizes[:1] + dice.several(sizes[1:], 1):
        with recorded_warnings() as caught:
            smaller = fit.model.with_max_table_rows(size)
        trial.run(OF_EVERY_SIZE, Fit(smaller, caught), f" at {size} rows")
    second_fits = [item for item in OF_A_SECOND_FIT.items() if item[1](case)]
    trial.run(dict(dice.several(second_fits, dice.chance(0.4))), fit)


def check_edits(trial, tariff, dice, folder):
    case, done, made = trial.case, [], [tariff]

    def run(check, *arguments):
        with trial.noting(check.__name__, f" after {done}"):
            before = tariff.predict(case.policies)
            if (result := check(dice, case, *arguments)) is None:
                return None
            trial.exercised.add(check.__name__)
            assert (tariff.predict(case.policies) == before).all(), "the original has changed"
            made.append(result)
            return result

    if tariff.calibration is not None:  # or an edit would move the prices in steps
        tariff = tariff.without_calibration()
    for edit in dice.several(EDITS, 4):
        # A blend or a product is not the model that was fitted, so no edit or refit follows it.
        if (edited := run(edit, tariff)) is not None and edit not in JOINS:
            with trial.noting(edit.__name__):
                edit_checks.an_edit_keeps_the_records(tariff, edited)
            tariff = edited
            done.append(edited.history[-1])
    for check in REFITS:
        run(check, tariff)
    for check in dice.several(EXPORTS, 1 + dice.chance(0.3)):
        run(check, dice.pick(made), folder)
