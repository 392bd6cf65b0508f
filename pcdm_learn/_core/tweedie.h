/* The Tweedie loss of a run of rows, as loops that the compiler can vectorise. */
#ifndef PCDM_TWEEDIE_H
#define PCDM_TWEEDIE_H
#include <math.h>

#include "exponentials.h"

#define TWEEDIE_RUN 256
#define TWEEDIE_SMALLEST_Y 1e-290 /* up to which a y counts as zero */

typedef struct {
    const double *margins, *targets, *weights, *levels, *sizes, *ceilings;
    double rise, fall;
} Tweedie;

/* Each row's weighted loss, and its two derivatives. */
typedef struct {
    double of_order[3][TWEEDIE_RUN];
} Expansion;

/* 1 from zero on, and 0 below, without a branch. */
PCDM_INLINE double unit_step(double value) { return 0.5 + copysign(0.5, value); }

PCDM_INLINE double within(double value, double ceiling) {
    value = value < -700.0 ? -700.0 : value;
    return value > ceiling ? ceiling : value;
}

PCDM_INLINE void expand(const Tweedie *loss, int64_t top, int count, Expansion *__restrict out) {
    const double *z = loss->margins + top, *y = loss->targets + top, *w = loss->weights + top;
    const double *levels = loss->levels + top, *sizes = loss->sizes + top;
    const double *ceilings = loss->ceilings + top, rise = loss->rise, fall = loss->fall;
    double t[TWEEDIE_RUN], up[TWEEDIE_RUN], down[TWEEDIE_RUN];
    double up_less_one[TWEEDIE_RUN], down_less_one[TWEEDIE_RUN];
    for (int k = 0; k < count; k++) {
        t[k] = z[k] - levels[k];
        up[k] = within(rise * t[k], ceilings[k]), down[k] = within(-fall * t[k], ceilings[k]);
    }
    /* A rate of zero leaves zeros, and expm1(rate t) / rate is then t. */
    if (rise) exp_each(up, up_less_one, count);
    else memcpy(up_less_one, up, count * sizeof(double));
    if (fall) exp_each(down, down_less_one, count);
    else memcpy(down_less_one, down, count * sizeof(double));
    const double per_rise = rise ? 1.0 / rise : 0.0, per_fall = fall ? 1.0 / fall : 0.0;
    const double straight = (rise == 0.0) - (fall == 0.0);
    for (int k = 0; k < count; k++) {
        const double kept = 1 - unit_step(TWEEDIE_SMALLEST_Y - y[k]); /* whether y is positive */
        const double size = sizes[k] * w[k], rising = kept * up_less_one[k] + (1 - kept) * up[k];
        const double rest = down_less_one[k] * per_fall + straight * t[k];
        out->of_order[0][k] = size * (rising * per_rise + kept * rest);
        out->of_order[1][k] = size * (rising - kept * down_less_one[k]);
        out->of_order[2][k] = size * (rise * up[k] + kept * fall * down[k]);
    }
}

/* Puts a bound on each row's Fenchel-Young gap in place of its loss. One bound holds since the
   curvature changes by at most a factor of e as the margin moves by 1; the other is that of any
   loss, for a slope on the way to 0. Where neither does, it is beyond any objective. */
PCDM_INLINE void bound_gaps(Expansion *__restrict rows, const double *dual, double scale,
                            int count) {
    for (int k = 0; k < count; k++) {
        const double own = rows->of_order[1][k], curvature = rows->of_order[2][k];
        const double change = scale * dual[k] - own, size = fabs(change);
        const double near = unit_step(curvature - size), far = 1 - near;
        const double inward = unit_step(fabs(own) * (1 + 1e-12) - fabs(2 * change + own));
        const double factor = near * size + far * (rows->of_order[0][k] + (1 - inward) * 1e300);
        rows->of_order[0][k] = size / (near * curvature + far * fabs(own) + 1e-300) * factor;
    }
}

/* With a `dual`, the rows' gaps replace their losses. Returns the sum of either. */
PCDM_INLINE double tweedie_run(const Tweedie *loss, int64_t top, int count, const double *dual,
                               double scale, Expansion *out) {
    double sums[4] = {0.0, 0.0, 0.0, 0.0};
    int k = 0;
    expand(loss, top, count, out);
    if (dual) bound_gaps(out, dual + top, scale, count);
    for (; k + 4 <= count; k += 4)
        for (int j = 0; j < 4; j++) sums[j] += out->of_order[0][k + j];
    for (; k < count; k++) sums[0] += out->of_order[0][k];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

PCDM_WIDE static double tweedie_wide(const Tweedie *loss, int64_t top, int count,
                                     const double *dual, double scale, Expansion *out) {
    return tweedie_run(loss, top, count, dual, scale, out);
}

static double pcdm_tweedie(const Tweedie *loss, int64_t top, int count, const double *dual,
                           double scale, Expansion *out, int avx2) {
    if (avx2) return tweedie_wide(loss, top, count, dual, scale, out);
    return tweedie_run(loss, top, count, dual, scale, out);
}
#endif
