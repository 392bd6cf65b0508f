/* Which entries of a dense line differ from their levels, as one bit each. */
#ifndef PCDM_MARKS_H
#define PCDM_MARKS_H
#include <string.h>

#include "team.h"

#if defined(__GNUC__)
#define pcdm_lowest_bit(word) __builtin_ctzll(word)
#else
PCDM_INLINE int pcdm_lowest_bit(uint64_t word) {
    int place = 0;
    while (!(word >> place & 1)) place++;
    return place;
}
#endif

/* Of 64 bytes that are 0 or 1. A product gathers eight of them in its top byte. */
PCDM_INLINE uint64_t gather_flags(const uint8_t *flags, int64_t *count) {
    const uint16_t probe = 1;
    const uint64_t gather = *(const uint8_t *)&probe ? 0x0102040810204080ULL : 0x8040201008040201ULL;
    uint64_t word = 0, sums = 0, eight;
    for (int k = 0; k < 8; k++) {
        memcpy(&eight, flags + 8 * k, 8);
        word |= (eight * gather) >> 56 << 8 * k;
        sums += eight;
    }
    *count += (sums * 0x0101010101010101ULL) >> 56;
    return word;
}

/* Returns how many differ. The levels move on by `stride` with each word. */
#define PCDM_MARK(name, target, type)                                                        \
    target static int64_t name(const void *line, const void *levels, int64_t stride,         \
                               int64_t length, uint64_t *words) {                            \
        const type *x = (const type *)line, *level = (const type *)levels;                   \
        int64_t count = 0;                                                                   \
        uint8_t flags[64];                                                                   \
        for (; length >= 64; length -= 64, x += 64, level += stride) {                       \
            for (int k = 0; k < 64; k++) flags[k] = x[k] != level[k];                        \
            *words++ = gather_flags(flags, &count);                                          \
        }                                                                                    \
        if (length) {                                                                        \
            memset(flags, 0, 64);                                                            \
            for (int k = 0; k < length; k++) flags[k] = x[k] != level[k];                    \
            *words = gather_flags(flags, &count);                                            \
        }                                                                                    \
        return count;                                                                        \
    }

#define PCDM_MARKS(isa, target)                \
    PCDM_MARK(mark_byte_##isa, target, uint8_t) \
    PCDM_MARK(mark_long_##isa, target, int64_t) \
    PCDM_MARK(mark_float_##isa, target, float)  \
    PCDM_MARK(mark_double_##isa, target, double)

PCDM_MARKS(portable, )
PCDM_MARKS(wide, PCDM_WIDE)

typedef int64_t (*pcdm_marker)(const void *, const void *, int64_t, int64_t, uint64_t *);

static pcdm_marker pcdm_marker_of(int size, int floating, int avx2) {
    if (!floating && size == 1) return avx2 ? mark_byte_wide : mark_byte_portable;
    if (!floating) return avx2 ? mark_long_wide : mark_long_portable;
    if (size == 4) return avx2 ? mark_float_wide : mark_float_portable;
    return avx2 ? mark_double_wide : mark_double_portable;
}
#endif
