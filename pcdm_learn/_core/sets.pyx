"""Random sets of blocks, from a generator that belongs to one fit."""

import numpy as np

from libc.stdint cimport int64_t, uint32_t, uint64_t


cdef inline uint64_t next_word(uint64_t* state) noexcept nogil:
    """SplitMix64."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t word = state[0]
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9ULL
    word = (word ^ (word >> 27)) * 0x94D049BB133111EBULL
    return word ^ (word >> 31)


cdef inline int64_t below(uint64_t* state, uint64_t bound) noexcept nogil:
    """A uniform integer in [0, bound), by multiplication and rare rejection."""
    cdef uint64_t product
    if bound >> 32:
        return next_word(state) % bound
    while True:
        product = (next_word(state) >> 32) * bound
        if <uint32_t>product >= bound or <uint32_t>product >= (1ULL << 32) % bound:
            return product >> 32


cdef inline double unit(uint64_t* state) noexcept nogil:
    return (next_word(state) >> 11) / 9007199254740992.0


cdef inline void take(uint64_t* source, int64_t* blocks, int64_t size, int64_t count,
                      int64_t* out) noexcept nogil:
    """The first `count` swaps of a shuffle of `blocks` in place: a draw costs only its size."""
    cdef uint64_t state = source[0]
    cdef int64_t taken, pick, block
    for taken in range(count):
        pick = taken + below(&state, size - taken)
        block = blocks[pick]
        blocks[pick] = blocks[taken]
        blocks[taken] = out[taken] = block
    source[0] = state


cdef inline int64_t cut(int64_t* bounds, int64_t n_sets, int64_t end, int64_t tau) noexcept nogil:
    """Add sets of `tau` until they reach `end`, and return how many there are then."""
    while bounds[n_sets] < end:
        bounds[n_sets + 1] = min(bounds[n_sets] + tau, end)
        n_sets += 1
    return n_sets


cdef class Random:
    """Set k of a draw is ``members[bounds[k]:bounds[k + 1]]``.

    Sizes and members have a stream each, so the sets do not depend on how many are drawn
    at a time.
    """

    def __init__(self, uint64_t seed):
        self.members = next_word(&seed)
        self.sizes = next_word(&seed)

    cdef void shuffle(self, int64_t* blocks, int64_t size) noexcept nogil:
        take(&self.members, blocks, size, size, blocks)

    def subsets(self, int64_t[::1] blocks, const int64_t[::1] bounds):
        """Return the members of independent uniform subsets of `blocks`."""
        result = np.empty(bounds[bounds.shape[0] - 1] + 1, np.int64)
        cdef int64_t[::1] members = result
        cdef int64_t k
        with nogil:
            for k in range(bounds.shape[0] - 1):
                take(&self.members, &blocks[0], blocks.shape[0], bounds[k + 1] - bounds[k],
                     &members[bounds[k]])
        return result[:bounds[bounds.shape[0] - 1]]

    def shuffles(self, int64_t[::1] blocks, int64_t tau, int64_t updates):
        """Return members and bounds: permutations of `blocks` in sets of `tau`, up to `updates`."""
        cdef int64_t count, start = 0, n_sets = 0, size = blocks.shape[0]
        members_array = np.empty(updates + tau, np.int64)
        bounds_array = np.zeros(updates // tau + updates // size + 3, np.int64)
        cdef int64_t[::1] members = members_array, bounds = bounds_array
        with nogil:
            while start < updates:
                count = min(size, (updates - start + tau - 1) // tau * tau)
                take(&self.members, &blocks[0], size, count, &members[start])
                start += count
                n_sets = cut(&bounds[0], n_sets, start, tau)
        return members_array[:start], bounds_array[:n_sets + 1]

    def at_rates(self, const int64_t[::1] blocks, const double[::1] rates, double[::1] phases,
                 int64_t tau, int64_t updates):
        """As `shuffles`, where each block comes up at even intervals, `rates` times in a pass.
        A pass goes in rounds, each a shuffle of the blocks whose `phases` have reached 1."""
        cdef int64_t k, due, count, start = 0, n_sets = 0, size = blocks.shape[0]
        cdef double interval = 1.0 / np.max(rates)
        members_array, bounds_array = np.empty((2, updates + tau + 1), np.int64)
        cdef int64_t[::1] members = members_array, bounds = bounds_array
        cdef int64_t[::1] places = np.empty(size, np.int64)
        with nogil:
            bounds[0] = 0
            while start < updates:
                due = 0
                for k in range(size):
                    phases[k] += interval * rates[k]
                    places[due] = k
                    due += phases[k] >= 1.0
                count = min(due, (updates - start + tau - 1) // tau * tau)
                take(&self.members, &places[0], due, count, &members[start])
                for k in range(start, start + count):
                    phases[members[k]] -= 1.0
                    members[k] = blocks[members[k]]
                start += count
                n_sets = cut(&bounds[0], n_sets, start, tau)
        return members_array[:start], bounds_array[:n_sets + 1]

    def uniform(self, int64_t count):
        result = np.empty(count)
        cdef double[::1] out = result
        cdef int64_t k
        for k in range(count):
            out[k] = unit(&self.sizes)
        return result

    def successes(self, int64_t trials, double chance, int64_t count):
        """Return `count` binomial numbers."""
        result = np.zeros(count, np.int64)
        cdef int64_t[::1] out = result
        cdef int64_t k
        for k in range(count * trials):
            out[k // trials] += unit(&self.sizes) < chance
        return result

    def distinct_counts(self, int64_t n_blocks, int64_t picks, int64_t count):
        """How many distinct blocks come up in `picks` picks with replacement, `count` times."""
        result = np.zeros(count, np.int64)
        cdef int64_t[::1] out = result
        cdef int64_t k
        for k in range(count * picks):
            out[k // picks] += below(&self.sizes, n_blocks) >= out[k // picks]
        return result
