from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ratesmith import GLMRegressor
from ratesmith.models.tariff.territory.coverage import Territory, with_every_place
from ratesmith.models.tariff.territory.places import Places
from ratesmith.tariff import Factor
from ratesmith.terms import OneOf, Rule


@pytest.mark.parametrize(
    ("seen", "mapped", "levels"),
    [
        (["0100", "2000"], [50, 100, 900, 2000], ("0050", "0100", "0900", "2000")),
        (["100", "2000"], ["0050", "0100", "0900", "2000"], ("50", "100", "900", "2000")),
        (["B2", "B10"], ["A1", "b2", "B3", "B10"], ("A1", "B2", "B3", "B10")),
    ],
)
def test_an_unlisted_place_is_priced_as_its_stand_in_by_every_factor(seen, mapped, levels):
    tariff = GLMRegressor().fit({"postcode": [*seen, None]}, [1, 2, 3]).tariff_
    rule = Rule((OneOf(tariff.features["postcode"], (seen[1],), False),))
    surcharge = Factor("surcharge", rule, np.log([1, 5]), np.ones(2), np.ones(2), 0, 1)
    tariff = replace(tariff, factors=(*tariff.factors, surcharge), handle_unknown="error")
    frame = pd.DataFrame({"latitude": 50.0, "longitude": range(4)}, index=mapped)
    stand_ins = [seen[1], seen[1], seen[0], seen[0]]
    territory = Territory(Places.of("postcode", frame), np.ones(4), np.zeros(4), stand_ins)
    wider = with_every_place(tariff, {"postcode": territory})
    assert wider.features["postcode"].levels == levels
    prices = wider.predict(pd.DataFrame({"postcode": [*mapped, None]}))
    np.testing.assert_allclose(prices, [10, 1, 1, 10, 3], rtol=1e-6)
