"""The first pass over a matrix: check it, cut it into bands and measure its columns."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.string cimport memcpy

from .columns cimport (
    DENSE, INT32, ONES, Columns, Matrix, first_or_null, row_at, shift_of, value_at
)
from .team cimport grain_of, thread


cpdef enum Fault:
    UNSORTED = 1
    DUPLICATES = 2
    OUT_OF_RANGE = 4


cdef enum:
    RUN = 64  # columns that are checked together, and values that are looked at first


cdef int inspect(const Matrix* A, int64_t column, uint8_t* seen) noexcept nogil:
    """`seen` has a bit for each row, and is left clear."""
    cdef int64_t k, row, begin = A.starts[column], end = A.starts[column + 1]
    cdef int faults = UNSORTED
    if begin == end:
        return 0
    if A.increasing(A, column):
        if row_at(A, column, begin) < 0 or row_at(A, column, end - 1) >= A.n_rows:
            return OUT_OF_RANGE
        return 0
    for k in range(begin, end):
        row = row_at(A, column, k)
        if row < 0 or row >= A.n_rows:
            return OUT_OF_RANGE
        faults |= DUPLICATES * (seen[row >> 3] >> (row & 7) & 1)
        seen[row >> 3] |= 1 << (row & 7)
    for k in range(begin, end):
        seen[row_at(A, column, k) >> 3] = 0
    return faults


cdef inline int64_t first_from(const Matrix* A, int64_t column, int64_t row) noexcept nogil:
    """The position of the column's first entry at or below `row`, by branch-free bisection."""
    cdef int64_t half, k = A.starts[column], count = A.starts[column + 1] - k
    if count == 0:
        return k
    while count > 1:
        half = count >> 1
        k += half * (row_at(A, column, k + half - 1) < row)
        count -= half
    return k + (row_at(A, column, k) < row)


cdef bint is_orderly(const Matrix* A, int64_t first, int64_t end) noexcept nogil:
    """Whether some columns' rows all rise and are in range. One loop reads them all, since
    a loop for each would mispredict its end."""
    cdef const int32_t* rows = <const int32_t*>A.rows
    cdef int64_t k, column, begin = A.starts[first], stop = A.starts[end]
    cdef int32_t strays = 0, falls = 0, last = <int32_t>min(A.n_rows - 1, INT32_MAX)
    if A.layout != INT32 or not 0 < stop - begin < INT32_MAX:
        return A.layout == DENSE
    for k in range(begin + 1, stop):
        falls += rows[k] <= rows[k - 1]
    for column in range(first, end):
        k = A.starts[column]
        if k < A.starts[column + 1]:
            falls -= k > begin and rows[k] <= rows[k - 1]
            strays |= (rows[k] < 0) | (rows[A.starts[column + 1] - 1] > last)
    return not (falls or strays)


