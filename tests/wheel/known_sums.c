/* Checks each vectorized loop against the same sum taken term by term. It needs no Python, so it runs under an emulator. */
#include <complex.h>
#include <math.h>
#include <stdio.h>

#include "loops.h"

enum { N = 61, COLUMNS = 72, WIDTH = 2 * COLUMNS }; /* an odd count leaves part of a vector over */
#define TOLERANCE 1e-10
#define SINGLE_TOLERANCE 1e-6
#define PI 3.14159265358979323846
#define EACH(i, n) for (int i = 0; i < (n); i++)

extern const crc_loops crc_loops_baseline;
static const crc_loops *loops = &crc_loops_baseline;
static const crc_grid grid = {0.03, 0.08, COLUMNS};
static double z[N], weight[N], numbers[2 * N * WIDTH];
static int failures;

static void expect_within(double tolerance, const char *loop, double complex found, double complex wanted) {
    if (!(cabs(found - wanted) <= tolerance * (1 + cabs(wanted))) && failures++ < 10)
        printf("%s: %.15g%+.15gi, not %.15g%+.15gi\n", loop, creal(found), cimag(found), creal(wanted), cimag(wanted));
}

static void expect(const char *loop, double complex found, double complex wanted) {
    expect_within(TOLERANCE, loop, found, wanted);
}

static double complex pair(const double *values, int place) { return values[2 * place] + I * values[2 * place + 1]; }

static double complex phase(int column, double value) {
    return column ? cexp(I * (grid.offset + column * grid.step) * value) : 1;
}

static void check_product(void) {
    double c[13 * 16];
    loops->product(13, N, 16, numbers, N, 1, numbers + 1000, 16, c, 0);
    loops->product(13, N, 16, numbers, N, 1, numbers + 1000, 16, c, 1);
    EACH(i, 13) EACH(k, 16) {
        double sum = 0;
        EACH(j, N) sum += numbers[i * N + j] * numbers[1000 + 16 * j + k];
        expect("product", c[16 * i + k], 2 * sum);
    }
}

static void check_phases_and_ray(void) {
    static double rows[N * WIDTH], row[WIDTH], scratch[16 * (COLUMNS + 2)];
    loops->phases(N, z, weight, grid, rows);
    loops->ray(N, z, weight, 0.7, grid, scratch, row);
    EACH(l, COLUMNS) {
        double complex sum = 0;
        EACH(j, N) {
            expect("phases", pair(rows + j * WIDTH, l), weight[j] * phase(l, z[j]));
            sum += weight[j] * phase(l, 0.7 * z[j]);
        }
        expect("ray", pair(row, l), sum);
    }
}

static void check_gaussians_and_lagrange(void) {
    const double nodes[4] = {-3, -1, 0.5, 3};
    double heights[N], polynomials[4 * CRC_BATCH];
    loops->gaussians(N, z, weight, 0.2, 1.0, 1.5, 0.1, heights);
    loops->lagrange(N, z, 4, nodes, polynomials);
    EACH(j, N) {
        double cubic = 0;
        EACH(a, 4) cubic += polynomials[a * CRC_BATCH + j] * pow(nodes[a], 3);
        expect("lagrange", cubic, pow(z[j], 3));
        expect("gaussians", heights[j], exp(0.1 - pow(1.5 * hypot(z[j] - 0.2, weight[j] - 1.0), 2) / 2));
    }
}

static void check_ratios(void) {
    static double top[N * WIDTH], bottom[N * WIDTH], sums[4 * WIDTH];
    EACH(k, N * WIDTH) top[k] = k % WIDTH ? numbers[k] : 2, bottom[k] = k % WIDTH ? numbers[N * WIDTH + k] : 4;
    loops->ratios(N, COLUMNS, top, bottom, weight, 0.1, 0.2, sums);
    EACH(l, COLUMNS) {
        double complex wanted[4] = {0};
        EACH(j, N) {
            double complex d = pair(bottom + j * WIDTH, l) / 4;
            wanted[2] += weight[j] * (cabs(d) <= 0.2);
            if (cabs(d) <= 0.1) {
                wanted[1] += weight[j];
            } else {
                wanted[0] += weight[j] * pair(top + j * WIDTH, l) / 2 / d;
                wanted[3] = fmax(creal(wanted[3]), pow(cabs(d), -2));
            }
        }
        EACH(k, 4) expect("ratios", pair(sums + k * WIDTH, l), wanted[k]);
    }
}

