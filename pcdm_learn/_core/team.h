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
#define pcdm_prefetch_to(locality, address) \
    do { __builtin_prefetch(address, 0, locality); __asm__ volatile(""); } while (0)
#else
#define PCDM_INLINE static inline
#define pcdm_prefetch_to(locality, address) ((void)0)
#endif
/* Streams stop at the second cache, so that they leave the first to the vectors. */
#define pcdm_prefetch(address) pcdm_prefetch_to(2, address)
#define pcdm_prefetch_near(address) pcdm_prefetch_to(3, address)

#if defined(__GNUC__) && defined(__x86_64__)
#define PCDM_WIDE __attribute__((target("avx2,fma")))
#else
#define PCDM_WIDE
#endif

/* The CPU that runs the caller, or -1 if that is not known. */
#ifdef __linux__
#include <sched.h>
#define pcdm_cpu() sched_getcpu()
#else
#define pcdm_cpu() (-1)
#endif

/* Threads' counters stand this many int64 apart: two cache lines, which load as a pair. */
#define PCDM_SPACING 16

#if defined(_OPENMP) && defined(__GNUC__) && !defined(_WIN32)
#include <time.h>

/* Longer than a nap takes, or two threads would keep putting each other to sleep. */
#define PCDM_SPIN_NS 100000

static inline int64_t pcdm_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * (int64_t)1000000000 + now.tv_nsec;
}

/* Each thread posts the number of its meeting and waits until all have posted it.
   After a long spin it naps, in case the others are waiting for a core. Yielding instead
   would hand any busy process a whole time slice at every meeting.
   Returns the nanoseconds of a wait that came to naps. */
static inline int64_t pcdm_meet(int64_t *posted, int me, int team, int64_t meeting) {
    const struct timespec nap = {0, 1000};
    int64_t spins = 0, since = 0, waited = 0;
    __atomic_store_n(posted + me * PCDM_SPACING, meeting, __ATOMIC_RELEASE);
    for (int other = 0; other < team; other++) {
        while (__atomic_load_n(posted + other * PCDM_SPACING, __ATOMIC_ACQUIRE) < meeting) {
            if (++spins == 64) since = pcdm_now();
            if (spins > 64 && pcdm_now() - since > PCDM_SPIN_NS) {
                nanosleep(&nap, NULL);
                waited = pcdm_now() - since;
            }
#if defined(__x86_64__)
            __builtin_ia32_pause();
#endif
        }
    }
    return waited;
}
#else
static inline int64_t pcdm_meet(int64_t *posted, int me, int team, int64_t meeting) {
#ifdef _OPENMP
#pragma omp barrier
#endif
    return 0;
}
#endif

#endif
