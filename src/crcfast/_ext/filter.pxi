# A Kalman filter over each unit's rows. `kernels/filter.py` has the model and the notation.

cdef enum:
    MAX_COLUMNS = 16  # of a unit's design, with the values beside them
    FIRST_SLOPE = 2  # after the constant and the step

cdef enum:  # what the filter keeps of a row, before the columns' innovations
    DECAY, GAIN, PRECISION, CARRIED, WHITE, PER_ROW

cdef enum:  # a unit's scores, which those in `by_move` and `by_level` follow
    ON_PERSISTENCE, ON_SHOCK, ON_WHITE, OWN_SCORES


cdef struct Filter:
    Py_ssize_t n_slopes
    Py_ssize_t columns
    const Py_ssize_t *first
    const Py_ssize_t *middle
    const double *x
    const double *gap  # NULL without a time
    const double *inflation  # NULL if it is 1 throughout
    const double *values
    double persistence
    double shock
    double white
    const double *by_move
    const double *by_level


cdef Filter as_filter(table, errors, const double[::1] values):
    cdef const Py_ssize_t[::1] first = table.first, middle = table.middle
    cdef const double[:, ::1] x = table.x
    cdef const double[::1] gap = table.gap, inflation = table.inflation
    cdef const double[::1] by_move = errors.by_move, by_level = errors.by_level
    cdef Filter found = Filter(x.shape[1], FIRST_SLOPE + 2 * x.shape[1] + 1, &first[0], &middle[0], &x[0, 0], NULL,
                               NULL, &values[0], errors.persistence, errors.shock, errors.white, &by_move[0],
                               &by_level[0])
    assert found.columns <= MAX_COLUMNS
    if gap is not None:
        found.gap = &gap[0]
    if inflation is not None:
        found.inflation = &inflation[0]
    return found


cdef inline double inflation_of(const Filter *model, Py_ssize_t row) noexcept nogil:
    return model.inflation[row] if model.inflation != NULL else 1


cdef inline bint follows_in_time(const Filter *model, Py_ssize_t i, Py_ssize_t row) noexcept nogil:
    return model.gap != NULL and row > model.first[i] and model.gap[row] > 0


cdef void filter_unit(const Filter *model, Py_ssize_t i, double *kept) noexcept nogil:
    """Fills a line of PER_ROW + columns numbers for each of the unit's rows."""
    cdef Py_ssize_t n_slopes = model.n_slopes, columns = model.columns, row, k, c, half
    cdef double stationary = model.shock / (1 - model.persistence * model.persistence)
    cdef double variance = 0, decay = 0, last_gap = -1, shock, white, move, gain, precision, predicted
    cdef double state[MAX_COLUMNS]
    cdef double *line
    cdef double *own
    cdef const double *x
    memset(state, 0, sizeof(state))
    for row in range(model.first[i], model.first[i + 1]):
        line = kept + (row - model.first[i]) * (PER_ROW + columns)
        own = line + PER_ROW
        x = model.x + row * n_slopes
        if model.gap != NULL and row > model.first[i] and model.gap[row] != last_gap:
            last_gap = model.gap[row]
            decay = pow(model.persistence, last_gap)
        shock = stationary * (1 - decay * decay)
        white = model.white
        for k in range(n_slopes):
            white += model.by_level[k] * x[k] * x[k]
        if follows_in_time(model, i, row):
            for k in range(n_slopes):
                move = x[k] - x[k - n_slopes]
                shock += model.by_move[k] * move * move
        white *= inflation_of(model, row)
        line[<int>CARRIED] = decay * decay * variance
        variance = line[<int>CARRIED] + shock * inflation_of(model, row)
        precision = 1 / (variance + white)
        gain = variance * precision
        variance = gain * white
        line[<int>DECAY], line[<int>GAIN], line[<int>PRECISION], line[<int>WHITE] = decay, gain, precision, white

        half = row - model.first[i] >= model.middle[i]
        own[0], own[1], own[columns - 1] = 1, half, model.values[row]
        for k in range(n_slopes):
            own[FIRST_SLOPE + half * n_slopes + k] = x[k]
            own[FIRST_SLOPE + (1 - half) * n_slopes + k] = 0
        for c in range(columns):
            predicted = decay * state[c]
            own[c] -= predicted
            state[c] = predicted + gain * own[c]


