"""The Gram matrix of zeros and ones, by counting bits: 64 rows at a time, and exactly."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t, uint64_t

from .columns cimport Columns, Matrix, row_at

from .columns import instruction_set


cdef extern from "bits.h" nogil:
    const int64_t PANEL "PCDM_MOST_WORDS"
    int64_t pcdm_common_bits(const uint64_t* a, const uint64_t* b, int64_t count, bint avx2)

cdef enum:
    LINE = 8  # words of a cache line

cdef bint AVX2 = instruction_set() != "portable"


cdef object no_bits(int64_t size, int64_t n_rows):
    """An odd number of lines a column, or all would fall on the same places of the cache."""
    return np.zeros((size, ((n_rows + 64 * LINE - 1) // (64 * LINE) | 1) * LINE), np.uint64)


def of_columns(Columns columns, const int64_t[::1] subset, int threads):
    """The bits of the columns in `subset`, a row of words each."""
    cdef Matrix A = columns.matrix
    cdef uint64_t[:, ::1] bits = no_bits(subset.shape[0], A.n_rows)
    cdef int64_t position, k, row
    for position in prange(subset.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
        for k in range(A.starts[subset[position]], A.starts[subset[position] + 1]):
            row = row_at(&A, subset[position], k)
            bits[position, row >> 6] |= <uint64_t>1 << (row & 63)
    return bits


def of_rows(Columns rows, const int64_t[::1] subset, bint constant, int threads):
    """The same for all columns, from the `rows` in `subset`. With `constant`, ones follow."""
    cdef Matrix R = rows.matrix
    cdef int64_t word, position, k, row, count = subset.shape[0]
    cdef uint64_t[:, ::1] bits = no_bits(R.n_rows + constant, count)
    cdef uint64_t bit
    for word in prange(bits.shape[1], nogil=True, num_threads=threads, schedule="static"):
        for position in range(64 * word, min(64 * word + 64, count)):
            row, bit = subset[position], <uint64_t>1 << (position & 63)
            for k in range(R.starts[row], R.starts[row + 1]):
                bits[row_at(&R, row, k), word] |= bit
            if constant:
                bits[R.n_rows, word] |= bit
    return bits


def gram(const uint64_t[:, ::1] bits, int threads):
    cdef int64_t panel, i, j, count, size = bits.shape[0], words = bits.shape[1]
    result = np.zeros((size, size))
    cdef double[:, ::1] G = result
    cdef int lane
    for lane in prange(threads, nogil=True, num_threads=threads):
        for panel in range((words + PANEL - 1) // PANEL):
            i, count = lane, min(PANEL, words - panel * PANEL)
            while i < size:
                for j in range(i + 1):
                    G[i, j] += pcdm_common_bits(&bits[i, panel * PANEL], &bits[j, panel * PANEL],
                                                count, AVX2)
                i = i + threads
    for i in range(size):
        for j in range(i):
            G[j, i] = G[i, j]
    return result
