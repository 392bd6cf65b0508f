"""Products of a subset of columns with vectors."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from .columns cimport Columns, Matrix, axpy, dot, first_or_null, has_long_columns, prefetch_segment
from .losses cimport Loss
from .team cimport grain_of


cdef enum:
    AHEAD = 3  # columns between a prefetch and its use
    RUN = 256  # rows whose losses are found together


cdef inline int64_t reach_of(const Matrix* A, int64_t count) noexcept:
    """How many columns ahead to prefetch. Short ones that stand close together need none."""
    if has_long_columns(A):
        return AHEAD
    return 0 if 4 * count > A.n_columns else 3 * AHEAD


def correlate(Columns columns, const int64_t[::1] subset, const double[:, ::1] vectors,
              int threads):
    """Return the inner product of each column in `subset` with each row of `vectors`."""
    cdef const Matrix* A = &columns.matrix
    cdef int64_t position, column, task, count = subset.shape[0], grain = grain_of(count, threads)
    cdef int64_t ahead = reach_of(A, count)
    result = np.empty((count, vectors.shape[0]))
    cdef double[:, ::1] out = result
    for position in prange(count, nogil=True, num_threads=threads, schedule="dynamic",
                           chunksize=grain):
        if ahead:
            column = subset[min(position + ahead, count - 1)]
            prefetch_segment(A, A.starts[column], A.starts[column + 1])
        column = subset[position]
        for task in range(vectors.shape[0]):
            out[position, task] = dot(A, column, A.starts[column], A.starts[column + 1],
                                      &vectors[task, 0])
    return result


def accumulate(Columns columns, const int64_t[::1] subset, const double[::1] factors,
               const double[::1] weights, double[::1] vector, int threads):
    """Add the combination of `subset` with `factors`, times `weights`, to `vector`."""
    cdef const Matrix* A = &columns.matrix
    cdef const double* w = first_or_null(weights)
    cdef const int64_t* cuts
    cdef int64_t position, ahead = reach_of(A, subset.shape[0])
    cdef int lane, first, end, lanes = min(threads, A.n_bands)
    for lane in prange(lanes, nogil=True, num_threads=threads):
        first, end = lane * A.n_bands // lanes, (lane + 1) * A.n_bands // lanes
        for position in range(subset.shape[0]):
            if ahead and position + ahead < subset.shape[0] and factors[position + ahead] != 0.0:
                cuts = A.cuts + subset[position + ahead] * A.n_bands
                prefetch_segment(A, cuts[first], cuts[end])
            if factors[position] != 0.0:
                cuts = A.cuts + subset[position] * A.n_bands
                axpy(A, subset[position], cuts[first], cuts[end], factors[position], w, &vector[0])


def in_bands(Columns columns, const int64_t[::1] edges, bint constant, const double[:, ::1] x,
             double[:, ::1] margins, Loss loss, const double[:, ::1] slopes, int threads):
    """`Panels.products` for one task and all columns. Each band of rows stays on one core."""
    cdef const Matrix* A = &columns.matrix
    cdef const int64_t* cuts
    cdef int64_t column, row, count = A.n_columns
    cdef int band
    cdef bint moves = x is not None, evaluates = loss is not None, pulls = slopes is not None
    cdef double total
    parts = np.zeros((A.n_bands, count + 16))
    cdef double[:, ::1] out = parts
    for band in prange(A.n_bands, nogil=True, num_threads=threads):
        for column in range(count * moves):
            if x[column, 0] != 0.0:
                cuts = A.cuts + column * A.n_bands + band
                axpy(A, column, cuts[0], cuts[1], x[column, 0], NULL, &margins[0, 0])
        for row in range(edges[band], edges[band + 1] * (moves and constant)):
            margins[0, row] += x[count, 0]
        row = edges[band]
        while evaluates and row < edges[band + 1]:
            out[band, count + 1] += loss.evaluate(row, min(row + RUN, edges[band + 1]))
            row = row + RUN
        for column in range(count * pulls):
            cuts = A.cuts + column * A.n_bands + band
            out[band, column] = dot(A, column, cuts[0], cuts[1], &slopes[0, 0])
        total = 0.0
        for row in range(edges[band], edges[band + 1] * (pulls and constant)):
            total = total + slopes[0, row]
        out[band, count] = total
    sums = parts.sum(axis=0)
    return float(sums[count + 1]), sums[:count + constant, None]


def correlate_each(Columns columns, const int64_t[::1] subset, const double[:, ::1] vectors,
                   int threads):
    """As `correlate`, with each column of `vectors`."""
    cdef const Matrix* A = &columns.matrix
    cdef int64_t position, column, count = subset.shape[0], grain = grain_of(count, threads)
    result = np.empty((count, vectors.shape[1]))
    cdef double[:, ::1] out = result
    for position in prange(count, nogil=True, num_threads=threads, schedule="dynamic",
                           chunksize=grain):
        column = subset[position]
        A.dot_each(A, column, A.starts[column], A.starts[column + 1], vectors.shape[1],
                   &vectors[0, 0], &out[position, 0])
    return result


def accumulate_each(Columns columns, const int64_t[::1] subset, const double[:, ::1] factors,
                    const double[::1] weights, double[:, ::1] vectors, int threads):
    """As `accumulate`, for each column of `factors` and of `vectors`."""
    cdef const Matrix* A = &columns.matrix
    cdef const double* w = first_or_null(weights)
    cdef const int64_t* cuts
    cdef int64_t position
    cdef int lane, first, end, lanes = min(threads, A.n_bands)
    for lane in prange(lanes, nogil=True, num_threads=threads):
        first, end = lane * A.n_bands // lanes, (lane + 1) * A.n_bands // lanes
        for position in range(subset.shape[0]):
            cuts = A.cuts + subset[position] * A.n_bands
            A.axpy_each(A, subset[position], cuts[first], cuts[end], vectors.shape[1],
                        &factors[position, 0], w, &vectors[0, 0])
