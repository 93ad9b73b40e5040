/* Each unit's GLS on its own intercept and slope, included by loops.c. Vector lanes are neighboring units.
 *
 * A group of them works on all waves that any of them has. Where a unit lacks one, its precision has zeros, so its
 * numbers do not depend on its neighbors. */
#include "reduction.h"
#include "vectors.h"

#define DEGENERATE 1e-8     /* the share of a direction's square that must be left once x is projected out */
#define STAND_INS 3         /* directions of pure noise that are tried after the first; x and a gap take at most two */
#define IRRATIONAL 0.003183098861837907 /* 1 / (100 pi) */
#define EACH_WAVE for (ptrdiff_t a = 0; a < group->count; a++)

typedef struct {
    ptrdiff_t n, unit[LANES]; /* lanes past the first n repeat the last unit, and are not stored */
    uint64_t pattern[LANES];
    ptrdiff_t count, seen[CRC_MAX_WAVES];
    vector observed[CRC_MAX_WAVES];  /* 1 or 0 */
    vector position[CRC_MAX_WAVES];  /* among the unit's own rows, or -1 */
    vector transitory[CRC_MAX_WAVES]; /* the variance that transitory slopes have added by then */
    vector *precision;               /* (count, count), with the intercept projected out */
    vector in_design, in_precision;  /* weights with which that has yet to be added to the sums */
    vector *rows, *solved;           /* (rows, count): as given, and times the precision */
    ptrdiff_t n_control_rows, n_active[LANES];
    int32_t *active; /* (lanes, most_active): the controls that each unit has */
    int32_t *slot;   /* one more than each control's place among those; zeros between two units */
} unit_group;

INLINE vector *given_row(const unit_group *group, ptrdiff_t row) { return group->rows + row * group->count; }
INLINE vector *solved_row(const unit_group *group, ptrdiff_t row) { return group->solved + row * group->count; }

/* One row, times the precision, times another. */
INLINE vector between(const unit_group *group, ptrdiff_t solved, ptrdiff_t given) {
    vector sum = all(0.0);
    EACH_WAVE sum += solved_row(group, solved)[a] * given_row(group, given)[a];
    return sum;
}

INLINE void take_away(const unit_group *group, vector factor, const vector *values, vector *target) {
    EACH_WAVE target[a] -= factor * values[a];
}

static void set_waves(const crc_levels *panel, unit_group *group) {
    uint64_t any = 0;
    EACH_LANE any |= group->pattern[i] = panel->pattern[group->unit[i]];
    group->count = 0;
    for (ptrdiff_t t = 0; t < panel->waves; t++)
        if (any >> t & 1) group->seen[group->count++] = t;
    vector before = all(0.0);
    EACH_WAVE {
        EACH_LANE LANE(group->observed[a], i) = (double)(int)(group->pattern[i] >> group->seen[a] & 1);
        group->position[a] = if_above(group->observed[a], all(0.0), before, all(-1.0));
        before += group->observed[a];
    }
}

/* Gauss-Jordan, which needs no pivoting on a positive definite matrix. */
static void invert(ptrdiff_t size, vector *matrix) {
    for (ptrdiff_t t = 0; t < size; t++) {
        vector *pivot_row = matrix + t * size, inverse = 1.0 / pivot_row[t];
        pivot_row[t] = all(1.0);
        for (ptrdiff_t b = 0; b < size; b++) pivot_row[b] *= inverse;
        for (ptrdiff_t a = 0; a < size; a++) {
            if (a == t) continue;
            const vector factor = matrix[a * size + t];
            matrix[a * size + t] = all(0.0);
            for (ptrdiff_t b = 0; b < size; b++) matrix[a * size + b] -= factor * pivot_row[b];
        }
    }
}

/* Q = V⁻¹ - V⁻¹1 1'V⁻¹ / 1'V⁻¹1. A wave that a unit lacks is independent in V, and then drops out. */
static void set_precision(const crc_levels *panel, unit_group *group) {
    const ptrdiff_t count = group->count;
    vector *matrix = group->precision, sums[CRC_MAX_WAVES], total = all(0.0);
    EACH_WAVE {
        const double *covariance = panel->covariance + group->seen[a] * panel->waves;
        for (ptrdiff_t b = 0; b < count; b++) {
            const vector both = group->observed[a] * group->observed[b];
            matrix[a * count + b] = both * (covariance[group->seen[b]] + group->transitory[a < b ? a : b]);
        }
        matrix[a * count + a] += 1.0 - group->observed[a];
    }
    invert(count, matrix);
    EACH_WAVE {
        matrix[a * count + a] *= group->observed[a];
        sums[a] = all(0.0);
        for (ptrdiff_t b = 0; b < count; b++) sums[a] += matrix[a * count + b];
        total += sums[a];
    }
    EACH_WAVE take_away(group, sums[a] / total, sums, matrix + a * count);
}

