"""The constants of the smooth fit and of its tests, with what each one trades off."""

# ---- 1a. A rough fit, which measures the noise -------------------------------------------------

#: The rough fit cuts a feature into at most so many bands. Fewer would count signal as noise, and
#: more would hide noise in the fit.
ROUGH_BANDS = 16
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

# ---- 1b. Test each feature ---------------------------------------------------------------------

#: A feature's tests share the significance level (weighted Bonferroni). These are the shares of the
#: trend, where there is an order, and of the most extreme cell; the test of all cells has the rest.
#: A larger share gives more power against that kind of effect, and less to the others.
TREND_SHARE, EXTREME_SHARE = 0.6, 0.15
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
#: Each kind of shape starts with a variance that explains this chi-squared. From a lower start,
#: real effects need more iterations to emerge.
STARTING_CHI2 = 10
#: The iterations of MacKay's fixed point at each visit to a feature. Each costs the cube of the
#: number of cells.
PRIOR_ITERATIONS = 12
#: Directions in which the prior variance is under this share of the sampling variance are left
#: out. The fit would shrink them to next to nothing, and each costs time.
NEGLIGIBLE_SIGNAL = 0.003
