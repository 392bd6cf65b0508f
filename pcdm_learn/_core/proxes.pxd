from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t
from libc.string cimport memcpy


cdef enum:
    FAR = 10  # times x, the distance of a bound that counts as none


cdef struct Term:
    double l1, l2, linear, lower, upper


# A penalty's `value`, and its part of the gap at a dual point times `scale`, and `whole`.
cdef struct Shares:
    double value, scale, scaled, whole


cdef class Prox:
    cdef object table, block_starts  # keep the pointers below alive
    cdef public object error  # what Python code raised inside the step loop
    cdef const Term* terms
    cdef int64_t stride
    cdef const int64_t* starts
    cdef int64_t n_tasks
    cdef readonly bint scalar
    cdef bint grouped, symmetric

    cdef void apply(self, const int64_t* blocks, int64_t count, const double* x,
                    const double* gradient, const double* v, double* out,
                    double* scratch) noexcept nogil
    cdef void apply_in_norm(self, int64_t block, const double* x, const double* gradient, double v,
                            const double* norm, double* out) noexcept nogil
    cdef double block_value(self, int64_t block, const double* x) noexcept nogil
    cdef double change(self, const int64_t* blocks, int64_t count, const double* old,
                       const double* new) noexcept nogil
    cdef double block_violation(self, int64_t block, const double* x,
                                const double* gradient) noexcept nogil
    cdef double block_scale(self, int64_t block, const double* x, const double* gradient,
                            double scale) noexcept nogil
    cdef double block_conjugate(self, int64_t block, const double* gradient,
                                double scale) noexcept nogil
    cdef Shares shares(self, const double* x, const double* gradient,
                       int64_t count) noexcept nogil

    cdef inline int64_t first_column(self, int64_t block) noexcept nogil:
        return block if self.starts == NULL else self.starts[block]

    cdef inline int64_t first(self, int64_t block) noexcept nogil:
        return self.first_column(block) * self.n_tasks

    cdef inline int64_t size(self, int64_t block) noexcept nogil:
        return self.first(block + 1) - self.first(block)

    cdef inline const Term* term(self, int64_t coordinate) noexcept nogil:
        return self.terms + coordinate * self.stride


cdef inline double gap_beside_squares(Shares shares, double loss) noexcept nogil:
    """The whole gap, at the better dual point, where the loss is a sum of squares."""
    return min(shares.scaled + (1.0 - shares.scale) ** 2 * loss, shares.whole)


cdef inline double clip(double value, double lower, double upper) noexcept nogil:
    value = lower if value < lower else value
    return upper if value > upper else value


cdef inline bint is_open(const Term* term, double x, double gradient) noexcept nogil:
    """Whether the bound that x is pulled toward is so far that a gap does better without it."""
    return fabs((term.lower if gradient > 0.0 else term.upper) - x) > FAR * fabs(x)


cdef inline double soft(double value, double threshold) noexcept nogil:
    return value - clip(value, -threshold, threshold)


cdef inline double term_change(const Term* term, double old, double new) noexcept nogil:
    return (term.l1 * (fabs(new) - fabs(old))
            + (new - old) * (term.linear + 0.5 * term.l2 * (new + old)))


cdef inline double scalar_prox(const Term* term, double x, double gradient,
                               double v) noexcept nogil:
    cdef double pull = gradient + term.linear + term.l2 * x, reach = 1.0 / (v + term.l2)
    return clip(soft(x - pull * reach, term.l1 * reach), term.lower, term.upper)


cdef inline double when(bint condition, double value) noexcept nogil:
    """`value` or 0, by a mask."""
    cdef int64_t bits
    memcpy(&bits, &value, 8)
    bits &= -<int64_t>condition
    memcpy(&value, &bits, 8)
    return value


cdef inline double term_value(const Term* term, double x) noexcept nogil:
    return term.l1 * fabs(x) + x * (term.linear + 0.5 * term.l2 * x)


cdef inline double term_conjugate(const Term* term, double gradient) noexcept nogil:
    """The conjugate at minus `gradient`."""
    cdef double best, excess = soft(-gradient - term.linear, term.l1)
    if term.l2 > 0.0:
        best = excess / term.l2
    else:
        best = when(excess > 0.0, term.upper) + when(excess < 0.0, term.lower)
        # An endless ray is the caller's to exclude, by scaling or projection.
        best = when(fabs(best) < INFINITY, best)
    best = clip(best, term.lower, term.upper)
    return -term_value(term, best) - gradient * best


cdef inline double term_violation(const Term* term, double x, double gradient) noexcept nogil:
    cdef double pull = gradient + term.linear + term.l2 * x
    cdef double held = 1e150  # the margin of a bound, which no gradient can cross
    # Selections in place of branches, which would mispredict on every other coordinate.
    cdef double left = pull + (when(x > 0.0, 2.0 * term.l1) - term.l1)
    cdef double right = (when(x < 0.0, 2.0 * term.l1) - term.l1) - pull
    left -= when(x <= term.lower, held)
    right -= when(x >= term.upper, held)
    return left if left > right else right


cdef inline double scalar_violation(Prox prox, int64_t block, double x,
                                    double gradient) noexcept nogil:
    if prox.symmetric and x == 0.0:
        return fabs(gradient) - prox.terms.l1
    return term_violation(prox.term(block), x, gradient)
