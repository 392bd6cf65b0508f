"""Smooth losses, as the vectors that a step reads and keeps up to date.

`slopes` has one row a task; the gradient of a column is its inner product with them.
"""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport exp, fabs, log, log1p

from .columns cimport first_or_null, row_at, shift_of, value_at

from .columns import instruction_set


cdef extern from "exponentials.h" nogil:
    void pcdm_exp(double* values, int64_t count, bint avx2)
    void pcdm_log1p(const double* values, double* out, int64_t count, bint avx2)
    void pcdm_xlogx(const double* values, double* out, int64_t count, bint avx2)
    void pcdm_entropy(const double* values, double* out, int64_t count, bint avx2)
    double pcdm_logistic(const double* z, const double* y, const double* weights, double* slopes,
                         int64_t count, bint avx2)
    enum:
        RUN "PCDM_RUN"  # rows whose losses are found together

cdef extern from "softmax_moves.h" nogil:
    void pcdm_softmax_moves(const Matrix* A, int64_t column, int64_t begin, int64_t end,
                            int64_t tasks, const double* steps, const double* weights,
                            const double* probabilities, double* moves, double* slopes, bint avx2)

cdef bint AVX2 = instruction_set() != "portable"


cdef void balance_into(const double* slopes, int64_t count, double* out) noexcept nogil:
    cdef double rise = 0.0, fall = 0.0, up = 1.0, down = 1.0
    cdef int64_t row
    for row in range(count):
        rise += 0.5 * (fabs(slopes[row]) + slopes[row])  # a branch would mispredict
        fall += 0.5 * (fabs(slopes[row]) - slopes[row])
    if rise > fall:
        up = fall / rise
    elif fall > rise:
        down = rise / fall
    for row in range(count):
        rise = 0.5 * (fabs(slopes[row]) + slopes[row])
        out[row] = up * rise + down * (slopes[row] - rise)


def balance(const double[::1] slopes):
    """Scale those of one sign down until all sum to zero, as a free intercept demands."""
    result = np.empty(slopes.shape[0])
    cdef double[::1] out = result
    with nogil:
        balance_into(&slopes[0], slopes.shape[0], &out[0])
    return result


ctypedef void (*Entrywise)(const double*, double*, int64_t, bint) noexcept nogil


cdef object mapped(Entrywise function, const double[::1] values):
    result = np.empty(values.shape[0])
    cdef double[::1] out = result
    with nogil:
        function(&values[0], &out[0], values.shape[0], AVX2)
    return result


def log1p_of_shares(shares):
    """NumPy's is several times slower, on processors without AVX-512."""
    return mapped(pcdm_log1p, shares)


def xlogx(shares):
    return mapped(pcdm_xlogx, shares)


def logistic_conjugates(slopes):
    return mapped(pcdm_entropy, slopes)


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

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        """Compute the slopes of a run of rows, and return their loss."""
        cdef double total = 0.0
        cdef int64_t row
        for row in range(begin, end):
            self.differentiate(row)
            total += self.row_value(row)
        return total

    def along(self, const double[:, ::1] start, const double[:, ::1] moves, double length,
              int lanes, int threads):
        """Set the margins to a point on a line. Return the loss, and its slope along the line."""
        cdef double[:, ::1] parts = np.zeros((lanes, 16))
        cdef int64_t top, end
        cdef int lane
        for lane in prange(lanes, nogil=True, num_threads=threads):
            top, end = self.n_rows * lane // lanes, self.n_rows * (lane + 1) // lanes
            while top < end:
                parts[lane, 0] += self.move_along(&start[0, 0], &moves[0, 0], length, top,
                                                  min(top + 512, end), &parts[lane, 1])
                top = top + 512
        for lane in range(1, lanes):
            parts[0, 0] += parts[lane, 0]
            parts[0, 1] += parts[lane, 1]
        return parts[0, 0], parts[0, 1]

    cdef double move_along(self, const double* start, const double* moves, double length,
                           int64_t begin, int64_t end, double* slope) noexcept nogil:
        cdef double value, total = 0.0
        cdef int64_t task, k
        for task in range(self.n_tasks):
            for k in range(task * self.n_rows + begin, task * self.n_rows + end):
                self.margins[k] = start[k] + length * moves[k]
        value = self.evaluate(begin, end)
        for task in range(self.n_tasks):
            for k in range(task * self.n_rows + begin, task * self.n_rows + end):
                total += self.slopes[k] * moves[k]
        slope[0] += total
        return value

    cdef void move_each(self, const Matrix* A, Segment part, const double* steps) noexcept nogil:
        """Take a step for each of the interleaved tasks, and keep the slopes up to date."""
        A.axpy_each(A, part.column, part.begin, part.end, self.n_tasks, steps, self.weights,
                    self.margins)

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


