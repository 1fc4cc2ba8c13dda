/* A text file as a stream of ASCII characters, whatever its encoding and line ends. */
#ifndef HTLR_IO_TABLE_CHARACTERS_H
#define HTLR_IO_TABLE_CHARACTERS_H

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

typedef struct htlr_characters {
    FILE *file;
    int unit_bytes; /* 1 for UTF-8 and the old code pages, 2 for UTF-16, 4 for UTF-32 */
    bool big_endian;
    bool after_return;
    bool binary; /* it held a character that no text has */
    bool cut;    /* it ended inside a character */
} htlr_characters;

/* Goes to the start of the file, and finds its encoding. */
void htlr_characters_start(htlr_characters *stream, FILE *file);

/* EOF at the end. Every line end becomes '\n', every kind of space ' ', every minus sign '-', and
 * any other character outside ASCII '?'. Invisible marks are dropped. */
int htlr_characters_next(htlr_characters *stream);

#endif
