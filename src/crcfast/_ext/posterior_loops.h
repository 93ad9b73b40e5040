/* A mover's slope given its own equations: a mixture of normals, one for each part and component. Lanes are those. */
#ifndef CRC_POSTERIOR_LOOPS_H
#define CRC_POSTERIOR_LOOPS_H

#include "mixture_loops.h"

#define MOST_NORMALS (CRC_MAX_PARTS * CRC_MAX_COMPONENTS + 1)
#define NEGLIGIBLE_SHARE 1e-10 /* all of which together change no probability by 1e-7 */
#define SMALL_STEP 3e-3        /* of the narrowest sd that matters: Halley's next step would be its cube */
#define MOST_QUANTILE_STEPS 100 /* bisection alone would reach rounding in 60 */

typedef struct {
    ptrdiff_t count;
    double share[MOST_NORMALS], mean[MOST_NORMALS], sharpness[MOST_NORMALS]; /* the last is 1 / sd */
} normals;

/* The last one is the stray part: a unit that no component explains keeps much of its own estimate. */
static void set_posterior(const crc_law *law, const crc_batch *b, ptrdiff_t i, double doubt, normals *restrict out,
                          double *moments) {
    const ptrdiff_t n = law->n_components, last = law->n_parts * n;
    const double x = b->x[i], y = b->y[i], spread = b->spread[i], center = b->center[i];
    for (ptrdiff_t j = 0; j < law->n_parts; j++) {
        const double rest = b->rest[j][i], noise = b->variance[j][i], factor = b->share[j][i] * INVERSE_ROOT_TURN;
        SIMD for (ptrdiff_t k = 0; k < n; k++) {
            double shift = spread * law->centers[k], prior = spread * spread * law->variances[k] + doubt;
            double inverse = 1.0 / (noise + x * x * prior), gap = rest - x * shift;
            out->share[j * n + k] = factor * law->shares[k] * exponential(-0.5 * gap * gap * inverse) * sqrt(inverse);
            out->mean[j * n + k] = center + shift + x * prior * gap * inverse;
            out->sharpness[j * n + k] = prior * noise * inverse; /* a variance for now */
        }
    }
    /* Its excess is split between the slope and the noise as their variances are. */
    const double wild = 1.0 + b->gap[i] * b->gap[i], total = wild + x * x * law->stray_variance;
    out->share[last] = b->stray[i];
    out->mean[last] = y * x * law->stray_variance / total;
    out->sharpness[last] = law->stray_variance * wild / total * (9.0 + y * y / total);

    double mass = 0.0, mean = 0.0, variance = 0.0;
    SIMD_SUMS(mass, mean) for (ptrdiff_t k = 0; k <= last; k++) mass += out->share[k], mean += out->share[k] * out->mean[k];
    mean /= mass;
    SIMD_SUMS(variance) for (ptrdiff_t k = 0; k <= last; k++)
        variance += out->share[k] * ((out->mean[k] - mean) * (out->mean[k] - mean) + out->sharpness[k]);
    moments[0] = mean, moments[1] = sqrt(variance / mass);

    ptrdiff_t count = 0;
    for (ptrdiff_t k = 0; k <= last; k++) {
        const double share = out->share[k];
        out->share[count] = share, out->mean[count] = out->mean[k], out->sharpness[count] = out->sharpness[k];
        count += share > NEGLIGIBLE_SHARE * mass;
    }
    out->count = count;
    SIMD for (ptrdiff_t k = 0; k < count; k++) out->share[k] *= 1.0 / mass, out->sharpness[k] = 1.0 / sqrt(out->sharpness[k]);
}

/* The CDF, the density, its slope, and the density with each part weighted by its sharpness. */
static void normals_at(const normals *p, double b, double *out) {
    /* The upper tail over exp(-z^2 / 2), as a polynomial in 1 / (1 + z / 4.25): a least-squares fit, good to 1e-12. */
    static const double tail[12] = {9.3191546134629988e-05, 0.092103105594894347, 0.10906165847582848,
                                    0.010253328396868239,   0.34815708984064292,  -0.58659680362906697,
                                    1.1634573607411967,     -1.3356336322082396,  1.1620496410946026,
                                    -0.61727236259892471,   0.17498231173916495,  -0.020654888992775795};
    double below = 0.0, density = 0.0, slope = 0.0, sharp = 0.0;
    SIMD_SUMS(below, density, slope, sharp) for (ptrdiff_t k = 0; k < p->count; k++) {
        double z = (b - p->mean[k]) * p->sharpness[k], height = p->share[k] * exponential(-0.5 * z * z);
        double beyond = height * polynomial(tail, 4.25 / (4.25 + fabs(z)));
        below += z > 0.0 ? p->share[k] - beyond : beyond;
        height *= INVERSE_ROOT_TURN * p->sharpness[k];
        density += height, slope -= height * z * p->sharpness[k], sharp += height * p->sharpness[k];
    }
    out[0] = below, out[1] = density, out[2] = slope, out[3] = sharp;
}

/* Halley's steps from the normal's quantile z, held inside a bracket that starts from Cantelli's inequality. */
static double quantile_of(const normals *p, double share, double z, double mean, double sd) {
    double low = mean - sd * sqrt((1.0 - share) / share), high = mean + sd * sqrt(share / (1.0 - share));
    double b = mean + z * sd, at[4];
    for (int step = 0; step < MOST_QUANTILE_STEPS; step++) {
        normals_at(p, b, at);
        const double excess = at[0] - share;
        if (excess > 0.0) high = b;
        else low = b;
        double move = INFINITY;
        if (at[1] * (high - low) > 1e-6 * fabs(excess)) {
            const double bend = 0.5 * excess * at[2] / (at[1] * at[1]);
            move = -excess / at[1] / (fabs(bend) < 0.5 ? 1.0 - bend : 1.0);
            if (fabs(move) * at[3] <= SMALL_STEP * at[1]) return b + move;
        }
        b = low < b + move && b + move < high ? b + move : 0.5 * (low + high);
    }
    return b;
}

static void mixture_posterior(const crc_law *law, const crc_batch *b, ptrdiff_t i, double doubt, double tail, double z,
                              double threshold, double *out) {
    normals p;
    double at[4];
    set_posterior(law, b, i, doubt, &p, out);
    out[2] = quantile_of(&p, tail, z, out[0], out[1]);
    out[3] = quantile_of(&p, 1.0 - tail, -z, out[0], out[1]);
    normals_at(&p, threshold, at);
    out[4] = at[0] < 1.0 ? at[0] : 1.0;
}

#endif