static void add_precisions(const crc_levels *panel, unit_group *group, const crc_reduced *out) {
    const ptrdiff_t waves = panel->waves, size = waves + panel->n_controls;
    EACH_WAVE for (ptrdiff_t b = 0; b <= a; b++) {
        const vector entries = group->precision[a * group->count + b];
        out->design[group->seen[a] * size + group->seen[b]] += lanes_total(group->in_design * entries);
        out->precision[group->seen[a] * waves + group->seen[b]] += lanes_total(group->in_precision * entries);
    }
    group->in_design = group->in_precision = all(0.0);
}

/* From each unit's first row. A wave that it lacks repeats its last one, or else its first. */
static void gather_levels(const crc_levels *panel, unit_group *group) {
    vector *x = given_row(group, CRC_X_ROW), *residual = given_row(group, CRC_RESIDUAL_ROW);
    vector *pure = given_row(group, CRC_PURE_ROW), *early = given_row(group, CRC_EARLY_ROW);
    EACH_LANE {
        const ptrdiff_t unit = group->unit[i];
        const double *own_x = panel->x + panel->first[unit], *own_y = panel->y + panel->first[unit];
        const ptrdiff_t middle = panel->middle ? panel->middle[unit] : 0;
        ptrdiff_t last = -1, row = 0;
        EACH_WAVE last += (ptrdiff_t)(group->pattern[i] >> group->seen[a] & 1);
        for (ptrdiff_t a = 0, passed = 0; a < group->count; a++) {
            if (group->pattern[i] >> group->seen[a] & 1) row = passed++;
            LANE(x[a], i) = own_x[row] - own_x[0];
            LANE(residual[a], i) = own_y[row] - own_y[0];
            LANE(early[a], i) = own_x[row < middle ? row : middle] - own_x[0];
            /* The unit's own changes, each a wave earlier: a direction as jagged as its x, and yet another one. */
            LANE(pure[a], i) = row < last ? own_x[row + 1] - own_x[1] : own_x[last] - own_x[0];
        }
    }
    vector squares = all(0.0);
    EACH_WAVE {
        residual[a] -= panel->common[group->seen[a]];
        if (a) squares += (x[a] - x[a - 1]) * (x[a] - x[a - 1]);
        group->transitory[a] = panel->passing * squares;
    }
}

/* A row for each control that a unit has, whichever that is. The residual loses their effects. */
static void gather_controls(const crc_levels *panel, unit_group *group) {
    group->n_control_rows = 0;
    EACH_LANE {
        int32_t *active = group->active + i * panel->most_active, n_active = 0;
        ptrdiff_t entry = panel->first[group->unit[i]] * panel->per_row;
        EACH_WAVE for (ptrdiff_t k = 0; k < panel->per_row && LANE(group->observed[a], i); k++, entry++) {
            const int32_t place = panel->control_places[entry];
            if (panel->control_values[entry] == 0.0) continue;
            if (!group->slot[place]) {
                active[n_active] = place;
                group->slot[place] = ++n_active;
            }
            if (n_active > group->n_control_rows)
                memset(given_row(group, CRC_OWN_ROWS + group->n_control_rows++), 0, (size_t)group->count * sizeof(vector));
            LANE(given_row(group, CRC_OWN_ROWS + group->slot[place] - 1)[a], i) = panel->control_values[entry];
        }
        group->n_active[i] = n_active;
        for (ptrdiff_t c = 0; c < n_active; c++) group->slot[active[c]] = 0;
    }
    for (ptrdiff_t c = 0; c < group->n_control_rows; c++) {
        vector *control = given_row(group, CRC_OWN_ROWS + c), at_first = all(0.0), coefficient = all(0.0);
        EACH_WAVE at_first += if_above(group->position[a], all(0.0), all(0.0), control[a]);
        EACH_WAVE control[a] -= at_first;
        EACH_LANE if (c < group->n_active[i])
            LANE(coefficient, i) = panel->common[panel->waves + group->active[i * panel->most_active + c]];
        take_away(group, coefficient, control, given_row(group, CRC_RESIDUAL_ROW));
    }
}

