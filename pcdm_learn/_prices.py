"""Every price and threshold that steers a choice. None of them can change what a gap means.

*Work* is counted in sparse entries visited, about a nanosecond each. A *pass* is one inner
product with every column of a set. Nothing here is read from a clock. The constants of a
method's own formulas, such as a line search's, stay with it.

Values marked [limit] bound memory or waiting, and those marked [digits] follow from double
precision. The costs are estimates from profiles on two x86-64 cores. The other values were kept
where the race and default fits of public tables were fastest; many were never varied alone.
``python -m benchmarks.prices`` times the race with each of them halved and doubled.
"""

from __future__ import annotations

import math

# What things cost, in work.
DENSE_ENTRY = 0.4
CACHED_ENTRIES = 2_000_000  # past these a dense entry costs as much as a sparse one
COLUMN = 15.0  # of starting on one
FLOP = 0.05  # of BLAS and LAPACK
BIT_PAIR = 0.01  # of comparing two columns of zeros and ones in one row
COPY = 2.0  # of an entry of a kept Gram matrix
UPDATE = 50  # of one block, beside its column
BATCH_OVERHEAD = 100_000  # the Python between two batches of passes
FACTOR_OVERHEAD = 200_000  # the Python around one factorisation
CHECK_OVERHEAD = 300_000  # the Python of a gap check, or of one class's pass
RUN_OVERHEAD = 1_500_000  # the Python of a whole run on working sets
STEP_OVERHEAD = 100_000  # the Python of a quasi-Newton step
ROW = 15.0  # of one row's loss and slope, for each task
ROW_COLUMNS = 10  # dense columns whose pass is as much worth sharing as that
DROP = 1.2  # of a variable from a Cholesky factor, for each entry of the factor
PACKED_FACTOR = 80  # columns from which two triangular solves beat one call of LAPACK

# The planner's choice of a route.
SMALL_FACTOR = 300  # columns that are always factored, since users expect all digits
LARGEST_FACTOR = 4100  # [limit] columns, as wide embeddings have; their Gram matrix takes 134 MB
RIDGE_PASSES = 60  # passes that coordinate descent typically needs
EASY_PRODUCTS = 27  # with the Hessian, that conjugate gradients need for an easy sparse fit
WEAK_RIDGE = 4  # times as many under a weak penalty, on a dense X that is not tall
SQUARE_ASPECT = 2  # samples a feature, up to which it is not
EASY_RIDGE_PASSES = 15  # those of a dual, over the root of its condition, if that is fewer
RIDGE_DUAL_CONDITION = 20  # a sample's squared norm over α, up to which the dual is fast
NOISY_DUAL_CONDITION = 1e8  # [digits] the same, from which the dual variables are noise
LOST_GAP = 1e-4  # [digits] of the null objective, above which a dual does not end for rounding
LOST_CONDITION = 1e14  # [digits] the same, from which the samples' Gram matrix loses the penalty
DENSE_DUAL_CONDITION = 25  # the same times the loss's curvature, up to which other duals are fast
SPARSE_DUAL_CONDITION = 1e6  # the same on sparse data, whose light features set the samples apart
SPAN_SAMPLES = 1000  # samples, up to which that limit holds, since a fit in their span is cheap
COUPLED_CONDITION = 25  # what they leave of any dual's, above which the primal is faster
COUPLED_SAMPLES = 500  # up to which a hinge's dual is quick all the same, by exact solves
LIGHT_FEATURE = 0.003  # mean share of a sample's squared norm, below which a feature is light
SAMPLED_SHARES = 1000  # samples that measure it
SMOOTH_DUAL_FEATURES = 1000  # features, below which Newton's method beats the dual
TALL_ASPECT = 5  # samples a feature, above which it does too, as does any primal method for ridge
RESTING_ASPECT = 12  # the same where most samples rest
SEPARABLE_ASPECT = 2.5  # contested samples a feature, up to which a hinge tries its dual first
ZIGZAG_ASPECT = 1.5  # the same for its square with a rare class, on which Newton's method zigzags
TRIAL_ASPECT = 6  # the same, up to which a small dual gets a trial before a primal route
SMALL_TRIAL_ASPECT = 1  # the same before compiled Newton steps
TRIAL_CONDITION = 1e4  # a sample's squared norm times its cost, from which it gets none
RARE_CLASS = 0.5  # share of the samples that are contested, below which a class is rare
QUICK_DUAL = 0.8  # that share times a sample's squared norm, up to which a dense dual is quick
RESTING_PATIENCE = 0.1  # share of interior points' cost after which a smooth dual turns to Newton
RIDGE_PATIENCE = 0.01  # the same where few samples rest, and Newton's method takes few steps
CROWD = 20  # a smooth dual is crowded at 1 + CROWD / epochs samples with a loss for each feature
CROWD_EPOCHS = 12  # after which that is first judged
CROWD_PATIENCE = 0.03  # share of its patience that a crowded dual keeps
CACHED_COEFFICIENTS = 500_000  # of all classes, past which short rows do not favour the primal
SHORT_ROW = 160  # entries a sample; with fewer, as many times fewer samples a feature do
SHORT_ROW_GAIN = 10  # the most of that
OFF_CENTRE = 1e4  # [digits] the samples' squared mean over their variance, up to which they centre
ROWS_OFF_CENTRE = 1e6  # [digits] the same for a feature, up to which products by rows certify
SPARSE_OFF_CENTRE = 1e7  # [digits] the same for a feature, up to which a table needs no shift
MODEST_CONSTANT = (
    100  # [digits] a constant feature's square over all variances, with the same effect
)
CENTRED = 1e-4  # a feature's squared mean over its mean square, up to which it needs no shift
WIDE_FEATURES = 5000  # from which the empty ones may be left out
THIN_COLUMN = 16  # entries a feature, up to which they are looked for
FILLED_SHARE = 0.5  # of the features, up to which the others are left out
TABLE_ROWS = 2**31 - 1  # [limit] samples that BLAS can index
LARGEST_METRIC = 500  # columns of a group, past which its eigenvectors cost more than they save
HINGE_PASSES = 35  # passes of the dual, over the root of its condition
REGRESSION_CONDITION = 200  # past which a regression's passes go as the condition itself
INTERIOR_STEPS = 20  # steps that an interior-point method typically takes
LASSO_PASSES = 12  # passes that working sets typically need
BOUNDED_RUNS = 6  # times the Python of their run that bounds alone typically take
SHORT_TABLE = 400  # samples, up to which a sparse model of a wide dense X is small
SMALL_HESSIAN = 300_000  # work of a Hessian, up to which any other model is
SMALL_PATH = 4  # times that for a path, whose every penalty would cost the Python of a run
SMALL_TEST_PART = 300_000  # entries of a dense test part that predicts a leg in one product
PATH_PASSES = 3  # passes for each penalty of a path, which its Gram matrix saves
GRAM_TOL = 1e-8  # [digits] the bound on a loss's relative error, up to which a Gram matrix serves
SINGLE_CONDITION = 3e7  # [digits] its trace over α, up to which single precision is tried
REFINED_RESIDUAL = 1e-11  # [digits] of a target's length, that a refined solve may leave
REFINED_FALL = 0.3  # of that in one refinement, or the Gram matrix is too coarse
ROW_STEP_FALL = 0.5  # share of the gap that refined steps by the rows of a wide X may leave
GRAM_ROUNDS = 200  # [limit] sweeps and solves on a Gram matrix, between measures against X
GRAM_DISTANCE = 1e-4  # distance from optimal wanted there, over `tol` times the target's length
FLAT_DISTANCE = 1e-14  # [digits] the same at most, whatever `tol` is, if some columns are flat
GROUP_PASS = 3  # passes that working sets of groups cost, for each of the Lasso's
GROUP_ASPECT = 1.5  # samples a feature, from which many features in groups take one Gram matrix
GROUP_ROUNDS = 500  # [limit] as `GRAM_ROUNDS`, under a penalty on groups
NEAR_GAP = 1e-2  # of the objective, within which their point is handed over
GROUP_PATIENCE = 50  # sweeps there, after which Newton steps are taken at any price
SWEEP_WORTH = 0.5  # work of those steps that a multiplication in the sweeps earns
WIDE_NEWTON_PASSES = 110  # that Newton's method costs on a wide dense X under a strong penalty
SPAN_FACTORS = 6  # factorisations that a fit in the span of the samples costs
SPAN_PATIENCE = 0.5  # share of its cost that working sets may spend first, if they seem cheaper
SPAN_REUSE = 0.33  # share of Newton's cost that this saves for each of many classes or penalties
LARGEST_SPAN = 2500  # [limit] side of the square matrices of a method that holds a few, of 50 MB
SPAN_SHARE = 0.01  # of the gap on X, below which that in the span shows what rounding hid from it
LARGEST_REMOTE_SET = 3000  # [limit] columns; their Gram matrix, 72 MB, travels from every chunk

