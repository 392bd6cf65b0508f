"""The duals of the logistic and softmax losses: entropies of each sample's probabilities.

A sample of cost C has the dual variables C (labels - probabilities).
"""

from libc.math cimport exp, fabs, log
from libc.stdint cimport int64_t

from .proxes cimport Prox, clip


cdef inline double solve_share(double share, double pull, double stiffness) noexcept nogil:
    """The p in (0, 1) with logit(p) + pull + stiffness (p - share) = 0."""
    # By symmetry the logit is negative, where the equation is convex and Newton's method safe.
    cdef bint flipped = pull + stiffness * (0.5 - share) < 0.0
    if flipped:
        share, pull = 1.0 - share, -pull
    cdef double p = clip(share, 1e-300, 0.5), logit = log(p / (1.0 - p)), step
    cdef int _
    for _ in range(100):
        step = (logit + pull + stiffness * (p - share)) / (1.0 + stiffness * p * (1.0 - p))
        if fabs(step) < 0.05:
            p -= step * p * (1.0 - p) * (1.0 - step * (0.5 - p))
            break
        logit = min(logit - step, 0.0)
        p = 1.0 / (1.0 + exp(-logit))
    return 1.0 - p if flipped else p


cdef class EntropyProx(Prox):
    """Two classes: the variable lies in [0, C] or [-C, 0], by the label."""

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef int64_t slot
        cdef double end
        for slot in range(count):
            end = self.term(blocks[slot]).lower + self.term(blocks[slot]).upper
            out[slot] = 0.0 if end == 0.0 else end * solve_share(
                x[slot] / end, gradient[slot] if end > 0.0 else -gradient[slot],
                v[blocks[slot]] * fabs(end))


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
