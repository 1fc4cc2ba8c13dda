#include "base/decimal.h"

#include <locale.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

static locale_t plain;

/* The C locale is built into the C library: asking for it neither allocates nor fails. */
static void find_plain_locale(void) {
    plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
}

static locale_t plain_locale(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, find_plain_locale);
    return plain;
}

double htlr_strtod(const char *text, char **end) {
    return strtod_l(text, end, plain_locale());
}

int htlr_vsnprintf(char *text, size_t size, const char *format, va_list arguments) {
    locale_t hosts = uselocale(plain_locale());
    const int length = vsnprintf(text, size, format, arguments);
    uselocale(hosts);
    return length;
}

int htlr_snprintf(char *text, size_t size, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int length = htlr_vsnprintf(text, size, format, arguments);
    va_end(arguments);
    return length;
}
