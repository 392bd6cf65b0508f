from libc.stdint cimport int64_t

from .columns cimport Columns
from .losses cimport Loss
from .proxes cimport Prox


cdef class Stepper:
    cdef Columns columns
    cdef Loss loss
    cdef Prox prox
    cdef double[::1] x, seen
    cdef double[:, ::1] sums
    cdef const double[:, ::1] factors, mix
    cdef public int monotone, least_shared
    cdef public double[::1] norms, overlaps
    cdef readonly double stalled  # seconds of the last run that waited for a thread without a core
    cdef double headroom  # F(x0) - F(x), for the level-set test

    cdef int64_t widest(self, const int64_t[::1] members, const int64_t[::1] bounds)
    cdef double take_singles(self, const int64_t* members, const int64_t* bounds, int64_t count,
                             const double* v, double* scratch) noexcept nogil
