/* The centre of the local correction: the cell integrals, less what the blocks put there. */
#ifndef HTLR_SCHEME_DIAGONAL_H
#define HTLR_SCHEME_DIAGONAL_H

#include "measure/sampler.h"
#include "scheme/scheme.h"

/* Gives a scheme whose interactions are classified its correction. */
htlr_status htlr_correct_diagonal(htlr_builder *builder, htlr_scheme *scheme);

/* For a correction that varies: values[cell][plane] on `cells`, in C order. */
htlr_status htlr_correct_cells(htlr_builder *builder, const htlr_correction *correction,
                               const htlr_region *cells, double *values);

#endif
