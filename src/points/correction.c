#include "points/correction.h"

#include <string.h>

#include "base/numbers.h"
#include "parallel/collective.h"

enum { MOST_COPIES = 16 };

/* Where the kernel is finite, the sum over the sites has put k(x, x) w on the diagonal. */
htlr_status htlr_correction_set_own(htlr_pair_correction *c, const htlr_kernel *kernel,
                                    const double *x, const double *weights, double *own) {
    const int64_t planes = htlr_planes(c->shape), count = c->counts[0];
    c->own = c->added = own;
    if (!htlr_kernel_is(kernel, HTLR_KERNEL_FINITE))
        return HTLR_OK;
    c->added = HTLR_TAKE(&c->arena, count * planes, double);
    HTLR_TRY(c->arena.status);
    HTLR_TRY(htlr_kernel_evaluate(kernel, count, x, x, c->added));
    for (int64_t i = 0; i < count * planes; i++)
        c->added[i] = own[i] - c->added[i] * (weights ? weights[i / planes] : 1);
    return HTLR_OK;
}

static htlr_status link_members(htlr_pair_correction *c, htlr_arena *scratch) {
    const htlr_near_pairs *pairs = &c->pairs;
    MPI_Comm comm = c->placement->comm;
    htlr_tie *ties = HTLR_TAKE(scratch, pairs->member_count, htlr_tie);
    int64_t count = 0;
    int peers = 0;
    c->places = HTLR_TAKE(&c->arena, pairs->member_count, int32_t);
    HTLR_TRY(htlr_agree(comm, ties ? c->arena.status : HTLR_ERROR_MEMORY));
    for (int64_t i = 0; i < pairs->member_count; i++) {
        const htlr_member *member = &pairs->members[i];
        const bool here = member->rank == c->placement->rank;
        c->places[i] = here ? member->place : (int32_t)c->stride++;
        if (!here)
            ties[count++] = (htlr_tie){c->places[i], member->place, 1, member->rank};
    }
    HTLR_TRY(htlr_link_tie(comm, count, ties, NULL, NULL, &c->arena, &c->link));
    return htlr_links_connect(comm, 1, &c->link, htlr_widest(c->shape), &c->arena, &c->graph,
                              &peers);
}

htlr_status htlr_correction_connect(htlr_pair_correction *c) {
    if (!htlr_corrects(c))
        return HTLR_OK;
    c->stride = c->counts[0] + c->counts[1];
    c->copies = 1;
    if (c->pairs.form != HTLR_NO_PAIRS) {
        htlr_arena scratch = {0};
        const htlr_status status = link_members(c, &scratch);
        htlr_arena_release(&scratch);
        HTLR_TRY(status);
        const double flops = 4.0 * (double)c->pairs.starts[c->pairs.rows] * htlr_planes(c->shape);
        c->copies = (int)htlr_min(MOST_COPIES, htlr_team_for(c->placement, flops));
        c->in = HTLR_TAKE(&c->arena, htlr_widest(c->shape) * c->stride, double);
    }
    c->out = HTLR_TAKE(&c->arena, c->stride * c->copies * htlr_widest(c->shape), double);
    return htlr_agree(c->placement->comm, c->arena.status);
}

void htlr_correction_release(htlr_pair_correction *c) {
    htlr_links_disconnect(1, &c->link, &c->graph);
    htlr_arena_release(&c->pairs.arena);
    htlr_arena_release(&c->arena);
}

/* ---- Products ---- */

/* One way of a row's pairs: from the partners to the row, or with `outward` back. */
static void apply_row(const htlr_pair_correction *c, int64_t row, htlr_block_shape shape, int block,
                      bool outward, double *out) {
    const htlr_near_pairs *pairs = &c->pairs;
    const int64_t planes = htlr_planes(shape), step = planes * htlr_pair_blocks(pairs->form);
    const int64_t first = pairs->starts[row], end = pairs->starts[row + 1];
    const int32_t own = c->places[pairs->owners[row]];
    for (int output = 0; output < htlr_outputs(shape); output++)
        for (int input = 0; input < htlr_inputs(shape); input++) {
            const htlr_plane_use use = htlr_plane_between(shape, output, input);
            const double *values = pairs->blocks + block * planes + use.plane,
                         *x = c->in + input * c->stride;
            double *y = out + output * c->stride, sum = 0;
            if (outward) {
                const double factor = use.sign * x[own];
                for (int64_t k = first; k < end; k++)
                    y[c->places[pairs->partners[k]]] += values[k * step] * factor;
                continue;
            }
#pragma omp simd reduction(+ : sum)
            for (int64_t k = first; k < end; k++)
                sum += values[k * step] * x[c->places[pairs->partners[k]]];
            y[own] += use.sign * sum;
        }
}

