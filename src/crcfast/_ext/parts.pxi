# The mixture's equations and law, as the inner loops take them: in batches of units.

cdef enum:
    HALF_COLUMNS = 1 + LOADS  # the gap comes first


cdef struct Equations:
    Py_ssize_t n_features
    Py_ssize_t n_spread
    const double *mean
    const double *spread
    const double *features  # one of these two is NULL
    const float *single_features
    const double *x
    const double *y
    const double *pure
    const double *pure_weight
    const double *level_error
    const double *pure_level_error
    const double *halves  # NULL where slopes are constant


cdef Equations as_equations(equations, law):
    cdef const double[::1] x = equations.x, y = equations.y, pure = equations.pure, weight = equations.pure_weight
    cdef const double[::1] level_error = equations.level_error, pure_level_error = equations.pure_level_error
    cdef const double[::1] mean = law.mean, spread = law.spread
    cdef const double[:, ::1] features, halves = equations.halves
    cdef const float[:, ::1] single_features
    cdef Equations data = Equations(mean.shape[0], spread.shape[0], &mean[0], &spread[0], NULL, NULL, &x[0], &y[0],
                                    &pure[0], &weight[0], &level_error[0], &pure_level_error[0], NULL)
    if equations.features.dtype == np.float32:
        single_features = equations.features
        data.single_features = &single_features[0, 0]
    else:
        features = equations.features
        data.features = &features[0, 0]
    if halves.shape[1]:
        data.halves = &halves[0, 0]
    return data


cdef Law as_law(law, bint with_table):
    """A table's values are the caller's to fill in."""
    cdef const double[::1] centers = law.centers, variances = law.variances, shares = law.shares
    cdef const double[::1] noise_shares = law.noise.shares, noise_means = law.noise.means
    cdef const double[::1] noise_log_sds = law.noise.log_sds, noise_nodes = law.noise.nodes
    cdef const float[:, :, ::1] components, splines
    cdef Table table = Table(NULL, NULL, NULL, 0, 0, 0, 0, 0, 0, 0)
    assert centers.shape[0] <= MAX_COMPONENTS
    if with_table:
        components, splines, grid = law.table.components, law.table.splines, law.table.grid
        assert components.shape[1] < MAX_TABLE_COLUMNS
        table = Table(NULL, &components[0, 0, 0], &splines[0, 0, 0], components.shape[0], components.shape[1],
                      grid.least_sd, grid.offset, grid.reach, grid.row_step, grid.column_step)
    usual_variance, extra_variance, outlying_chance = law.transitory or (0, 0, 0)
    return Law(n_components=centers.shape[0], n_parts=MAX_PARTS if law.transitory else <int>NOISE_PARTS,
               centers=&centers[0], variances=&variances[0], shares=&shares[0], noise_shares=&noise_shares[0],
               noise_means=&noise_means[0], noise_log_sds=&noise_log_sds[0], noise_nodes=&noise_nodes[0],
               usual_variance=usual_variance, extra_variance=extra_variance, outlying_chance=outlying_chance,
               log_sd=law.spread[0], spread_bound=law.spread_bound, outlier_share=law.outlier_share,
               outlier_variance=law.outlier_variance, table=table)


cdef inline void add_unit(const Equations *data, Py_ssize_t i, double weight, Batch *batch,
                          double *features) noexcept nogil:
    """Also copies its features."""
    cdef Py_ssize_t m = batch.n, k
    if data.features != NULL:
        memcpy(features, data.features + i * data.n_features, data.n_features * sizeof(double))
    else:
        for k in range(data.n_features):
            features[k] = data.single_features[i * data.n_features + k]
    batch.center[m] = dot(features, data.mean, data.n_features)
    batch.spread_index[m] = dot(features + 1, data.spread + 1, data.n_spread - 1)
    batch.weight[m], batch.moves[m], batch.x[m] = weight, data.x[i] != 0, data.x[i] if data.x[i] != 0 else 1
    batch.y[m], batch.level_error[m], batch.pure[m] = data.y[i], data.level_error[i], data.pure[i]
    batch.pure_weight[m], batch.pure_level_error[m], batch.gap[m] = data.pure_weight[i], data.pure_level_error[i], 0
    if data.halves != NULL:
        batch.gap[m] = data.halves[i * HALF_COLUMNS]
        for k in range(LOADS):
            batch.loads[k][m] = data.halves[i * HALF_COLUMNS + 1 + k]
    batch.n += 1
