# The mixture's log likelihood, with the sum of the units' scores and of their outer products.

cdef struct Equations:
    Py_ssize_t n_features
    const double *features
    const double *x
    const double *y
    const double *pure
    const double *pure_weight
    const double *looseness
    const double *pure_looseness


cdef struct Law:
    Py_ssize_t n_spread
    Py_ssize_t n_components
    const double *mean
    const double *spread
    const double *centers
    const double *variances
    const double *shares
    const double *noise  # rows of NOISE_PARTS: shares, means, log sds, and how the last grow with looseness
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
    return Equations(features.shape[1], &features[0, 0], &x[0], &y[0], &pure[0], &weight[0], &looseness[0],
                     &pure_looseness[0])


cdef Law as_law(law):
    cdef const double[::1] mean = law.mean, spread = law.spread, centers = law.centers, variances = law.variances
    cdef const double[::1] shares = law.shares
    cdef const double[:, ::1] noise = law.noise
    assert centers.shape[0] <= MAX_COMPONENTS
    return Law(spread.shape[0], centers.shape[0], &mean[0], &spread[0], &centers[0], &variances[0], &shares[0],
               &noise[0, 0], law.spread_bound, law.stray_share, law.stray_variance)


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


cdef inline double stray_density(const Law *law, double x, double y) noexcept nogil:
    """A little Cauchy mass, so that no single unit can pull the fit far."""
    cdef double variance = 9 * (1 + x * x * law.stray_variance)
    return law.stray_share * sqrt(variance) / (M_PI * (variance + y * y))


cdef double score_mover(const Equations *data, const Law *law, Py_ssize_t i, NoiseVariances *variances,
                        double *score) noexcept nogil:
    cdef const double *features = data.features + i * data.n_features
    cdef double *on_spread = score + data.n_features
    cdef double *on_shares = on_spread + law.n_spread
    cdef double *on_noise = on_shares + law.n_components
    cdef double x = data.x[i], gap = data.y[i] - x * dot(features, law.mean, data.n_features)
    cdef double bounded = bounded_spread(law, features), load = x * exp(law.spread[0] + law.spread_bound * bounded)
    cdef double sums[NOISE_PARTS][4]
    cdef double gaps[NOISE_PARTS]
    cdef double inside = 0, mean = 0, spread = 0, inverse
    cdef Py_ssize_t j, k
    set_looseness(variances, law, data.looseness[i])
    for j in range(NOISE_PARTS):
        gaps[j] = gap - law.noise[NOISE_PARTS + j]
    loops.normal_mixture(law.n_components, law.centers, law.variances, law.shares, gaps, load, variances.values,
                         law.noise, on_shares, sums[0])
    for j in range(NOISE_PARTS):
        inside, mean, spread = inside + sums[j][0], mean + sums[j][1], spread + sums[j][3]
    inverse = 1 / (inside + stray_density(law, x, data.y[i]))
    mean, spread = mean * x * inverse, spread * inverse
    for k in range(data.n_features):
        score[k] = mean * features[k]
    on_spread[0], spread = spread, spread * (1 - bounded * bounded)
    for k in range(1, law.n_spread):
        on_spread[k] = spread * features[k]
    for k in range(law.n_components):
        on_shares[k] = (on_shares[k] - inside * law.shares[k]) * inverse
    for j in range(NOISE_PARTS):
        on_noise[j] = (sums[j][0] - inside * law.noise[j]) * inverse
        on_noise[NOISE_PARTS + j], on_noise[2 * NOISE_PARTS + j] = sums[j][1] * inverse, sums[j][2] * inverse
    return -log(inverse)


cdef double score_stayer(const Law *law, double pure, double weight, const NoiseVariances *variances,
                         double *on_noise) noexcept nogil:
    cdef double density[NOISE_PARTS]
    cdef double z[NOISE_PARTS]
    cdef double inside = 0, total, gap
    cdef int j
    for j in range(NOISE_PARTS):
        gap = pure - law.noise[NOISE_PARTS + j]
        z[j] = gap / variances.values[j]
        density[j] = law.noise[j] * exp(max(-0.5 * gap * z[j], -200.0)) / sqrt(2 * M_PI * variances.values[j])
        inside += density[j]
    total = inside + stray_density(law, 0, pure)
    for j in range(NOISE_PARTS):
        on_noise[j] += weight / total * (density[j] - inside * law.noise[j])
        on_noise[NOISE_PARTS + j] += weight / total * density[j] * z[j]
        on_noise[2 * NOISE_PARTS + j] += weight / total * density[j] * (z[j] * z[j] * variances.values[j] - 1)
    return weight * log(total)


cdef double score_part(const Equations *data, const Law *law, const double *weight, Py_ssize_t first, Py_ssize_t stop,
                       Py_ssize_t size, double *scratch, double *gradient, double *outer, Watch *watch) noexcept nogil:
    cdef Py_ssize_t width = padded(size), m = 0, i, k
    cdef double *score
    cdef double *weighted
    cdef double value = 0, own
    cdef NoiseVariances mover, stayer
    mover.looseness = stayer.looseness = INFINITY
    for i in range(first, stop):
        if i % 1024 == 1023 and interrupted(watch):
            return 0
        if weight[i] == 0:
            continue
        score, weighted = scratch + m * width, scratch + (GRAM_BATCH + m) * width
        memset(score, 0, width * sizeof(double))
        own = score_mover(data, law, i, &mover, score) if data.x[i] != 0 else 0
        if data.pure_weight[i] != 0:
            set_looseness(&stayer, law, data.pure_looseness[i])
            own += score_stayer(law, data.pure[i], data.pure_weight[i], &stayer, score + size - 3 * NOISE_PARTS)
        value += weight[i] * own
        for k in range(width):
            weighted[k] = weight[i] * score[k]
            gradient[k] += weighted[k]
        m += outer != NULL
        if m == GRAM_BATCH:
            add_upper_gram(m, scratch + GRAM_BATCH * width, scratch, size, outer)
            m = 0
    if m:
        add_upper_gram(m, scratch + GRAM_BATCH * width, scratch, size, outer)
    return value


def mixture_likelihood(equations, parameters, const double[::1] weight, bint with_outer, int n_threads):
    """See `kernels.likelihood`."""
    cdef Equations data = as_equations(equations)
    cdef Law law = as_law(parameters)
    cdef Py_ssize_t n = weight.shape[0], size = data.n_features + law.n_spread + law.n_components + 3 * NOISE_PARTS
    cdef Py_ssize_t width = padded(size), n_parts = parts_of(n, max(64, min(n // 4, 1024))), part
    # A part's row holds its gradient, then its value, then the outer products.
    sums = np.zeros((n_parts, width + 8 + with_outer * size * width))
    cdef double[:, ::1] out = sums
    n_threads = team(n_threads, n_parts)
    cdef double[:, ::1] scratch = np.empty((n_threads, 2 * GRAM_BATCH * width))
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        out[part, width] = score_part(&data, &law, &weight[0], part * n // n_parts, (part + 1) * n // n_parts, size,
                                      &scratch[threadid(), 0], &out[part, 0],
                                      &out[part, width + 8] if with_outer else NULL, &watch)
    raise_if_interrupted(&watch)
    total = sums.sum(0)
    return float(total[width]), total[:size], unpacked_gram(total[width + 8:], size) if with_outer else None
