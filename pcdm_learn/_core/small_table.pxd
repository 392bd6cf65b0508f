from libc.stdint cimport int64_t

from .columns cimport Columns, Matrix
from .losses cimport MarginLoss


cdef class SmallTable:
    cdef Columns columns, rows  # the members by rows, if they are sparse
    cdef Matrix A
    cdef MarginLoss loss
    cdef bint intercept
    cdef const int64_t[::1] members
    cdef const double[::1] offsets
    cdef double[::1] dual, curvatures, scratch

    cdef double evaluate(self, const double* x) noexcept nogil
    cdef void correlate(self, const double* vector, double* out) noexcept nogil
    cdef object hessian(self)
    cdef object dense_hessian(self, const int64_t[::1] curved)
    cdef double find_dual(self) noexcept nogil
