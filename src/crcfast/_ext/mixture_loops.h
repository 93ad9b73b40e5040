/* The inner loops of the mixture likelihood, included by loops.c. Vector lanes are units. */
#ifndef CRC_MIXTURE_LOOPS_H
#define CRC_MIXTURE_LOOPS_H

#include "loops.h"
#include "vectors.h"

#define INVERSE_ROOT_TURN 0.39894228040143267794 /* 1 / sqrt(2 pi) */
#define INVERSE_PI 0.31830988618379067154
#define MINOR_PART 1e-3 /* of a unit's density: the rough scores skip a part with less */
#define EACH_UNIT SIMD for (ptrdiff_t i = 0; i < n; i++)

/* Each part's density, and its derivatives in the part's mean, in its variance and in the log of the spread. */
typedef struct {
    crc_lanes total[CRC_MAX_PARTS], on_mean[CRC_MAX_PARTS], on_variance[CRC_MAX_PARTS], on_spread[CRC_MAX_PARTS];
} convolved;

INLINE double cauchy(double value, double square_scale) {
    return INVERSE_PI * sqrt(square_scale) / (square_scale + value * value);
}

INLINE double noise_variance(const crc_law *law, int k, double level_error) {
    double log_variance = 2.0 * (law->noise_log_sds[k] + level_error * law->noise_nodes[k]);
    return exponential(log_variance < -100.0 ? -100.0 : log_variance > 100.0 ? 100.0 : log_variance);
}

/* With v1 and v2 the halves' transitory slopes, y gains x (a v1 + c v2), and the gap x (g v1 + h v2). */
static void transitory_parts(const crc_law *law, crc_batch *restrict b) {
    const ptrdiff_t n = b->n;
    const double outlier_variance = law->outlier_variance;
    EACH_UNIT {
        double g = b->loads[CRC_EARLY_ON_GAP][i], h = b->loads[CRC_LATE_ON_GAP][i];
        double reach = b->x[i] * b->x[i] * (g * g + h * h);
        double of_gap = cauchy(b->gap[i], 9.0 * (1.0 + reach * outlier_variance));
        b->outlier[i] *= g != 0.0 ? of_gap : 1.0;
    }
    for (int j = CRC_MAX_PARTS - 1; j >= 0; j--) { /* the first three are the source, and so come last */
        const int outlying = j / CRC_NOISE_PARTS, k = j % CRC_NOISE_PARTS;
        const double early = law->usual_variance + (outlying == 1) * law->extra_variance;
        const double late = law->usual_variance + (outlying == 2) * law->extra_variance;
        const double of_halves = outlying ? law->outlying_chance : 1.0 - 2.0 * law->outlying_chance;
        const double chance = law->noise_shares[k] * of_halves;
        EACH_UNIT {
            double a = b->loads[CRC_EARLY_ON_Y][i], g = b->loads[CRC_EARLY_ON_GAP][i];
            double c = b->loads[CRC_LATE_ON_Y][i], h = b->loads[CRC_LATE_ON_GAP][i];
            double square = b->x[i] * b->x[i], noise = b->noise[k][i], gap = b->gap[i];
            double on_both = square * (a * g * early + c * h * late);
            double inverse = 1.0 / (noise + square * (g * g * early + h * h * late)), lean = on_both * inverse;
            double added = square * (a * a * early + c * c * late) - lean * on_both;
            double of_gap = INVERSE_ROOT_TURN * exponential(-0.5 * gap * gap * inverse) * sqrt(inverse);
            b->precision[j][i] = g != 0.0 ? inverse : 0.0;
            b->lean[j][i] = lean;
            b->rest[j][i] = b->rest[k][i] - lean * gap;
            b->variance[j][i] = noise + (added > 0.0 ? added : 0.0);
            b->share[j][i] = chance * (g != 0.0 ? of_gap : 1.0);
        }
    }
}

