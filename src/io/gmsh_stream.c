#include "io/gmsh_stream.h"

#include <errno.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "base/decimal.h"

htlr_status htlr_gmsh_fail_at(const char *name, bool binary, int64_t place) {
    return HTLR_FAIL(HTLR_ERROR_INPUT, "%s, %s %" PRId64 ": %s", name, binary ? "byte" : "line",
                     place, htlr_error_message());
}

void htlr_gmsh_fail(htlr_gmsh_stream *stream, const char *format, ...) {
    char cause[HTLR_MESSAGE_SIZE] = "";
    if (stream->status != HTLR_OK)
        return;
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    htlr_set_message("%s", cause);
    stream->status = htlr_gmsh_fail_at(stream->name, stream->binary, stream->place);
}

static void mark_place(htlr_gmsh_stream *stream) {
    stream->place = stream->binary ? stream->position.offset : stream->position.line + 1;
}

static void reach_end(htlr_gmsh_stream *stream) {
    if (ferror(stream->file))
        htlr_gmsh_fail(stream, "cannot read it: %s", strerror(errno));
    else if (stream->section[0])
        htlr_gmsh_fail(stream, "the file is truncated: it ends inside $%s", stream->section);
}

void htlr_gmsh_seek(htlr_gmsh_stream *stream, htlr_gmsh_position position) {
    if (fseeko(stream->file, (off_t)position.offset, SEEK_SET) != 0)
        htlr_gmsh_fail(stream, "cannot go back in it, as its format requires: %s", strerror(errno));
    stream->position = position;
}

static int next_byte(htlr_gmsh_stream *stream) {
    const int byte = getc_unlocked(stream->file);
    stream->position.offset += byte != EOF;
    stream->position.line += byte == '\n';
    return byte;
}

static bool is_space(int byte) {
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

bool htlr_gmsh_word(htlr_gmsh_stream *stream) {
    stream->word[0] = '\0';
    if (stream->status != HTLR_OK)
        return false;
    int byte = next_byte(stream), length = 0;
    while (is_space(byte))
        byte = next_byte(stream);
    if (byte == EOF) {
        reach_end(stream);
        return false;
    }
    mark_place(stream);
    for (; byte != EOF && !is_space(byte);
         byte = getc_unlocked(stream->file), stream->position.offset++) {
        if (length == HTLR_GMSH_WORD - 1) {
            stream->word[length - 1] = '?'; /* too long for a number or a name */
            break;
        }
        stream->word[length++] = (char)(byte > ' ' && byte <= '~' ? byte : '?');
    }
    stream->word[length] = '\0';
    stream->position.offset--;
    (void)ungetc(byte, stream->file);
    return true;
}

static void fail_on_word(htlr_gmsh_stream *stream, const char *what) {
    if (feof(stream->file))
        reach_end(stream);
    htlr_gmsh_fail(stream, "expected %s, found \"%.40s\"", what, stream->word);
}

int64_t htlr_gmsh_text_integer(htlr_gmsh_stream *stream, const char *what) {
    if (!htlr_gmsh_word(stream))
        return 0;
    const bool negative = stream->word[0] == '-';
    const char *first = stream->word + (negative || stream->word[0] == '+'), *digit = first;
    int64_t value = 0;
    for (; *digit >= '0' && *digit <= '9' && value <= (INT64_MAX - (*digit - '0')) / 10; digit++)
        value = 10 * value + (*digit - '0');
    if (digit > first && !*digit)
        return negative ? -value : value;
    fail_on_word(stream, what);
    return 0;
}

void htlr_gmsh_end_line(htlr_gmsh_stream *stream) {
    for (int byte = 0; stream->status == HTLR_OK && byte != '\n';) {
        byte = next_byte(stream);
        if (byte == EOF) {
            reach_end(stream);
            return;
        }
    }
}

typedef union number {
    unsigned char bytes[8];
    int32_t int32;
    uint32_t uint32;
    int64_t int64;
    float single;
    double real;
} number;

static number binary_number(htlr_gmsh_stream *stream, int bytes) {
    number value = {0};
    if (stream->status != HTLR_OK)
        return value;
    mark_place(stream);
    for (int i = 0; i < bytes; i++) {
        const int byte = next_byte(stream);
        if (byte == EOF) {
            reach_end(stream);
            return (number){0};
        }
        value.bytes[stream->swapped ? bytes - 1 - i : i] = (unsigned char)byte;
    }
    return value;
}

int64_t htlr_gmsh_int(htlr_gmsh_stream *stream, const char *what) {
    return stream->binary ? binary_number(stream, 4).int32 : htlr_gmsh_text_integer(stream, what);
}

int64_t htlr_gmsh_size(htlr_gmsh_stream *stream, const char *what) {
    int64_t value = 0;
    if (!stream->binary)
        value = htlr_gmsh_text_integer(stream, what);
    else if (stream->size_bytes == 4)
        value = binary_number(stream, 4).uint32;
    else
        value = binary_number(stream, 8).int64;
    if (value >= 0)
        return value;
    htlr_gmsh_fail(stream, "expected %s, found %" PRId64, what, value);
    return 0;
}

double htlr_gmsh_real(htlr_gmsh_stream *stream, const char *what) {
    if (stream->binary) {
        const number value = binary_number(stream, stream->real_bytes);
        return stream->real_bytes == 4 ? value.single : value.real;
    }
    char *end = NULL;
    const double value = htlr_gmsh_word(stream) ? htlr_strtod(stream->word, &end) : 0;
    if (end && *end)
        fail_on_word(stream, what);
    return stream->status == HTLR_OK ? value : 0;
}

bool htlr_gmsh_enter(htlr_gmsh_stream *stream) {
    const bool at_start = stream->position.offset == 0;
    if (!htlr_gmsh_word(stream))
        return false;
    /* A byte order mark reads as three unprintable bytes. */
    const char *word = stream->word + (at_start && strspn(stream->word, "?") == 3 ? 3 : 0);
    if (word[0] != '$' || !word[1] || !strncmp(word, "$End", 4))
        fail_on_word(stream, at_start ? "$MeshFormat, with which a Gmsh mesh file starts"
                                      : "the start of a section");
    else
        (void)snprintf(stream->section, sizeof stream->section, "%s", word + 1);
    return stream->status == HTLR_OK;
}

void htlr_gmsh_leave(htlr_gmsh_stream *stream) {
    char end[2 * HTLR_GMSH_WORD];
    (void)snprintf(end, sizeof end, "$End%s", stream->section);
    if (htlr_gmsh_word(stream) && strcmp(stream->word, end) != 0)
        fail_on_word(stream, end);
    stream->section[0] = '\0';
}

void htlr_gmsh_skip(htlr_gmsh_stream *stream) {
    char end[2 * HTLR_GMSH_WORD];
    const int length = snprintf(end, sizeof end, "\n$End%s", stream->section);
    for (int matched = 0; stream->status == HTLR_OK;) {
        const int byte = next_byte(stream);
        if (matched == length && (byte == EOF || is_space(byte)))
            break;
        if (byte == EOF) {
            mark_place(stream);
            reach_end(stream);
        } else if (matched < length && byte == end[matched]) {
            matched++;
        } else if (matched != 1 || !is_space(byte)) {
            matched = byte == '\n';
        }
    }
    stream->section[0] = '\0';
}
