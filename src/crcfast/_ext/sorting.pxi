# A stable radix sort on several threads. At a million units NumPy's serial sort would take a third of a fit.

cdef struct Entry:
    uint64_t key
    Py_ssize_t place

cdef enum:
    MAX_DIGITS = 2048
    SORT_PARTS = 8
    SHORT_SORT = 24

cdef uint64_t SIGN_BIT = (<uint64_t>1) << 63


cdef inline uint64_t ordered_bits(double value) noexcept nogil:
    cdef uint64_t bits
    value += 0.0  # -0.0 ties with 0.0
    memcpy(&bits, &value, 8)
    return ~bits if bits & SIGN_BIT else bits | SIGN_BIT


cdef void sort_entries(Entry *entries, Entry *spare, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t starts[MAX_DIGITS + 1]
    cdef Py_ssize_t i, j, digits = min(n, <Py_ssize_t>MAX_DIGITS)
    cdef uint64_t low = ~(<uint64_t>0), high = 0
    cdef int shift = 0
    cdef Entry entry
    if n > SHORT_SORT:
        for i in range(n):
            low, high = min(low, entries[i].key), max(high, entries[i].key)
        if low == high:
            return
        while (high - low) >> shift >= <uint64_t>digits:
            shift += 1
        memset(starts, 0, (digits + 1) * sizeof(Py_ssize_t))
        for i in range(n):
            starts[((entries[i].key - low) >> shift) + 1] += 1
        for j in range(digits):
            starts[j + 1] += starts[j]
        for i in range(n):
            j = (entries[i].key - low) >> shift
            spare[starts[j]] = entries[i]
            starts[j] += 1
        memcpy(entries, spare, n * sizeof(Entry))
        i = 0
        for j in range(digits):
            if starts[j] - i > SHORT_SORT:
                sort_entries(entries + i, spare + i, starts[j] - i)
            i = starts[j]
    for i in range(1, n):
        entry, j = entries[i], i
        while j > 0 and entries[j - 1].key > entry.key:
            entries[j] = entries[j - 1]
            j -= 1
        entries[j] = entry


cdef inline Py_ssize_t bucket_of(double value, const double *splitters, Py_ssize_t n_buckets) noexcept nogil:
    cdef Py_ssize_t bucket = 0, step = n_buckets // 2
    while step:
        bucket += step * (value >= splitters[bucket + step])
        step //= 2
    return bucket


def argsort(const double[::1] x, int n_threads):
    cdef Py_ssize_t n = x.shape[0], n_buckets = 64
    cdef Py_ssize_t size = blocks_of(n, SORT_PARTS), part, i, bucket, place
    order = np.empty(n, np.intp)
    cdef Py_ssize_t[::1] out = order
    cdef uint64_t[:, ::1] storage
    cdef Entry *entries
    if n <= 50_000:
        storage = np.empty((2 * n + 1, 2), np.uint64)
        entries = <Entry *>&storage[0, 0]
        with nogil:
            for i in range(n):
                entries[i] = Entry(ordered_bits(x[i]), i)
            sort_entries(entries, entries + n, n)
            for i in range(n):
                out[i] = entries[i].place
        return order

    sample = np.sort(np.asarray(x)[::n // (32 * n_buckets)])
    cdef const double[::1] splitters = sample[np.arange(n_buckets) * len(sample) // n_buckets]
    cdef Py_ssize_t[:, ::1] cursor = np.zeros((SORT_PARTS, n_buckets), np.intp)
    cdef unsigned char[::1] buckets = np.empty(n, np.uint8)
    n_threads = team(n_threads, n_buckets)
    for part in prange(SORT_PARTS, nogil=True, num_threads=n_threads):
        for i in range(part * size, min(n, (part + 1) * size)):
            buckets[i] = <unsigned char>bucket_of(x[i], &splitters[0], n_buckets)
            cursor[part, buckets[i]] += 1

    counts = np.asarray(cursor).T
    cdef Py_ssize_t[::1] bounds = np.append(0, counts.sum(1).cumsum())
    cdef Py_ssize_t largest = counts.sum(1).max()
    cursor = np.ascontiguousarray((counts.cumsum().reshape(counts.shape) - counts).T)
    storage = np.empty((n + n_threads * largest, 2), np.uint64)
    entries = <Entry *>&storage[0, 0]
    for part in prange(SORT_PARTS, nogil=True, num_threads=n_threads):
        for i in range(part * size, min(n, (part + 1) * size)):
            place = cursor[part, buckets[i]]
            cursor[part, buckets[i]] = place + 1
            entries[place].key = ordered_bits(x[i])
            entries[place].place = i
    for bucket in prange(n_buckets, nogil=True, num_threads=n_threads, schedule="dynamic"):
        place = bounds[bucket]
        sort_entries(entries + place, entries + n + threadid() * largest, bounds[bucket + 1] - place)
        for i in range(place, bounds[bucket + 1]):
            out[i] = entries[i].place
    return order


def searchsorted(const double[::1] ordered, const double[::1] values, int n_threads):
    cdef Py_ssize_t i
    places = np.empty(values.shape[0], np.intp)
    cdef Py_ssize_t[::1] out = places
    n_threads = team(n_threads, values.shape[0] // 4096)
    for i in prange(values.shape[0], nogil=True, num_threads=n_threads):
        out[i] = count_up_to(&ordered[0], 0, ordered.shape[0], values[i], False)
    return places


def take(const double[::1] values, const Py_ssize_t[::1] order, int n_threads):
    cdef Py_ssize_t i
    taken = np.empty(order.shape[0])
    cdef double[::1] out = taken
    n_threads = team(n_threads, order.shape[0] // 50_000)
    for i in prange(order.shape[0], nogil=True, num_threads=n_threads):
        out[i] = values[order[i]]
    return taken
