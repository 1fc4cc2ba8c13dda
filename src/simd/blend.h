/* What the kernel for weighted sums of matrices takes: each lane of up to four packs gets
 * out += factor times the sum over s of weight_s term_s in. A term is sparse in squares of
 * HTLR_GROUP rows and columns. */
#ifndef HTLR_SIMD_BLEND_H
#define HTLR_SIMD_BLEND_H

#include <stdbool.h>
#include <stdint.h>

enum { HTLR_GROUP = 4, HTLR_BLEND_PACKS = 4 };
enum { HTLR_MAX_GROUPS = 1 << 10, HTLR_MAX_SQUARES = 1 << 21, HTLR_NO_TERM = (1 << 11) - 1 };

/* A program is runs by ascending term, each followed by its squares, and then a run of
 * HTLR_NO_TERM. */
typedef union htlr_instruction {
    struct {
        uint32_t group : 10, squares : 11, term : 11;
    } run; /* of the output */
    struct {
        uint32_t group : 10, single : 1, place : 21; /* in squares of floats */
    } square;                                        /* of the input */
} htlr_instruction;

typedef struct htlr_blend {
    const htlr_instruction *program;
    const float *values; /* squares by rows, of floats or of doubles */
    bool transposed;     /* they are read by columns */
    int packs, terms, doubles;
    /* [term][pack][lane]: the first `doubles` terms', then floats. With NULL, a run's plain sum
     * replaces its rows of `out`. */
    const char *weights;
    double factor;
    int64_t in_stride, out_stride; /* from row to row */
    const double *in[HTLR_BLEND_PACKS];
    double *out[HTLR_BLEND_PACKS];
} htlr_blend;

#endif
