"""What the user says about a table that ratesmith did not write."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

from ratesmith.data.checks import check_choice, check_known, check_number
from ratesmith.data.families import LINKS, Family
from ratesmith.data.unseen import HANDLE_UNKNOWN

_ROLES = ("factor", "level", "from", "to", "relativity", "coefficient")


@dataclass(frozen=True)
class Options:
    """The arguments that `Tariff.from_frame`, `from_csv` and `from_excel` share.

    Parameters
    ----------
    family : str, optional
        The distribution, which sets no price. It is "poisson" unless the table has its own, or
        `link` needs another.
    power : float, default=1.5
        The variance power, if `family` is "tweedie".
    categorical_features : str or list of str, optional
        The factors whose labels are levels, even if they look like bands or hold a mark such as /.
    decimal : {".", ","}, optional
        The decimal mark. Needed only where a number such as "1,250" leaves it in doubt.
    handle_unknown : {"base", "error"}, optional
        What a level that the table lacks gets. It is "base" unless the table has its own.
    columns : dict, optional
        The heading of any of "factor", "level", "from", "to", and "relativity" or "coefficient".
        A column that is named is read as it stands, whatever its heading says.
    where : dict, optional
        By heading, the value or values of the rows to read, as in `{"coverage": "TPL"}`.
    base_rate : float, optional
        The base rate, in place of any that the table has.
    base_levels : dict, optional
        By feature, its reference level or band. If no row lists it, its relativity is 1.
    features : str or list of str, optional
        Reads the table as a GLM's output: all the policies' columns that its terms are made of.
    link : {"log", "logit", "identity"}, optional
        The link of the coefficients. Needed where the table has no relativities.
    """

    family: str | None = None
    power: float = 1.5
    categorical_features: Any = None
    decimal: str | None = None
    handle_unknown: str | None = None
    columns: Mapping[str, Any] | None = None
    where: Mapping[str, Any] | None = None
    base_rate: float | None = None
    base_levels: Mapping[str, Any] | None = None
    features: Any = None
    link: str | None = None

    def __post_init__(self) -> None:
        check_choice("link", self.link, (None, *LINKS))
        Family.named(self.family or "binomial", self.power, self.link or "auto")
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("handle_unknown", self.handle_unknown, (None, *HANDLE_UNKNOWN))
        for name in ("columns", "where", "base_levels"):
            if not isinstance(value := getattr(self, name), Mapping | None):
                raise TypeError(f"{name}={value!r:.60} is not supported; give a dict")
        for role in self.columns or {}:
            check_known("columns", role, _ROLES, "role of a column")
        if self.base_rate is not None:
            check_number("base_rate", self.base_rate, -float("inf"))
        for name in ("categorical_features", "features"):
            if (names := getattr(self, name)) is not None:
                object.__setattr__(self, name, [names] if isinstance(names, str) else [*names])

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Self:
        """From all the arguments of a method."""
        return cls(**{field.name: arguments[field.name] for field in fields(cls)})
