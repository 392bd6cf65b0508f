"""A sparse copy of a dense matrix, less a level for each feature.

Its `lines` are samples or, `by_features`, features. One pass marks the entries that differ from
their levels, so the second reads only those.
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from .team cimport grain_of, thread

from .columns import instruction_set


cdef extern from "marks.h" nogil:
    ctypedef int64_t (*Marker "pcdm_marker")(const void* line, const void* levels, int64_t stride,
                                             int64_t length, uint64_t* words) noexcept
    Marker marker_of "pcdm_marker_of"(int size, bint floating, bint avx2)
    int lowest_bit "pcdm_lowest_bit"(uint64_t word)

ctypedef fused entry:
    uint8_t
    int64_t
    float
    double

cdef bint AVX2 = instruction_set() != "portable"


def mark(const entry[:, ::1] lines, const entry[::1] levels, bint by_features, int threads):
    """Return the marks, and where each line's entries will start."""
    cdef int64_t line, k, count = lines.shape[0], length = lines.shape[1]
    cdef int64_t grain = grain_of(count, threads)
    cdef Marker marker = marker_of(sizeof(entry), entry is float or entry is double, AVX2)
    marks_array = np.empty((count, (length + 63) // 64), np.uint64)
    starts_array = np.zeros(count + 1, np.int64)
    cdef uint64_t[:, ::1] marks = marks_array
    cdef int64_t[::1] starts = starts_array
    cdef entry[:, ::1] repeated = np.empty((threads, 128), np.asarray(levels).dtype)
    cdef const entry* level
    for line in prange(count, nogil=True, num_threads=threads, schedule="dynamic",
                       chunksize=grain):
        level = &levels[0]
        if by_features:
            level = &repeated[thread(), 0]
            for k in range(64):
                (<entry*>level)[k] = levels[line]
        starts[line + 1] = marker(&lines[line, 0], level, 0 if by_features else 64, length,
                                  &marks[line, 0])
    return marks_array, np.cumsum(starts_array, out=starts_array)


def gather(const entry[:, ::1] lines, const entry[::1] levels, bint by_features,
           const uint64_t[:, ::1] marks, const int64_t[::1] starts, int threads):
    """Return the values and their places in their lines."""
    cdef int64_t line, word, place, out, count = lines.shape[0], grain = grain_of(count, threads)
    cdef uint64_t bits
    values_array, places_array = np.empty(starts[count]), np.empty(starts[count], np.int32)
    cdef double[::1] values = values_array
    cdef int32_t[::1] places = places_array
    for line in prange(count, nogil=True, num_threads=threads, schedule="dynamic",
                       chunksize=grain):
        out = starts[line]
        for word in range(marks.shape[1]):
            bits = marks[line, word]
            while bits:
                place = 64 * word + lowest_bit(bits)
                places[out] = <int32_t>place
                values[out] = (<double>lines[line, place]
                               - <double>levels[line if by_features else place])
                bits, out = bits & (bits - 1), out + 1
    return values_array, places_array
