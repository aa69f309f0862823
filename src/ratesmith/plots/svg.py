"""A plot as an SVG image, made off screen, for a page to embed."""

import io
import warnings
from collections.abc import Callable
from typing import Any

from ratesmith._optional import import_optional
from ratesmith.plots._canvas import OFF_SCREEN, Axes, library

# Text stays text, which keeps a page small and lets the browser find any glyph.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "ratesmith"}


def as_svg(plot: Callable[..., Axes], *arguments: Any, **options: Any) -> tuple[bytes, Axes]:
    """The image, in matplotlib's default style whatever the user's is, and the axes it shows."""
    import_optional("matplotlib")
    with library("style").context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        ax, image = plot(*arguments, **options, ax=OFF_SCREEN), io.BytesIO()
        ax.figure.savefig(image, format="svg", dpi=130, metadata={"Date": None})
    return image.getvalue(), ax
