"""Working sets of a small dual, whose rounds and gap checks would cost more in Python than its
steps do. The gaps here only steer: the caller's own check certifies the end."""

import numpy as np

from libc.math cimport INFINITY, log, pow, sqrt
from libc.stdint cimport int64_t

from .columns cimport Matrix, dot
from .proxes cimport Shares, term_violation
from .sets cimport Random
from .step cimport Stepper


# `aim` is the share of the target gap that is aimed at, and `reduction` the share of the distance
# left by a round that cannot get there. `visit` is the work of an update beside its entries.
cdef struct Prices:
    double aim, reduction, visit, patience


cdef class SmallDual:
    """For single coordinates of a plain `Prox` and a design without weights. A *score* is a
    violation times its `units`, and the *distance* is the norm of the positive ones."""

    cdef Stepper stepper
    cdef Random random
    cdef Prices prices
    cdef const double[::1] v, units
    cdef double[::1] gradient, scores, scratch
    cdef int64_t[::1] blocks, bounds
    cdef int64_t count, moving  # the blocks in the set, and those of them that want to move
    cdef double distance, marked_distance, marked_work
    cdef readonly int64_t updates
    cdef readonly double work

    def __init__(self, stepper, random, v, units, gradient, Prices prices):
        self.stepper, self.random, self.prices = stepper, random, prices
        self.v, self.units, self.gradient = v, units, gradient.flatten()
        self.scores, self.scratch = np.empty(len(v)), np.empty(self.stepper.mix.shape[0] + 1)
        self.blocks, self.bounds = np.empty(len(v), np.int64), np.arange(len(v) + 1, dtype=np.int64)
        self.marked_distance = INFINITY

    def descend(self, double tol, int order, int64_t budget):
        """To a relative gap of `tol`, unless that looks like more work than the `patience`, or
        takes more than `budget` updates. The gap goes as the distance to the power `order`."""
        cdef double ratio, last_goal, goal
        with nogil:
            while (ratio := tol * self.objective_over_gap()) < 1.0:
                self.choose()
                last_goal = self.distance * pow(min(self.prices.aim * ratio, 0.5), 1.0 / order)
                goal = self.prices.reduction * self.distance
                if not self.round(goal if last_goal < 0.3 * goal else last_goal, last_goal, budget):
                    break
                self.measure()

    cdef double objective_over_gap(self) noexcept nogil:
        cdef const double* x = &self.stepper.x[0]
        cdef Shares shares = self.stepper.prox.shares(x, &self.gradient[0], self.v.shape[0])
        cdef double dual = -shares.value
        cdef int64_t block
        for block in range(self.v.shape[0]):
            dual -= 0.5 * x[block] * self.gradient[block]
        return max(1.0 + dual / shares.whole, 0.0) if shares.whole > 0.0 else INFINITY

    cdef inline double score(self, int64_t block, double gradient) noexcept nogil:
        return self.units[block] * term_violation(self.stepper.prox.term(block),
                                                  self.stepper.x[block], gradient)

    cdef inline double margin(self) noexcept nogil:
        """A typical move, within which a resting block stays in the set."""
        return self.distance / sqrt(1.0 + self.moving)

    cdef void choose(self) noexcept nogil:
        cdef double score, squares = 0.0
        cdef int64_t block, moving = 0, count = 0
        for block in range(self.v.shape[0]):
            self.scores[block] = score = self.score(block, self.gradient[block])
            moving, squares = moving + (score > 0.0), squares + max(score, 0.0) ** 2
        self.distance, self.moving = sqrt(squares), moving
        cdef double least = -self.margin()
        for block in range(self.v.shape[0]):
            self.blocks[count] = block
            count += self.scores[block] >= least
        self.count = count

    cdef bint round(self, double goal, double last_goal, int64_t budget) noexcept nogil:
        """Passes until the distance is `goal`. Says whether they got there."""
        while 0 < self.count <= budget - self.updates:
            self.random.shuffle(&self.blocks[0], self.count)
            self.distance = sqrt(self.stepper.take_singles(
                &self.blocks[0], &self.bounds[0], self.count, &self.v[0], &self.scratch[0]))
            self.updates += self.count
            self.shrink()
            if self.distance <= goal:
                return True
            if self.work >= 2 * self.marked_work and self.is_slow(last_goal):
                break
        return False

    cdef void shrink(self) noexcept nogil:
        cdef const int64_t* starts = self.stepper.columns.matrix.starts
        cdef int64_t position, block, moving = 0, kept = 0, entries = 0
        cdef double score, least = -self.margin()
        for position in range(self.count):
            self.blocks[kept] = block = self.blocks[position]
            score = self.score(block, self.stepper.seen[block])
            kept, moving = kept + (score >= least), moving + (score > 0.0)
            entries += starts[block + 1] - starts[block]
        self.work += entries + self.prices.visit * self.count
        self.count, self.moving = kept, moving

    cdef bint is_slow(self, double last_goal) noexcept nogil:
        """At its pace since the last mark, which it moves here."""
        cdef double gained = log(self.marked_distance / self.distance)
        cdef double spent = self.work - self.marked_work
        self.marked_distance, self.marked_work = self.distance, self.work
        return not spent * log(self.distance / last_goal) <= self.prices.patience * gained

    cdef void measure(self) noexcept nogil:
        cdef const Matrix* A = &self.stepper.columns.matrix
        cdef int64_t block, a, b
        cdef double pull
        for block in range(A.n_columns):
            self.gradient[block] = dot(A, block, A.starts[block], A.starts[block + 1],
                                       self.stepper.loss.slopes)
        for a in range(self.stepper.mix.shape[0]):
            pull = 0.0
            for b in range(self.stepper.mix.shape[0]):
                pull += self.stepper.mix[a, b] * self.stepper.sums[0, b]
            for block in range(A.n_columns):
                self.gradient[block] += pull * self.stepper.factors[block, a]
        self.work += (A.starts[A.n_columns] + self.prices.visit * A.n_columns) / 2