cdef class InterleavedLoss(Loss):
    """The same for a residual with a column a task, so that an entry meets all tasks at once.
    Its steps cannot be tested for monotonicity."""

    def __init__(self, slopes, weights):
        super().__init__(slopes, weights)
        self.n_rows, self.n_tasks = slopes.shape
        self.interleaved = True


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

    cdef double row_curvature(self, int64_t row) noexcept nogil:
        return self.weights[row]

    cdef double row_gap(self, int64_t row, double slope) noexcept nogil:
        """At least the Fenchel-Young gap of a slope between 0 and the row's own. The conjugate
        is convex, and is not positive at 0, which gives this bound for any loss."""
        return (1.0 - slope / self.slopes[row]) * self.row_value(row)

    cdef void find_curvatures(self, double* out) noexcept nogil:
        """A loss replaces this, or else `row_curvature`."""
        cdef int64_t row
        for row in range(self.n_rows):
            out[row] = self.row_curvature(row)

    def gap(self, const double[::1] dual, double scale):
        with nogil:
            total = self.sum_gaps(&dual[0], scale)
        return total

    cdef double sum_gaps(self, const double* dual, double scale) noexcept nogil:
        """The sum of those bounds, at a multiple of some such slopes."""
        cdef double total = 0.0
        cdef int64_t row
        for row in range(self.n_rows):
            if scale * dual[row] != self.slopes[row]:
                total += self.row_gap(row, scale * dual[row])
        return total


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

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        with gil:
            try:
                np.asarray(self.arrays[0])[:, begin:end] = self.slopes_of(slice(begin, end))
                return self.value_of(slice(begin, end))
            except BaseException as error:
                self.error = error
        return 0.0


cdef class SquaredLoss(MarginLoss):
    def __cinit__(self):
        self.has_fixed_hessian = True

    cdef double row_value(self, int64_t row) noexcept nogil:
        return 0.5 * self.weights[row] * (self.margins[row] - self.targets[row]) ** 2

    cdef void differentiate(self, int64_t row) noexcept nogil:
        self.slopes[row] = self.weights[row] * (self.margins[row] - self.targets[row])

    cdef double row_gap(self, int64_t row, double slope) noexcept nogil:
        return 0.5 * (slope - self.slopes[row]) ** 2 / self.weights[row]


cdef class LogisticLoss(MarginLoss):
    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        cdef double total = 0.0
        while begin < end:
            total += pcdm_logistic(self.margins + begin, self.targets + begin, self.weights + begin,
                                   self.slopes + begin, min(end - begin, RUN), AVX2)
            begin += RUN
        return total

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double margin = self.targets[row] * self.margins[row]
        return self.weights[row] * (max(-margin, 0.0) + log1p(exp(-fabs(margin))))

    cdef void differentiate(self, int64_t row) noexcept nogil:
        cdef double sign = self.targets[row]
        self.slopes[row] = -self.weights[row] * sign / (1.0 + exp(sign * self.margins[row]))

    cdef double row_curvature(self, int64_t row) noexcept nogil:
        cdef double pull = fabs(self.slopes[row])
        return pull * max(1.0 - pull / self.weights[row], 1e-15) if pull else 0.0

    cdef double row_gap(self, int64_t row, double slope) noexcept nogil:
        """The gap is a Kullback-Leibler divergence, which is at most the χ² one."""
        cdef double curvature = self.row_curvature(row)
        if curvature > 1e-6 * fabs(self.slopes[row]):
            return (slope - self.slopes[row]) ** 2 / curvature
        return MarginLoss.row_gap(self, row, slope)


