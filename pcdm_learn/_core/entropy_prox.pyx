"""The dual of the logistic loss: a binary entropy on [0, C] or [-C, 0], by the label."""

from libc.math cimport exp, fabs, log, log1p
from libc.stdint cimport int64_t

from .proxes cimport Prox, Term, clip


cdef inline double bound(const Term* term) noexcept nogil:
    return term.lower + term.upper


cdef inline double x_log_x(double x) noexcept nogil:
    return x * log(x) if x > 0.0 else 0.0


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
        if fabs(step) < 0.02:
            p -= step * p * (1.0 - p) * (1.0 - step * (0.5 - p))
            break
        logit = min(logit - step, 0.0)
        p = 1.0 / (1.0 + exp(-logit))
    return 1.0 - p if flipped else p


cdef class EntropyProx(Prox):
    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil:
        cdef int64_t slot
        cdef double end
        for slot in range(count):
            end = bound(self.term(blocks[slot]))
            out[slot] = 0.0 if end == 0.0 else end * solve_share(
                x[slot] / end, gradient[slot] if end > 0.0 else -gradient[slot],
                v[blocks[slot]] * fabs(end))

    cdef double block_value(self, int64_t block, const double* x) noexcept nogil:
        cdef double end = bound(self.term(block))
        if end == 0.0:
            return 0.0
        return fabs(end) * (x_log_x(x[0] / end) + x_log_x(1.0 - x[0] / end))

    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil:
        cdef double end = bound(self.term(block))
        cdef double margin = scale * (gradient[0] if end > 0.0 else -gradient[0])
        return fabs(end) * (max(-margin, 0.0) + log1p(exp(-fabs(margin))))

    cdef double block_pressure(self, int64_t block, const double* x,
                               const double* gradient) noexcept nogil:
        # The distance to the best response; the entropy's own slope is unbounded at the ends.
        cdef double end = bound(self.term(block))
        if end == 0.0:
            return 0.0
        return fabs(x[0] / end - 1.0 / (1.0 + exp(gradient[0] if end > 0.0 else -gradient[0])))
