from ratesmith.plots.conftest import draw_off_screen  # noqa: F401
