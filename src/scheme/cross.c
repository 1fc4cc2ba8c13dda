#include "scheme/cross.h"

#include <string.h>

#include "base/numbers.h"
#include "tensor/cross.h"
#include "tensor/lapack.h"

/* A row holds all planes of its entries, and a column is one plane of a source's. */
typedef struct block {
    htlr_sampler *sampler;
    const htlr_lattice *lattices[2];
    int64_t points[2], planes;
} block;

static htlr_lattice point_of(const htlr_lattice *lattice, int64_t place) {
    htlr_lattice point = {.count = {1, 1, 1}};
    for (int axis = HTLR_AXES - 1; axis >= 0; place /= lattice->count[axis--])
        point.start[axis] = htlr_lattice_point(lattice, axis, place % lattice->count[axis]);
    return point;
}

static htlr_status watch(const block *b, int64_t *places, double *residuals, double *pairs) {
    const int64_t count = b->points[0] + b->points[1];
    for (int64_t i = 0; i < count; i++)
        for (int end = 0; end < 2; end++) {
            const int64_t own = end ? i - b->points[0] : i;
            const int64_t place =
                own >= 0 && own < b->points[end]
                    ? own
                    : (int64_t)(htlr_random_bits(end, i) % (uint64_t)b->points[end]);
            const htlr_lattice point = point_of(b->lattices[end], place);
            for (int64_t plane = 0; plane < b->planes; plane++)
                places[(end * count + i) * b->planes + plane] =
                    end ? place * b->planes + plane : place;
            for (int axis = 0; axis < HTLR_AXES; axis++)
                pairs[(end * HTLR_AXES + axis) * count + i] = point.start[axis];
        }
    HTLR_TRY(htlr_sample_pairs(b->sampler, 1, &(htlr_index){{0}}, count, pairs));
    memcpy(residuals, b->sampler->tensor.values, count * b->planes * sizeof *residuals);
    return HTLR_OK;
}

static htlr_status take_line(void *context, int end, int64_t place, double *line) {
    const block *b = context;
    const htlr_lattice point = point_of(b->lattices[!end], end ? place : place / b->planes);
    HTLR_TRY(
        htlr_sample(b->sampler, end ? &point : b->lattices[0], end ? b->lattices[1] : &point, 0));
    const double *values = b->sampler->tensor.values;
    for (int64_t i = 0; i < b->points[end] * (end ? b->planes : 1); i++)
        line[i] = values[end ? i : i * b->planes + place % b->planes];
    return HTLR_OK;
}

htlr_status htlr_sample_by_crosses(htlr_sampler *sampler, const htlr_lattice *targets,
                                   const htlr_lattice *sources, double allowed) {
    enum { FEWEST_POINTS = 64 };
    block b = {sampler, {targets, sources}, .planes = htlr_planes(sampler->builder->shape)};
    for (int end = 0; end < 2; end++)
        b.points[end] = htlr_lattice_size(b.lattices[end]);
    const int64_t pairs = b.points[0] + b.points[1];
    htlr_crossing c = {.simd = sampler->tensor.simd,
                       .line = take_line,
                       .context = &b,
                       .lengths = {b.points[0], b.points[1] * b.planes},
                       .most = (int)(htlr_min(b.points[0], b.points[1]) / 3),
                       .watched = pairs * b.planes};
    if (3 * c.most < FEWEST_POINTS * b.planes)
        return htlr_sample(sampler, targets, sources, 0);
    const int64_t room = htlr_lay_out_crossing(&c, NULL);
    double *space = htlr_sampler_scratch(sampler, HTLR_FOR_STEP, room + 2 * pairs * HTLR_AXES);
    if (!space)
        return HTLR_ERROR_MEMORY;
    htlr_lay_out_crossing(&c, space);
    bool done = false;
    HTLR_TRY(watch(&b, c.places[0], c.residuals, space + room));
    HTLR_TRY(htlr_add_crosses(&c, allowed / (double)b.planes, &done));
    if (!done)
        return htlr_sample(sampler, targets, sources, 0);
    HTLR_TRY(htlr_tensor_reserve(&sampler->tensor, c.lengths[0] * c.lengths[1]));
    htlr_gemm(true, false, (int)c.lengths[0], (int)c.lengths[1], c.rank, c.factors[0], c.factors[1],
              sampler->tensor.values);
    return HTLR_OK;
}