# A dense X that is packed into a sparse one.
PACKED_ENTRIES = 100_000  # from which it is looked at
PACKED_FAMILY = 2_000_000  # the same for many models, which a smaller dense X solves in batches
PACKED_SHARE = 1 / 6  # [limit] of those that may differ; two layouts then fit in a float32 X
GLANCE_ROWS = 31  # of a first look
GLANCE_COLUMNS = 96
LEVEL_ROWS = 63  # whose medians are the levels
LEVELS_GAIN = 1.5  # times fewer entries that those must leave than zeros do
LIGHTEST_ROW = 1e-6  # [digits] share of the largest weight, from which any row may set a level

# Threads.
ENTRIES_PER_THREAD = 100_000  # with fewer, starting a thread costs more than it saves
LONG_CALL = 3e7  # work, from which a call keeps its threads, since it may outlast any crowding
SHARED_SMALL_PASS = 1_000_000  # entries, from which a pass is worth waking threads that have slept
SIDE_BY_SIDE_PROBLEMS = 2_000_000  # entries in all; smaller problems queue for the GIL
SIDE_BY_SIDE_FOLDS = 250_000  # work of one pass and its loss; the same for folds
SIDE_BY_SIDE_COMPILED = 15_000  # the same for problems that spend little time in Python
SIDE_BY_SIDE_ROOM = 16_000_000  # [limit] numbers that more than two of either may hold beside X's
PROBLEM_VECTORS = 20  # numbers that a problem holds for each sample and each feature
BAND_ROOM = 1_000_000  # [limit] offsets of the bands, if that is more than a quarter of the entries
MEETING = 150  # work of two threads' meeting; `make bench-kernel` measures it
MEETING_GROWTH = 0.25  # share of that for each further thread, whose flag must be read too
SHARED_COLUMNS = 256  # columns from which a product is always shared among threads
SHARED_ROWS = 1000  # threads that shared a shorter vector would fight over its cache lines
GRAM_LANE = 300  # columns of one Gram matrix, for each thread that fills it
FACTOR_LANE = 300  # the same for its Cholesky factor
LANE_WORK = 1500  # work that one thread should have between two meetings
LEAST_LANE_WORK = 250  # work below which a meeting costs more than a thread saves
LEAST_LANE_LENGTH = 22  # entries of a column, below which its repeated prox outweighs the split
LEAST_SETS = 16  # sets in a pass, at least, when the solver chooses τ
SHARED_PROXES = 16  # proxes a thread, from which sharing them out is worth a second meeting
CALL_WORK = 20e6  # [limit] work in one call of the core, since Python sees signals between calls
GUARDED_CALL_WORK = 5e5  # work that steps without a proof may waste before they are checked
LEAST_DECREASE = 0.15  # of F, over the movement, that keeps such steps; a valid v promises 0.5
MOST_VISITS = 16  # [limit] of one block in a pass, since each costs a look at all blocks
CALL_UPDATES = 1 << 18  # [limit] blocks drawn at once

# What the columns have in common.
COMMON_WORK = 20_000  # of a pass, from which it is looked for
COMMON_BLOCKS = 400  # the same in blocks; no more than these are solved for exactly
COMMON_SAMPLE = 200  # columns that stand for all
COMMON_STRIDE = 32  # columns for each of those, at least
POWER_STEPS = 2  # that find its direction
COUPLED_SET = 16  # blocks that are solved together under it, if the threads ask for fewer
OVERSHOOT = 2.4  # τ times its share, from which any set is

# The samples of a smooth dual that want more than `MOST_VISITS`.
STIFF_SAMPLES = 100  # that get passes of their own
STIFF_WAIT = 8  # passes over all before they are first looked for, and after a look in vain
STIFF_PASSES = 150  # [limit] of theirs at a time
STIFF_FALL = 1e-4  # share of their movement at which those end

# Working sets.
AIM = 0.7  # share of the target gap aimed at, since the gap follows the distance only roughly
PASSES_AIM = 0.8  # the same for a dual's plain passes
FIRST_PASSES_AIM = 0.3  # the same before a check has measured their pace
PATH_AIM = 0.5  # the same along a path
PATH_ALLOWANCE = 0.5  # share of the allowance kept for the next α, which a solve does not help
ROUND_REDUCTION = 0.1  # share of the distance left by a round on a set that is only a guess
CHEAP_SET = 4000  # work of a pass on blocks that cost less to include than to guess wrongly
ROWS_A_NEW_BLOCK = 4  # rows for each block by which a set may grow in one round
BATCH_WORK = 250_000  # work between two decisions
BATCH_PASSES = 30  # passes between two decisions, at most
SMALL_PASS = 10_000  # work of a pass that is not worth making cheaper
PASSES_A_CHECK = 50  # passes' work over the whole problem, at most, between two gap checks
UNPENALISED_EPOCHS = 20  # [limit] epochs between checks, whose Newton steps cross flat valleys
ROUND_EPOCHS = 100  # [limit] between any two checks of tuned working sets, which may show a stall
CHECK_EPOCHS = 10  # [limit] epochs between checks of Algorithm 1
SHRINK_TO = 0.95  # share of a set that may remain, for a shrink to be worth it
COSTLY_SHRINK_TO = 0.5  # the same where the ESO must be found again, or the set is small
SHRINK_PROGRESS = 0.8  # share of the distance at the last shrink, below which another is tried
SHRINK_DELAY = 1.3  # times the work until the last shrink, after which another is tried
SMALL_MARGIN = 10  # typical moves within which a resting block stays in a small set
BOUND_MARGIN = 2  # the same for a block at a bound, in a large set
SLOW_RATE = 0.6  # share of the distance left by a pass, above which a descent is slow
WEAK_PENALTY = 0.02  # share of the α that zeroes a wide model, below which it is reached in stages
WEAK_SPARSE_PENALTY = 5e-4  # the same on sparse data
STAGE_RATIO = 0.2  # share of the largest pull at which a stage sets its penalty
SLOWEST_STAGE = 0.8  # the most of the last one's, so that the stages end
LAST_STAGE = 1.5  # multiple of the true penalty, below which that is taken at once
STAGE_FALL = 0.05  # share of its distance from optimal that a stage leaves
REFRESH_EPOCHS = 30  # [digits] epochs after which the residual is computed afresh

