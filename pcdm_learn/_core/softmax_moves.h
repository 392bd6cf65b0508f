/* A step of all classes on one column, in a quadratic model of the softmax loss. A row's margins
   move by a·h, and its slopes by a·weight·(diag(p) - ppᵀ)h. Each row's classes stand together. */
#ifndef PCDM_SOFTMAX_MOVES_H
#define PCDM_SOFTMAX_MOVES_H
#include "segment.h"

#define SOFTMAX_ARGUMENTS                                                                        \
    const Matrix *A, int64_t column, int64_t k, int64_t end, int64_t tasks, const double *steps, \
        const double *weights, const double *probabilities, double *moves, double *slopes
#define SOFTMAX_GIVEN A, column, k, end, tasks, steps, weights, probabilities, moves, slopes

PCDM_INLINE void softmax_moves(SOFTMAX_ARGUMENTS) {
    const double shift = pcdm_shift(A, column);
    for (; k < end; k++) {
        const int64_t row = pcdm_row(A, column, k);
        const int64_t later = pcdm_row(A, column, k + 4 < end ? k + 4 : k) * tasks;
        const double term = pcdm_value(A, k) - shift, weighted = term * weights[row];
        const double *p = probabilities + row * tasks;
        double *u = moves + row * tasks, *s = slopes + row * tasks;
        prefetch_line(probabilities + later, tasks);
        prefetch_line(moves + later, tasks);
        prefetch_line(slopes + later, tasks);
        quad sums = SPREAD(0.0);
        int64_t t = 0;
        for (; t + 4 <= tasks; t += 4)
            sums = PLUS(sums, TIMES(QUAD(p[t], p[t + 1], p[t + 2], p[t + 3]),
                                    QUAD(steps[t], steps[t + 1], steps[t + 2], steps[t + 3])));
        double mean = TOTAL(sums);
        for (; t < tasks; t++) mean += p[t] * steps[t];
#pragma omp simd
        for (int64_t j = 0; j < tasks; j++) {
            u[j] += term * steps[j];
            s[j] += weighted * p[j] * (steps[j] - mean);
        }
    }
}

PCDM_WIDE static void softmax_moves_wide(SOFTMAX_ARGUMENTS) { softmax_moves(SOFTMAX_GIVEN); }

static void pcdm_softmax_moves(SOFTMAX_ARGUMENTS, int avx2) {
    if (avx2) softmax_moves_wide(SOFTMAX_GIVEN);
    else softmax_moves(SOFTMAX_GIVEN);
}
#endif
