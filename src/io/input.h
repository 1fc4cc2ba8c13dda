/* A file of vectors, between its opening and its reading. */
#ifndef HTLR_IO_INPUT_H
#define HTLR_IO_INPUT_H

#include "io/npy.h"
#include "io/table/reader.h"

/* What rank 0 finds out about a file, and tells the others. */
typedef struct htlr_contents {
    htlr_file_array array;
    bool is_npy;
    htlr_npy npy;
    htlr_table table;
} htlr_contents;

/* Local. Tells the format from the first bytes, and checks the file against contents->array.grid.
 */
htlr_status htlr_contents_survey(FILE *file, int64_t bytes, const char *name,
                                 htlr_contents *contents);

/* Whether `path` ends in `extension`, which is in lower case, in either case. */
bool htlr_has_extension(const char *path, const char *extension);

#endif
