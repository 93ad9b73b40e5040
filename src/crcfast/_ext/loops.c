#include "loops.h"

#include "filter_loops.h"
#include "mixture_loops.h"
#include "reduction_loops.h"
#include "sweep_loops.h"
#include "table_loops.h"
#include "vectors.h"

INLINE void product_rows(const int rows, ptrdiff_t k, ptrdiff_t width, const double *a, ptrdiff_t a_row,
                         ptrdiff_t a_column, const double *b, ptrdiff_t b_row, double *c, int add) {
    for (ptrdiff_t column = 0; column < width; column += 8) {
        vector tile[TILE_ROWS][OCTET];
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int v = 0; v < OCTET; v++) tile[i][v] = (vector){0};
        for (ptrdiff_t j = 0; j < k; j++)
            UNROLL for (int i = 0; i < rows; i++)
                UNROLL for (int v = 0; v < OCTET; v++)
                    tile[i][v] += a[i * a_row + j * a_column] * AT(b + j * b_row + column + v * LANES);
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int v = 0; v < OCTET; v++) {
                double *target = c + i * width + column + v * LANES;
                if (add) tile[i][v] += AT(target);
                AT(target) = tile[i][v];
            }
    }
}

static void product(ptrdiff_t m, ptrdiff_t k, ptrdiff_t width, const double *a, ptrdiff_t a_row,
                    ptrdiff_t a_column, const double *b, ptrdiff_t b_row, double *c, int add) {
    ptrdiff_t i = 0;
#define TILES_OF(rows)                          \
    for (; rows <= TILE_ROWS && i + rows <= m; i += rows) \
    product_rows(rows, k, width, a + i * a_row, a_row, a_column, b, b_row, c + i * width, add)
    TILES_OF(TILE_ROWS);
    TILES_OF(4);
    TILES_OF(2);
    TILES_OF(1);
}

static void phases(ptrdiff_t n, const double *z, const double *weight, crc_grid grid, double *rows) {
    double re[4][CRC_BATCH], im[4][CRC_BATCH], cosine[CRC_BATCH], sine[CRC_BATCH];
    SIMD for (ptrdiff_t j = 0; j < n; j++) {
        re[0][j] = 1.0;
        im[0][j] = 0.0;
        rotation(grid.step * z[j], cosine + j, sine + j);
    }
    if (grid.offset != 0.0) {
        SIMD for (ptrdiff_t j = 0; j < n; j++) rotation(grid.offset * z[j], re[0] + j, im[0] + j);
    }
    SIMD for (ptrdiff_t j = 0; j < n; j++) {
        double c = cosine[j], s = sine[j], c2 = c * c - s * s, s2 = 2.0 * c * s;
        re[0][j] *= weight[j];
        im[0][j] *= weight[j];
        UNROLL for (int l = 1; l < 4; l++) {
            re[l][j] = re[l - 1][j] * c - im[l - 1][j] * s;
            im[l][j] = re[l - 1][j] * s + im[l - 1][j] * c;
        }
        cosine[j] = c2 * c2 - s2 * s2;
        sine[j] = 2.0 * c2 * s2;
    }
    /* Four columns at a time. Carrying i times the value along avoids shuffles. */
    double value[CRC_BATCH][8], turned[CRC_BATCH][8];
    for (ptrdiff_t j = 0; j < n; j++)
        UNROLL for (int l = 0; l < 4; l++) {
            value[j][2 * l] = turned[j][2 * l + 1] = re[l][j];
            value[j][2 * l + 1] = im[l][j];
            turned[j][2 * l] = -im[l][j];
        }
    for (ptrdiff_t j = 0; j < n; j++) {
        double *row = rows + 2 * j * grid.columns, c = cosine[j], s = sine[j];
        vector now[OCTET], ahead[OCTET];
        UNROLL for (int v = 0; v < OCTET; v++) {
            now[v] = AT(value[j] + v * LANES);
            ahead[v] = AT(turned[j] + v * LANES);
        }
        for (ptrdiff_t l = 0; l < grid.columns; l += 4)
            UNROLL for (int v = 0; v < OCTET; v++) {
                vector before = AT(row + 2 * l + v * LANES) = now[v];
                now[v] = c * before + s * ahead[v];
                ahead[v] = c * ahead[v] - s * before;
            }
        row[0] = weight[j];
        row[1] = 0.0;
    }
}

