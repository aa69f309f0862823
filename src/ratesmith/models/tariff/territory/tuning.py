"""The constants of smoothing over a map, with what each one trades off."""

#: The most zones. More follow the map more closely, and are more to read.
MAX_ZONES = 15
#: The map is tested in so many regions, and in single places. Large regions find broad patterns
#: and small ones local ones; each further scale costs the others some power.
TESTED_REGIONS = (4, 16, 64, 256, 1_024)
#: The design effect is measured in so many regions. Each then holds many groups of policies, and
#: little of the variation over the map.
DESIGN_EFFECT_REGIONS = 64
#: The most nodes of the field, which bounds its cost. Half as many left 4% more error on a million
#: simulated policies, and saved little time.
MOST_NODES = 2_048
#: Two sites are no neighbours if they lie this many times further apart than either does from its
#: `NEAREST`-th nearest. That cuts the triangles across a sea, and keeps those around a city.
LONGEST_EDGE, NEAREST = 3.0, 6
#: On a plane of triangles, a node's variance is about `variance / (PLANE * decay)`. An island is
#: given the same variance: with more, it would not be shrunk.
PLANE = 20.0
#: The moves of the search for the field's variance, decay and nugget, as powers of two. The
#: diagonal ones follow a ridge of the likelihood: a faster decay needs a larger variance.
FIELD_MOVES = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 2, 0), (-1, 0, 1))
#: A move must gain this much in twice the log likelihood, which ends the search on a plateau.
FIELD_LEAST_GAIN = 0.02
#: Backfitting ends after so many rounds, or when one gains less than this chi-squared.
MAP_ROUNDS, MAP_SETTLED = 10, 1.0
