/* How the command was started: alone, as a rank, or as one of several tasks that MPI did not join.
 */
#ifndef HTLR_COMMAND_LAUNCH_H
#define HTLR_COMMAND_LAUNCH_H

#include "outcome.h"

/* Before MPI_Init. */
void launch_prepare(void);

/* Warns if a launcher started several tasks and this one is alone in its world. That may be meant,
 * so it fails only if another of them is at work on the same `output`, which may be NULL. */
htlr_status launch_check(const char *output);

/* After MPI_Finalize. */
void launch_end(void);

#endif
