#include "base/status.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#define TEXT(number) #number
#define DOTTED(major, minor, patch) TEXT(major) "." TEXT(minor) "." TEXT(patch)

static _Thread_local char message[HTLR_MESSAGE_SIZE];

const char *htlr_version(void) {
    return DOTTED(HTLR_VERSION_MAJOR, HTLR_VERSION_MINOR, HTLR_VERSION_PATCH);
}

const char *htlr_error_message(void) {
    return message;
}

void htlr_set_message(const char *format, ...) {
    char text[HTLR_MESSAGE_SIZE] = "";
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    memcpy(message, text, sizeof text);
}

void htlr_failure_record(htlr_failure *failure, htlr_status status) {
    int none = HTLR_OK;
    if (status != HTLR_OK && atomic_compare_exchange_strong(&failure->status, &none, (int)status))
        memcpy(failure->message, message, sizeof message);
}

bool htlr_failure_seen(const htlr_failure *failure) {
    return failure->status != HTLR_OK;
}

htlr_status htlr_failure_raise(const htlr_failure *failure) {
    if (htlr_failure_seen(failure))
        memcpy(message, failure->message, sizeof message);
    return (htlr_status)failure->status;
}
