/* Versions, statuses and the conventions of the whole API.
 *
 * Each function is marked Local or Collective. Every rank of the communicator makes a collective
 * call, and if it fails, it fails on all of them with one status and one message. The library
 * never prints, exits or aborts, and neither initialises nor finalises MPI. */
#ifndef HTLR_STATUS_H
#define HTLR_STATUS_H

#define HTLR_VERSION_MAJOR 0
#define HTLR_VERSION_MINOR 1
#define HTLR_VERSION_PATCH 0

#ifdef __cplusplus
#define HTLR_API extern "C" __attribute__((visibility("default")))
#else
#define HTLR_API __attribute__((visibility("default")))
#endif

typedef enum htlr_status {
    HTLR_OK = 0,
    HTLR_ERROR_ARGUMENT = 1,    /* an impossible argument, or ranks that disagree on one */
    HTLR_ERROR_INPUT = 2,       /* a file that is missing, malformed or of the wrong shape */
    HTLR_ERROR_KERNEL = 3,      /* a kernel failed, was not finite, or belied its declaration */
    HTLR_ERROR_TOO_LARGE = 4,   /* refused beforehand: it would not fit in memory */
    HTLR_ERROR_MEMORY = 5,      /* an allocation failed */
    HTLR_ERROR_OUTPUT = 6,      /* a file could not be written */
    HTLR_ERROR_ACCURACY = 7,    /* the tolerance is out of reach */
    HTLR_ERROR_CONVERGENCE = 8, /* a solve did not converge */
    HTLR_ERROR_INTERRUPTED = 9, /* a callback asked to stop */
    HTLR_ERROR_SYSTEM = 10      /* MPI, LAPACK or the operating system failed */
} htlr_status;

/* What the entries of a vector are. Complex ones have the layout of double _Complex. */
typedef enum htlr_scalar { HTLR_REAL = 0, HTLR_COMPLEX = 1 } htlr_scalar;

/* Local. "MAJOR.MINOR.PATCH" of the library in use. */
HTLR_API const char *htlr_version(void);

/* Local. Why this thread's last failed call failed. Valid until its next call. */
HTLR_API const char *htlr_error_message(void);

#endif
