"""`help` explains every parameter in place."""

import inspect
import re
import subprocess
import sys

import pytest
from estimators import REGRESSORS, TRANSFORMERS

import ratesmith
from ratesmith._docstrings import entries, parameters_from

ESTIMATORS = sorted({*REGRESSORS, *TRANSFORMERS})


def public(owner):
    for name in owner.__all__:
        member = getattr(owner, name)
        if inspect.ismodule(member):
            yield from public(member)
        elif callable(member):
            yield member
            if inspect.isclass(member):
                routines = inspect.getmembers(member, inspect.isroutine)
                yield from (routine for key, routine in routines if not key.startswith("_"))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_constructor_parameter_has_a_type_and_a_description(name):
    estimator = getattr(ratesmith, name)
    documented = list(entries(estimator))
    assert sorted(entry[0] for entry in documented) == sorted(estimator().get_params())
    assert [key for key, kind, description in documented if not (kind and description)] == []


@pytest.mark.parametrize("name", ESTIMATORS)
def test_every_method_cites_its_source(name):
    assert re.search(r"References\n-+\n.*\(\d{4}\)", getattr(ratesmith, name).__doc__, re.DOTALL)


def test_no_parameter_sends_the_reader_elsewhere():
    ours = [
        each for each in public(ratesmith) if "ratesmith" in str(getattr(each, "__module__", ""))
    ]
    assert len(ours) > 100
    assert [each for each in ours if re.search(r"As (for|in) ", each.__doc__ or "")] == []


def test_a_name_takes_the_first_sources_text_with_its_own_default_and_note():
    first = "Parameters\n----------\nsize : int, default=1\n    Rows."
    second = "Parameters\n----------\nsize : float\n    No.\nX, y : array, optional\n    Data."

    @parameters_from(first, second)
    def function(X, y=None, size=5000, own=0):
        """Summary.

        Parameters
        ----------
        X, y
        size
            A note.
        own : int
            Its own.
        """

    assert function.__doc__.splitlines()[4:] == [
        *("X : array", "    Data.", "y : array, optional", "    Data."),
        *("size : int, default=5_000", "    Rows.", "    A note.", "own : int", "    Its own."),
    ]


@pytest.mark.slow  # -OO finds no bytecode, and compiles every dependency
def test_everything_imports_without_docstrings():
    code = "from ratesmith import *; print(TariffRegressor(max_parameters=9))"
    output = subprocess.check_output([sys.executable, "-OO", "-c", code], text=True)
    assert output.strip() == "TariffRegressor(max_parameters=9)"