/* `n_rows` is a constant, so that their sums stay in registers. */
INLINE void solve_rows(const unit_group *group, ptrdiff_t first, int n_rows) {
    EACH_WAVE {
        vector sums[CRC_OWN_ROWS] = {0};
        for (ptrdiff_t b = 0; b < group->count; b++)
            UNROLL for (int r = 0; r < n_rows; r++) sums[r] += group->precision[a * group->count + b] * given_row(group, first + r)[b];
        UNROLL for (int r = 0; r < n_rows; r++) solved_row(group, first + r)[a] = sums[r];
    }
}

/* Whether a direction mostly rises. The weights are irrational, so that round data give no ties. */
INLINE vector side_of(const unit_group *group, const vector *solved) {
    vector trend = all(0.0);
    EACH_WAVE trend += solved[a] * ((double)group->seen[a] * (1.0 + (double)group->seen[a] * IRRATIONAL));
    return if_above(all(0.0), trend, all(-1.0), all(1.0));
}

/* Makes the early row orthogonal to x, takes the residual's part along it, and returns its inverse square. */
static vector split_halves(const unit_group *group, vector inverse, vector *numbers) {
    const vector load = between(group, CRC_X_ROW, CRC_EARLY_ROW) * inverse;
    take_away(group, load, given_row(group, CRC_X_ROW), given_row(group, CRC_EARLY_ROW));
    take_away(group, load, solved_row(group, CRC_X_ROW), solved_row(group, CRC_EARLY_ROW));
    const vector square = between(group, CRC_EARLY_ROW, CRC_EARLY_ROW), share = square * inverse;
    const vector product = between(group, CRC_RESIDUAL_ROW, CRC_EARLY_ROW);
    const vector early_inverse = if_above(share, all(DEGENERATE), 1.0 / square, all(0.0));
    numbers[CRC_EARLY_LOAD] = load;
    numbers[CRC_GAP] = product * roots(early_inverse);
    numbers[CRC_GAP_LOAD] = roots(if_above(share, all(DEGENERATE), share, all(0.0)));
    take_away(group, product * early_inverse, solved_row(group, CRC_EARLY_ROW), solved_row(group, CRC_RESIDUAL_ROW));
    return early_inverse;
}

/* The residual along one direction that no slope reaches, with the variance of one unit of noise. Where the shifted
 * changes have no such part, the first observed wave stands in, and then the next two. */
static vector pure_noise(const unit_group *group, vector inverse, vector early_inverse, vector freedom) {
    vector *row = given_row(group, CRC_PURE_ROW), *direction = solved_row(group, CRC_PURE_ROW);
    vector on_x, on_early, left, least;
    for (int stand_in = 0;; stand_in++) {
        const vector whole = between(group, CRC_PURE_ROW, CRC_PURE_ROW);
        on_x = between(group, CRC_X_ROW, CRC_PURE_ROW);
        on_early = between(group, CRC_EARLY_ROW, CRC_PURE_ROW);
        left = whole - on_x * on_x * inverse - on_early * on_early * early_inverse;
        least = DEGENERATE * whole;
        const vector lacks = if_above(left, least, all(0.0), freedom);
        if (stand_in == STAND_INS || !lanes_total(lacks)) break;
        EACH_WAVE EACH_LANE if (LANE(lacks, i)) LANE(row[a], i) = LANE(group->position[a], i) == stand_in;
        solve_rows(group, CRC_PURE_ROW, 1);
    }
    take_away(group, on_x * inverse, solved_row(group, CRC_X_ROW), direction);
    take_away(group, on_early * early_inverse, solved_row(group, CRC_EARLY_ROW), direction);
    const vector value = between(group, CRC_RESIDUAL_ROW, CRC_PURE_ROW) * side_of(group, direction);
    return if_above(freedom, all(0.0), value / roots(if_above(left, least, left, least)), all(0.0));
}

static void store_controls(const crc_levels *panel, const unit_group *group, vector weight, vector inverse,
                           const crc_reduced *out) {
    const ptrdiff_t waves = panel->waves, size = waves + panel->n_controls;
    for (ptrdiff_t c = 0; c < group->n_control_rows; c++) {
        const ptrdiff_t row = CRC_OWN_ROWS + c;
        solve_rows(group, row, 1);
        vector along = between(group, CRC_X_ROW, row) * inverse, across = between(group, CRC_RESIDUAL_ROW, row);
        for (ptrdiff_t i = 0; i < group->n; i++) {
            if (c >= group->n_active[i]) continue;
            const ptrdiff_t place = waves + group->active[i * panel->most_active + c];
            out->along[group->unit[i] * size + place] = LANE(along, i);
            out->across[group->unit[i] * size + place] = LANE(across, i);
            EACH_WAVE out->design[place * size + group->seen[a]] += LANE(weight, i) * LANE(solved_row(group, row)[a], i);
        }
        for (ptrdiff_t other = 0; other <= c; other++) {
            vector product = weight * between(group, row, CRC_OWN_ROWS + other);
            for (ptrdiff_t i = 0; i < group->n; i++) {
                if (c >= group->n_active[i]) continue;
                const int32_t *active = group->active + i * panel->most_active;
                const ptrdiff_t one = waves + active[c], two = waves + active[other];
                out->design[one > two ? one * size + two : two * size + one] += LANE(product, i);
            }
        }
    }
}