static void gaussians(ptrdiff_t n, const double *x, const double *y, double x0, double y0, double scale,
                      double shift, double *out) {
    SIMD for (ptrdiff_t j = 0; j < n; j++) {
        double dx = (x[j] - x0) * scale, dy = (y[j] - y0) * scale;
        out[j] = shift - 0.5 * (dx * dx + dy * dy);
    }
    SIMD for (ptrdiff_t j = 0; j < n; j++) out[j] = exponential(out[j]);
}

static void lagrange(ptrdiff_t n, const double *x, ptrdiff_t n_nodes, const double *nodes, double *out) {
    double running[CRC_BATCH], norm[CRC_MAX_NODES];
    double scale = n_nodes > 1 ? 1.0 / (nodes[n_nodes - 1] - nodes[0]) : 0.0;
    for (ptrdiff_t a = 0; a < n_nodes; a++) norm[a] = 1.0;
    for (ptrdiff_t b = 0; b < n_nodes; b++) {
        SIMD for (ptrdiff_t a = 0; a < n_nodes; a++) {
            double gap = (nodes[a] - nodes[b]) * scale;
            norm[a] *= gap != 0.0 ? gap : 1.0;
        }
    }
    for (ptrdiff_t j = 0; j < n; j++) running[j] = 1.0;
    for (ptrdiff_t a = 0; a < n_nodes; a++) {
        double factor = 1.0 / norm[a], node = nodes[a];
        SIMD for (ptrdiff_t j = 0; j < n; j++) {
            out[a * CRC_BATCH + j] = running[j] * factor;
            running[j] *= (x[j] - node) * scale;
        }
    }
    for (ptrdiff_t j = 0; j < n; j++) running[j] = 1.0;
    for (ptrdiff_t a = n_nodes - 1; a >= 0; a--) {
        double node = nodes[a];
        SIMD for (ptrdiff_t j = 0; j < n; j++) {
            out[a * CRC_BATCH + j] *= running[j];
            running[j] *= (x[j] - node) * scale;
        }
    }
}

/* Splits two vectors of interleaved complex numbers. The lanes come out in the order that
 * is cheapest to shuffle, which AS_SPLIT gives to a real vector too. */
#if LANES == 1
#define REAL(a, b) (a)
#define IMAGINARY(a, b) (b)
#define AS_SPLIT(a) (a)
#define REVERSED(a) (a)
#define WHERE(condition, value) ((condition) ? (value) : 0.0)
#else
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
#if defined(__clang__)
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#if LANES == 2
#define REAL(a, b) SHUFFLE(a, b, 0, 2)
#define IMAGINARY(a, b) SHUFFLE(a, b, 1, 3)
#define AS_SPLIT(a) (a)
#define REVERSED(a) SHUFFLE(a, a, 1, 0)
#elif LANES == 4
#define REAL(a, b) SHUFFLE(a, b, 0, 4, 2, 6)
#define IMAGINARY(a, b) SHUFFLE(a, b, 1, 5, 3, 7)
#define AS_SPLIT(a) SHUFFLE(a, a, 0, 2, 1, 3)
#define REVERSED(a) SHUFFLE(a, a, 3, 2, 1, 0)
#else
#define REAL(a, b) SHUFFLE(a, b, 0, 8, 2, 10, 4, 12, 6, 14)
#define IMAGINARY(a, b) SHUFFLE(a, b, 1, 9, 3, 11, 5, 13, 7, 15)
#define AS_SPLIT(a) SHUFFLE(a, a, 0, 4, 1, 5, 2, 6, 3, 7)
#define REVERSED(a) SHUFFLE(a, a, 7, 6, 5, 4, 3, 2, 1, 0)
#endif
#define WHERE(condition, value) ((vector)((mask)(condition) & (mask)(value)))
#endif

INLINE void add_pairs(double *target, int second, vector re, vector im) {
    AT(target) += REAL(re, im);
    if (second) AT(target + LANES) += IMAGINARY(re, im);
}

