/* Checks each vectorized loop against the same sum taken term by term. It needs no Python, so it runs under an emulator. */
#include <complex.h>
#include <math.h>
#include <stdio.h>

#include "loops.h"

enum { N = 61, COLUMNS = 72, WIDTH = 2 * COLUMNS }; /* an odd count leaves part of a vector over */
#define TOLERANCE 1e-10
#define PI 3.14159265358979323846
#define EACH(i, n) for (int i = 0; i < (n); i++)

extern const crc_loops crc_loops_baseline;
static const crc_loops *loops = &crc_loops_baseline;
static const crc_grid grid = {0.03, 0.08, COLUMNS};
static double z[N], weight[N], numbers[2 * N * WIDTH];
static int failures;

static void expect(const char *loop, double complex found, double complex wanted) {
    if (!(cabs(found - wanted) <= TOLERANCE * (1 + cabs(wanted))) && failures++ < 10)
        printf("%s: %.15g%+.15gi, not %.15g%+.15gi\n", loop, creal(found), cimag(found), creal(wanted), cimag(wanted));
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

static void check_normal_mixture(void) {
    const double gaps[] = {0.3, -1, 2}, noise[] = {0.5, 1, 4}, shares[] = {0.5, 0.3, 0.2}, load = 1.3;
    double by_component[N] = {0}, wanted[N] = {0}, sums[4 * CRC_NOISE_PARTS];
    loops->normal_mixture(N, z, weight, weight, CRC_NOISE_PARTS, gaps, load, noise, shares, by_component, sums);
    EACH(j, CRC_NOISE_PARTS) {
        double totals[4] = {0};
        EACH(k, N) {
            double variance = noise[j] + load * load * weight[k], gap = gaps[j] - load * z[k];
            double term = shares[j] * weight[k] * exp(-gap * gap / variance / 2) / sqrt(2 * PI * variance);
            double on_mean = term * gap / variance, on_variance = term * (gap * gap / variance - 1) / variance;
            wanted[k] += term, totals[0] += term, totals[1] += on_mean, totals[2] += on_variance * noise[j];
            totals[3] += on_mean * load * z[k] + on_variance * load * load * weight[k];
        }
        EACH(k, 4) expect("normal_mixture", sums[4 * j + k], totals[k]);
    }
    EACH(k, N) expect("normal_mixture", by_component[k], wanted[k]);
}

int main(void) {
    EACH(k, 2 * N * WIDTH) numbers[k] = sin(1.0 + (double)k * k);
    EACH(j, N) z[j] = 3 * cos(1.0 + j * j), weight[j] = 1 + 0.5 * sin(2.0 * j);
    check_product();
    check_phases_and_ray();
    check_gaussians_and_lagrange();
    check_ratios();
    check_windows();
    check_normal_mixture();
    printf("%d sums are wrong.\n", failures);
    return failures != 0;
}
