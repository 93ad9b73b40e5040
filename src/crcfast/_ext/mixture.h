/* What the mixture's inner loops work on. kernels/likelihood.py has the model, and kernels/shape_table.py the table. */
#ifndef CRC_MIXTURE_H
#define CRC_MIXTURE_H

#include <stddef.h>

#define CRC_UNITS 32 /* in a batch */
#define CRC_NOISE_PARTS 3
#define CRC_MAX_PARTS 9 /* each component of the noise, with no half outlying, the first, or the second */
#define CRC_MAX_COMPONENTS 128
#define CRC_MAX_TABLE_COLUMNS 512

/* A unit's scores in the noise's parameters, of which the first three have one for each part, and in those of the
 * transitory slopes. */
enum {
    CRC_ON_NOISE_LOGIT = 0,
    CRC_ON_NOISE_MEAN = CRC_NOISE_PARTS,
    CRC_ON_NOISE_LOG_SD = 2 * CRC_NOISE_PARTS,
    CRC_ON_USUAL_LOG_SD = 3 * CRC_NOISE_PARTS,
    CRC_ON_EXTRA_LOG_SD,
    CRC_ON_OUTLYING_LOGIT,
    CRC_NOISE_SCORES
};

/* What each half's transitory slope adds to y and to the gap, over x. */
enum { CRC_EARLY_ON_Y, CRC_EARLY_ON_GAP, CRC_LATE_ON_Y, CRC_LATE_ON_GAP, CRC_LOADS };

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
    const double *noise_shares, *noise_means, *noise_log_sds, *noise_nodes; /* of CRC_NOISE_PARTS each */
    double usual_variance, extra_variance, outlying_chance;                 /* of the halves' transitory slopes */
    double log_sd, spread_bound, outlier_share, outlier_variance;
    crc_table table;
} crc_law;

typedef double crc_lanes[CRC_UNITS];

/* A mover's data say y = x slope + shift + N(0, variance), in one of a few parts. */
typedef struct {
    ptrdiff_t n;
    /* Given. A stayer has moves = 0 and x = 1. */
    crc_lanes weight, moves, x, y, center, spread_index, level_error, pure, pure_weight, pure_level_error, gap;
    crc_lanes loads[CRC_LOADS];
    /* From `parts`. A share includes the density of the gap, and lean is the regression of y's noise on that. */
    crc_lanes bounded, spread, outlier, noise[CRC_NOISE_PARTS];
    crc_lanes share[CRC_MAX_PARTS], rest[CRC_MAX_PARTS], variance[CRC_MAX_PARTS], lean[CRC_MAX_PARTS];
    crc_lanes precision[CRC_MAX_PARTS]; /* of the gap */
    /* From `scores`: both densities, the share of the mover's that is no outlier's, and derivatives of the log. */
    crc_lanes density, pure_density, inside, on_center, on_spread, on_noise[CRC_NOISE_SCORES];
} crc_batch;

#endif