cdef double unit_gram(const Filter *model, Py_ssize_t count, const double *kept, double *gram) noexcept nogil:
    """Returns the log determinant of the errors' covariance."""
    cdef Py_ssize_t columns = model.columns, row, a, b
    cdef double product = 1, log_product = 0, weighted
    cdef const double *line
    cdef const double *own
    for row in range(count):
        line = kept + row * (PER_ROW + columns)
        own = line + PER_ROW
        product *= line[<int>PRECISION]
        if not 1e-100 < product < 1e100:  # a log for each row would cost as much as the rest
            log_product += log(product)
            product = 1
        for a in range(columns):
            weighted = line[<int>PRECISION] * own[a]
            for b in range(a + 1):
                gram[a * columns + b] += weighted * own[b]
    for a in range(columns):
        for b in range(a):
            gram[b * columns + a] = gram[a * columns + b]
    return -log_product - log(product)


cdef inline double column_value(const Filter *model, Py_ssize_t i, Py_ssize_t row, Py_ssize_t c) noexcept nogil:
    cdef Py_ssize_t half = row - model.first[i] >= model.middle[i]
    cdef Py_ssize_t slope = c - FIRST_SLOPE - half * model.n_slopes
    if c < FIRST_SLOPE:
        return half if c else 1
    if c == model.columns - 1:
        return model.values[row]
    return model.x[row * model.n_slopes + slope] if 0 <= slope < model.n_slopes else 0


cdef void unit_filter_scores(const Filter *model, Py_ssize_t i, const double *kept, const double *on_gram,
                             double *scores) noexcept nogil:
    """The filter backward. Each `on_` is the derivative of the unit's objective in that quantity."""
    cdef Py_ssize_t n_slopes = model.n_slopes, columns = model.columns, row, k, c
    cdef double persistence = model.persistence, stationary = 1 / (1 - persistence * persistence)
    cdef double on_variance = 0, on_gain, on_total, on_predicted_variance, on_shock, on_white, on_log_decay
    cdef double square, pulled, on_predicted, on_stationary, decay, gain, precision, move
    cdef double on_state[MAX_COLUMNS]
    cdef const double *line
    cdef const double *own
    cdef const double *x
    memset(on_state, 0, sizeof(on_state))
    for row in range(model.first[i + 1] - 1, model.first[i] - 1, -1):
        line = kept + (row - model.first[i]) * (PER_ROW + columns)
        own = line + PER_ROW
        x = model.x + row * n_slopes
        decay, gain, precision = line[<int>DECAY], line[<int>GAIN], line[<int>PRECISION]
        square, on_log_decay = 0, 0
        on_gain = on_variance * line[<int>WHITE]
        for c in range(columns):
            pulled = dot(on_gram + c * columns, own, columns)
            square += pulled * own[c]
            on_gain += on_state[c] * own[c]
            on_predicted = (1 - gain) * on_state[c] - 2 * precision * pulled
            on_log_decay += on_predicted * (column_value(model, i, row, c) - own[c])
            on_state[c] = decay * on_predicted
        on_total = -precision * (square * precision + 0.5 + on_gain * gain)
        on_predicted_variance = on_gain * precision + on_total
        on_white = (on_variance * gain + on_total) * inflation_of(model, row)
        on_shock = on_predicted_variance * inflation_of(model, row)
        on_variance = decay * decay * on_predicted_variance

        scores[<int>ON_WHITE] += on_white
        scores[<int>ON_SHOCK] += on_shock * (1 - decay * decay) * stationary
        on_stationary = on_shock * model.shock * stationary
        scores[<int>ON_PERSISTENCE] += on_stationary * (1 - decay * decay) * 2 * persistence * stationary
        for k in range(n_slopes):
            scores[OWN_SCORES + n_slopes + k] += on_white * x[k] * x[k]
        if follows_in_time(model, i, row):
            on_log_decay += 2 * (line[<int>CARRIED] * on_predicted_variance - decay * decay * on_stationary)
            scores[<int>ON_PERSISTENCE] += on_log_decay * model.gap[row] / persistence
            for k in range(n_slopes):
                move = x[k] - x[k - n_slopes]
                scores[OWN_SCORES + k] += on_shock * move * move


