"""Working sets of a small dual, whose rounds and gap checks would cost more in Python than its
steps do. The gaps here only steer: the caller's own check certifies the end."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from .columns cimport Matrix, dot
from .passes cimport Passes, last_reduction, least_score, part_way
from .proxes cimport Term, term_conjugate, term_value


cdef class SmallDual(Passes):
    """Its `blocks` are all the samples."""

    cdef double[::1] gradient, scores

    def descend(self, gradient, double tol, int order, double aim, double reduction,
                int64_t budget):
        """From a point with this `gradient`, toward the share `aim` of a relative gap of `tol`. The
        gap goes as the distance to the power `order`. A round that is still far from that leaves
        the share `reduction` of the distance."""
        cdef double ratio, last, last_goal, goal
        self.gradient, self.scores = gradient.flatten(), np.empty(len(gradient))
        with nogil:
            while (ratio := tol * self.objective_over_gap()) < 1.0:
                self.choose()
                last = last_reduction(aim * ratio, order)
                goal, last_goal = part_way(last, reduction) * self.distance, last * self.distance
                if not (self.distance > 0.0 and self.round(goal, last_goal, budget)):
                    break
                self.measure()

    cdef double objective_over_gap(self) noexcept nogil:
        cdef const Term* term
        cdef double x, pull, value, gap = 0.0, objective = 0.0
        cdef int64_t block
        for block in range(self.v.shape[0]):
            term, x = self.stepper.prox.term(block), self.stepper.x[block]
            pull = self.gradient[block]
            value = term_conjugate(term, pull) + 0.5 * x * pull
            objective, gap = objective + value, gap + (value + 0.5 * x * pull + term_value(term, x))
        return max(objective, 0.0) / gap if gap > 0.0 else INFINITY

    cdef void choose(self) noexcept nogil:
        cdef double score, squares = 0.0
        cdef int64_t block, moving = 0, count = 0
        for block in range(self.v.shape[0]):
            self.scores[block] = score = self.score(block, self.gradient[block])
            moving, squares = moving + (score > 0.0), squares + max(score, 0.0) ** 2
        self.distance, self.moving = sqrt(squares), moving
        cdef double least = least_score(self.distance, moving, self.policy.margin)
        for block in range(self.v.shape[0]):
            self.blocks[count] = block
            count += self.scores[block] >= least
        self.count = count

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
        self.work += (A.starts[A.n_columns] + self.policy.visit * A.n_columns) / 2
