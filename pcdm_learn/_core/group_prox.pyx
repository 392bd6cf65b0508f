"""Penalties with a Euclidean norm on each block.

Beside a plain norm, a block's terms may hold an L1 part, one L2 strength and a bound at zero.
"""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t

from .proxes cimport Prox, Shares, Term, clip, is_open, scalar_prox, soft


cdef inline double norm(const double* x, int64_t size) noexcept nogil:
    cdef double squares = 0.0
    cdef int64_t k
    for k in range(size):
        squares += x[k] * x[k]
    return sqrt(squares)


cdef inline double excess(const Term* term, double gradient) noexcept nogil:
    """The pull on a coordinate at zero that its L1 part and bound do not absorb."""
    return clip(soft(-gradient, term.l1), term.lower, term.upper)


cdef inline double own_v(double v, const double* norm, int64_t k) noexcept nogil:
    return v if norm == NULL else v * norm[k]


cdef class GroupProx(Prox):
    """A norm is the least of (norm^2 / t + t) / 2 over t. At a given t the coordinates come apart,
    so where they differ in v or in scale, each problem of a block is a search for its length t.
    """

    cdef const double[::1] strengths
    cdef const double* scales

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

    cdef inline double scale(self, int64_t coordinate) noexcept nogil:
        return 1.0 if self.scales == NULL else self.scales[coordinate]

    cdef inline double stiffness(self, int64_t block, int64_t k) noexcept nogil:
        return self.strengths[block] * self.scale(self.first(block) + k) ** 2

    cdef double best_length(self, int64_t block, const double* pull, double factor, double v,
                            const double* norm) noexcept nogil:
        """Of the minimiser of v `norm` x^2 / 2 - `factor` `pull` x + penalty; never too short."""
        cdef double low = 1e-140, high = 1e140, t = low, squares, rise, reach, free, share, step
        cdef double bend
        cdef int64_t k, first = self.first(block)
        cdef const Term* term
        for _ in range(200):
            squares = rise = 0.0
            for k in range(self.size(block)):
                term = self.term(first + k)
                bend = own_v(v, norm, k) + term.l2
                reach = 1.0 / (bend * t + self.stiffness(block, k))
                free = factor * pull[k] * reach
                share = clip(free, term.lower / t, term.upper / t)
                step = min((share * self.scale(first + k)) ** 2, 1e150)
                squares += step
                rise += step * (bend * reach if share == free else 1.0 / t)
            if squares <= 1.0 + 1e-14 and (t == 1e-140 or squares >= 1.0 - 1e-13):
                return 0.0 if t == 1e-140 else t
            low, high = (t, high) if squares > 1.0 else (low, t)
            t += squares * (sqrt(squares) - 1.0) / rise  # Newton's method on 1 / sqrt(squares)
            if not low < t < high:
                t = sqrt(low) * sqrt(high)
                if not low < t < high:
                    break
        return high

    cdef void apply_in_norm(self, int64_t block, const double* x, const double* gradient, double v,
                            const double* norm, double* out) noexcept nogil:
        cdef int64_t k
        cdef const Term* term
        for k in range(self.size(block)):
            term = self.term(self.first(block) + k)
            out[k] = soft(own_v(v, norm, k) * x[k] - gradient[k], term.l1)
        cdef double t = self.best_length(block, out, 1.0, v, norm) if self.strengths[block] else 1.0
        for k in range(self.size(block)):
            term = self.term(self.first(block) + k)
            out[k] = out[k] / (
                own_v(v, norm, k) + term.l2 + self.stiffness(block, k) / t) if t else 0.0
            out[k] = clip(out[k], term.lower, term.upper)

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

    cdef double block_scale(self, int64_t block, const double* x, const double* gradient,
                            double scale) noexcept nogil:
        cdef double length, rise, smaller, strength = self.strengths[block]
        cdef int64_t k
        if strength == 0.0:
            return Prox.block_scale(self, block, x, gradient, scale)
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

    cdef Shares shares(self, const double* x, const double* gradient,
                       int64_t count) noexcept nogil:
        cdef double own, pull, scale = 1.0, value = 0.0, whole = 0.0, scaled = 0.0
        cdef int64_t k, at, block, n_blocks = self.strengths.shape[0]
        for block in range(n_blocks):
            at = self.first(block)
            own = self.block_scale(block, x + at, gradient + at, 1.0)
            scale = min(scale, own)
            for k in range(at, self.first(block + 1) * (own < 1.0)):
                if self.term(k).l2 == 0.0:
                    whole = INFINITY
        for block in range(n_blocks):
            at, pull = self.first(block), 0.0
            for k in range(at, self.first(block + 1)):
                pull += gradient[k] * x[k]
            own = self.block_value(block, x + at)
            value += own
            scaled += self.block_conjugate(block, gradient + at, scale) + own + scale * pull
            if scale < 1.0 and whole < INFINITY:
                whole += self.block_conjugate(block, gradient + at, 1.0) + own + pull
        return Shares(value, scale, scaled, whole if scale < 1.0 else scaled)