cdef void unit_precision_times(const Filter *model, Py_ssize_t i, const double *kept, const double *covariance,
                               double weight, double *out, double *on_slopes) noexcept nogil:
    cdef Py_ssize_t columns = model.columns, count = model.first[i + 1] - model.first[i], row, c, k
    cdef Py_ssize_t last = columns - 1
    cdef double products[MAX_COLUMNS]
    cdef double effects[MAX_COLUMNS]
    cdef double on_state = 0, value
    cdef const double *line
    memset(products, 0, sizeof(products))
    for row in range(count):
        line = kept + row * (PER_ROW + columns)
        subtract(-line[<int>PRECISION] * line[PER_ROW + last], line + PER_ROW, products, last)
    for c in range(last):
        effects[c] = dot(covariance + c * columns, products, last)
    for row in range(model.first[i + 1] - 1, model.first[i] - 1, -1):
        line = kept + (row - model.first[i]) * (PER_ROW + columns)
        value = line[<int>PRECISION] * (line[PER_ROW + last] - dot(line + PER_ROW, effects, last))
        value += line[<int>GAIN] * on_state
        on_state = line[<int>DECAY] * (on_state - value)
        out[row] = weight * value
        for k in range(model.n_slopes):
            on_slopes[k] += out[row] * model.x[row * model.n_slopes + k]


cdef void unit_innovations(const Filter *model, Py_ssize_t i, const double *kept, double *out) noexcept nogil:
    cdef Py_ssize_t row
    cdef const double *line
    for row in range(model.first[i], model.first[i + 1]):
        line = kept + (row - model.first[i]) * (PER_ROW + model.columns)
        out[row] = line[PER_ROW + model.columns - 1] * sqrt(line[<int>PRECISION])


cdef void unit_states(const Filter *model, Py_ssize_t i, const double *kept, const Py_ssize_t *slot, double *means,
                      double *variances) noexcept nogil:
    cdef Py_ssize_t columns = model.columns, row, c
    cdef const double *line
    for row in range(model.first[i], model.first[i + 1]):
        if slot[row] < 0:
            continue
        line = kept + (row - model.first[i]) * (PER_ROW + columns)
        variances[slot[row]] = line[<int>GAIN] * line[<int>WHITE]
        for c in range(columns):
            means[slot[row] * columns + c] = column_value(model, i, row, c) - (1 - line[<int>GAIN]) * line[PER_ROW + c]


cdef enum Job:
    GRAMS, SCORES, PRECISION_TIMES, INNOVATIONS, STATES


cdef struct Work:
    Job job
    const double *matrices  # (units, columns, columns)
    const double *weight
    double *by_unit
    double *by_row  # or for GRAMS, the log determinants
    const Py_ssize_t *slot  # for STATES: where each row's go in those two, or -1


