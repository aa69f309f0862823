"""The constants of the smooth fit and of its tests, with what each one trades off."""

# ---- 1a. A rough fit, which measures the noise -------------------------------------------------

#: The rough fit cuts a feature into claims / (`CLAIMS_A_ROUGH_BAND` * features) bands, but into at
#: least 2 and at most `ROUGH_BANDS`.
#: Fewer bands would count signal as noise, and more would hide noise in the fit.
ROUGH_BANDS, CLAIMS_A_ROUGH_BAND = 16, 10
#: Its ridge penalty is the information of one claim. A summary table's rows hold many claims each,
#: so there it is this share of a row's. More would shrink real effects into the residuals.
TABLE_RIDGE = 0.01
#: The design effect of an ordered feature is measured in this many bands. With more, one policy's
#: renewals would fall into different bands and look independent.
DESIGN_EFFECT_BANDS = 6
#: Huber's bound on a score is the largest of four: sqrt(`CAP_SHARE` * the variance of the total
#: score), `CAP_MEDIANS` * the median positive score, `CAP_DEVIATIONS` * the score's own standard
#: deviation, and with a log link the score of claims that are `CAP_RATIO` times their expectation.
#: Lower values resist a large claim better, and bias the relativities of risky segments more.
CAP_SHARE, CAP_MEDIANS, CAP_DEVIATIONS, CAP_RATIO = 0.005, 5.0, 4.0, 5.0
#: Scores are bounded only if that leaves less than this share of their variance: a heavy tail.
#: A higher value would bound ordinary counts too, and lose efficiency for nothing.
HEAVY_TAIL = 0.75
#: The bound is iterated at most so often, until a round leaves this share of the variance.
CAP_ROUNDS, CAP_SETTLED = 30, 0.99
#: The bound leaves a share of the information, which is measured by a central difference of this
#: step. It is taken to be at least `LEAST_CAP_SLOPE`, or Newton steps would grow too long.
CAP_NUDGE, LEAST_CAP_SLOPE = 0.01, 0.2

# ---- 1b. Test each feature ---------------------------------------------------------------------

#: A feature's tests share the significance level in these proportions (weighted Bonferroni). For
#: levels: all cells, the most extreme cell. For an ordered feature: a trend, all cells, the most
#: extreme cell. A larger share gives more power against that kind of effect, and less to the rest.
SHARES_FOR_LEVELS, SHARES_FOR_ORDER = (0.8, 0.2), (0.6, 0.25, 0.15)
#: The trend test divides a running sum's square by max(F (1 - F), this), where F is the share of
#: the information below it. A lower floor would let a few claims in a tail decide.
TAIL_FLOOR = 0.05
#: A feature whose effects span more than this on the link scale may have driven some cells'
#: information to zero, and is tested on a fit without it. Each such test costs a fit.
RUNAWAY_SPAN = 2.0
#: With at most so many claims, one feature can absorb the largest, and so hide the noise that it
#: is judged by. Each feature that passes is then tested again, at the cost of a fit without it.
FEW_CLAIMS = 3_000

# ---- 2a. Smooth --------------------------------------------------------------------------------

#: The degrees of freedom of the Student-t prior of each step, bend or single value. Fewer let a
#: sharp feature, such as a bonus scale's entry level, stand out sooner, and noise too.
PRIOR_FREEDOM = 4.0
#: Each kind of shape starts with a variance that explains a chi-squared of the first plus one for
#: so many of its shapes. From a lower start, real effects need more iterations to emerge.
STARTING_CHI2, SHAPES_A_CHI2 = 10, 3
#: The iterations of MacKay's fixed point at each visit to a feature, and the least and the most
#: factor by which one may change a variance. Each costs the cube of the number of cells.
PRIOR_ITERATIONS, VARIANCE_GROWTH = 12, (0.1, 1e4)
#: Directions in which the prior variance is under this share of the sampling variance are left
#: out. The fit would shrink them to next to nothing, and each costs time.
NEGLIGIBLE_SIGNAL = 0.003
