from libc.stdint cimport int64_t

from .columns cimport Matrix


cdef struct Segment:
    int64_t column, begin, end


cdef void balance_into(const double* slopes, int64_t count, double* out) noexcept nogil


cdef class Loss:
    cdef object arrays
    cdef public object error
    cdef double* slopes
    cdef double* margins
    cdef const double* weights
    cdef const double* targets
    cdef int64_t n_rows, n_tasks
    cdef bint quadratic, holds_gradient, interleaved

    cdef double row_value(self, int64_t row) noexcept nogil
    cdef void differentiate(self, int64_t row) noexcept nogil
    cdef double evaluate(self, int64_t begin, int64_t end) noexcept nogil
    cdef double move_along(self, const double* start, const double* moves, double length,
                           int64_t begin, int64_t end, double* slope) noexcept nogil
    cdef void move_each(self, const Matrix* A, Segment part, const double* steps) noexcept nogil
    cdef void settle(self, const Matrix* A, Segment part) noexcept nogil
    cdef double move_and_measure(self, const Matrix* A, Segment part, int64_t task,
                                 double step) noexcept nogil


cdef class MarginLoss(Loss):
    cdef bint has_fixed_hessian

    cdef double row_curvature(self, int64_t row) noexcept nogil
    cdef double row_gap(self, int64_t row, double slope) noexcept nogil
    cdef void find_curvatures(self, double* out) noexcept nogil
    cdef double sum_gaps(self, const double* dual, double scale) noexcept nogil
