import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ratesmith import AGLMRegressor, partial_dependence
from ratesmith.blackbox.calling.inputs import InputColumn
from ratesmith.data.features import Feature
from ratesmith.data.frames import as_frame
from ratesmith.data.schema import infer_schema

LITRES = Feature("litres", "numeric")


def test_a_float32_is_the_number_that_it_prints_as():
    rng = np.random.default_rng(0)
    any_bits = rng.integers(0, 2**32, 60_000, dtype=np.uint32).view(np.float32)
    typed = rng.integers(-(10**6), 10**6, 30_000) / 10.0 ** rng.integers(0, 8, 30_000)
    powers = np.r_[2.0 ** np.arange(-60, 60), 10.0 ** np.arange(-20, 20), 0, np.nan]
    values = np.r_[any_bits[np.isfinite(any_bits)], typed.astype("f4"), powers.astype("f4")]
    assert_array_equal(LITRES.encode(pd.Series(values)), [float(str(value)) for value in values])


@pytest.mark.parametrize(
    "column",
    [
        *(
            pd.Series([1.6, None, 0.1], dtype=dtype)
            for dtype in ("float32", "Float32", "float32[pyarrow]", "float16", "Sparse[float32]")
        ),
        pd.Series([1.6, None, 0.1], dtype="float32").astype("category"),
        pd.Series([np.float32(1.6), None, "0.1"], dtype=object),
        as_frame(pl.DataFrame({"x": pl.Series([1.6, None, 0.1], dtype=pl.Float32)}))["x"],
    ],
)
def test_every_kind_of_narrow_column_is_read_alike(column):
    assert_array_equal(LITRES.encode(column), [1.6, np.nan, 0.1])


@pytest.mark.parametrize(("fitted", "priced"), [("f4", "f8"), ("f8", "f4")])
def test_the_width_of_a_float_does_not_change_its_band(fitted, priced):
    X = pd.DataFrame({"litres": np.tile([0.6, 1.6, 2.0], 100)})
    y = np.where(X["litres"] <= 1.6, 1.0, 3.0)
    model = AGLMRegressor(edges={"litres": [1.6]}, alpha=1e-6).fit(X.astype(fitted), y)
    assert_allclose(model.predict(X.astype(priced)), y, rtol=1e-3)


def test_a_black_box_gets_the_float32_values_of_its_training():
    X = pd.DataFrame({"litres": [0.6, 1.6, 2.0]}, dtype="float32")
    rates = dict(zip(X["litres"].tolist(), [1.0, 2.0, 3.0], strict=True))
    table = partial_dependence(lambda f: [rates[x] for x in f["litres"].tolist()], X, "litres")
    assert table["effect"].tolist() == [1, 2, 3]


@pytest.mark.parametrize("kind", [lambda x: x, lambda x: [x], np.atleast_1d, pd.Series])
def test_a_float32_edge_is_the_decimal_that_it_shows(kind):
    X = pd.DataFrame({"litres": np.tile([1.2, 1.4, 2.0], 20)})
    y = np.where(X["litres"] <= 1.4, 1.0, 3.0)  # a float32 1.4 is just below 1.4
    model = AGLMRegressor(alpha=0, edges={"litres": kind(np.float32(1.4))}).fit(X, y)
    assert_allclose(model.predict(X), y, rtol=1e-4)


def test_a_box_that_was_trained_on_float64_gets_the_decimal():
    wide = pd.DataFrame({"litres": [1.2, 1.6, 2.0]})
    column = InputColumn("litres", "litres", infer_schema(wide, []))
    assert column.convert(wide["litres"].astype("float32")).tolist() == [1.2, 1.6, 2.0]
