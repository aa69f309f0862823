"""A rate review: the tariff in force, limits on the change, controls and large losses."""
