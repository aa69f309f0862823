import os
import sqlite3
from contextlib import closing

import duckdb
import numpy as np
import pandas as pd
import psycopg
import pytest

TYPES = {"float64": "FLOAT8", "float32": "FLOAT4", "Int64": "BIGINT", "boolean": "BOOLEAN"}
TYPES["Float64"] = "FLOAT8"


class Engine:
    def __init__(self, dialect, connection):
        self.dialect, self.connection = dialect, connection

    def load(self, X, kind=None):
        """A float's NaN is stored as NaN, and any other missing value as NULL."""
        columns = [
            '"' + name.replace('"', '""') + '" ' + (kind or TYPES.get(str(dtype), "TEXT"))
            for name, dtype in X.dtypes.items()
        ]
        values = [
            column.tolist()
            if column.dtype in (np.float32, np.float64)
            else [None if pd.isna(value) else value for value in column.tolist()]
            for _, column in X.items()
        ]
        marks = ", ".join(["%s" if self.dialect == "postgresql" else "?"] * len(columns))
        self.connection.execute("DROP TABLE IF EXISTS policies")
        self.connection.execute(f"CREATE TEMPORARY TABLE policies ({', '.join(columns)})")
        rows = list(zip(*values, strict=True))
        insert = f"INSERT INTO policies VALUES {', '.join([f'({marks})'] * len(rows))}"
        self.connection.execute(insert, [value for row in rows for value in row])

    def run(self, query):
        result = self.connection.execute(query)
        return pd.DataFrame(result.fetchall(), columns=[each[0] for each in result.description])

    def prices(self, tariff, X, kind=None, **options):
        self.load(X, kind)
        result = self.run(tariff.to_sql("policies", self.dialect, **options))
        assert list(result) == [*X, "prediction"]
        return result["prediction"].to_numpy(dtype=float, na_value=np.nan)


@pytest.fixture(scope="module", params=["duckdb", "sqlite", "postgresql"])
def engine(request):
    if request.param == "postgresql":
        if not (address := os.environ.get("RATESMITH_TEST_POSTGRESQL")):
            pytest.skip("set RATESMITH_TEST_POSTGRESQL to a server's URL, as .ci/run does")
        connection = psycopg.connect(address, autocommit=True)
    else:
        connection = (duckdb if request.param == "duckdb" else sqlite3).connect(":memory:")
    with closing(connection):
        yield Engine(request.param, connection)
