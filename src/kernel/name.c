/* NAME[:key=value,...] */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kernel/builtin.h"
#include "kernel/kernel.h"

enum { MAX_NUMBER = 64 };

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

/* With a decimal point, whatever the host's locale. */
static bool read_number(word given, double *number) {
    char text[MAX_NUMBER] = "", *end = text;
    if (given.length == 0 || given.length >= MAX_NUMBER)
        return false;
    memcpy(text, given.text, given.length);
    const locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (plain) {
        *number = strtod_l(text, &end, plain);
        freelocale(plain);
    }
    return end == text + given.length;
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
    if (parameters[k] != 0)
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel's %s is given twice", setting->name);
    *cursor += **cursor == '=';
    const word value = take_word(cursor, ",");
    if (!read_number(value, &parameters[k]))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel's %s is '%.*s', not a number; write %s",
                         setting->name, value.length, value.text, kind->usage);
    if (!(parameters[k] >= setting->least && parameters[k] <= setting->most))
        return HTLR_FAIL(HTLR_ERROR_ARGUMENT,
                         "the kernel's %s is %.*s; it must be positive, from %g to %g",
                         setting->name, value.length, value.text, setting->least, setting->most);
    return HTLR_OK;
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
        if (made.parameters[k] == 0 && !kind->keys[k].optional)
            return HTLR_FAIL(HTLR_ERROR_ARGUMENT, "the kernel %s needs its %s; write %s",
                             kind->name, kind->keys[k].name, kind->usage);
    htlr_kernel_set_dim(&made, dim);
    *kernel = made;
    return HTLR_OK;
}
