"""Penalties with a Euclidean norm on each block.

Beside the norm, a block's terms may hold an L1 part, one L2 strength and a bound at zero.
"""

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from .proxes cimport Prox, Term, clip, scalar_prox, soft


cdef inline double norm(const double* x, int64_t size) noexcept nogil:
    cdef double squares = 0.0
    cdef int64_t k
    for k in range(size):
        squares += x[k] * x[k]
    return sqrt(squares)


cdef inline double excess(const Term* term, double gradient) noexcept nogil:
    """The pull on a coordinate at zero that its L1 part and bound do not absorb."""
    return clip(soft(-gradient, term.l1), term.lower, term.upper)


cdef class GroupProx(Prox):
    cdef const double[::1] strengths

    def __init__(self, table, block_starts, n_tasks, strengths):
        super().__init__(table, block_starts, n_tasks)
        self.strengths, self.grouped = strengths, True

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef int64_t position, block, slot = 0
        for position in range(count):
            block = blocks[position]
            self.apply_block(block, x + slot, gradient + slot, v[block], out + slot, scratch)
            slot += self.size(block)

    cdef void apply_block(self, int64_t block, const double* x, const double* gradient, double v,
                          double* out, double* scratch) noexcept nogil:
        cdef int64_t k, first = self.first(block), size = self.size(block)
        for k in range(size):
            out[k] = scalar_prox(self.term(first + k), x[k], gradient[k], v)
        cdef double length = norm(out, size)
        cdef double threshold = self.strengths[block] / (v + self.term(first).l2)
        for k in range(size):
            out[k] = 0.0 if length <= threshold else out[k] * (1.0 - threshold / length)

    cdef double block_value(self, int64_t block, const double* x) noexcept nogil:
        return Prox.block_value(self, block, x) + self.strengths[block] * norm(x, self.size(block))

    cdef double excess_norm(self, int64_t block, const double* gradient,
                            double scale) noexcept nogil:
        cdef double squares = 0.0
        cdef int64_t k, first = self.first(block)
        for k in range(self.size(block)):
            squares += excess(self.term(first + k), scale * gradient[k]) ** 2
        return sqrt(squares)

    cdef double block_violation(self, int64_t block, const double* x,
                                const double* gradient) noexcept nogil:
        cdef int64_t k, size = self.size(block)
        cdef double pull, squares = 0.0, length = norm(x, size)
        cdef const Term* term
        if length == 0.0:
            return self.excess_norm(block, gradient, 1.0) - self.strengths[block]
        for k in range(size):
            term = self.term(self.first(block) + k)
            pull = gradient[k] + x[k] * (term.l2 + self.strengths[block] / length)
            if x[k] == 0.0:
                squares += excess(term, pull) ** 2
            else:
                squares += (pull + (term.l1 if x[k] > 0.0 else -term.l1)) ** 2
        return sqrt(squares)

    cdef double block_scale(self, int64_t block, const double* gradient,
                            double scale) noexcept nogil:
        cdef double length, rise, smaller, strength = self.strengths[block]
        cdef int64_t k
        if strength == 0.0:
            return Prox.block_scale(self, block, gradient, scale)
        # The excess is convex in the scale, so Newton's method descends to the root.
        while True:
            length = self.excess_norm(block, gradient, scale)
            if not strength < length < INFINITY:
                return scale
            rise = 0.0
            for k in range(self.size(block)):
                rise -= excess(self.term(self.first(block) + k), scale * gradient[k]) * gradient[k]
            smaller = scale - (length - strength) * length / rise
            if not smaller < scale:
                return scale
            scale = smaller

    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil:
        cdef double l2 = self.term(self.first(block)).l2
        if l2 == 0.0:
            return 0.0
        return max(0.0, self.excess_norm(block, gradient, scale) - self.strengths[block]) ** 2 / (
            2.0 * l2)


cdef class MetricProx(GroupProx):
    """The group and L2 penalties under block norms B = Q diag(eigenvalues) Q^T.

    `vectors` holds the blocks' matrices Q^T one after another, from `offsets`.
    """

    cdef const double[::1] eigenvalues, vectors
    cdef const int64_t[::1] offsets

    def __init__(self, table, block_starts, strengths, eigenvalues, vectors, offsets):
        super().__init__(table, block_starts, 1, strengths)
        self.eigenvalues, self.vectors, self.offsets = eigenvalues, vectors, offsets

    cdef void apply_block(self, int64_t block, const double* x, const double* gradient, double v,
                          double* out, double* pull) noexcept nogil:
        cdef int64_t j, k, size = self.size(block)
        cdef const double* Q = &self.vectors[self.offsets[block]]
        cdef const double* eigenvalues = &self.eigenvalues[self.first(block)]
        cdef double strength = self.strengths[block], l2 = self.term(self.first(block)).l2
        cdef double squares, rise, reach, step, length = 0.0
        for k in range(size):
            out[k] = pull[k] = 0.0
            for j in range(size):
                pull[k] += Q[k * size + j] * (v * eigenvalues[k] * x[j] - gradient[j])
        if norm(pull, size) <= strength:
            return
        # The solution's length t solves sum (pull / (curvature t + strength))^2 = 1.
        while strength > 0.0:
            squares = rise = 0.0
            for k in range(size):
                reach = 1.0 / ((v * eigenvalues[k] + l2) * length + strength)
                squares += (pull[k] * reach) ** 2
                rise += (pull[k] * reach) ** 2 * reach * (v * eigenvalues[k] + l2)
            step = squares * (sqrt(squares) - 1.0) / rise
            length += max(step, 0.0)
            if not step > 1e-9 * length:
                break
        for k in range(size):
            reach = v * eigenvalues[k] + l2 + (strength / length if strength > 0.0 else 0.0)
            for j in range(size):
                out[j] += Q[k * size + j] * (pull[k] / reach)
