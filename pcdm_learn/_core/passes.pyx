"""A descent on a small working set, where the Python between two passes would cost as much as
they do: steps on one coordinate at a time, shrinking, and restarted momentum."""

import numpy as np

from libc.math cimport INFINITY, log, pow, sqrt
from libc.string cimport memcpy

from .columns cimport Matrix, axpy, first_or_null
from .extrapolation cimport nesterov, push_all, push_one
from .proxes cimport Term, term_change


cpdef double least_score(double distance, int64_t moving, double margin) noexcept nogil:
    """Of a block that is within `margin` typical moves of moving."""
    return -margin * distance / sqrt(1.0 + moving)


cpdef double last_reduction(double ratio, int order) noexcept nogil:
    """Of the distance, that leaves this `ratio` of a gap that goes as its power `order`."""
    return max(pow(min(ratio, 0.5), 1.0 / order), 1e-6)


cpdef double part_way(double reduction, double share) noexcept nogil:
    """A set that is a guess is solved only down to a `share`, unless little would be left."""
    return share if reduction < 0.3 * share else reduction


cdef class Passes:
    """For a weighted sum of squares under a plain `Prox`. A *score* is a block's violation times
    its `units`, and a *distance* is the root of a pass's movement."""

    def __init__(self, stepper, random, v, units, inverse_weights, blocks, Policy policy):
        self.stepper, self.random, self.policy = stepper, random, policy
        self.v, self.units, self.inverse_weights = v, units, inverse_weights
        self.blocks, self.bounds = blocks.copy(), np.arange(len(blocks) + 1, dtype=np.int64)
        self.count = self.moving = len(blocks)
        self.scratch, self.earlier_sums = np.empty((2, self.stepper.mix.shape[0] + 1))
        self.earlier_x = np.empty(len(v))
        self.earlier_slopes = np.empty(self.stepper.columns.n_rows)
        self.marked_distance, self.momentum = INFINITY, 1

    def solve(self, double goal, int64_t budget):
        """Whether the distance came down to `goal` within `budget` updates."""
        cdef bint reached
        with nogil:
            reached = self.round(goal, goal, budget)
        return reached

    cdef bint round(self, double goal, double last_goal, int64_t budget) noexcept nogil:
        cdef double previous = INFINITY
        self.trailing = False
        while self.count <= budget - self.updates and self.work < self.policy.limit:
            if not self.count:
                return True
            self.random.shuffle(&self.blocks[0], self.count)
            self.distance = sqrt(self.stepper.take_singles(
                &self.blocks[0], &self.bounds[0], self.count, &self.v[0], &self.scratch[0]))
            self.updates += self.count
            # A push reads every row, so a few short columns get several passes for each.
            if self.trailing and 2 * (self.work - self.pushed_work) >= self.earlier_slopes.shape[0]:
                if self.distance > goal:
                    self.push()
            self.shrink()
            if self.distance <= goal:
                return True
            if self.work >= 2 * self.marked_work and self.is_slow(last_goal, budget):
                break
            if not self.trailing and (
                    self.momentum > 1 or self.distance > self.policy.slow_rate * previous):
                self.start_trail()
            previous = self.distance
        return False

    cdef void shrink(self) noexcept nogil:
        """A block that has moved since the last push must stay for the next."""
        cdef const int64_t* starts = self.stepper.columns.matrix.starts
        cdef int64_t position, block, moving = 0, kept = 0, entries = 0
        cdef double score, least = least_score(self.distance, self.moving, self.policy.margin)
        cdef const double* x = &self.stepper.x[0]
        cdef const double* earlier = &self.earlier_x[0] if self.trailing else x
        for position in range(self.count):
            self.blocks[kept] = block = self.blocks[position]
            score = self.score(block, self.stepper.seen[block])
            kept += (score >= least) | (x[block] != earlier[block])
            moving, entries = moving + (score > 0.0), entries + starts[block + 1] - starts[block]
        self.work += entries + self.policy.visit * self.count
        self.count, self.moving = kept, moving

    cdef bint is_slow(self, double last_goal, int64_t budget) noexcept nogil:
        """At the pace since the last mark, which it moves here. Cheap passes run out of updates
        before they run out of patience."""
        cdef double gained = log(self.marked_distance / self.distance)
        cdef double spent = self.work - self.marked_work
        self.marked_distance, self.marked_work = self.distance, self.work
        cdef double room = min(self.policy.patience, self.work * budget / self.updates)
        return not spent * log(self.distance / last_goal) <= room * gained

    cdef void start_trail(self) noexcept nogil:
        cdef int64_t k
        for k in range(self.count):
            self.earlier_x[self.blocks[k]] = self.stepper.x[self.blocks[k]]
        for k in range(self.stepper.mix.shape[0]):
            self.earlier_sums[k] = self.stepper.sums[0, k]
        memcpy(&self.earlier_slopes[0], self.stepper.loss.slopes, 8 * self.earlier_slopes.shape[0])
        self.trailing, self.pushed_work = True, 0.0

    cdef void push(self) noexcept nogil:
        """One that raises F is taken back, and halves the momentum."""
        cdef const Matrix* A = &self.stepper.columns.matrix
        cdef int64_t position, block, k, rank = self.stepper.mix.shape[0]
        cdef double* slopes = self.stepper.loss.slopes
        cdef double* sums = &self.stepper.sums[0, 0] if rank else NULL
        cdef double* x = &self.stepper.x[0]
        cdef double* earlier = &self.earlier_x[0]
        cdef const Term* term
        cdef double cut, change = 0.0, beta = nesterov(self.momentum + 1)
        push_all(slopes, &self.earlier_slopes[0], A.n_rows, beta)
        push_all(sums, &self.earlier_sums[0], rank, beta)
        for position in range(self.count):
            block = self.blocks[position]
            if x[block] != earlier[block]:
                term = self.stepper.prox.term(block)
                cut = push_one(term, x + block, earlier + block, beta, False)
                change += term_change(term, earlier[block], x[block])
                if cut != 0.0:
                    axpy(A, block, A.starts[block], A.starts[block + 1], cut,
                         self.stepper.loss.weights, slopes)
                    for k in range(rank):
                        sums[k] += cut * self.stepper.factors[block, k]
        self.work += A.n_rows
        self.pushed_work, self.momentum = self.work, self.momentum + 1
        if not change + self.loss_change() <= 0.0:
            self.momentum = 1 + self.momentum // 2
            memcpy(slopes, &self.earlier_slopes[0], 8 * A.n_rows)
            for k in range(rank):
                sums[k] = self.earlier_sums[k]
            for position in range(self.count):
                x[self.blocks[position]] = earlier[self.blocks[position]]

    cdef double loss_change(self) noexcept nogil:
        cdef const double* now = self.stepper.loss.slopes
        cdef const double* before = &self.earlier_slopes[0]
        cdef const double* factors = first_or_null(self.inverse_weights)
        cdef int64_t a, b
        cdef double total = 0.0
        for a in range(self.earlier_slopes.shape[0]):
            total += (now[a] - before[a]) * (now[a] + before[a]) * (factors[a] if factors else 1.0)
        for a in range(self.stepper.mix.shape[0]):
            for b in range(self.stepper.mix.shape[0]):
                total += (self.stepper.mix[a, b] * (self.stepper.sums[0, a] - self.earlier_sums[a])
                          * (self.stepper.sums[0, b] + self.earlier_sums[b]))
        return 0.5 * total
