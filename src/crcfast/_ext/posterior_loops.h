/* A mover's slope given its own equations: a mixture of normals, one for each part and component. Lanes are components.
 *
 * loops.c includes this twice, with `real` as float and as double. Slopes are measured from a rough estimate, in rough
 * sds, and shares from the largest, so that in single precision too nothing cancels or overflows. */
#include "mixture_loops.h"

#define BY_PRECISION(single, twice) (sizeof(real) == sizeof(float) ? (real)(single) : (real)(twice))
#define NEGLIGIBLE BY_PRECISION(2e-8, 1e-12) /* of the tail's probability: a normal with less may be left out of a CDF */
#define FAR BY_PRECISION(4.0, 6.0)           /* sds beyond the normal's quantile, from where on a normal counts as a point */
#define SMALL_STEP BY_PRECISION(0.05, 0.005) /* of the sds that matter there: the CDF's series errs by its fifth power */
#define FARTHEST BY_PRECISION(1e12, 1e100)   /* of a threshold, lest its powers overflow */
#define VANISHING BY_PRECISION(-25.0, -60.0) /* the log of a share, over the largest, that no summary can feel */
#define MOST_QUANTILE_STEPS 100              /* bisection alone would reach rounding in 60 */
#define REAL_LANES ((int)(LANES * sizeof(double) / sizeof(real)))
#define WHOLE_VECTORS(n) (((n) + REAL_LANES - 1) / REAL_LANES * REAL_LANES)
#define MOST_NORMALS (CRC_MAX_PARTS * CRC_MAX_COMPONENTS + REAL_LANES)
#define NO_SHARE -1e4f /* as a log */
#define EACH_COMPONENT SIMD for (ptrdiff_t k = 0; k < n; k++)
#define EACH_LIVE_COMPONENT SIMD for (ptrdiff_t k = first; k < stop; k++)

#define by_component OF_REAL(by_component)
#define normals OF_REAL(normals)
#define series OF_REAL(series)
#define lower OF_REAL(lower)
#define higher OF_REAL(higher)
#define root_of OF_REAL(root_of)
#define exp_of OF_REAL(exp_of)
#define set_outlier OF_REAL(set_outlier)
#define set_normals OF_REAL(set_normals)
#define widen OF_REAL(widen)
#define set_moments OF_REAL(set_moments)
#define normal_series OF_REAL(normal_series)
#define series_at OF_REAL(series_at)
#define quantile_of OF_REAL(quantile_of)
#define posteriors OF_REAL(posteriors)

typedef real by_component[CRC_MAX_COMPONENTS + REAL_LANES]; /* a vector may start at any component */

typedef struct {
    ptrdiff_t n_parts, n_components; /* the latter are padded to whole vectors */
    ptrdiff_t first, stop;           /* whole vectors of components, outside which the unit's shares vanish */
    real far, negligible;
    by_component log_prior;
    double origin, unit; /* a slope is origin + unit × what follows */
    by_component share[CRC_MAX_PARTS], mean[CRC_MAX_PARTS], sd[CRC_MAX_PARTS], sharpness[CRC_MAX_PARTS]; /* 1 / sd */
    by_component total, low, high; /* over a component's parts: their share, and how far they reach */
    double outlier_share, outlier_sd;  /* its mean is the origin */
    double mass, center, spread, skew, kurtosis; /* the shares sum to the first */
} normals;

INLINE real lower(real a, real b) { return a < b ? a : b; }
INLINE real higher(real a, real b) { return a > b ? a : b; }
INLINE real root_of(real x) { return BY_PRECISION(sqrtf((float)x), sqrt(x)); }
INLINE real exp_of(real x) { return BY_PRECISION(single_exponential((float)x), exponential(x)); }

/* A unit that no component explains keeps much of its own estimate. Its excess is split between the slope and the noise
 * as their variances are. */
static void set_outlier(const crc_law *law, const crc_batch *b, ptrdiff_t i, normals *p) {
    const double x = b->x[i], y = b->y[i];
    const double noise = 1.0 + b->gap[i] * b->gap[i], total = noise + x * x * law->outlier_variance;
    p->origin = y * x * law->outlier_variance / total;
    p->unit = sqrt(law->outlier_variance / (1.0 + x * x * law->outlier_variance));
    p->outlier_sd = sqrt(law->outlier_variance * noise / total * (9.0 + y * y / total)) / p->unit;
}

