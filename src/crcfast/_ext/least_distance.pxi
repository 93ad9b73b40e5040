# The shortest vector that meets linear constraints, by Goldfarb and Idnani's dual active-set method.
# The rows of `frame` are orthonormal. The first span the active normals, and `triangle` has a row for each of those,
# with its coordinates in the frame.

cdef inline void rotate(double *a, double *b, Py_ssize_t n, Py_ssize_t stride, double cosine,
                        double sine) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(n):
        a[k * stride], b[k * stride] = (cosine * a[k * stride] + sine * b[k * stride],
                                        cosine * b[k * stride] - sine * a[k * stride])


cdef void activate(Py_ssize_t n, Py_ssize_t active, double *normal, double *frame, double *triangle) noexcept nogil:
    """Turns the spare rows of the frame until only the first has a part in the normal."""
    cdef Py_ssize_t k
    cdef double length
    for k in range(n - 1, active, -1):
        length = sqrt(normal[k - 1] * normal[k - 1] + normal[k] * normal[k])
        if length > 0:
            rotate(frame + (k - 1) * n, frame + k * n, n, 1, normal[k - 1] / length, normal[k] / length)
            normal[k - 1], normal[k] = length, 0
    memcpy(triangle + active * n, normal, n * sizeof(double))


cdef void release(Py_ssize_t n, Py_ssize_t active, Py_ssize_t leaving, double *frame, double *triangle,
                  double *multipliers) noexcept nogil:
    cdef Py_ssize_t k
    cdef double length, cosine, sine
    for k in range(leaving, active):
        multipliers[k] = multipliers[k + 1]
    for k in range(leaving, active - 1):
        memcpy(triangle + k * n, triangle + (k + 1) * n, n * sizeof(double))
    for k in range(leaving, active - 1):
        length = hypot(triangle[k * n + k], triangle[k * n + k + 1])
        cosine, sine = triangle[k * n + k] / length, triangle[k * n + k + 1] / length
        rotate(triangle + k * n + k, triangle + k * n + k + 1, active - 1 - k, n, cosine, sine)
        rotate(frame + k * n, frame + (k + 1) * n, n, 1, cosine, sine)


cdef Py_ssize_t meet(Py_ssize_t n, Py_ssize_t active, const double *wanted, double shortfall, double *step,
                     double *frame, double *triangle, double *work) noexcept nogil:
    """Moves until one more constraint holds. Returns the number now active, or -1 if it cannot hold."""
    cdef double *multipliers = work
    cdef double *normal = work + n + 1
    cdef double *exchange = work + 2 * n + 1
    cdef Py_ssize_t j, k, leaving
    cdef double room, length
    multipliers[active] = 0
    while True:
        for k in range(n):
            normal[k] = dot(frame + k * n, wanted, n)
        room = dot(normal + active, normal + active, n - active)
        length, leaving = shortfall / room if room > DBL_EPSILON * DBL_EPSILON else INFINITY, -1
        memcpy(exchange, normal, active * sizeof(double))
        for k in range(active - 1, -1, -1):
            exchange[k] /= triangle[k * n + k]
            for j in range(k):
                exchange[j] -= exchange[k] * triangle[k * n + j]
            if exchange[k] > 0 and multipliers[k] < length * exchange[k]:
                length, leaving = multipliers[k] / exchange[k], k
        if not length < INFINITY:
            return -1
        for k in range(active):
            multipliers[k] -= length * exchange[k]
        multipliers[active] += length
        for k in range(active, n):
            for j in range(n):
                step[j] += length * normal[k] * frame[k * n + j]
        if leaving < 0:
            activate(n, active, normal, frame, triangle)
            return active + 1
        shortfall -= length * room
        release(n, active, leaving, frame, triangle, multipliers)
        active -= 1


def nearest_feasible(const double[:, ::1] normals, const double[::1] offsets, const double[::1] start,
                     double tolerance, double limit):
    """The point nearest to `start` with offsets + point @ normals >= 0, or None. Rows come in whole octets.

    The distance only grows on the way, so the search may stop once its square is past `limit`.
    """
    cdef Py_ssize_t n = normals.shape[0], m = normals.shape[1], active = 0, worst, j, _turn
    point = np.array(start)
    cdef double[::1] x = point
    cdef double[::1] storage = np.zeros(2 * n * n + 4 * n + 1 + m)
    cdef double *frame = &storage[0]
    cdef double *wanted = frame + 2 * n * n
    cdef double *height = wanted + 4 * n + 1
    cdef double distance, lowest
    cdef bint found = False
    with nogil:
        for j in range(n):
            frame[j * n + j] = 1
        for _turn in range(100 * n + 1000):
            memcpy(height, &offsets[0], m * sizeof(double))
            loops.product(1, n, m, &x[0], 0, 1, &normals[0, 0], m, height, True)
            worst, lowest, distance = -1, -tolerance, 0
            for j in range(m):
                if height[j] < lowest:
                    worst, lowest = j, height[j]
            for j in range(n):
                distance += (x[j] - start[j]) * (x[j] - start[j])
            found = worst < 0 or distance > limit
            if found:
                break
            for j in range(n):
                wanted[j] = normals[j, worst]
            active = meet(n, active, wanted, -lowest, &x[0], frame, frame + n * n, wanted + n)
            if active < 0:
                break
    return point if found else None
