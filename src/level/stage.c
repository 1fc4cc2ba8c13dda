#include "level/stage.h"

#include <string.h>

/* A line runs along the last axis; or along the one before, where the arrays have nothing between.
 */
void htlr_copy_lines(const htlr_pass *pass, const htlr_region *region, const htlr_array *from,
                     const htlr_array *to) {
    enum { WORK_FOR_A_VALUE = 20 }; /* it is bound by memory */
    const bool merged = from->numbering.strides[1] == 1 && to->numbering.strides[1] == 1;
    const int64_t size = htlr_region_size(region),
                  length = htlr_region_side(region, merged ? 1 : 2);
    const int64_t lines = size ? size / length : 0;
#pragma omp parallel for schedule(static) num_threads(                                             \
    htlr_team_for(pass->placement, (double)(WORK_FOR_A_VALUE * size * pass->channels)))
    for (int64_t line = 0; line < lines; line++) {
        const htlr_index start = htlr_region_index(region, line * length);
        for (int channel = 0; channel < pass->channels; channel++)
            memcpy(htlr_line_of(to, start, channel), htlr_line_of(from, start, channel),
                   length * sizeof(double));
    }
}
