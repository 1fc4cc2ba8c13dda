/* Diagonal scalings on both sides of all the blocks: see measure/scalings.h. The blocks then work
 * in place on a scaled copy of the input. */
#ifndef HTLR_LEVEL_SCALER_H
#define HTLR_LEVEL_SCALER_H

#include "level/stage.h"

typedef struct htlr_scaler {
    htlr_array copy; /* without rows where there are no scalings */
    double *factors; /* as htlr_list_scalings writes them; its owner fills it */
} htlr_scaler;

/* Local. The first makes the copy, and the second updates y from the copy and x. */
void htlr_scaler_begin(const htlr_pass *pass, const htlr_scaler *scaler, const htlr_array *x);
void htlr_scaler_finish(const htlr_pass *pass, const htlr_scaler *scaler, const htlr_array *x,
                        htlr_update update, const htlr_array *y);

/* Adds `entry` between both scalings to each cell's centres[cell][plane]. */
void htlr_scale_entry(const htlr_scaler *scaler, int reals, const double *entry, double *centres);

#endif
