/* What rank 0 says on standard error while it works: one line that is redrawn on a terminal, and
 * plain lines now and then in a log. Short work leaves no trace. */
#ifndef HTLR_COMMAND_PROGRESS_H
#define HTLR_COMMAND_PROGRESS_H

#include <stdbool.h>

void progress_start(bool quiet);
void progress_say(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Begins a step that cannot tell how far it has come. */
void progress_step(const char *what);

/* An htlr_progress_fn. */
void progress_of_library(void *context, const char *stage, double fraction);

/* Takes the line off the terminal, before the report or the cause. Safe to repeat. */
void progress_end(void);

void warn(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
