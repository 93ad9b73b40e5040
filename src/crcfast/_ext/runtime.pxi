# Declarations of the C layer, and helpers that every kernel shares.

cdef extern from "runtime.h" nogil:
    enum:
        TAPS "CRC_TAPS"
        MAX_NODES "CRC_MAX_NODES"
        BATCH "CRC_BATCH"
        RAY_BATCH "CRC_RAY_BATCH"
        UNITS "CRC_UNITS"
        NOISE_PARTS "CRC_NOISE_PARTS"
        MAX_PARTS "CRC_MAX_PARTS"
        NOISE_SCORES "CRC_NOISE_SCORES"
        TRANSITORY_SCORES_START "CRC_ON_USUAL_LOG_SD"
        LOADS "CRC_LOADS"
        MAX_COMPONENTS "CRC_MAX_COMPONENTS"
        MAX_TABLE_COLUMNS "CRC_MAX_TABLE_COLUMNS"
        MAX_COLUMNS "CRC_MAX_COLUMNS"
        MAX_DIRECTIONS "CRC_MAX_DIRECTIONS"
        ROW_SCRATCH "CRC_ROW_SCRATCH"
        FIRST_SLOPE "CRC_FIRST_SLOPE"
        MAX_WAVES "CRC_MAX_WAVES"
        MAX_LANES "CRC_MAX_LANES"
        OWN_ROWS "CRC_OWN_ROWS"
        NUMBERS "CRC_NUMBERS"
        NUMBERS_OF_WHOLE "CRC_GAP"

    ctypedef struct Table "crc_table":
        const double *values
        const float *components
        const float *splines
        Py_ssize_t rows, columns
        double least_sd, offset, reach, row_step, column_step

    ctypedef struct Law "crc_law":
        Py_ssize_t n_components, n_parts
        const double *centers
        const double *variances
        const double *shares
        const double *noise_shares
        const double *noise_means
        const double *noise_log_sds
        const double *noise_nodes
        double usual_variance, extra_variance, outlying_chance
        double log_sd, spread_bound, outlier_share, outlier_variance
        Table table

    ctypedef double Lanes "crc_lanes"[UNITS]

    ctypedef struct Batch "crc_batch":
        Py_ssize_t n
        Lanes weight, moves, x, y, center, spread_index, level_error, pure, pure_weight, pure_level_error, gap
        Lanes bounded, density, pure_density, on_center, on_spread
        Lanes loads[LOADS]
        Lanes on_noise[NOISE_SCORES]

    ctypedef struct Filter "crc_filter":
        Py_ssize_t n_slopes, columns
        const ptrdiff_t *first
        const ptrdiff_t *middle
        const double *x
        const double *values
        const double *gap
        const double *inflation
        double persistence, shock, white
        const double *by_move
        const double *by_level

    ctypedef enum Job "crc_job":
        GRAMS "CRC_GRAMS"
        SCORES "CRC_SCORES"
        PRECISION_TIMES "CRC_PRECISION_TIMES"
        INNOVATIONS "CRC_INNOVATIONS"
        STATES "CRC_STATES"

    ctypedef struct Work "crc_work":
        Job job
        const double *matrices
        const double *weight
        double *by_unit
        double *by_row
        const ptrdiff_t *slot

    ctypedef struct Sweep "crc_sweep":
        Py_ssize_t size, n_directions, n_free
        const double *directions
        const double *grams
        const double *level
        double *left
        double *log_determinant
        double *covariance
        ptrdiff_t *rank

    ctypedef struct Levels "crc_levels":
        Py_ssize_t n, waves, n_controls, per_row, most_active
        const double *y
        const double *x
        const double *control_values
        const int32_t *control_places
        const ptrdiff_t *first
        const ptrdiff_t *middle
        const uint64_t *pattern
        const double *covariance
        const double *common
        const double *design_weight
        const double *precision_weight
        double passing

    ctypedef struct Reduced "crc_reduced":
        double *numbers
        double *along
        double *across
        double *design
        double *precision

    ctypedef struct Grid "crc_grid":
        double offset
        double step
        Py_ssize_t columns

    ctypedef struct Loops "crc_loops":
        const char *name
        void product(Py_ssize_t, Py_ssize_t, Py_ssize_t, const double *, Py_ssize_t, Py_ssize_t,
                     const double *, Py_ssize_t, double *, int) noexcept nogil
        void phases(Py_ssize_t, const double *, const double *, Grid, double *) noexcept nogil
        void gaussians(Py_ssize_t, const double *, const double *, double, double, double, double,
                       double *) noexcept nogil
        void lagrange(Py_ssize_t, const double *, Py_ssize_t, const double *, double *) noexcept nogil
        void ratios(Py_ssize_t, Py_ssize_t, const double *, const double *, const double *, double, double,
                    double *) noexcept nogil
        void ray(Py_ssize_t, const double *, const double *, double, Grid, double *,
                 double *) noexcept nogil
        void spread(const double *, double, Py_ssize_t, const double *, double *) noexcept nogil
        void interpolate(const double *, double, const double *, double *) noexcept nogil
        void mixture_parts(const Law *, Batch *) noexcept nogil
        void mixture_scores(const Law *, Batch *, double *, Py_ssize_t, double *) noexcept nogil
        void mixture_posteriors(const Law *, const Batch *, const double *, const double *, double, double, double,
                                double *) noexcept nogil
        void table_row(const Law *, Py_ssize_t, double *) noexcept nogil
        void table_row_adjoint(const Law *, Py_ssize_t, const double *, double *) noexcept nogil
        void filter(const Filter *, const Work *, Py_ssize_t, Py_ssize_t, double *) noexcept nogil
        void sweep(const Sweep *, Py_ssize_t, Py_ssize_t) noexcept nogil
        void reduce(const Levels *, const Reduced *, Py_ssize_t, Py_ssize_t, double *, int32_t *) noexcept nogil

    ctypedef struct Watch "crc_watch":
        int interrupted
        double next_check

    const Loops *supported_loops "crc_supported_loops"(int)
    int crc_has_openmp()
    Watch start_watch "crc_start_watch"()
    int interrupted "crc_interrupted"(Watch *)

