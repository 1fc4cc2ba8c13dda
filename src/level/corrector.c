#include "level/corrector.h"

#include <stdlib.h>
#include <string.h>

#include "base/numbers.h"

/* The numbers along a matrix's diagonal may have been rounded differently. */
static bool is_shift(htlr_block_shape shape, const htlr_tap *tap) {
    const double slack = shape.rows > 1 ? 2e-14 * fabs(tap->entry[0]) : 0;
    bool shift = htlr_is_zero(tap->offset) && htlr_inputs(shape) == htlr_outputs(shape);
    for (int output = 0; output < htlr_outputs(shape); output++)
        for (int input = 0; input < htlr_inputs(shape); input++)
            shift = shift && fabs(htlr_coupling(shape, tap->entry, output, input) -
                                  (output == input ? tap->entry[0] : 0)) <= slack;
    return shift;
}

static htlr_claim claim_cells(const void *reach, const htlr_region *subdomain) {
    return (htlr_claim){*subdomain, htlr_region_widen(subdomain, reach)};
}

htlr_status htlr_corrector_lay_out(const htlr_seat *seat, htlr_block_shape shape,
                                   const htlr_correction *correction, htlr_arena *arena,
                                   htlr_corrector *corrector) {
    int64_t reach[HTLR_AXES] = {0};
    const int planes = htlr_planes(shape);
    int kept = 0;
    for (int i = 0; i < correction->count; i++)
        kept += !is_shift(shape, &correction->taps[i]);
    *corrector = (htlr_corrector){.varies = correction->varies, .cells = seat->subdomain};
    if (kept) {
        corrector->offsets = HTLR_TAKE(arena, kept, htlr_index);
        corrector->entries = HTLR_TAKE(arena, kept * planes, double);
        HTLR_TRY(arena->status);
    }
    for (const htlr_tap *tap = correction->taps; tap < correction->taps + correction->count;
         tap++) {
        if (is_shift(shape, tap)) {
            corrector->shift += tap->entry[0];
        } else if (kept && htlr_entry_norm(shape, tap->entry) > 0) {
            memcpy(corrector->entries + corrector->count * planes, tap->entry,
                   planes * sizeof(double));
            corrector->offsets[corrector->count++] = tap->offset;
        }
        for (int axis = 0; axis < HTLR_AXES; axis++)
            reach[axis] = htlr_max(reach[axis], llabs(tap->offset.at[axis]));
    }
    if (!corrector->count && !corrector->varies)
        return HTLR_OK;
    htlr_need need = {claim_cells, reach, 1, htlr_region_widen(&seat->subdomain, reach), {0}};
    for (int axis = 0; axis < HTLR_AXES; axis++)
        need.periods[axis] = seat->partition->periodic[axis] ? seat->partition->cells[axis] : 0;
    corrector->sources = htlr_array_of_lines(&need.cells, 1, NULL);
    if (!reach[0] && !reach[1] && !reach[2])
        return HTLR_OK;
    return htlr_relay_find(&need, seat->partition, seat->rank, arena, &corrector->halo);
}

int64_t htlr_corrector_bind(htlr_corrector *corrector, int channels, double *space) {
    int64_t used = htlr_relay_bind(&corrector->halo, channels, space);
    corrector->sources.data =
        htlr_carve(space, &used, corrector->sources.channel_stride * channels);
    return used;
}

double htlr_corrector_flops(const htlr_corrector *corrector, htlr_block_shape shape) {
    return 2.0 * htlr_outputs(shape) * (double)htlr_region_size(&corrector->cells) *
           (corrector->count + corrector->varies);
}

/* Short lines are taken together, as one run, where the sources have nothing between them. */
static int64_t lines_in_a_run(const htlr_corrector *corrector) {
    enum { RUN = 256 };
    const int64_t side = htlr_region_side(&corrector->cells, 2);
    return corrector->sources.numbering.strides[1] == side ? htlr_ceil_div(RUN, side) : 1;
}

static int team_for(const htlr_pass *pass, const htlr_corrector *corrector) {
    enum { WORK_FOR_A_CELL = 20 }; /* it is bound by memory */
    return htlr_team_for(pass->placement,
                         (double)(WORK_FOR_A_CELL * corrector->sources.channel_stride) *
                             pass->channels);
}

htlr_status htlr_corrector_begin(const htlr_pass *pass, const htlr_corrector *corrector,
                                 const htlr_array *x) {
    if (corrector->sources.rows)
        htlr_copy_lines(pass, &corrector->cells, x, &corrector->sources);
    return htlr_relay_begin(&corrector->halo, HTLR_TO_USERS, &corrector->sources, pass->channels);
}

/* So many cells of one output channel, from one input channel of the same vector. */
static void correct_run(const htlr_pass *pass, const htlr_corrector *corrector, htlr_index start,
                        int64_t count, int output, int input, double alpha, const htlr_array *y) {
    const htlr_block_shape shape = pass->shape;
    const int64_t planes = htlr_planes(shape);
    const int to = output % htlr_outputs(shape), from = input % htlr_inputs(shape);
    double *restrict out = htlr_line_of(y, start, output);
    for (int tap = 0; tap < corrector->count; tap++) {
        const htlr_index offset =
            pass->transposed ? htlr_negated(corrector->offsets[tap]) : corrector->offsets[tap];
        const double *in = htlr_line_of(&corrector->sources, htlr_moved(start, offset), input);
        const double factor =
            alpha * htlr_coupling(shape, corrector->entries + tap * planes, to, from);
        for (int64_t i = 0; factor != 0 && i < count; i++)
            out[i] += factor * in[i];
    }
    if (!corrector->varies)
        return;
    const htlr_plane_use use = htlr_plane_between(shape, to, from);
    const double *centres =
        corrector->centres + htlr_region_place(&corrector->cells, start) * planes + use.plane;
    const double *in = htlr_line_of(&corrector->sources, start, input);
    for (int64_t i = 0; i < count; i++)
        out[i] += alpha * use.sign * centres[i * planes] * in[i];
}

htlr_status htlr_corrector_finish(const htlr_pass *pass, const htlr_corrector *corrector,
                                  double alpha, const htlr_array *y) {
    const int inputs = htlr_inputs(pass->shape), outputs = htlr_outputs(pass->shape);
    const htlr_region *cells = &corrector->cells;
    HTLR_TRY(
        htlr_relay_finish(&corrector->halo, HTLR_TO_USERS, &corrector->sources, pass->channels));
    htlr_count_time(pass->watch, HTLR_WAITING);
    if (!corrector->sources.rows || !htlr_region_size(cells))
        return HTLR_OK;
    const int64_t together = lines_in_a_run(corrector);
#pragma omp parallel for collapse(2) schedule(static) num_threads(team_for(pass, corrector))
    for (int64_t layer = cells->lower[0]; layer < cells->upper[0]; layer++)
        for (int64_t line = cells->lower[1]; line < cells->upper[1]; line += together) {
            const htlr_index start = {{layer, line, cells->lower[2]}};
            const int64_t count =
                htlr_min(together, cells->upper[1] - line) * htlr_region_side(cells, 2);
            for (int input = 0; input < pass->channels; input++)
                for (int output = 0; output < outputs; output++)
                    correct_run(pass, corrector, start, count, input / inputs * outputs + output,
                                input, alpha, y);
        }
    htlr_count_time(pass->watch, HTLR_APPLYING_NEAR);
    return HTLR_OK;
}
