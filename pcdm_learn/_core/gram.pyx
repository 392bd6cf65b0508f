"""Transposes and Gram matrices of a subset of columns."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

from .columns cimport (
    DENSE, Columns, Matrix, axpy, dot, first_or_null, prefetch_entry, row_at, shift_of, value_at
)
from .floats cimport real, stored


cdef extern from "short_rows.h" nogil:
    void pcdm_outer(const Matrix* A, int64_t row, double weight, double* G, int64_t size,
                    double* last)

ctypedef fused index:
    int32_t
    int64_t


cdef enum:
    TILE = 32
    TALL = 512  # rows of a tile of a dense transpose
    WIDE = 16  # and its columns
    AHEAD = 4  # rows that are prefetched


def transpose(Columns columns, const int64_t[::1] subset, dtype, int threads, bint ones=False):
    """Return the rows of `subset`, shifts applied, as columns of type `dtype`; with `ones`, and
    then a column of ones."""
    cdef const Matrix* A = &columns.matrix
    cdef int64_t count = subset.shape[0]
    cdef bint all_ones = columns.ones and A.shifts == NULL
    if A.layout == DENSE:
        starts = np.arange(A.n_rows + 1, dtype=np.int64) * count
        values, rows = np.empty((A.n_rows + ones) * count, dtype), None
        transpose_dense(columns, subset, values, threads)
    else:
        starts = count_rows(columns, subset, threads)
        rows = np.empty(starts[A.n_rows] + ones * count, np.int32 if count < 2**31 else np.int64)
        values = columns.shared_ones(len(rows), dtype) if all_ones and not ones else None
        shared = values is not None
        values = values if shared else np.empty(len(rows), dtype)
        transpose_sparse(columns, subset, starts[:A.n_rows].copy(),
                         np.empty(0, dtype) if shared else values, rows, threads)
    if ones:
        values[starts[A.n_rows]:], starts = 1.0, np.append(starts, len(values))
        if rows is not None:
            rows[starts[A.n_rows]:] = np.arange(count)
    return Columns(values, rows, starts, count, ones=all_ones)


def count_rows(Columns columns, const int64_t[::1] subset, int threads):
    cdef Matrix A = columns.matrix
    cdef int64_t position, column, k
    cdef int band
    result = np.zeros(A.n_rows + 1, np.int64)
    cdef int64_t[::1] counts = result
    for band in prange(A.n_bands, nogil=True, num_threads=threads):
        for position in range(subset.shape[0]):
            column = subset[position]
            for k in range(A.cuts[column * A.n_bands + band],
                           A.cuts[column * A.n_bands + band + 1]):
                counts[row_at(&A, column, k) + 1] += 1
    return np.cumsum(result, out=result)


def transpose_sparse(Columns columns, const int64_t[::1] subset, int64_t[::1] ends,
                     real[::1] values, index[::1] rows, int threads):
    """Empty `values` are not wanted."""
    cdef Matrix A = columns.matrix
    cdef int64_t position, column, k, row, out
    cdef double shift
    cdef int band
    for band in prange(A.n_bands, nogil=True, num_threads=threads):
        for position in range(subset.shape[0]):
            column = subset[position]
            shift = shift_of(&A, column)
            for k in range(A.cuts[column * A.n_bands + band],
                           A.cuts[column * A.n_bands + band + 1]):
                row = row_at(&A, column, k)
                out = ends[row]
                ends[row] = out + 1
                if values.shape[0]:
                    values[out] = <real>(value_at(&A, k) - shift)
                rows[out] = <index>position


def transpose_dense(Columns columns, const int64_t[::1] subset, real[::1] values, int threads):
    """Each thread fills a run of the result, so that no two fault the same pages in."""
    cdef const Matrix* A = &columns.matrix
    cdef int64_t tile, top, left, count = subset.shape[0]
    cdef int64_t tall = (A.n_rows + TALL - 1) // TALL, wide = (count + WIDE - 1) // WIDE
    for tile in prange(tall * wide, nogil=True, num_threads=threads, schedule="static"):
        top, left = tile // wide * TALL, tile % wide * WIDE
        if A.single:
            turn_tile(A, <const float*>A.values + top, min(TALL, A.n_rows - top), &subset[left],
                      min(WIDE, count - left), &values[top * count + left], count)
        else:
            turn_tile(A, <const double*>A.values + top, min(TALL, A.n_rows - top), &subset[left],
                      min(WIDE, count - left), &values[top * count + left], count)


cdef void turn_tile(const Matrix* A, const stored* values, int64_t height, const int64_t* columns,
                    int64_t width, real* out, int64_t stride) noexcept nogil:
    cdef const stored* lines[WIDE]
    cdef double shifts[WIDE]
    cdef int64_t row, k
    for k in range(width):
        lines[k], shifts[k] = values + columns[k] * A.n_rows, shift_of(A, columns[k])
    for row in range(height):
        for k in range(width):
            out[row * stride + k] = <real>(lines[k][row] - shifts[k])


cdef object total_of(parts):
    return parts[0] if len(parts) == 1 else parts.sum(axis=0)


def symmetric_sum(real[:, :, ::1] parts):
    """Sum some matrices and their transposes, but for the diagonals, which are already whole."""
    cdef int64_t lane, top, left, i, j, size = parts.shape[1]
    first = np.asarray(parts)[0]
    result = first if parts.shape[0] == 1 else np.empty_like(first)
    cdef real[:, ::1] G = result
    cdef double total
    with nogil:
        for top in range(size // TILE + 1):
            for left in range(top + 1):
                for i in range(top * TILE, min((top + 1) * TILE, size)):
                    for j in range(left * TILE, min((left + 1) * TILE, i + 1)):
                        total = 0.0
                        for lane in range(parts.shape[0]):
                            total += parts[lane, i, j] + (i != j) * parts[lane, j, i]
                        G[i, j] = G[j, i] = total
    return result


def gram_of_rows(Columns rows, const int64_t[::1] subset, const double[::1] weights, int lanes,
                 int threads, bint constant=False):
    """Sum the outer products of the sparse `rows` in `subset`, one weight each, in `lanes`
    fixed shares. With `constant`, each row ends in a further 1."""
    cdef const Matrix* R = &rows.matrix
    cdef const double* w = first_or_null(weights)
    cdef int64_t position, row, size = R.n_rows + constant, count = subset.shape[0]
    cdef double weight
    cdef int lane
    parts = np.zeros((lanes, size, size))
    cdef double[:, :, ::1] G = parts
    cdef double* last
    for lane in prange(lanes, nogil=True, num_threads=threads):
        last = &G[lane, size - 1, 0] if constant else NULL
        for position in range(count * lane // lanes, count * (lane + 1) // lanes):
            row, weight = subset[position], 1.0 if w == NULL else w[position]
            prefetch_entry(R, R.starts[subset[min(position + AHEAD, count - 1)]])
            pcdm_outer(R, row, weight, &G[lane, 0, 0], size, last)
            if constant:
                last[size - 1] += weight
    return symmetric_sum(parts)


def gram_of_part(Columns rows, const int64_t[::1] kept, const double[::1] weights, int lanes,
                 int threads):
    """The same for all rows that have weight, on the few entries at the places `kept`."""
    cdef Matrix R = rows.matrix
    cdef int64_t row, k, i, j, count, size = kept.shape[0]
    cdef double term
    cdef int lane
    numbers, parts = np.full(R.n_rows, -1, np.intc), np.zeros((lanes, size, size))
    numbers[kept] = np.arange(size)
    cdef const int[::1] number = numbers
    cdef double[:, :, ::1] G = parts
    cdef int[:, ::1] places = np.empty((lanes, size + 32), np.intc)
    cdef double[:, ::1] values = np.empty((lanes, size + 32))
    for lane in prange(lanes, nogil=True, num_threads=threads):
        for row in range(R.n_columns * lane // lanes, R.n_columns * (lane + 1) // lanes):
            count = 0
            for k in range(R.starts[row], R.starts[row + 1] * (weights[row] != 0.0)):
                places[lane, count] = number[row_at(&R, row, k)]
                values[lane, count] = value_at(&R, k)
                count = count + (places[lane, count] >= 0)
            for i in range(count):
                term = weights[row] * values[lane, i]
                for j in range(i + 1):
                    G[lane, places[lane, i], places[lane, j]] += term * values[lane, j]
    return symmetric_sum(parts)


def cross(Columns few, Columns many, const double[::1] weights, int lanes, int threads):
    """The weighted inner products of two sets of sparse columns, each given by its `transpose`."""
    cdef const Matrix* F = &few.matrix
    cdef const Matrix* M = &many.matrix
    cdef const double* w = first_or_null(weights)
    cdef int64_t row, k
    cdef int lane
    parts = np.zeros((lanes, few.n_rows, many.n_rows))
    cdef double[:, :, ::1] out = parts
    for lane in prange(lanes, nogil=True, num_threads=threads):
        for row in range(F.n_columns * lane // lanes, F.n_columns * (lane + 1) // lanes):
            prefetch_entry(M, M.starts[min(row + AHEAD, M.n_columns)])
            for k in range(F.starts[row], F.starts[row + 1]):
                axpy(M, row, M.starts[row], M.starts[row + 1],
                     value_at(F, k) * (1.0 if w == NULL else w[row]), NULL,
                     &out[lane, row_at(F, row, k), 0])
    return total_of(parts)


def block_grams(Columns columns, const int64_t[::1] firsts, int64_t size,
                const double[::1] weights, int threads):
    """The weighted Gram matrices of the runs of `size` columns that start at `firsts`."""
    cdef const Matrix* A = &columns.matrix
    cdef const double* w = first_or_null(weights)
    cdef int64_t block
    result = np.empty((firsts.shape[0], size, size))
    cdef double[:, :, ::1] G = result
    # Each lane has a vector of all rows, and together they must stay smaller than the matrix.
    cdef int lane, lanes = min(threads, max(2, A.starts[A.n_columns] // (4 * A.n_rows)))
    cdef double[:, ::1] scratch = np.zeros((lanes, A.n_rows))
    for lane in prange(lanes, nogil=True, num_threads=threads):
        block = lane
        while block < firsts.shape[0]:
            fill_block(A, firsts[block], size, w, &scratch[lane, 0], &G[block, 0, 0])
            block = block + lanes
    return result


cdef void fill_block(const Matrix* A, int64_t first, int64_t size, const double* weights,
                     double* spread, double* G) noexcept nogil:
    cdef int64_t i, j, k, column, other
    for i in range(size):
        column = first + i
        axpy(A, column, A.starts[column], A.starts[column + 1], 1.0, weights, spread)
        for j in range(size):
            # Of each pair, the shorter column is the one that is read.
            other = first + j
            k = A.starts[column + 1] - A.starts[column] - A.starts[other + 1] + A.starts[other]
            if k > 0 or (k == 0 and j <= i):
                G[i * size + j] = G[j * size + i] = dot(
                    A, other, A.starts[other], A.starts[other + 1], spread)
        for k in range(A.starts[column], A.starts[column + 1]):
            spread[row_at(A, column, k)] = 0.0


def submatrix(const double[:, ::1] G, const int64_t[::1] places):
    cdef int64_t i, j, size = places.shape[0]
    result = np.empty((size, size))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(size):
            for j in range(size):
                out[i, j] = G[places[i], places[j]]
    return result


def with_unit_diagonal(const double[:, ::1] G, const double[::1] scale):
    """The upper triangle of G, scaled on both sides, with ones on the diagonal."""
    cdef int64_t i, j, size = G.shape[0]
    result = np.zeros((size, size))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(size):
            out[i, i] = 1.0
            for j in range(i + 1, size):
                out[i, j] = G[i, j] * scale[i] * scale[j]
    return result