# Named steps.
EXACT_SIGMA_COLUMNS = 200  # up to which σ comes from their Gram matrix
PATIENT_NAMED_EPOCHS = 300  # after which a set may be under τ, and long moves are extrapolated
REMEMBERED_MOVES = 40  # long moves
PASSES_A_MOVE = 6
LARGEST_SUBSPACE_SET = 1000  # coordinates, past which those moves span too little of them
CHECK_GROWTH = 0.3  # epochs until the next check of all blocks, for each one so far
EARLY_CHECKS = 12  # checks beyond one an epoch, after which rounds aim further
LEAST_TASK_SHARE = 0.01  # of a block's largest v, for a class whose model is nearly flat
MODEL_PASSES = 16  # passes on one local model, at most
HEAVY_INTERCEPT = 0.6  # of v's growth with τ, from which an SVM's intercept is lightened
LIGHT_INTERCEPT = 0.4  # the largest share of its curvature that is worth such a model
INTERCEPT_OVERLAP = 1.0  # its least curvature there, over the squared mean of the free samples
MULTIPLIER_LEAD = 3  # times a round's goal: the distance at which that model is centred anew

# Shortcuts.
ASK_AGAIN = 1.4  # times the allowance at which a shortcut was too dear, before it is priced anew
MOST_HEAVY = 32  # [limit] columns that get a last step, or a projection, of their own
HEAVY_NORM = 300  # times the squared norm of the next longest, from which they do
COMPILED_SET = 400  # blocks up to which a set may be finished in compiled code
COMPILED_ROUNDS = 3  # passes that must be left for that before the next check
COMPILED_PASSES = 3  # passes that this is expected to save
COMPILED_GOAL = 0.01  # share of the distance wanted, since accuracy is cheap there
GRAM_PASSES = 25  # passes that a Gram matrix is expected to save in a slow descent
SMALL_SET_SHARE = 0.25  # share of those that it saves for a set of few columns, which will change
GRAM_GOAL = 0.3  # share of the distance wanted, since accuracy is cheaper there than a gap check
WHOLE_GRAM_GOAL = 1e-3  # the same with the Gram matrix of all columns
COMPACT_COLUMNS = 2000  # columns from which a quarter of them is worth copying together
ACTIVE_SET_ADVANCE = 1.2  # an active-set step may cost so many times the passes before it
SOLVE_DAMPING = 1e-10  # [digits] of the diagonal in such a step, whose columns may be dependent
DROP_OVERRUN = 3  # times the allowance that its drops of coordinates may cost
GROUP_OVERRUN = 10  # the same for a group penalty
GROUP_STEPS = 5  # Newton steps that a group penalty takes, since each ends where a block drops out
LENGTH_STEPS = 3  # the same on the multi-task Lasso's lengths, at most
LENGTH_GAIN = 0.01  # share of their gain so far that the last must have made, for another
GROUP_SET_ROUNDS = 100  # [limit] sweeps and steps on a set of groups; 8 count as an epoch
PATIENT_EPOCHS = 30  # epochs after which one step's price will do, since epochs are limited
RESTLESS = 200  # coordinates that are solved for, of a set that is too large
RESTLESS_SHARE = 0.3  # of the movement that they must hold
RESTLESS_PASSES = 4  # over which it is measured; twice as many after each look in vain
RESTLESS_PAYBACK = 5  # times the cost of their factor that the passes must cost before the next
RESTLESS_GUESS = 1_000_000  # work at which the first is priced, with the solves that follow it
RESTLESS_DROPS = 30  # [limit] of them that may meet a kink in one solve
UNREST_KEPT = 0.8  # share of its past movement that counts for a coordinate at the next choice
ROW_SPACE_ROWS = 2000  # [limit] features of a dual problem that may be solved for directly
ROW_SPACE_FACTORS = 40  # factorisations that a whole fit in the row space takes

# Passes in one compiled call.
CHEAP_PASS = 300_000  # work of a pass, below which they are taken
CHEAP_SHORT_PASS = 3_000_000  # the same on short columns
SHORT_COLUMN = 60  # work of such a column
PASSES_PATIENCE = 2e7  # work that may seem to be still to come, before shortcuts take over
PASSES_PATIENCE_SOLVES = 2  # the same in exact solves of the whole set, if that is less
OPENING_EPOCHS = 0.1  # [limit] share of `max_iter` for the rounds with which a small dual opens
PASSES_WORK = 1e8  # [limit] work of one such call, during which Python sees no signal

# Interior points for an L1 penalty or bounds.
BARRIER_ADVANCE = 3.0  # their cost over the work so far, at which they take over from a wide gap
WIDE_GAP = 1e4  # over its target
BARRIER_AIM = 1e-7  # share of the target for their own gap, since rounding off to kinks widens it
LEAST_BARRIER = 1e-3  # share of the objective that their first gap has, at least
BARRIER_ITERATIONS = 20  # of conjugate gradients, that a step takes on an easy X without a factor
MOST_BARRIER_ITERATIONS = 100  # [limit] in one solve, after which they give up
BARRIER_RESIDUAL = 1e-3  # share of the gradient that such a solve may leave

# Newton's method.
MODEL_REDUCTION = 0.2  # share of the distance left in a quadratic model, which is only a model
CHEAP_MODEL_SHARE = 0.25  # share of that, if its passes cost less than setting up the next
STEPS_A_CHECK = 4  # Newton steps between two gap checks, on a small set
SMALL_SET = 0.1  # share of the entries that makes a set small
CURVATURE_FLOOR = 0.2  # of a row's curvature over its slope, while the moves are long
FAR_ROW = 5  # its loss over its slope, above which that floor falls in proportion
LONG_MOVE = 10  # of a margin, below which it does too
SURROGATE_PENALTY = 1e-4  # share of the penalty on the squared loss that finds a safe start
SURROGATE_TOL = 1e-4  # the relative gap of that
INTERCEPT_SHARE = 0.1  # of a sample's squared norm, for the multiplier of a free intercept
INTERCEPT_CONDITION = 10  # the loss's curvature in that intercept over the penalty's, at least
REFINE_ABOVE = 1e4  # [digits] the condition number from which one solve loses digits that matter

# Newton's method on several classes.
LARGEST_CLASS_HESSIAN = 2500  # [limit] moving coefficients of all classes in one matrix
HESSIAN_CYCLES = 5  # cycles over the classes that such a matrix saves in any case
STALE_MOVE = 0.2  # of any margin, after which it is built anew
FULL_MODEL = 0.65  # share of the coefficients that move, from which it is built for all
MOST_CYCLES = 200  # [limit] for one model
LEAST_REDUCTION = 0.02  # share of the distance left in a model, once the moves are short
CLASS_GROWTH = 2  # coefficients that may join a class in one step, for each that it has
LEAST_CLASS_GROWTH = 60  # the same in all
JOINT_SIZE = 150  # restless coefficients of all classes that are solved for together
JOINT_SHARE = 0.5  # of the movement that they must hold
JOINT_WAIT = 6  # cycles before they are chosen; they are chosen anew when that number has doubled
JOINT_WATCH = 2  # cycles over which their movement is measured

