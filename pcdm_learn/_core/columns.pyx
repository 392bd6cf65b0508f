# distutils: define_macros=PCDM_INSTANTIATE=1
"""One view of dense and CSC columns, cut into bands of rows, one band a thread."""

import os

import numpy as np

from cython.parallel cimport prange
from libc.string cimport memcpy


cdef extern from "segment.h":
    bint pcdm_has_avx2()
    void pcdm_bind(Matrix* A, bint avx2)


cdef bint AVX2 = pcdm_has_avx2() and os.environ.get("PCDM_SIMD") != "portable"


def instruction_set():
    return "AVX2 and FMA" if AVX2 else "portable"


cdef const void* address(array) except? NULL:
    if array is None:
        return NULL
    if not array.flags.c_contiguous:
        raise ValueError("The core needs contiguous arrays.")
    return <const void*><size_t>array.__array_interface__["data"][0]


cdef class Columns:
    """Column i holds ``values[starts[i]:starts[i + 1]] - shifts[i]``; no `rows` means dense."""

    def __init__(self, values, rows, starts, n_rows, shifts=None, cuts=None, ones=False,
                 threads=1):
        self.ones = ones
        self.values, self.rows, self.starts, self.shifts = values, rows, starts, shifts
        self.cuts = starts if cuts is None else cuts
        self.n_rows = self.matrix.n_rows = n_rows
        self.n_columns = self.matrix.n_columns = len(starts) - 1
        self.n_bands = self.matrix.n_bands = max(1, (len(self.cuts) - 1) // max(1, self.n_columns))
        self.threads = max(threads, self.n_bands)
        self.matrix.values = address(values)
        self.matrix.rows = address(rows)
        self.matrix.starts = <const int64_t*>address(starts)
        self.matrix.shifts = <const double*>address(shifts)
        self.matrix.cuts = <const int64_t*>address(self.cuts)
        self.matrix.single = values.dtype == np.float32
        self.matrix.type = ONES if ones else SINGLE if self.matrix.single else DOUBLE
        self.matrix.layout = DENSE if rows is None else INT32 if rows.itemsize == 4 else INT64
        pcdm_bind(&self.matrix, AVX2)

    def count_entries(self, const int64_t[::1] subset):
        cdef int64_t k, total = 0
        for k in range(subset.shape[0]):
            total += self.matrix.starts[subset[k] + 1] - self.matrix.starts[subset[k]]
        return total

    cdef object shared_ones(self, int64_t count, dtype):
        """The values of a copy with so many entries, if it can share these, and else None."""
        fits = self.ones and count <= len(self.values) and self.values.dtype == dtype
        return self.values[:count] if fits else None

    def take(self, const int64_t[::1] subset, int threads):
        """A compact copy of some columns, with their bands and shifts."""
        cdef const Matrix* A = &self.matrix
        cdef int64_t k, band, begin, length, count = subset.shape[0], filled = 0
        starts_array = np.empty(count + 1, np.int64)
        cuts_array = np.empty(count * A.n_bands + 1, np.int64)
        cdef int64_t[::1] starts = starts_array, cuts = cuts_array
        for k in range(count):
            begin, starts[k] = A.starts[subset[k]], filled
            for band in range(A.n_bands):
                cuts[k * A.n_bands + band] = filled + A.cuts[subset[k] * A.n_bands + band] - begin
            filled += A.starts[subset[k] + 1] - begin
        starts[count] = cuts[count * A.n_bands] = filled
        values = self.shared_ones(filled, self.values.dtype)
        cdef bint shared = values is not None
        values = values if shared else np.empty(filled, self.values.dtype)
        rows = None if self.rows is None else np.empty(filled, self.rows.dtype)
        cdef char* value_bytes = <char*>address(values)
        cdef char* row_bytes = <char*>address(rows)
        cdef int64_t wide = values.itemsize, deep = 0 if rows is None else rows.itemsize
        for k in prange(count, nogil=True, num_threads=threads, schedule="static"):
            begin, length = A.starts[subset[k]], starts[k + 1] - starts[k]
            if not shared:
                memcpy(value_bytes + wide * starts[k], <char*>A.values + wide * begin,
                       wide * length)
            if deep:
                memcpy(row_bytes + deep * starts[k], <char*>A.rows + deep * begin, deep * length)
        shifts = None if self.shifts is None else self.shifts[subset]
        return Columns(values, rows, starts_array, A.n_rows, shifts, cuts_array, self.ones,
                       self.threads)

    def shifted(self, shifts):
        return Columns(self.values, self.rows, self.starts, self.n_rows, shifts, self.cuts,
                       self.ones, self.threads)