def are_ones(Columns columns, int threads):
    """Whether all stored values are."""
    cdef const Matrix* A = &columns.matrix
    cdef int64_t part, count = A.starts[A.n_columns]
    cdef int others = 0
    if not run_is_ones(A, 0, min(count, RUN)):
        return False
    for part in prange(threads, nogil=True, num_threads=threads):
        others |= not run_is_ones(A, count * part // threads, count * (part + 1) // threads)
    return not others


cdef bint run_is_ones(const Matrix* A, int64_t begin, int64_t end) noexcept nogil:
    """By their bits, which the compiler can vectorise."""
    cdef uint64_t others = 0
    cdef int64_t k
    if A.single:
        for k in range(begin, end):
            others |= (<const uint32_t*>A.values)[k] ^ 0x3F800000U
    else:
        for k in range(begin, end):
            others |= (<const uint64_t*>A.values)[k] ^ 0x3FF0000000000000ULL
    return not others


def scan(Columns columns, const int64_t[::1] edges, const int64_t[::1] chunks, int threads):
    """Return the faults found, the band cuts, and each column's sum and sum of squares.

    Band b starts at row ``edges[b]``. Threads share the work in `chunks` of columns.
    """
    cdef const Matrix* A = &columns.matrix
    cdef int64_t chunk, column, band, n_bands = edges.shape[0]
    cdef int faults = 0
    cdef bint orderly
    cdef uint8_t[:, ::1] seen = np.zeros(
        (threads, 1 if A.layout == DENSE else A.n_rows // 8 + 128), np.uint8)
    cuts_array = np.empty(A.n_columns * n_bands + 1, np.int64)
    moments_array = np.empty((A.n_columns, 2))
    cdef int64_t[::1] cuts = cuts_array
    cdef double[:, ::1] moments = moments_array
    for chunk in prange(chunks.shape[0] - 1, nogil=True, num_threads=threads, schedule="dynamic"):
        for column in range(chunks[chunk], chunks[chunk + 1]):
            if (column - chunks[chunk]) % RUN == 0:
                orderly = is_orderly(A, column, min(column + RUN, chunks[chunk + 1]))
            if not orderly:
                faults |= inspect(A, column, &seen[thread(), 0])
            if A.type == ONES:
                moments[column, 0] = moments[column, 1] = A.starts[column + 1] - A.starts[column]
            else:
                A.moments(A, column, 0.0, NULL, &moments[column, 0])
            cuts[column * n_bands] = A.starts[column]
            for band in range(1, n_bands):
                cuts[column * n_bands + band] = first_from(A, column, edges[band])
    cuts[A.n_columns * n_bands] = A.starts[A.n_columns]
    return faults, cuts_array, moments_array


def partition(Columns columns, const int64_t[::1] edges, const int64_t[::1] chunks, int threads):
    """Copy unsorted columns so that each band's entries stand together; cheaper than a sort."""
    cdef const Matrix* A = &columns.matrix
    cdef int64_t chunk, column, n_bands = edges.shape[0]
    values_array, rows_array = np.empty_like(columns.values), np.empty_like(columns.rows)
    cuts_array = np.empty(A.n_columns * n_bands + 1, np.int64)
    cdef char[::1] values = values_array.view(np.int8), rows = rows_array.view(np.int8)
    cdef int64_t[::1] cuts = cuts_array
    cdef const int64_t[::1] limits = np.append(edges, A.n_rows)
    for chunk in prange(chunks.shape[0] - 1, nogil=True, num_threads=threads, schedule="dynamic"):
        for column in range(chunks[chunk], chunks[chunk + 1]):
            partition_column(A[0], column, &limits[0], n_bands, &values[0], &rows[0],
                             &cuts[column * n_bands])
    cuts[A.n_columns * n_bands] = A.starts[A.n_columns]
    return Columns(values_array, rows_array, columns.starts, A.n_rows, None, cuts_array)


cdef void partition_column(Matrix A, int64_t column, const int64_t* limits, int64_t n_bands,
                           char* values, char* rows, int64_t* cuts) noexcept nogil:
    cdef int64_t band, k, row, end = A.starts[column + 1], out = A.starts[column]
    for band in range(n_bands):
        cuts[band] = out
        for k in range(A.starts[column], end):
            if out == end:
                break
            # Always write, and keep the entry only if it belongs: a branch would mispredict.
            row = row_at(&A, column, k)
            if A.single:
                memcpy(values + 4 * out, <const char*>A.values + 4 * k, 4)
            else:
                memcpy(values + 8 * out, <const char*>A.values + 8 * k, 8)
            if A.layout == INT32:
                (<int32_t*>rows)[out] = <int32_t>row
            else:
                (<int64_t*>rows)[out] = row
            out += (row >= limits[band]) & (row < limits[band + 1])


def moments(Columns columns, const int64_t[::1] subset, const double[::1] weights,
            int64_t anchor, int threads):
    """Return the shift, weighted sum and weighted sum of squares of each column in `subset`.

    With ``anchor >= 0``, a row of positive weight, the columns must be full and are shifted
    by their mean. The mean is measured from the anchor's value, so that a constant column
    becomes exactly zero. Otherwise the columns keep the shifts they have.
    """
    cdef const Matrix* A = &columns.matrix
    cdef const double* w = first_or_null(weights)
    cdef double shift, total = A.n_rows if weights is None else np.sum(weights)
    cdef int64_t position, column, k, grain = grain_of(subset.shape[0], threads)
    result = np.empty((subset.shape[0], 3))
    cdef double[:, ::1] out = result
    for position in prange(subset.shape[0], nogil=True, num_threads=threads,
                           schedule="dynamic", chunksize=grain):
        column = subset[position]
        shift = shift_of(A, column)
        if anchor >= 0:
            k = A.starts[column]
            if A.layout == DENSE:
                k = k + anchor
            while row_at(A, column, k) != anchor:
                k = k + 1
            shift = value_at(A, k)
            A.moments(A, column, shift, w, &out[position, 1])
            shift = shift + out[position, 1] / total
        out[position, 0] = shift
        A.moments(A, column, shift, w, &out[position, 1])
    return result