# Newton's method on a small table.
LEAST_SPARES = 50  # columns of a set beside those in use
SPARES = 0.5  # the same, for each one in use
OUTDONE = 0.3  # share of a column's violation that counts if its neighbour has more
LARGEST_SMALL_SET = 700  # columns, past which it hands over
SMALL_STEPS = 80  # steps at one penalty, after which it does too
SMALL_STALLS = 2  # steps in a row without progress, after which it does too
SMALL_AIM = 0.3  # share of the target gap aimed at, since a free intercept adds to it
SMALL_MODEL_DISTANCE = 0.03  # share of the distance that this implies, left in a model
GOOD_FALL = 0.1  # of the gap in a step, for its Hessian to serve again
GUESS_FALL = 0.4  # share of the gap aimed at on a set that is only a guess
LEG_TOL = 1e-4  # the loosest `tol` of a path, whose errors would set other columns moving
SPOILERS = 10  # columns that join a set which could not take even the first penalty of its leg
FIRST_LEG = 16  # penalties of a path that are solved on one set

# Legs of a least-squares path on a large X.
LONGEST_LEG = 12  # penalties
SHORTEST_LEG = 2  # the same
RETRIED_LEG = 4  # the same, after a penalty was solved alone
LEG_MARGIN = 0.85  # share of the leg's last penalty that a column's gradient must be heading for
LEG_SPARES = 1.5  # columns of a set beside those in use, at most, for each of those
LEG_FILL = 0.35  # share of the columns, from which a set takes them all and so misses none
LEG_DISTANCE = 0.005  # distance from optimal wanted, over `tol` times the residual's length
LEG_TRIALS = 2  # sets that may fail at their first penalty, before that is solved alone
LEG_LEARNING = 0.4  # weight of the last leg in the share of the next that is likely to hold
LEG_RECOVERY = 0.05  # the same for a share of 1, at each penalty that is solved alone
LEG_FACTORS = 4  # factorisations that a leg costs to start
LEG_SWEEPS = 10  # the same in sweeps, for each of its penalties
ALONE_WORK = 3  # of a penalty that is solved alone, shortcuts and all, over that of its passes

# Quasi-Newton steps on a table.
LONG_COLUMN = 200  # entries, from which a loop over a column starts more cheaply than over rows
CACHED_ROWS = 500_000  # up to which such a loop finds its margins in the cache
REMEMBERED_STEPS = 8
REMEMBERED_SIZE = 1_000_000  # [limit] coefficients of all classes of a wide X; those take 128 MB
QUASI_NEWTON_STEPS = 100  # [limit] between two gap checks
CHECK_FALL = 1e-4  # share of the gap that is left, at least, at the next check
SAMPLE_ROWS = 8  # rows for each coefficient in the first sampled Hessian; √2 times more in the next
SAMPLE_STEPS = 0.5  # steps that its rows may cost in any case
FLAT_ROWS = 0.3  # share of the mean curvature that a row seems to have, at least, in that sample
ROW_START = 8  # entries that a sparse row seems to have beside its own, by the cost of its products
LIKE_NORMS = 100  # ratio of the columns' squared norms, within which they need no scaling
FRESH_STEPS = 2  # steps that a Hessian may cost, to be built for every step
FIRST_FACTOR_STEPS = 8  # the same, for the first step to have one
KINK_STEPS = 25  # the same, for a penalty with kinks to take this route
FILLED_PATH = 0.7  # share of the features in use, from which a dense path takes it all the same
SPARSE_KINK_STEPS = 10  # the same for one sparse model, whose working sets are cheap
SINGULAR_KINKS = 150  # features, past which a wide model's drops cost more than working sets
REFRESH_ADVANCE = 3  # a Hessian may cost so many times the steps since the last
FRESH_RATE = 2.5  # the logarithm of the gap's fall in a step, with a fresh Hessian
STAND_IN_STEPS = (0, 3, 10, 30, 100)  # steps at which a stand-in for the Hessian is measured
PATH_REUSE = 4  # penalties of a path whose first step takes the same Hessian
CAUTION_KEPT = 0.5  # power of the gap over its estimate, at one penalty, that is feared at the next
IDLE_ROW = 1e-2  # share of the mean curvature, below which a Hessian may leave a row out
IDLE_BEND = 1.0  # times the L2 penalty, which its curvature along itself must also stay under
IDLE_SHARE = 0.25  # share of such rows, from which it does
SINGLE_SIZE = 100  # coefficients from which a Hessian is built in single precision
SINGLE_FACTORS = 8  # [digits] Hessians after which that is taken to be too coarse
CAREFUL_FACTORS = 30  # [digits] Hessians after which their small pivots are checked against X
MOST_STALLS = 8  # [limit] steps in a row without progress
FAILED_STEP = 0.1  # share of a step below which its norm has failed
FIRST_DAMPING = 1e-5  # share of the largest curvature that is then added, over that share
MODEL_ROUNDS = 60  # [limit] sweeps and solves on one model
MODEL_GOAL = 1e-8  # share of the last step's decrease that may be left in a model
SHORT_STEP = 0.45  # share of the slope left, above which a longer step is sought
LONG_STEP = 0.5  # the same, turned round, for a shorter one
TRACE_RIDGE = 1e-5  # of one entry's curvature, which a stand-in adds to that of each column
STEPS_LEFT = 100  # times the last step's decrease that such a stand-in may still have to gain
SEARCH_SHARE = 0.01  # of the slope that a search may leave; a step of many classes overshoots far
FAIR_STEP = 0.2  # share of what its slope promises that a step must gain to be taken whole
FAIR_KINKED_STEP = 0.01  # the same under kinks, which only a whole step reaches
SCALE_STEPS = 4  # that take the same scale of an inverse
OWN_STEPS = 2  # steps that the classes' own rows may cost, beside a matrix that they share
OWN_ADVANCE = 0.3  # and this share of the steps so far
OWN_SHARE = 0.5  # of the columns; a class with more such rows would be better off with a factor
SHARED_ALWAYS = 0.02  # of their curvature, which stays in that matrix so that it holds them too

# Quasi-Newton steps with a model for each class.
LEAST_MIXTURE = 1e-3  # [digits] curvature of a mixture of the last moves, as a share of the most
SHIFT_DAMPING = 0.01  # share of the classes' Hessians that holds back their common shift, at first
LEAST_SHIFT_DAMPING = 1e-7  # and later
SHIFT_FACTOR = 4  # by which it rises after a shift that was too long, and falls after a short one
SHORT_SHIFT = 0.1  # share of the slope that such a one leaves
LIGHT_MODELS = 0.2  # entries of the models over a step's work, up to which it comes first
FILLED_CLASSES = 0.3  # share of the coefficients in use, at which working sets else hand over to it
CLASS_PATIENCE = 2  # whole Hessians that the steps may cost, for each penalty

# The same models, under a penalty on groups.
GROUP_MODELS = 2  # entries of the models over a step's work, up to which they serve several classes
GROUP_STIFFNESS = 3  # that ties the models to the penalty, over its curvature
LEAST_STIFFNESS = 0.01  # of a coefficient's own curvature
MOST_STIFFNESS = 8  # the same, as at zero; correlated features need more than 1
GROUP_TURNS = 30  # [limit] between the models and the penalty, in a step
GROUP_TOL = 0.07  # how far apart the two may end, as a share of the move
PRODUCT_SHARE = 0.75  # of a step that a product with the Hessian may cost, to be taken in its place
TRUNCATION = 0.2  # an iteration's gain over the mean of those so far, at which they end
PRECONDITIONER_PASSES = 16  # that they must have cost, before their preconditioner is renewed
COUPLED_SHARE = 0.2  # columns whose Hessian is in the preconditioner, over the root of a product
COUPLED_STEPS = 8  # steps that all pairs of entries may cost, for quasi-Newton steps to have those
MOST_COUPLED = 1000  # [limit] of those
FEW_ROWS = 0.4  # share of the rows, up to which it is quicker to pick them out than to read all
ROWS_LANE = 60_000  # entries of a pass over some rows, for each further thread
LEAST_EXTRAPOLATION = 0.5  # ratio of a path's changes of penalty, below which it is too coarse

