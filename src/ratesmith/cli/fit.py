"""`ratesmith fit`: from a file of policies to a tariff, a workbook and a report."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ratesmith import metrics
from ratesmith._files import replacing
from ratesmith._typing import Bools
from ratesmith.blackbox.inspection.study import fitted_black_box, read_rows
from ratesmith.cli.compare import describe
from ratesmith.cli.console import caution, counted, note, say
from ratesmith.cli.policies.columns import Columns
from ratesmith.cli.policies.file import InMemory, PolicyFile, open_policies
from ratesmith.cli.policies.sources import Hints
from ratesmith.cli.tariffs import load_tariff
from ratesmith.cli.training import Training, read_training
from ratesmith.data.checks import check_choice
from ratesmith.data.families import Family
from ratesmith.data.features import Feature
from ratesmith.data.labels import is_plain_number, loose_key
from ratesmith.data.outcomes import read_offset, read_outcomes
from ratesmith.datasets import make_motor_portfolio
from ratesmith.evaluation import Scored
from ratesmith.evaluation.fidelity import Fidelity
from ratesmith.exceptions import UnseenValueWarning
from ratesmith.models.tariff.regressor import TariffRegressor
from ratesmith.report import write_report
from ratesmith.report.fidelity import in_words
from ratesmith.tariff import Tariff

_OUTPUTS = ("tariff.json", "tariff.xlsx", "report.html")
_SIMULATED_POLICIES = 45_000
#: With fewer, threads gain seconds on an idle machine, and lose minutes on a busy one.
_ROWS_FOR_THREADS = 100_000


def run(options: Namespace) -> None:
    for name, direction in options.monotone:
        check_choice(f"--monotone {name}", direction, ("increasing", "decreasing"))
    if options.max_change is not None and options.prior is None:
        raise ValueError("--max-change needs --prior, the tariff from which rates change")
    if options.false_discovery_rate is not None and options.fit_to == "black_box":
        raise ValueError("--fit-to black_box makes no tests; drop --false-discovery-rate")
    if options.large_loss_per is not None and options.large_loss is None:
        raise ValueError("--large-loss-per needs --large-loss, the cap")
    _check_folder(options)
    prior = None if options.prior is None else load_tariff(options.prior, options)
    if prior is not None and options.offset is None:
        options.offset = prior.offset
    data, columns = read_policies(options, prior)
    earlier = None if prior is None else prior.event
    if earlier and data.event and loose_key(earlier) != loose_key(data.event):
        caution(
            f"the prior's event is {earlier!r}, but the target's is {data.event!r}; see --event"
        )
    controls = _controls(options, data)
    print("Rating factors:", ", ".join(x for x in data.features if x not in controls), flush=True)

    fitted, n_held_out = ~data.is_held_out, int(data.is_held_out.sum())
    held_out = f"; {n_held_out:,} are held out, {data.holdout_rule}" if n_held_out else ""
    say(f"Fitting to {counted(int(fitted.sum()), 'policy', 'policies')}{held_out}")
    model = _model(options, data, prior)
    groups = None if data.groups is None else data.groups[fitted]
    with columns.locating(data.X.index[fitted]):
        model.fit(data.X[fitted], data.y[fitted], groups=groups)
    model.tariff_ = replace(model.tariff_, event=data.event)

    change = None if prior is None else _change(prior, model.tariff_, data, columns)
    judged = data.is_held_out if n_held_out else fitted
    with columns.locating(data.X.index[judged]):
        scores = _deviances(model, data, judged) if n_held_out else {}
        findings = _beside_the_booster(model, data, judged)
        outcome = _write(model, data, judged, options)

    print(f"\n{model.tariff_}\n")
    unit = "a row" if data.exposure is None else f"for one unit of {data.exposure!r}"
    coding = "" if data.event is None else f", where {data.event!r} counts as 1"
    print(f"The tariff's rate is the expected {data.y.name!r} {unit}{coding}.")
    for name, deviance in scores.items():
        print(f"Holdout deviance of the {name}: {deviance:.5f}")
    for line in findings:
        print(line)
    if change is not None:
        print(f"\nFrom the prior, on every policy:\n{change}\n")
    print(outcome)


def read_policies(options: Namespace, prior: Tariff | None) -> tuple[Training, Columns]:
    """The checked policies, and their reader, which knows the place of each row in the file."""
    family = Family.named(options.family, options.power)
    known = {} if prior is None else prior.features
    with _opened(options, known) as file:
        columns = Columns(file)
        data = read_training(columns, options, known)
    with columns.locating(data.X.index):
        _check_outcomes(data, family)
    return data, columns


def _check_folder(options: Namespace) -> None:
    folder = next(path for path in (options.out, *options.out.parents) if path.exists())
    if not folder.is_dir():
        raise ValueError(f"--out names a folder, but {str(folder)!r} is a file; name another")
    inputs = [path for path in (options.file, options.prior) if path is not None and path.exists()]
    for path in (options.out / name for name in _OUTPUTS):
        if path.is_dir() or (path.exists() and any(map(path.samefile, inputs))):
            raise ValueError(f"{str(path)!r} is an input or a folder; give another --out")


@contextmanager
def _opened(options: Namespace, known: dict[str, Feature]) -> Iterator[PolicyFile]:
    names = options.target, options.exposure or "exposure", options.groups, options.period
    hints = Hints(options, known.values(), *names, *options.features, *options.categorical)
    if options.file is None:
        say(f"Simulating {_SIMULATED_POLICIES:,} motor policies, as no file is given")
        yield InMemory(make_motor_portfolio(_SIMULATED_POLICIES), hints)
    else:
        say(f"Reading {options.file}")
        with open_policies(options.file, hints) as file:
            yield file


def _check_outcomes(data: Training, family: Family) -> None:
    """Of every row, so that a fault in the holdout does not wait for the end of the fit."""
    try:
        read_outcomes(data.X, data.y, None, data.exposure, family)
    except ValueError as error:
        target = f"column {data.y.name!r}"
        message = str(error).replace("where y is", f"where {target} is")
        if family.is_binomial and message.startswith("y /"):
            message += "; for a yes or no in each row, give --no-exposure"
        raise ValueError(target + message[1:] if message.startswith("y ") else message) from error
    if data.offset is not None:
        read_offset(data.X, data.offset)


def _model(options: Namespace, data: Training, prior: Tariff | None) -> TariffRegressor:
    # Given no black box, the model first fits a LightGBM booster, and keeps it as estimator_.
    return TariffRegressor(
        exposure=data.exposure,
        offset=data.offset,
        family=options.family,
        power=options.power,
        fit_to=options.fit_to,
        curves=_curves(options.curves, data),
        false_discovery_rate=options.false_discovery_rate,
        max_parameters="auto" if options.max_parameters is None else options.max_parameters,
        max_table_rows=options.max_table_rows,
        monotone={data.names[name]: direction for name, direction in options.monotone} or None,
        prior=prior,
        max_change=options.max_change,
        controls=_controls(options, data) or None,
        large_loss=options.large_loss,
        large_loss_per=options.large_loss_per,
        categorical_features=data.declared or None,
        n_jobs=options.jobs or (-1 if len(data.y) >= _ROWS_FOR_THREADS else 1),
        verbose=int(sys.stderr.isatty()),
    )


def _curves(given: list[str] | None, data: Training) -> list[str] | str | None:
    return None if given is None else [data.names[name] for name in given] or "auto"


def _controls(options: Namespace, data: Training) -> dict[str, str | float]:
    controls: dict[str, str | float] = {}
    for given, value in options.control:
        name = data.names[given]
        is_number = data.X[name].dtype.kind in "fiu" and is_plain_number(value)
        controls[name] = float(value) if is_number else value
    return controls


def _deviances(model: TariffRegressor, data: Training, rows: Bools) -> dict[str, float]:
    X, y = data.X[rows], data.y[rows]
    exposure = None if data.exposure is None else X[data.exposure]
    if exposure is not None and not exposure.any():
        return {}
    prices = {"tariff": model.predict(X)}
    # A booster that leaves out the offset, knows the year or saw capped costs is no rival.
    if all(x is None for x in (data.offset, model.controls, model.large_loss)):
        # The booster has its own names and types for the columns, which the adapter knows.
        policies = read_rows(data.X[data.features], np.ones(len(data.X)))
        rates = fitted_black_box(model.estimator_, policies).predict(X)
        prices = {"booster": rates if exposure is None else rates * exposure} | prices
    settings: dict[str, Any] = {"exposure": exposure, "family": model.family, "power": model.power}
    return {name: metrics.deviance(y, totals, **settings) for name, totals in prices.items()}


def _beside_the_booster(model: TariffRegressor, data: Training, rows: Bools) -> list[str]:
    """How closely the tariff follows the booster; or else what it drops of it."""
    if model.tariff_.followed is None:
        dropped = model.dropped_.items()
        return [f"Left out {name!r}: {why}" for name, why in dropped if "fit_to" in why]
    if data.exposure is not None and not data.X[data.exposure][rows].any():
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenValueWarning)  # the report tells of them
        scored = Scored.of(model, data.X[rows], None)
        booster = scored.reference()
        words = " ".join(in_words(None if booster is None else Fidelity(scored, booster)))
    where = "held-out" if data.is_held_out.any() else "fitted"
    return [f"The tariff's fidelity on the {where} policies: {words}"]


def _change(prior: Tariff, tariff: Tariff, data: Training, columns: Columns) -> str:
    with columns.locating(data.X.index), warnings.catch_warnings():
        warnings.simplefilter("ignore", UnseenValueWarning)  # the fit and the report tell of them
        return describe(prior.compare(tariff, data.X, exposure=data.exposure))


def _write(model: TariffRegressor, data: Training, rows: Bools, options: Namespace) -> str:
    """Replaces no output until all are ready. Returns the line that says what was written."""
    say("Writing the tariff and the report")
    X, period = data.X, None
    if data.periods is not None and data.periods[rows].nunique() > 1:
        X, period = X.copy(deep=False), data.periods.name
        X[period] = data.periods
    elif data.periods is not None:
        note("the report judges the rows of one period, so it does not compare periods")
    writers: list[Callable[[Path], None]] = [
        model.tariff_.to_json,
        partial(model.tariff_.to_excel, **_review(model, data)),
        partial(write_report, model, X[rows], data.y[rows], current=model.prior, period=period),
    ]
    options.out.mkdir(parents=True, exist_ok=True)
    lacking = {}
    with ExitStack() as ready:
        for name, write in zip(_OUTPUTS, writers, strict=True):
            try:
                with ExitStack() as one:
                    write(one.enter_context(replacing(options.out / name)))
                    ready.enter_context(one.pop_all())
            except ImportError as error:
                lacking[name] = error
    for name in lacking:
        if (options.out / name).exists():
            caution(f"{options.out / name} is of an earlier fit, and does not show this tariff")
    outcome = (
        f"Wrote {_joined([name for name in _OUTPUTS if name not in lacking])} in {options.out}"
    )
    if lacking:
        outcome += f". For {_joined(list(lacking))}, {next(iter(lacking.values()))}"
    return outcome


def _review(model: TariffRegressor, data: Training) -> dict[str, Any]:
    """What the workbook needs to set the prior beside the new tariff."""
    if model.prior is None:
        return {}
    policies = {"X": data.X, "y": data.y, "exposure": data.exposure}
    fitted = {"controls": model.controls_, "large_loss": model.large_loss_}
    return {"current": model.prior, **policies, **fitted}


def _joined(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
