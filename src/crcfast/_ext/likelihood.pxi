# The mixture's log likelihood, with the sum of the units' scores and of their outer products.

cdef void score_passing(const Law *law, const Parts *parts, const double *noise, const double *sums, double inside,
                        double *on_noise) noexcept nogil:
    """By way of the derivatives in the variances of y and of the gap, and in their covariance."""
    cdef double *on_passing = on_noise + 3 * NOISE_PARTS
    cdef const double *loads = parts.loads
    cdef double on_y, on_both, on_gap, pull, early, late
    cdef Py_ssize_t j, k, case
    for j in range(parts.count):
        case, k = j // NOISE_PARTS, j % NOISE_PARTS
        on_y, pull = sums[4 * j + 2] / (2 * parts.variance[j]), sums[4 * j + 1] * parts.gap * parts.precision[j]
        on_both = pull - 2 * parts.lean[j] * on_y
        on_gap = parts.lean[j] * (parts.lean[j] * on_y - pull)
        on_gap += sums[4 * j] * parts.precision[j] * (parts.gap * parts.gap * parts.precision[j] - 1) / 2
        early = loads[0] * (loads[0] * on_y + loads[1] * on_both) + loads[1] * loads[1] * on_gap
        late = loads[2] * (loads[2] * on_y + loads[3] * on_both) + loads[3] * loads[3] * on_gap
        on_noise[2 * NOISE_PARTS + k] += 2 * noise[k] * (on_y + on_gap)
        on_passing[0] += 2 * law.passing[0] * (early + late)
        if case:
            on_passing[1] += 2 * law.passing[1] * (early if case == 1 else late)
            on_passing[2] += sums[4 * j]
    on_passing[2] -= 2 * law.passing[2] * inside


cdef inline Py_ssize_t noise_size(const Equations *data) noexcept nogil:
    return 3 * NOISE_PARTS + (0 if data.halves == NULL else <Py_ssize_t>PASSING_PARAMETERS)


cdef double score_mover(const Equations *data, const Law *law, Py_ssize_t i, NoiseVariances *variances,
                        double *score) noexcept nogil:
    cdef const double *features = data.features + i * data.n_features
    cdef double *on_spread = score + data.n_features
    cdef double *on_shares = on_spread + law.n_spread
    cdef double *on_noise = on_shares + law.n_components
    cdef double x = data.x[i], bounded = bounded_spread(law, features)
    cdef double load = x * exp(law.spread[0] + law.spread_bound * bounded)
    cdef double sums[4 * MAX_PARTS]
    cdef double inside = 0, mean = 0, spread = 0, inverse
    cdef Parts parts
    cdef Py_ssize_t j, k
    set_looseness(variances, law, data.looseness[i])
    set_parts(data, law, i, data.y[i] - x * dot(features, law.mean, data.n_features), variances.values, &parts)
    loops.normal_mixture(law.n_components, law.centers, law.variances, law.shares, parts.count, parts.rest, load,
                         parts.variance, parts.share, on_shares, sums)
    for j in range(parts.count):
        inside, mean, spread = inside + sums[4 * j], mean + sums[4 * j + 1], spread + sums[4 * j + 3]
        on_noise[j % NOISE_PARTS] += sums[4 * j]
        on_noise[NOISE_PARTS + j % NOISE_PARTS] += sums[4 * j + 1]
    if data.halves != NULL:
        score_passing(law, &parts, variances.values, sums, inside, on_noise)
    else:
        for j in range(NOISE_PARTS):
            on_noise[2 * NOISE_PARTS + j] = sums[4 * j + 2]
    inverse = 1 / (inside + parts.stray)
    mean, spread = mean * x * inverse, spread * inverse
    for k in range(data.n_features):
        score[k] = mean * features[k]
    on_spread[0], spread = spread, spread * (1 - bounded * bounded)
    for k in range(1, law.n_spread):
        on_spread[k] = spread * features[k]
    subtract(inside, law.shares, on_shares, law.n_components)
    subtract(inside, law.noise, on_noise, NOISE_PARTS)
    for k in range(law.n_components + noise_size(data)):
        on_shares[k] *= inverse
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
    total = inside + stray_density(law, 0, pure, 0)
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
            own += score_stayer(law, data.pure[i], data.pure_weight[i], &stayer, score + size - noise_size(data))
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
    cdef Py_ssize_t n = weight.shape[0], size = data.n_features + law.n_spread + law.n_components + noise_size(&data)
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
