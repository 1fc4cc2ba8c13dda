/* The words, numbers and sections of a Gmsh file, ASCII or binary.
 *
 * The first failure stays in `status`, with a message that names the file and the place. Every
 * read after it gives 0, so a parser checks once for each record. */
#ifndef HTLR_IO_GMSH_STREAM_H
#define HTLR_IO_GMSH_STREAM_H

#include <stdint.h>
#include <stdio.h>

#include "base/status.h"

enum { HTLR_GMSH_WORD = 128 };

typedef struct htlr_gmsh_position {
    int64_t line, offset; /* newlines and bytes before it */
} htlr_gmsh_position;

typedef struct htlr_gmsh_stream {
    FILE *file;
    const char *name;
    htlr_status status;
    bool binary, swapped;
    int size_bytes, real_bytes; /* of binary numbers */
    htlr_gmsh_position position;
    int64_t place; /* of the last read: its line, or in a binary file its byte */
    char section[HTLR_GMSH_WORD], word[HTLR_GMSH_WORD];
} htlr_gmsh_stream;

void htlr_gmsh_fail(htlr_gmsh_stream *stream, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Fails with the file's name and `place` before the present message. */
htlr_status htlr_gmsh_fail_at(const char *name, bool binary, int64_t place);

void htlr_gmsh_seek(htlr_gmsh_stream *stream, htlr_gmsh_position position);

/* Reads the next word into `word`. False at the end of the file, which is a failure only inside a
 * section. Bytes that cannot be printed become '?'. */
bool htlr_gmsh_word(htlr_gmsh_stream *stream);

/* A whole number that is text in every file. */
int64_t htlr_gmsh_text_integer(htlr_gmsh_stream *stream, const char *what);

/* Passes the end of this line, after which binary data start. */
void htlr_gmsh_end_line(htlr_gmsh_stream *stream);

/* The format's int, size_t and double, as text or binary. `what` names it in a message. */
int64_t htlr_gmsh_int(htlr_gmsh_stream *stream, const char *what);
int64_t htlr_gmsh_size(htlr_gmsh_stream *stream, const char *what);
double htlr_gmsh_real(htlr_gmsh_stream *stream, const char *what);

/* Enters the next section, whose name without the $ is then `section`. False if there is none. */
bool htlr_gmsh_enter(htlr_gmsh_stream *stream);

/* Leaves the section: its end must come next, or may come after anything. */
void htlr_gmsh_leave(htlr_gmsh_stream *stream);
void htlr_gmsh_skip(htlr_gmsh_stream *stream);

#endif
