"""The cap on large losses and the controls of a tariff's fit, as `refit` repeats them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ratesmith._typing import Floats
from ratesmith.data.checks import check_choice, listed
from ratesmith.data.claim_costs import READINGS
from ratesmith.data.portfolio import Portfolio
from ratesmith.data.schema import infer_schema
from ratesmith.exceptions import warn
from ratesmith.glm.balance import balancing_shift
from ratesmith.glm.bases import indicators
from ratesmith.glm.design import Component
from ratesmith.models.tariff.method import TariffMethod
from ratesmith.models.tariff.review.earlier_fits import arguments_in_history, controls_in_history
from ratesmith.models.tariff.review.large_losses import LOADING
from ratesmith.models.tariff.review.preparation import Review, prepare
from ratesmith.models.tariff.settings import Settings
from ratesmith.tariff import Tariff
from ratesmith.terms import Table
from ratesmith.terms.tally import tally
from ratesmith.terms.thin import is_thin

_OF_CONTROLS = ("edges", "level_groups", "categorical_features")
#: The keys of `Tariff.fitted_with` that prepare the claims.
REPEATED = ("large_loss", "large_loss_per", "controls", *_OF_CONTROLS)


def arguments_of(tariff: Tariff, **given: Any) -> dict[str, Any]:
    """Those that are given, and else the tariff's own. Raises for one that it needs and lacks."""
    kept = _without_record(tariff, given) if tariff.fitted_with is None else tariff.fitted_with
    if given["large_loss_per"] is not None:
        check_choice("large_loss_per", given["large_loss_per"], READINGS)
    arguments = {key: own for key, own in kept.items() if key in REPEATED}
    arguments |= {key: value for key, value in given.items() if value is not None}
    if arguments.get("large_loss") == np.inf:
        del arguments["large_loss"]
    return arguments


def _without_record(tariff: Tariff, given: dict[str, Any]) -> dict[str, Any]:
    """What the history says of the arguments that are not given. Raises where it cannot say."""
    shown = arguments_in_history(tariff)
    if LOADING not in tariff.loadings:
        shown.pop("large_loss", None)
    elif given["large_loss"] is None and "large_loss" not in shown:
        raise ValueError(
            "this tariff has a loading for large losses, but no record of a cap that fits it, as "
            "in a product or a blend; pass large_loss=, the amount, or large_loss=float('inf') to "
            "fit the whole costs"
        )
    names = controls_in_history(tariff)
    if names and given["controls"] is None and "controls" not in shown:
        raise ValueError(
            f"this tariff's history shows the control {names[-1]!r}, but not how to repeat it; "
            "pass controls= as to TariffRegressor, or controls={} to fit without any"
        )
    taken = {name: value for name, value in shown.items() if value and given[name] is None}
    if taken:
        arguments = ", ".join(f"{name}={value!r}" for name, value in taken.items())
        warn(
            f"this tariff has no fitted_with, so refit reads {arguments} from its history, "
            "which has a cap to six digits and no edges or groups of a control; pass them to "
            "confirm them"
        )
    return taken


@dataclass(frozen=True)
class Repeated:
    """A review of the controls' columns alone, on the rows of a book."""

    review: Review

    @classmethod
    def of(cls, book: Portfolio, tariff: Tariff, arguments: dict[str, Any]) -> "Repeated":
        names = list(map(str, arguments.get("controls", ())))
        if absent := [name for name in names if name not in book.frame.columns]:
            raise ValueError(
                f"the tariff is fitted with the control {listed(absent)}, which X lacks; add that "
                "column, or pass controls={} to fit without any"
            )
        if both := [name for name in names if name in tariff.features]:
            raise ValueError(f"the tariff rates the control {listed(both)}; pass other controls")
        arguments = dict(arguments)
        declared = [name for name in arguments.pop("categorical_features", ()) if name in names]
        for key in ("edges", "level_groups"):
            arguments[key] = {n: own for n, own in arguments.get(key, {}).items() if n in names}
        schema = infer_schema({name: book.frame[name] for name in names}, declared, len(book.rows))
        columns = {name: feature.encode(book.frame[name]) for name, feature in schema.items()}
        portfolio = replace(book, schema=schema, rows=replace(book.rows, columns=columns))
        return cls(prepare(portfolio, Settings.of(TariffMethod(**arguments), schema)))

    def added_to(self, book: Portfolio) -> tuple[Portfolio, list[Component]]:
        """The book with capped costs and the controls' columns; and the controls' free effects.

        The rows of a control's level without claims are left out. Its effect would be minus
        infinity, and they would then say nothing of the others.
        """
        own, components = self.review.problem.portfolio, []
        is_kept = np.ones(len(own.rows), dtype=bool)
        for table in self._tables:
            sums = tally(own, table)
            is_free = ~is_thin(own, sums)
            is_kept &= is_free[table.locate(own.rows.columns)] | ~is_free.any()
            is_free[np.argmax(sums.exposure * is_free)] = False
            basis = indicators(np.arange(table.n_cells))[:, np.flatnonzero(is_free)]
            components.append(Component(table, basis))
        rows = replace(book.rows, y=own.rows.y, columns=book.rows.columns | own.rows.columns)
        schema = replace(book.schema, features={**book.schema, **own.schema})
        return replace(book, schema=schema, rows=rows.take(is_kept)), components

    def base_shift(self, predictor: Floats, effects: list[Floats]) -> float:
        """What the intercept lacks for the balance of `without_controls`, and the loading.

        `predictor` is the prices' on every row, and `effects` are the controls' by cell.
        """
        own = self.review.problem.portfolio
        rows, link, fixed = own.rows, own.family.link, []
        for spec, table, effect in zip(
            self.review.problem.specs, self._tables, effects, strict=True
        ):
            if spec.fixed_at is not None:
                cells = table.locate(rows.columns)
                predictor = predictor + (effect - effect[spec.fixed_at])[cells]
                fixed.append(cells == spec.fixed_at)

        def shift_on(some: Any) -> float:
            weight = rows.weight[some]
            return balancing_shift(link, predictor[some], weight, float(weight @ rows.y[some]))

        overall = shift_on(slice(None))
        return overall + sum(shift_on(some) - overall for some in fixed) + self.review.loading

    def recorded_in(self, tariff: Tariff) -> Tariff:
        """With the loading and the arguments of this fit in place of the last one's."""
        loadings = {name: amount for name, amount in tariff.loadings.items() if name != LOADING}
        if self.review.large_losses is not None:
            loadings[LOADING] = self.review.loading
        kept = {key: own for key, own in (tariff.fitted_with or {}).items() if key not in REPEATED}
        arguments = kept | (self.review.for_refit() or {})
        has_doubt = bool(controls_in_history(tariff))
        return replace(
            tariff, loadings=loadings, fitted_with=arguments or ({} if has_doubt else None)
        )

    @property
    def _tables(self) -> list[Table]:
        return [Table.over(spec.axis) for spec in self.review.problem.specs]