# The hinges of the SVM and SVR. A width is in typical errors.
FIRST_WIDTH = 2.0  # over which the method of multipliers rounds off a kink
WARM_WIDTH = 0.5  # the same from a warm start
LEAST_WIDTH = 1e-6  # [digits] the same at the end
NARROWING = 0.5  # of that width, at each update of the multipliers
RECENTRE_GAIN = 0.03  # share of the hinges' gap that a step would gain, below which that is due
MULTIPLIERS_AIM = 0.95  # share of the target gap aimed at
SETTLING_STEPS = 4  # beyond that, for the coefficients to become those of the dual variables
INTERIOR_ADVANCE = 2.0  # the cost of interior points over the work so far, at which they take over
MULTIPLIERS_ITERATIONS = 1000  # of conjugate gradients, in a typical fit without a factor
HARD_ITERATIONS = 6000  # the same in one whose dual has proved slow
MULTIPLIERS_PATIENCE = 2  # times its price that a dual may spend first; a slow one means more steps
WIDE_MARGIN = 0.1  # objective times mean squared norm, for each sample, at which a dual is quicker
EASY_STEPS = 8  # within which that must show, for them to hand over to it
MOST_MULTIPLIER_STEPS = 100  # after which it hands over
DUAL_ZIGZAG = 6  # Hessians after which the squared hinge turns to its dual, if its route has one
TRUNCATED_ZIGZAG = 20  # the same for steps by conjugate gradients
ZIGZAG = 20  # and else to interior points
CHEAP_ZIGZAG = 4  # times as many, at most, where they cost less than those do
MOST_INTERIOR = 60  # [limit] steps of those
SLOW_EPOCHS = 300  # after which a method hands over at any cost; an SVM or SVR may take twice that
FAR_GAP = 0.05  # of the objective; the dual of a logistic regression hands over if its gap is above
FAR_EPOCHS = 30  # that after so many
FAR_WIDTH = 2  # features a sample, up to which it does so
STIFFNESS = 1e6  # of the samples on the margin, when the other dual variables are rounded off

# Sparse elimination.
SPARSE_GRAM_WORK = 5e7  # [limit] products of a Gram matrix that is kept sparse
FILL_ROOM = 10_000_000  # [limit] entries that it and its factor may have; two such take 240 MB
NULL_ROOM = 4_000_000  # [limit] entries of the null space of a matrix that is too large to factor
NULL_ENTRY = 50  # work of finding and checking one of those
SMALL_CORE = 100  # columns that are factored as a dense matrix
SPARSE_PRODUCT = 6.0  # work of adding one to a sparse sum
DENSE_FACTORS = 2  # after which the true price of an elimination replaces a guess above theirs
FILL_GUESS = 10  # times its least cost at which one is priced, until it has been tried
ROUND_OVERHEAD = 50_000  # the Python of a round

# Conjugate gradients, in iterations.
ITERATIONS_AN_EPOCH = 8  # [limit] so that `max_iter` bounds them
TYPICAL_ITERATIONS = 100  # that least squares needs on a sparse X
EARLY_ELIMINATION = 0.6  # share of their typical cost, for which an elimination is tried first
ELIMINATION_ADVANCE = 2  # the cost of one over the work so far, at which it preconditions them
GRADIENTS_PATIENCE = 1.5  # times the cost of a factorisation, after which they hand over to it
PROBE_ITERATIONS = 2000  # [limit] to find the columns that depend on others
TIED_QUANTILE = 0.75  # of the squared norms of their tied groups, by which all are scaled
CLASS_FACTOR_PRODUCTS = 60  # of them that a factor for each class may cost, to precondition them
TRIAL_SHARE = 1.5  # of a factorisation's cost that they may spend on a certificate, to spare it
LEAST_TRIAL = 100  # of them, with which that is worth trying
CERTIFICATE_ITERATIONS = 10_000  # [limit] for all the gap checks of a run

# Predictions.
PREDICTED_PANEL = 2**16  # entries made float64 at a time: few enough to stay in the cache
PREDICTED_STRIP = 2**19  # entries at a time if they need no copy
PREDICTED_ROWS = 256  # of dense ones, at least, so that the runs of a Fortran array are long

# Dask, timed by `make bench-dask`.
REMOTE_GROWTH = 400  # columns that a working set may gain in a round, at least
REMOTE_AIM = 0.03  # share of the distance wanted, since a round is dear
REMOTE_PASSES = 3  # passes over the samples that move, after one over all
REMOTE_PANEL = 2_000_000  # [limit] entries of a dense chunk that a Hessian copies at once
FIRST_SKETCH = 0.125  # share of the largest Gram matrix's entries with which a sketch starts
REMOTE_PROJECTION = 1e100  # work: it takes rounds, so it waits until the gap could meet `tol`
REMOTE_STEPS = 20  # that correct a sketch, and the most between two gap checks
FEWEST_PROBES = 5  # of those steps that a new sketch measures again, however long they are
REMOTE_EXACT = 1e-4  # share of the distance left in a model with the exact Hessian
REMOTE_MODEL_PASSES = 1000  # [limit] passes on one model
STALE_CURVATURE = 0.3  # relative change of the rows' curvatures that calls for a new sketch
STALE_SET = 1.5  # distance from optimal over that within the set, which does too
SHARPENING = 2.0  # factor on the sharpness of the SVM's smoothed loss, at each recentring
RECENTRE_SHARE = 1.0  # the penalty's part of the gap over the loss's, below which that is due
DUAL_REACH = 5.0  # logarithm of how much nearer its bound than is typical a dual variable may be


def pass_cost(n_rows: int, n_columns: int, entries: int | None) -> float:
    """`entries` is None for dense columns."""
    return COLUMN * n_columns + (DENSE_ENTRY * n_rows * n_columns if entries is None else entries)


def staged_below(shape: tuple[int, int], dense: bool, quadratic: bool) -> float:
    """The share of the α that zeroes a model, below which it is reached in stages. Sparse columns
    seldom meet, so few of them are wrong, and Newton's method takes fewer steps than stages."""
    wide = shape[1] > shape[0]
    return wide * (WEAK_PENALTY if dense else WEAK_SPARSE_PENALTY * quadratic)


def compiled_passes_pay(pass_cost: float, count: int) -> bool:
    """On `count` columns. Many long ones gain more from threads and from coupled sets."""
    short = pass_cost < SHORT_COLUMN * count
    return pass_cost < (CHEAP_SHORT_PASS if short else CHEAP_PASS)


def compiled_patience(count: int, gram: float) -> float:
    """Of those passes, where the Gram matrix of the columns costs `gram`."""
    solve = RUN_OVERHEAD + active_set_cost(count) + gram
    return min(PASSES_PATIENCE, PASSES_PATIENCE_SOLVES * solve)


