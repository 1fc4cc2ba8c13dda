/* The one place that knows the BLAS that was linked: its threads, whether several of ours may be in
 * it at once, and its buffers. Any thread may call these. */
#ifndef HTLR_MACHINE_BLAS_H
#define HTLR_MACHINE_BLAS_H

#include "base/status.h"

/* Around every call of BLAS, LAPACK or ScaLAPACK, which then runs on at most `threads` threads.
 * Entering may wait for another thread to leave, so call no user's code in between. Pairs nest, and
 * the outermost counts. */
void htlr_blas_enter(int threads);
void htlr_blas_leave(void);

/* Around work with many such calls. The host's number of BLAS threads is put back when the last
 * user has gone, so this saves setting it for each call. */
void htlr_blas_hold(void);
void htlr_blas_release(void);

/* OpenBLAS maps a buffer for each thread that is in it, and retries for ever if it cannot. Under a
 * limit on address space this maps buffers beforehand, for up to `callers` threads, and no more
 * than those may then enter at once. HTLR_ERROR_TOO_LARGE if there is no room for one. */
htlr_status htlr_blas_reserve(int callers);

#endif
