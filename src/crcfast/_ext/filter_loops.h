/* A Kalman filter over each unit's rows, included by loops.c.
 *
 * A row's variance waits for the last one's division. The work on the columns, which lie in vector lanes, hides behind
 * that wait. `K` is the number of slopes; like `n` and `job`, it is a constant where it can be. */
#include "columns.h"

#define EACH_ROW for (ptrdiff_t j = 0; j < unit->count; j++)
#define EACH_SLOPE for (ptrdiff_t k = 0; k < K; k++)

/* A unit's scores, which those in `by_move` and `by_level` follow. */
enum { ON_PERSISTENCE, ON_SHOCK, ON_WHITE, OWN_SCORES };

/* One unit's rows, and what the filter keeps of each. */
typedef struct {
    ptrdiff_t count, middle;
    const double *x, *values, *gap, *inflation;
    double *decay, *shock, *white, *gain, *precision;
    vector *innovations;
} unit_rows;

INLINE unit_rows rows_of(ptrdiff_t K, const crc_filter *model, ptrdiff_t i, double *scratch) {
    const ptrdiff_t first = model->first[i], count = model->first[i + 1] - first, room = (count + 8) / 8 * 8;
    return (unit_rows){count, model->middle[i], model->x + first * K, model->values + first,
                       model->gap ? model->gap + first : NULL, model->inflation ? model->inflation + first : NULL,
                       scratch, scratch + room, scratch + 2 * room, scratch + 3 * room, scratch + 4 * room,
                       (vector *)(scratch + 5 * room)};
}

/* Each row's decay since the last, and the variances of its shock and of its white noise. */
INLINE void set_variances(ptrdiff_t K, const crc_filter *model, double log_persistence, const unit_rows *unit) {
    const double stationary = model->shock / (1.0 - model->persistence * model->persistence), least = model->white;
    const double *restrict x = unit->x, *restrict gap = unit->gap, *restrict inflation = unit->inflation;
    double *restrict decay = unit->decay, *restrict shock = unit->shock, *restrict white = unit->white;
    const ptrdiff_t count = unit->count;
    SIMD for (ptrdiff_t j = 0; j < count; j++) decay[j] = 0.0, shock[j] = stationary, white[j] = least;
    decay[count] = shock[count] = 0.0; /* the filter looks one row ahead */
    if (gap) SIMD for (ptrdiff_t j = 1; j < count; j++) {
        decay[j] = exponential(gap[j] * log_persistence);
        shock[j] = stationary * (1.0 - decay[j] * decay[j]);
    }
    EACH_SLOPE {
        const double by_level = model->by_level[k], by_move = model->by_move[k];
        SIMD for (ptrdiff_t j = 0; j < count; j++) white[j] += by_level * x[j * K + k] * x[j * K + k];
        if (gap) SIMD for (ptrdiff_t j = 1; j < count; j++) {
            const double move = x[j * K + k] - x[(j - 1) * K + k];
            shock[j] += gap[j] > 0.0 ? by_move * move * move : 0.0;
        }
    }
    if (inflation) SIMD for (ptrdiff_t j = 0; j < count; j++) shock[j] *= inflation[j], white[j] *= inflation[j];
}

/* [Z, values] at a row. */
INLINE void design_row(int n, ptrdiff_t K, const unit_rows *unit, ptrdiff_t j, int is_late, vector *out) {
    EACH_VECTOR out[v] = one_at(0, v) + (double)is_late * one_at(1, v) + unit->values[j] * one_at(CRC_FIRST_SLOPE + 2 * K, v);
    EACH_SLOPE EACH_VECTOR out[v] += unit->x[j * K + k] * one_at(CRC_FIRST_SLOPE + is_late * K + k, v);
}

/* Fills in the gains and the precisions. `sums` gains the Gram matrix, or for products its last row as its first.
 * Scores and states keep the innovations instead, and the job of that name needs no columns at all. */
INLINE void filter_forward(int n, ptrdiff_t K, crc_job job, const unit_rows *unit, columns *sums) {
    const double *restrict decay = unit->decay, *restrict shock = unit->shock, *restrict white = unit->white;
    double variance = shock[0]; /* of r, before the row is seen */
    columns predicted, own;
    clear(n, predicted);
    UNROLL for (int is_late = 0; is_late < 2; is_late++)
        for (ptrdiff_t j = is_late ? unit->middle : 0; j < (is_late ? unit->count : unit->middle); j++) {
            const double precision = 1.0 / (variance + white[j]), gain = variance * precision, next = decay[j + 1];
            variance = next * next * white[j] * variance * precision + shock[j + 1];
            unit->gain[j] = gain, unit->precision[j] = precision;
            if (job == CRC_INNOVATIONS) continue;
            design_row(n, K, unit, j, is_late, own);
            EACH_VECTOR {
                own[v] -= predicted[v];
                predicted[v] = next * predicted[v] + next * gain * own[v];
            }
            if (job == CRC_GRAMS) {
                add_square(n, precision, own, sums);
            } else if (job == CRC_PRECISION_TIMES) {
                const double factor = precision * entry(own, CRC_FIRST_SLOPE + 2 * K);
                EACH_VECTOR sums[0][v] += factor * own[v];
            } else {
                EACH_VECTOR unit->innovations[j * n + v] = own[v];
            }
        }
}

