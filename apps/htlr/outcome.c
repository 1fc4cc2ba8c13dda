#include "outcome.h"

#include <limits.h>
#include <mpi.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

static char message[2048];

int world_rank(void) {
    int rank = 0;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    return rank;
}

int world_size(void) {
    int size = 1;
    MPI_Comm_size(MPI_COMM_WORLD, &size);
    return size;
}

void set_cause(const char *format, ...) {
    char next[sizeof message] = "";
    va_list list;
    va_start(list, format);
    (void)vsnprintf(next, sizeof next, format, list);
    va_end(list);
    memcpy(message, next, sizeof message);
}

const char *cause(void) {
    return message;
}

htlr_status library(htlr_status status) {
    return status == HTLR_OK ? status : FAIL(status, "%s", htlr_error_message());
}

htlr_status blame(const char *option, htlr_status status) {
    return status == HTLR_OK ? status : FAIL(status, "--%s: %s", option, message);
}

htlr_status agree(htlr_status status) {
    int first = status == HTLR_OK ? INT_MAX : world_rank(), agreed = (int)status;
    MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, MPI_COMM_WORLD);
    if (first != INT_MAX) {
        MPI_Bcast(&agreed, 1, MPI_INT, first, MPI_COMM_WORLD);
        MPI_Bcast(message, sizeof message, MPI_CHAR, first, MPI_COMM_WORLD);
    }
    return (htlr_status)agreed;
}

double largest(double value) {
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    return value;
}

int exit_status(htlr_status status) {
    switch (status) {
    case HTLR_OK:
        return 0;
    case HTLR_ERROR_ARGUMENT:
    case HTLR_ERROR_INPUT:
    case HTLR_ERROR_KERNEL:
    case HTLR_ERROR_TOO_LARGE:
        return 2;
    case HTLR_ERROR_ACCURACY:
    case HTLR_ERROR_CONVERGENCE:
        return 3;
    default:
        return 1;
    }
}
