/* What the GLS of each unit on its own slope reads and writes. kernels/reduction.py has the notation. */
#ifndef CRC_REDUCTION_H
#define CRC_REDUCTION_H

#include <stddef.h>
#include <stdint.h>

#define CRC_MAX_WAVES 64 /* a unit's pattern has one bit for each */
#define CRC_MAX_LANES 8

/* A unit's rows, which those of its controls follow. */
enum { CRC_X_ROW, CRC_RESIDUAL_ROW, CRC_PURE_ROW, CRC_EARLY_ROW, CRC_OWN_ROWS };

/* Its numbers. Those from the gap on are of its halves. */
enum { CRC_INFORMATION, CRC_SLOPE, CRC_SQUARES, CRC_SIDE, CRC_PURE, CRC_GAP, CRC_EARLY_LOAD, CRC_GAP_LOAD, CRC_NUMBERS };

typedef struct {
    ptrdiff_t n, waves, n_controls;
    ptrdiff_t per_row;     /* entries of the controls */
    ptrdiff_t most_active; /* controls that one unit can have */
    const double *y, *x, *control_values;
    const int32_t *control_places;
    const ptrdiff_t *first;
    const ptrdiff_t *middle; /* the row of each unit at which its halves meet; NULL if they are not wanted */
    const uint64_t *pattern;
    const double *covariance, *common, *design_weight, *precision_weight;
    double passing;
} crc_levels;

typedef struct {
    double *numbers, *along, *across; /* of all units. The last two start as zeros */
    double *design, *precision;       /* sums, which are added to */
} crc_reduced;

#endif
