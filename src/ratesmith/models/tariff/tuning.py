"""The constants of the method, in the order of its steps, with what each one trades off.

None is specific to a data set. Numbers such as 1e-12 in the other modules only guard against
rounding or a division by zero. The constants of the smooth fit and its tests are in
`evidence.tuning`, those of maps in `territory.tuning`, and those of the dispersion in
`glm.dispersion.units`.

A "policy" is a row of the training data, and a "table row" is a printed row of the tariff. A
chi-squared is a gain in deviance divided by the dispersion.
"""

# ---- 0. Code the features in fine cells --------------------------------------------------------

#: A numeric feature has at most `MAX_BANDS` fine bands. Many features share `BANDS_IN_ALL`, but
#: each keeps `FEWEST_BANDS`. More place an edge more exactly; memory grows with their square.
MAX_BANDS, FEWEST_BANDS, BANDS_IN_ALL = 128, 8, 3_000
#: A feature with more distinct values than bands gets only this share of the bands. Its edges are
#: then at most 1.5% of the exposure apart, and the cost of cutting it falls with the cube.
SHARE_OF_BANDS = 0.5
#: Effects are often steepest in the tails, so each end band is cut again at these shares of it.
TAIL_EDGES = (0.125, 0.25, 0.5)
#: The search for a round edge ends at this many significant digits.
MOST_DIGITS = 10
#: A numeric control has a free coefficient for each of up to so many values, and else for each
#: band. More follow a trend more closely, and leave each coefficient fewer claims.
CONTROL_BANDS = 48
#: The most levels of a control. Each pair of levels needs a sum, so memory grows with the square.
MOST_CONTROL_LEVELS = 1_000
#: For that reason a feature with more than `MAX_LEVELS` levels is first put in `LEVEL_GROUPS`
#: groups, which is still finer than any table that is filed.
MAX_LEVELS, LEVEL_GROUPS = 200, 48
#: Scores are summed over all policies, but variances come from a sample of about this size. A
#: larger one would cost time, and its variances would be no better to any practical degree.
SAMPLE_POLICIES = 500_000

# ---- Fisher scoring, in every fit --------------------------------------------------------------

#: A fit to the claims ends when the next step would gain a chi-squared of at most
#: min(`FIT_TOLERANCE` * policies, `MOST_FIT_TOLERANCE`). Each step is a pass over all policies.
FIT_TOLERANCE, MOST_FIT_TOLERANCE = 1e-6, 0.1
#: The tolerance where the result must equal the maximum-likelihood GLM to many digits.
EXACT_TOLERANCE = 1e-13
#: The most steps of one fit.
MAX_STEPS = 50
#: On a log or logit scale no step moves a value by more than `MAX_MOVE`, since the quadratic
#: approximation fails further out. Where a link can give impossible rates, no step moves a rate by
#: more than `MOST_ROOM` times its distance from the nearest impossible one.
MAX_MOVE, MOST_ROOM = 2.0, 0.8
#: The information matrix is summed again once the values have moved this far, or when a step's
#: gain is not smaller than the last by this factor. Doing so sooner saves steps, but is costly.
STALE_MOVE, SLOW_GAIN = 0.4, 4

# ---- 1b. Test each feature ---------------------------------------------------------------------

#: The expected share of noise among the rated features, and among the rated pairs. A higher rate
#: finds weaker effects, and files more that are not there.
FALSE_DISCOVERY_RATE = 0.05
#: Before grouping, no level's credibility estimate is below this share of the expected claims.
LEAST_LEVEL_RATIO = 0.01
#: The ratio of the variance within levels to that between them is sought on a geometric grid:
#: its ends, as multiples of the total information, and its length. A finer one gains little.
CREDIBILITY_GRID = (10, 1e-10, 111)

# ---- 1c. Test pairs and triples ----------------------------------------------------------------

