# Each mover's slope given its own equation: a mixture of normals, one for each pair of components.

cdef double NEGLIGIBLE_PART = 1e-12  # of the largest, which changes no probability that is printed
cdef double QUANTILE_TOLERANCE = 1e-10  # in probability

cdef enum:
    MOST_QUANTILE_STEPS = 100  # bisection alone would reach rounding in 60


cdef struct Normals:
    Py_ssize_t count
    double *share
    double *mean
    double *sd


cdef void set_posterior(const Equations *data, const Law *law, Py_ssize_t i, double doubt,
                        NoiseVariances *variances, Normals *normals) noexcept nogil:
    """The last part is the stray one: a unit that no component explains keeps its own estimate."""
    cdef const double *features = data.features + i * data.n_features
    cdef double x = data.x[i], center = dot(features, law.mean, data.n_features)
    cdef double spread = exp(law.spread[0] + law.spread_bound * bounded_spread(law, features))
    cdef double prior_mean, prior_variance, total, gap, largest = 0, mass = 0
    cdef Py_ssize_t j, k, last, at = 0
    cdef Parts parts
    set_looseness(variances, law, data.looseness[i])
    set_parts(data, law, i, data.y[i], variances.values, &parts)
    last = parts.count * law.n_components
    for j in range(parts.count):
        for k in range(law.n_components):
            prior_mean, prior_variance = center + spread * law.centers[k], spread * spread * law.variances[k] + doubt
            total = parts.variance[j] + x * x * prior_variance
            gap = parts.rest[j] - x * prior_mean
            normals.share[at] = parts.share[j] * law.shares[k] * exp(-0.5 * gap * gap / total) / sqrt(2 * M_PI * total)
            normals.mean[at] = prior_mean + x * prior_variance * gap / total
            normals.sd[at] = sqrt(prior_variance * parts.variance[j] / total)
            at += 1
    # Its excess is split between the slope and the noise as their variances are.
    gap = 1 + parts.gap * parts.gap
    total = gap + x * x * law.stray_variance
    normals.share[last], normals.mean[last] = parts.stray, data.y[i] * x * law.stray_variance / total
    normals.sd[last] = sqrt(law.stray_variance * gap / total * (9 + data.y[i] * data.y[i] / total))
    for k in range(last + 1):
        largest, mass = max(largest, normals.share[k]), mass + normals.share[k]
    normals.count = 0
    for k in range(last + 1):
        if normals.share[k] > NEGLIGIBLE_PART * largest:
            at = normals.count
            normals.share[at] = normals.share[k] / mass
            normals.mean[at], normals.sd[at] = normals.mean[k], normals.sd[k]
            normals.count += 1


cdef double normals_cdf(const Normals *normals, double b, double *density) noexcept nogil:
    cdef double total = 0, z
    cdef Py_ssize_t k
    density[0] = 0
    for k in range(normals.count):
        z = (b - normals.mean[k]) / normals.sd[k]
        if fabs(z) < 8:  # further out, the tail is below 1e-15
            total += normals.share[k] * 0.5 * erfc(-z * M_SQRT1_2)
            density[0] += normals.share[k] * exp(-0.5 * z * z) / normals.sd[k]
        elif z > 0:
            total += normals.share[k]
    density[0] /= sqrt(2 * M_PI)
    return total


cdef double normals_quantile(const Normals *normals, double share, double mean, double sd) noexcept nogil:
    """Newton's steps, held inside a bracket that starts from Cantelli's inequality."""
    cdef double low = mean - sd * sqrt((1 - share) / share), high = mean + sd * sqrt(share / (1 - share))
    cdef double b = mean + 0.56 * sd * log(share / (1 - share)), excess, density  # a logistic's guess
    cdef int _step
    for _step in range(MOST_QUANTILE_STEPS):
        excess = normals_cdf(normals, b, &density) - share
        if fabs(excess) < QUANTILE_TOLERANCE:
            break
        low, high = (low, b) if excess > 0 else (b, high)
        b = b - excess / density if density > 0 else INFINITY
        if not low < b < high:
            b = (low + high) / 2
    return b


cdef void summarize_unit(const Equations *data, const Law *law, Py_ssize_t i, double doubt, double tail,
                         double threshold, double *scratch, double *out) noexcept nogil:
    cdef Py_ssize_t most = MAX_PARTS * law.n_components + 1, k
    cdef Normals normals = Normals(0, scratch, scratch + most, scratch + 2 * most)
    cdef NoiseVariances variances
    cdef double mean = 0, variance = 0, gap, density
    variances.looseness = INFINITY
    set_posterior(data, law, i, doubt, &variances, &normals)
    mean = dot(normals.share, normals.mean, normals.count)
    for k in range(normals.count):
        gap = normals.mean[k] - mean
        variance += normals.share[k] * (gap * gap + normals.sd[k] * normals.sd[k])
    out[0], out[1] = mean, sqrt(variance)
    out[2], out[3] = normals_quantile(&normals, tail, mean, out[1]), normals_quantile(&normals, 1 - tail, mean, out[1])
    out[4] = min(normals_cdf(&normals, threshold, &density), 1.0)


def mixture_posteriors(equations, parameters, const double[::1] doubt, double tail, double threshold, int n_threads):
    """See `kernels.likelihood`."""
    cdef Equations data = as_equations(equations)
    cdef Law law = as_law(parameters)
    cdef Py_ssize_t n = doubt.shape[0], i
    summaries = np.empty((n, 5))
    cdef double[:, ::1] out = summaries
    n_threads = team(n_threads, n // 64)
    cdef double[:, ::1] scratch = np.empty((n_threads, 3 * MAX_PARTS * law.n_components + 16))
    cdef Watch watch = start_watch()
    for i in prange(n, nogil=True, num_threads=n_threads, schedule="dynamic", chunksize=64):
        if not watch.interrupted and (i % 64 or not interrupted(&watch)):
            summarize_unit(&data, &law, i, doubt[i], tail, threshold, &scratch[threadid(), 0], &out[i, 0])
    raise_if_interrupted(&watch)
    return summaries