cdef void run_units(const Filter *model, const Work *work, Py_ssize_t first, Py_ssize_t stop, double *kept,
                    Watch *watch) noexcept nogil:
    cdef Py_ssize_t size = model.columns * model.columns, i
    if interrupted(watch):
        return
    for i in range(first, stop):
        filter_unit(model, i, kept)
        if work.job == GRAMS:
            work.by_row[i] = unit_gram(model, model.first[i + 1] - model.first[i], kept, work.by_unit + i * size)
        elif work.job == SCORES:
            unit_filter_scores(model, i, kept, work.matrices + i * size,
                               work.by_unit + i * (OWN_SCORES + 2 * model.n_slopes))
        elif work.job == PRECISION_TIMES:
            unit_precision_times(model, i, kept, work.matrices + i * size, work.weight[i], work.by_row,
                                 work.by_unit + i * model.n_slopes)
        elif work.job == STATES:
            unit_states(model, i, kept, work.slot, work.by_unit, work.by_row)
        else:
            unit_innovations(model, i, kept, work.by_row)


cdef run_filter(table, errors, values, Work work, int n_threads):
    cdef Filter model = as_filter(table, errors, values)
    cdef const Py_ssize_t[::1] blocks = table.blocks
    cdef Py_ssize_t block
    n_threads = team(n_threads, blocks.shape[0] - 1)
    cdef double[:, ::1] kept = np.empty((n_threads, table.longest * (PER_ROW + model.columns) + 16))
    cdef Watch watch = start_watch()
    for block in prange(blocks.shape[0] - 1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        run_units(&model, &work, blocks[block], blocks[block + 1], &kept[threadid(), 0], &watch)
    raise_if_interrupted(&watch)


def filter_grams(table, errors, values, double[:, :, ::1] grams, double[::1] log_determinants, int n_threads):
    """See `kernels.filter`, as for the next four. Their outputs by unit come filled with zeros."""
    run_filter(table, errors, values, Work(GRAMS, NULL, NULL, &grams[0, 0, 0], &log_determinants[0], NULL), n_threads)


def filter_scores(table, errors, values, const double[:, :, ::1] on_grams, double[:, ::1] scores, int n_threads):
    run_filter(table, errors, values, Work(SCORES, &on_grams[0, 0, 0], NULL, &scores[0, 0], NULL, NULL), n_threads)


def filter_precision_times(table, errors, values, const double[:, :, ::1] covariance, const double[::1] weight,
                           double[:, ::1] on_slopes, double[::1] out, int n_threads):
    cdef Work work = Work(PRECISION_TIMES, &covariance[0, 0, 0], &weight[0], &on_slopes[0, 0], &out[0], NULL)
    run_filter(table, errors, values, work, n_threads)


def filter_innovations(table, errors, values, double[::1] out, int n_threads):
    run_filter(table, errors, values, Work(INNOVATIONS, NULL, NULL, NULL, &out[0], NULL), n_threads)


def filter_states(table, errors, values, const Py_ssize_t[::1] slot, double[:, ::1] means, double[::1] variances,
                  int n_threads):
    run_filter(table, errors, values, Work(STATES, NULL, NULL, &means[0, 0], &variances[0], &slot[0]), n_threads)


def combine_columns(table, const double[::1] values, const double[:, ::1] coefficients, double[::1] out,
                    int n_threads):
    """See `kernels.filter`. A pass is too short to watch for Ctrl-C."""
    cdef const Py_ssize_t[::1] first = table.first, middle = table.middle, blocks = table.blocks
    cdef const double[:, ::1] x = table.x
    cdef Py_ssize_t n_slopes = x.shape[1], last = coefficients.shape[1] - 1, block, i, row, half
    n_threads = team(n_threads, blocks.shape[0] - 1)
    for block in prange(blocks.shape[0] - 1, nogil=True, num_threads=n_threads, schedule="dynamic"):
        for i in range(blocks[block], blocks[block + 1]):
            for row in range(first[i], first[i + 1]):
                half = row - first[i] >= middle[i]
                out[row] = (coefficients[i, 0] + half * coefficients[i, 1] + coefficients[i, last] * values[row]
                            + dot(&coefficients[i, FIRST_SLOPE + half * n_slopes], &x[row, 0], n_slopes))
