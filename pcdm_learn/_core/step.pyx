"""The one step loop: PCDM iterations over given sets of blocks.

The rows are shared out in lanes. In an iteration each thread takes the partial gradients
of the whole set over its lane, meets the others once, sums the partials in lane order,
repeats the cheap prox, and updates its own lane. So no row changes hands, nothing needs an
atomic add, and the result depends on the number of lanes but not on who runs them. Many
proxes are shared out instead of repeated, since each reads several cold cache lines.
"""

import numpy as np

from cython.parallel cimport parallel
from libc.stdint cimport int64_t
from libc.string cimport memset

from .columns cimport (
    DENSE, INT32, Matrix, axpy, dot, has_long_columns, prefetch_ends, prefetch_half, row_at
)
from .coupling cimport Set, solve_coupled
from .losses cimport Loss, Segment
from .proxes cimport Prox, scalar_prox
from .team cimport SPACING, meet, prefetch, prefetch_near, team_size, thread


# The phases of an iteration must be inlined, or its state cannot stay in registers.
cdef extern from *:
    """
    #if defined(__GNUC__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #endif
    """


cpdef enum Monotone:
    FREE
    STRICT
    LEVELSET


cdef enum:
    CACHED = 80_000  # a matrix of fewer entries stays in the cache, and needs no prefetching
    CACHED_ROWS = 1_000_000  # the same for the vectors
    AHEAD = 4  # draws between a prefetch and its use
    FARTHEST = 32  # the most of those for a column's entries
    PRIVATE = 4  # gradient, new values, scratch, and columns or pulls: a thread's arrays


cdef struct Run:
    Matrix A
    const int64_t* members
    const int64_t* bounds
    const int* lane_bands
    const double* v
    const double* norms
    const double* overlaps
    const double* factors
    const double* mix
    double* x
    double* seen
    double* sums
    double* shared
    double* private
    double* results
    int64_t* posted
    int64_t n_sets, width, private_size, rank, pass_size
    int lanes, monotone, split
    double movement, last_movement, enough, headroom


# What one thread knows of the current iteration. `old`, `gradient` and `new` are packed in the
# order of the set, and `partials` holds each lane's part of the gradient.
cdef struct Worker:
    const int64_t* blocks
    const int64_t* columns
    const int64_t* last_draw
    double* old
    double* partials
    double* gradient
    double* new
    double* scratch
    double* sums
    int64_t count, n_columns, reach, tasks, meetings, stalled
    int me, team, lanes, own_lanes, monotone
    bint scalar, quadratic, split, long_columns, far_rows, holds_gradient
    double movement
    double slope  # see `solve_coupled`


# The loop is compiled once for each shape of set, so that the compiler can drop what the
# simple ones do not need: one plain coordinate of a short sparse column or of any, plain
# coordinates of long sparse columns with a lane for each thread, any coordinates, and blocks or
# several tasks.
cdef struct Short:
    char unused

cdef struct Single:
    char unused

cdef struct Sparse:
    char unused

cdef struct Narrow:
    char unused

cdef struct Wide:
    char unused

ctypedef fused One:
    Short
    Single

ctypedef fused Shape:
    Short
    Single
    Sparse
    Narrow
    Wide


