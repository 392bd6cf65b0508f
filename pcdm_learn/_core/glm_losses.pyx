"""The compiled forms of the Tweedie and Huber losses, whose formulas are with their classes."""

from libc.stdint cimport int64_t
from libc.string cimport memcpy

from .losses cimport MarginLoss
from .proxes cimport clip

from .columns import instruction_set


cdef extern from "tweedie.h" nogil:
    enum: TWEEDIE_RUN
    const double TWEEDIE_SMALLEST_Y
    ctypedef struct Tweedie:
        const double* margins
        const double* targets
        const double* weights
        const double* levels
        const double* sizes
        const double* ceilings
        double rise, fall
    ctypedef struct Expansion:
        double of_order[3][TWEEDIE_RUN]
    double pcdm_tweedie(const Tweedie* loss, int64_t top, int count, const double* dual,
                        double scale, Expansion* out, bint avx2)

cdef bint AVX2 = instruction_set() != "portable"
SMALLEST_Y = TWEEDIE_SMALLEST_Y


cdef class TweedieLoss(MarginLoss):
    cdef Tweedie rows

    def __init__(self, slopes, margins, targets, weights, double power, const double[::1] levels,
                 const double[::1] sizes, const double[::1] ceilings):
        super().__init__(slopes, margins, targets, weights)
        self.arrays += [levels, sizes, ceilings]
        self.rows = Tweedie(self.margins, self.targets, self.weights, &levels[0], &sizes[0],
                            &ceilings[0], 2.0 - power, power - 1.0)

    cdef double run(self, int64_t begin, int64_t end, const double* dual, double scale, int order,
                    double* out) noexcept nogil:
        """Return the loss, or the gap at a `dual`. Any `out` gets the derivatives of an order."""
        cdef Expansion found
        cdef double total = 0.0
        cdef int count
        while begin < end:
            count = min(end - begin, <int64_t>TWEEDIE_RUN)
            total += pcdm_tweedie(&self.rows, begin, count, dual, scale, &found, AVX2)
            if out != NULL:
                memcpy(out, found.of_order[order], count * sizeof(double))
                out += count
            begin += count
        return total

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        return self.run(begin, end, NULL, 0.0, 1, self.slopes + begin)

    cdef double row_value(self, int64_t row) noexcept nogil:
        return self.run(row, row + 1, NULL, 0.0, 0, NULL)

    cdef void differentiate(self, int64_t row) noexcept nogil:
        self.evaluate(row, row + 1)

    cdef void find_curvatures(self, double* out) noexcept nogil:
        self.run(0, self.n_rows, NULL, 0.0, 2, out)

    def fill(self, int order):
        """Put the rows' derivatives of order 0, 1 or 2 in `slopes`, and return the loss."""
        cdef double total
        with nogil:
            total = self.run(0, self.n_rows, NULL, 0.0, order, self.slopes)
        return total

    cdef double sum_gaps(self, const double* dual, double scale) noexcept nogil:
        """For any slopes."""
        return self.run(0, self.n_rows, dual, scale, 0, NULL)


cdef class HuberLoss(MarginLoss):
    cdef double delta

    def __init__(self, slopes, margins, targets, weights, double delta):
        super().__init__(slopes, margins, targets, weights)
        self.delta = delta

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double error = self.margins[row] - self.targets[row]
        cdef double slope = clip(error, -self.delta, self.delta)
        return self.weights[row] * slope * (error - 0.5 * slope)

    cdef void differentiate(self, int64_t row) noexcept nogil:
        cdef double error = self.margins[row] - self.targets[row]
        self.slopes[row] = self.weights[row] * clip(error, -self.delta, self.delta)
