from libc.stdint cimport int64_t

from .columns cimport Columns, Matrix
from .floats cimport real
from .losses cimport Loss


# Rows `top` on, or those listed in `rows`, each times its factor, if there are any.
cdef struct Run:
    int64_t top
    int height
    const int64_t* rows
    const double* factors


# The rows of x and of the gradient are `width` long. So are those of `spare`, for a panel's rows.
cdef struct Tasks:
    int count, width
    bint skinny
    double* spare


cdef class Panels:
    cdef Columns columns
    cdef Matrix A
    cdef const double[::1] shifts
    cdef const int64_t[::1] features
    cdef bint by_features, constant, in_place
    cdef int n_features
    cdef readonly int64_t n_rows
    cdef readonly int width

    cdef void copy(self, Run run, real* out, int64_t stride, bint by_rows) noexcept nogil
    cdef int height(self, int tasks) noexcept
    cdef Tasks tasks_of(self, int count) noexcept
    cdef double run_lane(self, int64_t top, int64_t end, int height, Tasks tasks, const double* x,
                         double* margins, Loss loss, const double* slopes, double* gradient,
                         double* scratch) noexcept nogil
    cdef void times(self, Run run, double* panel, int stride, Tasks tasks, const double* x,
                    double* margins) noexcept nogil
    cdef void correlate(self, Run run, double* panel, int stride, Tasks tasks, const double* slopes,
                        double* gradient) noexcept nogil
    cdef void add_rows(self, const int64_t* rows, const double* factors, int64_t top, int64_t end,
                       double* out) noexcept nogil


cdef inline int padded(int count) noexcept:
    return (count + 3) // 4 * 4


cdef inline const double* corner_or_null(const double[:, ::1] array) noexcept:
    if array is None or array.shape[1] == 0:
        return NULL
    return &array[0, 0]


cdef inline Run run_from(int64_t top, int height, const int64_t* rows, const double* factors,
                         int64_t skipped) noexcept nogil:
    cdef Run run
    run.top, run.height, run.rows, run.factors = top, height, rows, factors
    if rows != NULL:
        run.rows += top
    if factors != NULL:
        run.factors += skipped + top
    return run


cdef inline char* transposed(bint flag) noexcept nogil:
    return <char*>"T" if flag else <char*>"N"
