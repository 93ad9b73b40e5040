# Weighted sums of outer products over units.

cdef enum:
    GRAM_BATCH = 32
    STRIPE = 24  # rows of the upper triangle that one product makes: whole tiles, and whole octets


cdef void add_upper_gram(Py_ssize_t n, const double *weighted, const double *rows, Py_ssize_t size,
                         double *out) noexcept nogil:
    """out += weighted' rows, on and above the diagonal. Each stripe is packed from its own first column on."""
    cdef Py_ssize_t width = padded(size), stripe, first
    for stripe in range(blocks_of(size, STRIPE)):
        first = stripe * STRIPE
        loops.product(min(<Py_ssize_t>STRIPE, size - first), n, width - first, weighted + first, 1, width,
                      rows + first, width, out + first * width, True)


cdef unpacked_gram(const double[::1] stripes, Py_ssize_t size):
    cdef Py_ssize_t width = padded(size), row, column, first
    gram = np.empty((size, size))
    cdef double[:, ::1] out = gram
    for row in range(size):
        first = row // STRIPE * STRIPE
        for column in range(row, size):
            out[row, column] = stripes[first * width + (row - first) * (width - first) + column - first]
            out[column, row] = out[row, column]
    return gram


def weighted_gram(const double[:, ::1] left, const double[:, ::1] right, const double[::1] weight, int n_threads):
    """The sum over units of weight v v', where v is a unit's row of `left` and then of `right`."""
    cdef Py_ssize_t n = weight.shape[0], split = left.shape[1], size = split + right.shape[1], width = padded(size)
    cdef Py_ssize_t n_parts = parts_of(n, max(256, 2_000_000 // (size * width + 100)))
    cdef Py_ssize_t n_batches = blocks_of(n, GRAM_BATCH), part, batch, first, m, j, k
    sums = np.zeros((n_parts, size * width))
    cdef double[:, ::1] out = sums
    n_threads = team(n_threads, n_parts)
    cdef double[:, :, ::1] scratch = np.zeros((n_threads, 2, GRAM_BATCH * width))
    cdef double *rows
    cdef double *weighted
    cdef Watch watch = start_watch()
    for part in prange(n_parts, nogil=True, num_threads=n_threads, schedule="dynamic"):
        rows, weighted = &scratch[threadid(), 0, 0], &scratch[threadid(), 1, 0]
        for batch in range(part * n_batches // n_parts, (part + 1) * n_batches // n_parts):
            if batch % 16 == 15 and interrupted(&watch):
                break
            first = batch * GRAM_BATCH
            m = min(<Py_ssize_t>GRAM_BATCH, n - first)
            for j in range(m):
                for k in range(split):
                    rows[j * width + k] = left[first + j, k]
                for k in range(split, size):
                    rows[j * width + k] = right[first + j, k - split]
                for k in range(width):
                    weighted[j * width + k] = weight[first + j] * rows[j * width + k]
            add_upper_gram(m, weighted, rows, size, &out[part, 0])
    raise_if_interrupted(&watch)
    return unpacked_gram(sums.sum(0), size)
