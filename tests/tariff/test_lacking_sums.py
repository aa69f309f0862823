"""A factor without exposure shows none, or that of the policies that it is given."""

import matplotlib.pyplot as plt
import openpyxl
from tariff.edited_files import Table, content
from tariffs import banded_tariff, random_policies

from ratesmith import Tariff, plots

X = random_policies()
PRODUCT = banded_tariff() * banded_tariff()
COUNTS = [X["age"].between(*ends, "right").sum() for ends in [(0, 25), (25, 60), (60, 99)]]


def test_without_policies_no_view_shows_an_exposure_of_zero(tmp_path):
    assert "exposure" not in repr(PRODUCT)
    rows = Table(PRODUCT, tmp_path / "t.csv").find(term="age")
    assert {row["exposure"] + row["actual"] for row in rows} == {""}


def test_a_workbook_shows_the_policies_exposure_and_loads_as_it_was(tmp_path):
    PRODUCT.to_excel(path := tmp_path / "product.xlsx", X=X)
    rows = list(openpyxl.load_workbook(path)["age"].values)
    top = next(n for n, row in enumerate(rows) if "Exposure" in row)
    assert [row[rows[top].index("Exposure")] for row in rows[top + 1 : top + 4]] == COUNTS
    assert rows[top + 1][rows[top].index("Actual")] is None
    assert content(Tariff.from_excel(path)) == content(PRODUCT)


def test_a_plot_shows_the_policies_exposure():
    ax = plots.relativities(PRODUCT, "age", X)
    plt.close(ax.figure)
    assert plots.table_of(ax)["exposure"].tolist()[:3] == COUNTS
