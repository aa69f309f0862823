from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from ratesmith import Tariff

NOTEBOOK = Path(__file__).parents[1] / "examples" / "portfolio_to_filed_tariff.ipynb"


def test_the_notebook_is_stored_without_outputs():
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.slow
def test_the_notebook_draws_its_plots_and_files_the_edited_tariff(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 4
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]

    table = Tariff.from_excel(tmp_path / "tariff.xlsx").to_frame()
    assert round(table.query("term == 'driver_age'")["relativity"].max(), 9) == 1.5
    assert "AS prediction" in (tmp_path / "tariff.sql").read_text("utf-8").replace('"', "")
    assert "differ from the training rows" in (tmp_path / "review.html").read_text("utf-8")