#: The forward search has at most so many rounds, each with an exact test of so many surcharges.
#: More find further interactions, and each round is a pass over all policies and a refit.
PAIR_ROUNDS, TESTED_A_ROUND = 12, 16
#: The exact test is made if this multiple of the two-by-two table's chi-squared would pass. A
#: lower multiple saves time, and misses surcharges that the exact test rates higher.
SCREENING_MARGIN = 1.3
#: Neighbouring cuts test nearly the same thing, so in Bonferroni's bound all of a feature's count
#: as this many tests. That keeps within the nominal level on simulated noise.
INDEPENDENT_CUTS = 20
#: The significance level of a further surcharge on features that have passed. It only refines the
#: estimate, so it needs less proof.
LEVEL_TO_REFINE = 0.3
#: The pairs in which a feature has no effect of its own share this much of the false discovery
#: rate, as do the black box's proposals, and the joint test. A false find there adds many rows.
SHARE_FOR_UNRATED = 0.2
#: A surcharge is multiplied by 1 - `SHRINKAGE` / chi-squared. James and Stein's estimate has 1
#: here; the rest allows for its being the best of many.
SHRINKAGE = 3.0
#: A surcharge's prior variance is at most `SURCHARGE_SPREAD` * Var(linear predictor) +
#: `SURCHARGE_OWN_SPREAD` * its chi-squared * dispersion / total information. Larger values let a
#: surcharge on few policies have an effect far beyond all others.
SURCHARGE_SPREAD, SURCHARGE_OWN_SPREAD = 0.5, 10
#: A single value can be a condition if it stands out from both neighbours by this chi-squared. A
#: lower one adds tests, which cost every other condition some power.
SPIKE_CHI2 = 9.0
#: A pair gets so many proposals at once, each with a condition whose correlation with those before
#: is under `ALIKE`. Fewer leave a rich pair short of surcharges, and more lengthen every pass.
PROPOSALS_A_PAIR, ALIKE = 3, 0.5

#: The joint test of all other interactions takes so many features, each in so many bands. More
#: would find finer interactions, and spread its power over more cells.
JOINT_TEST_FEATURES, JOINT_TEST_BANDS = 8, 6
#: `dropped_` seeks a feature's twin on so many policies. More would change next to no reason.
POLICIES_FOR_REASONS = 20_000
#: `dropped_` names `fit_to` for what explains this share of the variance of the black box's scores.
MATTERS_MUCH = 0.05

# ---- Ask the black box -------------------------------------------------------------------------

#: Each numeric feature gains at most so many of the black box's own edges: where the table follows
#: it, and where the claims must bear each out. More find smaller jumps, and slow every step.
EDGES_TO_FOLLOW, EDGES_TO_TEST = 64, 8
#: Where its trees cannot be read, the search for those edges starts with about `PROBES` made-up
#: policies, from at most `PROBED_POLICIES` real ones. More find the edges of rarer segments.
PROBES, PROBED_POLICIES = 50_000, 1_000
#: So many nodes of its trees are read, and the rules of the best `RULES_READ` are tried.
NODES_READ, RULES_READ = 20_000, 256
#: In a fit to the claims, a tree's threshold needs this share of its feature's gain. Weaker ones
#: move with each row of the training data, and would move the table too.
SHARP_EDGE = 0.25
#: A table that follows the black box asks it about twice `TEACHER_POLICIES`, and is fitted to at
#: most half of those. At least this share only judges it. More would leave fewer to fit.
HELD_OUT = 0.1
#: With under half this many policies, made-up ones fill the gap. Together they weigh as much as
#: `NEIGHBOURS_WEIGHT` real ones, so their say fades as the portfolio grows.
POLICIES_TO_FOLLOW, NEIGHBOURS_WEIGHT = 20_000, 2_000
#: No policy gets more neighbours than this, since they would repeat each other. A portfolio counts
#: as at least `FEWEST_POLICIES` here, and where it bounds the parameters.
NEIGHBOURS_EACH, FEWEST_POLICIES = 20, 50
#: A cell that the sample leaves short gets so many made-up policies.
POLICIES_A_CELL = 4
#: A made-up neighbour takes so many features, on average, from another policy.
FEATURES_TAKEN = 2

# ---- 2c. Blend in the black box ----------------------------------------------------------------