static void ratios(ptrdiff_t n, ptrdiff_t columns, const double *numerator, const double *denominator,
                   const double *weight, double trim, double noise, double *sums) {
    const ptrdiff_t width = 2 * columns;
    const vector zero = {0};
    double factor[CRC_BATCH], normalizer[CRC_BATCH];
    for (ptrdiff_t j = 0; j < n; j++) {
        factor[j] = numerator[j * width] > 0.0 ? weight[j] / numerator[j * width] : 0.0;
        normalizer[j] = 1.0 / denominator[j * width];
    }
    for (ptrdiff_t l = 0; l < width; l += 2 * LANES) {
        const int second = l + LANES < width; /* eight lanes can leave half a step at the end */
        const ptrdiff_t next = second ? LANES : 0;
        vector re = zero, im = zero, trimmed = zero, noisy = zero, largest = zero;
        for (ptrdiff_t j = 0; j < n; j++) {
            const double *top = numerator + j * width + l, *bottom = denominator + j * width + l;
            vector a = REAL(AT(top), AT(top + next)), b = IMAGINARY(AT(top), AT(top + next));
            vector c = REAL(AT(bottom), AT(bottom + next)) * normalizer[j];
            vector d = IMAGINARY(AT(bottom), AT(bottom + next)) * normalizer[j];
            vector power = c * c + d * d, inverse = WHERE(power > trim * trim, 1.0 / power);
            vector scaled = inverse * factor[j], share = zero + weight[j];
            re += (a * c + b * d) * scaled;
            im += (b * c - a * d) * scaled;
            trimmed += WHERE(power <= trim * trim, share);
            noisy += WHERE(power <= noise * noise, share);
            largest += WHERE(inverse > largest, inverse - largest);
        }
        add_pairs(sums + l, second, re, im);
        add_pairs(sums + width + l, second, trimmed, zero);
        add_pairs(sums + 2 * width + l, second, noisy, zero);
        double *record = sums + 3 * width + l;
        vector known = REAL(AT(record), AT(record + next));
        add_pairs(record, second, WHERE(largest > known, largest - known), zero);
    }
}

#define RAY_VECTORS 3
#define RAY_RESTART 64 /* the three-term recurrence loses digits with the square of its length */

static void ray(ptrdiff_t n, const double *z, const double *weight, double radius, crc_grid grid,
                double *scratch, double *row) {
    enum { STRIDE = RAY_VECTORS * LANES, PADDED = CRC_RAY_BATCH + STRIDE };
    double cosine[PADDED], sine[PADDED], re[PADDED], im[PADDED];
    SIMD for (ptrdiff_t j = 0; j < n; j++) rotation(grid.step * radius * z[j], cosine + j, sine + j);
    UNROLL for (int v = 0; v < STRIDE; v += LANES)
        AT(cosine + n + v) = AT(sine + n + v) = AT(re + n + v) = AT(im + n + v) = (vector){0};
    memset(scratch, 0, 2 * LANES * (grid.columns + 1) * sizeof(double));
    memcpy(re, weight, n * sizeof(double));
    for (ptrdiff_t j = 0; j < n; j += LANES) AT(scratch) += AT(re + j);
    for (ptrdiff_t first = 0; first + 1 < grid.columns; first += RAY_RESTART) {
        double start = (grid.offset + first * grid.step) * radius;
        ptrdiff_t last = first + RAY_RESTART < grid.columns ? first + RAY_RESTART : grid.columns - 1;
        if (start == 0.0) {
            SIMD for (ptrdiff_t j = 0; j < n; j++) re[j] = weight[j], im[j] = 0.0;
        } else {
            SIMD for (ptrdiff_t j = 0; j < n; j++) {
                rotation(start * z[j], re + j, im + j);
                re[j] *= weight[j];
                im[j] *= weight[j];
            }
        }
        for (ptrdiff_t j = 0; j < n; j += STRIDE) {
            vector twice[RAY_VECTORS], even[2][RAY_VECTORS], odd[2][RAY_VECTORS];
            UNROLL for (int v = 0; v < RAY_VECTORS; v++) {
                vector c = AT(cosine + j + v * LANES), s = AT(sine + j + v * LANES);
                even[0][v] = AT(re + j + v * LANES);
                even[1][v] = AT(im + j + v * LANES);
                odd[0][v] = even[0][v] * c - even[1][v] * s;
                odd[1][v] = even[0][v] * s + even[1][v] * c;
                twice[v] = c + c;
            }
            /* The column after `last` lands in the spare one at the end of scratch. */
            for (ptrdiff_t l = first + 1; l <= last; l += 2)
                UNROLL for (int part = 0; part < 2; part++) {
                    vector *o = odd[part], *e = even[part];
                    double *sums = scratch + (2 * l + part) * LANES;
                    AT(sums) = (AT(sums) + o[0]) + (o[1] + o[2]);
                    UNROLL for (int v = 0; v < RAY_VECTORS; v++) e[v] = twice[v] * o[v] - e[v];
                    AT(sums + 2 * LANES) = (AT(sums + 2 * LANES) + e[0]) + (e[1] + e[2]);
                    UNROLL for (int v = 0; v < RAY_VECTORS; v++) o[v] = twice[v] * e[v] - o[v];
                }
        }
    }
    for (ptrdiff_t k = 0; k < 2 * grid.columns; k++) row[k] += lanes_total(AT(scratch + k * LANES));
}