def problem_workers(shape: tuple[int, int], entries: int, count: int) -> int:
    """How many of `count` problems on one X may run side by side."""
    if entries * count < SIDE_BY_SIDE_PROBLEMS:
        return 1
    return min(count, max(2, max(entries, SIDE_BY_SIDE_ROOM) // (PROBLEM_VECTORS * sum(shape))))


def pair_pays(shape: tuple[int, int], entries: int, mostly_compiled: bool) -> bool:
    """Whether two problems gain side by side on an X that is too small for threads of its own.
    More would only queue for the GIL."""
    least = SIDE_BY_SIDE_COMPILED if mostly_compiled else SIDE_BY_SIDE_FOLDS
    return entries > 0 and entries + ROW * shape[0] >= least


def fold_workers(shape: tuple[int, int], entries: int, count: int) -> int:
    """The same for folds, each of which copies most of X, and perhaps transposes it or finds
    the span of its samples."""
    n_rows, n_columns = shape
    if entries + ROW * n_rows < SIDE_BY_SIDE_FOLDS:
        return 1
    span = 3 * n_rows**2 if n_rows <= min(n_columns, LARGEST_SPAN) else 0
    return min(count, max(2, SIDE_BY_SIDE_ROOM // (2 * entries + span + 1)))


def most_bands(n_columns: int, entries: int) -> int:
    return max(2, max(entries // 4, BAND_ROOM) // n_columns)


def set_time(lanes: int, tau: int, set_cost: float) -> float:
    """The model of one iteration. Its entries are read and written in shares, but every thread
    starts on every column, and meets the others twice."""
    meetings = 2 * MEETING * (1 + MEETING_GROWTH * (lanes - 2)) * (lanes > 1)
    return 2 * set_cost / lanes + UPDATE * tau + meetings


def best_lanes(most: int, tau: int, set_cost: float) -> int:
    """Past two, the fewest that come within a tenth of the model's best time."""
    if most <= 2:
        return most
    times = {lanes: set_time(lanes, tau, set_cost) for lanes in range(2, most + 1)}
    enough = 1.1 * min(times.values())
    return next(lanes for lanes, time in times.items() if time <= enough)


def least_common_share(column_cost: float | None) -> float:
    """Of the squared norms, from which coupled sets beat single steps. Those are quicker on short
    columns, and on dense ones, given as None, which stay in the cache for their update."""
    return 0.45 if column_cost is None else 0.2 if column_cost > 3 * COLUMN else 0.6


def panels_pay(n_rows: int, size: int, entries: int) -> bool:
    """Whether sparse rows are so full that BLAS finds their Gram matrix sooner."""
    return table_gram_cost(n_rows, size, None) + entries < _outer_cost(n_rows, size, entries)


def bits_pay(n_rows: int, size: int, entries: int) -> bool:
    """The same for counting bits, where all entries are ones."""
    return BIT_PAIR * n_rows * size**2 / 2 + 3.0 * size**2 < _outer_cost(n_rows, size, entries)


def _outer_cost(n_rows: int, size: int, entries: int) -> float:
    return entries * (3 + entries / n_rows * (1 + size / 600) / 2) + 3.0 * size**2


def gram_cost(n_rows: int, size: int, entries: int | None) -> float:
    if entries is None:
        return n_rows * size * (1.5 + FLOP * size) + 3.0 * size**2
    if size > EXACT_SIGMA_COLUMNS and panels_pay(n_rows, size, entries):
        return gram_cost(n_rows, size, None) + 10 * entries
    row_length = min(size / 2, 2 * entries / n_rows)
    return entries * (10 + row_length / 3 * (1 + size / 600)) + 3.0 * size**2


def sparse_gram_growth_cost(n_rows: int, entries: int, new_entries: int) -> float:
    return new_entries * (30 + entries / n_rows) + 5 * n_rows


def gram_steps_pay(size: int, entries: int, pass_cost: float) -> bool:
    """Whether a Gram matrix is smaller than all `entries`, and makes a pass much cheaper."""
    return size**2 <= entries / 2 and DENSE_ENTRY * size**2 < pass_cost / 3


def longest_leg(shape: tuple[int, int], entries: int) -> int:
    """Each penalty holds about two vectors of the samples and two of the features."""
    return min(LONGEST_LEG, max(entries, CACHED_ENTRIES) // (2 * sum(shape)))


def leg_cost(size: int, support: int, length: int) -> float:
    """Without the Gram matrix of its set."""
    solves = LEG_FACTORS * cholesky_cost(support) + LEG_SWEEPS * length * size * support
    return RUN_OVERHEAD + solves if size <= LARGEST_SPAN else math.inf


def alone_cost(pass_cost: float, passes: float) -> float:
    """Of one penalty on a working set, where the last took so much work in `passes`."""
    return RUN_OVERHEAD + max(GRAM_PASSES * pass_cost, ALONE_WORK * passes)


def cholesky_cost(size: int, room: float = 0.0) -> float:
    """Beside a large X, the caller may have `room` for a matrix of more entries than the limit."""
    return FLOP * size**3 / 3 if size <= LARGEST_FACTOR or size**2 <= room else math.inf


def round_cost(products: float) -> float:
    """Of a sparse Gram matrix, or of a round of elimination."""
    return ROUND_OVERHEAD + SPARSE_PRODUCT * products


def null_space_cost(size: int, count: int) -> float:
    """Of an orthonormal basis with so many vectors."""
    return size * count * (NULL_ENTRY + 4 * FLOP * count)


def core_column_cost(size: int) -> float:
    """Of the last column of a dense core."""
    return min(size, LARGEST_FACTOR) * (FLOP * min(size, LARGEST_FACTOR) + 10)


def most_degree(size: int) -> float:
    """Of a column that is cheaper to eliminate than to keep in the core."""
    return math.sqrt(core_column_cost(size) / SPARSE_PRODUCT)


def least_rest_cost(size: int, entries: int) -> float:
    """Of what a round leaves. If that is too full for another, it is the core."""
    return FLOP * size**3 / 3 if entries > size * most_degree(size) else 0.0


def gram_is_sparse(size: int, products: float) -> bool:
    """Whether one of so many `products` should begin with elimination."""
    pays = size > LARGEST_FACTOR or (size > SMALL_FACTOR and products <= size**2)
    return pays and products <= SPARSE_GRAM_WORK


def least_elimination_cost(n_rows: int, size: int, entries: int | None) -> float:
    """Were the rows of one length, with a constant, and the core small."""
    if entries is None or not gram_is_sparse(size, entries**2 / n_rows):
        return math.inf
    products = (entries + n_rows) ** 2 / n_rows
    return 1.5 * round_cost(products) + transpose_cost(n_rows, size, entries)


def gradients_cost(n_rows: int, size: int, entries: int | None, iterations: int) -> float:
    """Of conjugate gradients."""
    return iterations * (STEP_OVERHEAD + 2 * pass_cost(n_rows, size, entries))


def tied_iterations(n_groups: int, spread: float) -> float:
    """That conjugate gradients lose by scaling groups of columns alike, whose squared norms have
    this `spread`."""
    return min(n_groups // 2, 15 * (math.sqrt(spread) - 1))


def trial_iterations(factor_cost: float, pass_cost: float, n_rows: int, tasks: int) -> int:
    product = STEP_OVERHEAD / 2 + (2 * pass_cost + ROW / 3 * n_rows) * tasks
    count = int(TRIAL_SHARE * factor_cost / product)
    return min(count, CERTIFICATE_ITERATIONS) * (count >= LEAST_TRIAL)


def primal_factor_passes(n_features: int, entries: int | None) -> float:
    """About how many passes a tall ridge problem's Gram matrix and its factor cost."""
    return n_features / 20 if entries is None else n_features**3 / 75 / (1 + entries)


def least_solve_cost(n_blocks: int) -> float:
    """With less to spend, even finding the active set among so many blocks is a waste."""
    return FACTOR_OVERHEAD + FLOP * (n_blocks // 3) ** 3 / 3


def active_set_cost(size: int, drops: int = 0) -> float:
    """Without its Gram matrix."""
    return FACTOR_OVERHEAD + cholesky_cost(size) + size**2 * DROP * (2 + drops / 2)


def group_step_cost(size: int) -> float:
    """Without its Gram matrix."""
    return 2 * (FACTOR_OVERHEAD + cholesky_cost(size)) + 10 * size**2


def length_step_cost(size: int) -> float:
    """The same; it holds about five matrices of that side."""
    cost = 2 * FACTOR_OVERHEAD + 7 * cholesky_cost(size) + 15 * size**2
    return cost if size <= LARGEST_SPAN else math.inf


def row_space_step_cost(n_rows: int) -> float:
    return n_rows**2 * (8 + FLOP * n_rows / 3)


def row_space_cost(n_rows: int, n_blocks: int, dense: bool) -> float:
    outer_products = 2 * FLOP * n_rows**2 * n_blocks if dense else 0.0
    return outer_products + ROW_SPACE_FACTORS * row_space_step_cost(n_rows)


class ClassCosts:
    """In cycles over the classes, whose moving columns have these `sizes` and `entries`: of each
    class's Gram matrix, and of the `whole` Hessian, whose solve is worth two runs of cycles."""

    def __init__(self, n_rows: int, sizes: list[int], entries: list[int | None]) -> None:
        self.grams: list[float] = []
        cycle, size = 0.0, sum(sizes) + len(sizes)
        for count, held in zip(sizes, entries, strict=True):
            read = n_rows * count if held is None and n_rows * size > CACHED_ENTRIES else held
            visit = BATCH_OVERHEAD + 5 * n_rows + 2 * pass_cost(n_rows, count, read)
            gram = FACTOR_OVERHEAD + gram_cost(n_rows, count, held) + 2 * cholesky_cost(count)
            light = count**2 <= min(visit, 2 * LARGEST_CLASS_HESSIAN**2 / len(sizes))
            self.grams.append(gram / visit if light else math.inf)
            cycle += visit
        total = None if entries[0] is None else sum(filter(None, entries))
        copies = transpose_cost(n_rows, size, total) + len(sizes) * BATCH_OVERHEAD
        whole = table_gram_cost(n_rows, size, total) + 2 * copies + FLOP * size**3
        self.whole = whole / cycle / 2 if size <= LARGEST_CLASS_HESSIAN else math.inf


def panel_height(n_rows: int, size: int, entries: int) -> int:
    """The rows that hold enough entries for two threads' Gram matrices, or for the cache."""
    return max(2 * size**2, CACHED_ENTRIES) * n_rows // (1 + entries) + 1


def class_solve_allowance(size: int) -> float:
    """The Hessian of all classes was dearer than an exact solve with it."""
    return 1e7 + FLOP * size**3


def transpose_cost(n_rows: int, n_columns: int, entries: int | None) -> float:
    return 3.0 * n_rows * n_columns if entries is None else 10.0 * entries


def is_read_by_columns(shape: tuple[int, int], entries: int) -> bool:
    """Whether a sparse table is quicker to read by its columns than by its rows."""
    return entries >= LONG_COLUMN * shape[1] and shape[0] <= CACHED_ROWS


def table_gram_cost(n_rows: int, size: int, entries: int | None) -> float:
    """From rows that are at hand."""
    dense = gram_cost(n_rows, size, None)
    return dense if entries is None else min(dense + entries, _outer_cost(n_rows, size, entries))


def ridge_descent_cost(
    n_rows: int, n_columns: int, entries: int | None, condition: float = math.inf
) -> float:
    """`condition` is a dual's: a sample's squared norm over α."""
    if entries is None and n_rows * n_columns > CACHED_ENTRIES:
        entries = n_rows * n_columns
    passes = min(RIDGE_PASSES, EASY_RIDGE_PASSES * math.sqrt(1 + condition))
    return 2 * passes * pass_cost(n_rows, n_columns, entries)


def truncated_cost(n_rows: int, n_columns: int, entries: int | None) -> float:
    """Of an easy fit by conjugate gradients."""
    if entries is None:
        return math.inf
    return RUN_OVERHEAD + EASY_PRODUCTS * product_cost(n_rows, n_columns, entries)


def wide_newton_cost(
    n_rows: int, n_columns: int, entries: int | None, condition: float, curvature: float
) -> float:
    """A weak penalty slows a loss of bounded `curvature` less, since that flattens as it fits."""
    passes = WIDE_NEWTON_PASSES * (1 + condition) ** (0.12 if curvature < math.inf else 0.33)
    return passes * pass_cost(n_rows, n_columns, entries) * (1 if entries is None else 3)


def span_cost(n_rows: int, n_columns: int, entries: int | None) -> float:
    return table_gram_cost(n_columns, n_rows, entries) + SPAN_FACTORS * cholesky_cost(n_rows)


def single_gram_pays(size: int, n_targets: int, of_samples: bool = False) -> bool:
    """Whether half a dense Gram matrix costs more than the passes over X that refine its solve."""
    return FLOP * size / 4 > (6 if of_samples else 4) * (1 + 2 * FLOP * n_targets)


def gram_solve_excess(n_rows: int, size: int, kept: bool, sparse: bool) -> float:
    """Of finding an active set and its gap on the whole matrix, over the Python of working sets.
    Along a Lasso path the factor is `kept`, and those sets are cheap if the rows are few."""
    if kept and sparse:
        return max(7 * FLOP, size / 2000) * size**2 - RUN_OVERHEAD * min(1, n_rows / 1000)
    runs = 1 if sparse else BOUNDED_RUNS
    return 5.0 * size * min(size, n_rows) + 6 * FLOP * size**2 - runs * RUN_OVERHEAD


def has_room_for_sweeps(size: int, n_models: int, n_tasks: int) -> bool:
    """They hold a few Gram matrices, and some ten copies of all coefficients."""
    return size <= LARGEST_SPAN and 2 * (n_models + 2) * n_tasks * size <= LARGEST_SPAN**2


def product_cost(n_rows: int, width: int, entries: int, share: float = 1.0) -> float:
    """With a sparse Hessian that has curvature in this `share` of the rows."""
    return STEP_OVERHEAD / 5 + 2 * share * (entries + n_rows) + 10 * width


def coupled_columns(width: int, product: float) -> int:
    """That the preconditioner of such a `product` solves for together."""
    return min(int(COUPLED_SHARE * product**0.5), MOST_COUPLED, width - 1)


class TableCosts:
    """Of quasi-Newton steps, and of their Hessians from `count` rows. A Hessian is `whole`, or
    else has one Gram matrix for each task."""

    def __init__(self, n_rows: int, width: int, entries: int | None, tasks: int) -> None:
        self.n_rows, self.width, self.entries, self.tasks = n_rows, width, entries, tasks
        self.size = width * tasks
        self.room = max(2 * LARGEST_FACTOR**2, entries or n_rows * width)  # for all its matrices
        dense = n_rows * width * (1 + 4 * FLOP * tasks)
        products = dense if entries is None else entries * (1 + tasks)
        self.step = STEP_OVERHEAD + products + (ROW * n_rows + 40 * width) * (1 + tasks) / 2
        product = product_cost(n_rows, width, entries) if entries and tasks == 1 else math.inf
        self.truncates = product < PRODUCT_SHARE * self.step
        short = entries and entries**2 / n_rows <= COUPLED_STEPS * self.step
        self.coupled = coupled_columns(width, self.step) if short else 0
        self.always_fresh = self.refresh(n_rows, True) <= FRESH_STEPS * self.step
        least = least_elimination_cost(n_rows, width, entries)
        self.elimination = FILL_GUESS * least if tasks == 1 else math.inf
        self.class_solves = tasks * (6 * width**2 + STEP_OVERHEAD / 2)
        self.shift_stiffness = self.class_solves + (3 * tasks + 1) * cholesky_cost(width)

    def update_pays(self, active: int) -> bool:
        """Of a Hessian after a step, which calls for a new factor of the `active` coefficients."""
        return 4 * self.size**2 + 10 * active**2 + cholesky_cost(active) < self.step / 2

    def _grams(self, count: int, whole: bool) -> float:
        entries = None if self.entries is None else self.entries * count // self.n_rows
        if whole and entries is None:
            return table_gram_cost(count, self.size, None)
        pairs = max(1, self.tasks * (self.tasks - 1) // 2) if whole else self.tasks
        return pairs * (table_gram_cost(count, self.width, entries) + STEP_OVERHEAD / 5)

    def sample_size(self, factors: int, whole: bool) -> int:
        """After so many Hessians."""
        a_row = (self._grams(self.n_rows, whole) - self._grams(1, whole) + 1) / self.n_rows
        least = SAMPLE_ROWS * (self.size if whole else self.width / 2) * 2 ** min(factors / 2, 30)
        count = int(max(least, SAMPLE_STEPS * self.step / a_row * 2 ** min(factors / 4, 30)))
        return self.n_rows if 1.5 * count > self.n_rows else count

    def refresh(self, count: int, whole: bool) -> float:
        size, copies = (self.size, 1) if whole else (self.width, self.tasks)
        alone = whole and self.tasks == 1  # then only the Hessian and its factor are held
        if (2 if alone else 4 if whole else 2 * copies + 4) * size**2 > self.room:
            return math.inf
        factors = copies * (cholesky_cost(size, self.room if alone else 0) + 3 * size**2)
        return self._grams(count, whole) + factors + 5 * self.n_rows * self.tasks

    def zigzag(self, count: int) -> int:
        """The Hessians of so many rows that cost as much as `ZIGZAG` of all."""
        whole, part = (self.step + self._grams(rows, True) for rows in (self.n_rows, count + 1))
        return int(ZIGZAG * min(max(whole / part, 1), CHEAP_ZIGZAG))

    def shared_pays(self, count: int, age: float) -> bool:
        """Whether one Gram matrix for all tasks should replace a diagonal, after `age` steps.
        On sparse data it saves too few of them."""
        cost = self._grams(count, False) / self.tasks + cholesky_cost(self.width)
        steps = max(FIRST_FACTOR_STEPS, REFRESH_ADVANCE * age)
        light = 2 * FLOP * self.width * self.size < self.step
        return self.tasks > 1 and self.entries is None and light and cost <= steps * self.step

    def own_rows(self, age: float) -> int:
        """That the classes may add to such a matrix in all, which holds a copy of each."""
        room = min(max(self.n_rows, LARGEST_FACTOR**2 // self.width), 2 * self.n_rows)
        count = min(room, OWN_SHARE * self.size)
        a_row = self.width * (3 + FLOP / 2 * (self.width + 2 * count / self.tasks))
        return int(min(count, (OWN_STEPS + OWN_ADVANCE * age) * self.step / a_row)) * (age > 0)

    def whole_pays(self, spent: float) -> bool:
        """Once it costs little, or less than the steps so far."""
        cost = self.refresh(self.sample_size(0, True), True)
        return self.tasks == 1 or cost < FIRST_FACTOR_STEPS * self.step + spent / 2

    def by_class_pays(self) -> bool:
        """Under kinks, if the classes' models are smaller than X, and one for all is dear."""
        small = 1 < self.tasks <= self.step / self.width**2 and self.refresh(1, False) < math.inf
        whole = self.refresh(self.sample_size(0, True), True)
        return small and whole > KINK_STEPS * (self.step + self.class_solves)

    def by_groups_pays(self, path: bool) -> bool:
        """Working sets serve one task well, and several only while few groups are in use."""
        if self.tasks == 1:
            small = self.has_light_models()
        else:
            small = self.size * self.width <= GROUP_MODELS * self.step
            small = small or (self.size <= LARGEST_CLASS_HESSIAN and not path)
        return small and self.refresh(1, False) < math.inf

    def has_light_models(self) -> bool:
        return self.tasks * self.width**2 <= LIGHT_MODELS * self.step

    def serves_kinks(self, path: bool) -> bool:
        whole = self.refresh(self.sample_size(0, True), True)
        steps = KINK_STEPS if path or self.entries is None or self.tasks > 1 else SPARSE_KINK_STEPS
        cheap = whole <= steps * self.step + 5 * RUN_OVERHEAD * (self.tasks > 1) * self.tasks
        return cheap and self.has_room_for_kinks()

    def has_room_for_kinks(self) -> bool:
        return self.size <= min(math.sqrt(self.room / 4), LARGEST_FACTOR)


def interior_point_cost(
    n_rows: int, size: int, entries: int | None, elimination: float = math.inf
) -> float:
    products = 2 * n_rows * size if entries is None else 4 * entries
    gram = min(table_gram_cost(n_rows, size, entries) + cholesky_cost(size), elimination)
    return INTERIOR_STEPS * (STEP_OVERHEAD + gram + products + 2 * ROW * n_rows)


def work_to_come(work: float, excess: float) -> float:
    """Of steps that have taken `work`, and left a gap of `excess` times its target."""
    return BARRIER_ADVANCE * work * min(1.0, math.log(max(excess, 1.0), WIDE_GAP))


def barrier_cost(size: int) -> float:
    """Of an interior-point step on so many coefficients, without its factor."""
    return 3 * STEP_OVERHEAD + 300 * size


def rows_solver_cost(n_rows: int, size: int) -> float:
    """Of a dense Hessian plus a diagonal, through the Gram matrix of its rows, with the passes
    that make up for its rounding errors."""
    factor = gram_cost(size, n_rows, None) + cholesky_cost(n_rows)
    return factor + 24 * pass_cost(n_rows, size, None) if n_rows <= LARGEST_SPAN else math.inf


def least_barrier_cost(n_rows: int, size: int, entries: int | None) -> float:
    """Of all such steps. With less to spend, even finding their price is a waste."""
    factor = min(cholesky_cost(size) / 4, least_elimination_cost(n_rows, size, entries))
    if entries is None:
        factor = min(factor, rows_solver_cost(n_rows, size))
    if size > LARGEST_FACTOR:
        factor = min(factor, gradients_cost(n_rows, size, entries, BARRIER_ITERATIONS))
    return INTERIOR_STEPS * (factor + barrier_cost(size))


def multipliers_cost(n_rows: int, size: int, entries: int | None) -> float:
    """It holds a few matrices. With few samples a feature, each step finds fewer on the margin."""
    if size > LARGEST_SPAN:
        return math.inf
    product = n_rows * size if entries is None else entries
    step = 2.5 * STEP_OVERHEAD + product + 10 * n_rows + cholesky_cost(size) + 12 * size**2
    return (12 + 80 * math.sqrt(size / n_rows)) * step + 3 * table_gram_cost(n_rows, size, entries)


def dual_descent_cost(
    n_rows: int, size: int, entries: int | None, condition: float, contested: float
) -> float:
    """For the hinge loss; `condition` is a sample's squared norm times its cost. The samples
    outside the `contested` share soon rest."""
    passes = HINGE_PASSES * math.sqrt((1 + condition) * contested)
    return 2 * RUN_OVERHEAD + passes * pass_cost(size, n_rows, entries)
