"""Every number that steers the working-set solver, with its reason. `eps` is that of the dtype."""

# What it takes, and when it is the default.

LARGEST_FREE = 32
"""Free blocks, such as an intercept, are made dense columns and eliminated, up to this many."""
FREE_ENTRIES = 4
"""So are this many unpenalised entries of the penalised block. Others join the working set."""
SMALLEST_DENSE, FEWEST_COLUMNS = 250_000, 200
"""Below this many entries or columns, one decomposition serves all of ADMM's steps sooner."""

# The working set.

NARROWEST, WIDTH_RATIO, WIDTHS = 64, 3, 3
"""Widths are 64 times powers of 3. Each is compiled, so only the three largest of use are kept."""
WIDEST_SHARE, WIDEST_PER_ROW = 0.4, 4
"""A set with more of the columns saves too little, and a support seldom outnumbers the rows."""
GROWTH, FIRST_SHARE = 1.5, 1 / 8
"""A set has room for 1.5 times the support, or this share of the rows, if as many ask to enter."""
SPARSE_ROOM = 1.25
"""A set of sparse columns has room for this many times the entries of average ones."""
NEARNESS = 4
"""Spare room goes to the columns that would enter if their gradient were this much larger."""

# The subproblem.

FORCING = 1e-3, 0.05
"""A step reduces the residual by a factor in this range: little while the support is in doubt."""
SPARSE_ENOUGH = 0.02
"""But it goes on to this share of the subgradient. Short of that an iterate has false nonzeros."""
WITHIN_REACH, FINAL_SHARE = 10, 0.1
"""One that would end within 10 tolerances goes on to a tenth of one, and is likely the last."""
MODELS = 4
"""The most quadratic models of a loss that are minimised on one working set."""
MOST_ITERATIONS = 300
"""FISTA's limit on a model where no Gram matrix is formed. The set is then chosen anew."""
LARGEST_GRAM = 2000
"""Up to this order, a Gram matrix takes over from products with the columns when FISTA is slow."""
GRAM_COST, LEAST_ITERATIONS = 12, 25
"""It costs about one iteration for every 12 columns. ADMM runs as long between Newton steps."""
INVERSE_COST = 2
"""Its factors and inverse cost as much as forming it from twice as many rows as columns."""
ROUNDS = 10
"""The most Newton steps on one Gram matrix, each after a run of ADMM."""
RELAXATION, LEAST_PENALTY_POWER, LARGEST_PENALTY = 1.6, 0.6, 1.0
"""Its penalty is ‖subgradient‖ / ‖x‖ at a unit diagonal, but at least eps to this power."""
EASING, STIFFENING, LEAST_CURVATURE = 0.93, 1.4, 0.5
"""The factors on FISTA's curvature estimate after a step that was safe, and one that was not; and
its floor, in units of the diagonal."""
DEAD_ZONE = 30
"""A Newton step is projected by a prox this much longer than natural, so that it stops at kinks."""
TRIALS = 8
"""It tries this many lengths, each a quarter of the last."""
RIDGE_POWER, RIDGE_SHARE = 0.75, 0.01
"""Its ridge is eps to this power, and this share of the relative residual for dependent columns."""

# A loss that is not quadratic.

FIRST_DAMPING, LEAST_DAMPING, DAMPING_FALL = 1e-2, 1e-8, 10
"""In natural units, added to its curvature, which Huber's loss lacks far out. A full step divides
it by 10, and a shortened one multiplies it as much as it was shortened."""
HALVINGS, DESCENT = 30, 0.95
"""A step is halved until the slope has risen, on average, by under this share of the model's."""
LARGEST_FALL = 30
"""A x is a running sum with the rounding of its largest term. After this fall it is made anew."""

# The graphical lasso.

LARGEST_DEGREE, CHUNK = 256, 32
"""A variable with more neighbours ends the solve. Their Gram matrix is read in chunks."""
PASSES, EPOCHS = 30, 1000
"""The most working sets that one update of a column tries, and the most epochs on each."""
NEWCOMERS = 32
"""A working set at most doubles, and takes this many more, before its zeros are dropped."""
COLUMN_FORCING, ROUGHEST_COLUMN = 0.05, 1e-3
"""An update cuts a column's violation to this share, and to at most this much of a correlation.
A closer fit saves no sweep, and a rougher one could leave the covariance indefinite."""
VIOLATION = 50
"""In roundings of a correlation: what a column's optimality conditions may always be missed by."""
GAP_SHARE = 0.01
"""The gap that the last sweep suggests must be this far under what the certificate allows."""
SWEEPS = 40
"""The most between two checks."""
ADMM_WORK, COLUMN_WORK = (10, 6000), 30
"""A default solve turns to ADMM once it has taken as long as that would: about as long as reading
10p³ + 6000p² entries, for p variables. Besides its fit, a column costs this many times p."""
FEWEST_SWEEPS = 6
"""It turns sooner if this many sweeps, at the pace so far, would take that long."""
