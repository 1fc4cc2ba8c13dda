/* Numbers as text with a decimal point, whatever locale the host has set. */
#ifndef HTLR_BASE_DECIMAL_H
#define HTLR_BASE_DECIMAL_H

#include <stdarg.h>
#include <stddef.h>

/* strtod, in the C locale. */
double htlr_strtod(const char *text, char **end);

/* snprintf and vsnprintf, in the C locale. */
int htlr_snprintf(char *text, size_t size, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
int htlr_vsnprintf(char *text, size_t size, const char *format, va_list arguments)
    __attribute__((format(printf, 3, 0)));

#endif