INLINE void window(const double *polynomials, double fraction, double *taps) {
    double s = 2.0 * fraction - 1.0, square = s * s;
    /* The window is symmetric, so its even and odd parts give two taps at once. */
    UNROLL for (int t = 0; t < CRC_TAPS / 2; t += LANES) {
        vector odd = AT(polynomials + t), even = AT(polynomials + CRC_TAPS + t);
        UNROLL for (int k = 2; k < CRC_TAP_TERMS; k += 2) {
            odd = odd * square + AT(polynomials + k * CRC_TAPS + t);
            even = even * square + AT(polynomials + (k + 1) * CRC_TAPS + t);
        }
        AT(taps + t) = even + s * odd;
        AT(taps + CRC_TAPS - LANES - t) = REVERSED(even - s * odd);
    }
}

static void spread(const double *polynomials, double fraction, ptrdiff_t n_values, const double *value,
                   double *line) {
    double taps[CRC_TAPS];
    window(polynomials, fraction, taps);
    if (n_values == 1) {
        UNROLL for (int t = 0; t < CRC_TAPS; t += LANES) AT(line + t) += value[0] * AT(taps + t);
        return;
    }
    for (int t = 0; t < CRC_TAPS; t++)
        UNROLL for (int a = 0; a < CRC_MAX_NODES; a += LANES)
            AT(line + t * CRC_MAX_NODES + a) += taps[t] * AT(value + a);
}

static void interpolate(const double *polynomials, double fraction, const double *line, double *out) {
    double taps[CRC_TAPS], sum[2][LANES];
    vector re = {0}, im = {0};
    window(polynomials, fraction, taps);
    UNROLL for (int t = 0; t < CRC_TAPS; t += LANES) {
        vector a = AT(line + 2 * t), b = AT(line + 2 * t + LANES), weight = AS_SPLIT(AT(taps + t));
        re += weight * REAL(a, b);
        im += weight * IMAGINARY(a, b);
    }
    AT(sum[0]) = re;
    AT(sum[1]) = im;
    UNROLL for (int half = LANES / 2; half; half /= 2)
        UNROLL for (int k = 0; k < half; k++) sum[0][k] += sum[0][k + half], sum[1][k] += sum[1][k + half];
    out[0] = sum[0][0];
    out[1] = sum[1][0];
}

#define real float
#define OF_REAL(name) single_##name
#include "posterior_loops.h"
#undef real
#undef OF_REAL
#define real double
#define OF_REAL(name) double_##name
#include "posterior_loops.h"

#define SINGLE_REACH 1e6 /* of a unit's equations, in sds of the noise; powers of larger ones could overflow */

static int fits_single(const crc_law *law, const crc_batch *b, ptrdiff_t i) {
    return law->n_parts > CRC_NOISE_PARTS && fabs(b->x[i]) + fabs(b->y[i]) + fabs(b->gap[i]) < SINGLE_REACH;
}

/* Lasting slopes have three times the normals, which single precision makes up for. */
static void mixture_posteriors(const crc_law *law, const crc_batch *b, const double *mean_variance,
                               const double *shift_variance, double tail, double z, double threshold, double *out) {
    for (ptrdiff_t first = 0, stop = 0; first < b->n; first = stop) {
        const int single = fits_single(law, b, first);
        while (stop < b->n && fits_single(law, b, stop) == single) stop++;
        (single ? single_posteriors : double_posteriors)(law, b, first, stop, mean_variance, shift_variance, tail, z,
                                                         threshold, out);
    }
}

#define NAMED(isa) crc_loops_##isa
#define TEXT(isa) #isa
#define DEFINE_LOOPS(isa)                                                                             \
    const crc_loops NAMED(isa) = {TEXT(isa), product, phases, gaussians, lagrange, ratios, ray, spread, \
                                  interpolate, mixture_parts, mixture_scores, mixture_posteriors, \
                                  table_row, table_row_adjoint, filter, sweep, reduce}
DEFINE_LOOPS(ISA);
