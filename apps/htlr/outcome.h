/* How the command fails. A failure is a status and a message, which rank 0 prints at the end. */
#ifndef HTLR_COMMAND_OUTCOME_H
#define HTLR_COMMAND_OUTCOME_H

#include <stdbool.h>

#include "htlr/status.h"

int world_rank(void);
int world_size(void);

/* The arguments may include the present message. */
void set_cause(const char *format, ...) __attribute__((format(printf, 1, 2)));
const char *cause(void);

#define FAIL(status, ...) (set_cause(__VA_ARGS__), (status))
#define REFUSE(...) FAIL(HTLR_ERROR_ARGUMENT, __VA_ARGS__)

#define TRY(call)                                                                                  \
    do {                                                                                           \
        const htlr_status step_ = (call);                                                          \
        if (step_ != HTLR_OK)                                                                      \
            return step_;                                                                          \
    } while (0)

/* Takes over the library's message, if `status` is a failure. */
htlr_status library(htlr_status status);

/* Puts the name of an option before the message, if `status` is a failure. */
htlr_status blame(const char *option, htlr_status status);

/* Collective. The failure of the lowest rank that has one. */
htlr_status agree(htlr_status status);

/* Collective. */
double largest(double value);

int exit_status(htlr_status status);

#endif