static void apply_rows(const htlr_pair_correction *c, bool transposed, int64_t first, int64_t end,
                       double *out) {
    const htlr_pair_form form = c->pairs.form;
    const htlr_block_shape shape = transposed ? htlr_transposed(c->shape) : c->shape;
    for (int64_t row = first; row < end; row++) {
        apply_row(c, row, shape, 0, transposed, out);
        if (form != HTLR_TO_TARGET)
            apply_row(c, row, form == HTLR_MIRRORED ? htlr_transposed(shape) : shape,
                      form == HTLR_BOTH_WAYS, !transposed, out);
    }
}

/* Those of the unknowns, or of the targets, which may be the same. */
static htlr_run span_of(const htlr_pair_correction *c, bool targets) {
    return targets && c->pairs.form == HTLR_TO_TARGET ? (htlr_run){c->counts[0], c->counts[1]}
                                                      : (htlr_run){0, c->counts[0]};
}

static htlr_status apply_pairs(const htlr_pair_correction *c, bool transposed,
                               const double *weights, const double *x) {
    const htlr_block_shape shape = transposed ? htlr_transposed(c->shape) : c->shape;
    const htlr_channels in = {c->in, c->stride, htlr_inputs(shape)},
                        out = {c->out, c->stride, htlr_outputs(shape)};
    const htlr_run from = span_of(c, transposed);
    const int64_t size = out.count * c->stride, rows = c->pairs.rows;
    memset(c->in, 0, in.count * c->stride * sizeof(double));
    for (int channel = 0; channel < in.count; channel++)
        for (int64_t i = 0; i < from.length; i++)
            c->in[channel * c->stride + from.start + i] =
                x[channel * from.length + i] * (weights && !transposed ? weights[i] : 1);
    HTLR_TRY(htlr_link_run(&c->link, false, in));
#pragma omp parallel num_threads(c->copies)
    {
#pragma omp for
        for (int copy = 0; copy < c->copies; copy++) {
            memset(c->out + copy * size, 0, size * sizeof(double));
            apply_rows(c, transposed, rows * copy / c->copies, rows * (copy + 1) / c->copies,
                       c->out + copy * size);
        }
#pragma omp for
        for (int64_t i = 0; i < size; i++)
            for (int copy = 1; copy < c->copies; copy++)
                c->out[i] += c->out[copy * size + i];
    }
    HTLR_TRY(htlr_link_run(&c->link, true, out));
    for (int channel = 0; channel < out.count && weights && transposed; channel++)
        for (int64_t i = 0; i < c->counts[0]; i++)
            c->out[channel * c->stride + i] *= weights[i];
    return HTLR_OK;
}

static void add_diagonal(const htlr_pair_correction *c, htlr_block_shape shape, const double *x) {
    const int64_t count = c->counts[0], planes = htlr_planes(shape);
    for (int output = 0; output < htlr_outputs(shape); output++)
        for (int input = 0; input < htlr_inputs(shape); input++) {
            const htlr_plane_use use = htlr_plane_between(shape, output, input);
#pragma omp parallel for num_threads(htlr_team_for_stream(c->placement, 8.0 * count))
            for (int64_t i = 0; i < count; i++)
                c->out[output * c->stride + i] +=
                    use.sign * c->added[i * planes + use.plane] * x[input * count + i];
        }
}

htlr_status htlr_correction_apply(const htlr_pair_correction *c, bool transposed, bool diagonal,
                                  const double *weights, const double *x, htlr_channels *result) {
    const htlr_block_shape shape = transposed ? htlr_transposed(c->shape) : c->shape;
    if (c->pairs.form != HTLR_NO_PAIRS)
        HTLR_TRY(apply_pairs(c, transposed, weights, x));
    else
        memset(c->out, 0, htlr_outputs(shape) * c->stride * sizeof(double));
    if (diagonal && c->added)
        add_diagonal(c, shape, x);
    *result =
        (htlr_channels){c->out + span_of(c, !transposed).start, c->stride, htlr_outputs(shape)};
    return HTLR_OK;
}
