/* Failing with a message, and carrying a failure out of a parallel region. */
#ifndef HTLR_BASE_STATUS_H
#define HTLR_BASE_STATUS_H

#include <stdbool.h>

#include "htlr/status.h"

enum { HTLR_MESSAGE_SIZE = 1024 };

/* Sets this thread's message. The arguments may include the present one. */
void htlr_set_message(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Sets the message and has the value `status`. */
#define HTLR_FAIL(status, ...) (htlr_set_message(__VA_ARGS__), (status))

/* For functions that hold nothing to release. */
#define HTLR_TRY(call)                                                                             \
    do {                                                                                           \
        const htlr_status tried_ = (call);                                                         \
        if (tried_ != HTLR_OK)                                                                     \
            return tried_;                                                                         \
    } while (0)

/* For functions that hold nothing to release. The rest is the message. */
#define HTLR_REQUIRE(condition, ...)                                                               \
    do {                                                                                           \
        if (!(condition))                                                                          \
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT, __VA_ARGS__);                                    \
    } while (0)

/* The first failure among a team of threads. Starts zeroed. */
typedef struct htlr_failure {
    _Atomic int status;
    char message[HTLR_MESSAGE_SIZE];
} htlr_failure;

/* Keeps `status` and this thread's message, if it is the first failure. */
void htlr_failure_record(htlr_failure *failure, htlr_status status);
bool htlr_failure_seen(const htlr_failure *failure);

/* After the team has joined: makes the failure, if any, this thread's. */
htlr_status htlr_failure_raise(const htlr_failure *failure);

#endif
