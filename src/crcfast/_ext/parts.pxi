# What a mover's data say of its lasting slope: y = x slope + shift + N(0, variance), in one of a few parts. There is a
# part for each component of the noise and, where slopes pass, for each case: no half is wild, the first, or the second.

cdef enum:
    HALF_COLUMNS = 5
    PASSING_PARAMETERS = 3


cdef struct Equations:
    Py_ssize_t n_features
    const double *features
    const double *x
    const double *y
    const double *pure
    const double *pure_weight
    const double *looseness
    const double *pure_looseness
    const double *halves  # rows of HALF_COLUMNS; NULL where slopes are constant


cdef struct Law:
    Py_ssize_t n_spread
    Py_ssize_t n_components
    const double *mean
    const double *spread
    const double *centers
    const double *variances
    const double *shares
    const double *noise  # rows of NOISE_PARTS: shares, means, log sds, and how the last grow with looseness
    const double *passing  # the variance in a usual half, the extra in a wild one, and the chance that one is wild
    double spread_bound
    double stray_share
    double stray_variance


cdef struct NoiseVariances:  # kept from unit to unit, since neighbors mostly share their looseness
    double looseness
    double values[NOISE_PARTS]


cdef Equations as_equations(equations):
    cdef const double[:, ::1] features = equations.features
    cdef const double[::1] x = equations.x, y = equations.y, pure = equations.pure, weight = equations.pure_weight
    cdef const double[::1] looseness = equations.looseness, pure_looseness = equations.pure_looseness
    cdef const double[:, ::1] halves = equations.halves
    cdef const double *first_half = NULL
    if halves.shape[1]:
        first_half = &halves[0, 0]
    return Equations(features.shape[1], &features[0, 0], &x[0], &y[0], &pure[0], &weight[0], &looseness[0],
                     &pure_looseness[0], first_half)


cdef Law as_law(law):
    cdef const double[::1] mean = law.mean, spread = law.spread, centers = law.centers, variances = law.variances
    cdef const double[::1] shares = law.shares, passing = law.passing
    cdef const double[:, ::1] noise = law.noise
    assert centers.shape[0] <= MAX_COMPONENTS
    return Law(spread.shape[0], centers.shape[0], &mean[0], &spread[0], &centers[0], &variances[0], &shares[0],
               &noise[0, 0], &passing[0], law.spread_bound, law.stray_share, law.stray_variance)


cdef inline void set_looseness(NoiseVariances *variances, const Law *law, double looseness) noexcept nogil:
    cdef int j
    if looseness != variances.looseness:
        variances.looseness = looseness
        for j in range(NOISE_PARTS):
            variances.values[j] = exp(2 * (law.noise[2 * NOISE_PARTS + j] + looseness * law.noise[3 * NOISE_PARTS + j]))


cdef inline double bounded_spread(const Law *law, const double *features) noexcept nogil:
    """tanh of the index, by way of the faster exponential."""
    cdef double index = dot(features + 1, law.spread + 1, law.n_spread - 1) / law.spread_bound
    return 1 - 2 / (1 + exp(min(2 * index, 100.0)))


cdef struct Parts:
    Py_ssize_t count
    double share[MAX_PARTS]  # times the density of the gap between the halves
    double rest[MAX_PARTS]  # y less the shift
    double variance[MAX_PARTS]
    double lean[MAX_PARTS]  # the regression of y's noise on the gap
    double precision[MAX_PARTS]  # of the gap
    double gap
    double loads[4]  # of the early half's passing slope on y and on the gap, and then the late half's
    double stray  # the density of a little Cauchy mass, so that no single unit can pull the fit far


cdef inline double cauchy(double value, double square_scale) noexcept nogil:
    return sqrt(square_scale) / (M_PI * (square_scale + value * value))


cdef inline double stray_density(const Law *law, double x, double y, double gap) noexcept nogil:
    return law.stray_share * cauchy(y, 9 * (1 + gap * gap + x * x * law.stray_variance))


cdef void set_parts(const Equations *data, const Law *law, Py_ssize_t i, double rest, const double *noise,
                    Parts *parts) noexcept nogil:
    """`rest` is y less whatever of x slope the caller knows, and `noise` has the components' variances."""
    cdef double x = data.x[i], early, late, on_y, on_both, on_gap, chance
    cdef double *loads = parts.loads
    cdef Py_ssize_t case, k, j
    cdef bint has_gap
    if data.halves == NULL:
        parts.count, parts.gap, parts.stray = NOISE_PARTS, 0, stray_density(law, x, data.y[i], 0)
        for k in range(NOISE_PARTS):
            parts.share[k], parts.rest[k], parts.variance[k] = law.noise[k], rest - law.noise[NOISE_PARTS + k], noise[k]
        return
    for k in range(4):
        loads[k] = x * data.halves[i * HALF_COLUMNS + 1 + k]
    parts.count, parts.gap, has_gap = MAX_PARTS, data.halves[i * HALF_COLUMNS], loads[1] != 0
    parts.stray = stray_density(law, x, data.y[i], parts.gap)
    if has_gap:
        parts.stray *= cauchy(parts.gap, 9 * (1 + (loads[1] * loads[1] + loads[3] * loads[3]) * law.stray_variance))
    for case in range(3):
        early, late = law.passing[0] + (case == 1) * law.passing[1], law.passing[0] + (case == 2) * law.passing[1]
        on_y = loads[0] * loads[0] * early + loads[2] * loads[2] * late
        on_both = loads[0] * loads[1] * early + loads[2] * loads[3] * late
        on_gap = loads[1] * loads[1] * early + loads[3] * loads[3] * late
        chance = law.passing[2] if case else 1 - 2 * law.passing[2]
        for k in range(NOISE_PARTS):
            j = case * NOISE_PARTS + k
            parts.precision[j] = 1 / (noise[k] + on_gap) if has_gap else 0
            parts.lean[j] = on_both * parts.precision[j]
            parts.rest[j] = rest - law.noise[NOISE_PARTS + k] - parts.lean[j] * parts.gap
            parts.variance[j] = max(noise[k] + on_y - parts.lean[j] * on_both, noise[k])
            parts.share[j] = chance * law.noise[k]
            if has_gap:
                parts.share[j] *= (exp(max(-0.5 * parts.gap * parts.gap * parts.precision[j], -200.0))
                                   * sqrt(parts.precision[j] / (2 * M_PI)))