static void set_normals(const crc_law *law, const crc_batch *b, ptrdiff_t i, double mean_variance, normals *restrict p) {
    const ptrdiff_t n = p->n_components;
    const double spread = b->spread[i], per_unit = 1.0 / p->unit, shift = b->center[i] - p->origin;
    const real x = (real)(b->x[i] * p->unit);
    by_component center, prior, prior_sd, prior_sharpness, largest, root[CRC_MAX_PARTS];
    EACH_COMPONENT center[k] = 0.0f, prior[k] = 1.0f, largest[k] = NO_SHARE;
    SIMD for (ptrdiff_t k = 0; k < law->n_components; k++) {
        center[k] = (real)((shift + spread * law->centers[k]) * per_unit);
        prior[k] = (real)((spread * spread * law->variances[k] + mean_variance) * per_unit * per_unit);
    }
    EACH_COMPONENT prior_sd[k] = root_of(prior[k]), prior_sharpness[k] = 1.0f / prior_sd[k];
    real log_shares[CRC_MAX_PARTS];
    double most = 1e-300;
    for (ptrdiff_t j = 0; j < p->n_parts; j++) most = b->share[j][i] > most ? b->share[j][i] : most;
    for (ptrdiff_t j = 0; j < p->n_parts; j++) log_shares[j] = (real)log(b->share[j][i] / most + 1e-300);
    for (ptrdiff_t j = 0; j < p->n_parts; j++) {
        const real rest = (real)(b->rest[j][i] + b->x[i] * shift), noise = (real)b->variance[j][i];
        const real noise_sd = root_of(noise), noise_sharpness = 1.0f / noise_sd, log_share = log_shares[j];
        EACH_COMPONENT {
            real total_sd = root_of(noise + x * x * prior[k]), inverse = 1.0f / total_sd;
            real z = (rest - x * center[k]) * inverse;
            root[j][k] = inverse, p->share[j][k] = log_share + p->log_prior[k] - 0.5f * z * z;
            p->mean[j][k] = (noise * center[k] + x * rest * prior[k]) * inverse * inverse;
            p->sharpness[j][k] = total_sd * prior_sharpness[k] * noise_sharpness;
            p->sd[j][k] = inverse * prior_sd[k] * noise_sd;
            largest[k] = higher(p->share[j][k], largest[k]);
        }
    }
    const double log_outlier = log(b->outlier[i] / (most * INVERSE_ROOT_TURN) + 1e-300);
    real top = (real)log_outlier;
    for (ptrdiff_t k = 0; k < n; k++) top = higher(largest[k], top);
    p->outlier_share = exponential(log_outlier - top);
    ptrdiff_t first = 0, stop = n;
    while (first < stop && largest[first] < top + VANISHING) first++;
    while (first < stop && largest[stop - 1] < top + VANISHING) stop--;
    const ptrdiff_t length = WHOLE_VECTORS(stop - first);
    p->first = first = first + length > n ? n - length : first, p->stop = stop = first + length;
    for (ptrdiff_t j = 0; j < p->n_parts; j++)
        EACH_LIVE_COMPONENT p->share[j][k] = root[j][k] * exp_of(p->share[j][k] - top);
}

/* Adds a normal error with this variance to the slope. */
static void widen(double variance, normals *restrict p) {
    const ptrdiff_t first = p->first, stop = p->stop;
    const double added = variance / (p->unit * p->unit);
    p->outlier_sd = sqrt(p->outlier_sd * p->outlier_sd + added);
    for (ptrdiff_t j = 0; j < p->n_parts; j++) EACH_LIVE_COMPONENT {
        p->sd[j][k] = root_of(p->sd[j][k] * p->sd[j][k] + (real)added);
        p->sharpness[j][k] = 1.0f / p->sd[j][k];
    }
}

