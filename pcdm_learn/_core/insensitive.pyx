"""The squared ε-insensitive loss whose two sides have their own factors, and its conjugate."""

from libc.math cimport fabs
from libc.stdint cimport int64_t

from .losses cimport MarginLoss
from .proxes cimport Prox, Term, scalar_prox


cdef inline double positive(double value) noexcept nogil:
    return 0.5 * (value + fabs(value))  # a branch would mispredict


cdef class SquaredInsensitiveLoss(MarginLoss):
    cdef double epsilon, above, below

    def __init__(self, slopes, margins, targets, weights, epsilon, above, below):
        super().__init__(slopes, margins, targets, weights)
        self.epsilon, self.above, self.below = epsilon, above, below

    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil:
        cdef double epsilon = self.epsilon, above = self.above, below = self.below
        cdef double error, over, under, total = 0.0
        cdef int64_t row
        for row in range(begin, end):
            error = self.targets[row] - self.margins[row]
            over, under = positive(error - epsilon), positive(-error - epsilon)
            self.slopes[row] = self.weights[row] * (below * under - above * over)
            total += self.slopes[row] * (under - over)
        return 0.5 * total

    cdef double row_value(self, int64_t row) noexcept nogil:
        cdef double error = self.targets[row] - self.margins[row]
        cdef double factor = self.above if error > 0.0 else self.below
        return 0.5 * self.weights[row] * factor * positive(fabs(error) - self.epsilon) ** 2

    cdef void differentiate(self, int64_t row) noexcept nogil:
        self.evaluate(row, row + 1)


cdef class SkewedProx(Prox):
    """Single coordinates, whose l2 is `skew` times larger below zero. Each is either without
    bounds or held at zero."""

    cdef double skew

    def __init__(self, table, skew):
        super().__init__(table)
        self.skew = skew

    cdef inline double added_slope(self, int64_t block, double x) noexcept nogil:
        return (self.skew - 1.0) * self.term(block).l2 * min(x, 0.0)

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef int64_t slot
        cdef Term term
        for slot in range(count):
            term = self.term(blocks[slot])[0]
            if v[blocks[slot]] * x[slot] < gradient[slot] + term.linear:
                term.l2 *= self.skew
            out[slot] = scalar_prox(&term, x[slot], gradient[slot], v[blocks[slot]])

    cdef double block_value(self, int64_t block, const double* x) noexcept nogil:
        return Prox.block_value(self, block, x) + 0.5 * x[0] * self.added_slope(block, x[0])

    cdef double block_violation(self, int64_t block, const double* x,
                                const double* gradient) noexcept nogil:
        cdef double pull = gradient[0] + self.added_slope(block, x[0])
        return Prox.block_violation(self, block, x, &pull)

    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil:
        cdef double even = Prox.block_conjugate(self, block, gradient, scale)
        return even / self.skew if scale * gradient[0] + self.term(block).linear > 0.0 else even
