/* The figures that both bench and plan report, under the same keys. */
#ifndef HTLR_COMMAND_FIGURES_H
#define HTLR_COMMAND_FIGURES_H

#include "htlr/operator.h"

static const struct {
    const char *key;
    htlr_figure figure;
} shared_figures[] = {{"max_bytes_per_rank", HTLR_FIGURE_MAX_BYTES_PER_RANK},
                      {"max_neighbours", HTLR_FIGURE_MAX_NEIGHBOURS},
                      {"max_received_values", HTLR_FIGURE_MAX_RECEIVED_VALUES},
                      {"imbalance", HTLR_FIGURE_IMBALANCE},
                      {"levels", HTLR_FIGURE_LEVELS},
                      {"leaf_cells", HTLR_FIGURE_LEAF_CELLS},
                      {"max_basis", HTLR_FIGURE_MAX_BASIS},
                      {"flops", HTLR_FIGURE_FLOPS}};

enum { SHARED_FIGURES = sizeof shared_figures / sizeof *shared_figures };

#endif
