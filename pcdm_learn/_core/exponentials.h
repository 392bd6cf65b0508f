/* exp and log1p of whole arrays, as loops that the compiler can vectorise. Each is good to
   a few units in the last place, on the range that the losses need. */
#ifndef PCDM_EXPONENTIALS_H
#define PCDM_EXPONENTIALS_H
#include <string.h>

#include "team.h"

/* For values in [-700, 700]: 2^k times the Taylor series of the remainder. `less_one`, unless
   it is null, gets expm1. */
PCDM_INLINE void exp_each(double *values, double *less_one, int64_t count) {
    const double whole = 6755399441055744.0; /* adding it leaves an integer in the low bits */
    for (int64_t i = 0; i < count; i++) {
        double shifted = values[i] * 1.4426950408889634 + whole, k = shifted - whole, power;
        double r = (values[i] - k * 0.6931471803691238) - k * 1.9082149292705877e-10;
        double even = 1.0 / 479001600, odd = 1.0 / 6227020800, square = r * r;
        uint64_t bits;
        even = even * square + 1.0 / 3628800, odd = odd * square + 1.0 / 39916800;
        even = even * square + 1.0 / 40320, odd = odd * square + 1.0 / 362880;
        even = even * square + 1.0 / 720, odd = odd * square + 1.0 / 5040;
        even = even * square + 1.0 / 24, odd = odd * square + 1.0 / 120;
        even = even * square + 1.0 / 2, odd = odd * square + 1.0 / 6;
        memcpy(&bits, &shifted, 8);
        bits = (bits + 1023) << 52;
        memcpy(&power, &bits, 8);
        r += square * (even + r * odd);
        values[i] = power * (1.0 + r);
        if (less_one) less_one[i] = power * r + (power - 1.0);
    }
}

/* For values in [0, 1]: the series of 2 atanh(s), with s = value / (2 + value) <= 1/3. */
PCDM_INLINE void log1p_each(const double *values, double *out, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        const double s = values[i] / (2.0 + values[i]), square = s * s, fourth = square * square;
        double even = 1.0 / 29, odd = 1.0 / 31;
        for (int k = 25; k > 0; k -= 4)
            even = even * fourth + 1.0 / k, odd = odd * fourth + 1.0 / (k + 2);
        out[i] = 2.0 * s * (even + square * odd);
    }
}

PCDM_WIDE static void exp_wide(double *values, int64_t count) { exp_each(values, NULL, count); }

PCDM_WIDE static void log1p_wide(const double *values, double *out, int64_t count) {
    log1p_each(values, out, count);
}

static void pcdm_exp(double *values, int64_t count, int avx2) {
    if (avx2) exp_wide(values, count);
    else exp_each(values, NULL, count);
}

static void pcdm_log1p(const double *values, double *out, int64_t count, int avx2) {
    if (avx2) log1p_wide(values, out, count);
    else log1p_each(values, out, count);
}
#endif
