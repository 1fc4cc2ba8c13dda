/* The exact matrix among a few nodes of a pattern. With periodic axes a sum over images for each
 * entry is dear. Where the nodes are close together the other images add only a smooth part, which
 * the factors hardly feel, so all entries then get those of the diagonal. */
#ifndef HTLR_FACTOR_SUBMATRIX_H
#define HTLR_FACTOR_SUBMATRIX_H

#include "exact/sites.h"
#include "factor/gather.h"
#include "points/sites/values.h"

/* What the matrix needs of each node beside its point: three blocks, row by row, whose numbers have
 * `reals` doubles. They are b, c times the weight, and the diagonal block of A. */
typedef struct htlr_submatrices {
    const htlr_operator *op;
    const htlr_node *nodes;
    int side, reals;
    double *blocks;
    htlr_site *sites; /* to look up the entries between nearby cells; or NULL */
} htlr_submatrices;

/* Collective, and agrees on its status. The pattern must outlive the result. */
htlr_status htlr_submatrices_create(htlr_operator *op, const htlr_pattern *pattern,
                                    const htlr_gatherer *gatherer, htlr_arena *arena,
                                    htlr_submatrices *submatrices);

/* One thread's. */
typedef struct htlr_submatrix {
    htlr_evaluator evaluator;
    double *values;  /* of the kernel */
    double *entries; /* the result: rows and columns are by node, and then by component */
} htlr_submatrix;

/* For up to `most` nodes, which is at most HTLR_MOST_NEIGHBOURS + 1. */
htlr_status htlr_submatrix_begin(const htlr_submatrices *submatrices, int most, htlr_arena *arena,
                                 htlr_submatrix *submatrix);

htlr_status htlr_submatrix_fill(const htlr_submatrices *submatrices, int count,
                                const int32_t *nodes, htlr_submatrix *submatrix);

#endif
