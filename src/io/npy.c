#include "io/npy.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <string.h>

#include "base/status.h"

/* NumPy refuses a header of more than 10000 bytes too. */
enum { MAGIC_BYTES = sizeof HTLR_NPY_MAGIC - 1, MAX_HEADER = 1 << 14, WORD = 32 };

static const bool big_endian = __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__;

/* The header is a Python dictionary: {'descr': '<f8', 'fortran_order': False, 'shape': (4, 6), } */

static bool accept(const char **at, const char *word) {
    *at += strspn(*at, " \t\r\n");
    const bool found = strncmp(*at, word, strlen(word)) == 0;
    *at += found ? strlen(word) : 0;
    return found;
}

static bool read_string(const char **at, char text[WORD]) {
    if (!accept(at, "'") && !accept(at, "\""))
        return false;
    const char quote = (*at)[-1];
    int length = 0;
    for (; length < WORD - 1 && **at != quote && **at >= ' ' && **at <= '~'; ++*at)
        text[length++] = **at;
    text[length] = '\0';
    return accept(at, (char[]){quote, '\0'});
}

static bool read_shape(const char **at, htlr_shape *shape) {
    shape->axes = 0;
    if (!accept(at, "("))
        return false;
    while (!accept(at, ")")) {
        if (!isdigit((unsigned char)**at) || shape->axes == HTLR_MAX_ARRAY_AXES)
            return false;
        int64_t side = 0;
        for (; isdigit((unsigned char)**at); ++*at)
            if (__builtin_mul_overflow(side, 10, &side) ||
                __builtin_add_overflow(side, **at - '0', &side))
                return false;
        shape->side[shape->axes++] = side;
        (void)accept(at, "L"); /* Python 2's long */
        if (!accept(at, ","))
            return accept(at, ")");
    }
    return true;
}

static bool read_dictionary(const char **at, htlr_npy *npy, char type[WORD]) {
    bool has_order = false, has_shape = false;
    if (!accept(at, "{"))
        return false;
    while (!accept(at, "}")) {
        char key[WORD];
        bool read = false;
        if (!read_string(at, key) || !accept(at, ":"))
            return false;
        if (strcmp(key, "descr") == 0) {
            read = read_string(at, type);
        } else if (strcmp(key, "shape") == 0) {
            read = has_shape = read_shape(at, &npy->shape);
        } else if (strcmp(key, "fortran_order") == 0) {
            npy->fortran_order = accept(at, "True");
            read = has_order = npy->fortran_order || accept(at, "False");
        }
        if (!read || (!accept(at, ",") && **at != '}'))
            return false;
    }
    return *type && has_order && has_shape;
}

static bool read_type(const char *type, htlr_npy *npy) {
    /* The widest two are the writer's long double, taken to be this machine's. */
    static const struct {
        const char *name;
        int bytes;
    } known[] = {{"b1", 1}, {"i1", 1},   {"i2", 2},   {"i4", 4},  {"i8", 8}, {"u1", 1},
                 {"u2", 2}, {"u4", 4},   {"u8", 8},   {"f2", 2},  {"f4", 4}, {"f8", 8},
                 {"c8", 8}, {"c16", 16}, {"f16", 16}, {"c32", 32}};
    npy->swapped = *type == (big_endian ? '<' : '>');
    type += strchr("<>|=", *type) != NULL;
    for (size_t i = 0; i < sizeof known / sizeof *known; i++)
        if (strcmp(type, known[i].name) == 0) {
            npy->kind = *type;
            npy->item_bytes = known[i].bytes;
            return known[i].bytes / (*type == 'c' ? 2 : 1) <= (int)sizeof(long double);
        }
    return false;
}

static htlr_status cut_short(const char *name, int64_t bytes) {
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s is truncated: it ends in its header, at byte %" PRId64,
                     name, bytes);
}

static htlr_status check_length(const htlr_npy *npy, int64_t bytes, const char *name) {
    const int64_t size = htlr_shape_size(&npy->shape);
    if (size < 0)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has shape %s, past the limit of 2^56 entries", name,
                         htlr_shape_format(&npy->shape).text);
    const int64_t end = npy->offset + size * npy->item_bytes;
    if (bytes == end)
        return HTLR_OK;
    return HTLR_FAIL(HTLR_ERROR_INPUT,
                     "%s %s: it ends at byte %" PRId64 ", and its array %s at byte %" PRId64, name,
                     bytes < end ? "is truncated" : "holds more than one array, or is damaged",
                     bytes, htlr_shape_format(&npy->shape).text, end);
}