/* One column's innovations, in place, once the gains are known. */
INLINE void filter_column(const unit_rows *unit, double *restrict column) {
    double predicted = 0.0;
    EACH_ROW {
        const double value = column[j], next = unit->decay[j + 1], gain = next * unit->gain[j];
        column[j] = value - predicted;
        predicted = (next - gain) * predicted + gain * value;
    }
}

/* Returns the log determinant of the errors' covariance. */
INLINE double unit_gram(int n, ptrdiff_t K, const unit_rows *unit, double *restrict packed) {
    const ptrdiff_t size = CRC_FIRST_SLOPE + 2 * K + 1;
    columns gram[CRC_MAX_COLUMNS], copy[CRC_MAX_COLUMNS];
    EACH_COLUMN clear(n, gram[c]);
    filter_forward(n, K, CRC_GRAMS, unit, gram);
    EACH_COLUMN EACH_VECTOR copy[c][v] = gram[c][v]; /* an index that is not constant would keep `gram` in memory */
    for (ptrdiff_t a = 0; a < size; a++)
        for (ptrdiff_t b = 0; b <= a; b++) packed[a * size + b] = packed[b * size + a] = entry(copy[a], b);
    double product = 1.0, log_product = 0.0;
    EACH_ROW {
        product *= unit->precision[j];
        if (!(1e-100 < product && product < 1e100)) { /* a log for each row would cost as much as the rest */
            log_product += log(product);
            product = 1.0;
        }
    }
    return -log_product - log(product);
}

/* The filter backward. Each `on_` is the derivative of the unit's objective in that quantity. */
INLINE void unit_scores(int n, ptrdiff_t K, const crc_filter *model, const unit_rows *unit, const columns *on_gram,
                        double *restrict scores) {
    const double persistence = model->persistence, stationary = 1.0 / (1.0 - persistence * persistence);
    double on_variance = 0.0, on_log_persistence = 0.0, on_new_share = 0.0, on_all_white = 0.0;
    double on_by_move[CRC_MAX_COLUMNS] = {0}, on_by_level[CRC_MAX_COLUMNS] = {0};
    columns on_state, on_predicted, pulled, design, by_gap;
    filter_forward(n, K, CRC_SCORES, unit, NULL);
    clear(n, on_state), clear(n, by_gap);
    for (ptrdiff_t j = unit->count - 1; j >= 0; j--) {
        const vector *own = unit->innovations + j * n;
        const double *x = unit->x + j * K, inflation = unit->inflation ? unit->inflation[j] : 1.0;
        const double decay = unit->decay[j], gain = unit->gain[j], precision = unit->precision[j];
        mix(n, on_gram, (const double *)own, pulled);
        const double on_gain = on_variance * unit->white[j] + inner(n, on_state, own);
        const double on_total = -precision * (inner(n, pulled, own) * precision + 0.5 + on_gain * gain);
        const double on_predicted_variance = on_gain * precision + on_total;
        const double on_white = (on_variance * gain + on_total) * inflation, on_shock = on_predicted_variance * inflation;
        on_variance = decay * decay * on_predicted_variance;
        EACH_VECTOR {
            on_predicted[v] = (1.0 - gain) * on_state[v] - 2.0 * precision * pulled[v];
            on_state[v] = decay * on_predicted[v];
        }

        on_all_white += on_white;
        on_new_share += on_shock * (1.0 - decay * decay);
        EACH_SLOPE on_by_level[k] += on_white * x[k] * x[k];
        if (!j || !unit->gap || !(unit->gap[j] > 0.0)) continue;
        const double gap = unit->gap[j], last_variance = unit->gain[j - 1] * unit->white[j - 1];
        const double on_square_decay = last_variance * on_predicted_variance - on_shock * model->shock * stationary;
        on_log_persistence += 2.0 * gap * decay * decay * on_square_decay;
        design_row(n, K, unit, j, j >= unit->middle, design);
        EACH_VECTOR by_gap[v] += gap * on_predicted[v] * (design[v] - own[v]);
        EACH_SLOPE on_by_move[k] += on_shock * (x[k] - x[k - K]) * (x[k] - x[k - K]);
    }
    EACH_COLUMN on_log_persistence += entry(by_gap, c);
    scores[ON_WHITE] = on_all_white;
    scores[ON_SHOCK] = on_new_share * stationary;
    scores[ON_PERSISTENCE] = on_log_persistence / persistence + scores[ON_SHOCK] * model->shock * 2.0 * persistence * stationary;
    EACH_SLOPE scores[OWN_SCORES + k] = on_by_move[k], scores[OWN_SCORES + K + k] = on_by_level[k];
}

