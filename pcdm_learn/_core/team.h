/* What the threads of one parallel region need: identity, a barrier, prefetching. */
#ifndef PCDM_TEAM_H
#define PCDM_TEAM_H

#include <stdint.h>

#ifdef _OPENMP
#include <omp.h>
#define PCDM_OPENMP _OPENMP
#define pcdm_thread() omp_get_thread_num()
#define pcdm_team_size() omp_get_num_threads()
#define pcdm_max_threads() omp_get_max_threads()
#else
#define PCDM_OPENMP 0
#define pcdm_thread() 0
#define pcdm_team_size() 1
#define pcdm_max_threads() 1
#endif

#if defined(__GNUC__)
#define PCDM_INLINE static inline __attribute__((always_inline))
/* Without the empty asm, GCC drops calls to a function that does nothing but prefetch. */
#define pcdm_prefetch(address) \
    do { __builtin_prefetch(address, 0, 2); __asm__ volatile(""); } while (0)
#else
#define PCDM_INLINE static inline
#define pcdm_prefetch(address) ((void)0)
#endif

/* Threads' counters stand this many int64 apart: two cache lines, which load as a pair. */
#define PCDM_SPACING 16

#if defined(_OPENMP) && defined(__GNUC__) && !defined(_WIN32)
#include <sched.h>

/* Each thread posts the number of its meeting and waits until all have posted it.
   After a short spin it yields its core, in case the others are waiting for one. */
static inline void pcdm_meet(int64_t *posted, int me, int team, int64_t meeting) {
    __atomic_store_n(posted + me * PCDM_SPACING, meeting, __ATOMIC_RELEASE);
    for (int other = 0; other < team; other++) {
        int spins = 0;
        while (__atomic_load_n(posted + other * PCDM_SPACING, __ATOMIC_ACQUIRE) < meeting) {
            if (spins < 200) {
                spins++;
#if defined(__x86_64__)
                __builtin_ia32_pause();
#endif
            } else {
                sched_yield();
            }
        }
    }
}
#else
static inline void pcdm_meet(int64_t *posted, int me, int team, int64_t meeting) {
#ifdef _OPENMP
#pragma omp barrier
#endif
}
#endif

#endif
