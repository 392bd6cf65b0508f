/* The sums and squares of one stored line of a dense matrix: a row, or a run of a column. */
#ifndef PCDM_DENSE_LINES_H
#define PCDM_DENSE_LINES_H
#include "team.h"

/* `own` is the line's weight or scale, and `across` holds those of the lines that it crosses. */
typedef struct {
    const void *values;
    int64_t count;
    const double *shifts, *across;
    double own, *sums, *squares, *norms;
} Line;

#define LINE_VALUE(k) (single ? ((const float *)L.values)[k] : ((const double *)L.values)[k])

PCDM_INLINE void add_line(const Line L, int is_row, int single) {
    double sum = 0.0, square = 0.0;
    if (is_row) {
#pragma omp simd reduction(+ : square)
        for (int64_t k = 0; k < L.count; k++) {
            const double value = LINE_VALUE(k) - L.shifts[k];
            L.sums[k] += L.own * value;
            L.squares[k] += L.own * value * value;
            square += L.across[k] * value * value;
        }
        *L.norms += square;
        return;
    }
    const double shift = *L.shifts;
#pragma omp simd reduction(+ : sum, square)
    for (int64_t k = 0; k < L.count; k++) {
        const double value = LINE_VALUE(k) - shift;
        sum += L.across[k] * value;
        square += L.across[k] * value * value;
        L.norms[k] += L.own * value * value;
    }
    *L.sums += sum;
    *L.squares += square;
}

PCDM_WIDE static void add_line_wide(const Line *line, int is_row, int single) {
    if (single) add_line(*line, is_row, 1);
    else add_line(*line, is_row, 0);
}

static void pcdm_add_line(const Line *line, int is_row, int single, int avx2) {
    if (avx2) add_line_wide(line, is_row, single);
    else add_line(*line, is_row, single);
}
#endif