#: The black box predicts about so many policies. The teacher's rates have little noise, so more
#: cost time and change little.
TEACHER_POLICIES = 60_000
#: A cell gets a made-up policy if that sample holds less than this share of its information.
#: Without one, a rare level could lose its rate.
LEAST_SAMPLED_SHARE = 0.5
#: The slope of the residuals on what the black box adds is 1 if it is right and has not seen the
#: claims. As the slope rises from the first to the second of these, the black box is taken to have
#: been fitted to them. Lower values would distrust a good black box that is shrunk too much.
SEEN_SLOPE = (1.3, 1.8)
#: The same holds as the slope of its own residuals on the claims' noise rises through this range.
SEEN_NOISE = (0.04, 0.12)
#: Such a black box's weights within and beyond the smooth fit. More would pass on its noise, and
#: less its finds.
FITTED_WEIGHTS = (0.4, 0.8)
#: They fall linearly to 0 as that second slope rises through this range. Higher values would let a
#: model that memorised the claims teach their noise.
MEMORISED_NOISE = (0.3, 0.55)
#: In that slope and in the joint test, a pair of cells with less than this share of the
#: information is weighted down.
THIN_CELL = 1e-3
#: No rate of the teacher is below the mean over max(this, twice the number of claims). A larger
#: value lets a claim-free segment's price come nearer to zero.
LEAST_RANGE = 1_000
#: A claim-free level's relativity is at least 1 / max(this, sqrt(expected claims)). The other
#: methods use the same value.
LEAST_DISCOUNT = 5

# ---- 3. Compress -------------------------------------------------------------------------------

#: The price of a table row falls until it is this many times the dispersion. On real portfolios,
#: doubling it saved a tenth of the rows, and cost up to 0.6% of the deviance.
LAST_PRICE = 0.25
#: It also stops at this share of the deviance that is left, or data with very little noise would
#: give tables without end; and at this share of the flat table's deviance, which is rounding.
LAST_SHARE, ROUNDING_SHARE = 5e-4, 1e-10
#: The price falls by this factor between two screenings for surcharges. A smaller one finds
#: slightly better tables, and takes longer.
PRICE_STEP = 2.0
#: With each screening's candidates, the search runs at these multiples of the price. It goes up
#: again because a large table that is pruned often beats a small one that has grown.
PRICE_ROUND = (1.4, 1.0, 1.5, 2.2)
#: One table is kept for each size up to 30 rows, for each 5 up to 120, and then for each 10.
#: Each one that is kept costs a pass over the policies.
SIZE_CLASSES = ((30, 1), (120, 5), (float("inf"), 10))
#: The price stops falling once a table has this multiple of both limits, and of the default
#: parameters. A larger one lets `with_max_parameters` go further, and slows every fit.
BEYOND_BUDGET, DEFAULT_BUDGET = 1.1, 150
#: Each further digit in an edge costs this share of a table row. More gives rounder edges that fit
#: less well. In a finished table, a digit must also gain a chi-squared of `DIGIT_CHI2`.
DIGIT_PRICE, DIGIT_CHI2 = 0.3, 1.0
#: So many bisections seek the rounder edges that keep a feature's number of rows.
ROUNDING_BISECTIONS = 6
#: Missing values are printed anyway, so a relativity of their own costs only this share of a row.
MISSING_PRICE = 0.3
#: A free parameter costs this share of a table row, which only breaks ties.
PARAMETER_PRICE = 1e-3
#: A band with less than this share of the exposure must differ from each neighbour by
#: `SLIVER_BAND_CHI2` on the claims.
SLIVER, SLIVER_BAND_CHI2 = 0.02, 6.0
#: A price changes direction along a feature only where that gains this chi-squared on the claims:
#: about 1 in 200 by chance. Less would print wiggles, and more would flatten a real hump.
TURN_CHI2 = 8.0
#: A table row needs a claim, or so much exposure that this many were expected at the mean rate.
#: Chance would then leave it without one once in 20,000 times. A knot needs the information of so
#: many claims at or beyond it.
EXPECTED_CLAIMS = 10
#: The most sweeps of backfitting at one price. More seldom move an edge.
SWEEPS = 3
#: A table's values are final once a step would gain less than this chi-squared.
TABLE_TOLERANCE = 0.02
#: At each price, each of the screening's estimates proposes so many surcharges, which are then
#: judged exactly. More find slightly better tables, and lengthen every pass.
CANDIDATES = 40
#: So many of the black box's own rules join them.
HINTS_A_ROUND = 12
#: The screening builds on conditions that cut an ordered feature at these shares of its exposure.
PARENT_QUANTILES = (0.5, 0.3, 0.7, 0.1, 0.9)
#: With more features than this, it builds on one condition of each, and on the pairs of so many.
FEW_FEATURES = 25
#: In table rows, what a surcharge pays for a third condition, a fourth, and each further one.
CONDITION_PRICES = (0.2, 0.4, 8.0)
#: It pays this for each level in its lists, and this times its share of the policies.
LEVEL_PRICE, OVERLAP_PRICE = 0.12, 2.0
#: Levels are ranked by S / (I + this * their mean I), so that light ones stay out of the lists.
LEVEL_DAMPING = 0.1
#: A move is tried if it promises this share of a table row's price. Less takes longer.
LEAST_PROFIT = 0.02
#: Where the black box's trees cannot be read, Friedman's H is estimated in so many bands of each
#: numeric feature. More would show sharper interactions, and add sampling noise.
INTERACTION_BANDS = 8