cdef class SquaredHingeLoss(MarginLoss):
    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        cdef double shortfall, total = 0.0
        cdef int64_t row
        for row in range(begin, end):
            shortfall = 1.0 - self.targets[row] * self.margins[row]
            shortfall = 0.5 * (shortfall + fabs(shortfall))  # a branch would mispredict
            self.slopes[row] = -self.weights[row] * self.targets[row] * shortfall
            total += self.weights[row] * shortfall * shortfall
        return 0.5 * total

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double shortfall = max(0.0, 1.0 - self.targets[row] * self.margins[row])
        return 0.5 * self.weights[row] * shortfall * shortfall

    cdef void differentiate(self, int64_t row) noexcept nogil:
        cdef double sign = self.targets[row]
        self.slopes[row] = -self.weights[row] * sign * max(0.0, 1.0 - sign * self.margins[row])

    cdef double row_curvature(self, int64_t row) noexcept nogil:
        return self.weights[row] * (self.slopes[row] != 0.0)


cdef class SoftmaxModel(MarginLoss):
    """The softmax loss to the second order. The margins are their moves from its centre. All its
    arrays have a column a task, as in `InterleavedLoss`."""

    cdef const double[:, ::1] probabilities

    def __init__(self, slopes, margins, targets, weights, probabilities):
        super().__init__(slopes, margins, targets, weights)
        self.probabilities, self.interleaved = probabilities, True
        self.n_rows, self.n_tasks = slopes.shape

    cdef void move_each(self, const Matrix* A, Segment part, const double* steps) noexcept nogil:
        pcdm_softmax_moves(A, part.column, part.begin, part.end, self.n_tasks, steps, self.weights,
                           &self.probabilities[0, 0], self.margins, self.slopes, AVX2)


cdef class SoftmaxLoss(MarginLoss):
    """One task a class; the targets are class numbers."""

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        cdef double largest[RUN]
        cdef double own[RUN]
        cdef double others[RUN]
        cdef double total = 0.0
        cdef double* line
        cdef int64_t k, task, at, count = min(end - begin, RUN)
        if count <= 0:
            return 0.0
        for k in range(count):
            largest[k], others[k] = self.margins[begin + k], 0.0
        for task in range(1, self.n_tasks):
            for k in range(count):
                largest[k] = max(largest[k], self.margins[task * self.n_rows + begin + k])
        for task in range(self.n_tasks):
            at = task * self.n_rows + begin
            for k in range(count):
                self.margins[at + k] -= largest[k]  # a huge common part would cost their digits
                self.slopes[at + k] = max(self.margins[at + k], -200.0)
            pcdm_exp(self.slopes + at, count, AVX2)
        for k in range(count):
            at = <int64_t>self.targets[begin + k] * self.n_rows + begin + k
            own[k], self.slopes[at] = self.slopes[at], 0.0
        for task in range(self.n_tasks):
            line = self.slopes + task * self.n_rows + begin
            for k in range(count):
                others[k] += line[k]
        for k in range(count):
            at = <int64_t>self.targets[begin + k] * self.n_rows + begin + k
            self.slopes[at] = -others[k]  # p - 1, without its cancellation
            total -= self.weights[begin + k] * self.margins[at]
            largest[k] = max(others[k] + (own[k] - 1.0), 0.0)
            own[k] = self.weights[begin + k] / (own[k] + others[k])
        pcdm_log1p(largest, others, count, AVX2)
        for k in range(count):
            total += self.weights[begin + k] * others[k]
        for task in range(self.n_tasks):
            line = self.slopes + task * self.n_rows + begin
            for k in range(count):
                line[k] *= own[k]
        return total + self.evaluate(begin + RUN, end)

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
