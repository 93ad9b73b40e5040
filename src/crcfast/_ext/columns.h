/* A row of a unit's columns, held in vectors: eight doubles or sixteen, padded with zeros.
 *
 * Functions take their number as `n`. It is a constant wherever they are inlined, so the rows stay in registers. */
#ifndef CRC_COLUMNS_H
#define CRC_COLUMNS_H

#include "filter.h"
#include "vectors.h"

#define MOST_VECTORS (CRC_MAX_COLUMNS / LANES)
#define EACH_VECTOR UNROLL for (int v = 0; v < n; v++)
#define EACH_COLUMN UNROLL for (int c = 0; c < n * LANES; c++)

typedef vector columns[MOST_VECTORS];

static const double ONE_HOT[2 * CRC_MAX_COLUMNS] = {[CRC_MAX_COLUMNS] = 1.0};

/* Vector v of the row that has a 1 in column c alone. */
INLINE vector one_at(ptrdiff_t c, int v) { return AT(ONE_HOT + CRC_MAX_COLUMNS - c + v * LANES); }

INLINE double entry(const vector *row, ptrdiff_t c) { return ((const double *)row)[c]; }

INLINE double inner(int n, const vector *a, const vector *b) {
    vector products = a[0] * b[0];
    UNROLL for (int v = 1; v < n; v++) products += a[v] * b[v];
    return lanes_total(products);
}

INLINE void clear(int n, vector *row) { EACH_VECTOR row[v] = all(0.0); }

/* out = Σ weights[c] matrix[c]. */
INLINE void mix(int n, const columns *matrix, const double *weights, vector *out) {
    clear(n, out);
    EACH_COLUMN EACH_VECTOR out[v] += weights[c] * matrix[c][v];
}

/* matrix += factor row row' */
INLINE void add_square(int n, double factor, const vector *row, columns *matrix) {
    columns scaled;
    EACH_VECTOR scaled[v] = factor * row[v];
    EACH_COLUMN EACH_VECTOR matrix[c][v] += entry(row, c) * scaled[v];
}

/* The padding has to be zero already. */
INLINE void load_matrix(ptrdiff_t size, const double *packed, columns *matrix) {
    for (ptrdiff_t a = 0; a < size; a++)
        for (ptrdiff_t b = 0; b < size; b++) ((double *)matrix[a])[b] = packed[a * size + b];
}

INLINE void store_matrix(ptrdiff_t size, const columns *matrix, double *packed) {
    for (ptrdiff_t a = 0; a < size; a++)
        for (ptrdiff_t b = 0; b < size; b++) packed[a * size + b] = entry(matrix[a], b);
}

#endif
