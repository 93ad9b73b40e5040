/* What the filter and the sweep read and write. kernels/filter.py and kernels/sweep.py have the notation. */
#ifndef CRC_FILTER_H
#define CRC_FILTER_H

#include <stddef.h>

#define CRC_MAX_COLUMNS 16 /* of a unit's design, with the values beside them */
#define CRC_FIRST_SLOPE 2  /* among those, after the constant and the step */
#define CRC_MAX_DIRECTIONS 32
#define CRC_ROW_SCRATCH 24 /* doubles for each row of the longest unit, and for eight more */

typedef struct {
    ptrdiff_t n_slopes, columns;
    const ptrdiff_t *first, *middle;
    const double *x, *values;
    const double *gap, *inflation; /* NULL without a time, and if it is 1 throughout */
    double persistence, shock, white;
    const double *by_move, *by_level;
} crc_filter;

typedef enum { CRC_GRAMS, CRC_SCORES, CRC_PRECISION_TIMES, CRC_INNOVATIONS, CRC_STATES } crc_job;

typedef struct {
    crc_job job;
    const double *matrices; /* (units, columns, columns) */
    const double *weight;
    double *by_unit;
    double *by_row;        /* or for the Gram matrices, their log determinants */
    const ptrdiff_t *slot; /* for the states: where each row's go in those two, or -1 */
} crc_work;

typedef struct {
    ptrdiff_t size, n_directions, n_free;
    const double *directions, *grams, *level;
    double *left, *log_determinant;
    double *covariance; /* may be NULL */
    ptrdiff_t *rank;
} crc_sweep;

#endif
