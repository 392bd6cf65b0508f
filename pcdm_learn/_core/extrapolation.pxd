from libc.stdint cimport int64_t

from .proxes cimport Term, clip


cpdef double nesterov(int count) noexcept nogil


cdef inline void push_all(double* now, double* before, int64_t size, double beta) noexcept nogil:
    cdef int64_t k
    cdef double value
    for k in range(size):
        value = now[k]
        now[k] += beta * (value - before[k])
        before[k] = value


cdef inline double push_one(const Term* term, double* x, double* before, double beta,
                            bint resting) noexcept nogil:
    """Returns what a kink or a bound adds to the push."""
    cdef double value = x[0], free = value + beta * (value - before[0]), new = free
    if resting or (term.l1 > 0.0 and not free * value > 0.0):
        new = 0.0
    new = clip(new, term.lower, term.upper)
    before[0], x[0] = value, new
    return new - free
