/* The centre of the local correction: the cell integrals, less what the blocks put there. */
#ifndef HTLR_SCHEME_DIAGONAL_H
#define HTLR_SCHEME_DIAGONAL_H

#include "measure/sampler.h"
#include "scheme/scheme.h"

/* Gives a scheme whose interactions are classified its correction. */
htlr_status htlr_correct_diagonal(htlr_builder *builder, htlr_scheme *scheme);

/* Local. The entries of an invariant kernel's K at the offsets up to `reach`, which is 0 or 1. */
htlr_status htlr_list_near_entries(htlr_builder *builder, int reach, htlr_correction *correction);

/* Adds the stencil of the kernel's rule, if it has one. */
void htlr_correct_neighbours(const htlr_builder *builder, htlr_correction *correction);

/* For a correction that varies: values[cell][plane] on `cells`, in C order. */
htlr_status htlr_correct_cells(htlr_builder *builder, const htlr_correction *correction,
                               const htlr_region *cells, double *values);

#endif
