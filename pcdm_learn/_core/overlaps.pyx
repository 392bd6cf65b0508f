"""How blocks share rows: the sums that the ESOs are made of. Stored zeros touch nothing."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from .columns cimport Columns, Matrix, row_at, shift_of, value_at


def row_sums(Columns columns, const int64_t[::1] subset, const int64_t[::1] owners,
             bint squares, int threads):
    """For each row, the number of blocks that touch it, or else its sum of squares.

    ``owners[p]`` names the block of ``subset[p]``; a block's columns stand together.
    """
    cdef const Matrix* A = &columns.matrix
    cdef int band
    result = np.zeros(A.n_rows)
    cdef double[::1] out = result
    cdef int64_t[::1] last_owner = None if owners is None else np.full(A.n_rows, -1, np.int64)
    cdef int64_t* last = NULL if owners is None else &last_owner[0]
    cdef int64_t position
    for band in prange(A.n_bands, nogil=True, num_threads=threads):
        for position in range(subset.shape[0]):
            add_segment(A[0], subset[position], band, -1 if last == NULL else owners[position],
                        last, squares, &out[0])
    return result


cdef inline void add_segment(Matrix A, int64_t column, int band, int64_t owner, int64_t* last,
                             bint squares, double* out) noexcept nogil:
    cdef int64_t k, row
    cdef double value, shift = shift_of(&A, column)
    for k in range(A.cuts[column * A.n_bands + band], A.cuts[column * A.n_bands + band + 1]):
        value = value_at(&A, k) - shift
        row = row_at(&A, column, k)
        if squares:
            out[row] += value * value
        elif value != 0.0 and (last == NULL or last[row] != owner):
            out[row] += 1.0
            if last != NULL:
                last[row] = owner


def touched_sums(Columns columns, const int64_t[::1] subset, const int64_t[::1] owners,
                 const double[::1] factors):
    """For each column, sum `factors` over the rows that it is first of its block to touch."""
    cdef Matrix A = columns.matrix
    cdef int64_t position, column, k, row, owner
    result = np.zeros(subset.shape[0])
    cdef double[::1] out = result
    cdef int64_t[::1] last = np.full(A.n_rows, -1, np.int64)
    with nogil:
        for position in range(subset.shape[0]):
            column = subset[position]
            owner = position if owners is None else owners[position]
            for k in range(A.starts[column], A.starts[column + 1]):
                row = row_at(&A, column, k)
                if value_at(&A, k) != shift_of(&A, column) and last[row] != owner:
                    out[position] += factors[row]
                    last[row] = owner
    return result


def part_sums(Columns columns, const int64_t[::1] subset, const int64_t[::1] owners,
              const int64_t[::1] bounds, const double[::1] weights):
    """For columns in parts ``subset[bounds[k]:bounds[k + 1]]``, count in each row the blocks
    of the same part. Return each column's weighted squares summed with those counts, and
    the largest count in its part."""
    cdef Matrix A = columns.matrix
    cdef int64_t part, position, column, k, row
    cdef double value, most
    sums_array, largest_array = np.zeros(subset.shape[0]), np.zeros(subset.shape[0])
    cdef double[::1] sums = sums_array, largest = largest_array, counts = np.zeros(A.n_rows)
    cdef int64_t[::1] last = np.full(A.n_rows, -1, np.int64)
    cdef int band
    for part in range(bounds.shape[0] - 1):
        most = 1.0
        for position in range(bounds[part], bounds[part + 1]):
            for band in range(A.n_bands):
                add_segment(A, subset[position], band, owners[position], &last[0], False,
                            &counts[0])
        for position in range(bounds[part], bounds[part + 1]):
            column = subset[position]
            for k in range(A.starts[column], A.starts[column + 1]):
                row, value = row_at(&A, column, k), value_at(&A, k) - shift_of(&A, column)
                sums[position] += weights[row] * counts[row] * value * value
                if weights[row] > 0.0:
                    most = max(most, counts[row])
        for position in range(bounds[part], bounds[part + 1]):
            largest[position], column = most, subset[position]
            for k in range(A.starts[column], A.starts[column + 1]):
                counts[row_at(&A, column, k)] = 0.0
    return sums_array, largest_array
