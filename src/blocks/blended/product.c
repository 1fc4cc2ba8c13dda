#include "blocks/blended/product.h"

#include "base/numbers.h"
#include "blocks/blended/low_rank.h"

/* Term by term, through rows that stay in the first cache. */
static void apply_factors(const htlr_simd_kernels *simd, const htlr_terms *terms, int plane,
                          htlr_blend second) {
    _Alignas(64) double between[HTLR_MAX_INNER * HTLR_MAX_WEIGHED];
    const int count = second.terms;
    htlr_blend first = second;
    first.program = htlr_terms_program(terms, plane, !second.transposed, true);
    second.program = htlr_terms_program(terms, plane, second.transposed, false);
    first.transposed = true;
    second.transposed = false;
    first.weights = NULL;
    first.out_stride = second.in_stride = HTLR_MAX_WEIGHED;
    for (ptrdiff_t pack = 0; pack < second.packs; pack++)
        second.in[pack] = first.out[pack] = between + pack * HTLR_LANES;
    for (int term = 0; term < count; term++) {
        first.terms = second.terms = term + 1;
        first.program = simd->blend(&first);
        second.program = simd->blend(&second);
    }
}

static void apply_stroke(const htlr_pass *pass, const htlr_stroke *s, bool transposed,
                         const htlr_array *sources, const htlr_array *results) {
    const htlr_block_shape shape =
        transposed == pass->transposed ? pass->shape : htlr_transposed(pass->shape);
    const int inputs = htlr_inputs(shape), outputs = htlr_outputs(shape);
    const int64_t *from = transposed ? s->targets : s->sources,
                  *to = transposed ? s->sources : s->targets;
    htlr_blend blend = {.values = (const float *)((const char *)s->terms + s->terms->values),
                        .transposed = transposed,
                        .packs = s->packs,
                        .terms = s->count,
                        .doubles = s->terms->doubles,
                        .weights = (const char *)(s + 1),
                        .in_stride = sources->row_stride,
                        .out_stride = results->row_stride};
    for (int input = 0; input < pass->channels; input++)
        for (int output = 0; output < outputs; output++) {
            const htlr_plane_use use = htlr_plane_between(shape, output, input % inputs);
            const int channel = input / inputs * outputs + output;
            blend.program = htlr_terms_program(s->terms, use.plane, 0, transposed);
            blend.factor = use.sign * s->terms->factor;
            for (int pack = 0; pack < s->packs; pack++) {
                blend.in[pack] = sources->data + from[pack] + input * sources->channel_stride;
                blend.out[pack] = results->data + to[pack] + channel * results->channel_stride;
            }
            if (s->terms->factored)
                apply_factors(pass->simd, s->terms, use.plane, blend);
            else
                pass->simd->blend(&blend);
        }
}

/* Small terms are over before the hardware notices that they are read in order. */
static void prefetch_terms(const htlr_terms *terms, int64_t bytes) {
    enum { LINE = 64, MOST = 2048 };
    for (int64_t at = 0; at < htlr_min(bytes, MOST); at += LINE)
        // NOLINTNEXTLINE(performance-no-int-to-ptr)
        __builtin_prefetch((const void *)((uintptr_t)terms + at), 0, 2);
}

static void apply_stream(const htlr_pass *pass, const htlr_stream *stream, bool backward,
                         const htlr_array *sources, const htlr_array *results) {
    for (const char *next = stream->start; next < stream->start + stream->bytes;) {
        const htlr_stroke *s = (const htlr_stroke *)next;
        next += htlr_stroke_bytes(s);
        if (next < stream->start + stream->bytes && ((const htlr_stroke *)next)->terms != s->terms)
            prefetch_terms(((const htlr_stroke *)next)->terms, s->terms->bytes);
        if (!pass->transposed)
            apply_stroke(pass, s, false, sources, results);
        if (backward)
            apply_stroke(pass, s, true, sources, results);
    }
}

void htlr_strokes_apply(const htlr_pass *pass, const htlr_strokes *strokes,
                        const htlr_array *sources, const htlr_array *results, bool boundary) {
    const int threads = htlr_team_for(pass->placement, 2 * strokes->products * pass->channels);
    const bool scatters = strokes->symmetric || pass->transposed;
    const htlr_region *tiles = &strokes->tiles;
    const htlr_region colours = scatters && threads > 1 ? htlr_region_of(strokes->periods)
                                                        : htlr_region_at((htlr_index){{0}});
    if (!strokes->streams)
        return;
#pragma omp parallel num_threads(threads) if (threads > 1)
    for (int64_t number = 0; number < htlr_region_size(&colours); number++) {
        const htlr_index colour = htlr_region_index(&colours, number);
        htlr_region alike = {0};
        for (int axis = 0; axis < HTLR_AXES; axis++)
            alike.upper[axis] =
                htlr_ceil_div(htlr_region_side(tiles, axis) - colour.at[axis], colours.upper[axis]);
#pragma omp for schedule(static)
        for (int64_t i = 0; i < htlr_region_size(&alike); i++) {
            htlr_index tile = htlr_region_index(&alike, i);
            for (int axis = 0; axis < HTLR_AXES; axis++)
                tile.at[axis] =
                    tiles->lower[axis] + colour.at[axis] + tile.at[axis] * colours.upper[axis];
            const htlr_stream *stream = &strokes->streams[htlr_region_place(tiles, tile)];
            if (stream->boundary == boundary)
                apply_stream(pass, stream, scatters, sources, results);
        }
    }
}
