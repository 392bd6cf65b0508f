from libc.stdint cimport int64_t


cdef extern from "team.h" nogil:
    const int OPENMP "PCDM_OPENMP"
    const int SPACING "PCDM_SPACING"
    int thread "pcdm_thread"()
    int team_size "pcdm_team_size"()
    int max_threads "pcdm_max_threads"()
    int cpu "pcdm_cpu"()
    void prefetch "pcdm_prefetch"(const void* address)
    void prefetch_near "pcdm_prefetch_near"(const void* address)
    int64_t meet "pcdm_meet"(int64_t* posted, int me, int team, int64_t meeting)


cdef inline int64_t grain_of(int64_t count, int threads) noexcept nogil:
    """How many items a thread takes at a time from a shared loop."""
    return count // (32 * threads) + 1
