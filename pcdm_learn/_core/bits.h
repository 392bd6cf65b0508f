/* How many bits two runs of words have in common. Their length is a multiple of 4, and small
   enough that no byte of a sum overflows. */
#ifndef PCDM_BITS_H
#define PCDM_BITS_H
#include "team.h"

#define PCDM_MOST_WORDS 120

static int64_t common_bits(const uint64_t *a, const uint64_t *b, int64_t count) {
    int64_t total = 0;
    for (int64_t k = 0; k < count; k++) {
        uint64_t x = a[k] & b[k];
        x -= (x >> 1) & 0x5555555555555555ULL;
        x = (x & 0x3333333333333333ULL) + ((x >> 2) & 0x3333333333333333ULL);
        total += (((x + (x >> 4)) & 0x0f0f0f0f0f0f0f0fULL) * 0x0101010101010101ULL) >> 56;
    }
    return total;
}

#if defined(__GNUC__) && defined(__x86_64__)
#include <immintrin.h>

/* Each half of a byte looks up its count. */
PCDM_WIDE static int64_t common_bits_wide(const uint64_t *a, const uint64_t *b, int64_t count) {
    const __m256i half = _mm256_set1_epi8(15), zero = _mm256_setzero_si256();
    const __m256i counts = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    __m256i bytes = zero;
    for (int64_t k = 0; k < count; k += 4) {
        const __m256i x = _mm256_loadu_si256((const __m256i *)(a + k)) &
                          _mm256_loadu_si256((const __m256i *)(b + k));
        const __m256i low = _mm256_shuffle_epi8(counts, x & half);
        const __m256i high = _mm256_shuffle_epi8(counts, _mm256_srli_epi16(x, 4) & half);
        bytes = _mm256_add_epi8(bytes, _mm256_add_epi8(low, high));
    }
    const __m256i sums = _mm256_sad_epu8(bytes, zero);
    return sums[0] + sums[1] + sums[2] + sums[3];
}
#else
#define common_bits_wide common_bits
#endif

#define pcdm_common_bits(a, b, count, avx2) ((avx2) ? common_bits_wide : common_bits)(a, b, count)
#endif
