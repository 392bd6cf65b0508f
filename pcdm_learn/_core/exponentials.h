/* exp, log1p and entropies of whole arrays, as loops that the compiler can vectorise. Each is
   good to a few units in the last place, on the range that the losses need. */
#ifndef PCDM_EXPONENTIALS_H
#define PCDM_EXPONENTIALS_H
#include <math.h>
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

/* For a value in [-1/2, 1]: the series of 2 atanh(s), with |s| = |value| / (2 + value) <= 1/3. */
PCDM_INLINE double log1p_near(double value) {
    const double s = value / (2.0 + value), square = s * s, fourth = square * square;
    double even = 1.0 / 29, odd = 1.0 / 31;
    for (int k = 25; k > 0; k -= 4)
        even = even * fourth + 1.0 / k, odd = odd * fourth + 1.0 / (k + 2);
    return 2.0 * s * (even + square * odd);
}

/* log(whole + value), where `whole` is 0 or 1 and the value is not negative. It is finite at 0,
   so that 0 log 0 is 0. */
PCDM_INLINE double log_of_sum(double whole, double value) {
    double sum = whole + value, exponent, scale;
    uint64_t bits, high;
    memcpy(&bits, &sum, 8);
    high = bits >> 52 | 0x4330000000000000; /* 2^52 plus the biased exponent */
    bits = (2046 - (bits >> 52)) << 52;
    memcpy(&exponent, &high, 8);
    memcpy(&scale, &bits, 8);
    return (exponent - (4503599627370496.0 + 1023)) * 0.6931471805599453 +
           log1p_near(value * scale + (whole * scale - 1.0));
}

PCDM_INLINE void log1p_each(const double *values, double *out, int64_t count) {
    for (int64_t i = 0; i < count; i++) out[i] = log_of_sum(1.0, values[i]);
}

/* p log p + (1 - p) log(1 - p), for p = |value|, which is cut off at 1. */
PCDM_INLINE void entropy_each(const double *values, double *out, int64_t count) {
    for (int64_t i = 0; i < count; i++) {
        const double p = fabs(values[i]), rest = 0.5 * (1.0 - p + fabs(1.0 - p));
        const double over = 0.5 + copysign(0.5, p - 0.5), less = over * rest + (1.0 - over) * p;
        out[i] = less * log_of_sum(0.0, less) + (1.0 - less) * log1p_near(-less);
    }
}

PCDM_INLINE void xlogx_each(const double *values, double *out, int64_t count) {
    for (int64_t i = 0; i < count; i++) out[i] = values[i] * log_of_sum(0.0, values[i]);
}

#define PCDM_RUN 256

/* The logistic loss of at most PCDM_RUN rows, and its slopes. Under equal weights, one logarithm of
   a product serves many rows. The products are kept less one, so that small odds keep their digits. */
PCDM_INLINE double logistic_run(const double *z, const double *y, const double *weights,
                                double *slopes, int64_t count) {
    double odds[PCDM_RUN], lines[PCDM_RUN], total = 0.0;
    uint64_t unequal = 0, first, bits;
    memcpy(&first, weights, 8);
    for (int64_t i = 0; i < count; i++) {
        const double size = fabs(z[i]);
        odds[i] = -(size > 700.0 ? 700.0 : size);
    }
    exp_each(odds, NULL, count);
    for (int64_t i = 0; i < count; i++) {
        const double margin = y[i] * z[i], wrong = 0.5 - copysign(0.5, margin);
        slopes[i] = -weights[i] * y[i] * (wrong + (1.0 - wrong) * odds[i]) / (1.0 + odds[i]);
        lines[i] = -wrong * margin;
        memcpy(&bits, weights + i, 8);
        unequal |= bits ^ first;
    }
    for (; !unequal && count > 8; count -= count / 2)
        for (int64_t i = 0, j = count - count / 2; j < count; i++, j++)
            odds[i] += odds[j] + odds[i] * odds[j], lines[i] += lines[j];
    for (int64_t i = 0; i < count; i++) lines[i] += log_of_sum(1.0, odds[i]);
    for (int64_t i = 0; i < count; i++) total += weights[i] * lines[i];
    return total;
}

PCDM_WIDE static double logistic_wide(const double *z, const double *y, const double *weights,
                                      double *slopes, int64_t count) {
    return logistic_run(z, y, weights, slopes, count);
}

static double pcdm_logistic(const double *z, const double *y, const double *weights, double *slopes,
                            int64_t count, int avx2) {
    if (avx2) return logistic_wide(z, y, weights, slopes, count);
    return logistic_run(z, y, weights, slopes, count);
}

PCDM_WIDE static void exp_wide(double *values, int64_t count) { exp_each(values, NULL, count); }

static void pcdm_exp(double *values, int64_t count, int avx2) {
    if (avx2) exp_wide(values, count);
    else exp_each(values, NULL, count);
}

#define ENTRYWISE(f)                                                                   \
    PCDM_WIDE static void f##_wide(const double *values, double *out, int64_t count) { \
        f##_each(values, out, count);                                                  \
    }                                                                                  \
    static void pcdm_##f(const double *values, double *out, int64_t count, int avx2) { \
        if (avx2) f##_wide(values, out, count);                                        \
        else f##_each(values, out, count);                                             \
    }
ENTRYWISE(log1p)
ENTRYWISE(xlogx)
ENTRYWISE(entropy)
#endif
