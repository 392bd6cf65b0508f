"""A loss of a few columns and an intercept, whose passes are shorter than a call of NumPy.

A point is *packed*: the coefficients of the `members`, and last the intercept.
"""

import numpy as np

from libc.math cimport sqrt
from scipy.linalg.cython_blas cimport dsyrk

from .columns cimport DENSE, axpy, dot, shift_of, value_at
from .losses cimport balance_into

from .gram import gram_of_rows, transpose


cdef class SmallTable:
    """`dual` holds the last dual point, and `intercept` says whether there is a free one."""

    def __init__(self, Columns columns, MarginLoss loss, bint intercept, double[::1] dual,
                 const double[::1] offsets):
        self.columns, self.A, self.loss = columns, columns.matrix, loss
        self.intercept, self.dual, self.offsets = intercept, dual, offsets
        self.curvatures, self.scratch = np.empty((2, columns.n_rows))

    def focus(self, const int64_t[::1] members):
        self.members, self.rows = members, None

    cdef double evaluate(self, const double* x) noexcept nogil:
        """Find the margins and slopes afresh, and return the loss."""
        cdef int64_t k, column, size = self.members.shape[0]
        for k in range(self.A.n_rows):
            self.loss.margins[k] = x[size] + self.offsets[k]
        for k in range(size):
            if x[k] != 0.0:
                column = self.members[k]
                axpy(&self.A, column, self.A.starts[column], self.A.starts[column + 1], x[k],
                     NULL, self.loss.margins)
        return self.loss.evaluate(0, self.A.n_rows)

    cdef void correlate(self, const double* vector, double* out) noexcept nogil:
        cdef int64_t k, column, size = self.members.shape[0]
        cdef double total = 0.0
        for k in range(size):
            column = self.members[k]
            out[k] = dot(&self.A, column, self.A.starts[column], self.A.starts[column + 1], vector)
        for k in range(self.A.n_rows):
            total += vector[k]
        out[size] = total

    cdef object hessian(self):
        """From the rows that have curvature, which under a hinge are few."""
        cdef int64_t row, count = 0
        cdef int64_t[::1] curved = np.empty(self.A.n_rows, np.int64)
        with nogil:
            self.loss.find_curvatures(&self.curvatures[0])
            for row in range(self.A.n_rows):
                curved[count], self.curvatures[count] = row, self.curvatures[row]
                count += self.curvatures[count] != 0.0
        if self.A.layout == DENSE:
            return self.dense_hessian(curved[:max(count, 1)])
        if self.rows is None:
            self.rows = transpose(self.columns, self.members, np.float64, 1)
        return gram_of_rows(self.rows, curved[:count], self.curvatures, 1, 1, True)

    cdef object dense_hessian(self, const int64_t[::1] curved):
        cdef int width = self.members.shape[0] + 1, height = curved.shape[0]
        cdef double[:, ::1] panel = np.empty((width, height))
        result = np.empty((width, width))
        cdef double[:, ::1] H = result
        cdef double shift, one = 1.0, zero = 0.0
        cdef double* roots = &panel[width - 1, 0]
        cdef Matrix A = self.A
        cdef int64_t k, row, first
        with nogil:
            for row in range(height):
                roots[row] = sqrt(self.curvatures[row])
            for k in range(width - 1):
                first, shift = A.starts[self.members[k]], shift_of(&A, self.members[k])
                if height == A.n_rows:  # which the compiler can vectorise
                    for row in range(height):
                        panel[k, row] = (value_at(&A, first + row) - shift) * roots[row]
                    continue
                for row in range(height):
                    panel[k, row] = (value_at(&A, first + curved[row]) - shift) * roots[row]
            dsyrk("U", "T", &width, &height, &one, &panel[0, 0], &height, &zero, &H[0, 0], &width)
            for k in range(width):
                for row in range(k):
                    H[row, k] = H[k, row]
        return result

    def move_dual(self):
        return self.find_dual()

    cdef double find_dual(self) noexcept nogil:
        """To the slopes, balanced if there is an intercept. Return how far it moved, in the norm
        that the weights' inverses define."""
        cdef double squares = 0.0
        cdef const double* new = self.loss.slopes
        cdef int64_t row
        if self.intercept:
            balance_into(new, self.A.n_rows, &self.scratch[0])
            new = &self.scratch[0]
        for row in range(self.A.n_rows):
            if new[row] != self.dual[row]:
                squares += (new[row] - self.dual[row]) ** 2 / self.loss.weights[row]
            self.dual[row] = new[row]
        return sqrt(squares)

    def loss_gap(self, double scale):
        """At least the loss's Fenchel-Young gap at that multiple of the dual point."""
        return self.loss.gap(self.dual, scale)
