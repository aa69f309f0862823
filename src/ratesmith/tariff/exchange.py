"""The methods that read a tariff from a table or a file, and write it for other programs."""

from collections.abc import Sequence
from typing import Any, Self

from ratesmith._docstrings import parameters_from
from ratesmith._files import PathLike
from ratesmith.data.checks import check_flag
from ratesmith.tariff.edit.methods import EditableTariff
from ratesmith.tariff.formats import json_format
from ratesmith.tariff.formats.importing import sources
from ratesmith.tariff.formats.importing.reader import Options
from ratesmith.tariff.formats.pmml.document import write_pmml
from ratesmith.tariff.formats.sheets import csv_format, excel_writer
from ratesmith.tariff.formats.sql import query
from ratesmith.tariff.review import review_of


class ExchangeableTariff(EditableTariff):
    """The readers and writers of a `Tariff`."""

    @classmethod
    def from_frame(
        cls,
        table: Any,
        *,
        family: str | None = None,
        power: float = 1.5,
        categorical_features: str | Sequence[str] | None = None,
        decimal: str | None = None,
        handle_unknown: str | None = None,
    ) -> Self:
        """A tariff from a table of relativities, as people type one or as `to_frame` gives it.

        A level is a band such as "18-25", "65+" or "[25, 30)", a list of levels, "other" or
        "missing". A band ends at its upper limit, so 25.5 lies in "26-64" and not in "18-25", and
        the two end bands run on. A gap, an overlap or an ambiguous label gives a ValueError that
        names the row.

        Parameters
        ----------
        table : frame, or dict of frames
            With the columns `factor`, `level` and `relativity`, and a row whose factor is `base`.
            A dict is read as the sheets of a workbook.
        family : str, optional
            The distribution, which sets no price. It is "poisson" unless the table has its own.
        power : float, default=1.5
            The variance power, if `family` is "tweedie".
        categorical_features : str or list of str, optional
            The factors whose labels are levels, even if they look like bands.
        decimal : {".", ","}, optional
            The decimal mark. Needed only where a number such as "1,250" leaves it in doubt.
        handle_unknown : {"base", "error"}, optional
            What a level that the table lacks gets. It is "base" unless the table has its own.

        Returns
        -------
        Tariff

        Examples
        --------
        >>> from ratesmith import Tariff
        >>> table = {
        ...     "factor": ["base", "age", "age", "age"],
        ...     "level": [None, "18-25", "26-64", "65+"],
        ...     "relativity": [350, 1.6, 1, 1.25],
        ... }
        >>> Tariff.from_frame(table).predict({"age": [25, 26, 65]}).round(6)
        array([560. , 350. , 437.5])
        """
        options = Options(family, power, categorical_features, decimal, handle_unknown)
        return sources.read_frame(cls, table, options)

    def to_json(self, path: PathLike) -> None:
        """Save the tariff exactly. A failed write leaves any existing file as it was.

        Parameters
        ----------
        path : str or path
        """
        json_format.write_document(path, json_format.to_document(self))

    @classmethod
    def from_json(cls, path: PathLike) -> Self:
        """Load what `to_json` saved. Loading runs no code from the file.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        Tariff
        """
        return json_format.read_json(cls, path)

    def to_excel(
        self,
        path: PathLike,
        *,
        current: Any = None,
        X: Any = None,
        y: Any = None,
        sample_weight: Any = None,
        exposure: str | None = None,
        controls: Any = None,
        large_loss: float | None = None,
    ) -> None:
        """Write a workbook to review and edit. A failed write leaves any existing file as it was.

        It has a summary, a sheet a factor, and a calculator whose formulas price one policy. Needs
        the extra `report`. The other arguments add the sheets of a rate review.

        Parameters
        ----------
        path : str or path
        current : Tariff, str or array-like, optional
            The tariff in force, whose relativities then stand beside these. With `X` it may be a
            column of current premiums, or its name.
        X : frame or array, optional
            The policies, for the exposure of each row and the distribution of price changes.
        y : array-like, optional
            Their claims, for the indicated relativities: rates, or with `exposure` totals.
        sample_weight, exposure : optional
            Their exposure, as weights or as a column.
        controls : Tariff, optional
            A model's `controls_`. Expected claims are then those of each row's own year or state.
        large_loss : float, optional
            A model's `large_loss_`. Relativities are then indicated by capped costs.

        Examples
        --------
        >>> import tempfile
        >>> from ratesmith import GLMRegressor, Tariff
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tariff.to_excel(f"{folder}/tariff.xlsx")
        ...     Tariff.from_excel(f"{folder}/tariff.xlsx").predict({"zone": "B"}).round(6)
        array([2.])
        """
        settings = {"exposure": exposure, "controls": controls, "large_loss": large_loss}
        review = review_of(self, current, X, y, sample_weight, **settings)
        excel_writer.write_excel(self, path, review)

    @classmethod
    @parameters_from(from_frame)
    def from_excel(
        cls,
        path: PathLike,
        *,
        allow_deletions: bool = False,
        family: str | None = None,
        power: float = 1.5,
        categorical_features: str | Sequence[str] | None = None,
        decimal: str | None = None,
        handle_unknown: str | None = None,
    ) -> Self:
        """Load what `to_excel` wrote, with the edits that a person made, or a workbook of your own.

        Your own holds one long table, or a table a factor, with labels as for `from_frame`.

        A warning lists the edits, and another any typed number that sets no price. An edited tariff
        has no standard errors. What is wrong or ambiguous gives a ValueError that names the sheet,
        the row and the cause.

        Parameters
        ----------
        path : str or path
        allow_deletions : bool, default=False
            Whether a factor, the calibration, a knot or a row of a rule's conditions may be absent.
            These leave no gap, so the file cannot show whether their loss was meant.
        family, power, categorical_features, decimal, handle_unknown
            Only for a table that ratesmith did not write.

        Returns
        -------
        Tariff
        """
        check_flag("allow_deletions", allow_deletions)
        options = Options(family, power, categorical_features, decimal, handle_unknown)
        return sources.read_excel(cls, path, allow_deletions, options)

    def to_csv(self, path: PathLike) -> None:
        """Write one long table, in UTF-8. A failed write leaves any existing file as it was.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> import tempfile
        >>> from ratesmith import GLMRegressor, Tariff
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tariff.to_csv(f"{folder}/tariff.csv")
        ...     Tariff.from_csv(f"{folder}/tariff.csv").predict({"zone": "B"}).round(6)
        array([2.])
        """
        csv_format.write_csv(self, path)

    @classmethod
    @parameters_from(from_frame)
    def from_csv(
        cls,
        path: PathLike,
        *,
        encoding: str | None = None,
        allow_deletions: bool = False,
        family: str | None = None,
        power: float = 1.5,
        categorical_features: str | Sequence[str] | None = None,
        decimal: str | None = None,
        handle_unknown: str | None = None,
    ) -> Self:
        """Load what `to_csv` wrote, with the edits that a person made, or a table of your own.

        The separator and the decimal mark are detected. An edited tariff has no standard errors.
        Warnings and errors are as for `from_excel`.

        Parameters
        ----------
        path : str or path
        encoding : str, optional
            Needed only where the file leaves its code page in doubt.
        allow_deletions : bool, default=False
            Whether a factor, the calibration, a knot or a row of a rule's conditions may be absent.
            These leave no gap, so the file cannot show whether their loss was meant.
        family, power, categorical_features, decimal, handle_unknown
            Only for a table that ratesmith did not write.

        Returns
        -------
        Tariff
        """
        check_flag("allow_deletions", allow_deletions)
        options = Options(family, power, categorical_features, decimal, handle_unknown)
        return sources.read_csv(cls, path, encoding, allow_deletions, options)

    def to_pmml(self, path: PathLike, *, column: str = "prediction") -> None:
        """Write PMML 4.4 for a rating engine. A failed write leaves any existing file as it was.

        Missing, unseen and loosely matched values are treated as in `predict`, but without a
        warning. A row that `predict` would refuse gets no result.

        Parameters
        ----------
        path : str or path
        column : str, default="prediction"
            The name of the output field: the rate, offset included. No input may have that name.

        Examples
        --------
        >>> import tempfile
        >>> from xml.etree import ElementTree
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tariff.to_pmml(f"{folder}/tariff.pmml")
        ...     ElementTree.parse(f"{folder}/tariff.pmml").find(".//{*}OutputField").get("name")
        'prediction'
        """
        write_pmml(self, path, column)

    def to_sql(
        self,
        table: str | Sequence[str],
        dialect: str = "duckdb",
        *,
        column: str = "prediction",
        style: str = "robust",
    ) -> str:
        """A SELECT of a table's columns and the rate of each row, equal to `predict`.

        Missing, unseen and loosely matched values are treated as in `predict`, but without a
        warning. A row that `predict` would refuse gets NULL.

        Parameters
        ----------
        table : str or sequence of str
            The table or view, unquoted: "policies", "motor.policies", or the parts of a name that
            itself holds a dot.
        dialect : {"duckdb", "sqlite", "postgresql", "spark"}, default="duckdb"
        column : str, default="prediction"
            The name of the new column.
        style : {"robust", "plain"}, default="robust"
            "robust" reads columns of any type. "plain" is for people to read, with one commented
            CASE a factor. It needs clean, typed columns: levels spelled as in the tariff, and NULL
            for missing. It does not check that a rate is possible.

        Returns
        -------
        str

        Examples
        --------
        >>> import sqlite3
        >>> from ratesmith import GLMRegressor
        >>> tariff = GLMRegressor().fit({"zone": ["A", "A", "B"]}, [1, 1, 2]).tariff_
        >>> database = sqlite3.connect(":memory:")
        >>> _ = database.execute("CREATE TABLE policies AS SELECT 'B' AS zone")
        >>> zone, rate = database.execute(tariff.to_sql("policies", "sqlite")).fetchone()
        >>> zone, round(rate, 6)
        ('B', 2.0)
        >>> database.close()
        """
        return query.to_sql(self, table, dialect, column, style)
