"""Sweeps of block steps on ``½ tr(xᵀHx) - ⟨pulls, x⟩`` plus a penalty, where H is at hand.

x has a row for each column of H, and a column a task. A block's norm is a multiple of the diagonal
of H, which grows when a step finds more curvature. Repeating its step costs little until the other
blocks are told of it, so each block is all but solved. Every few sweeps are mixed by Anderson's
method.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport daxpy, ddot
from scipy.linalg.cython_lapack cimport dposv

from .proxes cimport Prox, Shares, clip, gap_beside_squares


cdef enum:
    MIXED = 5  # sweeps
    MOST_REPEATS = 10

cdef int ONE = 1
cdef double SMALLEST = 1e-150
cdef double SOLVED = 1e-2  # share of a block's first movement at which its steps end
cdef double OVERSHOOT = 1.5  # of the curvature over the norm; up to 2, a step descends
cdef double PROX = 150  # multiplications that a coordinate's prox takes as long as
cdef double BETWEEN_SIGNALS = 5e7


cdef class BlockSweeps:
    """`work` counts multiplications. The loss is held at `unit` times its value, so that the
    penalty needs no multiple."""

    cdef Prox prox
    cdef const double[:, ::1] hessian
    cdef double[:, ::1] by_task  # the gradient, transposed
    cdef double[:, ::1] points, gradients  # since the last mixing
    cdef double[::1] norms, multiples
    cdef double[::1] new, pull, start, trial, step, bend  # scratch, for a block
    cdef readonly double work
    cdef double unit, loss, movement
    cdef int count, tasks, size

    def __init__(self, const double[:, ::1] hessian, Prox prox, int64_t n_blocks):
        self.hessian, self.prox, self.multiples = hessian, prox, np.ones(n_blocks)
        self.count, self.tasks = hessian.shape[0], prox.n_tasks
        self.size, self.by_task = self.count * self.tasks, np.empty((self.tasks, self.count))
        self.norms = np.maximum(np.diagonal(hessian), SMALLEST).repeat(self.tasks)
        self.points, self.gradients = np.empty((2, MIXED + 1, self.size))
        self.new, self.pull, self.start, self.trial, self.step, self.bend = np.empty((6, self.size))

    def run(self, double[::1] x, double[::1] gradient, double loss, double strength, double tol,
            double goal, int64_t most_sweeps, double most_work):
        """Update x and the loss's `gradient`, under a multiple of the penalty, until a sweep moves
        Σ v h² <= `goal`, or the gap of a squared `loss` is a positive `tol` of the objective.
        Return the sweeps, and the last one's movement, or 0 if they are done."""
        cdef int64_t k, sweeps = 0
        cdef double checked = self.work, end = self.work + most_work
        self.unit, self.loss, self.movement = 1.0 / strength, loss / strength, INFINITY
        with nogil:
            for k in range(self.size):
                gradient[k] *= self.unit
            while True:
                if self.movement <= goal or tol and self.is_within(tol, &x[0], &gradient[0]):
                    self.movement = 0.0
                if not self.movement or sweeps and (sweeps == most_sweeps or self.work >= end):
                    break
                if sweeps and sweeps % MIXED == 0:
                    self.keep(MIXED, &x[0], &gradient[0])
                    self.mix(&x[0], &gradient[0])
                self.keep(sweeps % MIXED, &x[0], &gradient[0])
                self.sweep(&x[0], &gradient[0])
                sweeps += self.movement != 0.0
                if self.work > checked + BETWEEN_SIGNALS:
                    checked = self.work
                    with gil:
                        PyErr_CheckSignals()
            for k in range(self.size):
                gradient[k] *= strength
        return sweeps, self.movement

    cdef bint is_within(self, double tol, const double* x, const double* gradient) noexcept nogil:
        cdef Shares found = self.prox.shares(x, gradient, self.size)
        return gap_beside_squares(found, self.loss) <= tol * (self.loss + found.value)

    cdef void sweep(self, double* x, double* gradient) noexcept nogil:
        """A movement that is all rounding error counts as none."""
        cdef int64_t k, block, column, task
        cdef double size = 0.0
        self.movement = 0.0
        for column in range(self.count):
            for task in range(self.tasks):
                self.by_task[task, column] = gradient[column * self.tasks + task]
        for block in range(self.multiples.shape[0]):
            self.visit(block, x + self.prox.first(block))
        for column in range(self.count):
            for task in range(self.tasks):
                gradient[column * self.tasks + task] = self.by_task[task, column]
        for k in range(self.size):
            size += self.norms[k] * x[k] ** 2
        if not self.movement > 100 * DBL_EPSILON ** 2 * size:
            self.movement = 0.0

    cdef void visit(self, int64_t block, double* x) noexcept nogil:
        """x is the block's own."""
        cdef int64_t j, k, task, first = self.prox.first_column(block)
        cdef int width = self.prox.first_column(block + 1) - first
        cdef double step, factor
        for j in range(width):
            for task in range(self.tasks):
                k = j * self.tasks + task
                self.new[k] = x[k]
                self.start[k] = self.pull[k] = self.by_task[task, first + j]
        self.solve(block, first, width)
        for j in range(width):
            for task in range(self.tasks):
                k = j * self.tasks + task
                if self.new[k] != x[k]:
                    step, x[k] = self.new[k] - x[k], self.new[k]
                    self.movement += self.norms[first * self.tasks + k] * step * step
                    self.loss += step * (self.start[k] + self.pull[k]) / 2
                    factor = self.unit * step
                    daxpy(&self.count, &factor, <double*>&self.hessian[first + j, 0], &ONE,
                          &self.by_task[task, 0], &ONE)
                    self.work += self.count

    cdef void solve(self, int64_t block, int64_t first, int width) noexcept nogil:
        """Move `new`, and its gradient `pull`, toward the block's least point."""
        cdef int k, size = width * self.tasks
        cdef int repeats = 1 if width == 1 else min(MOST_REPEATS, 1 + self.count // width)
        cdef const double* norm = &self.norms[first * self.tasks]
        cdef double movement, curvature, goal = 0.0
        while repeats:
            self.prox.apply_in_norm(block, &self.new[0], &self.pull[0],
                                    self.unit * self.multiples[block], norm, &self.trial[0])
            movement = curvature = 0.0
            for k in range(size):
                self.step[k] = self.trial[k] - self.new[k]
                movement += norm[k] * self.step[k] ** 2
            if not movement > 0.0:
                return
            for k in range(size):
                self.bend[k] = norm[k] * self.step[k] if width == 1 else ddot(
                    &width, <double*>&self.hessian[first + k // self.tasks, first], &ONE,
                    &self.step[k % self.tasks], &self.tasks)
                curvature += self.bend[k] * self.step[k]
            self.work += size * (width + PROX)
            curvature = min(curvature / movement, width)  # any more is rounding error
            if curvature > OVERSHOOT * self.multiples[block]:
                self.multiples[block] = curvature
                continue
            for k in range(size):
                self.new[k] = self.trial[k]
                self.pull[k] += self.unit * self.bend[k]
            repeats, goal = (repeats - 1) * (movement > goal), goal or SOLVED * movement

    cdef void keep(self, int place, const double* x, const double* gradient) noexcept nogil:
        cdef int k
        for k in range(self.size):
            self.points[place, k], self.gradients[place, k] = x[k], gradient[k]

    cdef void mix(self, double* x, double* gradient) noexcept nogil:
        """Go to the combination of the kept points whose moves cancel best, if that is lower."""
        cdef double products[MIXED][MIXED]
        cdef double weights[MIXED]
        cdef double total = 0.0, loss = 0.0, penalty = 0.0
        cdef int i, j, k, failed = 0, count = MIXED
        cdef int64_t block
        for i in range(MIXED):
            for j in range(i + 1):
                products[i][j] = 0.0
                for k in range(self.size):
                    products[i][j] += (self.norms[k] * (self.points[i + 1, k] - self.points[i, k])
                                       * (self.points[j + 1, k] - self.points[j, k]))
            products[i][i], weights[i] = products[i][i] * (1.0 + 1e-10), 1.0
        dposv("U", &count, &ONE, &products[0][0], &count, weights, &count, &failed)
        if failed:
            return
        for i in range(MIXED):
            total += weights[i]
        for k in range(self.size):
            self.new[k], self.pull[k] = x[k], gradient[k]
            for i in range(MIXED - 1):
                self.new[k] += weights[i] / total * (self.points[i + 1, k] - x[k])
                self.pull[k] += weights[i] / total * (self.gradients[i + 1, k] - gradient[k])
            if self.new[k] != clip(self.new[k], self.prox.term(k).lower, self.prox.term(k).upper):
                return
            loss += (self.new[k] - x[k]) * (gradient[k] + self.pull[k]) / 2
        for block in range(self.multiples.shape[0]):
            k = self.prox.first(block)
            penalty += (self.prox.block_value(block, &self.new[k])
                        - self.prox.block_value(block, x + k))
        if loss + penalty < 0.0:
            self.loss += loss
            for k in range(self.size):
                x[k], gradient[k] = self.new[k], self.pull[k]
