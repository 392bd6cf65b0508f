"""Smooth losses, as the vectors that a step reads and keeps up to date.

`slopes` has one row a task; the gradient of a column is its inner product with them.
"""

import numpy as np

from libc.math cimport exp, fabs, log, log1p

from .columns cimport first_or_null, row_at, shift_of, value_at


cdef class Loss:
    """Half the weighted squared residual. Its slopes are the weighted residual itself."""

    def __init__(self, double[:, ::1] slopes, const double[::1] weights=None):
        self.arrays = [slopes, weights]
        self.slopes = self.margins = &slopes[0, 0]
        self.weights = first_or_null(weights)
        self.n_tasks, self.n_rows = slopes.shape[0], slopes.shape[1]
        self.quadratic = True

    cdef double row_value(self, int64_t row) noexcept nogil:
        return 0.0

    cdef void differentiate(self, int64_t row) noexcept nogil:
        pass

    cdef void settle(self, const Matrix* A, Segment part) noexcept nogil:
        """Recompute the slopes on the rows whose margins moved."""
        cdef int64_t k
        for k in range(part.begin, part.end):
            self.differentiate(row_at(A, part.column, k))

    cdef double move_and_measure(self, const Matrix* A, Segment part, int64_t task,
                                 double step) noexcept nogil:
        """Move one coordinate by `step` and return the exact change of the loss."""
        cdef double* margins = self.margins + task * self.n_rows
        cdef double move, weighted, before, change = 0.0, shift = shift_of(A, part.column)
        cdef int64_t k, row
        for k in range(part.begin, part.end):
            row = row_at(A, part.column, k)
            move = step * (value_at(A, k) - shift)
            if self.quadratic:
                weighted = move if self.weights == NULL else move * self.weights[row]
                change += move * (margins[row] + 0.5 * weighted)
                margins[row] += weighted
            else:
                before = self.row_value(row)
                margins[row] += move
                change += self.row_value(row) - before
        return change


cdef class GramLoss(Loss):
    """A quadratic given by its Gram matrix: the slopes are the gradient, read directly."""

    def __init__(self, slopes):
        super().__init__(slopes)
        self.holds_gradient = True


cdef class MarginLoss(Loss):
    """A loss that keeps the margins Ax, and derives its slopes from them."""

    def __init__(self, slopes, double[:, ::1] margins, const double[::1] targets, weights):
        super().__init__(slopes, weights)
        self.arrays += [margins, targets]
        self.margins, self.targets = &margins[0, 0], &targets[0]
        self.quadratic = False


cdef class PythonLoss(MarginLoss):
    """Calls ``value_of(rows)`` and ``slopes_of(rows)`` under the GIL.

    An exception cannot cross the step loop, so it waits in `error`.
    """

    cdef object value_of, slopes_of

    def __init__(self, slopes, margins, targets, weights, value_of, slopes_of):
        super().__init__(slopes, margins, targets, weights)
        self.value_of, self.slopes_of = value_of, slopes_of

    cdef double row_value(self, int64_t row) noexcept nogil:
        with gil:
            try:
                return self.value_of([row])
            except BaseException as error:
                self.error = error
        return 0.0

    cdef void settle(self, const Matrix* A, Segment part) noexcept nogil:
        with gil:
            try:
                rows = [row_at(A, part.column, k) for k in range(part.begin, part.end)]
                np.asarray(self.arrays[0])[:, rows] = self.slopes_of(rows)
            except BaseException as error:
                self.error = error


cdef class LogisticLoss(MarginLoss):
    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double margin = self.targets[row] * self.margins[row]
        return self.weights[row] * (max(-margin, 0.0) + log1p(exp(-fabs(margin))))

    cdef void differentiate(self, int64_t row) noexcept nogil:
        cdef double sign = self.targets[row]
        self.slopes[row] = -self.weights[row] * sign / (1.0 + exp(sign * self.margins[row]))


cdef class SquaredHingeLoss(MarginLoss):
    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double shortfall = max(0.0, 1.0 - self.targets[row] * self.margins[row])
        return 0.5 * self.weights[row] * shortfall * shortfall

    cdef void differentiate(self, int64_t row) noexcept nogil:
        cdef double sign = self.targets[row]
        self.slopes[row] = -self.weights[row] * sign * max(0.0, 1.0 - sign * self.margins[row])


cdef class SoftmaxLoss(MarginLoss):
    """One task a class; the targets are class numbers."""

    cdef double largest_margin(self, int64_t row) noexcept nogil:
        cdef double largest = self.margins[row]
        cdef int64_t task
        for task in range(1, self.n_tasks):
            largest = max(largest, self.margins[task * self.n_rows + row])
        return largest

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double total = 0.0, largest = self.largest_margin(row)
        cdef int64_t task, label = <int64_t>self.targets[row]
        for task in range(self.n_tasks):
            total += exp(self.margins[task * self.n_rows + row] - largest)
        cdef double own = self.margins[label * self.n_rows + row]
        return self.weights[row] * (log(total) + (largest - own))

    cdef void differentiate(self, int64_t row) noexcept nogil:
        cdef double total = 0.0, largest = self.largest_margin(row)
        cdef int64_t task, at
        for task in range(self.n_tasks):
            at = task * self.n_rows + row
            self.slopes[at] = exp(self.margins[at] - largest)
            total += self.slopes[at]
        for task in range(self.n_tasks):
            self.slopes[task * self.n_rows + row] *= self.weights[row] / total
        self.slopes[<int64_t>self.targets[row] * self.n_rows + row] -= self.weights[row]
