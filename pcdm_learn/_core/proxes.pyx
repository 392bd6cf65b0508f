"""The penalty l1 |x| + l2 x^2 / 2 + linear x on [lower, upper], and the base of all others.

Coordinate ``column * n_tasks + task`` belongs to the block that holds its column.
"""

import numpy as np

from libc.math cimport INFINITY, fabs, isinf, sqrt


cdef double HELD = 1e150  # the margin of a bound, which no gradient can cross


cdef inline double term_value(const Term* term, double x) noexcept nogil:
    return term.l1 * fabs(x) + x * (term.linear + 0.5 * term.l2 * x)


cdef inline double term_pressure(const Term* term, double x, double gradient) noexcept nogil:
    cdef double pull = gradient + term.linear + term.l2 * x
    # Arithmetic in place of branches, which would mispredict on every other coordinate.
    cdef double left = pull + term.l1 * (2 * <int>(x > 0.0) - 1) - HELD * (x <= term.lower)
    cdef double right = -pull + term.l1 * (2 * <int>(x < 0.0) - 1) - HELD * (x >= term.upper)
    return left if left > right else right


cdef class Prox:
    """`table` has one row of l1, l2, linear, lower, upper a coordinate, or one row for all."""

    def __init__(self, const double[:, ::1] table, const int64_t[::1] block_starts=None,
                 int64_t n_tasks=1):
        self.table, self.block_starts, self.n_tasks = table, block_starts, n_tasks
        self.terms = <const Term*>&table[0, 0]
        self.stride = table.shape[0] > 1
        if block_starts is not None:
            self.starts = &block_starts[0]
        self.scalar = type(self) is Prox and block_starts is None and n_tasks == 1

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        """Solve each block's prox problem. All but `v` are packed in the order of `blocks`."""
        cdef int64_t position, block, coordinate, slot = 0
        for position in range(count):
            block = blocks[position]
            for coordinate in range(self.first(block), self.first(block + 1)):
                out[slot] = scalar_prox(self.term(coordinate), x[slot], gradient[slot], v[block])
                slot += 1

    cdef double block_value(self, int64_t block, const double* x) noexcept nogil:
        cdef double total = 0.0
        cdef int64_t k
        for k in range(self.size(block)):
            total += term_value(self.term(self.first(block) + k), x[k])
        return total

    cdef double change(self, const int64_t* blocks, int64_t count, const double* old,
                       const double* new) noexcept nogil:
        cdef double total = 0.0
        cdef int64_t position, block, slot = 0
        for position in range(count):
            block = blocks[position]
            total += self.block_value(block, new + slot) - self.block_value(block, old + slot)
            slot += self.size(block)
        return total

    cdef double block_pressure(self, int64_t block, const double* x,
                               const double* gradient) noexcept nogil:
        cdef double pressure, squares = 0.0, largest = -INFINITY
        cdef int64_t k
        for k in range(self.size(block)):
            pressure = term_pressure(self.term(self.first(block) + k), x[k], gradient[k])
            largest = max(largest, pressure)
            squares += max(pressure, 0.0) ** 2
        return sqrt(squares) if squares > 0.0 else largest

    cdef double block_scale(self, int64_t block, const double* gradient,
                            double scale) noexcept nogil:
        cdef const Term* term
        cdef int64_t k
        for k in range(self.size(block)):
            term = self.term(self.first(block) + k)
            if 0.0 < term.l1 < scale * fabs(gradient[k]):
                if isinf(term.lower if gradient[k] > 0.0 else term.upper):
                    scale = term.l1 / fabs(gradient[k])
        return scale

    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil:
        cdef const Term* term
        cdef double best, excess, total = 0.0
        cdef int64_t k
        for k in range(self.size(block)):
            term = self.term(self.first(block) + k)
            excess = soft(-scale * gradient[k] - term.linear, term.l1)
            if term.l2 > 0.0:
                best = excess / term.l2
            else:
                best = term.upper if excess > 0.0 else term.lower
                # An endless ray is the caller's to exclude, by scaling or projection.
                if excess == 0.0 or isinf(best):
                    best = 0.0
            best = clip(best, term.lower, term.upper)
            total -= term_value(term, best) + scale * gradient[k] * best
        return total

    def value(self, const int64_t[::1] blocks, const double[::1] x):
        cdef double total = 0.0
        cdef int64_t position, block
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                if self.scalar:
                    total += term_value(self.term(block), x[block])
                else:
                    total += self.block_value(block, &x[self.first(block)])
        return total

    def pressures(self, const int64_t[::1] blocks, const double[::1] x,
                  const double[::1] gradient):
        """How far each block is from optimal; negative, the margin that holds it at rest."""
        result = np.empty(blocks.shape[0])
        cdef double[::1] out = result
        cdef int64_t position, block, at
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                if self.scalar:
                    out[position] = term_pressure(self.term(block), x[block], gradient[block])
                else:
                    at = self.first(block)
                    out[position] = self.block_pressure(block, &x[at], &gradient[at])
        return result

    def suspects(self, const double[::1] x, const double[::1] gradient, const double[::1] reach,
                 const double[::1] measured_at, double now):
        """The blocks that might not rest if their gradients have changed by `reach` times the
        travel since they were measured."""
        result = np.empty(reach.shape[0], np.int64)
        cdef int64_t[::1] out = result
        cdef int64_t block, count = 0
        cdef double pressure
        with nogil:
            for block in range(reach.shape[0]):
                if self.scalar:
                    pressure = term_pressure(self.term(block), x[block], gradient[block])
                else:
                    pressure = self.block_pressure(block, &x[self.first(block)],
                                                   &gradient[self.first(block)])
                out[count] = block
                count += not pressure + reach[block] * (now - measured_at[block]) < 0.0
        return result[:count]

    def feasible_scale(self, const int64_t[::1] blocks, const double[::1] gradient):
        """The largest factor up to 1 that brings the gradient within the penalty's slopes."""
        cdef double scale = 1.0
        cdef int64_t position, block
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                scale = self.block_scale(block, &gradient[self.first(block)], scale)
        return scale

    def fenchel(self, const int64_t[::1] blocks, const double[::1] x, const double[::1] gradient,
                double scale):
        """Return the Fenchel-Young gap and the conjugate, at ``-scale * gradient``."""
        cdef double conjugate, share, gap = 0.0, total = 0.0
        cdef int64_t position, block, at
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                conjugate = self.block_conjugate(block, &gradient[self.first(block)], scale)
                share = conjugate + self.block_value(block, &x[self.first(block)])
                for at in range(self.first(block), self.first(block + 1)):
                    share += scale * gradient[at] * x[at]
                gap += share
                total += conjugate
        return gap, total
