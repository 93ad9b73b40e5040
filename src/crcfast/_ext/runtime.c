#include <Python.h>
#include <time.h>
#ifdef _OPENMP
#include <omp.h>
#endif

#include "runtime.h"

#define SECONDS_BETWEEN_CHECKS 0.1

extern const crc_loops crc_loops_baseline, crc_loops_avx2, crc_loops_avx512;

const crc_loops *crc_supported_loops(int index) {
    if (index == 0) return &crc_loops_baseline;
#ifdef HAVE_AVX2
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return NULL;
    if (index == 1) return &crc_loops_avx2;
#endif
#ifdef HAVE_AVX512
    if (index == 2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        return &crc_loops_avx512;
#endif
    return NULL;
}

int crc_has_openmp(void) {
#ifdef _OPENMP
    return 1;
#else
    return 0;
#endif
}

static double seconds(void) {
#ifdef _WIN32
    return (double)clock() / CLOCKS_PER_SEC; /* there, it is the time on the wall */
#else
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#endif
}

crc_watch crc_start_watch(void) { return (crc_watch){0, seconds() + SECONDS_BETWEEN_CHECKS}; }

int crc_interrupted(crc_watch *watch) {
#ifdef _OPENMP
    if (omp_get_thread_num() != 0) return watch->interrupted; /* only the caller's thread has signals */
#endif
    if (!watch->interrupted && seconds() > watch->next_check) {
        PyGILState_STATE state = PyGILState_Ensure();
        watch->interrupted = PyErr_CheckSignals() != 0;
        PyGILState_Release(state);
        watch->next_check = seconds() + SECONDS_BETWEEN_CHECKS;
    }
    return watch->interrupted;
}