static void set_moments(normals *restrict p) {
    const ptrdiff_t first = p->first, stop = p->stop;
    by_component sums, within, second, third, fourth;
    EACH_LIVE_COMPONENT {
        p->total[k] = sums[k] = within[k] = second[k] = third[k] = fourth[k] = 0.0f;
        p->low[k] = INFINITY, p->high[k] = -INFINITY;
    }
    for (ptrdiff_t j = 0; j < p->n_parts; j++)
        EACH_LIVE_COMPONENT p->total[k] += p->share[j][k], sums[k] += p->share[j][k] * p->mean[j][k];
    double mass = p->outlier_share, sum = 0.0;
    SIMD_SUMS(mass, sum) for (ptrdiff_t k = first; k < stop; k++) mass += p->total[k], sum += sums[k];
    const real center = (real)(sum / mass), least = p->negligible * (real)mass, far = p->far;
    for (ptrdiff_t j = 0; j < p->n_parts; j++) EACH_LIVE_COMPONENT {
        real share = p->share[j][k], sd = p->sd[j][k], gap = p->mean[j][k] - center, square = share * gap * gap;
        real reach = share > least ? far * sd : -INFINITY;
        within[k] += share * sd * sd, second[k] += square, third[k] += square * gap, fourth[k] += square * gap * gap;
        p->low[k] = lower(p->mean[j][k] - reach, p->low[k]), p->high[k] = higher(p->mean[j][k] + reach, p->high[k]);
    }
    real inside = 0.0f, between = 0.0f, cubes = 0.0f, fourths = 0.0f;
    SIMD_SUMS(inside, between, cubes, fourths) for (ptrdiff_t k = first; k < stop; k++)
        inside += within[k], between += second[k], cubes += third[k], fourths += fourth[k];
    const double variance = (inside + between + p->outlier_share * (pow(center, 2) + pow(p->outlier_sd, 2))) / mass;
    p->mass = mass, p->center = sum / mass, p->spread = sqrt(variance);
    /* Those of the means alone, which is enough to start from. */
    p->skew = cubes / (mass * variance * p->spread);
    p->kurtosis = (fourths / mass - 3.0 * pow(between / mass, 2)) / (variance * variance);
}

/* A tail's share; the density and its first three derivatives; and the density weighted by sharpness. */
typedef struct {
    real below, density, slope, bend, twist, sharp;
} series;

INLINE series normal_series(real share, real z, real sharpness) {
    const real height = share * exp_of(-0.5f * z * z);
    const real beyond = height * BY_PRECISION(single_tail_ratio((float)z), tail_ratio(z));
    const real density = height * (real)INVERSE_ROOT_TURN * sharpness;
    const real sharp = density * sharpness, sharper = sharp * sharpness;
    return (series){z > 0.0f ? share - beyond : beyond, density, -sharp * z, sharper * (z * z - 1.0f),
                    sharper * sharpness * z * (3.0f - z * z), sharp};
}

/* Of side × slope, at b. So with a side of -1, the upper tail is summed as precisely as the lower one. */
INLINE series series_at(const normals *p, real side, real b) {
    const real at = side * b, *near = side > 0.0f ? p->low : p->high;
    ptrdiff_t first = p->first, stop = p->stop;
    while (first < stop && !(p->low[first] < at && at < p->high[first])) first++;
    while (first < stop && !(p->low[stop - 1] < at && at < p->high[stop - 1])) stop--;

    const series outlier = normal_series((real)p->outlier_share, b / (real)p->outlier_sd, 1.0f / (real)p->outlier_sd);
    real below = outlier.below, density = outlier.density, slope = outlier.slope, bend = outlier.bend, twist = outlier.twist;
    real sharp = outlier.sharp, share[MOST_NORMALS], z[MOST_NORMALS], sharpness[MOST_NORMALS];
    SIMD_SUMS(below) for (int k = (int)p->first; k < (int)p->stop; k++) { /* the components outside count as points */
        const real total = p->total[k];
        below += ((k < (int)first) | (k >= (int)stop)) & (side * near[k] < b) ? total : 0.0f;
    }
    const ptrdiff_t length = stop - first, count = p->n_parts * length;
    for (ptrdiff_t j = 0; j < p->n_parts; j++) /* side by side: each part overwrites what the last one's vector had over */
        for (ptrdiff_t start = 0; start < length; start += REAL_LANES) SIMD for (int lane = 0; lane < REAL_LANES; lane++) {
            const ptrdiff_t from = first + start + lane, to = j * length + start + lane;
            share[to] = p->share[j][from], sharpness[to] = p->sharpness[j][from];
            z[to] = (b - side * p->mean[j][from]) * p->sharpness[j][from];
        }
    SIMD for (int lane = 0; lane < REAL_LANES; lane++)
        share[count + lane] = sharpness[count + lane] = z[count + lane] = 0.0f;
    const ptrdiff_t n = WHOLE_VECTORS(count);
    SIMD_SUMS(below, density, slope, bend, twist, sharp) for (ptrdiff_t k = 0; k < n; k++) {
        series one = normal_series(share[k], z[k], sharpness[k]);
        below += one.below, density += one.density, slope += one.slope;
        bend += one.bend, twist += one.twist, sharp += one.sharp;
    }
    return (series){below, density, slope, bend, twist, sharp};
}

