"""The examples in these docstrings draw off screen, and leave no figure open."""

from collections.abc import Iterator

import pytest

from ratesmith.plots._canvas import library


@pytest.fixture(autouse=True)
def draw_off_screen() -> Iterator[None]:
    library("pyplot").switch_backend("Agg")
    yield
    library("pyplot").close("all")
