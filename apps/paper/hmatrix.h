/* The paper's baseline: a conventional H-matrix on the unit square or cube. It has the blocks of
 * the Tucker matrix, but each admissible one keeps U G V^T with explicit orthonormal bases of rank
 * order^dim, made by interpolation and QR. */
#ifndef HTLR_PAPER_HMATRIX_H
#define HTLR_PAPER_HMATRIX_H

#include <stdbool.h>
#include <stdint.h>

enum { HMATRIX_MAX_ORDER = 8 };

typedef struct hmatrix_setting {
    int dim;
    int side; /* cells along an axis: `leaf` times a power of two */
    int order, leaf;
    bool strong; /* admissible if not adjacent; otherwise if not the same */
    double (*kernel)(int dim, double squared_distance);
    double diagonal;
} hmatrix_setting;

typedef struct hmatrix hmatrix;

/* What its blocks would take. */
double hmatrix_bytes(const hmatrix_setting *setting);

/* NULL if memory runs out. */
hmatrix *hmatrix_create(const hmatrix_setting *setting);
void hmatrix_destroy(hmatrix *matrix);

/* y = K x, in C order. */
void hmatrix_apply(hmatrix *matrix, const double *x, double *y);

#endif
