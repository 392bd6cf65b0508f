/* Products of a dense panel with a matrix of few columns. BLAS would first pack the panel,
   which for so few costs more than the arithmetic. These read it in place, and need AVX2. */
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

/* So many `rows` times so many `fours` of sums stay in registers. They start from zero, since
   a long sum rounds less in parts. */
PCDM_INLINE void add_tile(const Strided A, int64_t top, const double *B, double *C, int64_t width,
                          const int rows, const int fours) {
    const double *a = A.values + top * A.down;
    Four sums[8][3];
    for (int i = 0; i < rows; i++)
        for (int k = 0; k < fours; k++) sums[i][k] = (Four){0.0};
    for (int64_t j = 0; j < A.n_columns; j++, a += A.across, B += width)
        for (int i = 0; i < rows; i++)
            for (int k = 0; k < fours; k++) sums[i][k] += a[i * A.down] * ((const Four *)B)[k];
    for (int i = 0; i < rows; i++)
        for (int k = 0; k < fours; k++) ((Four *)(C + (top + i) * width))[k] += sums[i][k];
}

PCDM_INLINE void add_tiles(const Strided A, const double *B, double *C, int64_t width,
                           const int rows, const int fours) {
    int64_t top = 0;
    for (; top + rows <= A.n_rows; top += rows) add_tile(A, top, B, C, width, rows, fours);
    if (rows > 4 && top + 4 <= A.n_rows) add_tile(A, top, B, C, width, 4, fours), top += 4;
    if (top + 2 <= A.n_rows) add_tile(A, top, B, C, width, 2, fours), top += 2;
    if (top < A.n_rows) add_tile(A, top, B, C, width, 1, fours);
}

/* Up to 12 columns of AB, from the `first` on. */
PCDM_WIDE static void add_strip(Strided A, const double *B, double *C, int64_t width,
                                int64_t first) {
    if (width - first >= 12) add_tiles(A, B + first, C + first, width, 4, 3);
    else if (width - first == 8) add_tiles(A, B + first, C + first, width, 6, 2);
    else add_tiles(A, B + first, C + first, width, 8, 1);
}
#else
static void add_strip(Strided A, const double *B, double *C, int64_t width, int64_t first) {
    for (int64_t i = 0; i < A.n_rows; i++)
        for (int64_t j = 0; j < A.n_columns; j++)
            for (int64_t k = first; k < width && k < first + 12; k++)
                C[i * width + k] += A.values[i * A.down + j * A.across] * B[j * width + k];
}
#endif

/* C += AB. The rows of B and C are `width` long, which is a multiple of 4. */
static void pcdm_add_product(Strided A, const double *B, double *C, int64_t width) {
    /* Columns that lie far apart are taken a few at a time, so that they stay in the cache. */
    const int64_t count = A.n_columns, most = A.across == 1 ? count : 32;
    for (int64_t done = 0; done < count; done += most) {
        A.n_columns = count - done < most ? count - done : most;
        for (int64_t first = 0; first < width; first += 12) add_strip(A, B, C, width, first);
        A.values += A.n_columns * A.across, B += A.n_columns * width;
    }
}

/* C += BᵀB in the upper triangle. Below it, C is cleared. */
static void pcdm_add_gram(const double *B, int64_t n_rows, double *C, int64_t width) {
    for (int64_t first = 0; first < width; first += 12) {
        const Strided transpose = {B, first + 12 < width ? first + 12 : width, n_rows, 1, width};
        add_strip(transpose, B, C, width, first);
        for (int64_t i = first; i < transpose.n_rows; i++)
            for (int64_t k = first; k < i; k++) C[i * width + k] = 0.0;
    }
}
#endif
