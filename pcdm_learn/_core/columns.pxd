from libc.stdint cimport int64_t


cdef extern from "segment.h" nogil:
    enum:
        DENSE "PCDM_DENSE"
        INT32 "PCDM_INT32"
        INT64 "PCDM_INT64"
        DOUBLE "PCDM_DOUBLE"
        SINGLE "PCDM_SINGLE"
        ONES "PCDM_ONES"
        SHORT "PCDM_SHORT"

    ctypedef struct Matrix:
        const void* values
        const void* rows
        const int64_t* starts
        const double* shifts
        const int64_t* cuts
        int64_t n_rows, n_columns
        int n_bands, layout, single, type
        void (*dot_each)(const Matrix*, int64_t, int64_t, int64_t, int64_t, const double*,
                         double*) noexcept nogil
        void (*axpy_each)(const Matrix*, int64_t, int64_t, int64_t, int64_t, const double*,
                          const double*, double*) noexcept nogil
        void (*moments)(const Matrix*, int64_t, double, const double*, double*) noexcept nogil
        int (*increasing)(const Matrix*, int64_t) noexcept nogil

    double dot "pcdm_dot_of"(const Matrix* A, int64_t column, int64_t begin, int64_t end,
                             const double* vector)
    void axpy "pcdm_axpy_of"(const Matrix* A, int64_t column, int64_t begin, int64_t end,
                             double factor, const double* weights, double* vector)
    double shift_of "pcdm_shift"(const Matrix* A, int64_t column)
    double value_at "pcdm_value"(const Matrix* A, int64_t k)
    int64_t row_at "pcdm_row"(const Matrix* A, int64_t column, int64_t k)
    void prefetch_entry "pcdm_prefetch_entry"(const Matrix* A, int64_t k)
    void prefetch_ends "pcdm_prefetch_ends"(const Matrix* A, int64_t begin, int64_t end)
    void prefetch_half "pcdm_prefetch_half"(const Matrix* A, int64_t begin, int64_t end, bint early)


cdef inline bint has_long_columns(const Matrix* A) noexcept nogil:
    return A.starts[A.n_columns] > SHORT * A.n_columns


cdef inline void prefetch_segment(const Matrix* A, int64_t begin, int64_t end) noexcept nogil:
    prefetch_half(A, begin, end, True)
    prefetch_half(A, begin, end, False)


cdef class Columns:
    cdef Matrix matrix
    cdef readonly object values, rows, starts, shifts, cuts
    cdef readonly int64_t n_rows, n_columns
    cdef readonly int n_bands
    cdef readonly bint ones  # whether every stored value is known to be 1
    cdef readonly int threads  # that a pass over many columns may use; at least the bands

    cdef object shared_ones(self, int64_t count, dtype)


cdef inline const double* first_or_null(const double[::1] array) noexcept nogil:
    if array is None or array.shape[0] == 0:
        return NULL
    return &array[0]
