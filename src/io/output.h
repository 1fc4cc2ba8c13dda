/* A file that the ranks write together, and that appears whole or not at all.
 *
 * It is written under a hidden name in its folder and renamed at the end. The first failure of a
 * rank stays in `status` and makes its later writes do nothing, so a writer goes through all its
 * steps and learns the outcome from htlr_output_close. */
#ifndef HTLR_IO_OUTPUT_H
#define HTLR_IO_OUTPUT_H

#include <limits.h>

#include "parallel/access.h"

typedef struct htlr_output {
    MPI_Comm comm;
    int rank;
    const char *name; /* the caller's path; borrowed */
    htlr_status status;
    int64_t end; /* where the next append goes; the same on every rank */
    htlr_access access;
    char target[PATH_MAX], temporary[PATH_MAX];
} htlr_output;

/* Collective. After a failure there is nothing to close. */
htlr_status htlr_output_open(MPI_Comm comm, const char *path, htlr_output *output);

/* Local. Leaves `end` alone. */
void htlr_output_write(htlr_output *output, int64_t offset, const void *data, int64_t bytes);

/* Collective. The bytes of all ranks, in the order of the ranks, at `end`. */
void htlr_output_append(htlr_output *output, const void *data, int64_t bytes);

/* Every rank makes the same call, and the bytes or the text appear once, at `end`. */
void htlr_output_append_once(htlr_output *output, const void *data, int64_t bytes);
void htlr_output_print(htlr_output *output, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* The same for a user's text inside an XML attribute. */
void htlr_output_print_xml(htlr_output *output, const char *text);

/* Collective. Puts the file in place if `status` and every write, on every rank, were HTLR_OK.
 * Otherwise it is removed, and an older file stays as it was. */
htlr_status htlr_output_close(htlr_output *output, htlr_status status);

/* Collective. Whether every rank could write `path`. It changes nothing. */
htlr_status htlr_output_probe(MPI_Comm comm, const char *path);

#endif