/* R⁻¹ (values - Z effects): the filter on those residuals, and then its transpose. `out` may be the values. */
INLINE void unit_precision_times(int n, ptrdiff_t K, const unit_rows *unit, const columns *covariance, double weight,
                                 double *out, double *restrict on_slopes) {
    columns products[1], found;
    clear(n, products[0]);
    filter_forward(n, K, CRC_PRECISION_TIMES, unit, products);
    EACH_VECTOR found[v] = products[0][v] * (1.0 - one_at(CRC_FIRST_SLOPE + 2 * K, v));
    double weights[CRC_MAX_COLUMNS], effects[CRC_MAX_COLUMNS];
    memcpy(weights, found, (size_t)n * sizeof(vector));
    mix(n, covariance, weights, found);
    memcpy(effects, found, (size_t)n * sizeof(vector));
    UNROLL for (int is_late = 0; is_late < 2; is_late++) {
        const ptrdiff_t first = is_late ? unit->middle : 0, stop = is_late ? unit->count : unit->middle;
        SIMD for (ptrdiff_t j = first; j < stop; j++) out[j] = unit->values[j] - effects[0] - is_late * effects[1];
        EACH_SLOPE SIMD for (ptrdiff_t j = first; j < stop; j++) out[j] -= effects[CRC_FIRST_SLOPE + is_late * K + k] * unit->x[j * K + k];
    }
    filter_column(unit, out);
    double on_state = 0.0;
    for (ptrdiff_t j = unit->count - 1; j >= 0; j--) {
        const double own = weight * unit->precision[j] * out[j], decay = unit->decay[j], gain = unit->gain[j];
        out[j] = own + gain * on_state;
        on_state = decay * (1.0 - gain) * on_state - decay * own;
    }
    EACH_SLOPE {
        double sum = 0.0;
        SIMD_SUMS(sum) for (ptrdiff_t j = 0; j < unit->count; j++) sum += out[j] * unit->x[j * K + k];
        on_slopes[k] = sum;
    }
}

INLINE void unit_innovations(int n, ptrdiff_t K, const unit_rows *unit, double *restrict out) {
    filter_forward(n, K, CRC_INNOVATIONS, unit, NULL);
    memcpy(out, unit->values, (size_t)unit->count * sizeof(double));
    filter_column(unit, out);
    SIMD for (ptrdiff_t j = 0; j < unit->count; j++) out[j] *= sqrt(unit->precision[j]);
}

INLINE void unit_states(int n, ptrdiff_t K, const unit_rows *unit, const ptrdiff_t *slot, double *means, double *variances) {
    const ptrdiff_t size = CRC_FIRST_SLOPE + 2 * K + 1;
    columns design;
    filter_forward(n, K, CRC_STATES, unit, NULL);
    EACH_ROW {
        if (slot[j] < 0) continue;
        variances[slot[j]] = unit->gain[j] * unit->white[j];
        design_row(n, K, unit, j, j >= unit->middle, design);
        for (ptrdiff_t c = 0; c < size; c++)
            means[slot[j] * size + c] = entry(design, c) - (1.0 - unit->gain[j]) * entry(unit->innovations + j * n, c);
    }
}

INLINE void filter_units(int n, ptrdiff_t K, const crc_filter *model, const crc_work *work, ptrdiff_t first, ptrdiff_t stop,
                         double *scratch) {
    const ptrdiff_t size = CRC_FIRST_SLOPE + 2 * K + 1;
    const double log_persistence = log(model->persistence);
    columns matrix[CRC_MAX_COLUMNS];
    memset(matrix, 0, sizeof matrix);
    for (ptrdiff_t i = first; i < stop; i++) {
        const unit_rows unit = rows_of(K, model, i, scratch);
        const ptrdiff_t row = model->first[i];
        set_variances(K, model, log_persistence, &unit);
        if (work->matrices) load_matrix(size, work->matrices + i * size * size, matrix);
        switch (work->job) {
        case CRC_GRAMS:
            work->by_row[i] = unit_gram(n, K, &unit, work->by_unit + i * size * size);
            break;
        case CRC_SCORES:
            unit_scores(n, K, model, &unit, matrix, work->by_unit + i * (OWN_SCORES + 2 * K));
            break;
        case CRC_PRECISION_TIMES:
            unit_precision_times(n, K, &unit, matrix, work->weight[i], work->by_row + row, work->by_unit + i * K);
            break;
        case CRC_INNOVATIONS:
            unit_innovations(n, K, &unit, work->by_row + row);
            break;
        case CRC_STATES:
            unit_states(n, K, &unit, work->slot + row, work->by_unit, work->by_row);
        }
    }
}

static void filter(const crc_filter *model, const crc_work *work, ptrdiff_t first, ptrdiff_t stop, double *scratch) {
    if (model->n_slopes == 1) filter_units(OCTET, 1, model, work, first, stop, scratch);
    else if (model->n_slopes == 2) filter_units(OCTET, 2, model, work, first, stop, scratch);
    else filter_units(2 * OCTET, model->n_slopes, model, work, first, stop, scratch);
}
