"""The duals of the logistic and softmax losses: entropies of each sample's probabilities.

A sample of cost C has the dual variables C (labels - probabilities).
"""

from libc.math cimport copysign, exp, fabs, log
from libc.stdint cimport int64_t

from .proxes cimport Prox, clip


cdef enum:
    RUN = 32  # samples that take each stage together, so that their logarithms overlap in time


# For the p in (0, 1) with logit(p) + pull + stiffness (p - share) = 0. If `flipped`, it is 1 - p
# that is sought: the logit is then negative, where the equation is convex and Newton's method safe.
cdef struct Equation:
    double share, pull, stiffness, p, logit
    bint flipped


cdef inline void set_up(Equation* e, double share, double pull, double stiffness) noexcept nogil:
    e.flipped, e.stiffness = pull + stiffness * (0.5 - share) < 0.0, stiffness
    e.share, e.pull = fabs(e.flipped - share), (1 - 2 * e.flipped) * pull
    e.p = clip(e.share, 1e-300, 0.5)
    e.logit = log(e.p / (1.0 - e.p))


cdef inline bint newton_step(Equation* e) noexcept nogil:
    """Return whether it was the last, which moves p itself."""
    cdef double p = e.p, step = e.logit + e.pull + e.stiffness * (p - e.share)
    step /= 1.0 + e.stiffness * p * (1.0 - p)
    e.p -= step * p * (1.0 - p) * (1.0 - step * (0.5 - p))
    e.logit = min(e.logit - step, 0.0)
    return fabs(step) < 0.05


cdef inline void solve(Equation* equations, int count) noexcept nogil:
    cdef Equation* unsolved[RUN]
    cdef int k, left, _
    for k in range(count):
        unsolved[k] = equations + k
    for _ in range(100):
        left = 0
        for k in range(count):
            unsolved[left] = unsolved[k]
            left += not newton_step(unsolved[k])
        for k in range(left):
            unsolved[k].p = 1.0 / (1.0 + exp(-unsolved[k].logit))
        count = left
        if not count:
            return


cdef class EntropyProx(Prox):
    """Two classes: the variable lies in [0, C] or [-C, 0], by the label."""

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef Equation equations[RUN]
        cdef int64_t slot, first = 0
        cdef int k, size
        cdef double end
        while first < count:
            size = min(count - first, RUN)
            for k in range(size):
                slot = first + k
                end = out[slot] = self.term(blocks[slot]).lower + self.term(blocks[slot]).upper
                set_up(equations + k, x[slot] / end if end else 0.0,
                       copysign(1.0, end) * gradient[slot], v[blocks[slot]] * fabs(end))
            solve(equations, size)
            for k in range(size):
                out[first + k] *= fabs(equations[k].flipped - equations[k].p)
            first += RUN


cdef class SimplexProx(Prox):
    """Several classes, one task each."""

    cdef const double[::1] costs
    cdef const int64_t[::1] labels

    def __init__(self, table, n_tasks, costs, labels):
        super().__init__(table, None, n_tasks)
        self.costs, self.labels = costs, labels

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef int64_t position, at
        for position in range(count):
            at = position * self.n_tasks
            self.apply_block(blocks[position], x + at, gradient + at, v[blocks[position]],
                             out + at, scratch)

    cdef void apply_block(self, int64_t sample, const double* x, const double* scores, double v,
                          double* p, double* logs) noexcept nogil:
        """Solve log p + stiffness (p - old p) - scores = level, with the p summing to 1.

        Newton's method runs on the logarithms, in which the equations are convex.
        """
        cdef int64_t k, label = self.labels[sample]
        cdef double cost = self.costs[sample], stiffness = v * cost
        cdef double level, weight, weights, step, largest, total
        cdef int _
        for k in range(self.n_tasks):
            p[k] = 0.0 if cost == 0.0 else max((k == label) - x[k] / cost, 1e-300)
            logs[k] = log(p[k]) if cost else 0.0
        if cost == 0.0:
            return
        for _ in range(100):
            level, weights = 1.0, 0.0
            for k in range(self.n_tasks):
                weight = p[k] / (1.0 + stiffness * p[k])
                level += weight * (logs[k] + stiffness * (p[k] - (k == label)) + v * x[k]
                                   - scores[k]) - p[k]
                weights += weight
            level /= weights
            largest = total = 0.0
            for k in range(self.n_tasks):
                step = (level + scores[k] - logs[k] - stiffness * (p[k] - (k == label))
                        - v * x[k]) / (1.0 + stiffness * p[k])
                logs[k] = clip(logs[k] + step, -690.0, 0.0)
                p[k] = exp(logs[k])
                largest = max(largest, fabs(step) * (p[k] > 1e-12))
                total += p[k]
            if largest < 0.05:
                break
        weights = 0.0
        for k in range(self.n_tasks):
            p[k] *= -cost / total
            weights -= p[k] if k != label else 0.0
        p[label] = weights
