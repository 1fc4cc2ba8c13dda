/* A .npy header that is accepted promises no more data than the file has. */
#include <stdlib.h>
#include <string.h>

#include "io/npy.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void read_all(const uint8_t *data, size_t size) {
    FILE *file = fmemopen((void *)data, size, "rb");
    htlr_npy npy;
    if (!file)
        return;
    if (htlr_npy_parse(file, (int64_t)size, "array", &npy) == HTLR_OK) {
        htlr_file_array array = {.grid = {2, {2, 3}}};
        if (!htlr_array_match(&array, &npy.shape))
            (void)htlr_array_mismatch("array", &array, &npy.shape);
        const int64_t count = htlr_shape_size(&npy.shape);
        double *values = calloc((size_t)count + 1, 2 * sizeof *values);
        if (values)
            htlr_npy_decode(&npy, data + npy.offset, count, 2, values);
        free(values);
    }
    (void)fclose(file);
}

/* The input is tried as a file, and as a header's text before 48 bytes of data: a mutation seldom
 * gets the lengths right by itself. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    enum { START = 10, DATA = 48 };
    if (size == 0 || size > UINT16_MAX)
        return 0;
    read_all(data, size);
    uint8_t *framed = malloc(START + size + DATA);
    if (!framed)
        return 0;
    const uint8_t start[START] = {0x93, 'N', 'U', 'M', 'P', 'Y', 1, 0, size & 255, size >> 8};
    memcpy(framed, start, START);
    for (size_t i = 0; i < size + DATA; i++)
        framed[START + i] = data[i % size];
    read_all(framed, START + size + DATA);
    free(framed);
    return 0;
}
