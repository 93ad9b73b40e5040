/* The vectorized inner loops, compiled once per instruction set.
 *
 * A "row" holds one complex number per frequency, interleaved. Column 0 is frequency zero (the
 * normalizer); column l > 0 is offset + l * step. Rows are padded to a multiple of four columns. */
#ifndef CRC_LOOPS_H
#define CRC_LOOPS_H

#include <stddef.h>

#include "filter.h"
#include "mixture.h"
#include "reduction.h"

#define CRC_TAPS 16      /* width of the interpolation window of a table */
#define CRC_TAP_TERMS 16 /* coefficients of the polynomial that gives each tap */
#define CRC_MAX_NODES 16 /* Chebyshev nodes per run or sector */
#define CRC_BATCH 64     /* units that one call of an inner loop takes at most */
#define CRC_RAY_BATCH 480

typedef struct {
    double offset, step;
    ptrdiff_t columns;
} crc_grid;

typedef struct {
    const char *name;

    /* c (+)= a b, where a[i, j] = a[i * a_row + j * a_column] and width is a multiple of 8. */
    void (*product)(ptrdiff_t m, ptrdiff_t k, ptrdiff_t width, const double *a, ptrdiff_t a_row,
                    ptrdiff_t a_column, const double *b, ptrdiff_t b_row, double *c, int add);

    /* rows[j] = weight[j] exp(i u z[j]) */
    void (*phases)(ptrdiff_t n, const double *z, const double *weight, crc_grid grid, double *rows);

    /* out[j] = exp(shift - |scale ((x, y)[j] - (x0, y0))|^2 / 2) */
    void (*gaussians)(ptrdiff_t n, const double *x, const double *y, double x0, double y0, double scale,
                      double shift, double *out);

    /* out[a * CRC_BATCH + j] = the Lagrange polynomial of node a at x[j] */
    void (*lagrange)(ptrdiff_t n, const double *x, ptrdiff_t n_nodes, const double *nodes, double *out);

    /* Adds to four stretches of `columns` pairs in sums: the weighted ratios, the weight with
     * |denominator| <= trim, the weight with |denominator| <= noise, and the largest kept 1/|d|^2. */
    void (*ratios)(ptrdiff_t n, ptrdiff_t columns, const double *numerator, const double *denominator,
                   const double *weight, double trim, double noise, double *sums);

    /* row += the sum of weight[j] exp(i u radius z[j]), for n <= CRC_RAY_BATCH. Scratch has 16 doubles
     * for each column and for one more. */
    void (*ray)(ptrdiff_t n, const double *z, const double *weight, double radius, crc_grid grid,
                double *scratch, double *row);

    /* line[k + t, a] += window(t, fraction) value[a] for every tap t */
    void (*spread)(const double *polynomials, double fraction, ptrdiff_t n_values, const double *value,
                   double *line);

    /* out = sum over taps t of window(t, fraction) line[t], for complex line and out */
    void (*interpolate)(const double *polynomials, double fraction, const double *line, double *out);

    /* Fills in a batch's parts. */
    void (*mixture_parts)(const crc_law *law, crc_batch *batch);

    /* Fills in its scores. Those in the logits of the shares go to rows of on_shares, which may be NULL with a table;
     * there the exact ones come from `adjoint`, which gains the derivative in the table's values. */
    void (*mixture_scores)(const crc_law *law, crc_batch *batch, double *on_shares, ptrdiff_t stride, double *adjoint);

    /* A row for each unit of a batch with its parts: the posterior's mean, sd, quantiles at tail and 1 - tail, and
     * probability below the threshold. z is the normal's quantile at tail. */
    void (*mixture_posteriors)(const crc_law *law, const crc_batch *batch, const double *mean_variance,
                               const double *shift_variance, double tail, double z, double threshold, double *out);

    /* A row of the table's values from the law's shares, and what a derivative in that row adds to those in them. */
    void (*table_row)(const crc_law *law, ptrdiff_t row, double *values);
    void (*table_row_adjoint)(const crc_law *law, ptrdiff_t row, const double *adjoint, double *on_shares);

    /* Does the work for the units from `first` up to `stop`. */
    void (*filter)(const crc_filter *model, const crc_work *work, ptrdiff_t first, ptrdiff_t stop, double *scratch);
    void (*sweep)(const crc_sweep *work, ptrdiff_t first, ptrdiff_t stop);

    /* Likewise. `places` starts with a zero for each control, and ends so. */
    void (*reduce)(const crc_levels *panel, const crc_reduced *out, ptrdiff_t first, ptrdiff_t stop, double *scratch,
                   int32_t *places);
} crc_loops;

#endif
