"""Proximal Newton on the members of a small table, at one penalty or along a path."""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport int64_t

from .proxes cimport Prox, Shares, Term
from .small_table cimport SmallTable

from .. import _prices as prices
from .quadratic import Quadratic


cdef int MOST_HALVINGS = 20, MOST_STALLS = prices.SMALL_STALLS, MODEL_ROUNDS = prices.MODEL_ROUNDS
cdef double AIM = prices.SMALL_AIM, MODEL_DISTANCE = prices.SMALL_MODEL_DISTANCE
cdef double GOOD_FALL = prices.GOOD_FALL, LEAST_EXTRAPOLATION = prices.LEAST_EXTRAPOLATION


cdef class NewtonPoint:
    """A packed `x`, which is updated in place, and its penalty. It is `stuck` once steps make
    no progress; `estimate` is about its gap, were there no other columns. No gap sees the error
    of `flat` columns, so with those it is at least the last step's gain."""

    cdef SmallTable table
    cdef Prox prox
    cdef object terms, quadratic
    cdef const double[:, ::1] given
    cdef double[:, ::1] scaled
    cdef double[::1] x, pulls, start, behind
    cdef int64_t size
    cdef double least
    cdef int stalls
    cdef bint flat
    cdef readonly double objective, estimate
    cdef readonly int64_t steps
    cdef readonly bint stuck

    def __init__(self, SmallTable table, terms, double[::1] x, bint flat):
        self.table, self.given, self.x, self.size = table, terms, x, x.shape[0] - 1
        self.scaled = self.terms = terms.copy()
        self.prox, self.least = Prox(self.terms), INFINITY
        self.pulls, self.start, self.behind = np.empty((3, x.shape[0]))
        self.flat = flat
        self.evaluate()
        if flat:
            self.estimate = self.objective

    cdef void evaluate(self) noexcept:
        cdef double loss
        cdef Shares shares
        cdef int64_t penalised = self.size + (not self.table.intercept)
        with nogil:
            loss = self.table.evaluate(&self.x[0])
            self.table.correlate(self.table.loss.slopes, &self.pulls[0])
            shares = self.prox.shares(&self.x[0], &self.pulls[0], penalised)
        self.objective = loss + shares.value
        self.estimate = min(shares.whole, shares.scaled + (1.0 - shares.scale) ** 2 * loss)

    cdef void try_point(self, double before, int most_halvings) noexcept:
        """Halve the move from `start` until the objective is no higher, or else take it back."""
        cdef int64_t k
        for _ in range(most_halvings + 1):
            self.evaluate()
            if self.objective <= before * (1.0 + 16 * DBL_EPSILON):
                return
            for k in range(self.size + 1):
                self.x[k] = 0.5 * (self.x[k] + self.start[k])
        self.x[:] = self.start
        self.evaluate()

    cpdef descend(self, double goal, int64_t most_steps):
        """Step at least once, and until the gap seems to be `goal`."""
        cdef double before, estimate, movement
        for _ in range(most_steps):
            before, estimate = self.objective, self.estimate
            self.start[:] = self.x
            if self.quadratic is None:
                self.quadratic = Quadratic(self.table.hessian())
            movement = 0.0 if self.stalls else (MODEL_DISTANCE * goal) ** 2 / (before + 1e-300)
            self.quadratic.minimise(self.terms, self.x, self.pulls, movement, MODEL_ROUNDS)
            self.try_point(before, MOST_HALVINGS)
            if self.flat:
                self.estimate = max(self.estimate, before - self.objective)
            self.steps, self.stalls = self.steps + 1, self.stalls + 1
            if self.objective < before * (1.0 - 4 * DBL_EPSILON) or self.estimate < self.least / 2:
                self.stalls = 0
            self.least, self.stuck = min(self.least, self.estimate), self.stalls > MOST_STALLS
            if self.estimate > GOOD_FALL * estimate and not self.table.loss.has_fixed_hessian:
                self.quadratic = None
            if self.estimate <= AIM * goal or self.stuck:
                return

    def descend_at(self, double multiple, double fall, int64_t most_steps):
        """The same under a `multiple` of the penalty, until a share `fall` of that gap is left."""
        self.weaken(multiple, 0.0)
        self.descend(fall * self.estimate, most_steps)
        self.weaken(1.0, 0.0)

    cdef double gap(self) noexcept:
        """A true one for the members alone."""
        cdef double* gradient = &self.start[0]
        cdef const double* dual = &self.table.dual[0]
        cdef Shares shares
        cdef double gap
        with nogil:
            self.table.find_dual()
            self.table.correlate(dual, gradient)
            shares = self.prox.shares(&self.x[0], gradient, self.size)
            gap = shares.scaled + self.table.loss.sum_gaps(dual, shares.scale)
            if shares.scale < 1.0 and shares.whole < gap:
                gap = min(gap, shares.whole + self.table.loss.sum_gaps(dual, 1.0))
        return max(gap, 0.0)

    cdef void weaken(self, double multiple, double beta) noexcept:
        """Go on by `beta` times the last move, as far as the first kink, if that is better."""
        cdef int64_t k
        cdef const Term* term
        for k in range(self.size):
            self.scaled[k, 0] = multiple * self.given[k, 0]
            self.scaled[k, 1] = multiple * self.given[k, 1]
        self.start[:], self.least, self.stalls = self.x, INFINITY, 0
        self.evaluate()
        if beta > LEAST_EXTRAPOLATION:
            for k in range(self.size + 1):
                term = self.prox.term(k)
                self.x[k] += beta * (self.x[k] - self.behind[k])
                if term.l1 > 0.0 and self.x[k] * self.start[k] <= 0.0:
                    self.x[k] = 0.0
                self.x[k] = min(max(self.x[k], term.lower), term.upper)
            self.try_point(self.objective, 0)
        self.behind[:] = self.start
        if not self.table.loss.has_fixed_hessian:
            self.quadratic = None

    def follow(self, const double[::1] multiples, double tol, int64_t most_steps):
        """Solve at each multiple of the penalty, until one is not certified. Return their
        points, their dual points, and their objectives, gaps and steps."""
        cdef int64_t k, first, count = multiples.shape[0]
        cdef double gap, last
        found = (np.empty((count, self.size + 1)), np.empty((count, self.table.A.n_rows)),
                 np.empty((count, 3)))
        cdef double[:, ::1] points = found[0], duals = found[1], results = found[2]
        for k in range(count):
            PyErr_CheckSignals()
            last, first = multiples[k - 1] - multiples[k - 2] if k > 1 else 0.0, self.steps
            self.weaken(multiples[k],
                        min((multiples[k] - multiples[k - 1]) / last, 2.0) if last else 0.0)
            gap = self.gap() if self.estimate <= tol * self.objective else INFINITY
            while not gap <= tol * self.objective:
                if self.stuck or self.steps >= first + most_steps:
                    return tuple(part[:k] for part in found)
                self.descend(tol * self.objective, first + most_steps - self.steps)
                gap = self.gap()
            points[k, :], duals[k, :] = self.x, self.table.dual
            results[k, 0], results[k, 1], results[k, 2] = self.objective, gap, self.steps - first
        return found
