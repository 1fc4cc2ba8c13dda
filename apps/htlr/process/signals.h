/* Signals that ask the command to wind up. A batch system sends SIGUSR1 shortly before its time
 * limit, so that never ends the program: a solve stops, and other work runs to its end. */
#ifndef HTLR_COMMAND_SIGNALS_H
#define HTLR_COMMAND_SIGNALS_H

#include <stdbool.h>

/* Safe to repeat. */
void signals_start(void);

/* Once there is an iterate to save. Until then SIGTERM and SIGINT end the program as usual. */
void signals_catch_ending(void);

bool signals_ask_to_stop(void);

#endif
