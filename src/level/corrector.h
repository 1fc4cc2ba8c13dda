/* The local correction on one rank. A real multiple of the identity joins the shift of the product,
 * and costs nothing. Anything else is added after the blocks, from a copy of the input. */
#ifndef HTLR_LEVEL_CORRECTOR_H
#define HTLR_LEVEL_CORRECTOR_H

#include "level/stage.h"
#include "scheme/correction.h"

typedef struct htlr_corrector {
    int count; /* of taps, without the shift */
    htlr_index *offsets;
    double *entries; /* [tap][plane] */
    bool varies;
    double shift;
    htlr_region cells;
    htlr_array sources; /* zero off the grid; without rows where the shift is all */
    htlr_relay halo;
    double *centres; /* [cell][plane], where the correction varies; its owner fills it */
} htlr_corrector;

/* Local, and cheap for any grid. No array gets its data. */
htlr_status htlr_corrector_lay_out(const htlr_seat *seat, htlr_block_shape shape,
                                   const htlr_correction *correction, htlr_arena *arena,
                                   htlr_corrector *corrector);

/* As for a back end. */
int64_t htlr_corrector_bind(htlr_corrector *corrector, int channels, double *space);
double htlr_corrector_flops(const htlr_corrector *corrector, htlr_block_shape shape);

/* Collective. The first reads x, and the second adds alpha times the correction of that to y. */
htlr_status htlr_corrector_begin(const htlr_pass *pass, const htlr_corrector *corrector,
                                 const htlr_array *x);
htlr_status htlr_corrector_finish(const htlr_pass *pass, const htlr_corrector *corrector,
                                  double alpha, const htlr_array *y);

#endif