static void finish_units(const crc_levels *panel, unit_group *group, vector design_weight, const crc_reduced *out) {
    const ptrdiff_t size = panel->waves + panel->n_controls;
    const vector *x = given_row(group, CRC_X_ROW), *solved_x = solved_row(group, CRC_X_ROW);
    vector *residual = solved_row(group, CRC_RESIDUAL_ROW), numbers[CRC_NUMBERS];
    const vector information = between(group, CRC_X_ROW, CRC_X_ROW);
    const vector inverse = if_above(information, all(0.0), 1.0 / information, all(0.0));
    const vector slope = between(group, CRC_X_ROW, CRC_RESIDUAL_ROW) * inverse;
    vector freedom = if_above(information, all(0.0), all(-2.0), all(-1.0)), squares = all(0.0), early_inverse = all(0.0);
    EACH_WAVE freedom += group->observed[a];
    EACH_WAVE {
        vector along = solved_x[a] * inverse;
        residual[a] = if_above(freedom, all(0.0), residual[a] - slope * solved_x[a], all(0.0));
        squares += residual[a] * (given_row(group, CRC_RESIDUAL_ROW)[a] - slope * x[a]);
        for (ptrdiff_t i = 0; i < group->n; i++) {
            out->along[group->unit[i] * size + group->seen[a]] = LANE(along, i);
            out->across[group->unit[i] * size + group->seen[a]] = LANE(residual[a], i);
        }
    }
    store_controls(panel, group, design_weight, inverse, out);
    numbers[CRC_INFORMATION] = information;
    numbers[CRC_SLOPE] = slope;
    numbers[CRC_SQUARES] = if_above(all(0.0), squares, all(0.0), squares);
    numbers[CRC_SIDE] = side_of(group, solved_x);
    if (panel->middle) early_inverse = split_halves(group, inverse, numbers);
    freedom = if_above(early_inverse, all(0.0), freedom - 1.0, freedom);
    numbers[CRC_PURE] = pure_noise(group, inverse, early_inverse, if_above(freedom, all(0.0), freedom, all(0.0)));
    for (ptrdiff_t k = 0; k < (panel->middle ? CRC_NUMBERS : CRC_GAP); k++)
        for (ptrdiff_t i = 0; i < group->n; i++) out->numbers[k * panel->n + group->unit[i]] = LANE(numbers[k], i);
}

static void reduce(const crc_levels *panel, const crc_reduced *out, ptrdiff_t first, ptrdiff_t stop, double *scratch,
                   int32_t *places) {
    unit_group group = {.precision = (vector *)scratch, .slot = places, .active = places + panel->n_controls};
    group.rows = group.precision + panel->waves * panel->waves;
    group.solved = group.rows + (CRC_OWN_ROWS + panel->most_active) * panel->waves;
    for (; first < stop; first += LANES) {
        vector design_weight = all(0.0), precision_weight = all(0.0);
        int has_new_waves = 0;
        group.n = stop - first < LANES ? stop - first : LANES;
        EACH_LANE {
            group.unit[i] = first + (i < group.n ? i : group.n - 1);
            has_new_waves |= group.pattern[i] != panel->pattern[group.unit[i]];
        }
        memcpy(&design_weight, panel->design_weight + first, (size_t)group.n * sizeof(double));
        memcpy(&precision_weight, panel->precision_weight + first, (size_t)group.n * sizeof(double));
        const int has_new_precision = has_new_waves || panel->passing != 0.0;
        if (has_new_precision) add_precisions(panel, &group, out);
        if (has_new_waves) set_waves(panel, &group);
        gather_levels(panel, &group);
        if (panel->per_row) gather_controls(panel, &group);
        if (has_new_precision) set_precision(panel, &group);
        solve_rows(&group, 0, CRC_OWN_ROWS);
        finish_units(panel, &group, design_weight, out);
        group.in_design += design_weight;
        group.in_precision += precision_weight;
    }
    add_precisions(panel, &group, out);
}