static void mixture_parts(const crc_law *law, crc_batch *restrict b) {
    const ptrdiff_t n = b->n;
    const double bound = law->spread_bound, log_sd = law->log_sd;
    const double outlier_share = law->outlier_share, outlier_variance = law->outlier_variance;
    EACH_UNIT {
        double twice = 2.0 * b->spread_index[i] / bound;
        b->bounded[i] = 1.0 - 2.0 / (1.0 + exponential(twice < 100.0 ? twice : 100.0)); /* tanh */
        b->spread[i] = exponential(log_sd + bound * b->bounded[i]);
        double wide = 1.0 + b->gap[i] * b->gap[i] + b->x[i] * b->x[i] * outlier_variance;
        b->outlier[i] = outlier_share * cauchy(b->y[i], 9.0 * wide);
    }
    for (int k = 0; k < CRC_NOISE_PARTS; k++) {
        const double share = law->noise_shares[k], shift = law->noise_means[k];
        EACH_UNIT {
            b->variance[k][i] = b->noise[k][i] = noise_variance(law, k, b->level_error[i]);
            b->rest[k][i] = b->y[i] - b->x[i] * b->center[i] - shift;
            b->share[k][i] = share;
        }
    }
    if (law->n_parts > CRC_NOISE_PARTS) transitory_parts(law, b);
}

/* Here the lanes are components. Three short passes, each with few dependent steps, run faster than one long one. */
static void convolve_exactly(const crc_law *law, const crc_batch *b, ptrdiff_t i, convolved *restrict out,
                             double *restrict by_component) {
    double precision[CRC_MAX_PARTS * CRC_MAX_COMPONENTS], density[CRC_MAX_PARTS * CRC_MAX_COMPONENTS];
    const double *restrict centers = law->centers, *restrict variances = law->variances, *restrict shares = law->shares;
    const ptrdiff_t n = law->n_components;
    const double load = b->x[i] * b->spread[i], square = load * load;
    for (ptrdiff_t j = 0; j < law->n_parts; j++) {
        const double rest = b->rest[j][i], variance = b->variance[j][i];
        SIMD for (ptrdiff_t k = 0; k < n; k++) {
            double gap = rest - load * centers[k], inverse = 1.0 / (variance + square * variances[k]);
            precision[j * n + k] = inverse;
            density[j * n + k] = -0.5 * gap * gap * inverse;
        }
    }
    SIMD for (ptrdiff_t k = 0; k < law->n_parts * n; k++) density[k] = exponential(density[k]) * sqrt(precision[k]);
    for (ptrdiff_t j = 0; j < law->n_parts; j++) {
        const double factor = b->share[j][i] * INVERSE_ROOT_TURN, rest = b->rest[j][i];
        double total = 0.0, on_mean = 0.0, on_variance = 0.0, on_spread = 0.0;
        SIMD_SUMS(total, on_mean, on_variance, on_spread) for (ptrdiff_t k = 0; k < n; k++) {
            double shift = load * centers[k], z = (rest - shift) * precision[j * n + k];
            double term = factor * shares[k] * density[j * n + k], curvature = term * (z * z - precision[j * n + k]);
            by_component[k] += term;
            total += term;
            on_mean += term * z;
            on_variance += curvature;
            on_spread += term * z * shift + curvature * square * variances[k];
        }
        out->total[j][i] = total;
        out->on_mean[j][i] = on_mean;
        out->on_variance[j][i] = 0.5 * on_variance;
        out->on_spread[j][i] = on_spread;
    }
}

/* Where each part of each unit falls in the table. */
typedef struct {
    int node[CRC_MAX_PARTS][CRC_UNITS]; /* the first of its 4 x 4 */
    crc_lanes down[CRC_MAX_PARTS], across[CRC_MAX_PARTS], factor[CRC_MAX_PARTS];
} places;

/* Scalars, since a loop with a local array does not vectorize. */
typedef struct {
    double first, second, third, fourth;
} four;

INLINE four spline_weights(double f) {
    double g = 1.0 - f, first = g * g * g * (1.0 / 6), fourth = f * f * f * (1.0 / 6);
    return (four){first, 2.0 / 3 - f * f + 3.0 * fourth, 2.0 / 3 - g * g + 3.0 * first, fourth};
}

INLINE double spline(double f, double a, double b, double c, double d) {
    four w = spline_weights(f);
    return w.first * a + w.second * b + w.third * c + w.fourth * d;
}

INLINE double spline_slope(double f, double a, double b, double c, double d) {
    double g = 1.0 - f;
    return 0.5 * g * g * (b - a) + (0.5 + f * g) * (c - b) + 0.5 * f * f * (d - c);
}

