/* The inner loop of the mixture likelihood, included by loops.c. */
#ifndef CRC_MIXTURE_LOOPS_H
#define CRC_MIXTURE_LOOPS_H

#include "loops.h"
#include "vectors.h"

#define INVERSE_ROOT_TURN 0.39894228040143267794 /* 1 / sqrt(2 pi) */

/* Three short passes, each with few dependent steps, run faster than one long one. */
static void normal_mixture(ptrdiff_t n, const double *restrict centers, const double *restrict variances,
                           const double *restrict shares, ptrdiff_t n_parts, const double *restrict gaps, double load,
                           const double *restrict noise_variances, const double *restrict noise_shares,
                           double *restrict by_component, double *restrict sums) {
    double precision[CRC_MAX_PARTS * CRC_MAX_COMPONENTS], density[CRC_MAX_PARTS * CRC_MAX_COMPONENTS];
    const double square = load * load;
    for (ptrdiff_t j = 0; j < n_parts; j++) {
        SIMD for (ptrdiff_t k = 0; k < n; k++) {
            double gap = gaps[j] - load * centers[k], inverse = 1.0 / (noise_variances[j] + square * variances[k]);
            precision[j * n + k] = inverse;
            density[j * n + k] = -0.5 * gap * gap * inverse;
        }
    }
    SIMD for (ptrdiff_t k = 0; k < n_parts * n; k++) density[k] = exponential(density[k]) * sqrt(precision[k]);
    for (ptrdiff_t j = 0; j < n_parts; j++) {
        const double factor = noise_shares[j] * INVERSE_ROOT_TURN;
        double total = 0.0, on_mean = 0.0, on_variance = 0.0, on_load = 0.0;
#if defined(__GNUC__)
#pragma omp simd reduction(+ : total, on_mean, on_variance, on_load)
#endif
        for (ptrdiff_t k = 0; k < n; k++) {
            double shift = load * centers[k], z = (gaps[j] - shift) * precision[j * n + k];
            double term = factor * shares[k] * density[j * n + k], curvature = term * (z * z - precision[j * n + k]);
            by_component[k] += term;
            total += term;
            on_mean += term * z;
            on_variance += curvature;
            on_load += term * z * shift + curvature * square * variances[k];
        }
        sums[4 * j] = total;
        sums[4 * j + 1] = on_mean;
        sums[4 * j + 2] = on_variance * noise_variances[j];
        sums[4 * j + 3] = on_load;
    }
}

#endif