/* Starts from Cornish and Fisher's quantile, z being the normal's. A long step is Halley's, held inside a bracket that
 * starts from Cantelli's inequality. A short one solves the series, and is the last. */
static double quantile_of(const normals *p, double side, double tail, double z) {
    const double center = side * p->center;
    const double skew = clipped(side * p->skew, -1.0, 1.0), kurtosis = clipped(p->kurtosis, -1.0, 2.0);
    double low = center - p->spread * sqrt((1.0 - tail) / tail), high = center + p->spread * sqrt(tail / (1.0 - tail));
    z += skew * (z * z - 1.0) / 6 + kurtosis * z * (z * z - 3.0) / 24 - skew * skew * z * (2.0 * z * z - 5.0) / 36;
    double b = clipped(center + z * p->spread, low, high);
    for (int step = 0; step < MOST_QUANTILE_STEPS; step++) {
        b = (real)b;
        const series at = series_at(p, (real)side, (real)b);
        const double excess = at.below - tail * p->mass;
        if (excess > 0.0) high = b;
        else low = b;
        double move = INFINITY;
        if (at.density * (high - low) > 1e-6 * fabs(excess)) {
            const double bend = 0.5 * (excess / at.density) * (at.slope / at.density);
            move = -excess / at.density / (fabs(bend) < 0.5 ? 1.0 - bend : 1.0);
            if (fabs(move) * at.sharp <= SMALL_STEP * at.density) {
                for (int again = 0; again < 2; again++) {
                    const double curve = at.slope / 2 + move * (at.bend / 6 + move * at.twist / 24);
                    const double density = at.density + move * (at.slope + move * at.bend / 2);
                    move -= (excess + move * (at.density + move * curve)) / density;
                }
                return side * (b + move);
            }
        }
        b = low < b + move && b + move < high ? b + move : 0.5 * (low + high);
    }
    return side * b;
}

static void posteriors(const crc_law *law, const crc_batch *b, ptrdiff_t first, ptrdiff_t stop, const double *mean_variance,
                       const double *shift_variance, double tail, double z, double threshold, double *rows) {
    normals p = {0};
    p.n_parts = law->n_parts, p.n_components = WHOLE_VECTORS(law->n_components);
    p.far = (real)(FAR + fmax(-z, 1.5)), p.negligible = (real)(NEGLIGIBLE * tail);
    for (ptrdiff_t k = 0; k < p.n_components; k++)
        p.log_prior[k] = k < law->n_components && law->shares[k] > 0.0 ? (real)log(law->shares[k]) : NO_SHARE;
    for (ptrdiff_t i = first; i < stop; i++) {
        double *out = rows + 5 * i;
        set_outlier(law, b, i, &p);
        set_normals(law, b, i, mean_variance[i], &p);
        if (shift_variance[i] > 0.0) widen(shift_variance[i], &p);
        set_moments(&p);
        out[0] = p.origin + p.unit * p.center, out[1] = p.unit * p.spread;
        out[2] = p.origin + p.unit * quantile_of(&p, 1.0, tail, z);
        out[3] = p.origin + p.unit * quantile_of(&p, -1.0, tail, z);
        const double at = clipped((threshold - p.origin) / p.unit, -FARTHEST, FARTHEST);
        const double side = at < p.center ? 1.0 : -1.0;
        const double beyond = clipped(series_at(&p, (real)side, (real)(side * at)).below / p.mass, 0.0, 1.0);
        out[4] = side > 0.0 ? beyond : 1.0 - beyond;
    }
}
