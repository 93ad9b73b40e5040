/* What the kernels need from the machine: its instruction sets, OpenMP, and Ctrl-C. */
#ifndef CRC_RUNTIME_H
#define CRC_RUNTIME_H

#include "loops.h"

/* The loops of each instruction set that this CPU runs, slowest first; NULL past the last. */
const crc_loops *crc_supported_loops(int index);

int crc_has_openmp(void);

typedef struct {
    volatile int interrupted;
    double next_check;
} crc_watch;

crc_watch crc_start_watch(void);

/* Whether to give up. Call it without the GIL; an interrupt leaves its exception set in the caller. */
int crc_interrupted(crc_watch *watch);

#endif