INLINE void store_weights(double f, double factor, double *out, ptrdiff_t stride) {
    four w = spline_weights(f);
    out[0] = factor * w.first, out[stride] = factor * w.second;
    out[2 * stride] = factor * w.third, out[3 * stride] = factor * w.fourth;
}

static void convolve_by_table(const crc_law *law, const crc_batch *b, ptrdiff_t j, convolved *restrict out,
                              places *restrict at) {
    const crc_table *table = &law->table;
    const ptrdiff_t n = b->n, columns = table->columns;
    const double least = table->least_sd * table->least_sd, offset = table->offset;
    const double curve = 1.0 / (table->reach * table->reach);
    const double per_row = 1.0 / table->row_step, per_column = 1.0 / table->column_step;
    const double middle = 0.5 * (double)(columns - 1);
    const double last_row = (double)table->rows - 3.0, last_column = (double)columns - 3.0;
    crc_lanes t, rho, root, squeeze, down[4];
    double line[CRC_UNITS][4], slope[CRC_UNITS][4];
    EACH_UNIT {
        double load = b->x[i] * b->spread[i];
        root[i] = sqrt(b->variance[j][i] + least * load * load);
        double inverse = 1.0 / (root[i] + offset * fabs(load));
        t[i] = b->rest[j][i] * copysign(inverse, load);
        rho[i] = fabs(load) * inverse;
        squeeze[i] = 1.0 / sqrt(1.0 + curve * t[i] * t[i]);
        double row = rho[i] * per_row + 1.0, column = t[i] * squeeze[i] * per_column + middle;
        row = row > 1.0 ? row : 1.0, column = column > 1.0 ? column : 1.0; /* which also takes NaN to a valid node */
        at->down[j][i] = row < last_row ? row : last_row;
        at->across[j][i] = column < last_column ? column : last_column;
        at->factor[j][i] = inverse;
    }
    EACH_UNIT {
        int row = (int)at->down[j][i], column = (int)at->across[j][i];
        at->node[j][i] = (row - 1) * (int)columns + column - 1;
        at->down[j][i] -= row, at->across[j][i] -= column;
        store_weights(at->down[j][i], 1.0, &down[0][i], CRC_UNITS);
    }
    for (ptrdiff_t i = 0; i < n; i++) { /* down the four columns at once, whose nodes are adjacent */
        const double *p = table->values + at->node[j][i], f = at->down[j][i];
        SIMD for (int c = 0; c < 4; c++) {
            double p0 = p[c], p1 = p[columns + c], p2 = p[2 * columns + c], p3 = p[3 * columns + c];
            line[i][c] = down[0][i] * p0 + down[1][i] * p1 + down[2][i] * p2 + down[3][i] * p3;
            slope[i][c] = spline_slope(f, p0, p1, p2, p3);
        }
    }
    EACH_UNIT {
        double f = at->across[j][i], value = spline(f, line[i][0], line[i][1], line[i][2], line[i][3]);
        double on_t = spline_slope(f, line[i][0], line[i][1], line[i][2], line[i][3]);
        double on_rho = spline(f, slope[i][0], slope[i][1], slope[i][2], slope[i][3]);
        double inverse = at->factor[j][i], factor = b->share[j][i] * inverse, load = b->x[i] * b->spread[i];
        on_t *= per_column * squeeze[i] * squeeze[i] * squeeze[i];
        on_rho *= per_row * rho[i];
        double on_width = -factor * inverse * (value + t[i] * on_t + on_rho), per_root = on_width / root[i];
        at->factor[j][i] = factor;
        out->total[j][i] = factor * value;
        out->on_mean[j][i] = -factor * on_t * copysign(inverse, load);
        out->on_variance[j][i] = 0.5 * per_root;
        out->on_spread[j][i] = per_root * least * load * load + on_width * offset * fabs(load) + factor * on_rho;
    }
}

