/* One rank's access to a file that all ranks share, through MPI-IO.
 *
 * Data reach a rank in long contiguous runs before they get here, so each rank reads and writes on
 * its own. A rank that cannot see the file then fails alone, and no other waits for it in MPI. */
#ifndef HTLR_PARALLEL_ACCESS_H
#define HTLR_PARALLEL_ACCESS_H

#include <mpi.h>
#include <stdint.h>

#include "base/status.h"

/* Starts zeroed. */
typedef struct htlr_access {
    bool opened, writing;
    const char *name; /* for messages; borrowed */
    int descriptor;
    MPI_File file;
} htlr_access;

/* For the name of a temporary file. */
uint64_t htlr_unique_number(void);

/* All local. A failure is HTLR_ERROR_OUTPUT when writing and HTLR_ERROR_INPUT when reading. */

/* The file exists already. */
htlr_status htlr_access_open(const char *path, const char *name, bool writing, htlr_access *access);
htlr_status htlr_access_read(htlr_access *access, int64_t offset, void *data, int64_t bytes);
htlr_status htlr_access_write(htlr_access *access, int64_t offset, const void *data, int64_t bytes);

/* Returns `status` if that is a failure. Otherwise what was written is on the disk afterwards.
 * Safe on a file that was never opened. */
htlr_status htlr_access_close(htlr_access *access, htlr_status status);

#endif
