"""The compiled forms of the Tweedie and Huber losses, whose formulas are with their classes."""

from libc.math cimport INFINITY, copysign, fabs
from libc.stdint cimport int64_t

from .losses cimport MarginLoss
from .proxes cimport clip

from .columns import instruction_set


cdef extern from "exponentials.h" nogil:
    void pcdm_exp(double* values, double* less_one, int64_t count, bint avx2)

cdef enum:
    RUN = 256  # rows whose losses are found together

cdef bint AVX2 = instruction_set() != "portable"


# The weighted loss of some rows, and its derivatives, in their order.
cdef struct Run:
    double values[RUN]
    double slopes[RUN]
    double curvatures[RUN]


cdef inline double gap_of(double value, double own, double curvature, double slope) noexcept nogil:
    """A bound on a row's Fenchel-Young gap. One holds since the curvature changes by at most a
    factor of e as the margin moves by 1; the other is that of any loss, on the way to 0."""
    cdef double change = fabs(slope - own)
    if change <= curvature:
        return change * (change / curvature) if change else 0.0
    return change / fabs(own) * value if 0.0 <= slope / own <= 1.0 + 1e-12 else INFINITY


cdef class TweedieLoss(MarginLoss):
    cdef const double[::1] levels, sizes, ceilings
    cdef double rise, fall

    def __init__(self, slopes, margins, targets, weights, double power, levels, sizes, ceilings):
        super().__init__(slopes, margins, targets, weights)
        self.levels, self.sizes, self.ceilings = levels, sizes, ceilings
        self.rise, self.fall = 2.0 - power, power - 1.0

    cdef void expand(self, int64_t begin, int64_t count, Run* out) noexcept nogil:
        cdef double t[RUN]
        cdef double powers[RUN]
        cdef double less_one[RUN]
        cdef double rise = self.rise, fall = self.fall, inverse, kept, size
        cdef const double* z = self.margins + begin
        cdef const double* y = self.targets + begin
        cdef const double* weights = self.weights + begin
        cdef const double* levels = &self.levels[begin]
        cdef const double* sizes = &self.sizes[begin]
        cdef const double* ceilings = &self.ceilings[begin]
        cdef int64_t k
        for k in range(count):
            t[k] = z[k] - levels[k]
            out.values[k], out.slopes[k], out.curvatures[k] = -t[k], 0.0, 0.0
        if fall:
            for k in range(count):
                powers[k] = clip(-fall * t[k], -700.0, ceilings[k])
            pcdm_exp(powers, less_one, count, AVX2)
            inverse = 1.0 / fall
            for k in range(count):
                out.values[k], out.slopes[k] = less_one[k] * inverse, -less_one[k]
                out.curvatures[k] = fall * powers[k]
        if not rise:
            for k in range(count):
                out.values[k] = weights[k] * (out.values[k] + t[k])
                out.slopes[k] *= weights[k]
                out.curvatures[k] *= weights[k]
            return
        for k in range(count):
            powers[k] = clip(rise * t[k], -700.0, ceilings[k])
        pcdm_exp(powers, less_one, count, AVX2)
        inverse = 1.0 / rise
        for k in range(count):
            kept = 0.5 - copysign(0.5, 1e-290 - y[k])  # whether y > 0; a branch would mispredict
            size, t[k] = sizes[k] * weights[k], kept * less_one[k] + (1.0 - kept) * powers[k]
            out.values[k] = size * (kept * out.values[k] + t[k] * inverse)
            out.slopes[k] = size * (kept * out.slopes[k] + t[k])
            out.curvatures[k] = size * (kept * out.curvatures[k] + rise * powers[k])

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        cdef Run run
        cdef double total = 0.0
        cdef int64_t k, count
        while begin < end:
            count = min(end - begin, RUN)
            self.expand(begin, count, &run)
            for k in range(count):
                self.slopes[begin + k] = run.slopes[k]
                total += run.values[k]
            begin += count
        return total

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef Run run
        self.expand(row, 1, &run)
        return run.values[0]

    cdef void differentiate(self, int64_t row) noexcept nogil:
        self.evaluate(row, row + 1)

    cdef double row_curvature(self, int64_t row) noexcept nogil:
        cdef Run run
        self.expand(row, 1, &run)
        return run.curvatures[0]

    def fill(self, int order):
        """Put the rows' derivatives of order 0, 1 or 2 in `slopes`, and return the loss."""
        cdef Run run
        cdef double* wanted = <double*>&run + order * RUN
        cdef double total = 0.0
        cdef int64_t k, count, begin = 0
        with nogil:
            while begin < self.n_rows:
                count = min(self.n_rows - begin, RUN)
                self.expand(begin, count, &run)
                for k in range(count):
                    self.slopes[begin + k] = wanted[k]
                    total += run.values[k]
                begin += count
        return total

    cpdef double gap(self, const double[::1] dual, double scale) noexcept:
        """For any slopes."""
        cdef Run run
        cdef double total = 0.0
        cdef int64_t k, count, begin = 0
        with nogil:
            while begin < self.n_rows:
                count = min(self.n_rows - begin, RUN)
                self.expand(begin, count, &run)
                for k in range(count):
                    total += gap_of(run.values[k], run.slopes[k], run.curvatures[k],
                                    scale * dual[begin + k])
                begin += count
        return total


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