/* The derivative of the weighted log likelihood in the table's coefficients. */
static void scatter(const crc_law *law, const places *at, ptrdiff_t j, ptrdiff_t n, const double *pull, double *adjoint) {
    crc_lanes down[4];
    double across[CRC_UNITS][4];
    EACH_UNIT {
        store_weights(at->down[j][i], pull[i] * at->factor[j][i], &down[0][i], CRC_UNITS);
        store_weights(at->across[j][i], 1.0, across[i], 1);
    }
    for (ptrdiff_t i = 0; i < n; i++)
        UNROLL for (int r = 0; r < 4; r++) {
            double *restrict line = adjoint + at->node[j][i] + r * law->table.columns;
            SIMD for (int c = 0; c < 4; c++) line[c] += down[r][i] * across[i][c];
        }
}

/* Linear between two nodes of the nearest row. It shapes steps and intervals, and never the optimum. */
static void rough_components(const crc_law *law, const places *at, const convolved *sums, ptrdiff_t i,
                             double *restrict out) {
    const ptrdiff_t n = law->n_components, columns = law->table.columns;
    double total = 0.0;
    for (ptrdiff_t j = 0; j < law->n_parts; j++) total += sums->total[j][i];
    for (ptrdiff_t j = 0; j < law->n_parts; j++) {
        if (sums->total[j][i] < MINOR_PART * total) continue;
        const ptrdiff_t node = at->node[j][i] + (at->down[j][i] < 0.5 ? 1 : 2) * columns + 1;
        const float *restrict left = law->table.components + n * node;
        const double right = at->factor[j][i] * at->across[j][i], rest = at->factor[j][i] - right;
        SIMD for (ptrdiff_t k = 0; k < n; k++) out[k] += rest * left[k] + right * left[n + k];
    }
    SIMD for (ptrdiff_t k = 0; k < n; k++) out[k] *= law->shares[k];
}

/* By way of the derivatives in the variances of y and of the gap, and in their covariance. */
static void score_transitory(const crc_law *law, crc_batch *restrict b, const convolved *sums) {
    const ptrdiff_t n = b->n;
    for (int j = 0; j < CRC_MAX_PARTS; j++) {
        const int outlying = j / CRC_NOISE_PARTS, k = j % CRC_NOISE_PARTS;
        const double usual = 2.0 * law->usual_variance, first = 2.0 * law->extra_variance * (outlying == 1);
        const double second = 2.0 * law->extra_variance * (outlying == 2);
        const double excess = (outlying > 0) - 2.0 * law->outlying_chance;
        EACH_UNIT {
            double a = b->loads[CRC_EARLY_ON_Y][i], g = b->loads[CRC_EARLY_ON_GAP][i];
            double c = b->loads[CRC_LATE_ON_Y][i], h = b->loads[CRC_LATE_ON_GAP][i];
            double on_y = sums->on_variance[j][i], lean = b->lean[j][i], z = b->gap[i] * b->precision[j][i];
            double pull = sums->on_mean[j][i] * z, on_both = pull - 2.0 * lean * on_y, square = b->x[i] * b->x[i];
            double on_gap = lean * (lean * on_y - pull) + 0.5 * sums->total[j][i] * (z * z - b->precision[j][i]);
            double early = square * (a * (a * on_y + g * on_both) + g * g * on_gap);
            double late = square * (c * (c * on_y + h * on_both) + h * h * on_gap);
            b->on_noise[CRC_ON_NOISE_LOG_SD + k][i] += 2.0 * b->noise[k][i] * on_gap;
            b->on_noise[CRC_ON_USUAL_LOG_SD][i] += usual * (early + late);
            b->on_noise[CRC_ON_EXTRA_LOG_SD][i] += first * early + second * late;
            b->on_noise[CRC_ON_OUTLYING_LOGIT][i] += excess * sums->total[j][i];
        }
    }
}

