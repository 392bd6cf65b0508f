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

from .columns cimport DENSE, Columns, Matrix, prefetch_entry
from .losses cimport Loss, Segment
from .proxes cimport Prox, scalar_prox
from .team cimport SPACING, meet, prefetch, team_size, thread


cpdef enum Monotone:
    FREE
    STRICT
    LEVELSET


cdef enum:
    CACHED = 80_000  # a matrix of fewer entries stays in the cache, and needs no prefetching
    BURST = 8  # draws prefetched at a time
    SPLIT = 8  # proxes a lane, from which sharing them out is worth a second meeting
    PRIVATE = 4  # gradient, new values, scratch and columns: a thread's packed arrays


cdef struct Run:
    Matrix A
    const int64_t* members
    const int64_t* bounds
    const int* lane_bands
    const double* v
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
    int lanes, monotone, chained, split
    double movement, last_movement, enough, headroom


# The loop is compiled once for each shape of set, so that the compiler can drop what the
# simple ones do not need: one plain coordinate, any coordinates, and blocks or several tasks.
cdef struct Single:
    char unused

cdef struct Narrow:
    char unused

cdef struct Wide:
    char unused

ctypedef fused Shape:
    Single
    Narrow
    Wide


cdef class Stepper:
    """Steps on ``loss(Ax) + s^T mix s / 2 + penalty(x)``, where ``s = factors^T x``.

    The low-rank term carries intercepts. `x`, `sums` (s, one row a task) and the loss's
    vectors are updated in place; `seen` gets each coordinate's gradient at its last visit.

    With `chained`, a set's scalar proxes are solved in turn, each seeing what the earlier
    ones did to s, though not to Ax. A constant feature couples all blocks strongly, and this
    takes that coupling out of v at no cost. It is not Algorithm 1.
    """

    cdef Columns columns
    cdef Loss loss
    cdef Prox prox
    cdef double[::1] x, seen
    cdef double[:, ::1] sums
    cdef const double[:, ::1] factors, mix
    cdef public int monotone
    cdef public bint chained
    cdef readonly double stalled  # seconds of the last run that waited for a thread without a core
    cdef double headroom  # F(x0) - F(x), for the level-set test

    def __init__(self, columns, loss, prox, x, seen, factors, mix, sums):
        self.columns, self.loss, self.prox, self.x, self.seen = columns, loss, prox, x, seen
        self.factors, self.mix, self.sums = factors, mix, sums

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

    def run(self, const int64_t[::1] members, const int64_t[::1] bounds, const double[::1] v,
            int lanes, int threads, int64_t pass_size, double enough):
        """Take one iteration for each set ``members[bounds[k]:bounds[k + 1]]``.

        Movement is the sum of v h^2 over updates h. One lane stops after a pass, of
        `pass_size` updates, whose movement is `enough`. Returns the sets done, their
        movement, and that of the last whole pass, or -1.
        """
        cdef int me
        cdef Run run
        cdef Single single
        cdef Narrow narrow
        cdef Wide wide
        if bounds[bounds.shape[0] - 1] == bounds[0]:
            return bounds.shape[0] - 1, 0.0, -1.0
        run.A = self.columns.matrix
        run.lanes = lanes = min(lanes, run.A.n_bands)
        threads = min(threads, lanes)
        run.rank = self.mix.shape[0]
        cdef int64_t widest = self.widest(members, bounds)
        run.width = (widest // SPACING + 2) * SPACING
        run.private_size = PRIVATE * run.width + self.loss.n_tasks * run.rank + SPACING
        cdef int[::1] lane_bands = np.arange(lanes + 1, dtype=np.intc) * run.A.n_bands // lanes
        # Two copies, so that a thread can start the next iteration while another finishes.
        cdef double[::1] shared = np.empty(2 * (lanes + 1) * run.width)
        cdef double[::1] private = np.empty(threads * run.private_size)
        cdef int64_t[::1] posted = np.zeros((threads + 1) * SPACING, np.int64)
        run.members, run.bounds, run.n_sets = &members[0], &bounds[0], bounds.shape[0] - 1
        run.lane_bands, run.v, run.x, run.seen = &lane_bands[0], &v[0], &self.x[0], &self.seen[0]
        if run.rank:
            run.factors, run.mix, run.sums = &self.factors[0, 0], &self.mix[0, 0], &self.sums[0, 0]
        run.shared, run.private, run.posted = &shared[0], &private[0], &posted[SPACING]
        run.pass_size, run.enough = pass_size, enough if lanes == 1 else -1.0
        run.chained = self.chained and self.prox.scalar and self.monotone == FREE
        run.monotone, run.headroom = self.monotone, self.headroom
        cdef bint plain = self.prox.scalar and self.loss.quadratic and self.monotone == FREE
        cdef bint singles = widest == 1 and bounds[run.n_sets] - bounds[0] == run.n_sets
        cdef double[::1] results = np.empty((2 + run.rank) * run.width)
        run.results = &results[0]
        run.split = plain and not run.chained and 1 < lanes <= widest // SPLIT
        with nogil, parallel(num_threads=threads):
            if plain and singles and lanes == 1:
                iterate(&single, &run, self.loss, self.prox, 0, 1)
            elif self.prox.starts == NULL and self.prox.n_tasks == 1:
                iterate(&narrow, &run, self.loss, self.prox, thread(), team_size())
            else:
                iterate(&wide, &run, self.loss, self.prox, thread(), team_size())
        self.headroom, self.stalled = run.headroom, 0.0
        for me in range(threads):
            self.stalled += 1e-9 * run.posted[me * SPACING + 1] / (threads - (threads > 1))
        return run.n_sets, run.movement, run.last_movement


cdef inline Segment segment(const Run* run, int64_t column, int first_band,
                            int end_band) noexcept nogil:
    cdef const int64_t* cuts = run.A.cuts + column * run.A.n_bands
    return Segment(column, cuts[first_band], cuts[end_band])


cdef inline int64_t head(const Run* run, int64_t column, int band) noexcept nogil:
    return run.A.cuts[column * run.A.n_bands + band]


cdef inline void prefetch_block(const Run* run, Prox prox, int64_t block, bint owner,
                                bint recorder) noexcept nogil:
    prefetch(run.v + block)
    prefetch(&prox.term(block).l1)
    prefetch(&prox.term(block).upper)
    if run.rank:
        prefetch(run.factors + block * run.rank)
    if owner:
        prefetch(run.x + block)
    if recorder:
        prefetch(run.seen + block)


cdef void look_ahead(const Run* run, Prox prox, const int64_t* draws, int band,
                     bint owner, bint recorder) noexcept nogil:
    """Prefetch the entries of the next burst of draws, and the offsets of the one after.

    A prefetch stalls while its page is looked up, and in a burst the look-ups overlap.
    """
    cdef int64_t k, entry
    for k in range(BURST, 2 * BURST):
        entry = head(run, draws[k], band)
        prefetch_entry(&run.A, entry)
        prefetch_entry(&run.A, entry + 8)
    for k in range(BURST, 2 * BURST):
        prefetch(run.A.cuts + draws[k + BURST] * run.A.n_bands)
        if not run.split:
            prefetch_block(run, prox, draws[k], owner, recorder)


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


cdef inline void move(const Run* run, int64_t column, double step, const double* weights,
                      double* vector, int lane, int team, int lanes) noexcept nogil:
    """Add a step's image to a thread's lanes."""
    cdef Segment part
    while lane < lanes:
        part = segment(run, column, run.lane_bands[lane], run.lane_bands[lane + 1])
        run.A.axpy(&run.A, column, part.begin, part.end, step, weights, vector)
        lane += team


cdef inline void post_step(const Run* run, Prox prox, int64_t column, int64_t position,
                           const double* partials, const double* sums) noexcept nogil:
    """Move one x, and post for all threads its step, its movement and its change of the sums."""
    cdef double* posted = run.results + position * (2 + run.rank)
    cdef double old = run.x[column], gradient = partials[position]
    cdef int64_t k
    for k in range(1, run.lanes):
        gradient += partials[k * run.width + position]
    if run.rank:
        gradient += mixed(run, run.factors + column * run.rank, sums)
    run.x[column] = scalar_prox(prox.term(column), old, gradient, run.v[column])
    run.seen[column], posted[0] = gradient, run.x[column] - old
    posted[1] = posted[0] * posted[0] * run.v[column]
    for k in range(run.rank):
        posted[2 + k] = posted[0] * run.factors[column * run.rank + k]


cdef inline double apply_posted(const Run* run, Loss loss, const int64_t* columns, int64_t count,
                                double* sums, int me, int team) noexcept nogil:
    """Follow the posted steps, and return their movement."""
    cdef const double* posted
    cdef double movement = 0.0
    cdef int64_t position, k
    for position in range(count):
        posted = run.results + position * (2 + run.rank)
        if posted[0] != 0.0:
            movement += posted[1]
            for k in range(run.rank):
                sums[k] += posted[2 + k]
            move(run, columns[position], posted[0], loss.weights, loss.margins, me, team, run.lanes)
    return movement


cdef void iterate(Shape* shape, Run* result, Loss loss, Prox prox, int me,
                  int team) noexcept nogil:
    cdef Run run = result[0]
    cdef const Matrix* A = &run.A
    cdef double* gradient = run.private + me * run.private_size
    cdef double* new = gradient + run.width
    cdef double* scratch = new + run.width
    cdef int64_t* listed = <int64_t*>(scratch + run.width)
    cdef double* sums = scratch + 2 * run.width
    cdef const double* weights = loss.weights if loss.quadratic else NULL
    cdef const int64_t* last_draw = run.members + run.bounds[run.n_sets] - 1
    cdef const int64_t* blocks
    if A.starts[A.n_columns] + 8 * A.n_columns < CACHED:
        last_draw = run.members
    cdef const int64_t* columns
    cdef double* old
    cdef double* partials
    cdef double step, total, change, movement = 0.0, earlier = 0.0, last_movement = -1.0
    cdef int64_t k, count, n_columns, position, column, following, task, slot, _
    cdef int64_t tasks = 1, meetings = 0, stalled = 0, done = 0
    cdef int64_t pass_end = run.bounds[0] + run.pass_size
    cdef int lane, band, end_band, lanes = run.lanes, monotone = run.monotone
    cdef bint scalar = prox.scalar, quadratic = loss.quadratic
    cdef double registers[4]
    cdef bint accepted
    cdef Segment part
    cdef bint split = False
    if Shape is Narrow:
        split = run.split
    if Shape is Wide:
        tasks = prox.n_tasks
    if Shape is Single:
        me, team, lanes, monotone, scalar, quadratic = 0, 1, 1, FREE, True, True
        gradient, new = &registers[0], &registers[1]
    for slot in range(tasks * run.rank):
        sums[slot] = run.sums[slot]

    for k in range(run.n_sets):
        columns = blocks = run.members + run.bounds[k]
        n_columns = count = run.bounds[k + 1] - run.bounds[k]
        if Shape is Wide:
            columns, n_columns = listed, 0
            for position in range(count):
                for column in range(prox.first_column(blocks[position]),
                                    prox.first_column(blocks[position] + 1)):
                    listed[n_columns] = column
                    n_columns += 1
        old = run.shared + (k & 1) * (lanes + 1) * run.width
        partials = old + run.width
        if Shape is Single:
            n_columns, count, old, partials = 1, 1, &registers[2], &registers[3]

        if split:
            for position in range(count * me // team, count * (me + 1) // team):
                prefetch_block(&run, prox, blocks[position], True, True)

        # Every gradient of the set is taken at the same x.
        lane = me
        while lane < lanes:
            band, end_band = run.lane_bands[lane], run.lane_bands[lane + 1]
            for position in range(n_columns):
                part = segment(&run, columns[position], band, end_band)
                following = part.end
                if Shape is not Wide and blocks + position + 3 * BURST <= last_draw:
                    following = head(&run, blocks[position + BURST // 2], band)
                    if (run.bounds[k] + position) & (BURST - 1) == 0:
                        look_ahead(&run, prox, blocks + position, band, me == 0, me == team - 1)
                for task in range(tasks):
                    if loss.holds_gradient:
                        total = loss.slopes[task * A.n_rows + part.column]
                    else:
                        total = A.dot(A, part.column, part.begin, part.end, following,
                                      loss.slopes + task * A.n_rows)
                    partials[lane * run.width + position * tasks + task] = total
            lane += team
        # Only the first thread touches x; the others learn of it here.
        if me == 0 and not split:
            for position in range(n_columns):
                for task in range(tasks):
                    old[position * tasks + task] = run.x[columns[position] * tasks + task]
        if team > 1:
            meetings += 1
            stalled += meet(run.posted, me, team, meetings)

        if split:
            for position in range(count * me // team, count * (me + 1) // team):
                post_step(&run, prox, blocks[position], position, partials, sums)
            if team > 1:
                meetings += 1
                stalled += meet(run.posted, me, team, meetings)
            movement += apply_posted(&run, loss, blocks, count, sums, me, team)
            count = n_columns = 0  # nothing is left for the phases below

        for position in range(n_columns):
            for task in range(tasks):
                slot = position * tasks + task
                total = partials[slot]
                for lane in range(1, lanes):
                    total += partials[lane * run.width + slot]
                if run.rank:
                    total += mixed(&run, run.factors + columns[position] * run.rank,
                                   sums + task * run.rank)
                gradient[slot] = total
                if scalar:
                    new[slot] = scalar_prox(prox.term(blocks[slot]), old[slot], total,
                                            run.v[blocks[slot]])
                    if run.chained:
                        add_to_sums(&run, blocks[slot], new[slot] - old[slot], sums)
        if not scalar:
            prox.apply(blocks, count, old, gradient, run.v, new, scratch)

        accepted = True
        if monotone != FREE:
            change = (prox.change(blocks, count, old, new)
                      + try_step(&run, loss, columns, n_columns, old, new, sums, me, team))
            if team > 1:
                meetings += 1
                stalled += meet(run.posted, me, team, meetings)
            for lane in range(lanes):
                change += partials[(lane + 1) * run.width - 1]
            accepted = change <= run.headroom
            if accepted and monotone == LEVELSET:
                run.headroom -= change

        # A tried step is in place already, and is taken back if it was refused.
        for position in range(n_columns if monotone == FREE or not accepted else 0):
            for task in range(tasks):
                slot = position * tasks + task
                step = new[slot] - old[slot] if accepted else old[slot] - new[slot]
                if step != 0.0:
                    if not run.chained:
                        add_to_sums(&run, columns[position], step, sums + task * run.rank)
                    move(&run, columns[position], step, weights, loss.margins + task * A.n_rows,
                         me, team, lanes)
        if not quadratic:
            settle(&run, loss, columns, n_columns, old, new, me, team)

        # The last thread keeps the records, to even out the first one's care of x.
        if me == 0 or me == team - 1:
            slot = 0
            for position in range(count):
                column = blocks[position] if Shape is not Wide else prox.first(blocks[position])
                total = 0.0
                for _ in range(1 if Shape is not Wide else prox.size(blocks[position])):
                    if me == team - 1:
                        run.seen[column] = gradient[slot]
                    if me == 0 and accepted:
                        run.x[column] = new[slot]
                    total += (new[slot] - old[slot]) * (new[slot] - old[slot])
                    column, slot = column + 1, slot + 1
                movement += total * run.v[blocks[position]]
        done += 1
        if run.bounds[done] >= pass_end:
            earlier, last_movement, movement = earlier + movement, movement, 0.0
            pass_end += run.pass_size
            if last_movement <= run.enough:
                break

    run.posted[me * SPACING + 1] = stalled
    if me == 0:
        for slot in range(tasks * run.rank):
            run.sums[slot] = sums[slot]
        result.n_sets, result.headroom = done, run.headroom
        result.movement, result.last_movement = earlier + movement, last_movement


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
                        &run.A, segment(run, columns[position], run.lane_bands[lane],
                                        run.lane_bands[lane + 1]), task, step)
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
                    loss.settle(&run.A, segment(run, columns[position], run.lane_bands[lane],
                                                run.lane_bands[lane + 1]))
            if run.A.layout == DENSE:
                return  # one dense column covers every row
