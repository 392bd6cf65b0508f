"""Minimise a quadratic, given by its Hessian, plus ``l1 |x| + l2 x² / 2 + linear x`` in a box.

A sweep of proxes finds the active set: the coordinates that are off their kinks and bounds. On
those the function is smooth, and a Cholesky factor, kept from call to call, solves for them.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t
from libc.string cimport memmove
from scipy.linalg.cython_blas cimport daxpy, ddot, drot, dsyrk, dtrsm, dtrsv
from scipy.linalg.cython_lapack cimport dpotrf

from .proxes cimport Term, clip, scalar_prox

# Added to the diagonal, as a share of it. A singular Hessian's flat directions then run into
# bounds.
cdef double DAMPING = 1e-12
cdef double SMALLEST = 1e-150
cdef double BETWEEN_SIGNALS = 5e7  # multiplications
cdef int ONE = 1, PATIENCE = 20, FEW_ROWS = 3
cdef double SPEED = 8  # of BLAS on matrices, over that on vectors


cdef inline double append_cost(double size, double added) noexcept nogil:
    return size * size * min(added / 2, FEW_ROWS / 2.0 + added / SPEED) + added * added * added / 4


cdef class Quadratic:
    """`work` counts multiplications. The factor is that of the first `size` `members`."""

    cdef const double[:, ::1] hessian
    cdef double[::1] storage
    cdef int[::1] lists
    cdef const double* H
    cdef Term* terms
    cdef double* factor
    cdef double* ridges  # the l2 of each member, when it joined
    cdef double* pull
    cdef double* direction
    cdef double* values
    cdef double* x
    cdef double* gradient
    cdef int* members
    cdef int* joined
    cdef int count, size
    cdef bint outdated  # whether a new factor would cost less than its update
    cdef double work, damping

    def __init__(self, const double[:, ::1] hessian, double damping=DAMPING):
        cdef int64_t count = hessian.shape[0]
        self.hessian, self.H, self.count = hessian, &hessian[0, 0], count
        self.storage, self.lists = np.empty(count * (count + 9)), np.zeros(2 * count, np.intc)
        self.damping = damping
        self.members, self.joined = &self.lists[0], &self.lists[count]
        self.ridges, self.pull = &self.storage[0], &self.storage[count]
        self.direction, self.values = &self.storage[2 * count], &self.storage[3 * count]
        self.terms, self.factor = <Term*>&self.storage[4 * count], &self.storage[9 * count]

    def minimise(self, const double[:, ::1] table, double[::1] x, double[::1] gradient,
                 double goal, int64_t most_rounds):
        """Update x and the quadratic's `gradient` until a sweep would move Σ v h² <= `goal`.
        Return the number of sweeps and solves."""
        self.x, self.gradient = &x[0], &gradient[0]
        return self.run(table, 1.0, goal, most_rounds)

    def minimise_each(self, const double[:, ::1] table, double[:, ::1] x, double[:, ::1] gradients,
                      const double[::1] goals, int64_t most_rounds, const double[::1] strengths,
                      bint chained):
        """The same for each row, at a multiple of the penalty; `chained`, from the row before."""
        result = np.empty(x.shape[0], np.int64)
        cdef int64_t[::1] rounds = result
        cdef int64_t row
        for row in range(x.shape[0]):
            self.x, self.gradient = &x[row, 0], &gradients[row, 0]
            if chained and row:
                memmove(self.x, self.x - self.count, self.count * sizeof(double))
                memmove(self.gradient, self.gradient - self.count, self.count * sizeof(double))
            rounds[row] = self.run(table, strengths[row], goals[row], most_rounds)
            PyErr_CheckSignals()
        return result

    def descend(self, const double[:, ::1] table, double[::1] x, double[::1] gradient,
                int most_drops):
        """One solve on the active set. Return the number of coordinates that met a kink."""
        cdef int drops
        self.x, self.gradient = &x[0], &gradient[0]
        self.set_terms(table, 1.0)
        with nogil:
            drops = self.solve(most_drops)
        return drops

    def followed(self, const double[:, ::1] table, double[::1] x):
        """R with RRᵀ = H[:, A] (H[A, A] + l2)⁻¹ H[A, :], for the active set A of x."""
        cdef int k, size
        cdef double one = 1.0
        self.x = &x[0]
        self.set_terms(table, 1.0)
        with nogil:
            self.solve_cost()
            self.update_factor()
        size, result = self.size, np.empty((self.count, self.size), order="F")
        cdef double[::1, :] out = result
        with nogil:
            for k in range(size):
                memmove(&out[0, k], &self.hessian[self.members[k], 0], self.count * sizeof(double))
            if size:
                dtrsm("R", "L", "T", "N", &self.count, &size, &one, self.factor, &self.count,
                      &out[0, 0], &self.count)
        return result

    cdef void set_terms(self, const double[:, ::1] table, double strength) noexcept:
        cdef int64_t k
        for k in range(self.count):
            self.terms[k] = (<const Term*>&table[k * (table.shape[0] > 1), 0])[0]
            self.terms[k].l1 *= strength
            self.terms[k].l2 *= strength

    cdef int64_t run(self, const double[:, ::1] table, double strength, double goal,
                     int64_t most_rounds) except -1:
        """Sweeps earn the allowance that solves spend, so neither wastes much."""
        cdef int64_t rounds = 0, stalls = 0, worth = 2
        cdef double now, cost, before, least = INFINITY, allowance = 0.0, checked = self.work
        cdef bint same, overdue, settled = False
        self.set_terms(table, strength)
        with nogil:
            # On a path a sweep would wake many coordinates that this solve leaves at rest.
            if most_rounds > 2 and self.has_fitting_factor() and self.movement() > goal:
                self.solve(self.count)
                rounds, worth = 1, 8
            while rounds < most_rounds:
                now = self.movement()
                if not now > goal:
                    break
                if settled:  # what is left after whole solves is rounding error
                    stalls, least = 0 if now < 0.25 * least else stalls + 1, min(least, now)
                    if stalls == 3:
                        break
                before = self.work
                same, rounds = self.sweep(), rounds + 1
                allowance += self.work - before
                cost, before, settled = self.solve_cost(), self.work, False
                # Rounds are limited, so after many a solve is taken at any price.
                overdue = rounds % PATIENCE == PATIENCE - 1
                if (cost <= worth * allowance or overdue) and rounds < most_rounds:
                    settled, rounds = not self.solve(self.count) and same, rounds + 1
                    allowance = min(0.0, allowance + cost - (self.work - before))
                if self.work > checked + BETWEEN_SIGNALS:
                    checked = self.work
                    with gil:
                        PyErr_CheckSignals()
        return rounds

    cdef inline double curvature(self, int i) noexcept nogil:
        return max(self.H[<int64_t>i * self.count + i], SMALLEST)

    cdef inline bint active(self, int i) noexcept nogil:
        cdef const Term* term = self.terms + i
        return term.lower < self.x[i] < term.upper and (self.x[i] != 0.0 or term.l1 == 0.0)

    cdef double movement(self) noexcept nogil:
        """Of a step on each coordinate alone, or 0 if that is all rounding error."""
        cdef double v, step, total = 0.0, size = 0.0
        cdef int i
        for i in range(self.count):
            v = self.curvature(i)
            step = scalar_prox(self.terms + i, self.x[i], self.gradient[i], v) - self.x[i]
            total += (v + self.terms[i].l2) * step * step
            size += v * self.x[i] * self.x[i]
        return total if total > 4 * DBL_EPSILON * DBL_EPSILON * size else 0.0

    cdef inline void move(self, int i, double value) noexcept nogil:
        cdef double step = value - self.x[i]
        if step != 0.0:
            daxpy(&self.count, &step, <double*>self.H + <int64_t>i * self.count, &ONE,
                  self.gradient, &ONE)
            self.x[i] = value
            self.work += self.count + 50

    cdef bint sweep(self) noexcept nogil:
        """Return whether the active set stayed as it was."""
        cdef bint was, same = True
        cdef int i
        for i in range(self.count):
            was = self.active(i)
            self.move(i, scalar_prox(self.terms + i, self.x[i], self.gradient[i],
                                     self.curvature(i)))
            same &= was == self.active(i)
        self.work += 20 * self.count
        return same

    cdef double solve_cost(self) noexcept nogil:
        """Of bringing the factor up to date and solving."""
        cdef double size = 0, added = 0, gone = 0, afresh, updating
        cdef int i
        for i in range(self.count):
            size += self.active(i)
            added += self.active(i) > self.joined[i]
            gone += self.active(i) < self.joined[i]
            if self.joined[i] and self.ridges[i] != self.terms[i].l2:
                gone = INFINITY
        afresh = size * size * (size / 25 + 10)
        updating = append_cost(size - added, added) + gone * size * size / 2
        self.outdated = afresh <= updating
        return min(afresh, updating) + 2 * size * size

    cdef bint has_fitting_factor(self) noexcept nogil:
        """Whether a solve costs little more than its two triangular systems."""
        cdef double size = 0
        cdef int i
        for i in range(self.size):
            size += self.active(self.members[i])
        return size > 0 and self.solve_cost() <= 4 * size * size

    cdef void forget(self) noexcept nogil:
        while self.size:
            self.size -= 1
            self.joined[self.members[self.size]] = False

    cdef inline double enlist(self, int i) noexcept nogil:
        """Make i the last member, and return its entry of the diagonal."""
        self.members[self.size], self.joined[i], self.ridges[i] = i, True, self.terms[i].l2
        self.size += 1
        return (self.curvature(i) + self.terms[i].l2) * (1.0 + self.damping)

    cdef void factorise(self) noexcept nogil:
        cdef int64_t i, j
        cdef int failed = 0
        for i in range(self.count):
            if self.active(i):
                j = self.size
                self.factor[j * (self.count + 1)] = self.enlist(i)
        for j in range(self.size):
            for i in range(j + 1, self.size):
                self.factor[j * self.count + i] = self.H[
                    <int64_t>self.members[j] * self.count + self.members[i]]
        dpotrf("L", &self.size, self.factor, &self.count, &failed)
        self.work += self.size * (self.size / 25.0 + 10) * self.size
        if failed:
            self.forget()
            self.damping *= 100
            if self.damping < 1:
                self.factorise()

    cdef void append(self) noexcept nogil:
        """Add the active coordinates that are not members. Their rows read the factor once."""
        cdef int64_t j, k, count = self.count
        cdef int i, added, before, old = self.size
        cdef double one = 1.0, minus = -1.0, pivot
        cdef double* rows = self.factor + old
        cdef double* corner = rows + old * count
        for i in range(self.count):
            if self.active(i) and not self.joined[i]:
                j = self.size - old
                for k in range(self.size):
                    rows[k * count + j] = self.H[i * count + self.members[k]]
                self.direction[j] = corner[j * (count + 1)] = self.enlist(i)
        added = self.size - old
        if not added:
            return
        if added > FEW_ROWS:
            dtrsm("R", "L", "T", "N", &added, &old, &one, self.factor, &self.count, rows,
                  &self.count)
        else:
            for j in range(added):
                dtrsv("L", "N", "N", &old, self.factor, &self.count, rows + j, &self.count)
        dsyrk("L", "N", &added, &old, &minus, rows, &self.count, &one, corner, &self.count)
        for before in range(added):
            rows = corner + before
            if before:
                dtrsv("L", "N", "N", &before, corner, &self.count, rows, &self.count)
            pivot = rows[before * count] - ddot(&before, rows, &self.count, rows, &self.count)
            rows[before * count] = sqrt(max(fabs(pivot), self.damping * self.direction[before]))
        self.work += append_cost(old, added)

    cdef void delete(self, int gone) noexcept nogil:
        """Drop the member in that place, by Givens rotations."""
        cdef double* spill = self.factor + <int64_t>gone * self.count
        cdef double* column
        cdef double length, cosine, sine
        cdef int j, below, size = self.size
        for j in range(gone + 1, size):
            column = self.factor + <int64_t>j * self.count
            length = sqrt(column[j] * column[j] + spill[j] * spill[j])
            cosine, sine, below = column[j] / length, spill[j] / length, size - j
            drot(&below, column + j, &ONE, spill + j, &ONE, &cosine, &sine)
        for j in range(gone):
            column = self.factor + <int64_t>j * self.count
            memmove(column + gone, column + gone + 1, (size - gone - 1) * sizeof(double))
        self.joined[self.members[gone]] = False
        for j in range(gone + 1, size):
            column = self.factor + <int64_t>j * self.count
            memmove(column - self.count + j - 1, column + j, (size - j) * sizeof(double))
            self.members[j - 1] = self.members[j]
        self.size -= 1
        self.work += size * size

    cdef void update_factor(self) noexcept nogil:
        cdef int k
        if self.outdated:
            self.forget()
        for k in range(self.size - 1, -1, -1):
            if not self.active(self.members[k]):
                self.delete(k)
        if not self.size:
            self.factorise()
        self.append()

    cdef int solve(self, int most_drops) noexcept nogil:
        """Follow Newton's direction to the first kink, leave that coordinate there and go on.
        Return how many were left so."""
        cdef int i, k, blocking, drops = 0
        cdef double length, end
        cdef const Term* term
        self.update_factor()
        for i in range(self.count):
            if self.active(i):
                term, self.values[i] = self.terms + i, self.x[i]
                self.pull[i] = (self.gradient[i] + term.linear + term.l2 * self.x[i]
                                + (term.l1 if self.x[i] > 0.0 else -term.l1))
        while self.size and drops <= most_drops:
            for k in range(self.size):
                self.direction[k] = -self.pull[self.members[k]]
            dtrsv("L", "N", "N", &self.size, self.factor, &self.count, self.direction, &ONE)
            dtrsv("L", "T", "N", &self.size, self.factor, &self.count, self.direction, &ONE)
            self.work += 2.0 * self.size * self.size
            if not ddot(&self.size, self.direction, &ONE, self.direction, &ONE) < INFINITY:
                break
            length, blocking = 1.0, -1
            for k in range(self.size):
                i = self.members[k]
                if self.direction[k] != 0.0:
                    end = (self.limit(i, self.direction[k]) - self.values[i]) / self.direction[k]
                    if end < length:
                        length, blocking = max(end, 0.0), k
            for k in range(self.size):
                self.values[self.members[k]] += length * self.direction[k]
                self.pull[self.members[k]] *= 1.0 - length
            if blocking < 0:
                break
            self.move(self.members[blocking],
                      self.limit(self.members[blocking], self.direction[blocking]))
            self.delete(blocking)
            drops += 1
        for k in range(self.size):
            i = self.members[k]
            self.move(i, clip(self.values[i], self.limit(i, -1.0), self.limit(i, 1.0)))
        return drops

    cdef inline double limit(self, int i, double heading) noexcept nogil:
        """The first kink or bound that an active coordinate would meet."""
        cdef const Term* term = self.terms + i
        if heading > 0.0:
            return min(term.upper, 0.0) if term.l1 > 0.0 and self.x[i] < 0.0 else term.upper
        return max(term.lower, 0.0) if term.l1 > 0.0 and self.x[i] > 0.0 else term.lower