static void score_pure_noise(const crc_law *law, crc_batch *restrict b) {
    const ptrdiff_t n = b->n;
    const double outlier_share = law->outlier_share;
    crc_lanes density[CRC_NOISE_PARTS], z[CRC_NOISE_PARTS], inside = {0}, factor;
    for (int k = 0; k < CRC_NOISE_PARTS; k++) {
        const double share = law->noise_shares[k] * INVERSE_ROOT_TURN, shift = law->noise_means[k];
        EACH_UNIT {
            double precision = 1.0 / noise_variance(law, k, b->pure_level_error[i]), gap = b->pure[i] - shift;
            z[k][i] = gap * precision;
            density[k][i] = share * exponential(-0.5 * gap * z[k][i]) * sqrt(precision);
            inside[i] += density[k][i];
        }
    }
    EACH_UNIT {
        b->pure_density[i] = inside[i] + outlier_share * cauchy(b->pure[i], 9.0);
        factor[i] = b->pure_weight[i] / b->pure_density[i];
    }
    for (int k = 0; k < CRC_NOISE_PARTS; k++) {
        const double share = law->noise_shares[k], shift = law->noise_means[k];
        EACH_UNIT {
            b->on_noise[CRC_ON_NOISE_LOGIT + k][i] += factor[i] * (density[k][i] - inside[i] * share);
            b->on_noise[CRC_ON_NOISE_MEAN + k][i] += factor[i] * density[k][i] * z[k][i];
            b->on_noise[CRC_ON_NOISE_LOG_SD + k][i] +=
                factor[i] * density[k][i] * (z[k][i] * (b->pure[i] - shift) - 1.0);
        }
    }
}

static void score_shares(const crc_law *law, const crc_batch *b, ptrdiff_t i, double *restrict on_shares) {
    double total = 0.0;
    for (ptrdiff_t k = 0; k < law->n_components; k++) total += on_shares[k];
    const double factor = total > 0.0 ? b->inside[i] / total : 0.0;
    SIMD for (ptrdiff_t k = 0; k < law->n_components; k++)
        on_shares[k] = factor * on_shares[k] - b->inside[i] * law->shares[k];
}

static void mixture_scores(const crc_law *law, crc_batch *restrict b, double *on_shares, ptrdiff_t stride, double *adjoint) {
    const ptrdiff_t n = b->n;
    convolved sums;
    places at;
    crc_lanes inverse;
    for (ptrdiff_t j = 0; law->table.values && j < law->n_parts; j++) convolve_by_table(law, b, j, &sums, &at);
    for (ptrdiff_t i = 0; on_shares && i < n; i++) {
        memset(on_shares + i * stride, 0, (size_t)law->n_components * sizeof(double));
        if (law->table.values) rough_components(law, &at, &sums, i, on_shares + i * stride);
        else convolve_exactly(law, b, i, &sums, on_shares + i * stride);
    }
    memset(b->on_noise, 0, sizeof b->on_noise);
    EACH_UNIT b->inside[i] = b->on_center[i] = b->on_spread[i] = 0.0;
    for (ptrdiff_t j = 0; j < law->n_parts; j++) {
        const ptrdiff_t k = j % CRC_NOISE_PARTS;
        EACH_UNIT {
            b->inside[i] += sums.total[j][i], b->on_center[i] += sums.on_mean[j][i], b->on_spread[i] += sums.on_spread[j][i];
            b->on_noise[CRC_ON_NOISE_LOGIT + k][i] += sums.total[j][i];
            b->on_noise[CRC_ON_NOISE_MEAN + k][i] += sums.on_mean[j][i];
            b->on_noise[CRC_ON_NOISE_LOG_SD + k][i] += 2.0 * b->noise[k][i] * sums.on_variance[j][i];
        }
    }
    if (law->n_parts > CRC_NOISE_PARTS) score_transitory(law, b, &sums);
    for (int k = 0; k < CRC_NOISE_PARTS; k++)
        EACH_UNIT b->on_noise[CRC_ON_NOISE_LOGIT + k][i] -= b->inside[i] * law->noise_shares[k];
    EACH_UNIT {
        b->density[i] = (b->inside[i] > 0.0 ? b->inside[i] : 0.0) + b->outlier[i];
        inverse[i] = b->inside[i] > 0.0 ? b->moves[i] / b->density[i] : 0.0; /* a spline rings around zero */
        b->inside[i] *= inverse[i], b->on_center[i] *= b->x[i] * inverse[i], b->on_spread[i] *= inverse[i];
    }
    for (int k = 0; k < CRC_NOISE_SCORES; k++) EACH_UNIT b->on_noise[k][i] *= inverse[i];
    score_pure_noise(law, b);
    for (ptrdiff_t i = 0; on_shares && i < n; i++) score_shares(law, b, i, on_shares + i * stride);
    EACH_UNIT inverse[i] *= b->weight[i];
    for (ptrdiff_t j = 0; law->table.values && j < law->n_parts; j++) scatter(law, &at, j, n, inverse, adjoint);
}

#endif