static void check_windows(void) {
    double one[CRC_TAPS] = {0}, many[CRC_TAPS * CRC_MAX_NODES] = {0}, read[2];
    double complex sum = 0;
    loops->spread(numbers, 0.3, 1, weight, one);
    loops->spread(numbers, 0.3, CRC_MAX_NODES, weight, many);
    loops->interpolate(numbers, 0.3, z, read);
    EACH(t, CRC_TAPS) {
        int mirrored = t >= CRC_TAPS / 2;
        double tap = 0, s = mirrored ? 0.4 : -0.4;
        EACH(k, CRC_TAP_TERMS) tap = tap * s + numbers[k * CRC_TAPS + (mirrored ? CRC_TAPS - 1 - t : t)];
        expect("spread", one[t], tap * weight[0]);
        EACH(a, CRC_MAX_NODES) expect("spread", many[t * CRC_MAX_NODES + a], tap * weight[a]);
        sum += tap * pair(z, t);
    }
    expect("interpolate", pair(read, 0), sum);
}

/* With one component and one normal noise, a slope's likelihood and its posterior are normal. */
static void check_mixture(int n_parts, double tolerance) {
    const double center = 0.2, variance = 0.5, share = 1, first_only[] = {1, 0, 0}, zeros[3] = {0};
    const crc_law law = {.n_components = 1, .n_parts = n_parts, .centers = &center, .variances = &variance,
                         .shares = &share, .noise_shares = first_only, .noise_means = zeros, .noise_log_sds = zeros,
                         .noise_nodes = zeros, .spread_bound = 1, .outlier_variance = 1};
    static crc_batch batch = {.n = 7};
    double on_shares[7], found[7][5], mean_variance[7] = {0};
    EACH(i, 7) batch.weight[i] = batch.moves[i] = 1, batch.x[i] = weight[i], batch.y[i] = z[i];
    loops->mixture_parts(&law, &batch);
    loops->mixture_scores(&law, &batch, on_shares, 1, NULL);
    loops->mixture_posteriors(&law, &batch, mean_variance, mean_variance, erfc(1 / sqrt(2)) / 2, -1, 0, *found);
    EACH(i, 7) {
        double x = weight[i], total = 1 + x * x * variance, gap = z[i] - x * center, sd = sqrt(variance / total);
        expect("mixture_scores", batch.density[i], exp(-gap * gap / total / 2) / sqrt(2 * PI * total));
        expect("mixture_scores", batch.on_center[i], x * gap / total);
        expect_within(tolerance, "mixture_posteriors", found[i][0], center + x * variance * gap / total);
        expect_within(tolerance, "mixture_posteriors", found[i][3], found[i][0] + sd);
        expect_within(tolerance, "mixture_posteriors", found[i][4], erfc(found[i][0] / sd / sqrt(2)) / 2);
    }
}

static void check_table(void) {
    enum { COMPONENTS = 5, MIDDLE = 10, PADDED = 16 };
    float splines[COMPONENTS * PADDED] = {0};
    double values[2 * MIDDLE + 1], on_shares[COMPONENTS] = {0}, sums[2 * MIDDLE + 1] = {0}, back[COMPONENTS] = {0};
    EACH(k, COMPONENTS) EACH(c, MIDDLE + 1) splines[k * PADDED + c] = (float)numbers[k * PADDED + c];
    const crc_law law = {.n_components = COMPONENTS, .shares = weight,
                         .table = {.splines = splines, .columns = 2 * MIDDLE + 1}};
    loops->table_row(&law, 0, values);
    loops->table_row_adjoint(&law, 0, z, on_shares);
    EACH(k, COMPONENTS) EACH(c, 2 * MIDDLE + 1) {
        double entry = c < MIDDLE ? splines[(COMPONENTS - 1 - k) * PADDED + MIDDLE - c] : splines[k * PADDED + c - MIDDLE];
        sums[c] += weight[k] * entry, back[k] += z[c] * entry;
    }
    EACH(c, 2 * MIDDLE + 1) expect("table_row", values[c], sums[c]);
    EACH(k, COMPONENTS) expect("table_row_adjoint", on_shares[k], back[k]);
}

int main(void) {
    EACH(k, 2 * N * WIDTH) numbers[k] = sin(1.0 + (double)k * k);
    EACH(j, N) z[j] = 3 * cos(1.0 + j * j), weight[j] = 1 + 0.5 * sin(2.0 * j);
    check_product();
    check_phases_and_ray();
    check_gaussians_and_lagrange();
    check_ratios();
    check_windows();
    check_mixture(CRC_NOISE_PARTS, TOLERANCE);
    check_mixture(CRC_MAX_PARTS, SINGLE_TOLERANCE);
    check_table();
    printf("%d sums are wrong.\n", failures);
    return failures != 0;
}
