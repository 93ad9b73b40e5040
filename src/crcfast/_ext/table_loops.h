/* One row of the shape's table from the shares, and back. Component k at -t is component n - 1 - k at t, so a row holds
 * t >= 0 alone: small enough to stay in the cache between two evaluations. */
#ifndef CRC_TABLE_LOOPS_H
#define CRC_TABLE_LOOPS_H

#include "loops.h"
#include "vectors.h"

#define OCTETS(n) (((n) + 7) / 8 * 8)

static void table_row(const crc_law *law, ptrdiff_t row, double *values) {
    const ptrdiff_t n = law->n_components, middle = law->table.columns / 2, width = OCTETS(middle + 1);
    const float *splines = law->table.splines + row * n * width;
    for (ptrdiff_t first = 0; first < width; first += 8) {
        double right[8] = {0}, left[8] = {0};
        for (ptrdiff_t k = 0; k < n; k++) SIMD for (int c = 0; c < 8; c++) {
            right[c] += law->shares[k] * splines[k * width + first + c];
            left[c] += law->shares[n - 1 - k] * splines[k * width + first + c];
        }
        for (ptrdiff_t c = first; c < first + 8 && c <= middle; c++)
            values[middle - c] = left[c - first], values[middle + c] = right[c - first];
    }
}

static void table_row_adjoint(const crc_law *law, ptrdiff_t row, const double *adjoint, double *on_shares) {
    const ptrdiff_t n = law->n_components, middle = law->table.columns / 2, width = OCTETS(middle + 1);
    const float *splines = law->table.splines + row * n * width;
    double right[CRC_MAX_TABLE_COLUMNS / 2], left[CRC_MAX_TABLE_COLUMNS / 2];
    ptrdiff_t used = 0;
    for (ptrdiff_t c = 0; c < width; c++) {
        right[c] = c <= middle ? adjoint[middle + c] : 0.0, left[c] = c && c <= middle ? adjoint[middle - c] : 0.0;
        used = right[c] != 0.0 || left[c] != 0.0 ? OCTETS(c + 1) : used;
    }
    for (ptrdiff_t k = 0; k < n; k++) {
        double own = 0.0, mirrored = 0.0;
        SIMD_SUMS(own, mirrored) for (ptrdiff_t c = 0; c < used; c++)
            own += right[c] * splines[k * width + c], mirrored += left[c] * splines[k * width + c];
        on_shares[k] += own, on_shares[n - 1 - k] += mirrored;
    }
}

#endif