cdef const Loops *loops

HAS_OPENMP = bool(crc_has_openmp())
INSTRUCTION_SETS = tuple([supported_loops(i).name.decode() for i in range(3) if supported_loops(i) != NULL])


def use_instruction_set(name):
    global loops
    loops = supported_loops(INSTRUCTION_SETS.index(name))


def instruction_set():
    return loops.name.decode()


use_instruction_set(INSTRUCTION_SETS[len(INSTRUCTION_SETS) - 1])


cdef int raise_if_interrupted(Watch *watch) except -1:
    return -1 if watch.interrupted else 0


cdef Grid as_grid(grid):
    return Grid(offset=grid.offset, step=grid.step, columns=grid.columns)


cdef inline int team(int n_threads, Py_ssize_t n_blocks) noexcept nogil:
    return <int>max(1, min(n_threads, n_blocks))


cdef inline Py_ssize_t blocks_of(Py_ssize_t n, Py_ssize_t size) noexcept nogil:
    return (n + size - 1) // size


cdef inline Py_ssize_t padded(Py_ssize_t width) noexcept nogil:
    """`loops.product` takes rows of whole octets."""
    return (width + 7) // 8 * 8


cdef inline double *on_cache_line(double *scratch) noexcept nogil:
    """It skips up to seven doubles."""
    return <double *>((<size_t>scratch + 63) // 64 * 64)


cdef inline Py_ssize_t parts_of(Py_ssize_t n, Py_ssize_t least) noexcept nogil:
    """Enough parts to keep many threads busy, each with its own sums, and an even number for two threads."""
    return 1 if n < 2 * least else 2 * min(16, n // (2 * least))


cdef inline double dot(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef double even = 0, odd = 0
    cdef Py_ssize_t k
    for k in range(0, n - 1, 2):
        even += a[k] * b[k]
        odd += a[k + 1] * b[k + 1]
    return even + odd + (a[n - 1] * b[n - 1] if n % 2 else 0)


cdef inline void subtract(double factor, const double *values, double *target, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        target[k] -= factor * values[k]


cdef inline Py_ssize_t count_up_to(const double *x, Py_ssize_t low, Py_ssize_t high, double limit,
                                   bint inclusive) noexcept nogil:
    """The first place in sorted x[low:high] that lies past the limit."""
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high) // 2
        if x[middle] < limit or (inclusive and x[middle] == limit):
            low = middle + 1
        else:
            high = middle
    return low
