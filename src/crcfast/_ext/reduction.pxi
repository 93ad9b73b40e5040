# Each unit's GLS on its own intercept and slope, over whatever waves it has. `reduction_loops.h` has the loops.

cdef enum:
    REDUCED_UNITS = 1024  # between two looks for Ctrl-C


cdef void reduce_part(const Levels *panel, Reduced out, Py_ssize_t first, Py_ssize_t stop, double *scratch,
                      int32_t *places, Watch *watch) noexcept nogil:
    while first < stop and not interrupted(watch):
        loops.reduce(panel, &out, first, min(stop, first + REDUCED_UNITS), on_cache_line(scratch), places)
        first += REDUCED_UNITS


def reduce_units(levels, const double[:, ::1] covariance, const double[::1] common, const double[::1] design_weight,
                 const double[::1] precision_weight, const Py_ssize_t[::1] middle, double passing, int n_threads):
    """See `kernels.reduction`. Both sums are filled on and below their diagonal."""
    cdef const double[::1] y = levels.y, x = levels.x
    cdef const double[:, ::1] values = levels.controls.values
    cdef const int32_t[:, ::1] places = levels.controls.places
    cdef const Py_ssize_t[::1] first = levels.first
    cdef const uint64_t[::1] pattern = levels.pattern
    cdef Py_ssize_t n = first.shape[0], waves = covariance.shape[0], size = common.shape[0], n_controls = size - waves
    cdef Py_ssize_t most_active = min(n_controls, waves * values.shape[1])
    cdef Levels panel = Levels(n=n, waves=waves, n_controls=n_controls, per_row=values.shape[1],
                               most_active=most_active, y=&y[0], x=&x[0], control_values=&values[0, 0],
                               control_places=&places[0, 0], first=<const ptrdiff_t *>&first[0], middle=NULL,
                               pattern=&pattern[0], covariance=&covariance[0, 0], common=&common[0],
                               design_weight=&design_weight[0], precision_weight=&precision_weight[0], passing=passing)
    if middle is not None:
        panel.middle = <const ptrdiff_t *>&middle[0]

    cdef Py_ssize_t n_parts = parts_of(n, REDUCED_UNITS // 4), part
    cdef double[:, ::1] numbers = np.empty((<int>NUMBERS_OF_WHOLE if middle is None else <int>NUMBERS, n))
    cdef double[:, :, ::1] vectors = np.zeros((2, n, size))
    cdef double[:, :, ::1] designs = np.zeros((n_parts, size, size)), precisions = np.zeros((n_parts, waves, waves))
    n_threads = team(n_threads, n_parts)
    cdef Py_ssize_t n_vectors = (waves + 2 * (OWN_ROWS + most_active)) * waves + 1  # the last is for alignment
    cdef double[:, ::1] scratch = np.empty((n_threads, n_vectors * MAX_LANES))
    cdef int32_t[:, ::1] slots = np.zeros((n_threads, n_controls + MAX_LANES * most_active + 32), np.int32)
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        reduce_part(&panel, Reduced(&numbers[0, 0], &vectors[0, 0, 0], &vectors[1, 0, 0], &designs[part, 0, 0],
                                    &precisions[part, 0, 0]),
                    part * n // n_parts, (part + 1) * n // n_parts, &scratch[threadid(), 0], &slots[threadid(), 0],
                    &watch)
    raise_if_interrupted(&watch)
    return numbers.base, *vectors.base, designs.base.sum(0), precisions.base.sum(0)
