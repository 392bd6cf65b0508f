/* The product of a dense panel with a matrix of few columns. BLAS would first pack the panel,
   which for so few costs several times the arithmetic. This reads it in place. */
#ifndef PCDM_SKINNY_H
#define PCDM_SKINNY_H
#include "team.h"

/* Entry (i, j) is at values[i * down + j * across]. */
typedef struct {
    const double *values;
    int64_t n_rows, n_columns, down, across;
} Strided;

#if defined(__GNUC__) && defined(__x86_64__)
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));

/* So many `rows` times so many `fours` of sums stay in registers. */
PCDM_INLINE void add_tile(const Strided A, int64_t top, const double *B, double *C, int64_t width,
                          const int rows, const int fours) {
    const double *a = A.values + top * A.down;
    Four sums[8][3];
    for (int i = 0; i < rows; i++)
        for (int k = 0; k < fours; k++) sums[i][k] = ((Four *)(C + (top + i) * width))[k];
    for (int64_t j = 0; j < A.n_columns; j++, a += A.across, B += width)
        for (int i = 0; i < rows; i++)
            for (int k = 0; k < fours; k++) sums[i][k] += a[i * A.down] * ((const Four *)B)[k];
    for (int i = 0; i < rows; i++)
        for (int k = 0; k < fours; k++) ((Four *)(C + (top + i) * width))[k] = sums[i][k];
}

PCDM_INLINE void add_tiles(const Strided A, const double *B, double *C, int64_t width,
                           const int rows, const int fours) {
    int64_t top = 0;
    for (; top + rows <= A.n_rows; top += rows) add_tile(A, top, B, C, width, rows, fours);
    for (; top + 2 <= A.n_rows; top += 2) add_tile(A, top, B, C, width, 2, fours);
    if (top < A.n_rows) add_tile(A, top, B, C, width, 1, fours);
}

/* C += AB, for AVX2. The rows of B and C are `width` long, which is a multiple of 4. */
PCDM_WIDE static void pcdm_add_product(Strided A, const double *B, double *C, int64_t width) {
    /* Columns that lie far apart are taken a few at a time, so that they stay in the cache. */
    const int64_t count = A.n_columns, most = A.across == 1 ? count : 32;
    for (int64_t done = 0; done < count; done += most) {
        A.n_columns = count - done < most ? count - done : most;
        for (int64_t k = 0; k < width; k += 12) {
            if (width - k >= 12) add_tiles(A, B + k, C + k, width, 4, 3);
            else if (width - k == 8) add_tiles(A, B + k, C + k, width, 6, 2);
            else add_tiles(A, B + k, C + k, width, 8, 1);
        }
        A.values += A.n_columns * A.across, B += A.n_columns * width;
    }
}
#else
static void pcdm_add_product(Strided A, const double *B, double *C, int64_t width) {
    for (int64_t i = 0; i < A.n_rows; i++)
        for (int64_t j = 0; j < A.n_columns; j++)
            for (int64_t k = 0; k < width; k++)
                C[i * width + k] += A.values[i * A.down + j * A.across] * B[j * width + k];
}
#endif
#endif
