#include "compare_memory.h"

#include <malloc.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static double status_bytes(const char *key) {
    FILE *file = fopen("/proc/self/status", "r");
    double bytes = NAN;
    char line[256];
    if (!file)
        return bytes;
    while (fgets(line, sizeof line, file))
        if (strncmp(line, key, strlen(key)) == 0)
            bytes = 1024 * strtod(line + strlen(key), NULL);
    (void)fclose(file);
    return bytes;
}

static bool reset_peak(void) {
    FILE *file = fopen("/proc/self/clear_refs", "w");
    if (!file)
        return false;
    const bool written = fputs("5", file) >= 0;
    return fclose(file) == 0 && written;
}

double memory_mark(void) {
#ifdef __GLIBC__
    malloc_trim(0);
#endif
    return reset_peak() ? status_bytes("VmRSS:") - status_bytes("RssFile:") : NAN;
}

double memory_peak_since(MPI_Comm comm, double mark) {
    double bytes = status_bytes("VmHWM:") - status_bytes("RssFile:") - mark;
    MPI_Allreduce(MPI_IN_PLACE, &bytes, 1, MPI_DOUBLE, MPI_SUM, comm);
    return bytes;
}
