"""The pipeline's tuning numbers, each with its reason.

Most sizes are multiples of a run's *effort*: the 1 / rtol^2 draws that a proposal with unit
relative variance would need, or less when the budget is small. See `Task.effort`.
"""

# ---- The whole run
# However loose the precision asked for, exploring is as careful as for this one.
LOOSEST_RTOL = 0.05
# Past this precision more exploring finds nothing more, though the fit still gains.
TIGHTEST_RTOL = 0.01
# The effort is at most this share of the budget, so that the final sample gets most of it.
EFFORT_SHARE = 1 / 6
# A failed check leads to another round, up to this many, while the budget has room for one.
ROUNDS, ROUND_EVALUATIONS = 4, 20_000

# ---- Explore: plain draws
PLAIN_PER_EFFORT, FEWEST_PLAIN, MOST_PLAIN = 0.1, 9, 256
# Plain sampling of an event this likely costs no more than exploring it.
COMMON, FEWEST_COMMON = 0.1, 3
# A smaller budget has no room for both a search and a sample.
SMALLEST_BUDGET = 60

# ---- Explore: the search
# Shares of the remaining budget: for the search, and for one that only adds to another result.
SEARCH_SHARE, SIDE_SHARE = 0.55, 0.2
# A method that the user named is only cross-checked, at about a twentieth of splitting's cost.
CROSS_CHECK_EFFORTS = 60
# An input is pushed this many deviations, or this far past the nearest way to lose found so far.
REACH, REACH_BEYOND = 9.0, 3.0
# The normal tail leaves the range of floats here.
FURTHEST_REACH = 37.0
# Bisection stops at this many deviations: a jump's probability is then known to about 20%.
JUMP_PRECISION = 0.08
# A jump may need help from the other inputs: this many deviations, or these parts of the way.
LEAST_HELP, HELP = 0.3, (0.3, 0.55, 0.8)
# A jump that passes the level by this share of the gap is a step, and needs less help than it got.
OVERSHOOT = 0.3
# This many jumps are followed through every level of help, and this many curved regions sought.
MOST_HELPED, MOST_CURVED = 6, 6
# A search for turned axes may cost about what a long climb does.
FRAME_EVALUATIONS = 100_000
# Wide normals get this share of the search's allowance. At most, a region gets 50 hits or so.
WIDE_SHARE, FEWEST_WIDE, MOST_WIDE = 0.2, 24, 1400
# The widths, as shares of the event's depth. A region that deep gets 0.4% to 12% of the draws.
WIDE_SCALES = (0.38, 0.45, 0.52, 0.6, 0.68, 0.76, 0.85)
# The depth assumed while nothing has been found: about one in a billion.
USUAL_DEPTH = 6.0
# A point this near a known region's tangent plane, or past it, belongs to that region.
SLACK = 0.25
# Descents stop after this many in a row find nothing new, or they cost this much in all.
FRUITLESS_DESCENTS, FRUITLESS_EFFORTS, FRUITLESS_GRADIENTS = 10, 2, 3
# The cosines between point and gradient at a design point, and near enough to one to be useful.
CONVERGED, USEFUL = 0.95, 0.7
# A region this many nats less likely than the best cannot matter at any precision.
NEGLIGIBLE = 14.0
# With fewer wide hits than this, a region as likely as those found may have had none.
ENOUGH_WIDE_HITS = 12

# ---- Explore: the climb
# A short climb checks a search that went well; a long one is for scores that defeat it.
SHORT_CLIMB_PER_EFFORT, SMALLEST_CLIMB, LARGEST_SHORT_CLIMB = 0.3, 300, 1000
SHORT_CLIMB_SHARE = 0.15
# The share of each population that adaptive POP and IPS keep, as in Agarwal et al. (2017).
PAPER_KEEP = 0.1
# Chains inside the event show its shape. They get this share of what a fit may cost.
FEWEST_CHAINS, USUAL_CHAINS, MOST_CHAINS, MISSED_CHAINS, CHAINS_SHARE = 64, 256, 768, 128, 0.25
# With few inputs no direction is learned, so chains need not forget a shared ancestor.
FEW_INPUT_MOVES = 12
# Draws that trace the tail curve to about 15% all along.
CURVE_PER_EFFORT, CURVE_DRAWS = 1.0, (1000, 3000)

# ---- Choose: the fit
# A way this many nats less likely than a long climb's estimate is left to the shaken points.
OUTWEIGHED = 7.0
TRIAL_PER_EFFORT, SMALLEST_TRIAL, TRIAL_GROWTH = 0.4, 40, 1.6
# A trial also costs at least this share of all fitting so far.
TRIAL_SHARE = 0.2
# Chains are stopped for a point twice in each full shaking, and such a point is worth this much.
# They run while a trial's point costs this share of one of theirs, since their moves are quicker.
CHAIN_POINT_WORTH, CHAINS_AHEAD, CHAINS_GROWTH = 0.75, 0.5, 1.5
# Fitting stops once the final sample would cost under this many times the fit.
PAYBACK = 3
# The most that fitting may cost after a short climb, and as a share of the budget.
QUICK_FIT_EFFORTS, FIT_SHARE = 20, 0.35
# After a long climb, a fit that fails may add this share to the cost of splitting.
FIT_STAKE = 0.25
# Relative variance times evaluations of splitting, where no climb could measure it.
USUAL_SPLITTING_COST = 2000
# A trial with a larger relative error says little about the proposal's variance.
MEASURABLE = 0.35
# Above this relative variance, full covariances are fitted too, given enough points.
WORTH_COVARIANCES, POINTS_FOR_COVARIANCES = 4.0, 40
# A relative variance up to this is accepted without a long climb: splitting could not beat it.
QUICK_COST = 80

# ---- Choose: the audit
# It costs this many evaluations over rtol, or after a long climb up to the second figure.
AUDIT_PER_RTOL, MOST_AUDIT_PER_RTOL = 80, 20_000
AUDIT_SHARE, FEWEST_AUDIT_CHAINS = 0.12, 16
# A proposal that was costly to find is likelier to have holes, so its audit costs at least this
# share of all that came before.
AUDIT_OF_SPENT = 0.2
# The part of the event that borders on the proposal and may go undrawn, as a share of rtol. It
# makes the estimate low, and a bias of a quarter of the error leaves an interval 94% coverage.
UNSEEN_NEARBY = 0.25
# Past this rtol the audit is too small to vouch for a proposal that was learned from points
# alone, so that one must beat splitting by a factor of rtol over this.
WELL_AUDITED = 0.0125

# ---- Sample and check
FEWEST_DRAWS, POP_RUNS = 2048, 64
# A sampler that has cost this many times its forecast has met something that exploring missed.
OVERRUN = 4
# A relative error above this rests on under sixteen effective draws.
ROUGHEST_ERROR = 0.25
# The search sizes a region only roughly, so it must exceed the estimate by this to refute it.
MISSED_FACTOR = 2
STUCK_ACCEPTANCE = 0.02