cdef class WeightedGroupProx(GroupProx):
    """The norm of `scales` times x, beside any L2 strengths and any bounds, but no L1 part."""

    cdef const double[::1] kept_scales

    def __init__(self, table, block_starts, n_tasks, strengths, scales):
        super().__init__(table, block_starts, n_tasks, strengths)
        self.kept_scales = scales
        self.scales = &self.kept_scales[0]

    def step(self, const double[::1] x, const double[::1] gradient, const double[::1] v):
        """The end of a proximal step on all blocks, with a v for each coordinate."""
        result = np.empty(x.shape[0])
        cdef double[::1] out = result
        cdef int64_t block, at
        for block in range(self.strengths.shape[0]):
            at = self.first(block)
            self.apply_in_norm(block, &x[at], &gradient[at], 1.0, &v[at], &out[at])
        return result

    cdef double length_of(self, int64_t block, const double* x) noexcept nogil:
        cdef double squares = 0.0
        cdef int64_t k
        for k in range(self.size(block)):
            squares += (self.scales[self.first(block) + k] * x[k]) ** 2
        return sqrt(squares)

    cdef void apply_block(self, int64_t block, const double* x, const double* gradient, double v,
                          double* out, double* scratch) noexcept nogil:
        self.apply_in_norm(block, x, gradient, v, NULL, out)

    cdef double block_value(self, int64_t block, const double* x) noexcept nogil:
        return Prox.block_value(self, block, x) + self.strengths[block] * self.length_of(block, x)

    cdef double block_violation(self, int64_t block, const double* x,
                                const double* gradient) noexcept nogil:
        cdef double pull, squares = 0.0, scaled = 0.0, least = INFINITY
        cdef double strength = self.strengths[block], length = self.length_of(block, x)
        cdef int64_t k, first = self.first(block)
        cdef const Term* term
        if strength == 0.0:
            return Prox.block_violation(self, block, x, gradient)
        for k in range(self.size(block)):
            term, pull = self.term(first + k), gradient[k]
            if length:
                pull += x[k] * (term.l2 + self.stiffness(block, k) / length)
            if x[k] > term.lower if pull > 0.0 else x[k] < term.upper:
                squares += pull ** 2
                scaled += (pull / self.scales[first + k]) ** 2
            least = min(least, self.scales[first + k])
        if length:
            return sqrt(squares)
        scaled = sqrt(scaled)
        return (scaled - strength) * (least if scaled <= strength else sqrt(squares) / scaled)

    cdef double block_scale(self, int64_t block, const double* x, const double* gradient,
                            double scale) noexcept nogil:
        cdef double squares = 0.0, strength = self.strengths[block]
        cdef int64_t k, first = self.first(block)
        for k in range(self.size(block) if strength else 0):
            if is_open(self.term(first + k), x[k], gradient[k]):
                squares += (gradient[k] / self.scales[first + k]) ** 2
        return strength / sqrt(squares) if strength < scale * sqrt(squares) else scale

    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil:
        """A bound, from the tangent of the norm at the maximiser."""
        if self.strengths[block] == 0.0:
            return Prox.block_conjugate(self, block, gradient, scale)
        cdef double stiffness, free, best, total = 0.0
        cdef double t = self.best_length(block, gradient, -scale, 0.0, NULL)
        cdef int64_t k
        cdef const Term* term
        for k in range(self.size(block) if t else 0):
            term, stiffness = self.term(self.first(block) + k), self.stiffness(block, k) / t
            free = -scale * gradient[k] / (term.l2 + stiffness)
            best = clip(free, term.lower, term.upper)
            total += best * ((term.l2 + stiffness) * (free - best) + 0.5 * term.l2 * best)
        return total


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
