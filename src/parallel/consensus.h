/* Checking arguments, and that all ranks passed the same ones. */
#ifndef HTLR_PARALLEL_CONSENSUS_H
#define HTLR_PARALLEL_CONSENSUS_H

#include <mpi.h>

#include "base/status.h"

enum { HTLR_MAX_ARGUMENTS = 48 };

typedef struct htlr_argument {
    const char *name; /* as it reads after "the ranks disagree on" */
    double value;
} htlr_argument;

/* Collective. htlr_agree on `status`, then HTLR_ERROR_ARGUMENT for the first argument whose value
 * differs between ranks. Where all is well that is one reduction. */
htlr_status htlr_first_difference(MPI_Comm comm, htlr_status status, int count,
                                  const htlr_argument *arguments);

/* The same, in a form that shows that a local failure stays one. */
static inline htlr_status htlr_consent(MPI_Comm comm, htlr_status status, int count,
                                       const htlr_argument *arguments) {
    const htlr_status agreed = htlr_first_difference(comm, status, count, arguments);
    return agreed != HTLR_OK ? agreed : status;
}

#define HTLR_CONSENT(comm, status, arguments)                                                      \
    htlr_consent((comm), (status), (int)(sizeof(arguments) / sizeof *(arguments)), (arguments))

#endif
