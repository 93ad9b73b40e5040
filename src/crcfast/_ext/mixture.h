/* What the mixture's inner loops work on. kernels/likelihood.py has the model, and kernels/shape_table.py the table. */
#ifndef CRC_MIXTURE_H
#define CRC_MIXTURE_H

#include <stddef.h>

#define CRC_UNITS 32 /* in a batch */
#define CRC_NOISE_PARTS 3
#define CRC_MAX_PARTS 9 /* each component of the noise, with no half wild, the first, or the second */
#define CRC_NOISE_SCORES 12
#define CRC_MAX_COMPONENTS 128
#define CRC_MAX_TABLE_COLUMNS 512

typedef struct {
    const double *values;     /* spline coefficients, (rows, columns), from a row below zero; NULL for exact sums */
    const float *components;  /* each component's own density at every node, (rows, columns, components) */
    const float *splines;     /* through those at t >= 0, (rows, components, columns padded to octets) */
    ptrdiff_t rows, columns;
    double least_sd, offset, reach, row_step, column_step;
} crc_table;

typedef struct {
    ptrdiff_t n_components, n_parts;
    const double *centers, *variances, *shares;
    const double *noise;   /* rows of CRC_NOISE_PARTS: shares, means, log sds, and how the last grow with looseness */
    const double *passing; /* the variance in a usual half, the extra in a wild one, and the chance that one is wild */
    double log_sd, spread_bound, stray_share, stray_variance;
    crc_table table;
} crc_law;

typedef double crc_lanes[CRC_UNITS];

/* A mover's data say y = x slope + shift + N(0, variance), in one of a few parts. */
typedef struct {
    ptrdiff_t n;
    /* Given. A stayer has moves = 0 and x = 1. loads are those of the passing slopes, over x. */
    crc_lanes weight, moves, x, y, center, spread_index, looseness, pure, pure_weight, pure_looseness, gap, loads[4];
    /* From `parts`. A share includes the density of the gap, and lean is the regression of y's noise on that. */
    crc_lanes bounded, spread, stray, noise[CRC_NOISE_PARTS];
    crc_lanes share[CRC_MAX_PARTS], rest[CRC_MAX_PARTS], variance[CRC_MAX_PARTS], lean[CRC_MAX_PARTS];
    crc_lanes precision[CRC_MAX_PARTS]; /* of the gap */
    /* From `scores`: both densities, the share of the mover's that is not stray, and derivatives of the log. */
    crc_lanes density, pure_density, inside, on_center, on_spread, on_noise[CRC_NOISE_SCORES];
} crc_batch;

#endif