cdef class Stepper:
    """Steps on ``loss(Ax) + s^T mix s / 2 + penalty(x)``, where ``s = factors^T x``.

    The low-rank term carries intercepts. `x`, `sums` (s, one row a task) and the loss's
    vectors are updated in place; `seen` gets each coordinate's gradient at its last visit.

    A direction that all columns share, such as a constant feature, would shorten every step.
    `overlaps`, if not None, are their parts along it. v then leaves those out, and a set's single
    coordinates are solved together under them. It is not Algorithm 1. From `least_shared` proxes a
    lane, other scalar ones are shared out among the threads.

    `norms`, if not None, holds the diagonals of the blocks' norms, laid out as x is. It is for
    several tasks under a plain `Prox` or a `WeightedGroupProx`.
    """

    def __init__(self, columns, loss, prox, x, seen, factors, mix, sums):
        self.columns, self.loss, self.prox, self.x, self.seen = columns, loss, prox, x, seen
        self.factors, self.mix, self.sums = factors, mix, sums
        self.norms = self.overlaps = None

    cdef int64_t widest(self, const int64_t[::1] members, const int64_t[::1] bounds):
        cdef int64_t k, position, width, largest = 1
        for k in range(bounds.shape[0] - 1):
            width = (bounds[k + 1] - bounds[k]) * self.prox.n_tasks
            if self.prox.starts != NULL:
                width = 0
                for position in range(bounds[k], bounds[k + 1]):
                    width += self.prox.size(members[position])
            largest = max(largest, width)
        return largest

    cdef double take_singles(self, const int64_t* members, const int64_t* bounds, int64_t count,
                             const double* v, double* scratch) noexcept nogil:
        """`run` for sets of one coordinate of a quadratic, with `scratch` for the sums."""
        cdef Run run = run_of(self, members, bounds, count, v)
        cdef int64_t posted[2]
        run.private, run.posted, run.pass_size = scratch, posted, count
        iterate_singles(&run, self.loss, self.prox)
        return run.movement

    def run(self, const int64_t[::1] members, const int64_t[::1] bounds, const double[::1] v,
            int lanes, int threads, int64_t pass_size, double enough):
        """Take one iteration for each set ``members[bounds[k]:bounds[k + 1]]``.

        Movement is the sum of v h^2 over updates h. One lane stops after a pass, of
        `pass_size` updates, whose movement is `enough`. Returns the sets done, their
        movement, and that of the last whole pass, or -1.
        """
        cdef int me
        cdef Sparse sparse
        cdef Narrow narrow
        cdef Wide wide
        if bounds[bounds.shape[0] - 1] == bounds[0]:
            return bounds.shape[0] - 1, 0.0, -1.0
        cdef Run run = run_of(self, &members[0], &bounds[0], bounds.shape[0] - 1, &v[0])
        run.lanes = lanes = min(lanes, run.A.n_bands)
        cdef int called = threads if lanes > 1 else 1  # any beyond the lanes stand by
        threads = min(threads, lanes)
        cdef int64_t widest = self.widest(members, bounds)
        run.width = (widest // SPACING + 2) * SPACING
        run.private_size = PRIVATE * run.width + self.loss.n_tasks * run.rank + SPACING
        cdef int[::1] lane_bands = np.arange(lanes + 1, dtype=np.intc) * run.A.n_bands // lanes
        # Two copies, so that a thread can start the next iteration while another finishes.
        cdef double[::1] shared = np.empty(2 * (lanes + 1) * run.width)
        cdef double[::1] private = np.empty(threads * run.private_size)
        cdef int64_t[::1] posted = np.zeros((threads + 1) * SPACING, np.int64)
        run.lane_bands = &lane_bands[0]
        run.norms = NULL if self.norms is None else &self.norms[0]
        run.shared, run.private, run.posted = &shared[0], &private[0], &posted[SPACING]
        run.pass_size, run.enough = pass_size, enough if lanes == 1 else -1.0
        run.overlaps = NULL if self.overlaps is None else &self.overlaps[0]
        run.monotone, run.headroom = self.monotone, self.headroom
        cdef bint plain = self.loss.quadratic and self.monotone == FREE
        cdef bint singles = (plain and lanes == 1 and self.prox.starts == NULL and widest == 1
                             and run.overlaps == NULL
                             and bounds[run.n_sets] - bounds[0] == run.n_sets)
        cdef bint coordinates = self.prox.starts == NULL and self.prox.n_tasks == 1
        cdef double[::1] results = np.empty((2 + run.rank) * run.width)
        run.results = &results[0]
        run.split = (plain and self.prox.scalar and run.overlaps == NULL
                     and 1 < lanes and lanes * self.least_shared <= widest)
        cdef bint long_sparse = has_near_rows(&run.A) and has_long_columns(&run.A)
        with nogil, parallel(num_threads=called):
            if thread() >= threads:
                pass
            elif singles:
                iterate_singles(&run, self.loss, self.prox)
            elif coordinates and plain and long_sparse and min(team_size(), threads) == lanes:
                iterate(&sparse, &run, self.loss, self.prox, thread(), lanes)
            elif coordinates:
                iterate(&narrow, &run, self.loss, self.prox, thread(), min(team_size(), threads))
            else:
                iterate(&wide, &run, self.loss, self.prox, thread(), min(team_size(), threads))
        self.headroom, self.stalled = run.headroom, 0.0
        for me in range(threads):
            self.stalled += 1e-9 * run.posted[me * SPACING + 1] / (threads - (threads > 1))
        return run.n_sets, run.movement, run.last_movement


cdef Run run_of(Stepper stepper, const int64_t* members, const int64_t* bounds, int64_t n_sets,
                const double* v) noexcept nogil:
    cdef Run run
    memset(&run, 0, sizeof(Run))
    run.A, run.rank, run.lanes = stepper.columns.matrix, stepper.mix.shape[0], 1
    run.members, run.bounds, run.n_sets = members, bounds, n_sets
    run.v, run.x, run.seen = v, &stepper.x[0], &stepper.seen[0]
    if run.rank:
        run.factors, run.mix = &stepper.factors[0, 0], &stepper.mix[0, 0]
        run.sums = &stepper.sums[0, 0]
    return run


cdef inline bint has_near_rows(const Matrix* A) noexcept nogil:
    return A.layout == INT32 and A.n_rows < CACHED_ROWS


cdef void iterate_singles(Run* run, Loss loss, Prox prox) noexcept nogil:
    cdef Short short_single
    cdef Single single
    if prox.scalar and has_near_rows(&run.A) and not has_long_columns(&run.A):
        iterate(&short_single, run, loss, prox, 0, 1)
    else:
        iterate(&single, run, loss, prox, 0, 1)


cdef void iterate(Shape* shape, Run* result, Loss loss, Prox prox, int me,
                  int team) noexcept nogil:
    """The paper's Algorithm 1; with a test of the objective, its Algorithm 2."""
    cdef Run run = result[0]
    cdef Worker w
    cdef double registers[4]
    cdef int one_band[2]
    cdef double earlier = 0.0, last_movement = -1.0
    cdef int64_t slot, done = 0, pass_end = run.bounds[0] + run.pass_size
    cdef bint accepted
    if Shape in One:
        one_band[0], one_band[1] = 0, 1
        run.A.cuts, run.A.n_bands, run.lane_bands, run.split = run.A.starts, 1, one_band, False
        run.overlaps = NULL
    if Shape is Short or Shape is Sparse:
        run.A.layout = INT32
    set_up(shape, &run, &w, loss, prox, me, team, registers)
    while done < run.n_sets:
        take_set(shape, &run, &w, prox, done)
        take_gradients(shape, &run, &w, loss, prox)  # all at the same x
        wait_for_all(&run, &w)
        if w.split:
            update_in_shares(&run, &w, loss, prox)
        else:
            solve_proxes(shape, &run, &w, prox)
            accepted = w.monotone == FREE or passes_test(shape, &run, &w, loss, prox)
            update_vectors(shape, &run, &w, loss, accepted)
            update_x(shape, &run, &w, prox, accepted)
        done += 1
        if run.bounds[done] >= pass_end:
            earlier, last_movement, w.movement = earlier + w.movement, w.movement, 0.0
            pass_end += run.pass_size
            if last_movement <= run.enough:
                break
    run.posted[w.me * SPACING + 1] = w.stalled
    if w.me == 0:
        for slot in range(w.tasks * run.rank):
            run.sums[slot] = w.sums[slot]
        result.n_sets, result.headroom = done, run.headroom
        result.movement, result.last_movement = earlier + w.movement, last_movement


cdef inline void set_up(Shape* shape, const Run* run, Worker* w, Loss loss, Prox prox, int me,
                        int team, double* registers) noexcept nogil:
    cdef int64_t slot
    w.gradient = run.private + me * run.private_size
    w.new, w.scratch = w.gradient + run.width, w.gradient + 2 * run.width
    w.sums, w.last_draw = w.gradient + PRIVATE * run.width, run.members
    if run.A.starts[run.A.n_columns] + 8 * run.A.n_columns >= CACHED:
        w.last_draw += run.bounds[run.n_sets] - 1
    w.me, w.team, w.lanes, w.monotone = me, team, run.lanes, run.monotone
    w.scalar, w.quadratic, w.split, w.tasks = prox.scalar, loss.quadratic, False, 1
    w.long_columns, w.holds_gradient = has_long_columns(&run.A), loss.holds_gradient
    w.far_rows = run.A.n_rows >= CACHED_ROWS and run.A.layout != DENSE
    w.meetings, w.stalled, w.movement, w.slope = 0, 0, 0.0, 1.0
    w.own_lanes = (run.lanes - me + team - 1) // team
    if Shape is Narrow or Shape is Sparse:
        w.split = run.split
    if Shape is Wide:
        w.tasks = prox.n_tasks
    if Shape in One:
        w.me, w.team, w.lanes = 0, 1, 1
        w.gradient, w.new, w.old = registers, registers + 1, registers + 2
        w.partials, w.n_columns, w.count = registers + 3, 1, 1
    if Shape in One or Shape is Sparse:
        w.own_lanes, w.monotone, w.quadratic = 1, FREE, True
    if Shape is Short:
        w.scalar, w.long_columns, w.far_rows, w.holds_gradient = True, False, False, False
    if Shape is Sparse:
        w.long_columns, w.far_rows, w.holds_gradient = True, False, False
    for slot in range(w.tasks * run.rank):
        w.sums[slot] = run.sums[slot]


cdef inline void take_set(Shape* shape, const Run* run, Worker* w, Prox prox,
                          int64_t k) noexcept nogil:
    cdef int64_t position, column
    cdef int64_t* listed
    w.columns = w.blocks = run.members + run.bounds[k]
    if Shape not in One:
        prefetch_near(run.bounds + k + FARTHEST)
        w.n_columns = w.count = run.bounds[k + 1] - run.bounds[k]
        w.old = run.shared + (k & 1) * (w.lanes + 1) * run.width
        w.partials = w.old + run.width
    # The next set is prefetched while this one is read and while it is written.
    w.reach = min(max(w.count, <int64_t>AHEAD), <int64_t>FARTHEST)
    if ((Shape is Wide and prox.starts != NULL)
            or w.blocks + w.count + w.reach + AHEAD > w.last_draw):
        w.reach = 0
    if Shape is Wide:
        listed = <int64_t*>(w.scratch + run.width)
        w.columns, w.n_columns = listed, 0
        for position in range(w.count):
            for column in range(prox.first_column(w.blocks[position]),
                                prox.first_column(w.blocks[position] + 1)):
                listed[w.n_columns] = column
                w.n_columns += 1
    if w.split:
        for position in range(w.count * w.me // w.team, w.count * (w.me + 1) // w.team):
            prefetch_block(run, prox, w.blocks[position], 1, True, True)


cdef inline void take_gradients(Shape* shape, const Run* run, Worker* w, Loss loss,
                                Prox prox) noexcept nogil:
    cdef int64_t position, task
    cdef int turn, lane
    cdef const double* slopes
    cdef Segment part
    for turn in range(w.own_lanes):
        lane = own_lane(w, turn)
        for position in range(w.n_columns):
            part = segment(run, w.columns[position], lane)
            if w.reach:
                prefetch_later(run, w, position, lane, True)
                if w.tasks == 1 and w.far_rows:
                    prefetch_rows(run, loss.slopes, segment(run, w.blocks[position + 1], lane))
                look_ahead(run, w, prox, w.blocks + position, lane)
            if Shape is Wide and loss.interleaved:
                run.A.dot_each(&run.A, part.column, part.begin, part.end, w.tasks, loss.slopes,
                               w.partials + lane * run.width + position * w.tasks)
                continue
            for task in range(w.tasks):
                slopes = loss.slopes + task * run.A.n_rows
                w.partials[lane * run.width + position * w.tasks + task] = (
                    slopes[part.column] if w.holds_gradient
                    else dot(&run.A, part.column, part.begin, part.end, slopes))
    # Only the first thread touches x; the others learn of it here.
    if w.me == 0 and not w.split:
        for position in range(w.n_columns):
            for task in range(w.tasks):
                w.old[position * w.tasks + task] = run.x[w.columns[position] * w.tasks + task]


cdef inline void wait_for_all(const Run* run, Worker* w) noexcept nogil:
    if w.team > 1:
        w.meetings += 1
        w.stalled += meet(run.posted, w.me, w.team, w.meetings)


cdef inline double whole_gradient(const Run* run, const Worker* w, int64_t position,
                                  int64_t task) noexcept nogil:
    cdef int64_t lane, slot = position * w.tasks + task
    cdef double total = w.partials[slot]
    for lane in range(1, w.lanes):
        total += w.partials[lane * run.width + slot]
    if run.rank:
        total += mixed(run, run.factors + w.columns[position] * run.rank, w.sums + task * run.rank)
    return total


cdef inline void solve_proxes(Shape* shape, const Run* run, Worker* w, Prox prox) noexcept nogil:
    cdef int64_t position, task, slot
    cdef double pull, slope = w.slope
    for position in range(w.n_columns):
        for task in range(w.tasks):
            slot = position * w.tasks + task
            w.gradient[slot] = whole_gradient(run, w, position, task)
            if w.scalar and run.overlaps == NULL:
                w.new[slot] = scalar_prox(prox.term(w.blocks[slot]), w.old[slot], w.gradient[slot],
                                          run.v[w.blocks[slot]])
    if Shape is Wide and run.norms != NULL:
        solve_in_norms(run, w, prox)
    elif Shape is not Wide and run.overlaps != NULL:
        pull = solve_coupled(Set(w.blocks, w.count, run.v, run.overlaps, w.old, w.gradient, w.new,
                                 w.scratch + run.width, w.scratch), prox, &slope)
        w.movement, w.slope = w.movement + pull * pull, slope
    elif not w.scalar:
        prox.apply(w.blocks, w.count, w.old, w.gradient, run.v, w.new, w.scratch)


cdef inline void solve_in_norms(const Run* run, Worker* w, Prox prox) noexcept nogil:
    cdef int64_t position, block, slot = 0
    for position in range(w.count):
        block = w.blocks[position]
        prox.apply_in_norm(block, w.old + slot, w.gradient + slot, run.v[block],
                           run.norms + prox.first(block), w.new + slot)
        slot += prox.size(block)


cdef inline bint passes_test(Shape* shape, Run* run, Worker* w, Loss loss,
                             Prox prox) noexcept nogil:
    """Try the step, and say whether F stays below its start, or below its last value."""
    cdef int lane
    cdef double change = prox.change(w.blocks, w.count, w.old, w.new) + try_step(
        run, loss, w.columns, w.n_columns, w.old, w.new, w.sums, w.me, w.team)
    wait_for_all(run, w)
    for lane in range(w.lanes):
        change += w.partials[(lane + 1) * run.width - 1]
    if not change <= run.headroom:
        return False
    if w.monotone == LEVELSET:
        run.headroom -= change
    return True


cdef inline void update_vectors(Shape* shape, const Run* run, Worker* w, Loss loss,
                                bint accepted) noexcept nogil:
    """A tried step is in place already, and is taken back if it was refused."""
    cdef int64_t position, task, slot
    cdef int64_t count = w.n_columns if w.monotone == FREE or not accepted else 0
    cdef double step
    if Shape is Wide and loss.interleaved:
        update_interleaved(run, w, loss)
        return
    for position in range(count):
        prefetch_rest(run, w, position)
        for task in range(w.tasks):
            slot = position * w.tasks + task
            step = w.new[slot] - w.old[slot] if accepted else w.old[slot] - w.new[slot]
            if step != 0.0:
                add_to_sums(run, w.columns[position], step, w.sums + task * run.rank)
                move(run, w, position, step, loss.weights if w.quadratic else NULL,
                     loss.margins + task * run.A.n_rows)
    if not w.quadratic:
        settle(run, loss, w.columns, w.n_columns, w.old, w.new, w.me, w.team)


cdef inline void update_interleaved(const Run* run, Worker* w, Loss loss) noexcept nogil:
    cdef int64_t position, task, slot
    cdef int turn
    cdef bint moved
    for position in range(w.n_columns):
        prefetch_rest(run, w, position)
        moved = False
        for task in range(w.tasks):
            slot = position * w.tasks + task
            w.scratch[task] = w.new[slot] - w.old[slot]
            moved |= w.scratch[task] != 0.0
            add_to_sums(run, w.columns[position], w.scratch[task], w.sums + task * run.rank)
        for turn in range(w.own_lanes * moved):
            loss.move_each(&run.A, segment(run, w.columns[position], own_lane(w, turn)), w.scratch)


cdef inline void update_x(Shape* shape, const Run* run, Worker* w, Prox prox,
                          bint accepted) noexcept nogil:
    """The first thread moves x, and the last keeps the gradients, to even out their work."""
    cdef int64_t position, at, _, slot = 0
    cdef double squares, step
    for position in range(w.count if w.me == 0 or w.me == w.team - 1 else 0):
        at = w.blocks[position] if Shape is not Wide else prox.first(w.blocks[position])
        squares = 0.0
        for _ in range(1 if Shape is not Wide else prox.size(w.blocks[position])):
            if w.me == w.team - 1:
                run.seen[at] = w.gradient[slot]
            if w.me == 0 and accepted:
                run.x[at] = w.new[slot]
            step = w.new[slot] - w.old[slot]
            if Shape is Wide and run.norms != NULL:
                squares += step * step * run.norms[at]
            else:
                squares += step * step
            at, slot = at + 1, slot + 1
        w.movement += squares * run.v[w.blocks[position]]


cdef inline void update_in_shares(const Run* run, Worker* w, Loss loss, Prox prox) noexcept nogil:
    """Each thread moves its share of x, and posts each step with its movement and its change
    of the sums. Then all follow what was posted."""
    cdef int64_t position, column, k
    cdef double old
    cdef double* posted
    for position in range(w.count * w.me // w.team, w.count * (w.me + 1) // w.team):
        column, posted = w.blocks[position], run.results + position * (2 + run.rank)
        old, run.seen[column] = run.x[column], whole_gradient(run, w, position, 0)
        run.x[column] = scalar_prox(prox.term(column), old, run.seen[column], run.v[column])
        posted[0] = run.x[column] - old
        posted[1] = posted[0] * posted[0] * run.v[column]
        for k in range(run.rank):
            posted[2 + k] = posted[0] * run.factors[column * run.rank + k]
    wait_for_all(run, w)
    for position in range(w.count):
        posted = run.results + position * (2 + run.rank)
        prefetch_rest(run, w, position)
        if posted[0] != 0.0:
            w.movement += posted[1]
            for k in range(run.rank):
                w.sums[k] += posted[2 + k]
            move(run, w, position, posted[0], loss.weights, loss.margins)


cdef inline int own_lane(const Worker* w, int turn) noexcept nogil:
    return w.me + turn * w.team


cdef inline Segment segment(const Run* run, int64_t column, int lane) noexcept nogil:
    cdef const int64_t* cuts = run.A.cuts + column * run.A.n_bands
    return Segment(column, cuts[run.lane_bands[lane]], cuts[run.lane_bands[lane + 1]])


cdef inline void prefetch_later(const Run* run, const Worker* w, int64_t position, int lane,
                                bint early) noexcept nogil:
    cdef Segment later = segment(run, w.blocks[position + w.reach], lane)
    if w.long_columns:
        prefetch_half(&run.A, later.begin, later.end, early)
    else:
        prefetch_ends(&run.A, later.begin, later.end)


cdef inline void prefetch_rest(const Run* run, const Worker* w, int64_t position) noexcept nogil:
    """The second half of a later column, whether or not this one moves."""
    cdef int turn
    for turn in range(w.own_lanes if w.long_columns and w.reach else 0):
        prefetch_later(run, w, position, own_lane(w, turn), False)


cdef inline void prefetch_block(const Run* run, Prox prox, int64_t block, int64_t tasks,
                                bint owner, bint recorder) noexcept nogil:
    cdef int64_t line
    prefetch_near(run.v + block)
    prefetch_near(&prox.term(block * tasks).l1)
    prefetch_near(&prox.term(block * tasks).upper)
    if run.overlaps != NULL:
        prefetch_near(run.overlaps + block)
    if run.rank:
        prefetch_near(run.factors + block * run.rank)
    for line in range((tasks + 14) // 8):
        if owner:
            prefetch_near(run.x + block * tasks + 8 * line)
        if recorder:
            prefetch_near(run.seen + block * tasks + 8 * line)


cdef inline void prefetch_rows(const Run* run, const double* vector, Segment part) noexcept nogil:
    cdef int64_t k
    for k in range(part.begin, min(part.end, part.begin + 256)):
        prefetch(vector + row_at(&run.A, part.column, k))


cdef inline void look_ahead(const Run* run, const Worker* w, Prox prox, const int64_t* draws,
                            int lane) noexcept nogil:
    """Prefetch what stands beside the entries of later draws."""
    cdef const int64_t* cuts = run.A.cuts + draws[w.reach + AHEAD] * run.A.n_bands
    prefetch_near(cuts + run.lane_bands[lane])
    prefetch_near(cuts + run.lane_bands[lane + 1])
    if not run.split:
        prefetch_block(run, prox, draws[AHEAD], w.tasks, w.me == 0, w.me == w.team - 1)


cdef inline double mixed(const Run* run, const double* left, const double* right) noexcept nogil:
    cdef double total = 0.0
    cdef int64_t a, b
    if run.rank == 1:
        return left[0] * run.mix[0] * right[0]
    for a in range(run.rank):
        for b in range(run.rank):
            total += left[a] * run.mix[a * run.rank + b] * right[b]
    return total


cdef inline void add_to_sums(const Run* run, int64_t column, double step,
                             double* sums) noexcept nogil:
    cdef int64_t a
    for a in range(run.rank):
        sums[a] += step * run.factors[column * run.rank + a]


cdef inline void move(const Run* run, const Worker* w, int64_t position, double step,
                      const double* weights, double* vector) noexcept nogil:
    """Add a step's image to a thread's lanes."""
    cdef Segment part
    cdef int turn
    for turn in range(w.own_lanes):
        part = segment(run, w.columns[position], own_lane(w, turn))
        axpy(&run.A, part.column, part.begin, part.end, step, weights, vector)


cdef double try_step(const Run* run, Loss loss, const int64_t* columns, int64_t n_columns,
                     const double* old, const double* new, double* sums, int me,
                     int team) noexcept nogil:
    """Apply a step and measure it: each lane's change of the loss goes to the last place
    of its partials, and the change of the low-rank term is returned."""
    cdef double* changes = <double*>old + 2 * run.width - 1
    cdef double step, change = 0.0
    cdef const double* factors
    cdef int64_t position, task
    cdef int lane
    for lane in range(run.lanes):
        if lane % team == me:
            changes[lane * run.width] = 0.0
    for position in range(n_columns):
        for task in range(loss.n_tasks):
            step = new[position * loss.n_tasks + task] - old[position * loss.n_tasks + task]
            if step == 0.0:
                continue
            if run.rank:
                factors = run.factors + columns[position] * run.rank
                change += step * (mixed(run, factors, sums + task * run.rank)
                                  + 0.5 * step * mixed(run, factors, factors))
                add_to_sums(run, columns[position], step, sums + task * run.rank)
            for lane in range(run.lanes):
                if lane % team == me:
                    changes[lane * run.width] += loss.move_and_measure(
                        &run.A, segment(run, columns[position], lane), task, step)
    return change


cdef void settle(const Run* run, Loss loss, const int64_t* columns, int64_t n_columns,
                 const double* old, const double* new, int me, int team) noexcept nogil:
    cdef int64_t position, slot
    cdef int lane
    cdef bint moved
    for position in range(n_columns):
        moved = False
        for slot in range(position * loss.n_tasks, (position + 1) * loss.n_tasks):
            moved |= new[slot] != old[slot]
        if moved:
            for lane in range(run.lanes):
                if lane % team == me:
                    loss.settle(&run.A, segment(run, columns[position], lane))
            if run.A.layout == DENSE:
                return  # one dense column covers every row
