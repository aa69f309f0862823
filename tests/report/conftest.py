import matplotlib.pyplot as plt
import pytest

from ratesmith import write_report
from ratesmith.report.blocks import Picture


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Writes a report and returns it. The slow plots are made only if `draws`, and not saved."""
    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: None)

    def write(model, X, y, draws=False, **options):
        with monkeypatch.context() as patch:
            if not draws:
                patch.setattr(Picture, "of", lambda *_, **__: Picture("", "", 1))
            write_report(model, X, y, tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text("utf-8")

    return write
