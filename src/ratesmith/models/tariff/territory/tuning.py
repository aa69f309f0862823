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
#: Coordinates that agree to this many decimals, about a metre, are one site.
SITE_DECIMALS = 5
#: On a plane of triangles, a node's variance is about `variance / (PLANE * decay)`. The edge of
#: the map bounds it, as if the decay were larger by `MAP_EDGE` over the number of nodes. An island
#: is given the same variance: with more, it would not be shrunk.
PLANE, MAP_EDGE = 20.0, 10.0
#: The field's variance, decay and nugget are sought as powers of two, from this start and within
#: these limits. The least decay depends on the map's size. Wider limits only lengthen the search.
FIELD_START, FIELD_LOWEST, FIELD_HIGHEST = (-2, -4, -4), (-24, 0, -10), (40, 2, 40)
#: The search's moves, and their multiples from coarse to fine. The diagonal ones follow a ridge of
#: the likelihood: a faster decay needs a larger variance to fit as well.
FIELD_MOVES = ((1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 2, 0), (-1, 0, 1))
FIELD_STRIDES = (4, 2, 1)
#: A move must gain this much in twice the log likelihood. Less would cost time and change no price.
FIELD_LEAST_GAIN = 0.02
#: Backfitting ends after so many rounds, or when one gains less than this chi-squared. The
#: smoothness is learned in the first few: more changed nothing on simulated maps.
MAP_ROUNDS, MAP_SETTLED, MAP_LEARNING_ROUNDS = 10, 1.0, 3
#: The longest step of one round on a log or logit scale. A longer one can overshoot.
MAP_MAX_MOVE = 1.0