# ---- A rate review -----------------------------------------------------------------------------

#: The false discovery rate of changes. It is below that of a new tariff, since a review tests
#: relativities, edges and pairs, and each needless change must be filed and explained.
CHANGE_RATE = 0.02
#: For the same reason, this takes the place of `LAST_PRICE`.
CHANGE_PRICE = 3.0
#: An edge that the prior lacks costs this many more table rows. Less would move edges for small
#: gains, and each move reprices the policies between the two.
NEW_EDGE_PRICE = 1
#: `max_change` is met in at most so many rounds, each adding the constraints of so many policies.
#: More in a round need fewer passes over the policies, and a larger quadratic programme.
LIMIT_ROUNDS, POLICIES_A_ROUND = 60, 24
#: The programme aims this share inside the limit, so that its rounding errors stay inside too.
LIMIT_MARGIN = 1e-6
#: The total of the prices weighs this many times the intercept's information. More balances in
#: fewer rounds, and makes the programme worse conditioned, so it rises only when rounds are many.
TOTAL_WEIGHT = 1e4
#: A total within this share of its aim is balanced.
BALANCED = 1e-8
#: An intercept is balanced once a step would gain less than this chi-squared.
BALANCE_TOLERANCE = 1e-9
#: A control's fixed value gets a warning if it has under this share of the exposure, and that is
#: enough for fewer than so many claims. The base rate's standard error is then over 10%.
SMALL_CONTROL_SHARE, FEW_CONTROL_CLAIMS = 0.1, 100
#: So does a feature's squared canonical correlation with a control above this, which multiplies
#: the variance of its relativities by over 20.
NEARLY_DETERMINED = 0.95
#: A loading at a control's fixed value gets a warning if it is this far below that of all costs.
LOST_LOADING = 0.02
#: A quantile for `large_loss` comes from at most so many policies. Even if one in twenty has a
#: claim, a 99.9% quantile then has fifty claims above it.
QUANTILE_POLICIES = 1_000_000
#: A cap that more than this share of the claims exceed gets a warning: its unit is likely wrong.
MOST_CAPPED = 0.5
#: Without `large_loss`, a warning names a claim of over `LARGE_CLAIM` times the mean, if it is the
#: first share of all costs or the second of a table row's. Lower values warn of ordinary books.
LARGE_CLAIM, SHARE_OF_ALL_COSTS, SHARE_OF_A_ROWS_COSTS = 15, 0.03, 0.2
#: So many of the dearest policies in each part of the data are checked for that.
CLAIMS_TO_CHECK = 10