htlr_status htlr_npy_parse(FILE *file, int64_t bytes, const char *name, htlr_npy *npy) {
    *npy = (htlr_npy){0};
    unsigned char start[MAGIC_BYTES + 2], size[4] = {0};
    const size_t got = fread(start, 1, sizeof start, file);
    if (memcmp(start, HTLR_NPY_MAGIC, got < MAGIC_BYTES ? got : MAGIC_BYTES) != 0)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s is not a .npy file: it does not start as one", name);
    if (got < sizeof start)
        return cut_short(name, bytes);
    const int version = start[MAGIC_BYTES];
    if (version < 1 || version > 3)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has .npy version %d.%d; versions 1 to 3 are known",
                         name, version, start[MAGIC_BYTES + 1]);
    const size_t size_bytes = version == 1 ? 2 : 4;
    if (fread(size, size_bytes, 1, file) != 1)
        return cut_short(name, bytes);
    const size_t length = size[0] | size[1] << 8 | size[2] << 16 | (size_t)size[3] << 24;
    if (length >= MAX_HEADER)
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has a header of %zu bytes, past the limit of %d",
                         name, length, MAX_HEADER - 1);
    char header[MAX_HEADER] = "", type[WORD] = "";
    if (fread(header, 1, length, file) != length)
        return cut_short(name, bytes);
    npy->offset = (int64_t)(sizeof start + size_bytes + length);

    const char *at = header;
    if (!read_dictionary(&at, npy, type)) {
        if (*at == '[')
            return HTLR_FAIL(HTLR_ERROR_INPUT, "%s holds records; save one numeric field", name);
        return HTLR_FAIL(HTLR_ERROR_INPUT, "%s has a malformed header, at byte %" PRId64, name,
                         npy->offset - (int64_t)length + (at - header));
    }
    if (!read_type(type, npy))
        return HTLR_FAIL(
            HTLR_ERROR_INPUT,
            "%s has type '%s'; only float, complex, integer and boolean arrays are read", name,
            type);
    return check_length(npy, bytes, name);
}

static double from_half(uint16_t bits) {
    const int exponent = bits >> 10 & 31, fraction = bits & 1023;
    double value = exponent ? ldexp(1024 + fraction, exponent - 25) : ldexp(fraction, -24);
    if (exponent == 31)
        value = fraction ? NAN : INFINITY;
    return bits >> 15 ? -value : value;
}

static double decode_number(const htlr_npy *npy, const unsigned char *data, int bytes) {
    union {
        unsigned char raw[16];
        int8_t i1;
        int16_t i2;
        int32_t i4;
        int64_t i8;
        uint16_t u2;
        uint32_t u4;
        uint64_t u8;
        float f4;
        double f8;
        long double f16;
    } n = {{0}};
    for (int i = 0; i < bytes; i++)
        n.raw[i] = data[npy->swapped ? bytes - 1 - i : i];
    const bool is_signed = npy->kind == 'i', whole = is_signed || npy->kind == 'u';
    switch (bytes) {
    case 1:
        return whole ? (is_signed ? (double)n.i1 : n.raw[0]) : n.raw[0] != 0;
    case 2:
        return whole ? (is_signed ? (double)n.i2 : n.u2) : from_half(n.u2);
    case 4:
        return whole ? (is_signed ? (double)n.i4 : n.u4) : (double)n.f4;
    case 8:
        return whole ? (is_signed ? (double)n.i8 : (double)n.u8) : n.f8;
    default:
        return (double)n.f16;
    }
}

void htlr_npy_decode(const htlr_npy *npy, const unsigned char *data, int64_t count, int width,
                     double *values) {
    const int parts = npy->kind == 'c' ? 2 : 1, bytes = npy->item_bytes / parts;
    if (parts == width && bytes == sizeof(double) && !npy->swapped && strchr("fc", npy->kind)) {
        memcpy(values, data, (size_t)(count * npy->item_bytes));
        return;
    }
    for (int64_t i = 0; i < count; i++)
        for (int part = 0; part < width; part++)
            values[i * width + part] =
                part < parts ? decode_number(npy, data + (i * parts + part) * bytes, bytes) : 0;
}

int htlr_npy_header(const htlr_shape *shape, int width, char header[HTLR_NPY_HEADER_ROOM]) {
    enum { START = MAGIC_BYTES + 4, ALIGNMENT = 64 };
    const int used = START + snprintf(header + START, HTLR_NPY_HEADER_ROOM - START,
                                      "{'descr': '%c%s', 'fortran_order': False, 'shape': %s, }",
                                      big_endian ? '>' : '<', width == 2 ? "c16" : "f8",
                                      htlr_shape_format(shape).text);
    const int length = (used / ALIGNMENT + 1) * ALIGNMENT;
    const unsigned char numbers[] = {1, 0, (length - START) & 255, (length - START) >> 8};
    memcpy(header, HTLR_NPY_MAGIC, MAGIC_BYTES);
    memcpy(header + MAGIC_BYTES, numbers, sizeof numbers);
    memset(header + used, ' ', (size_t)(length - used));
    header[length - 1] = '\n';
    return length;
}
