/* Effects integrated out of each unit's Gram matrix, included by loops.c. Vector lanes are columns. */
#include "columns.h"

#define SPANNED 1e-9 /* the share of a direction's square that must be left for a free effect to count */

INLINE void sweep_units(int n, const crc_sweep *work, ptrdiff_t first, ptrdiff_t stop) {
    const ptrdiff_t size = work->size, cells = size * size;
    columns gram[CRC_MAX_COLUMNS], left[CRC_MAX_COLUMNS], covariance[CRC_MAX_COLUMNS];
    columns directions[CRC_MAX_DIRECTIONS], along, whole, orthogonal;
    memset(gram, 0, sizeof gram), memset(directions, 0, sizeof directions);
    for (ptrdiff_t d = 0; d < work->n_directions; d++)
        memcpy(directions[d], work->directions + d * size, (size_t)size * sizeof(double));
    for (ptrdiff_t i = first; i < stop; i++) {
        double of_free = 1.0, of_normal = 1.0, log_of_free = 0.0; /* products of the pivots */
        ptrdiff_t rank = 0;
        load_matrix(size, work->grams + i * cells, gram);
        EACH_COLUMN EACH_VECTOR left[c][v] = gram[c][v];
        EACH_COLUMN clear(n, covariance[c]);
        for (ptrdiff_t d = 0; d < work->n_directions; d++) {
            const vector *direction = directions[d];
            const int is_free = d < work->n_free;
            mix(n, left, (const double *)direction, along);
            double pivot = inner(n, along, direction);
            pivot = pivot > 0.0 ? pivot : 0.0;
            if (is_free || work->covariance) mix(n, gram, (const double *)direction, whole);
            if (is_free) {
                if (pivot <= SPANNED * inner(n, whole, direction)) continue;
                rank++;
                of_free *= pivot;
                if (!(1e-100 < of_free && of_free < 1e100)) log_of_free += log(of_free), of_free = 1.0;
            } else {
                pivot += work->level[i];
                of_normal *= pivot / work->level[i];
            }
            add_square(n, -1.0 / pivot, along, left);
            if (!work->covariance) continue;
            mix(n, covariance, (const double *)whole, orthogonal);
            EACH_VECTOR orthogonal[v] -= direction[v];
            add_square(n, 1.0 / pivot, orthogonal, covariance);
        }
        work->rank[i] = rank;
        work->log_determinant[i] = log_of_free + log(of_free * of_normal);
        store_matrix(size, left, work->left + i * cells);
        if (work->covariance) store_matrix(size, covariance, work->covariance + i * cells);
    }
}

static void sweep(const crc_sweep *work, ptrdiff_t first, ptrdiff_t stop) {
    if (work->size <= 8) sweep_units(OCTET, work, first, stop);
    else sweep_units(2 * OCTET, work, first, stop);
}
