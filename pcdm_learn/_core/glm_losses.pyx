"""The compiled forms of the Tweedie and Huber losses, whose formulas are with their classes."""

from libc.math cimport exp, fabs
from libc.stdint cimport int64_t

from .losses cimport MarginLoss
from .proxes cimport clip

from .columns import instruction_set


cdef extern from "exponentials.h" nogil:
    void pcdm_exp(double* values, double* less_one, int64_t count, bint avx2)

cdef enum:
    RUN = 256  # rows whose losses are found together

cdef bint AVX2 = instruction_set() != "portable"


cdef class TweedieLoss(MarginLoss):
    cdef const double[::1] levels, sizes, ceilings
    cdef double rise, fall

    def __init__(self, slopes, margins, targets, weights, double power, levels, sizes, ceilings):
        super().__init__(slopes, margins, targets, weights)
        self.levels, self.sizes, self.ceilings = levels, sizes, ceilings
        self.rise, self.fall = 2.0 - power, power - 1.0

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        cdef double t[RUN]
        cdef double powers[RUN]
        cdef double less_one[RUN]
        cdef double values[RUN]
        cdef double rise = self.rise, fall = self.fall, total = 0.0, inverse, size
        cdef const double* y = self.targets + begin
        cdef const double* sizes = &self.sizes[begin]
        cdef const double* weights = self.weights + begin
        cdef const double* ceilings = &self.ceilings[begin]
        cdef double* slopes = self.slopes + begin
        cdef int64_t k, count = min(end - begin, RUN)
        for k in range(count):
            t[k] = self.margins[begin + k] - self.levels[begin + k]
            values[k], slopes[k] = -t[k], 0.0
        if fall:
            for k in range(count):
                powers[k] = clip(-fall * t[k], -700.0, ceilings[k])
            pcdm_exp(powers, less_one, count, AVX2)
            inverse = 1.0 / fall
            for k in range(count):
                values[k], slopes[k] = less_one[k] * inverse, -less_one[k]
        if rise:
            for k in range(count):
                powers[k] = clip(rise * t[k], -700.0, ceilings[k])
            pcdm_exp(powers, less_one, count, AVX2)
            inverse = 1.0 / rise
            for k in range(count):
                size = y[k] > 0.0  # a branch would mispredict
                values[k] = (size * (values[k] + less_one[k] * inverse)
                             + (1.0 - size) * powers[k] * inverse)
                slopes[k] = size * (slopes[k] + less_one[k]) + (1.0 - size) * powers[k]
        else:
            for k in range(count):
                values[k] += t[k]
        for k in range(count):
            size = sizes[k] * weights[k]
            values[k], slopes[k] = values[k] * size, slopes[k] * size
        for k in range(count):
            total += values[k]
        return total + (self.evaluate(begin + RUN, end) if begin + RUN < end else 0.0)

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double slope = self.slopes[row], value = self.evaluate(row, row + 1)
        self.slopes[row] = slope
        return value

    cdef void differentiate(self, int64_t row) noexcept nogil:
        self.evaluate(row, row + 1)

    cdef double row_curvature(self, int64_t row) noexcept nogil:
        cdef double t = self.margins[row] - self.levels[row], curvature = 0.0
        if self.rise:
            curvature += self.rise * exp(min(self.rise * t, self.ceilings[row]))
        if self.fall and self.targets[row] > 0.0:
            curvature += self.fall * exp(min(-self.fall * t, self.ceilings[row]))
        return self.sizes[row] * self.weights[row] * curvature

    cdef double row_gap(self, int64_t row, double slope) noexcept nogil:
        cdef double change = fabs(slope - self.slopes[row]), curvature = self.row_curvature(row)
        if change < curvature:
            return change * (change / curvature)
        return MarginLoss.row_gap(self, row, slope)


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
