/* NAME[:key=value,...] */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "base/decimal.h"
#include "kernel/builtin.h"
#include "kernel/kernel.h"

enum { MAX_NUMBER = 64 };

_Static_assert(sizeof((htlr_kernel){0}).parameters == sizeof(double[2][HTLR_MAX_KEYS]),
               "a kernel has room for both parts of every key");

typedef struct word {
    const char *text;
    int length; /* cut to what is worth quoting, which is more than any valid word */
} word;

/* The text before the first of `stops`, less the blanks around it. Leaves the cursor at the stop.
 */
static word take_word(const char **cursor, const char *stops) {
    const char *text = *cursor + strspn(*cursor, " \t");
    size_t length = strcspn(text, stops);
    *cursor = text + length;
    while (length && strchr(" \t", text[length - 1]))
        length--;
    return (word){text, length > MAX_NUMBER ? MAX_NUMBER : (int)length};
}

static bool is_word(word given, const char *name) {
    return name && strlen(name) == (size_t)given.length && !memcmp(given.text, name, given.length);
}

/* 2.5, 3i or 1-2j. With a decimal point, whatever the host's locale. */
static bool read_number(word given, double *real, double *imaginary) {
    char text[MAX_NUMBER] = "", *end = text;
    if (given.length >= MAX_NUMBER)
        return false;
    memcpy(text, given.text, given.length);
    *real = htlr_strtod(text, &end);
    if (end == text || !*end)
        return end > text;
    const char *sign = end + strspn(end, " \t");
    if (*sign == '+' || *sign == '-') {
        const char *digits = sign + 1 + strspn(sign + 1, " \t");
        *imaginary = (*sign == '-' ? -1 : 1) * htlr_strtod(digits, &end);
        if (end == digits || *digits == '+' || *digits == '-')
            return false;
    } else {
        *imaginary = *real;
        *real = 0;
    }
    return strcmp(end, "i") == 0 || strcmp(end, "j") == 0;
}

static htlr_status check_value(const htlr_family *kind, const htlr_key *key, word value,
                               double real, double imaginary) {
    const bool upper = key->plane == HTLR_UPPER_HALF;
    const double size = imaginary == 0 ? real : hypot(real, imaginary);
    if (imaginary != 0 && key->plane == HTLR_ONLY_REAL)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel's %s is %.*s; in %s it must be real",
                         key->name, value.length, value.text, kind->name);
    if (!(size >= key->least && size <= key->most))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the kernel's %s is %.*s; %s must be positive, from %g to %g", key->name,
                         value.length, value.text, imaginary == 0 ? "it" : "its modulus",
                         key->least, key->most);
    if ((upper ? imaginary : real) < 0)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the kernel's %s is %.*s; with a negative %s part %s would grow with the "
                         "distance%s",
                         key->name, value.length, value.text, upper ? "imaginary" : "real",
                         kind->name, upper ? ", as its waves are exp(i k r)" : "");
    return HTLR_OK;
}

static bool is_set(const double *parameters, int k) {
    return parameters[k] != 0 || parameters[HTLR_MAX_KEYS + k] != 0;
}

static htlr_status read_setting(const htlr_family *kind, const char **cursor, double *parameters) {
    const word name = take_word(cursor, "=,");
    int k = 0;
    while (k < HTLR_MAX_KEYS && !is_word(name, kind->keys[k].name))
        k++;
    if (k == HTLR_MAX_KEYS)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "unknown key '%.*s' of the kernel %s; %s %s",
                         name.length, name.text, kind->name,
                         kind->keys[0].name ? "the known keys are those of"
                                            : "it has no keys: write",
                         kind->usage);
    const htlr_key *setting = &kind->keys[k];
    if (is_set(parameters, k))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel's %s is given twice", setting->name);
    *cursor += **cursor == '=';
    const word value = take_word(cursor, ",");
    if (!read_number(value, &parameters[k], &parameters[HTLR_MAX_KEYS + k]))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel's %s is '%.*s', not a number; write %s",
                         setting->name, value.length, value.text, kind->usage);
    return check_value(kind, setting, value, parameters[k], parameters[HTLR_MAX_KEYS + k]);
}

static htlr_status refuse_name(word given) {
    char known[HTLR_MESSAGE_SIZE] = "";
    for (int i = 0; htlr_builtin_family(i); i++) {
        const size_t used = strlen(known);
        const char *joint = htlr_builtin_family(i + 1) ? ", " : " and ";
        (void)snprintf(known + used, sizeof known - used, "%s%s", i ? joint : "",
                       htlr_builtin_family(i)->usage);
    }
    return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "unknown kernel '%.*s'; the known ones are %s",
                     given.length, given.text, known);
}

htlr_status htlr_kernel_builtin(const char *name, int dim, htlr_kernel *kernel) {
    const word given = take_word(&name, ":");
    htlr_kernel made = {.radial = true};
    const htlr_family *kind = htlr_builtin_family(0);
    while (kind && !is_word(given, kind->name))
        kind = htlr_builtin_family(++made.family);
    if (!kind)
        return refuse_name(given);
    while (*name++)
        HTLR_TRY(read_setting(kind, &name, made.parameters));
    for (int k = 0; k < HTLR_MAX_KEYS && kind->keys[k].name; k++)
        if (!is_set(made.parameters, k) && !kind->keys[k].optional)
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel %s needs its %s; write %s",
                             kind->name, kind->keys[k].name, kind->usage);
    htlr_kernel_set_dim(&made, dim);
    *kernel = made;
    return HTLR_OK;
}
