#include "level/stage.h"

#include <string.h>

/* A line runs along the axis on which its copy is contiguous, the middle one if both are. */
void htlr_copy_lines(const htlr_pass *pass, const htlr_region *region, const htlr_array *from,
                     const htlr_array *to) {
    enum { WORK_FOR_A_VALUE = 20 }; /* it is bound by memory */
    const int along = to->numbering.strides[1] == 1 ? 1 : 2, across = 3 - along;
    const int64_t size = htlr_region_size(region), length = htlr_region_side(region, along),
                  step = from->numbering.strides[along];
    if (!size)
        return;
#pragma omp parallel for collapse(2) schedule(static) num_threads(                                 \
    htlr_team_for(pass->placement, (double)(WORK_FOR_A_VALUE * size * pass->channels)))
    for (int64_t layer = region->lower[0]; layer < region->upper[0]; layer++)
        for (int64_t line = region->lower[across]; line < region->upper[across]; line++) {
            htlr_index start = {{layer, line, line}};
            start.at[along] = region->lower[along];
            for (int channel = 0; channel < pass->channels; channel++) {
                const double *values = htlr_line_of(from, start, channel);
                double *copy = htlr_line_of(to, start, channel);
                if (step == 1)
                    memcpy(copy, values, length * sizeof *copy);
                for (int64_t i = 0; step != 1 && i < length; i++)
                    copy[i] = values[i * step];
            }
        }
}
