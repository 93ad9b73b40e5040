/* Vectors as wide as the instruction set, and elementary functions that vectorize. */
#ifndef CRC_VECTORS_H
#define CRC_VECTORS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#if defined(__AVX512F__)
#define LANES 8
#define TILE_ROWS 8
#elif defined(__AVX2__)
#define LANES 4
#define TILE_ROWS 6
#else
#define LANES 2
#define TILE_ROWS 3
#endif
typedef double vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define SIMD _Pragma("omp simd")
#define PRAGMA(text) _Pragma(#text)
#define SIMD_SUMS(...) PRAGMA(omp simd reduction(+ : __VA_ARGS__))
#else
#define LANES 1
#define TILE_ROWS 2
typedef double vector;
#define INLINE static inline
#define UNROLL
#define SIMD
#define SIMD_SUMS(...)
#endif

#define OCTET (8 / LANES) /* vectors in eight doubles */
#define AT(pointer) (*(vector *)(pointer))
#define ROUNDER 6755399441055744.0 /* adding 1.5 * 2^52 rounds to a whole number */
#define TURN 0.15915494309189533577

#define EACH_LANE for (ptrdiff_t i = 0; i < LANES; i++)
#define LANE(values, i) (((double *)&(values))[i])

INLINE vector all(double value) { return (vector){0} + value; }

/* value > limit ? yes : no, in each lane. */
INLINE vector if_above(vector value, vector limit, vector yes, vector no) {
#if LANES > 1
    typedef int64_t mask __attribute__((vector_size(8 * LANES)));
    const mask is_above = (mask)(value > limit);
    return (vector)(((mask)yes & is_above) | ((mask)no & ~is_above));
#else
    return value > limit ? yes : no;
#endif
}

INLINE vector roots(vector values) {
    SIMD EACH_LANE LANE(values, i) = sqrt(LANE(values, i));
    return values;
}

INLINE double lanes_total(vector values) {
    double lanes[LANES];
    memcpy(lanes, &values, sizeof lanes);
    UNROLL for (int half = LANES / 2; half > 0; half /= 2)
        UNROLL for (int lane = 0; lane < half; lane++) lanes[lane] += lanes[lane + half];
    return lanes[0];
}

/* Twelve terms in Estrin's order, whose short chains of dependent steps keep the pipeline full. */
INLINE double polynomial(const double *c, double x) {
    double x2 = x * x, x4 = x2 * x2;
    double low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2;
    double middle = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2;
    double high = (c[8] + c[9] * x) + (c[10] + c[11] * x) * x2;
    return low + (middle + high * x4) * x4;
}

/* The C library's sine, cosine and exponential do not vectorize without fast-math. */
INLINE void rotation(double angle, double *cosine, double *sine) {
    static const double odd[8] = {1.0,          -1.0 / 6,        1.0 / 120,        -1.0 / 5040,
                                  1.0 / 362880, -1.0 / 39916800, 1.0 / 6227020800, -1.0 / 1307674368000};
    static const double even[8] = {-1.0 / 2,           1.0 / 24,        -1.0 / 720,
                                   1.0 / 40320,        -1.0 / 3628800,  1.0 / 479001600,
                                   -1.0 / 87178291200, 1.0 / 20922789888000};
    double turns = angle * TURN;
    turns = fabs(turns) < 1e15 ? turns : 0.0;
    double quarter = (turns - ((turns + ROUNDER) - ROUNDER)) * 1.57079632679489661923;
    double square = quarter * quarter, s = odd[7], c = even[7];
    UNROLL for (int k = 6; k >= 0; k--) {
        s = s * square + odd[k];
        c = c * square + even[k];
    }
    s *= quarter;
    double half_sine = 2.0 * s * (1.0 + c * square), half_cosine = 1.0 - 2.0 * s * s;
    *cosine = 1.0 - 2.0 * half_sine * half_sine;
    *sine = 2.0 * half_sine * half_cosine;
}

INLINE double exponential(double x) {
    static const double taylor[12] = {1.0,          1.0,           1.0 / 2,    1.0 / 6,
                                      1.0 / 24,     1.0 / 120,     1.0 / 720,  1.0 / 5040,
                                      1.0 / 40320,  1.0 / 362880,  1.0 / 3628800, 1.0 / 39916800};
    double shifted = x * 1.4426950408889634074 + ROUNDER, power;
    uint64_t bits;
    memcpy(&bits, &shifted, 8);
    bits = (bits + 1023) << 52;
    memcpy(&power, &bits, 8);
    double value = power * polynomial(taylor, x - (shifted - ROUNDER) * 0.69314718055994530942);
    return x > -200.0 ? value : 0.0; /* keeps slow subnormals out of the products */
}

INLINE double clipped(double value, double low, double high) { return value < low ? low : value > high ? high : value; }

/* The normal's tail beyond |z|, over exp(-z^2 / 2): a least-squares fit, good to 1e-12. */
INLINE double tail_ratio(double z) {
    static const double fit[12] = {9.3191546134629988e-05, 0.092103105594894347, 0.10906165847582848,
                                   0.010253328396868239,   0.34815708984064292,  -0.58659680362906697,
                                   1.1634573607411967,     -1.3356336322082396,  1.1620496410946026,
                                   -0.61727236259892471,   0.17498231173916495,  -0.020654888992775795};
    return polynomial(fit, 4.25 / (4.25 + fabs(z)));
}

/* A minimax fit, good to a relative 4e-8 within four sds. */
INLINE float single_tail_ratio(float z) {
    const float t = 3.5f / (3.5f + fabsf(z)), t2 = t * t;
    const float low = (0.113694179f + 0.118406976f * t) + (0.0759254917f + 0.189474283f * t) * t2;
    const float high = (-0.162428706f + 0.319591888f * t) + (-0.192019388f + 0.0373552591f * t) * t2;
    return t * (low + high * (t2 * t2));
}

/* Of x <= 0, by a polynomial that is fitted to rounding. */
INLINE float single_exponential(float x) {
    const float rounder = 12582912.0f, shifted = x * 1.44269504f + rounder, whole = shifted - rounder;
    const float r = (x - whole * 0.693359375f) + whole * 2.12194440e-4f, r2 = r * r; /* log 2 in two parts */
    float power;
    uint32_t bits;
    memcpy(&bits, &shifted, 4);
    bits = (bits + 127) << 23;
    memcpy(&power, &bits, 4);
    const float rest = (0.499999886f + 0.166665184f * r) + (0.041669534f + 0.00836892174f * r + 0.00137513883f * r2) * r2;
    return x > -30.0f ? power * (1.0f + (r + rest * r2)) : 0.0f;
}

#endif
