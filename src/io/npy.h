/* NumPy's .npy format, versions 1 to 3: the header and the types of its entries. */
#ifndef HTLR_IO_NPY_H
#define HTLR_IO_NPY_H

#include <stdio.h>

#include "io/array.h"

#define HTLR_NPY_MAGIC "\x93NUMPY"

typedef struct htlr_npy {
    htlr_shape shape;
    bool fortran_order;
    char kind;      /* NumPy's letter: b, i, u, f or c */
    int item_bytes; /* of an entry */
    bool swapped;   /* its byte order is not this machine's */
    int64_t offset; /* of the first entry */
} htlr_npy;

/* Reads the header of a file of `bytes` bytes from its start, and checks that just the data that
 * it promises follow. `name` is for messages. */
htlr_status htlr_npy_parse(FILE *file, int64_t bytes, const char *name, htlr_npy *npy);

/* Converts `count` entries to `width` doubles each. A complex file needs a width of 2. */
void htlr_npy_decode(const htlr_npy *npy, const unsigned char *data, int64_t count, int width,
                     double *values);

enum { HTLR_NPY_HEADER_ROOM = 320 };

/* The header for doubles, or pairs of them, in C order. Returns its length. */
int htlr_npy_header(const htlr_shape *shape, int width, char header[HTLR_NPY_HEADER_ROOM]);

#endif
