"""The penalty l1 |x| + l2 x^2 / 2 + linear x on [lower, upper], and the base of all others.

Coordinate ``column * n_tasks + task`` belongs to the block that holds its column.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt


FAR_BOUND = FAR


cdef inline double term_scale(const Term* term, double x, double gradient,
                              double scale) noexcept nogil:
    if 0.0 < term.l1 < scale * fabs(gradient) and is_open(term, x, gradient):
        return term.l1 / fabs(gradient) * (1.0 - DBL_EPSILON)  # a far bound magnifies any excess
    return scale


cdef inline double violation_at(Prox prox, int64_t block, const double* x,
                                const double* gradient) noexcept nogil:
    if not prox.scalar:
        return prox.block_violation(block, x + prox.first(block), gradient + prox.first(block))
    return scalar_violation(prox, block, x[block], gradient[block])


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
        self.symmetric = not self.stride and (
            self.terms.linear == 0.0 and self.terms.lower < 0.0 < self.terms.upper)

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

    cdef void apply_in_norm(self, int64_t block, const double* x, const double* gradient, double v,
                            const double* norm, double* out) noexcept nogil:
        """The same for one block, whose norm has this diagonal."""
        cdef int64_t k, first = self.first(block)
        for k in range(self.size(block)):
            out[k] = scalar_prox(self.term(first + k), x[k], gradient[k], v * norm[k])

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

    cdef double block_violation(self, int64_t block, const double* x,
                                const double* gradient) noexcept nogil:
        cdef double violation, squares = 0.0, largest = -INFINITY
        cdef double pull = 0.0
        cdef bint moved = False
        cdef int64_t k, size = self.size(block)
        for k in range(size * self.symmetric):
            pull, moved = max(pull, fabs(gradient[k])), moved | (x[k] != 0.0)
        if self.symmetric and not moved and pull <= self.terms.l1:  # as most blocks are
            return pull - self.terms.l1
        for k in range(size):
            violation = term_violation(self.term(self.first(block) + k), x[k], gradient[k])
            largest = max(largest, violation)
            squares += max(violation, 0.0) ** 2
        return sqrt(squares) if squares > 0.0 else largest

    cdef double block_scale(self, int64_t block, const double* x, const double* gradient,
                            double scale) noexcept nogil:
        cdef int64_t k
        for k in range(self.size(block)):
            scale = term_scale(self.term(self.first(block) + k), x[k], gradient[k], scale)
        return scale

    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil:
        cdef double total = 0.0
        cdef int64_t k
        for k in range(self.size(block)):
            total += term_conjugate(self.term(self.first(block) + k), scale * gradient[k])
        return total

    def value(self, const int64_t[::1] blocks, const double[::1] x):
        cdef double total = 0.0
        cdef int64_t position, block
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                if not self.scalar:
                    total += self.block_value(block, &x[self.first(block)])
                elif self.stride or x[block] != 0.0:  # a dual's zeros would mispredict
                    total += term_value(self.term(block), x[block])
        return total

    def change_since(self, const int64_t[::1] blocks, const double[::1] old, const double[::1] x):
        """Of the value on single coordinates, whose `old` values are packed."""
        cdef double total = 0.0
        cdef int64_t position, block
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                total += term_change(self.term(block), old[position], x[block])
        return total

    def violations(self, const int64_t[::1] blocks, const double[::1] x,
                   const double[::1] gradient):
        """How far each block is from optimal; negative, the margin that holds it at rest."""
        result = np.empty(blocks.shape[0])
        cdef double[::1] out = result
        cdef int64_t position
        with nogil:
            for position in range(blocks.shape[0]):
                out[position] = violation_at(self, blocks[position], &x[0], &gradient[0])
        return result

    def survey(self, const int64_t[::1] blocks, const double[::1] x, const double[::1] gradient):
        """The `violations`, and the blocks that no margin holds at rest."""
        result, listed = np.empty(blocks.shape[0]), np.empty(blocks.shape[0], np.int64)
        cdef double[::1] out = result
        cdef int64_t[::1] violators = listed
        cdef int64_t position, count = 0
        with nogil:
            for position in range(blocks.shape[0]):
                out[position] = violation_at(self, blocks[position], &x[0], &gradient[0])
                violators[count] = blocks[position]
                count += not out[position] < 0.0
        return result, listed[:count]

    def unscreened(self, const double[::1] x, const double[::1] gradient,
                   const double[::1] lengths, const double[::1] measured_at, double now):
        """The blocks that might not rest if their gradients have changed by their `lengths`
        times the distance that the dual point has covered since they were measured."""
        result = np.empty(lengths.shape[0], np.int64)
        cdef int64_t[::1] out = result
        cdef int64_t block, count = 0
        cdef double violation
        with nogil:
            for block in range(lengths.shape[0]):
                violation = violation_at(self, block, &x[0], &gradient[0])
                out[count] = block
                count += not violation + lengths[block] * (now - measured_at[block]) < 0.0
        return result[:count]

    def feasible_scale(self, const int64_t[::1] blocks, const double[::1] x,
                       const double[::1] gradient):
        """The largest factor up to 1 that brings the gradient within the penalty's slopes."""
        cdef double scale = 1.0
        cdef int64_t position, block
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                if self.scalar:
                    scale = term_scale(self.term(block), x[block], gradient[block], scale)
                else:
                    scale = self.block_scale(block, &x[self.first(block)],
                                             &gradient[self.first(block)], scale)
        return scale

    def fenchel(self, const int64_t[::1] blocks, const double[::1] x, const double[::1] gradient,
                double scale):
        """Return the Fenchel-Young gap between x and ``-scale * gradient``."""
        cdef double share, gap = 0.0
        cdef int64_t position, block, at
        with nogil:
            for position in range(blocks.shape[0]):
                block = blocks[position]
                if self.scalar and self.symmetric and x[block] == 0.0 and (
                        fabs(scale * gradient[block]) <= self.terms.l1):
                    continue
                if self.scalar:
                    share = (term_conjugate(self.term(block), scale * gradient[block])
                             + term_value(self.term(block), x[block])
                             + scale * gradient[block] * x[block])
                else:
                    share = (self.block_conjugate(block, &gradient[self.first(block)], scale)
                             + self.block_value(block, &x[self.first(block)]))
                    for at in range(self.first(block), self.first(block + 1)):
                        share += scale * gradient[at] * x[at]
                gap += share
        return gap

    def gaps(self, const double[:, ::1] x, const double[:, ::1] gradients,
             const double[::1] losses):
        """For each row of coordinates, the penalty, and the gap beside a squared loss."""
        result = np.empty((2, x.shape[0]))
        cdef double[:, ::1] out = result
        cdef int64_t row
        cdef Shares found
        for row in range(x.shape[0]):
            found = self.shares(&x[row, 0], &gradients[row, 0], x.shape[1])
            out[0, row], out[1, row] = found.value, gap_beside_squares(found, losses[row])
        return result

    cdef Shares shares(self, const double* x, const double* gradient,
                       int64_t count) noexcept nogil:
        cdef double pull, own, scale = 1.0, value = 0.0, whole = 0.0, scaled = 0.0
        cdef const Term* term
        cdef int64_t k
        for k in range(count):
            scale = term_scale(self.term(k), x[k], gradient[k], scale)
        for k in range(count):
            term, pull = self.term(k), gradient[k]
            own = term_value(term, x[k])
            value += own
            scaled += term_conjugate(term, scale * pull) + own + scale * pull * x[k]
            if scale < 1.0:  # an L2 part makes the unscaled point feasible too
                whole += term_conjugate(term, pull) + own + pull * x[k]
                if term.l2 == 0.0 and term_scale(term, x[k], pull, 1.0) < 1.0:
                    whole = INFINITY
        return Shares(value, scale, scaled, whole if scale < 1.0 else scaled)
