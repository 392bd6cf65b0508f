from libc.stdint cimport int64_t, uint64_t


cdef class Random:
    cdef uint64_t members, sizes

    cdef void shuffle(self, int64_t* blocks, int64_t size) noexcept nogil
